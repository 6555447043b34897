"""Times of day, for results and events."""

from tonecount._results.utc import (
    MICROSECONDS,
    Clock,
    later,
    microseconds,
    parse_time,
    utc_text,
)

__all__ = ["MICROSECONDS", "Clock", "later", "microseconds", "parse_time", "utc_text"]
