"""How many frames to estimate in one call, and where to run it.

Nothing tells a frame's cost beforehand, and a hard one takes a thousand times a clean one. So a
call goes where its forerunners would have fitted: the event loop, the short calls' threads, or the
long ones. Each place has a budget. A call that overruns it is halted, and made again with fewer
frames or in the next place, so a wrong guess holds up the others for no longer than that budget.
"""

import time
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import TypeVar

from tonecount import Halt, Halted
from tonecount.framing import FrameRun
from tonecount_service._base.meter import Meter
from tonecount_service._work.counters import Counter
from tonecount_service._work.outcomes import Gap, overworked, too_late
from tonecount_service._work.pools import SHORT_BUDGET, Pool
from tonecount_service._work.watchdog import Timed

T = TypeVar("T")

# Handing work to a thread and back costs about as much as a frame of 1024 samples. So a call that
# has been measured to be this short runs on the event loop itself.
_INLINE_SECONDS = 0.001
INLINE_BUDGET = 0.01
_INLINE_WORST_SECONDS = 0.025
_WHOLE_SECONDS = 0.06  # a run that should take longer is cut into slices
_SLICE_SECONDS = 0.02
_SHORT_WORST_SECONDS = 0.5  # by the counter's guess, which is many times the usual cost
_MAX_SAMPLES = 1 << 20
_MAX_FRAMES = 1024
_OVERRUN_FACTOR = 4  # a halted call is taken to have needed so many times what it had


class Pacer:
    """Learns what one client's frames of one shape cost. Used from the event loop only."""

    def __init__(
        self, counter: Counter, frame_length: int, short: Pool, long: Pool, *, shared: bool = False
    ) -> None:
        """With `shared`, one client's slow frames do not send the next one's to `long`."""
        self._short, self._long, self._shared = short, long, shared
        first = counter.work(1)
        self._worst = max(counter.work(2) - first, 1e-7)
        self._planning = first - self._worst
        self._typical = self._worst
        self._planned = False
        self._is_slow = first > _SHORT_WORST_SECONDS
        self.brief_frames = 0  # the most that may be estimated on the event loop
        self._most_brief = int(_INLINE_WORST_SECONDS / self._worst)
        self._max_frames = min(
            _MAX_FRAMES, _MAX_SAMPLES // frame_length, int(_SHORT_WORST_SECONDS / self._worst)
        )

    def worst_seconds(self, frames: int) -> float:
        return self._planning + frames * self._worst

    def frames_in(self, seconds: float) -> int:
        return max(1, min(self._max_frames, int(seconds / self._typical)))

    async def parts(
        self,
        run: FrameRun,
        job: Callable[[FrameRun, Halt], T],
        meters: Sequence[Meter],
        limit: Callable[[], float],
    ) -> AsyncIterator[tuple[FrameRun, T | None]]:
        """The run in parts, each with its `job` done; `None` for a frame that needs over `limit`.

        The time goes to all the `meters`, and the first decides the turns. Each part queues anew.
        """
        start, is_slow = 0, self._is_slow
        while (left := run.count - start) > 0:
            fits = left <= self.frames_in(_WHOLE_SECONDS)
            frames = 1 if is_slow else left if fits else self.frames_in(_SLICE_SECONDS)
            part = run.part(start, start + frames)
            is_inline = frames <= self.brief_frames and not is_slow
            allowed, halt, was_planned = limit(), Halt(), self._planned
            budget = allowed if is_slow else INLINE_BUDGET if is_inline else SHORT_BUDGET
            timer = Timed(meters, min(budget, allowed), halt.set)
            call = partial(_attempt, timer, partial(job, part, halt))
            pool = self._long if is_slow else self._short
            result = call() if is_inline else await pool.run(call, meters[0], halt)
            self._planned = True
            if result is None:
                self.note_overrun(timer.seconds, frames)
            elif is_inline:
                self.note_brief(timer.seconds, frames)
            else:
                self._learn(timer.seconds / frames if was_planned else self._typical)
            is_slow = frames == 1 and timer.seconds > _WHOLE_SECONDS
            self._is_slow = self._is_slow if self._shared else is_slow
            if result is not None or (frames == 1 and budget >= allowed):
                start += frames
                yield part, result

    async def cover(
        self,
        run: FrameRun,
        job: Callable[[FrameRun, Halt], list[T]],
        meters: Sequence[Meter],
        max_work: float,
        patience: float,
    ) -> list[T | Gap]:
        """A stream's batch. Gaps stand for frames beyond `max_work`, or not reached in time."""
        end, deadline = run.first_frame + run.count, time.monotonic() + patience
        outcomes: list[T | Gap] = []
        async for part, done in self.parts(run, job, meters, lambda: max_work):
            outcomes += [overworked(part.first_frame, max_work)] if done is None else done
            stop = part.first_frame + part.count
            if stop < end and time.monotonic() > deadline:
                return [*outcomes, too_late(stop, end - stop)]
        return outcomes

    def note_brief(self, seconds: float, frames: int) -> None:
        """Learn from a call on the event loop."""
        # One call from cold caches should not send the next to a thread; several will.
        self._learn(min(seconds, 2 * _INLINE_SECONDS) / frames)

    def note_overrun(self, seconds: float, frames: int) -> None:
        self._typical = max(self._typical, _OVERRUN_FACTOR * seconds / frames)
        self._learn(self._typical)

    def _learn(self, frame_seconds: float) -> None:
        self._typical += (max(frame_seconds, 1e-7) - self._typical) / 4
        self.brief_frames = min(int(_INLINE_SECONDS / self._typical), self._most_brief)


def _attempt(timer: Timed, job: Callable[[], T]) -> T | None:
    try:
        with timer:
            return job()
    except Halted:
        return None
