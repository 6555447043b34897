"""The results' declared fields, for JSON and CSV."""

from tonecount._results.advisories import where
from tonecount._results.fields import keys, parser, to_values

__all__ = ["keys", "parser", "to_values", "where"]
