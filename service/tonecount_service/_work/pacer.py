"""How many frames to estimate in one call, and where to run it."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from tonecount_service._work.counters import Counter
from tonecount_service._work.pools import Pool

T = TypeVar("T")

# Handing work to a thread and back costs about as much as a frame of 1024 samples. So a call that
# has been measured to be this short, and cannot be long, runs on the event loop itself.
_INLINE_SECONDS = 0.001
_INLINE_WORST_SECONDS = 0.025
_SHORT_WORST_SECONDS = 0.5
_MAX_SAMPLES = 1 << 20
_MAX_FRAMES = 1024


class Pacer:
    """Learns what frames of one shape cost. Used from the event loop only."""

    def __init__(self, counter: Counter, frame_length: int, short: Pool, long: Pool) -> None:
        self.counter = counter
        self._short, self._long = short, long
        first = counter.work(1)
        self._worst = max(counter.work(2) - first, 1e-7)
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
        was_planned = self._planned
        worst = frames * self._worst + (0 if was_planned else self._planning)
        pool = self._short if worst <= _SHORT_WORST_SECONDS else self._long
        result, seconds = await pool.run(partial(timed, job))
        self._planned = True
        self._learn(seconds / frames if was_planned else self._typical)
        return result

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
