"""The results' declared fields, for JSON and CSV."""

from tonecount._results.advisories import where
from tonecount._results.fields import keys, parser, to_values
from tonecount._results.smoothing import SURE

__all__ = ["SURE", "keys", "parser", "to_values", "where"]
