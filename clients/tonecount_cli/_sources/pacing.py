"""Releasing recorded or simulated samples at the pace of real ones."""

import time
from collections.abc import Iterable, Iterator

from tonecount.files._channels import Samples
from tonecount_cli._sources.source import Hole


def paced(blocks: Iterable[Samples | Hole], per_second: float) -> Iterator[Samples | Hole]:
    """Each block when its last sample is due. The clock is absolute, so errors do not add up."""
    due = time.monotonic()
    for block in blocks:
        if not isinstance(block, Hole):
            due += len(block) / per_second
            time.sleep(min(max(0.0, due - time.monotonic()), 1e6))
        yield block
