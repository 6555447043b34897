"""Small Hermitian systems by Cholesky's factor. Real symmetric ones take the same kernels.

A factor is lower triangular and keeps its diagonal inverted, with a zero for a column that adds
nothing to those before it. Such a column takes no part in a solution.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array

_PIVOT_GUARD = 1e-11  # of the diagonal: a pivot below this is rounding error


@kernel
def reduce_row(matrix: Array, lower: Array, row: int) -> float:
    """Fill one row of the factor up to its diagonal, and return the pivot that is left."""
    pivot = matrix[row, row].real
    for column in range(row):
        rest = matrix[row, column]
        for k in range(column):
            rest -= lower[row, k] * lower[column, k].conjugate()
        rest *= lower[column, column].real
        lower[row, column] = rest
        pivot -= rest.real * rest.real + rest.imag * rest.imag
    return float(pivot)


@kernel
def factor(matrix: Array, size: int, lower: Array) -> None:
    """Only the lower half of `matrix` is read."""
    for row in range(size):
        pivot = reduce_row(matrix, lower, row)
        is_usable = pivot > _PIVOT_GUARD * matrix[row, row].real + 1e-290
        lower[row, row] = 1 / math.sqrt(pivot) if is_usable else 0.0


@kernel
def forward(lower: Array, size: int, values: Array) -> None:
    """values = lower⁻¹ · values."""
    for row in range(size):
        rest = values[row]
        for k in range(row):
            rest -= lower[row, k] * values[k]
        values[row] = rest * lower[row, row].real


@kernel
def backward(lower: Array, size: int, values: Array) -> None:
    """values = lower⁻ᴴ · values."""
    for row in range(size - 1, -1, -1):
        rest = values[row]
        for k in range(row + 1, size):
            rest -= lower[k, row].conjugate() * values[k]
        values[row] = rest * lower[row, row].real


@kernel
def inner(first: Array, second: Array, size: int) -> complex:
    """Σ conj(first) · second."""
    summed = 0j
    for k in range(size):
        summed += first[k].conjugate() * second[k]
    return summed


@kernel
def solve(matrix: Array, size: int, lower: Array, values: Array) -> float:
    """values = matrix⁻¹ · values. Returns the energy that these normal equations explain."""
    factor(matrix, size, lower)
    forward(lower, size, values)
    explained = inner(values, values, size).real
    backward(lower, size, values)
    return explained


@kernel
def inverse_diagonal(lower: Array, size: int, index: int, scratch: Array) -> float:
    """One element on the diagonal of the matrix's inverse; 0 for a column that takes no part."""
    summed = 0.0
    for row in range(index, size):
        scratch[row] = row == index
        for k in range(index, row):
            scratch[row] -= lower[row, k] * scratch[k]
        scratch[row] *= lower[row, row].real
        summed += scratch[row].real ** 2 + scratch[row].imag ** 2
    return summed
