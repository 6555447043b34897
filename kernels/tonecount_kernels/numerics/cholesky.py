"""Normal equations, with the linear unknowns first, and their damped solution."""

import math
from typing import Annotated

import numpy as np

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, load, spread, store
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.compiler.structs import Matrix, Shape, Struct, Vector
from tonecount_kernels.layout import Array

_PIVOT_GUARD = 1e-12

# One unknown of the normal equations. Its waveform is factor · u^degree · the tone's.
COLUMN = np.dtype(
    [
        ("factor", np.complex128),
        ("weight", np.complex128),  # the same, behind the noise filter
        ("tone", np.int64),
        ("member", np.int64),
        ("degree", np.int64),
        ("is_steady", np.bool_),
        ("pinned", np.bool_),
        ("scale", np.float64),  # a pivot far below this is rounding error
    ],
    align=True,
)


class Equations(Struct):
    """Normal equations and their Cholesky factor."""

    columns: Annotated[Array, Shape(COLUMN, 1)]
    count: int
    linear_count: int
    gram: Matrix  # its upper half
    gradient: Vector
    upper: Matrix  # the Cholesky factor, without its diagonal
    pivots: Vector  # what is left of the diagonal while it is factorised
    pulls: Vector  # and of the gradient
    inverse_pivots: Vector
    projections: Vector
    step: Vector


def allocate_equations(equations: Equations, size: int) -> None:
    equations.columns = np.zeros(size, COLUMN)
    equations.gram, equations.upper = aligned(2, size, size)
    equations.pivots, equations.pulls, equations.gradient = aligned(3, size)
    equations.inverse_pivots, equations.projections, equations.step = aligned(3, size)


@kernel
def factorise(equations: Equations, radius: float) -> tuple[float, float]:
    """Cholesky with guarded pivots. Returns the energy that the amplitudes and the rest can gain.

    A pivot is raised where its unknown would otherwise step further than `radius`, which damps
    just the directions that are nearly singular. A column with no pivot left takes no part.
    """
    upper, pivots, pulls, count = (
        equations.upper,
        equations.pivots,
        equations.pulls,
        equations.count,
    )
    for p in range(count):
        pivots[p], pulls[p] = equations.gram[p, p], equations.gradient[p]
    linear = rest = 0.0
    for p in range(count):
        pivot, pull = pivots[p], pulls[p]
        usable = pivot > _PIVOT_GUARD * equations.columns[p].scale + 1e-290
        if p >= equations.linear_count:
            pivot = max(pivot, abs(pull) * (1 / radius))
        scale = 1 / math.sqrt(pivot) if usable and not equations.columns[p].pinned else 0.0
        projection = pull * scale
        for at in range((p + 1) // LANES * LANES, count, LANES):
            row = load(equations.gram[p], at)
            for q in range(p):
                row -= load(upper[q], at) * upper[q, p]
            row = keep(row, p + 1 - at, count - at) * scale
            store(upper[p], at, row)
            store(pivots, at, load(pivots, at) - row * row)
            store(pulls, at, load(pulls, at) - row * projection)
        equations.inverse_pivots[p], equations.projections[p] = scale, projection
        if p < equations.linear_count:
            linear += projection * projection
        else:
            rest += projection * projection
    return linear, rest


@kernel
def back_substitute(equations: Equations, first: int, stop: int) -> None:
    """Solve for `step[first:stop]`, given the steps after them."""
    step = equations.step
    for p in range(stop - 1, first - 1, -1):
        total = equations.projections[p]
        for q in range(p + 1, equations.count):
            total -= equations.upper[p, q] * step[q]
        step[p] = total * equations.inverse_pivots[p]


@kernel
def invert_factor(equations: Equations) -> None:
    """Overwrite `gram` with the inverse of the Cholesky factor."""
    inverse, count = equations.gram, equations.count
    for p in range(count - 1, -1, -1):
        for at in range(p // LANES * LANES, count, LANES):
            row = keep(spread(1.0), p - at, p - at + 1)
            for q in range(p + 1, min(at + LANES, count)):
                row -= load(inverse[q], at) * equations.upper[p, q]
            store(inverse[p], at, row * equations.inverse_pivots[p])
