"""A stream's running totals."""

from typing import Any

from tonecount import Smoother
from tonecount_service._base import metrics
from tonecount_service._base.meter import Meter
from tonecount_service._work.outcomes import Gap, Message


class Tally:
    def __init__(self) -> None:
        self.frames = 0
        self.dropped = 0
        self.track_count: int | None = None
        self.smoother = Smoother()
        self._count: int | None = None
        self._results = Meter()

    def add(self, outcome: Message) -> None:
        self.frames += outcome.frames
        if isinstance(outcome, Gap):
            self.dropped += outcome.frames
            metrics.GAP_FRAMES[outcome.code].inc(outcome.frames)
            return
        metrics.STREAM_FRAMES.inc(outcome.frames)
        self._count = outcome.last_count
        self._results.add(outcome.frames)

    def totals(self) -> dict[str, int]:
        return {"frames": self.frames, "dropped": self.dropped}

    def progress(self) -> dict[str, Any]:
        rate = round(self._results.rate(), 2)
        return {**self.totals(), "frames_per_second": rate, "count": self._count}

    def latest(self) -> dict[str, int | None]:
        """The further counts, which come last in a message."""
        return {"track_count": self.track_count, "smoothed_count": self.smoother.count}
