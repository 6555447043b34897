"""Temporary files, which hold what would not fit in memory."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 2**18


def scratch_folder(resources: ExitStack) -> Path:
    folder = tempfile.TemporaryDirectory(prefix="tonecount-", ignore_cleanup_errors=True)
    return Path(resources.enter_context(folder))


def spill(blocks: Iterable[NDArray[Any]], resources: ExitStack) -> NDArray[Any]:
    """The blocks, joined along their first axis in a mapped temporary file."""
    file = resources.enter_context(tempfile.TemporaryFile(prefix="tonecount-"))  # noqa: SIM115
    rows = 0
    for block in blocks:
        file.write(block.tobytes())
        rows += len(block)
    file.flush()
    if not file.tell():
        return np.empty((0, 0))
    return np.asarray(np.memmap(file, block.dtype, "r", shape=(rows, *block.shape[1:])))


def chunks(values: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Pieces that fit in memory, each with the index of its first value."""
    for start in range(0, len(values), _CHUNK):
        yield start, values[start : start + _CHUNK]
