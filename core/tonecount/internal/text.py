"""Words for people: quantities, plurals, and advice on a missing extra."""

from tonecount._extras import require
from tonecount._units import counted, to_resolution, with_prefix, without_prefixes

__all__ = ["counted", "require", "to_resolution", "with_prefix", "without_prefixes"]
