"""Counting a stream's frames in this process."""

from collections.abc import Iterable, Iterator

from tonecount.datatypes import Datatype
from tonecount.internal.files import Framing, Samples, frames_of
from tonecount.internal.streaming import GridFramer
from tonecount.joint import ChannelDatatype
from tonecount_cli._counters import Counter
from tonecount_cli._records import Record, gap
from tonecount_cli._sources.intake import OVERFLOW
from tonecount_cli._sources.source import Hole


def count_here(
    blocks: Iterable[Samples | Hole],
    framing: Framing,
    is_complex: bool,
    counter: Counter,
    channels: int | None = None,
) -> Iterator[list[Record]]:
    """Frame k starts at sample k × hop, lost samples included, just as on a server.

    With `channels`, the blocks are [samples, channels].
    """
    datatype = Datatype.parse("cf64_le" if is_complex else "rf64_le")
    datatype = ChannelDatatype.of(datatype, channels, "interleaved") if channels else datatype
    grid = GridFramer(datatype, framing.frame_length, framing.hop)
    answered, cause = 0, Hole(0, "")  # the last hole
    for block in blocks:
        if isinstance(block, Hole):
            grid.lose(block.length * datatype.sample_bytes)
            cause, run = block, None
        else:
            run = grid.push(datatype.encode(block))
        if (spoilt := min(grid.first_clean, grid.complete) - answered) > 0:
            code = "overflow" if cause.reason == OVERFLOW else "lost"
            yield [gap(answered, spoilt, code, cause.reason)]
            answered += spoilt
        for part in run.split(counter.batch_frames) if run else ():
            samples = datatype.decode(part.data).reshape(-1, *[channels] if channels else [])
            frames = frames_of(samples, framing.frame_length, framing.hop)
            yield counter(frames, answered, answered * framing.hop)
            answered += part.count
