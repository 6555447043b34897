"""The backend that estimates streams on this machine's threads."""

import time
from collections.abc import Callable
from functools import cached_property

from tonecount._express import Express
from tonecount.framing import FrameRun
from tonecount_service._work.backend import BackendStatus, Lane, StreamSpec
from tonecount_service._work.outcomes import Outcome, Results, one_result, outcomes_of
from tonecount_service._work.pacer import Pacer
from tonecount_service._work.pools import Pools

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

    def open(self, spec: StreamSpec, notify: Callable[[str], None]) -> Lane:
        return _LocalLane(self, spec)


class _LocalLane:
    def __init__(self, backend: LocalBackend, spec: StreamSpec) -> None:
        self._backend = backend
        self._spec = spec
        self._pacer = Pacer(
            spec.estimator,
            spec.frame_length,
            spec.datatype.is_complex,
            backend.pools.short_calls,
            backend.pools.long_frames,
        )
        self._suits_express = Express.suits(spec.datatype, spec.detail)
        # Two more batches than threads: one is being serialised and sent, and one is ready.
        self.depth = min(backend.threads + 2, 16)

    @property
    def max_frames(self) -> int:
        turns = 1 + self._backend.backlog / self._backend.threads
        return self._pacer.frames_in(max(_LEAST_BATCH_SECONDS, _ROUND_SECONDS / turns))

    def answer(self, block: bytes, frame: int, send: Callable[[bytes], None]) -> Results | None:
        if not (self._suits_express and self._pacer.brief_frames):
            return None
        started = time.perf_counter()
        if (message := self._express(block, frame, frame * self._spec.hop)) is None:
            return None
        send(message)
        self._pacer.note_brief(time.perf_counter() - started, 1)
        return Results.of_one(frame, message)

    @cached_property
    def _express(self) -> Express:
        spec = self._spec
        return Express(spec.estimator, spec.datatype, spec.frame_length, spec.detail, one_result)

    async def process(self, run: FrameRun) -> list[Outcome]:
        spec = self._spec
        self._backend.backlog += 1
        try:
            return await self._pacer.run_then(
                lambda: spec.estimator.estimate_batch(run, skip_invalid=True),
                run.count,
                lambda batch: outcomes_of(batch, run, spec.detail),
                self._backend.pools.serialising,
            )
        finally:
            self._backend.backlog -= 1

    def close(self) -> None:
        """Nothing is held between batches."""
