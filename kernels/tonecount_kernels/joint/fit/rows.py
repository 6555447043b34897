"""Arithmetic on short complex rows, such as a value for each channel. They end in zeros."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, join, keep, spread
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import complex_sum, load_pair, store_pair


@inline_kernel
def get(row: Array, at: int) -> complex:
    return complex(row[0, at], row[1, at])


@inline_kernel
def put(row: Array, at: int, value: complex) -> None:
    row[0, at], row[1, at] = value.real, value.imag


@inline_kernel
def copy_row(into: Array, row: Array, sign: float, count: int) -> None:
    """A `sign` of −1 takes the conjugate."""
    for at in range(0, count, LANES):
        values = keep(load_pair(row, at), 0, count - at)
        store_pair(into, at, join(values.real, values.imag * sign))


@inline_kernel
def row_product(first: Array, second: Array, count: int) -> complex:
    """Σ conj(first) · second."""
    summed = spread(0j)
    for at in range(0, count, LANES):
        values = load_pair(first, at)
        summed += join(values.real, -1.0 * values.imag) * load_pair(second, at)
    return complex_sum(summed)


@kernel
def forward_rows(lower: Array, size: int, rows: Array, count: int) -> None:
    """`hermitian.forward` on each of `count` columns at once."""
    for at in range(0, count, LANES):
        for index in range(size):
            rest = load_pair(rows[index], at)
            for k in range(index):
                rest -= load_pair(rows[k], at) * lower[index, k]
            store_pair(rows[index], at, keep(rest, 0, count - at) * lower[index, index].real)


@kernel
def backward_rows(lower: Array, size: int, rows: Array, into: Array, count: int) -> None:
    for at in range(0, count, LANES):
        for index in range(size - 1, -1, -1):
            rest = load_pair(rows[index], at)
            for k in range(size - 1, index, -1):
                rest -= load_pair(into[k], at) * lower[k, index].conjugate()
            store_pair(into[index], at, rest * lower[index, index].real)


@kernel
def subtract_shadow(
    into: Array, left: Array, index: int, rows: Array, size: int, count: int
) -> None:
    """into −= Σ conj(left[k][index]) · rows[k]."""
    for at in range(0, count, LANES):
        rest = load_pair(into, at)
        for k in range(size):
            rest -= load_pair(rows[k], at) * get(left[k], index).conjugate()
        store_pair(into, at, rest)
