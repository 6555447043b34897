"""Fitting with a weight for each sample.

The gradient is exact. The Gram matrix takes the weights as even within each of a few stretches,
which has a closed form, and only slows the last digits of the refinement.
"""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, join, keep, lane_numbers, lane_sum, load, spread
from tonecount_kernels.fit.state import WEIGHT_STRETCHES, WEIGHTED, Frame, Model, Waves
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import TAU, unit, unit_lanes, wrapped
from tonecount_kernels.numerics.vectors import (
    complex_sum,
    energy,
    fill,
    load_pair,
    scale_into,
    store_pair,
    total,
)

_SERIES_BELOW = 0.1  # radians across half a stretch: the closed forms cancel below this


@kernel
def clear_weights(frame: Frame) -> None:
    if frame.is_weighted:
        fill(frame.weights, 1.0, frame.frame_length)
    frame.is_weighted, frame.lost_values = False, 0


@kernel
def weigh_residual(frame: Frame, model: Model) -> None:
    """Fill the weighted residual, and take the energy, the sum and the moment from it."""
    weighted, length = model.residuals[WEIGHTED], frame.length
    squares, plain, moment = spread(0.0), spread(0j), spread(0j)
    for n in range(0, length, LANES):
        value = load_pair(model.residual, n)
        value = value if frame.parts == 2 else join(value.real, spread(0.0))
        pull = keep(value * load(frame.weights, n), 0, length - n)
        store_pair(weighted, n, pull)
        squares += pull.real * value.real + pull.imag * value.imag
        plain += pull
        moment += pull * (lane_numbers() + (n - 0.5 * (length - 1)))
    model.rss, model.residual_sum = lane_sum(squares), complex_sum(plain)
    model.residual_moment = complex_sum(moment) * (2 / frame.frame_length)


@kernel
def adopt_weights(frame: Frame, model: Model) -> None:
    """Fit with `frame.weights` from now on, scaled to a mean of 1. The residual must be current."""
    length, weights = frame.length, frame.weights
    scale_into(weights, weights, length / (total(weights[:length]) + 1e-290), length)
    for stretch in range(WEIGHT_STRETCHES):
        start = stretch * length // WEIGHT_STRETCHES
        stop = max((stretch + 1) * length // WEIGHT_STRETCHES, start + 1)
        frame.stretch_weights[stretch] = total(weights[start:stop]) / (stop - start)
    frame.is_weighted = True
    weigh_residual(frame, model)
    # The weighted residual's peaks vary as those of so many samples of even noise would.
    pulls = energy(model.residuals[WEIGHTED], 0, frame.parts, length)
    lost = max(1 - model.rss / (pulls + 1e-290), 0.0) if model.rss > 0 else 0.0
    frame.lost_values = int(min(lost, 0.9) * length * frame.parts)


@kernel
def _weighted_sums(frame: Frame, omega: float) -> tuple[complex, complex, complex]:
    """Σ weight · exp(j·omega·t), plain, times u, and times u²."""
    near, length = wrapped(omega), frame.length
    x = near * length / (2 * WEIGHT_STRETCHES)
    if abs(x) > math.pi:
        return 0j, 0j, 0j
    half = length / (frame.frame_length * WEIGHT_STRETCHES)
    first, second, third = spread(0j), spread(0j), spread(0j)
    for at in range(0, WEIGHT_STRETCHES, LANES):
        place = (lane_numbers() + at) * 2.0 + (1 - WEIGHT_STRETCHES)
        wave = unit_lanes(place * x) * load(frame.stretch_weights, at)
        first += wave
        second += wave * place
        third += wave * place * place
    plain, odd = 1 - x * x * (1 / 6 - x * x / 120), 1 / 3 - x * x * (1 / 30 - x * x / 840)
    if abs(x) > _SERIES_BELOW:
        turned = unit(x)
        plain, odd = turned.imag / x, (turned.imag - x * turned.real) / (x * x * x)
    is_flipped = int((omega - near) / TAU + 4.5) * (length - 1) & 1
    scale = (-1.0 if is_flipped else 1.0) * length / WEIGHT_STRETCHES
    s0, s1, s2 = complex_sum(first) * scale, complex_sum(second) * scale, complex_sum(third) * scale
    return (
        plain * s0,
        half * (plain * s1 + 1j * x * odd * s0),
        half * half * (plain * s2 + 2j * x * odd * s1 + (plain - 2 * odd) * s0),
    )


@inline_kernel
def _column_of(frame: Frame, model: Model, waves: Waves, member: int, number: int) -> int:
    """One of a member's columns, of which it has up to four; −1 past the last."""
    if member == 0:
        count = frame.fit_offset * frame.parts * (1 + model.tones[0].has_slope)
        return number if number < count else -1
    index = waves.members[member]
    if number < 2:
        return int(model.tones[index].column + number)
    return int(waves.carriers[index].column or -1) if number == 2 else -1


@kernel
def weighted_gram(frame: Frame, model: Model, waves: Waves, equations: Equations) -> None:
    columns, gram = equations.columns, equations.gram
    for member in range(waves.member_count):
        one = model.tones[waves.members[member]].omega
        for partner in range(member, waves.member_count):
            other = model.tones[waves.members[partner]].omega
            direct, image = _weighted_sums(frame, other - one), (0j, 0j, 0j)
            if frame.parts == 1:
                image = _weighted_sums(frame, other + one)
            for first in range(4):
                p = _column_of(frame, model, waves, member, first)
                for second in range(4 if p >= 0 else 0):
                    q = _column_of(frame, model, waves, partner, second)
                    if q >= 0:
                        degree, weight = columns[p].degree + columns[q].degree, columns[p].weight
                        entry = weight.conjugate() * direct[degree] + weight * image[degree]
                        entry *= columns[q].weight * (0.5 * frame.parts)
                        gram[min(p, q), max(p, q)] = entry.real
