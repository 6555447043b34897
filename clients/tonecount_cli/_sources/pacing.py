"""Releasing recorded or simulated samples at the pace of real ones."""

import time
from collections.abc import Iterable, Iterator

from tonecount_cli._sources.source import Block, Hole, Tuning


def paced(blocks: Iterable[Block], per_second: float) -> Iterator[Block]:
    """Each block when its last sample is due. The clock is absolute, so errors do not add up."""
    due = time.monotonic()
    for block in blocks:
        if not isinstance(block, Hole | Tuning):
            due += len(block) / per_second
            time.sleep(min(max(0.0, due - time.monotonic()), 1e6))
        yield block
