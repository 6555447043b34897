"""Running the kernels of `text` from Python."""

from itertools import pairwise

import numpy as np
from numba import types

from tonecount_kernels.compiler.program import BYTES, COLUMNS, VECTOR, WHOLE, Program
from tonecount_kernels.json import text
from tonecount_kernels.layout import Columns, Floats

PROGRAM = Program(
    "JSON",
    "a few seconds",
    {
        text.list_numbers: (*COLUMNS, types.boolean, WHOLE, VECTOR),
        text.splice: (BYTES, BYTES, BYTES, types.uint8[::1], WHOLE[::1]),
    },
)

_PADDING = b"," * text.BLOCK


def numbers_of(columns: Columns, is_complex: bool, first_order: int) -> Floats:
    """See `text.list_numbers`."""
    PROGRAM.load()
    summary, tones, orders, frequencies = columns
    numbers = np.empty(summary.size + tones.size + 2 * orders.size + frequencies.size)
    return numbers[: text.list_numbers(*columns, is_complex, first_order, numbers)]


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
