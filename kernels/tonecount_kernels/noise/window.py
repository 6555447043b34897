"""A window that the front-end has applied. It is found before any tone is, and divided out.

Of the usual windows, it is the one under which linear prediction fits the frame best.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    lane_numbers,
    larger,
    spread,
    store,
)
from tonecount_kernels.fit.model import TINY
from tonecount_kernels.fit.state import DATA, TARGET, Fit, Frame
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.autoregression import burg
from tonecount_kernels.noise.levels import EVIDENCE
from tonecount_kernels.numerics.scalars import TAU, unit_lanes
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import energy, fill, total

# The cosine terms of none, and of Hann's, Hamming's, Blackman's and Blackman and Harris's windows.
_COSINES = (
    (1.0, 0.0, 0.0, 0.0),
    (0.5, 0.5, 0.0, 0.0),
    (0.54, 0.46, 0.0, 0.0),
    (0.42, 0.5, 0.08, 0.0),
    (0.35875, 0.48829, 0.14128, 0.01168),
)
_MIDDLING = 3  # Blackman's
_BETAS = 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0  # of Kaiser's
_QUIET_ENDS = 0.12  # of the mean power: any of these windows leaves less in both end sixteenths
_LEAST_RISE = 1.6  # of the power, from the first sixteenth to the third: Hamming's is 9
_LEAST_GAIN = 1e-3  # a sample that the window has turned down further is lost
_STRETCHES, _BURST = (
    32,
    7.0,
)  # one of so many parts of the frame, with so many times the usual power
_PREDICTOR = 12  # taps
_FREEDOM = 4.0  # of Student's law, under which a click costs little


@kernel
def fill_window(frame: Frame, gains: Array, first: int, count: int, period: int, kind: int) -> None:
    for n in range(0, count, LANES):
        time = (lane_numbers() + (first + n + frame.cut_before)) * (1 / (period + frame.cut)) - 0.5
        if kind < len(_COSINES):
            a, cosine = _COSINES[kind], unit_lanes(time * TAU).real
            value = (
                a[0] - a[2] + cosine * (a[1] - 3 * a[3] + cosine * (2 * a[2] + cosine * 4 * a[3]))
            )
        else:  # Bessel's I₀, by its series
            beta = _BETAS[kind - len(_COSINES)]
            square, value, peak = (0.25 - time * time) * beta**2, spread(1.0), 1.0
            for k in range(int(beta) + 8, 0, -1):
                value, peak = 1.0 + value * square * (1 / k**2), 1 + peak * 0.25 * beta**2 / k**2
            value *= 1 / peak
        store(gains, n, larger(value, spread(1e-3 * _LEAST_GAIN)))


@kernel
def _student(frame: Frame, errors: Array, weights: Array, count: int) -> float:
    """The likelihood of errors under Student's law at its best scale. They are used up."""
    powers, summed, mass = errors[0], 0.0, total(weights[:count]) + TINY
    for n in range(count):
        powers[n] = errors[0, n] ** 2 + (errors[1, n] ** 2 if frame.parts == 2 else 0.0)
        summed += math.sqrt(math.sqrt(powers[n])) * weights[n]
    scale, shape = _FREEDOM * (summed / mass) ** 4 + TINY, 0.5 * (_FREEDOM + frame.parts)
    for _ in range(3):
        summed = 0.0
        for n in range(count):
            summed += weights[n] * powers[n] / (scale + powers[n])
        scale = scale * (summed * 2 * shape / (frame.parts * mass)) ** 1.5 + TINY
    score = -0.5 * frame.parts * mass * math.log(scale)
    for start in range(0, count, LANES):
        product = 1.0
        for n in range(start, min(start + LANES, count)):
            product *= 1 + min(weights[n] * powers[n] / scale, 1e30)
        score -= shape * math.log(product)
    return score


@kernel
def _margin(frame: Frame) -> int:
    """The samples at each end that a window may have turned down to their rounding error."""
    return frame.frame_length // 64 + 1


@kernel
def _order(frame: Frame) -> int:
    return min(frame.frame_length // 8, _PREDICTOR)


@kernel
def _score(fit: Fit, period: int, kind: int) -> float:
    """The likelihood of the frame under one window, with the gain's Jacobian."""
    frame, weights, gains = fit.frame, fit.noise.weights, fit.frame.scratch[0, 0]
    margin, channels = _margin(frame), min(frame.live, 2)
    length, order = frame.frame_length - 2 * margin, _order(frame)
    fill_window(frame, gains, 0, frame.frame_length, period, kind)
    for channel in range(channels):
        for part in range(frame.parts):
            row, data = frame.rows[TARGET, channel, part], frame.rows[DATA, channel, part, margin:]
            for n in range(length):
                row[n] = data[n] / gains[margin + n]
    for n in range(length):
        weights[n] = fit.noise.is_click[margin + n] == 0
    first = margin + burg(fit, channels, length, weights, order, False) + 1
    score, count = 0.0, length - order - 1
    for channel in range(channels):
        score += _student(frame, frame.rows[TARGET, channel], weights, count) / frame.parts
    for start in range(0, count, 2 * LANES):
        product = 1.0
        for n in range(start, min(start + 2 * LANES, count)):
            product *= gains[first + n] if weights[n] > 0 else 1.0
        score -= channels * math.log(product)
    return score * frame.parts


@kernel
def _mark_bursts(fit: Fit) -> None:
    """Fill `is_click` with the samples that are missing, or that no window makes predictable."""
    frame, noise, length = fit.frame, fit.noise, fit.frame.frame_length
    for n in range(length):
        noise.is_click[n] = frame.missing > 0 and frame.present[n] == 0
    _score(fit, length, _MIDDLING)
    first = _margin(frame) + _order(frame) + 1
    powers, count = frame.rows[TARGET, 0, 0], length - first - _margin(frame)
    for stretch in range(_STRETCHES):
        start = stretch * count // _STRETCHES
        stop = (stretch + 1) * count // _STRETCHES
        summed = 0.0
        for n in range(start, stop):
            summed += math.sqrt(powers[n])
        noise.levels[stretch] = noise.ranked[stretch] = (summed / max(stop - start, 1)) ** 2
    usual = select(noise.ranked, _STRETCHES, _STRETCHES // 2)
    for n in range(count if length >= _STRETCHES * LANES else 0):
        stretch = n * _STRETCHES // count
        is_loud = noise.levels[stretch] > _BURST * usual or powers[n] > _BURST**2 * usual
        if is_loud and 0 < stretch < _STRETCHES - 1:  # if there is no window, the ends show that
            noise.is_click[first + n] = 1.0


@kernel
def _has_quiet_ends(frame: Frame) -> bool:
    size, ends, whole, rise = frame.frame_length // 16, 0.0, 0.0, 0.0
    for channel in range(frame.live):
        data, own = frame.rows[DATA, channel], frame.channels[channel].energy + TINY
        first = energy(data, 0, frame.parts, size)
        last = energy(data, frame.frame_length - size, frame.parts, size)
        ends, whole = ends + max(first, last) / own, whole + 1
        if max(first, last) * frame.frame_length < _QUIET_ENDS * own * size:
            inner = energy(data, 2 * size, frame.parts, size)
            inner += energy(data, frame.frame_length - 3 * size, frame.parts, size)
            rise += (inner - _LEAST_RISE * (first + last)) / own
    return rise > 0 and 0 < ends * frame.frame_length < _QUIET_ENDS * whole * size


@kernel
def remove_window(fit: Fit) -> None:
    frame, length = fit.frame, fit.frame.frame_length
    if not _has_quiet_ends(frame):
        return
    for channel in range(frame.live):
        frame.channels[channel].weight = 1 / (frame.channels[channel].energy + TINY)
    _mark_bursts(fit)
    chosen, period, best = 0, length, _score(fit, length, 0) + EVIDENCE
    for kind in range(1, len(_COSINES) + len(_BETAS)):
        if kind >= len(_COSINES) and chosen == 0:
            return
        score = _score(fit, length, kind)
        if score > best:
            chosen, best = kind, score
    if _score(fit, length - 1, chosen) > best:  # the symmetric form
        period = length - 1
    gains, fit.noise.has_window = frame.scratch[0, 0], True
    fit.noise.window_kind, fit.noise.window_period = chosen, period
    fill_window(frame, gains, 0, length, period, chosen)
    fill(frame.present, 1.0, 0 if frame.missing else length)
    for n in range(length):
        frame.missing += gains[n] < _LEAST_GAIN and frame.present[n] > 0
        frame.present[n] *= gains[n] >= _LEAST_GAIN
    for channel in range(frame.live):
        data = frame.rows[DATA, channel]
        for part in range(frame.parts):
            for n in range(length):
                data[part, n] *= frame.present[n] / gains[n]
        frame.channels[channel].energy = energy(data, 0, frame.parts, length)
        frame.channels[channel].mean = 0j
