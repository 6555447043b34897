"""Running the kernels of `text` from Python."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numba import types

from tonecount_kernels.compiler.program import BYTES, MATRIX, VECTOR, WHOLE, Program
from tonecount_kernels.json import text
from tonecount_kernels.layout import LAST_STEP, Columns, Floats

_STEPS = types.Array(types.float64, 2, "C", readonly=True)
_ENTRY_POINTS = {
    text.gather: (types.UniTuple(MATRIX, len(Columns._fields)), _STEPS, VECTOR),
    text.splice: (BYTES, BYTES, BYTES, types.uint8[::1], WHOLE[::1]),
}
PROGRAM = Program("JSON", _ENTRY_POINTS)
_PADDING = b"," * text.BLOCK


def gatherer(columns: Columns, steps: bytes) -> tuple[Callable[[], None], Floats]:
    """A call of `text.gather`, and the array that it fills."""
    PROGRAM.load()
    table = np.frombuffer(steps).reshape(-1, len(LAST_STEP))
    numbers = np.empty(len(table) - len(columns.summary))
    arrays = tuple(each.reshape(len(each), -1) for each in columns)
    return partial(text.gather, arrays, table, numbers), numbers


def spliced(templates: list[bytes], numbers: bytes, labels: bytes) -> list[memoryview]:
    """The text of each template, with its marks filled from these two JSON arrays."""
    PROGRAM.load()
    sources = [
        np.frombuffer(b"".join([*pieces, _PADDING]), np.uint8)
        for pieces in (templates, [memoryview(numbers)[1:-1]], [memoryview(labels)[1:-1]])
    ]
    whole = np.empty(sum(map(len, sources)), np.uint8)
    bounds = np.zeros(len(templates) + 1, np.int64)
    text.splice(sources[0], sources[1], sources[2], whole, bounds[1:])
    view = whole.data
    return [view[start:stop] for start, stop in pairwise(bounds.tolist())]
