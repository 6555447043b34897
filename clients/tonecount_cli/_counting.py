"""Counting a stream's frames in this process."""

from collections.abc import Iterable, Iterator

from tonecount.datatypes import Datatype
from tonecount.files._channels import Samples
from tonecount.framing import Framer
from tonecount_cli._frames import Framing
from tonecount_cli._records import FrameCounter, Record, gap
from tonecount_cli._sources.intake import OVERFLOW
from tonecount_cli._sources.source import Hole


def count_here(
    blocks: Iterable[Samples | Hole], framing: Framing, is_complex: bool, counter: FrameCounter
) -> Iterator[list[Record]]:
    """Frame k starts at sample k × hop, lost samples included, just as on a server."""
    datatype = Datatype.parse("cf64_le" if is_complex else "rf64_le")
    framer = Framer(datatype, framing.frame_length, framing.hop)
    position = answered = 0
    first_clean, cause = 0, Hole(0, "")  # the first frame after the last hole, and that hole
    for block in blocks:
        if isinstance(block, Hole):
            position += block.length
            first_clean, cause, run = -(-position // framing.hop), block, None
            framer = Framer(datatype, framing.frame_length, framing.hop)
        else:
            run = framer.push(
                datatype.encode(block[max(0, first_clean * framing.hop - position) :])
            )
            position += len(block)
        if (spoilt := min(first_clean, framing.frames_in(position)) - answered) > 0:
            code = "overflow" if cause.reason == OVERFLOW else "lost"
            yield [gap(answered, spoilt, code, cause.reason)]
            answered += spoilt
        for part in run.split(counter.batch_frames) if run else ():
            yield counter(part.frames(), answered, answered * framing.hop)
            answered += part.count
