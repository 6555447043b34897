"""Surveying samples that are read piece by piece."""

from tonecount.surveys._survey import (
    FALSE_ALARM,
    Signal,
    Stretch,
    count_lengths,
    longer_lengths,
    survey_signal,
)
from tonecount.surveys._surveyor import Surveyor

__all__ = [
    "FALSE_ALARM",
    "Signal",
    "Stretch",
    "Surveyor",
    "count_lengths",
    "longer_lengths",
    "survey_signal",
]
