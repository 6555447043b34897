"""What a worker makes of a batch. It paces its streams just as a server does its own."""

import math
from functools import cache, lru_cache, partial

import orjson

import tonecount
from tonecount import Halt
from tonecount.framing import FrameRun
from tonecount_service._base.logs import logger
from tonecount_service._base.meter import Meter
from tonecount_service._cluster import messages
from tonecount_service._cluster.messages import Deferred, Item, MessageError, Packed
from tonecount_service._work import programs
from tonecount_service._work.counters import COUNTERS, Counter
from tonecount_service._work.outcomes import Counted, written
from tonecount_service._work.pacer import Pacer
from tonecount_service._work.pools import Pools

_SHORT_FRAME = 2**13
_KEPT_STREAMS = 1024
_INLINE_HEADER_BYTES = 64 * 1024  # a longer one holds envelopes


class Evaluator:
    def __init__(self, threads: int) -> None:
        self._pools = Pools(threads)
        self._streams: dict[str, tuple[Pacer, Meter]] = {}  # least recently used first

    async def answer(self, message: bytes, spent: Meter) -> list[Item]:
        read, pools = partial(_read, message), self._pools
        is_short = b"\n" in message[:_INLINE_HEADER_BYTES]
        batch, run, counter = read() if is_short else await pools.parsing.run(read)
        if obstacle := await programs.obstacle(counter.programs):
            return [Deferred(f"on a worker, {obstacle}")]
        if batch.stream not in self._streams:
            pacer = Pacer(
                counter, run.frame_length * counter.channels, pools.short_calls, pools.long_frames
            )
            self._streams[batch.stream] = pacer, Meter()
        pacer, core = self._streams[batch.stream] = self._streams.pop(batch.stream)
        if len(self._streams) > _KEPT_STREAMS:
            del self._streams[next(iter(self._streams))]
        limits = batch.max_work or math.inf, batch.patience or math.inf
        return await pacer.cover(run, partial(_count, counter, batch), (core, spent), *limits)


def _read(message: bytes) -> tuple[messages.Batch, FrameRun, Counter]:
    batch, run = messages.decode_batch(message)
    if batch.software != tonecount.__version__:
        _warn_of_other_release(batch.software)
    samples = run.frame_length * batch.options.get("channel_count", 1)
    kept = _for_short_frames if samples <= _SHORT_FRAME else _for_long_frames
    shape = run.frame_length, run.datatype.is_complex
    return batch, run, kept(batch.counter, orjson.dumps(batch.options), *shape)


def _count(counter: Counter, batch: messages.Batch, run: FrameRun, halt: Halt) -> list[Item]:
    columns = counter.count(run, halt)
    if batch.columns and batch.software == tonecount.__version__:
        return [Packed(run.first_frame, run.count, counter.pack(columns, batch.detail))]
    # Another release lays its columns out in another way, and any release reads text.
    return [*written(Counted(run.first_frame, run.count, columns), batch.detail, run.hop)]


def _new_counter(kind: str, options: bytes, frame_length: int, is_complex: bool) -> Counter:
    if kind not in COUNTERS:
        raise MessageError(f"this worker has no counter of the kind {kind!r:.40}")
    return COUNTERS[kind](orjson.loads(options), frame_length, is_complex)


# Each counter holds the plan for one shape of frame, and a plan grows with the frame.
_for_short_frames = lru_cache(maxsize=128)(_new_counter)
_for_long_frames = lru_cache(maxsize=4)(_new_counter)


@cache
def _warn_of_other_release(software: str) -> None:
    logger.warning(
        "a server runs another release, so results may differ from its own",
        extra={"server": software, "worker": tonecount.__version__},
    )
