"""Places and points on a spectrum that is a circle for IQ, and has mirrors at its ends if real."""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel
from tonecount_kernels.tracks.state import Grid


@inline_kernel
def point_at(grid: Grid, index: int) -> int:
    """The kept point that stands for any index."""
    if 0 <= index < grid.points:
        return index
    index %= grid.size
    return index if index < grid.points else min(grid.size - index, grid.points - 1)


@inline_kernel
def nearest_point(grid: Grid, place: float) -> int:
    return point_at(grid, math.floor(place * grid.density + 0.5))


@inline_kernel
def apart(grid: Grid, place: float, other: float) -> float:
    """place − other, by the shorter way round."""
    return float(place - other - grid.length * np.rint((place - other) / grid.length))
