"""The last stage of a stream: columns, which are in order by now, become messages."""

from functools import partial

from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.outcomes import Counted, Message, Outcome, written
from tonecount_service._work.pacer import timed
from tonecount_service._work.pools import Pool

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
        job = partial(timed, partial(self._write, outcome))
        is_brief = outcome.frames <= min(_INLINE_FRAMES, _INLINE_SECONDS / self._frame_seconds)
        messages, seconds = job() if is_brief and not self._spec.step else await self._pool.run(job)
        self._frame_seconds += (max(seconds / outcome.frames, 1e-7) - self._frame_seconds) / 2
        return messages

    def _write(self, counted: Counted) -> list[Message]:
        spec = self._spec
        return list(written(spec.step(counted) if spec.step else counted, spec.detail, spec.hop))
