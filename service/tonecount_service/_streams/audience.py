"""What a stream leaves for its watchers. Nothing that the stream calls here can make it wait."""

import asyncio
from collections import deque

from tonecount.framing import FrameRun
from tonecount_service._base import metrics
from tonecount_service._work.outcomes import Gap, Message, Results

_MESSAGE_BYTES = 256
_TOO_SLOW = "skipped: this watcher reads more slowly than the stream runs"


class Seat:
    """One watcher's unsent messages."""

    def __init__(self, capacity: int, wants_results: bool) -> None:
        self.has_message = asyncio.Event()
        self.has_frame = asyncio.Event()
        self.notice: bytes | None = None
        self._capacity = capacity
        self._wants_results = wants_results
        self._outcomes: deque[Message] = deque()
        self._bytes = 0

    def offer(self, outcome: Message) -> None:
        """Queue an outcome. If the queue is full, all that it holds becomes one gap first."""
        if not self._wants_results:
            return
        if self._bytes > self._capacity:
            first = self._outcomes[0].first_frame
            metrics.GAP_FRAMES["watcher"].inc(
                sum(each.frames for each in self._outcomes if isinstance(each, Results))
            )
            self._outcomes = deque([Gap(first, outcome.first_frame - first, "watcher", _TOO_SLOW)])
            self._bytes = _MESSAGE_BYTES
        self._outcomes.append(outcome)
        self._bytes += _size(outcome)
        self.has_message.set()

    def next_message(self) -> bytes | None:
        if self.notice:
            notice, self.notice = self.notice, None
            return notice
        if not self._outcomes:
            return None
        outcome = self._outcomes.popleft()
        self._bytes -= _size(outcome)
        return b"".join(outcome.pieces())


class Audience:
    def __init__(self, capacity: int) -> None:
        self.seats: set[Seat] = set()
        self.newest: tuple[FrameRun, int] | None = None  # the last answered frame, and its run
        self.end_reason: str | None = None
        self._capacity = capacity

    def admit(self, wants_results: bool) -> Seat:
        seat = Seat(self._capacity, wants_results)
        self.seats.add(seat)
        return seat

    def publish(self, outcome: Message) -> None:
        for seat in self.seats:
            seat.offer(outcome)

    def show(self, run: FrameRun, frame: int) -> None:
        self.newest = run, frame
        for seat in self.seats:
            seat.has_frame.set()

    def notify(self, message: bytes) -> None:
        for seat in self.seats:
            seat.notice = message
            seat.has_message.set()

    def close(self, reason: str) -> None:
        self.end_reason = reason
        for seat in self.seats:
            seat.has_message.set()
            seat.has_frame.set()


def _size(outcome: Message) -> int:
    return _MESSAGE_BYTES + (len(outcome.json) if isinstance(outcome, Results) else 0)
