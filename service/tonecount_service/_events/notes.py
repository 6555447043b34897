"""What the parts of a chronicle hand back to it."""

from collections.abc import Callable
from typing import Any, NamedTuple

Stamp = Callable[[int], int]
"""A frame's time, in microseconds from 1970."""


class Note(NamedTuple):
    """An event of a stream that is yet to be named."""

    known_at: int  # the frame that showed it, which is often later than its own
    type: str
    frame: int
    time: int
    details: dict[str, Any]
