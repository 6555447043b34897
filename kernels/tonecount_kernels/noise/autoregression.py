"""The noise filter: an autoregressive model that the channels share, by Burg's method."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    keep,
    lane_sum,
    larger,
    load,
    spread,
    store,
    turn,
)
from tonecount_kernels.fit.state import SERIES, TARGET, Fit, Frame
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import complex_sum, copy, fill, load_pair, store_pair, total

_COEFFICIENT_PRICE = 2.0  # nats for each real number
_COLOUR_PRICE = 4.0  # nats more for the first, so that white noise is left alone
_PATIENCE = 6  # orders without a gain
_LEAST_KEPT = 0.7  # of the samples: each tap widens every gap by one
_MOST_VALUES = 4e5  # more would show colour of under 1%, which is not worth a filter's passes


@inline_kernel
def _advance(
    forwards: Array, backwards: Array, weights: Array, count: int, reflection: complex, parts: int
) -> tuple[complex, float]:
    """Apply the last order's reflection. Returns the next one's product of errors, and energy."""
    for n in range(0, count + 1 if reflection != 0 else 0, LANES):
        if parts == 1:
            f, b = load(forwards[0], n), load(backwards[0], n)
            store(forwards[0], n, f + b * reflection.real)
            store(backwards[0], n, b + f * reflection.real)
        else:
            forward, backward = load_pair(forwards, n), load_pair(backwards, n)
            store_pair(forwards, n, forward + backward * reflection)
            store_pair(backwards, n, backward + forward * reflection.conjugate())
    cross, squares = spread(0j), spread(0.0)
    for n in range(0, count, LANES):
        forward = load_pair(forwards, n + 1)
        backward = load_pair(backwards, n)
        weight = load(weights, n)
        power = forward.real * forward.real + backward.real * backward.real
        store(forwards[0], n, forward.real)
        if parts == 1:
            cross += forward.real * backward.real * weight
        else:
            store(forwards[1], n, forward.imag)
            power += forward.imag * forward.imag + backward.imag * backward.imag
            cross += (forward * backward.real + turn(forward) * backward.imag) * weight
        squares += power * weight
    return complex_sum(cross), lane_sum(squares)


@kernel
def widen_gaps(weights: Array, count: int) -> None:
    """Each weight becomes the lower of itself and the next, and there is one fewer."""
    for n in range(0, count + 1, LANES):
        lower = -1.0 * larger(-1.0 * load(weights, n), -1.0 * load(weights, n + 1))
        store(weights, n, keep(lower, 0, count - n))


@kernel
def filter_price(frame: Frame, channels: int) -> float:
    """Of each tap."""
    return _COEFFICIENT_PRICE * frame.parts * math.sqrt(channels)


@kernel
def burg(
    fit: Fit, channels: int, length: int, weights: Array, highest: int, is_priced: bool
) -> int:
    """Fill `reflections` from the row TARGET, which becomes the last order's errors.

    Returns the order that pays best, or the last if it is not priced. The weights are used up.
    """
    frame, reflections, parts = fit.frame, fit.noise.reflections, fit.frame.parts
    for channel in range(channels):
        for part in range(parts):
            fill(frame.rows[TARGET, channel, part, length:], 0.0, 3 * LANES)
        copy(frame.rows[SERIES, channel], frame.rows[TARGET, channel], parts, length + 3 * LANES)
    best_order, best, gain, reflection = 0, 0.0, -_COLOUR_PRICE, 0j
    whole = total(weights[:length])
    for order in range(1, highest + 2):
        cross, summed, least = 0j, 0.0, 0.0
        widen_gaps(weights, length - order)
        for channel in range(channels):
            forwards, backwards = frame.rows[TARGET, channel], frame.rows[SERIES, channel]
            if parts == 2:
                product, squares = _advance(
                    forwards, backwards, weights, length - order, reflection, 2
                )
            else:
                product, squares = _advance(
                    forwards, backwards, weights, length - order, reflection, 1
                )
            own = frame.channels[channel]
            cross, summed = cross + own.weight * product, summed + own.weight * squares
            least += own.weight * own.precision
        fit.model.spent += 0.16 * (parts * channels + 0.3) * length
        kept = total(weights[: length - order])
        if summed <= 2 * least * kept * parts or order > min(highest, best_order + _PATIENCE):
            break
        if is_priced and kept < _LEAST_KEPT * whole:
            break
        reflections[order] = reflection = cross * (-2 / summed)
        values = min(frame.count * parts * min(channels, frame.rank), _MOST_VALUES)
        gain -= 0.5 * values * math.log(max(1 - power_of(reflection), 1e-15))
        gain -= filter_price(frame, channels)
        if gain > best or not is_priced:
            best_order, best = order, gain
    return best_order


@kernel
def fill_taps(reflections: Array, order: int, taps: Array) -> None:
    """Levinson's recursion."""
    for stage in range(1, order + 1):
        reflection = reflections[stage]
        for k in range(1, stage // 2 + 1):
            early, late = taps[k], taps[stage - k]
            taps[k] = early + reflection * late.conjugate()
            taps[stage - k] = late + reflection * early.conjugate()
        taps[stage] = reflection
