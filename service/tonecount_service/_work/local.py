"""The backend that estimates streams on this machine's threads."""

from collections.abc import Callable
from functools import cached_property

from tonecount import Estimator, Halt
from tonecount.framing import FrameRun
from tonecount.internal.streaming import Express
from tonecount_service._work.backend import BackendStatus, StreamSpec, Submitter
from tonecount_service._work.lost_values import lost_value
from tonecount_service._work.outcomes import (
    Counted,
    Outcome,
    Results,
    one_result,
)
from tonecount_service._work.pacer import INLINE_BUDGET, Pacer
from tonecount_service._work.pools import Pools
from tonecount_service._work.watchdog import Timed

# Batches take turns on the threads. They shrink as more of them wait, so that a round of turns
# stays near the first figure, down to a size at which the cost of a call is still small.
_ROUND_SECONDS = 0.04
_LEAST_BATCH_SECONDS = 0.004


class LocalBackend:
    def __init__(self, pools: Pools, threads: int) -> None:
        self.pools = pools
        self.threads = threads
        self.backlog = 0

    async def start(self) -> None:
        """Threads start on demand."""

    async def close(self) -> None:
        """The threads end with the process."""

    def status(self) -> BackendStatus:
        return BackendStatus("local", True, f"threads: {self.threads}", self.backlog)

    def open(self, spec: StreamSpec, notify: Callable[[str], None]) -> Submitter:
        return _LocalSubmitter(self, spec)


class _LocalSubmitter:
    def __init__(self, backend: LocalBackend, spec: StreamSpec) -> None:
        self._backend = backend
        self._spec = spec
        pools = backend.pools
        self._pacer = Pacer(
            spec.counter,
            spec.frame_length * spec.counter.channels,
            pools.short_calls,
            pools.long_frames,
        )
        # Two more batches than threads: one is being serialised and sent, and one is ready.
        self.depth = min(backend.threads + 2, 16)

    @property
    def max_frames(self) -> int:
        turns = 1 + self._backend.backlog / self._backend.threads
        return self._pacer.frames_in(max(_LEAST_BATCH_SECONDS, _ROUND_SECONDS / turns))

    def answer(self, block: bytes, frame: int, send: Callable[[bytes], None]) -> Results | None:
        if not (self._pacer.brief_frames and (express := self._express)):
            return None
        with Timed((self._spec.core,), INLINE_BUDGET, express.halt) as timer:
            if message := express(block, frame, frame * self._spec.hop):
                if lost_value(message):
                    return None  # and the batch's way announces the gap
                send(message)
        if message:
            self._pacer.note_brief(timer.seconds, 1)
            return Results.of_one(frame, message, express.count, express.confidence)
        if timer.seconds > INLINE_BUDGET:
            self._pacer.note_overrun(timer.seconds, 1)
        return None

    @cached_property
    def _express(self) -> Express | None:
        spec, shape = self._spec, (self._spec.datatype, self._spec.frame_length)
        estimator = getattr(spec.counter, "estimator", None) if spec.step is None else None
        if isinstance(estimator, Estimator) and Express.suits(
            estimator, spec.datatype, spec.detail
        ):
            return Express(estimator, *shape, spec.detail, one_result)
        return None

    async def process(self, run: FrameRun) -> list[Outcome]:
        spec = self._spec
        self._backend.backlog += 1
        try:
            limits = spec.max_work, spec.patience
            return await self._pacer.cover(run, self._count, (spec.core,), *limits)
        finally:
            self._backend.backlog -= 1

    def _count(self, run: FrameRun, halt: Halt) -> list[Outcome]:
        return [Counted(run.first_frame, run.count, self._spec.counter.count(run, halt))]
