"""The noise filter: an autoregressive model of a series, by Burg's method."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_sum, load, spread, store, turn
from tonecount_kernels.compiler.structs import Complexes, Matrix, Struct
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import complex_sum, copy, load_pair, store_pair

MAX_FILTER_ORDER = 64

_COEFFICIENT_PRICE = 1.5  # nats for each real number
_FINE_PRICE = 5.0  # the same, once the filter is fine enough to mimic a tone
_COLOUR_PRICE = 3.0  # nats more for the first, so that white noise is left alone
_PATIENCE = 8  # orders without a gain


class Lattice(Struct):
    """The errors of prediction. The caller puts the series in `forward`, which is used up."""

    parts: int
    length: int
    values: int  # the real numbers that the series is worth
    precision: float  # the variance below which a value is rounding error
    forward: Matrix
    backward: Matrix
    reflections: Complexes
    stages: int  # that the last fit went through
    gain: float  # the nats that it gained over white noise, less its price


@kernel
def coarse_filter_order(length: int) -> int:
    """Up to this order a filter is too coarse to mimic a tone."""
    return max(length // 20, 2)


@inline_kernel
def _advance(
    lattice: Lattice, order: int, reflection: complex, parts: int
) -> tuple[complex, float]:
    """Apply the last order's reflection. Returns this one's product of errors, and their energy."""
    count, forwards, backwards = lattice.length - order + 1, lattice.forward, lattice.backward
    for n in range(0, count if order > 1 else 0, LANES):
        if parts == 1:
            f, b = load(forwards[0], order - 1 + n), load(backwards[0], n)
            store(forwards[0], order - 1 + n, f + b * reflection.real)
            store(backwards[0], n, b + f * reflection.real)
        else:
            forward, backward = load_pair(forwards, order - 1 + n), load_pair(backwards, n)
            store_pair(forwards, order - 1 + n, forward + backward * reflection)
            store_pair(backwards, n, backward + forward * reflection.conjugate())
    count -= 1
    cross, forward_energy, backward_energy = spread(0j), spread(0.0), spread(0.0)
    for n in range(0, count, LANES):
        forward, backward = load_pair(forwards, order + n), load_pair(backwards, n)
        if n + LANES > count:
            forward, backward = keep(forward, 0, count - n), keep(backward, 0, count - n)
        forward_energy += forward.real * forward.real
        backward_energy += backward.real * backward.real
        if parts == 1:
            cross += forward.real * backward.real
            continue
        forward_energy += forward.imag * forward.imag
        backward_energy += backward.imag * backward.imag
        cross += forward * backward.real + turn(forward) * backward.imag
    return complex_sum(cross), lane_sum(forward_energy + backward_energy)


@kernel
def burg(lattice: Lattice, taps: Array, highest: int, last_resort: int) -> int:
    """Fill the taps of the filter that pays best, and return its order.

    If none up to `highest` pays, it may go on to `last_resort`.
    """
    parts, reflections, reflection = lattice.parts, lattice.reflections, 0j
    copy(lattice.backward, lattice.forward, parts, lattice.length)
    best_order, best, gain = 0, 0.0, -_COLOUR_PRICE
    lattice.stages = 0
    for order in range(1, max(highest, last_resort) + 1):
        if order > best_order + _PATIENCE or (order == highest + 1 and best_order > 0):
            break
        if parts == 2:
            cross, summed = _advance(lattice, order, reflection, 2)
        else:
            cross, summed = _advance(lattice, order, reflection, 1)
        if summed < 2 * lattice.precision * (lattice.length - order) * parts:
            break
        reflections[order] = reflection = cross * (-2 / summed)
        left, lattice.stages = max(1 - power_of(reflection), 1e-15), order
        price = _COEFFICIENT_PRICE if order <= coarse_filter_order(lattice.length) else _FINE_PRICE
        gain -= 0.5 * lattice.values * math.log(left) + price * parts
        if gain > best:
            best_order, best = order, gain
    lattice.gain = best
    for order in range(1, best_order + 1):  # Levinson's recursion
        reflection = reflections[order]
        for k in range(1, order // 2 + 1):
            early, late = taps[k], taps[order - k]
            taps[k] = early + reflection * late.conjugate()
            taps[order - k] = late + reflection * early.conjugate()
        taps[order] = reflection
    return best_order
