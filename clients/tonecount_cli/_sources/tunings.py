"""Counting a stream whose centre frequency changes."""

from collections.abc import Callable, Iterable, Iterator

from tonecount.internal.files import Framing, Samples
from tonecount_cli._records import Numbering, Record, is_gap, locate
from tonecount_cli._sources.source import Block, Hole, Tuning

Counting = Callable[[Iterable[Samples | Hole], float | None], Iterator[list[Record]]]
"""Counts blocks that share a centre frequency, and numbers their frames from 0."""


class _Stretches:
    """Cuts the blocks wherever the centre frequency changes."""

    def __init__(self, blocks: Iterable[Block], center: float | None) -> None:
        self.center, self.position, self.has_more = center, 0, True
        self._blocks = iter(blocks)
        self._reason = ""  # of the last hole

    def take(self, start: int) -> Iterator[Samples | Hole]:
        """The next stretch, from sample `start`. What of it came before the retune is a hole."""
        self.has_more = False
        if self.position > start:
            yield Hole(self.position - start, self._reason)
        for block in self._blocks:
            early = max(0, start - self.position)  # no frame that is still to come holds these
            if isinstance(block, Tuning):
                if block.center_frequency != self.center:
                    self.center, self.has_more = block.center_frequency, True
                    return
            elif isinstance(block, Hole):
                self.position, self._reason = self.position + block.length, block.reason
                if block.length > early:
                    yield Hole(block.length - early, block.reason)
            else:
                self.position += len(block)
                if len(block) > early:
                    yield block[early:]


def count_each_tuning(
    blocks: Iterable[Block],
    framing: Framing,
    center: float | None,
    count: Counting,
    has_absolute: bool = True,
) -> Iterator[list[Record]]:
    """Records numbered as one stream, each with its time and the centre frequency in force."""
    stretches, answered, numbering = _Stretches(blocks, center), 0, Numbering()
    while stretches.has_more:
        first, center = answered, stretches.center
        numbering.restart()
        for records in count(stretches.take(first * framing.hop), center):
            for record in records:
                numbering.shift(record, first)
                answered += record.get("frames", 1)
                if not is_gap(record):
                    record["first_sample"] += first * framing.hop
                locate(record, framing.sample_rate, center if has_absolute else None)
            yield records
