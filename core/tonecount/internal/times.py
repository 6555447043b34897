"""Times of day, for results and events."""

from tonecount._results.utc import (
    MICROSECONDS,
    Clock,
    Time,
    later,
    microseconds,
    parse_time,
    utc_text,
)

__all__ = ["MICROSECONDS", "Clock", "Time", "later", "microseconds", "parse_time", "utc_text"]
