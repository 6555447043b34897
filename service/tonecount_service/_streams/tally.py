"""A stream's running totals."""

import math
import time
from typing import Any

from tonecount_service._base import metrics
from tonecount_service._work.outcomes import Gap, Message

_RATE_SECONDS = 2.0


class Tally:
    def __init__(self) -> None:
        self.frames = 0
        self.dropped = 0
        self._count: int | None = None
        self._started = self._updated = time.monotonic()
        self._recent_results = 0.0  # each fades with its age

    def add(self, outcome: Message, now: float) -> None:
        self.frames += outcome.frames
        if isinstance(outcome, Gap):
            self.dropped += outcome.frames
            metrics.GAP_FRAMES[outcome.code].inc(outcome.frames)
            return
        metrics.STREAM_FRAMES.inc(outcome.frames)
        self._count = outcome.last_count
        self._recent_results = self._faded(now) + outcome.frames
        self._updated = now

    def totals(self) -> dict[str, int]:
        return {"frames": self.frames, "dropped": self.dropped}

    def progress(self) -> dict[str, Any]:
        now = time.monotonic()
        # A young stream has not filled the averaging window yet.
        window = -_RATE_SECONDS * math.expm1(-max(now - self._started, 0.1) / _RATE_SECONDS)
        rate = round(self._faded(now) / window, 2)
        return {**self.totals(), "frames_per_second": rate, "count": self._count}

    def _faded(self, now: float) -> float:
        return self._recent_results * math.exp((self._updated - now) / _RATE_SECONDS)
