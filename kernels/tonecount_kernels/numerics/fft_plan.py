"""The size, the stages and the tables of the FFT."""

import math
from collections.abc import Iterator

import numpy as np

from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import CELL, Fft
from tonecount_kernels.numerics.scalars import TAU

_ODD_FACTORS = 1, 3, 5, 9, 15, 25, 125
_TALLEST = 128
_CACHED_CELLS = 320  # that stay in the first-level cache from stage to stage


def grid_size(frame_length: int) -> int:
    """At least two points a bin, in a size that even real pairs fill whole lanes at."""
    squares = -(-frame_length // LANES**2)
    return 2 * LANES**2 * min(odd << (-(-squares // odd) - 1).bit_length() for odd in _ODD_FACTORS)


def _roots(numerators: Array, size: int) -> Array:
    return np.exp(numerators * (-1j * TAU / size)).astype(np.complex64)


def _radices(size: int) -> list[int]:
    radices = []
    for radix in 5, 3, 4, 2:
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices


def _order(radices: list[int]) -> Array:
    """Where each output is left: at its index with the digits reversed."""
    return np.arange(math.prod(radices)).reshape(radices).T.flatten()


def _stages(levels: list[tuple[int, int, int]], start: int, stop: int) -> Iterator[list[int]]:
    """Rows of radix, start, stop, span and first root. A part is finished while it is cached."""
    if levels:
        radix, span, first_root = levels[0]
        step = radix * span if stop - start > _CACHED_CELLS else stop - start
        step *= max(_CACHED_CELLS // step, 1)
        for at in range(start, stop, step):
            yield [radix, at, min(at + step, stop), span, first_root]
            yield from _stages(levels[1:], at, min(at + step, stop))


def _plan_stages(size: int, copies: int, roots: list[Array]) -> Array:
    """For transforms that lie one after another. Their roots are appended."""
    levels, span = [], size
    for radix in _radices(size):
        span //= radix
        levels.append((radix, span, sum(map(len, roots))))
        roots.append(_roots(np.outer(np.arange(span), np.arange(1, radix)).ravel(), radix * span))
    return np.array(list(_stages(levels, 0, size * copies)), np.int64)


def _height(size: int) -> int:
    """Of a square, unless its rows would be more than memory can stream at once."""
    heights = [height for height in range(LANES, 1024, LANES) if size % (height * LANES) == 0]
    ideal = min(math.sqrt(size), _TALLEST)
    return min(heights, key=lambda height: abs(math.log(height / ideal)))


def plan_fft(fft: Fft, size: int) -> None:
    height = _height(size)
    width = size // height
    roots = [_roots(np.arange(height // 2), height)]  # of the stage that goes with the loading
    fft.column_stages = _plan_stages(height // 2, 2, roots)
    fft.row_stages = _plan_stages(width, 1, roots)
    fft.roots = np.concatenate(roots)
    fft.column_order = _order([2, *_radices(height // 2)])
    fft.row_order = _order(_radices(width))
    # The turn between the halves, as the product of two small tables.
    fft.group_turns = _roots(np.outer(np.arange(0, width, LANES), np.arange(height)), size)
    turns = _roots(np.outer(np.arange(height), np.arange(LANES)), size)
    fft.lane_turns = aligned(height * CELL, dtype=np.float32)
    fft.lane_turns[: height * CELL] = np.stack([turns.real, turns.imag], axis=1).ravel()
    fft.tile = aligned(LANES * CELL, dtype=np.float32)
    fft.column = aligned(height * CELL, dtype=np.float32)
    fft.rows = aligned(height // LANES, width * CELL, dtype=np.float32)


def plan_cells(size: int) -> tuple[Array, Array, Array]:
    """The roots and stages of LANES transforms side by side, and where each output is left."""
    roots: list[Array] = []
    stages = _plan_stages(size, 1, roots)
    return np.concatenate(roots), stages, _order(_radices(size))
