"""Gaps as events. A link that loses frames all day has them summed, so that it floods nothing."""

import time
from collections.abc import Iterator

from tonecount_service._events.notes import Note, Stamp
from tonecount_service._work.outcomes import Gap

# A token bucket: so many events at once, and then one in so many seconds.
_BURST, _SECONDS_AN_EVENT = 10, 300.0


class Gaps:
    def __init__(self, period: float | None, stamp: Stamp) -> None:
        self._period, self._stamp = period or 0.0, stamp
        self._tokens = float(_BURST)
        self._filled_at: tuple[int, float] | None = None  # a frame, and this machine's time
        self._waiting: dict[str, Note] = {}  # by code
        self.waiting_since: float | None = None

    @property
    def waiting(self) -> list[Note]:
        return [*self._waiting.values()]

    def add(self, gap: Gap) -> None:
        first, last = gap.first_frame, gap.first_frame + gap.frames - 1
        if (note := self._waiting.get(gap.code)) is None:
            details = {"frames": 0, "code": gap.code, "reason": gap.reason, "gaps": 1}
            note = self._waiting[gap.code] = Note(first, "gap", first, self._stamp(first), details)
            self.waiting_since = self.waiting_since or time.monotonic()
        elif first > note.details["last_frame"] + 1:
            note.details["gaps"] += 1
        note.details.update(frames=note.details["frames"] + gap.frames, last_frame=last)

    def take(self, frame: int, *, everything: bool = False) -> Iterator[Note]:
        """Those that may be told, now that the stream has reached `frame`."""
        now = time.monotonic()
        last_frame, last_time = self._filled_at or (frame, now)
        # A replay's time runs faster than this machine's, and a stalled stream's stands still.
        seconds = max((frame - last_frame) * self._period, now - last_time)
        self._tokens = min(self._tokens + seconds / _SECONDS_AN_EVENT, _BURST)
        self._filled_at = frame, now
        while self._waiting and (self._tokens >= 1 or everything):
            self._tokens = max(self._tokens - 1, 0)
            yield self._waiting.pop(next(iter(self._waiting)))
        if not self._waiting:
            self.waiting_since = None
