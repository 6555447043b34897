"""The last stage of a stream: columns, which are in order by now, become messages."""

from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.outcomes import Counted, Message, Outcome, written
from tonecount_service._work.pools import Pool
from tonecount_service._work.watchdog import Timed

_BATCH_SECONDS = 0.04
# So little is written on the event loop, since a thread would cost as much as the writing.
_INLINE_SECONDS, _INLINE_FRAMES = 0.001, 64


class Writer:
    def __init__(self, spec: StreamSpec, pool: Pool) -> None:
        self._spec, self._pool = spec, pool
        self._frame_seconds = _INLINE_SECONDS / 4

    @property
    def max_frames(self) -> int:
        """Cheap frames can have long results, and then the writing sets a batch's size."""
        return max(1, int(_BATCH_SECONDS / self._frame_seconds))

    async def messages(self, outcome: Outcome) -> list[Message]:
        if not isinstance(outcome, Counted):
            return [outcome]
        spec, timer = self._spec, Timed((self._spec.core,))

        def write() -> list[Message]:
            with timer:
                counted = spec.step(outcome) if spec.step else outcome
                return list(written(counted, spec.detail, spec.hop))

        most_inline = 0 if spec.step else min(_INLINE_FRAMES, _INLINE_SECONDS / self._frame_seconds)
        is_inline = outcome.frames <= most_inline
        messages = write() if is_inline else await self._pool.run(write, spec.core)
        self._frame_seconds += (max(timer.seconds / outcome.frames, 1e-7) - self._frame_seconds) / 2
        return messages
