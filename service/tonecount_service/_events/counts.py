"""When a count has changed: once the new one has held."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tonecount.internal.results import SURE
from tonecount.internal.times import MICROSECONDS
from tonecount_service._events.notes import Note, Stamp

# Of the frames since it first came. At thousands of frames a second, no count is in all of them.
_HELD_SHARE = 0.9
_LEAST_VOTES = 2  # one long frame's false alarm has not held
_UNSURE_VOTE = 0.25  # a line at the threshold is often in two long frames running, and seldom eight
_ROUNDING = 1e-9  # of frames, so that a whole number of them stays one


@dataclass(slots=True)
class _Run:
    first_result: int
    frame: int
    time: int
    results: int = 0
    votes: float = 0.0


class HeldCount:
    def __init__(self, hold: float, period: float | None, stamp: Stamp) -> None:
        """With no `period` from frame to frame, a count holds by the stamps alone."""
        self._stamp = stamp
        self._least_results = math.ceil(hold / period - _ROUNDING) if period else 0
        self._least_votes = _LEAST_VOTES if hold else 0
        self._least_time = 0 if period else hold * MICROSECONDS
        self._count: int | None = None
        self._results = 0  # frames in gaps do not count
        self._runs: dict[int, _Run] = {}

    def follow(
        self, first_frame: int, counts: Sequence[int], confidences: Sequence[float]
    ) -> Iterator[Note]:
        first, self._results = self._results, self._results + len(counts)
        if counts.count(self._count) == len(counts):
            return
        for at, count in enumerate(counts):
            if count != self._count:
                vote = _UNSURE_VOTE if confidences[at] < SURE else 1.0  # a named criterion's is NaN
                if note := self._see(count, vote, first + at, first_frame + at):
                    yield note

    def _see(self, count: int, vote: float, result: int, frame: int) -> Note | None:
        run = self._runs.get(count)
        if run is None or run.results + 1 < _HELD_SHARE * (result + 1 - run.first_result):
            run = self._runs[count] = _Run(result, frame, self._stamp(frame))
        run.results += 1
        run.votes += vote
        if result + 1 - run.first_result < self._least_results or run.votes < self._least_votes:
            return None
        if self._least_time and self._stamp(frame) - run.time < self._least_time:
            return None
        details = {"count": count, "previous": self._count}
        self._count, self._runs = count, {}
        return Note(frame, "count_changed", run.frame, run.time, details)
