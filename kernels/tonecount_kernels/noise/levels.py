"""A weight for each sample: one over the variance of the noise at that time.

The slow level is a staircase, cut where the evidence says so. Single samples far above it are then
held down. That covers clicks, heavy tails, interference, reverberation, windows and gain steps.
"""

import math
from typing import Annotated

import numpy as np

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_sum, load, root, spread
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.compiler.structs import Matrix, Shape, Struct, Vector
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.narrowband import ShortTime, plan_short_time, subtract_narrowband
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import copy, energy, extremes, fill, square_sums

STRETCHES = 64
SHORTEST_WEIGHED = 64  # samples: fewer say too little about the noise's level

_EVIDENCE = 14.0  # nats: noise shows that much in about one frame in a million
_UNEVEN = 2.5  # the ratio of two levels from which weights gain anything
_CUT_PRICE = 9.0  # nats
_QUIETEST = 0.02  # of the median level: below this, the tones' own errors would set the weights
_SET_ASIDE = 50.0  # times the median level: seven standard deviations

# For real and for IQ noise of unit variance: the mean of the power's fourth root, which a few
# huge samples hardly move; the shape of the gamma law that is nearest to its own; and the power
# from which a sample is held down, which about one in a hundred reaches.
_ROOT_MEAN = 0.8222, 0.9064
_ROOT_SHAPE = 5.5, 12.7
_HELD_POWER = 7.0, 5.0


class Levels(Struct):
    """The noise's variance in each stretch of a series, and what stood out."""

    short: ShortTime
    broadband: Matrix
    roots: Vector  # running sums over the stretches: of the powers' fourth roots,
    counts: Vector  # and of the samples
    is_cut: Annotated[Array, Shape(np.bool_, 1)]
    variances: Vector
    ranked: Vector
    precision: float  # the variance below which a value is rounding error
    median: float
    contrast: float  # of the highest variance to the lowest


def allocate_levels(levels: Levels, length: int) -> None:
    plan_short_time(levels.short, length)
    levels.broadband = aligned(2, length + 2 * LANES)
    levels.roots, levels.counts, levels.variances, levels.ranked = np.zeros((4, STRETCHES + 1))
    levels.is_cut = np.zeros(STRETCHES + 1, np.bool_)


@kernel
def _outlier_power(parts: int, length: int) -> float:
    """In units of a sample's variance."""
    return 2 * (math.log(parts * length) + _EVIDENCE - 2) / parts


@kernel
def looks_uneven(values: Array, parts: int, length: int, whole: float) -> bool:
    """A quick look for an impulse, or for stretches of plainly different power."""
    if length < SHORTEST_WEIGHED // 2:
        return False
    stretches = min(16, length // 16)
    size = length // stretches
    summed, product, lowest, highest, peak = 0.0, 1.0, 1e300, 0.0, 0.0
    for stretch in range(stretches):
        start = stretch * size if stretch < stretches - 1 else length - size
        level, largest = square_sums(values, start, parts, size, 0j)
        peak = max(peak, largest)
        level = level * stretches / whole + 1e-12
        summed += level
        product *= level
        lowest, highest = min(lowest, level), max(highest, level)
    bartlett = 0.5 * size * parts * (stretches * math.log(summed / stretches) - math.log(product))
    is_uneven = bartlett > _EVIDENCE + stretches and highest > _UNEVEN * lowest
    return is_uneven or peak * length > _outlier_power(parts, length) * whole


@kernel
def _misfit(levels: Levels, first: int, stop: int) -> float:
    count = levels.counts[stop] - levels.counts[first]
    return float(
        count * math.log((levels.roots[stop] - levels.roots[first] + 1e-70) / (count + 1e-9))
    )


@kernel
def best_step(levels: Levels, first: int, stop: int) -> tuple[int, float]:
    """The stretch at which one step fits best, and its gain in nats over `_ROOT_SHAPE`."""
    cut, best, whole = first, 0.0, _misfit(levels, first, stop)
    for at in range(first + 1, stop):
        gain = whole - _misfit(levels, first, at) - _misfit(levels, at, stop)
        if gain > best:
            cut, best = at, gain
    return cut, best


@kernel
def _mean_variance(levels: Levels, parts: int, first: int, stop: int) -> float:
    count = levels.counts[stop] - levels.counts[first] + 1e-9
    return float(
        ((levels.roots[stop] - levels.roots[first]) / (count * _ROOT_MEAN[parts - 1])) ** 4
    )


@kernel
def _climb_stairs(levels: Levels, parts: int) -> None:
    """Split the first stair for as long as that pays, then go on to the next."""
    for stretch in range(STRETCHES + 1):
        levels.is_cut[stretch] = stretch == STRETCHES
    first = 0
    while first < STRETCHES:
        stop = first + 1
        while not levels.is_cut[stop]:
            stop += 1
        cut, gain = best_step(levels, first, stop)
        price = _CUT_PRICE / _ROOT_SHAPE[parts - 1]
        if gain <= price and stop - first > 4:  # a burst in mid-stair hardly shows as one step
            cut, gain = _loudest_pair(levels, first, stop)
            gain -= 0.5 * price
        if gain > price:
            levels.is_cut[cut] = True
            continue
        fill(
            levels.variances[first:],
            max(_mean_variance(levels, parts, first, stop), levels.precision * parts),
            stop - first,
        )
        first = stop


@kernel
def _loudest_pair(levels: Levels, first: int, stop: int) -> tuple[int, float]:
    """A cut beside the loudest two stretches, and what setting them apart would gain."""
    at, roots, counts = first, levels.roots, levels.counts
    for other in range(first, stop - 1):
        at = other if roots[other + 2] - roots[other] > roots[at + 2] - roots[at] else at
    rest = counts[stop] - counts[first] - counts[at + 2] + counts[at]
    level = (roots[stop] - roots[first] - roots[at + 2] + roots[at] + 1e-70) / (rest + 1e-9)
    gain = _misfit(levels, first, stop) - _misfit(levels, at, at + 2) - rest * math.log(abs(level))
    return at if at > first else at + 2, gain


@kernel
def weigh_samples(levels: Levels, values: Array, parts: int, length: int, weights: Array) -> bool:
    """Multiply `weights`, which are 0 or 1, by median ÷ variance. False if the noise is even.

    `values` must be 0 wherever the weight is.
    """
    broadband = levels.broadband
    copy(broadband, values, parts, length)
    rms = math.sqrt(energy(values, 0, parts, length) / length + 1e-290)
    subtract_narrowband(levels.short, broadband, values, parts, length, rms)
    powers = broadband[0]
    for n in range(length):
        broad, plain = broadband[0, n] ** 2, values[0, n] ** 2
        if parts == 2:
            broad, plain = broad + broadband[1, n] ** 2, plain + values[1, n] ** 2
        powers[n] = broad if plain > 4 * broad else plain
    for stretch in range(STRETCHES):
        start, stop = stretch * length // STRETCHES, (stretch + 1) * length // STRETCHES
        roots = count = spread(0.0)
        for n in range(start, stop, LANES):
            roots += keep(root(root(load(powers, n))), 0, stop - n)
            count += keep(load(weights, n), 0, stop - n)
        levels.roots[stretch + 1] = levels.roots[stretch] + lane_sum(roots)
        levels.counts[stretch + 1] = levels.counts[stretch] + lane_sum(count)
    _climb_stairs(levels, parts)
    live = 0
    for stretch in range(STRETCHES):
        levels.ranked[live] = levels.variances[stretch] + 1e-280
        live += levels.counts[stretch + 1] > levels.counts[stretch]
    lowest, highest = extremes(levels.ranked, live)
    levels.median, levels.contrast = select(levels.ranked, live, live // 2), highest / lowest
    is_uneven = levels.contrast > _UNEVEN
    is_uneven |= extremes(powers, length)[1] > _outlier_power(parts, length) * levels.median
    for stretch in range(STRETCHES if is_uneven else 0):
        slow = max(levels.variances[stretch], _QUIETEST * levels.median)
        for n in range(stretch * length // STRETCHES, (stretch + 1) * length // STRETCHES):
            weights[n] *= levels.median / max(slow, powers[n] * (1 / _HELD_POWER[parts - 1]))
    return is_uneven


@kernel
def is_set_aside(levels: Levels, length: int, n: int) -> bool:
    """Whether `weigh_samples` found this sample far beyond the usual noise, and its own stair."""
    variance = levels.variances[min(((n + 1) * STRETCHES - 1) // length, STRETCHES - 1)]
    if variance > _SET_ASIDE * levels.median:
        return True
    return bool(levels.broadband[0, n] > _SET_ASIDE * max(variance, levels.median))
