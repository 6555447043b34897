"""The noise filter: an autoregressive model of the residual, by Burg's method."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_sum, spread, turn
from tonecount_kernels.fit.model import value_count
from tonecount_kernels.fit.state import MAX_FILTER_ORDER, Floor, Frame, Model, Plan
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import complex_sum, copy, load_pair

_COEFFICIENT_PRICE = 1.5  # nats for each real number
_FINE_PRICE = 5.0  # the same, once the filter is fine enough to mimic a tone
_COLOUR_PRICE = 3.0  # nats more for the first, so that white noise is left alone
_PATIENCE = 12  # orders without a gain


@kernel
def coarse_filter_order(frame: Frame) -> int:
    """Up to this order a filter is too coarse to mimic a tone."""
    return max(frame.frame_length // 20, 2)


@kernel
def highest_filter_order(plan: Plan, frame: Frame) -> int:
    """Leave the tones enough samples, and the floor enough cells to average over."""
    spare = (frame.frame_length * frame.parts - 3 * plan.max_order - 8) // frame.parts
    return max(min(MAX_FILTER_ORDER, max(frame.frame_length // 10, 2), spare // 2), 0)


@inline_kernel
def _lattice_sums(frame: Frame, model: Model, order: int, parts: int) -> tuple[complex, float]:
    """The product of the forward and the backward errors, and the energy of both."""
    count = frame.length - order
    cross, forward_energy, backward_energy = spread(0j), spread(0.0), spread(0.0)
    for n in range(0, count, LANES):
        forward, backward = load_pair(model.residual, order + n), load_pair(model.target, n)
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
def _advance_lattice(frame: Frame, model: Model, order: int, reflection: complex) -> None:
    forward, backward, count = model.residual, model.target, frame.length - order
    real, imag = reflection.real, reflection.imag
    forward_i, backward_i = forward[0, order:], backward[0]
    if frame.parts == 1:
        for n in range(count):
            f, b = forward_i[n], backward_i[n]
            forward_i[n], backward_i[n] = f + real * b, b + real * f
        return
    forward_q, backward_q = forward[1, order:], backward[1]
    for n in range(count):
        f_i, f_q, b_i, b_q = forward_i[n], forward_q[n], backward_i[n], backward_q[n]
        forward_i[n] = f_i + real * b_i - imag * b_q
        forward_q[n] = f_q + real * b_q + imag * b_i
        backward_i[n] = b_i + real * f_i + imag * f_q
        backward_q[n] = b_q + real * f_q - imag * f_i


@kernel
def fit_filter(frame: Frame, floor: Floor, model: Model, highest: int, last_resort: int) -> int:
    """Fill `frame.filter` from the unfiltered residual, which is used up. Returns the order.

    If none up to `highest` pays, it may go on to `last_resort`.
    """
    parts, reflections = frame.parts, floor.filter_scratch
    copy(model.target, model.residual, parts, frame.length)
    model.synced = False
    best_order, best, gain = 0, 0.0, -_COLOUR_PRICE
    for order in range(1, max(highest, last_resort) + 1):
        if order > best_order + _PATIENCE or (order == highest + 1 and best_order > 0):
            break
        if parts == 2:
            cross, total = _lattice_sums(frame, model, order, 2)
        else:
            cross, total = _lattice_sums(frame, model, order, 1)
        if total < 2 * frame.precision * (frame.length - order) * parts:
            break
        reflection = cross * (-2 / total)
        reflections[order] = reflection
        _advance_lattice(frame, model, order, reflection)
        left = max(1 - power_of(reflection), 1e-15)
        price = _COEFFICIENT_PRICE if order <= coarse_filter_order(frame) else _FINE_PRICE
        gain -= 0.5 * value_count(frame) * math.log(left) + price * parts
        if gain > best:
            best_order, best = order, gain
    floor.gain = best
    taps = frame.filter
    for order in range(1, best_order + 1):  # Levinson's recursion
        reflection = reflections[order]
        for k in range(1, order // 2 + 1):
            early, late = taps[k], taps[order - k]
            taps[k] = early + reflection * late.conjugate()
            taps[order - k] = late + reflection * early.conjugate()
        taps[order] = reflection
    return best_order
