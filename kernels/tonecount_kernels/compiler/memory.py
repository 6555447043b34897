"""Arrays that are laid out for the processor's cache."""

import math

import numpy as np
from numpy.typing import DTypeLike

from tonecount_kernels.layout import Array

_LINE = 64  # bytes


def aligned(*shape: int, dtype: DTypeLike = np.float64) -> Array:
    """Zeros whose rows are whole cache lines, and do not start on the same set of them."""
    item = np.dtype(dtype).itemsize
    lines = -(-shape[-1] * item // _LINE)
    row = (lines + (lines % 8 == 0)) * _LINE
    size = math.prod(shape[:-1]) * row
    memory = np.zeros(size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(*shape[:-1], row // item)
