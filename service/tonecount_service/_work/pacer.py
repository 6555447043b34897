"""How many frames to estimate in one call, and where to run it."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from tonecount import Estimator
from tonecount_service._work.pools import Pool

T = TypeVar("T")
U = TypeVar("U")

# Handing work to a thread and back costs about as much as a frame of 1024 samples. So a call that
# has been measured to be this short, and cannot be long, runs on the event loop itself.
_INLINE_SECONDS = 0.001
_INLINE_WORST_SECONDS = 0.025
_SHORT_WORST_SECONDS = 0.5
_MAX_SAMPLES = 1 << 20
_MAX_FRAMES = 1024


class Pacer:
    """Learns what frames of one shape cost. Used from the event loop only."""

    def __init__(
        self, estimator: Estimator, frame_length: int, is_complex: bool, short: Pool, long: Pool
    ) -> None:
        self.estimator = estimator
        self._short, self._long = short, long
        first = estimator.work(frame_length, is_complex)
        self._worst = max(estimator.work(frame_length, is_complex, 2) - first, 1e-7)
        self._planning = first - self._worst
        self._typical = self._worst
        self._planned = False
        self.brief_frames = 0  # the most that may be estimated on the event loop
        self._most_brief = int(_INLINE_WORST_SECONDS / self._worst)
        self._max_frames = min(
            _MAX_FRAMES, _MAX_SAMPLES // frame_length, int(_SHORT_WORST_SECONDS / self._worst)
        )

    def worst_seconds(self, frames: int) -> float:
        return self._planning + frames * self._worst

    def frames_in(self, seconds: float) -> int:
        return max(1, min(self._max_frames, int(seconds / self._typical)))

    async def run(self, job: Callable[[], T], frames: int) -> T:
        if frames <= self.brief_frames:
            started = time.perf_counter()
            result = job()
            self.note_brief(time.perf_counter() - started, frames)
            return result
        result, seconds = await self._on_a_thread(job, frames)
        self._note_threaded(seconds, frames)
        return result

    async def run_then(
        self, job: Callable[[], T], frames: int, finish: Callable[[T], U], pool: Pool
    ) -> U:
        """`run`, with a second step on another pool, so that the next call need not wait for it."""
        if frames <= self.brief_frames:
            return await self.run(lambda: finish(job()), frames)
        halfway, seconds = await self._on_a_thread(job, frames)
        result, more = await pool.run(partial(timed, partial(finish, halfway)))
        self._note_threaded(seconds + more, frames)
        return result

    async def _on_a_thread(self, job: Callable[[], T], frames: int) -> tuple[T, float]:
        """The result and its seconds, which are NaN if they may include the planning."""
        was_planned = self._planned
        worst = frames * self._worst + (0 if was_planned else self._planning)
        pool = self._short if worst <= _SHORT_WORST_SECONDS else self._long
        result, seconds = await pool.run(partial(timed, job))
        self._planned = True
        return result, seconds if was_planned else math.nan

    def _note_threaded(self, seconds: float, frames: int) -> None:
        self._learn(self._typical if math.isnan(seconds) else seconds / frames)

    def note_brief(self, seconds: float, frames: int) -> None:
        """Learn from a call on the event loop."""
        # One call that lost its core should not send the next to a thread; several will.
        self._learn(min(seconds, 2 * _INLINE_SECONDS) / frames)

    def _learn(self, frame_seconds: float) -> None:
        self._typical += (max(frame_seconds, 1e-7) - self._typical) / 4
        self.brief_frames = min(int(_INLINE_SECONDS / self._typical), self._most_brief)


def timed(job: Callable[[], T]) -> tuple[T, float]:
    # Processor time, so that waiting for a core or for the GIL is not taken for cost.
    started = time.thread_time()
    return job(), time.thread_time() - started
