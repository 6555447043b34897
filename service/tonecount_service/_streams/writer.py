"""The last stage of a stream: columns, which are in order by now, become messages."""

from tonecount import Smoother
from tonecount.framing import FrameRun
from tonecount_service._events.chronicle import Chronicle
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.outcomes import Counted, Message, Outcome, Results, frames_of, written
from tonecount_service._work.pools import SHORT_BUDGET, Pools
from tonecount_service._work.watchdog import Timed

_BATCH_SECONDS = 0.04
# So little is written on the event loop, since a thread would cost as much as the writing.
_INLINE_SECONDS, _INLINE_FRAMES = 0.001, 64


class Writer:
    def __init__(
        self,
        spec: StreamSpec,
        pools: Pools,
        smoother: Smoother,
        smooth: bool,
        chronicle: Chronicle | None,
    ) -> None:
        """Every result has a vote in the `smoother`. If `smooth`, each also gets its answer."""
        self._spec, self._pools, self._smoother, self._smooth = spec, pools, smoother, smooth
        self._chronicle = chronicle
        self._frame_seconds = _INLINE_SECONDS / 4
        if spec.step:  # its first call sets it up, and goes to a thread
            self._frame_seconds = max(spec.step.frame_seconds, 2 * _INLINE_SECONDS)

    @property
    def max_frames(self) -> int:
        """Cheap frames can have long results, and then the writing sets a batch's size."""
        return max(1, int(_BATCH_SECONDS / self._frame_seconds))

    async def messages(
        self, outcome: Outcome, run: FrameRun
    ) -> tuple[list[Message], Counted | None]:
        """The messages for an outcome of `run`, and the columns that they were written from."""
        if isinstance(outcome, Results) and outcome.last_count is not None:
            self._smoother.add(outcome.last_count)  # a worker of another release sends only text
        if not isinstance(outcome, Counted):
            return [outcome], None
        spec, timer = self._spec, Timed((self._spec.core,))

        def write() -> tuple[list[Message], Counted]:
            with timer:
                counted = spec.step(outcome, frames_of(outcome, run)) if spec.step else outcome
                smoothed = self._smoothed(counted)
                if self._chronicle:
                    self._chronicle.follow(counted)
                return list(written(counted, spec.detail, spec.hop, smoothed, spec.clock)), counted

        is_inline = outcome.frames <= min(_INLINE_FRAMES, _INLINE_SECONDS / self._frame_seconds)
        is_slow = self._frame_seconds > SHORT_BUDGET
        pool = self._pools.long_frames if is_slow else self._pools.serialising
        done = write() if is_inline else await pool.run(write, spec.core)
        self._frame_seconds += (max(timer.seconds / outcome.frames, 1e-7) - self._frame_seconds) / 2
        return done

    def _smoothed(self, counted: Counted) -> list[int | None] | None:
        smoothed = self._smoother.extend(counted.columns.count.tolist(), counted.confidences())
        return smoothed if self._smooth else None
