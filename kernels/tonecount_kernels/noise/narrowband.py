"""Taking the narrow-band part out of a series, so that a ping does not pass for loud noise."""

from typing import Annotated

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, exceeds, join, lane_max, larger, root
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.compiler.structs import Indices, Shape, Singles, Struct, Vector
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import CELL, get_cell, put_cell, run_stages
from tonecount_kernels.numerics.fft_plan import plan_cells
from tonecount_kernels.numerics.vectors import fill

_WINDOWS = 16  # side by side in a frame: a sweep that crosses the band in two or so is broad
_SHORTEST, _LONGEST = 32, 4096
_BROAD_SHARE = 0.35  # of a window's cells: what fills fewer is narrow
_PROMINENCE = 8.0  # times the level that so many cells reach, which noise exceeds in 1 of 4,000
_BISECTIONS = 6


class ShortTime(Struct):
    """Hann windows that overlap by half, LANES of them transformed at once."""

    roots: Annotated[Array, Shape(np.complex64, 1)]
    stages: Annotated[Array, Shape(np.int64, 2)]
    order: Indices
    window: Vector
    cells: Singles
    narrow: Singles


def plan_short_time(short: ShortTime, length: int) -> None:
    size = min(max(1 << round(np.log2(max(length / _WINDOWS, 1))), _SHORTEST), _LONGEST)
    short.roots, short.stages, short.order = plan_cells(size)
    short.window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    short.cells, short.narrow = aligned(2, size * CELL, dtype=np.float32)


@inline_kernel
def _power(cells: Array, k: int) -> Lanes:
    value = get_cell(cells, k)
    return value.real * value.real + value.imag * value.imag


@kernel
def _keep_narrow(short: ShortTime) -> bool:
    """Put the conjugate of each prominent cell in `narrow`, in order. False if there is none."""
    size, cells = len(short.order), short.cells
    top = _power(cells, 0)
    for k in range(size):
        top = larger(top, _power(cells, k))
    high = top + 1e-30
    low = high * 1e-9
    for _ in range(_BISECTIONS):
        middle, above = root(low) * root(high), 0.0 * low
        for k in range(size):
            above += exceeds(_power(cells, k), middle)
        is_low = exceeds(above, _BROAD_SHARE * size)
        low, high = larger(low, middle * is_low), middle + (high - middle) * is_low
    limit = high * _PROMINENCE
    if lane_max(top - limit) <= 0:
        return False
    for k in range(size):
        value, power = get_cell(cells, short.order[k]), _power(cells, short.order[k])
        share = exceeds(power, limit) * (1.0 - root(high / larger(power, high))) * (1 / size)
        put_cell(short.narrow, k, join(value.real, -1.0 * value.imag) * share)
    return True


@kernel
def subtract_narrowband(
    short: ShortTime, into: Array, values: Array, parts: int, length: int, rms: float
) -> None:
    """into −= the narrow-band part of `values`, whose level is about `rms`."""
    size = len(short.order)
    hop, scale = size // 2, 1 / rms
    for first in range(-hop, length, LANES * hop):
        fill(short.cells, 0.0, size * CELL)
        for lane in range(LANES):
            start = first + lane * hop
            for part in range(parts):
                for k in range(max(-start, 0), min(size, length - start)):
                    value = values[part, start + k] * short.window[k] * scale
                    short.cells[CELL * k + LANES * part + lane] = value
        run_stages(short.roots, short.cells, short.stages)
        if not _keep_narrow(short):
            continue
        run_stages(short.roots, short.narrow, short.stages)
        for lane in range(LANES):
            start = first + lane * hop
            for part in range(parts):
                for k in range(max(-start, 0), min(size, length - start)):
                    value = short.narrow[CELL * short.order[k] + LANES * part + lane]
                    into[part, start + k] -= value * (-rms if part else rms)
