"""What a stream leaves for its watchers. Nothing that the stream calls here can make it wait."""

import asyncio
from collections import deque
from typing import NamedTuple

from tonecount.framing import FrameRun
from tonecount_service._base import metrics
from tonecount_service._work.outcomes import Counted, Gap, Message, Results, frames_of

_MESSAGE_BYTES = 256
_TOO_SLOW = "skipped: this watcher reads more slowly than the stream runs"


class Answered(NamedTuple):
    """A frame, the run that holds its samples, and its result's columns if it had any."""

    frame: int
    run: FrameRun
    counted: Counted | None


class Seat:
    """One watcher's unsent messages."""

    def __init__(self, capacity: int, wants_results: bool, wants_runs: bool) -> None:
        self.has_message = asyncio.Event()
        self.has_frame = asyncio.Event()
        self.notice: bytes | None = None
        self._capacity = capacity
        self._wants_results = wants_results
        self._outcomes: deque[Message] = deque()
        self._bytes = 0
        self.has_run = asyncio.Event()
        self.wants_runs = wants_runs
        self._runs: deque[FrameRun] = deque()
        self._run_bytes = 0

    def offer_run(self, run: FrameRun) -> None:
        """Queue frames for a waterfall. The oldest make room."""
        while self._run_bytes > self._capacity:
            self._run_bytes -= _run_size(self._runs.popleft())
        self._runs.append(run)
        self._run_bytes += _run_size(run)
        self.has_run.set()

    async def next_run(self, audience: "Audience") -> FrameRun | None:
        """`None` after the stream's last."""
        while not (self._runs or audience.end_reason):
            self.has_run.clear()
            await self.has_run.wait()
        if not self._runs:
            return None
        self._run_bytes -= _run_size(self._runs[0])
        return self._runs.popleft()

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
        return outcome.text()


class Audience:
    def __init__(self, capacity: int) -> None:
        self.seats: set[Seat] = set()
        self.newest: Answered | None = None
        self.end_reason: str | None = None
        self._capacity = capacity

    def admit(self, wants_results: bool, wants_runs: bool = False) -> Seat:
        seat = Seat(self._capacity, wants_results, wants_runs)
        self.seats.add(seat)
        return seat

    def publish(self, outcome: Message) -> None:
        for seat in self.seats:
            seat.offer(outcome)

    def show(self, results: Results, run: FrameRun, counted: Counted | None) -> None:
        self.newest = Answered(results.first_frame + results.frames - 1, run, counted)
        for seat in self.seats:
            seat.has_frame.set()
            if seat.wants_runs:
                seat.offer_run(frames_of(results, run))

    def notify(self, message: bytes) -> None:
        for seat in self.seats:
            seat.notice = message
            seat.has_message.set()

    def close(self, reason: str) -> None:
        self.end_reason = reason
        for seat in self.seats:
            seat.has_message.set()
            seat.has_frame.set()
            seat.has_run.set()


def _run_size(run: FrameRun) -> int:
    """Overlap counts, since it is work all the same."""
    framed = run.count * run.frame_length * run.datatype.sample_bytes
    return _MESSAGE_BYTES + max(framed, len(run.data))


def _size(outcome: Message) -> int:
    return _MESSAGE_BYTES + (len(outcome.json) if isinstance(outcome, Results) else 0)
