"""Problems of a few dozen numbers, where setting up vectors would cost more than it saves."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array

_PIVOT_GUARD = 1e-11  # of the diagonal: Hankel matrices lose about this many digits


@kernel
def select(values: Array, count: int, rank: int) -> float:
    """The value that sorting would put at `rank`. It reorders them."""
    low, high = 0, count
    while high - low > 1:
        pivot, below = values[(low + high) // 2], low
        values[(low + high) // 2], values[high - 1] = values[high - 1], pivot
        for k in range(low, high - 1):  # with no branch, which random values would mispredict
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        values[high - 1], values[below] = values[below], pivot
        if below == rank:
            break
        low, high = (below + 1, high) if below < rank else (low, below)
    return float(values[rank])


@kernel
def factor_moments(moments: Array, size: int, lower: Array) -> None:
    """Cholesky's factor of the matrix moments[i + j], with its diagonal inverted.

    That is the Gram matrix of the powers of time. A power that adds nothing gets a zero.
    """
    for i in range(size):
        for j in range(i + 1):
            rest = moments[i + j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = rest * lower[j, j]
            else:
                is_usable = rest > _PIVOT_GUARD * moments[2 * i] + 1e-290
                lower[i, i] = 1 / math.sqrt(rest) if is_usable else 0.0


@kernel
def project_powers(lower: Array, size: int, values: Array) -> None:
    """From products with the powers to projections on the orthonormal polynomials."""
    for i in range(size):
        for k in range(i):
            values[i] -= lower[i, k] * values[k]
        values[i] *= lower[i, i]


@kernel
def solve_powers(lower: Array, size: int, values: Array) -> None:
    """From the first `size` projections to the coefficients of the powers."""
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            values[i] -= lower[k, i] * values[k]
        values[i] *= lower[i, i]
