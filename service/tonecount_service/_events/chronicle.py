"""One stream's events. It reads what the stream's client is sent, so every backend gives the same.

It outlives a connection for as long as the stream's tracker does, and the tracks carry on in it.
"""

import math
import time
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from tonecount.internal.times import Clock, later, utc_text
from tonecount_service._base.fields import StreamFields
from tonecount_service._events.counts import HeldCount
from tonecount_service._events.gaps import Gaps
from tonecount_service._events.lives import Lives
from tonecount_service._events.notes import Note
from tonecount_service._history.journal import Journal
from tonecount_service._history.records import Draft
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.outcomes import Counted, Gap, Message

_PATIENCE_SECONDS = 0.25  # for a stream's first sample, and for a gap's end, before they are told
_ENDING_SECONDS = 5.0  # how stale the end may be that a crash leaves: each renewal is a write


def _now() -> int:
    return time.time_ns() // 1000


class Chronicle:
    def __init__(self, journal: Journal, fields: StreamFields, spec: StreamSpec) -> None:
        self.sender = fields.sender or spec.id
        self.is_open = False  # something that has started has not been said to end
        self._journal, self._key = journal, spec.id
        self._period, self._clock = spec.period, spec.clock
        if spec.period and not spec.clock and fields.age is not None:
            self._clock = Clock(later(_now(), -fields.age), spec.period)
        self._next_frame = fields.first_frame
        self._hold = fields.hold
        self._count = HeldCount(fields.hold, spec.period, self._stamp)
        self._gaps = Gaps(spec.period, self._stamp)
        self._lives = Lives(self._stamp)
        self._sample_rate = spec.counter.given().get("sample_rate")
        self._opening: tuple[float, dict[str, Any]] | None = None  # until the start is told
        self._totals: dict[str, int] | None = None  # of the connection, while there is one
        self._ending_due = 0.0

    @property
    def time(self) -> str:
        """How far the stream has come, by the clock of its events."""
        return utc_text(self._stamp(self._next_frame))

    def connect(self, fields: StreamFields, spec: StreamSpec, settings: dict[str, Any]) -> None:
        self._stream, self._id = fields.name or self.sender, spec.id
        self._clock = spec.clock or self._clock
        if fields.hold != self._hold:
            self._hold, self._count = fields.hold, HeldCount(fields.hold, spec.period, self._stamp)
        if (missed := fields.first_frame - self._next_frame) > 0:
            self._gaps.add(Gap(self._next_frame, missed, "lost", "the sender was not connected"))
            self._next_frame = fields.first_frame
        self.is_open, self._totals = True, {"frames": 0, "dropped": 0}
        self._opening = time.monotonic(), settings
        if self._clock or not self._period:
            self._tell_of_start()

    def begin(self) -> None:
        """A connection's first sample has arrived, or has been given up."""
        if self._period and not self._clock:
            self._clock = Clock(later(_now(), -self._next_frame * self._period), self._period)
        self._tell_of_start()

    def follow(self, counted: Counted) -> None:
        """With each run's columns, ahead of its messages. Any one thread at a time may call it."""
        if counted.tracks:
            self._lives.follow(counted, counted.tracks)

    def note(self, message: Message, counted: Counted | None) -> None:
        end, is_gap = message.first_frame + message.frames, isinstance(message, Gap)
        if self._totals:
            self._totals["frames"] += message.frames
            self._totals["dropped"] += message.frames * is_gap
        if (first := max(message.first_frame, self._next_frame)) >= end:
            return  # it came again after a reconnection
        self._next_frame = end
        if isinstance(message, Gap):
            return self._gaps.add(Gap(first, end - first, message.code, message.reason))
        if self._gaps.waiting_since:
            self._tell(self._gaps.take(first))
        if counted:
            rows = slice(first - counted.first_frame, end - counted.first_frame)
            # A radar's points come and go with every step of a walker, who stays one target.
            counts = getattr(counted.columns, "target_count", counted.columns.count)[rows].tolist()
            confidences = counted.confidences(rows)
        else:  # a lone frame, or the text from a worker of another release
            counts = [message.last_count] * (end - first) * (message.last_count is not None)
            confidences = [message.confidence] * len(counts)
        if notes := [*self._lives.take(end), *self._count.follow(first, counts, confidences)]:
            self._tell(sorted(notes, key=attrgetter("known_at")))

    def disconnect(self, reason: str, *, may_resume: bool) -> None:
        self._tell_of_start()
        self._tell(
            [*self._lives.take(math.inf), *self._gaps.take(self._next_frame, everything=True)]
        )
        if not may_resume:
            self._tell(self._lives.end(reason))
        self._tell(self._stream_ending(reason))
        self._totals, self.is_open = None, may_resume

    def close(self) -> None:
        """Its sender has not come back."""
        if self.is_open:
            self._tell([*self._lives.take(math.inf), *self._lives.end("disconnect")])
            self.is_open = False

    def tick(self) -> None:
        """Call it before each save: it tells what has waited, and what a crash would end."""
        now = time.monotonic()
        if self._opening and now - self._opening[0] >= _PATIENCE_SECONDS:
            self._tell_of_start()
        if now - (self._gaps.waiting_since or now) >= _PATIENCE_SECONDS:
            self._tell(self._gaps.take(self._next_frame))
        if not self.is_open:
            self._journal.set_ending(self._key, [])
        elif now >= self._ending_due and self._journal.is_lasting and not self._opening:
            self._ending_due = now + _ENDING_SECONDS if self._totals else math.inf
            notes = (
                *self._gaps.waiting,
                *self._lives.endings("crash"),
                *self._stream_ending("crash"),
            )
            self._journal.set_ending(self._key, [*map(self._draft, notes)])

    def _stamp(self, frame: int) -> int:
        return self._clock.at(frame) if self._clock else _now()

    def _own(self, kind: str, details: dict[str, Any]) -> Note:
        frame = self._next_frame
        return Note(frame, kind, frame, self._stamp(frame), details)

    def _stream_ending(self, reason: str) -> list[Note]:
        return (
            [self._own("stream_ended", {"reason": reason, **self._totals})] if self._totals else []
        )

    def _tell_of_start(self) -> None:
        if self._opening:
            settings, self._opening = self._opening[1], None
            self._tell([self._own("stream_started", {"settings": settings})])

    def _tell(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self._journal.add(self._draft(note))
            self._ending_due = 0.0

    def _draft(self, note: Note) -> Draft:
        # An event is often read without its stream's start, and must tell its own unit.
        has_frequency = "frequency" in note.details.get("track", ())
        unit = {"sample_rate": self._sample_rate} if has_frequency else {}
        details = {**note.details, **unit, "stream_id": self._id, "sender": self.sender}
        return Draft(note.time, note.type, self._stream, note.frame, details)
