"""From a whole recording to its lines: each once, at the frame length that shows it best."""

from tonecount.surveys._results import Line, Survey
from tonecount.surveys._survey import survey

__all__ = ["Line", "Survey", "survey"]
