"""A weight for each sample: one over the variance of the noise at that time.

The slow level is a staircase, found by binary segmentation. Single samples far above it get Huber's
weights. That covers clicks, heavy tails, interference and reverberation.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    keep,
    lane_sum,
    larger,
    load,
    root,
    spread,
    store,
)
from tonecount_kernels.fit.model import HUGE, TINY, least_rss
from tonecount_kernels.fit.state import RESIDUAL, STRETCHES, Fit, Frame, Model, Noise
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import extremes, fill, square_sums, total

SHORTEST_WEIGHED = 64  # samples: fewer say too little about the noise's level
EVIDENCE = 14.0  # nats: noise shows that much in about one frame in a million
_UNEVEN = 2.5  # the ratio of two levels from which weights gain anything
_CUT_PRICE = 9.0  # nats
_QUIETEST = 0.02  # of the median level: below this, the tones' own errors would set the weights
_CLICK = 5  # samples
SET_ASIDE = 50.0  # times the median level: seven standard deviations

# For real and for IQ noise of unit variance: the mean of the power's fourth root, which a few
# huge samples hardly move; the shape of the gamma law that is nearest to its own; and the power
# from which a sample is held down, which about one in a hundred reaches.
_ROOT_MEAN = 0.8222, 0.9064
_ROOT_SHAPE = 5.5, 12.7
_HELD_POWER = 7.0, 5.0


@kernel
def _outlier_power(frame: Frame) -> float:
    """In units of a sample's variance."""
    return 2 * (math.log(frame.parts * frame.length * frame.live) + EVIDENCE - 2) / frame.parts


@kernel
def has_click(frame: Frame, model: Model) -> bool:
    """Whether one sample of the residual lies far above their mean power."""
    for channel in range(frame.live):
        peak = square_sums(frame.rows[RESIDUAL, channel], 0, frame.parts, frame.length, 0j)[1]
        if peak * frame.length > min(_outlier_power(frame), frame.length / 3) * model.rss[channel]:
            return True
    return False


@kernel
def looks_uneven(frame: Frame, model: Model) -> bool:
    """A quick look at the residual for an impulse, or for stretches of plainly different power."""
    stretches = min(16, frame.length // 16)
    size = frame.length // max(stretches, 1)
    for channel in range(frame.live if stretches > 1 else 0):
        whole = model.rss[channel]
        if whole <= 2 * least_rss(frame, channel):
            continue
        summed, product, lowest, highest, peak = 0.0, 1.0, 1e300, 0.0, 0.0
        for stretch in range(stretches):
            start = stretch * size if stretch < stretches - 1 else frame.length - size
            level, largest = square_sums(
                frame.rows[RESIDUAL, channel], start, frame.parts, size, 0j
            )
            level = level * stretches / whole + 1e-12
            summed, product, peak = summed + level, product * level, max(peak, largest)
            lowest, highest = min(lowest, level), max(highest, level)
        bartlett = stretches * math.log(summed / stretches) - math.log(product)
        if (
            0.5 * size * frame.parts * bartlett > EVIDENCE + stretches
            and highest > _UNEVEN * lowest
        ):
            return True
        if peak * frame.length > min(_outlier_power(frame), frame.length / 3) * whole:
            return True
    return False


@kernel
def _misfit(noise: Noise, first: int, stop: int) -> float:
    count = noise.counts[stop] - noise.counts[first]
    return float(
        count * math.log((noise.roots[stop] - noise.roots[first] + 1e-70) / (count + 1e-9))
    )


@kernel
def best_cut(noise: Noise, first: int, stop: int) -> tuple[int, float]:
    """The stretch at which one step fits best, and its gain in nats over `_ROOT_SHAPE`."""
    cut, best, whole = first, 0.0, _misfit(noise, first, stop)
    for at in range(first + 1, stop):
        gain = whole - _misfit(noise, first, at) - _misfit(noise, at, stop)
        if gain > best:
            cut, best = at, gain
    return cut, best


@kernel
def _climb_stairs(noise: Noise, parts: int) -> None:
    """Split the first stair for as long as that pays, then go on to the next."""
    for stretch in range(STRETCHES + 1):
        noise.is_cut[stretch] = stretch == STRETCHES
    first, price = 0, _CUT_PRICE / _ROOT_SHAPE[parts - 1]
    while first < STRETCHES:
        stop = first + 1
        while not noise.is_cut[stop]:
            stop += 1
        cut, gain = best_cut(noise, first, stop)
        if gain > price:
            noise.is_cut[cut] = True
            continue
        count = noise.counts[stop] - noise.counts[first] + 1e-9
        level = (noise.roots[stop] - noise.roots[first]) / (count * _ROOT_MEAN[parts - 1])
        fill(noise.levels[first:], level**4 + 1e-30, stop - first)
        first = stop


@kernel
def _gather_powers(frame: Frame, usable: Array, roots: Array, peaks: Array) -> None:
    """Each sample's mean and highest fourth root of the power, over channels of like level."""
    length, own = frame.length, frame.scratch[1, 0]
    fill(roots, 0.0, length + LANES)
    fill(peaks, 0.0, length + LANES)
    for channel in range(frame.live):
        values, summed, count = frame.rows[RESIDUAL, channel], spread(0.0), spread(0.0)
        least = frame.channels[channel].precision * frame.parts
        for n in range(0, length, LANES):
            power = load(values[0], n) * load(values[0], n)
            if frame.parts == 2:
                power += load(values[1], n) * load(values[1], n)
            weight = keep(load(usable, n), 0, length - n)
            value = root(root(larger(power, spread(least)))) * weight
            store(own, n, value)
            summed, count = summed + value, count + weight
        scale = lane_sum(count) / (lane_sum(summed) + TINY)
        for n in range(0, length, LANES):
            store(roots, n, load(roots, n) + load(own, n) * (scale / frame.live))
            store(peaks, n, larger(load(peaks, n), load(own, n) * scale))


@kernel
def _level_around(frame: Frame, roots: Array, at: int) -> float:
    """On the louder side of a sample, beyond the length of a click."""
    before = roots[max(at - _CLICK - LANES, 0) : max(at - _CLICK, 0)]
    after = roots[min(at + _CLICK, frame.length) : min(at + _CLICK + LANES, frame.length)]
    if min(len(before), len(after)) < LANES:
        return float(HUGE**0.5)
    return float((max(total(before), total(after)) / (LANES * _ROOT_MEAN[frame.parts - 1])) ** 4)


@kernel
def weigh_samples(fit: Fit, weights: Array) -> bool:
    """Multiply weights of 0 or 1 by median ÷ variance, and note the clicks. False if it is even."""
    frame, noise, length = fit.frame, fit.noise, fit.frame.length
    roots, peaks = frame.scratch[0, 0], frame.scratch[0, 1]
    _gather_powers(frame, weights, roots, peaks)
    live = 0
    for stretch in range(STRETCHES):
        summed = count = 0.0
        for n in range(stretch * length // STRETCHES, (stretch + 1) * length // STRETCHES):
            summed, count = summed + roots[n], count + weights[n]
        noise.roots[stretch + 1] = noise.roots[stretch] + summed
        noise.counts[stretch + 1] = noise.counts[stretch] + count
    _climb_stairs(noise, frame.parts)
    for stretch in range(STRETCHES):
        noise.ranked[live] = noise.levels[stretch]
        live += noise.counts[stretch + 1] > noise.counts[stretch]
    lowest, highest = extremes(noise.ranked, max(live, 1))
    median, outlier = select(noise.ranked, max(live, 1), live // 2), _outlier_power(frame)
    has_stairs = highest > _UNEVEN * lowest
    noise.contrast = highest / lowest if has_stairs else 1.0
    fit.model.spent += (0.6 * frame.live + 1) * length + 3000
    fill(noise.is_click, 0.0, length + LANES)
    if not has_stairs and extremes(peaks, length)[1] ** 4 < outlier * median:
        return False
    held = _HELD_POWER[frame.parts - 1] + 2 * math.log(frame.live) / frame.parts
    for stretch in range(STRETCHES):
        slow = max(noise.levels[stretch], _QUIETEST * median) if has_stairs else median
        for n in range(stretch * length // STRETCHES, (stretch + 1) * length // STRETCHES):
            power = (peaks[n] * peaks[n]) * (peaks[n] * peaks[n])
            weights[n] *= median / max(slow, power * (1 / held))
            is_far = max(slow, power * (power > SET_ASIDE * slow)) > SET_ASIDE * median
            is_click = power > outlier * slow
            if power > outlier * median and not is_click:  # a few clicks can make their own stair
                is_click = power > outlier * max(_level_around(frame, roots, n), median)
            noise.is_click[n] = (is_click + 2.0 * is_far) * (weights[n] > 0)
    return True
