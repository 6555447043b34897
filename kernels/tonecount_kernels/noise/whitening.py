"""Fitting the filter and the weights to what the lines leave, and applying them."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, load, root, store
from tonecount_kernels.fit.groups import rebuild_residual
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    count_freedom,
    has_edges,
    has_skirt,
    is_shaped,
    noise_level,
)
from tonecount_kernels.fit.spectrum import mean_near, need_spectrum
from tonecount_kernels.fit.state import (
    BASELINE,
    DATA,
    MAX_FILTER_ORDER,
    RESIDUAL,
    SERIES,
    TARGET,
    Fit,
    Frame,
)
from tonecount_kernels.fit.steady import forget_carriers
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.autoregression import burg, fill_taps, widen_gaps
from tonecount_kernels.noise.levels import looks_uneven, weigh_samples
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import (
    add_filtered,
    add_wave,
    copy,
    dot,
    energy,
    fill,
    response,
    scale_into,
    total,
    weighted_energy,
)

WHITE, BLUNT, SHARP = range(3)  # filters
_BLUNT_BINS = 3.0  # by which a blunt filter's notches are widened, so that no line fits into one
_CELLS_A_TAP = 10  # samples: a finer filter could mimic a tone
_ROOM = 2 * LANES  # zeros that follow a series


@kernel
def _whiten(frame: Frame, values: Array, into: Array) -> float:
    """Returns the energy."""
    for part in range(frame.parts):
        fill(into[part], 0.0, frame.length + _ROOM)
    add_filtered(into, values, frame.parts, frame.filter, frame.filter_order, frame.length)
    for part in range(frame.parts if frame.is_weighted else 0):
        for n in range(frame.length):
            into[part, n] *= frame.roots[n]
    return energy(into, 0, frame.parts, frame.length)


@kernel
def whiten_series(fit: Fit) -> None:
    frame = fit.frame
    frame.source = SERIES if frame.filter_order or frame.is_weighted else DATA
    for channel in range(frame.live if frame.source == SERIES else 0):
        data, series = frame.rows[DATA, channel], frame.rows[SERIES, channel]
        frame.channels[channel].energy = _whiten(frame, data, series)
        fit.model.spent += 0.05 * frame.parts**2 * (frame.filter_order + 6) * frame.length


@kernel
def adopt_weights(frame: Frame, weights: Array) -> None:
    """Scaled to a mean of 1 over the samples that have one."""
    length, count, deviation = frame.length, 0, 0.0
    for n in range(length):
        count += weights[n] > 0
    mean = total(weights[:length]) / length + TINY
    for n in range(length):
        deviation += abs(weights[n] - mean)
    frame.is_weighted, frame.count = True, max(count, 1)
    frame.unevenness = deviation / (mean * length)
    for n in range(0, length, LANES):
        value = root(load(weights, n) * (count / (mean * length)))
        store(frame.roots, n, keep(value, 0, length - n))


@kernel
def use_filter(fit: Fit, order: int) -> None:
    """With even weights. The series and the residual are then out of date."""
    frame = fit.frame
    if order or frame.filter_order:
        forget_carriers(fit.equations)
    frame.filter_order, frame.is_weighted, frame.unevenness = order, False, 0.0
    frame.count = frame.length = frame.frame_length - order
    frame.source = DATA


@kernel
def leave_raw_residual(fit: Fit) -> None:
    if fit.frame.source != DATA:
        use_filter(fit, 0)
        rebuild_residual(fit)


@kernel
def _mark_present(frame: Frame, weights: Array) -> None:
    for n in range(frame.frame_length):
        weights[n] = frame.present[n] if frame.missing else 1.0
    fill(weights[frame.frame_length :], 0.0, _ROOM)


@kernel
def centre_residual(fit: Fit, weights: Array) -> None:
    """Give the baseline the raw residual's mean, which a filter may have hidden from it."""
    frame, length = fit.frame, fit.frame.frame_length
    mass = total(weights[:length]) + TINY
    for channel in range(frame.live):
        values, squares = frame.rows[RESIDUAL, channel], 0.0
        for part in range(frame.parts):
            row = values[part]
            mean = dot(row, weights, length) / mass * frame.fit_offset
            fit.model.amplitudes[BASELINE, 0, channel] += 1j * mean if part else mean + 0j
            for n in range(length):
                row[n] -= mean
                squares += weights[n] * row[n] * row[n]
        fit.model.rss[channel] = squares * length / mass
    count_freedom(frame, fit.model)


@kernel
def _note_clicks(fit: Fit) -> None:
    """Those that lie far above the usual noise, for the warning."""
    aside = fit.noise.aside
    for n in range(fit.frame.frame_length):
        if fit.noise.is_click[n] >= 2:
            aside[0], aside[1], aside[2] = aside[0] + 1, aside[1] if aside[0] else n, n + 1


@kernel
def highest_filter_order(fit: Fit) -> int:
    """Leave the tones enough samples, and the floor enough cells to average over."""
    length, parts = fit.frame.frame_length, fit.frame.parts
    spare = min(length * parts - 3 * fit.plan.max_order - 8, int(fit.model.free) - 8) // parts
    return max(min(MAX_FILTER_ORDER, max(length // _CELLS_A_TAP, 2), spare // 2), 0)


@kernel
def fit_colour(fit: Fit, colour: int) -> None:
    """Set the clicks aside, and fit a filter. The slow level is left to `fit_levels`."""
    frame, noise, plan, weights = fit.frame, fit.noise, fit.plan, fit.noise.weights
    with_filter, was_weighted = colour != WHITE, frame.is_weighted
    unseen = 0  # a free shape has hardly been fitted to the samples that start the filter
    for index in range(fit.model.size + 1):
        unseen = max(unseen, 2 * frame.filter_order * has_skirt(fit.model.lines[index]))
    leave_raw_residual(fit)
    _mark_present(frame, weights)
    fill(weights, 0.0, unseen)
    is_uneven = plan.follows_level and (frame.missing > 0 or looks_uneven(frame, fit.model))
    is_uneven = is_uneven and weigh_samples(fit, weights)
    centre_residual(fit, weights)
    noise.aside[0], noise.contrast, order = 0, 1.0, 0
    for channel in range(frame.live if with_filter else 0):
        copy(frame.rows[TARGET, channel], frame.rows[RESIDUAL, channel], frame.parts, frame.length)
    if with_filter:
        order = burg(fit, frame.live, frame.length, weights, highest_filter_order(fit), True)
        fill_taps(noise.reflections, order, frame.filter)
    for k in range(order + 1 if colour == BLUNT else 0):
        frame.filter[k] *= math.exp(-k * _BLUNT_BINS * bin_width(frame))
    _mark_present(frame, weights)
    if is_uneven:
        _note_clicks(fit)
        for n in range(frame.length):
            weights[n] *= (noise.is_click[n] == 0) | (noise.is_click[n] == 2)
    has_gaps = total(weights[: frame.length]) < frame.length
    use_filter(fit, order)
    for stage in range(1, order + 1 if has_gaps else 0):
        widen_gaps(weights, frame.frame_length - stage)
    if has_gaps:
        adopt_weights(frame, weights)
    whiten_series(fit)
    for channel in range(frame.live if frame.source == SERIES else 0):
        raw, residual = frame.rows[TARGET, channel], frame.rows[RESIDUAL, channel]
        copy(raw, residual, frame.parts, frame.frame_length)
        fit.model.rss[channel] = _whiten(frame, raw, residual)
    _note_change(fit, was_weighted or frame.is_weighted)


@kernel
def _note_change(fit: Fit, is_reweighed: bool) -> None:
    """A filter only scales a smooth line, which is owed no more than it leaves in its band."""
    frame, model, fit.spectrum.is_current = fit.frame, fit.model, False
    count_freedom(frame, model)
    for index in range(model.size + 1):
        line = model.lines[index]
        if is_reweighed or has_edges(line) or not is_shaped(line):
            line.debt = HUGE
            continue
        need_spectrum(fit)
        left = mean_near(frame, fit.spectrum, line.middle, -1 - line.reach, 1 + line.reach)
        line.debt += max(left - frame.rank, 0.0) * 2 * (1 + line.reach) * noise_level(frame)
        gain = power_of(response(frame.filter, frame.filter_order, line.middle)) + TINY
        scale_into(model.uniques[index], model.uniques[index], gain / line.gain, frame.live)
        line.gain = gain


@kernel
def fit_levels(fit: Fit) -> None:
    """After `fit_colour`: weigh the whitened samples by their level."""
    frame, weights = fit.frame, fit.noise.weights
    if not (fit.plan.follows_level and (frame.is_weighted or looks_uneven(frame, fit.model))):
        return
    for n in range(frame.length):
        weights[n] = frame.roots[n] > 0 if frame.is_weighted else 1.0
    if not weigh_samples(fit, weights):
        return
    adopt_weights(frame, weights)
    whiten_series(fit)
    for channel in range(frame.live):
        residual = frame.rows[RESIDUAL, channel]
        for part in range(frame.parts):
            for n in range(frame.length):
                residual[part, n] *= frame.roots[n]
        fit.model.rss[channel] = energy(residual, 0, frame.parts, frame.length)
    _note_change(fit, True)


@kernel
def _measure_channels(fit: Fit) -> None:
    frame, noise = fit.frame, fit.noise
    for channel in range(frame.live):
        rss = fit.model.rss[channel]
        if noise.is_mixed:
            heard, weights = frame.scratch[0], noise.weights
            copy(heard, frame.rows[RESIDUAL, channel], frame.parts, frame.length)
            for other in range(channel):
                share = noise.mixing[channel, other]
                add_wave(heard, 0, frame.parts, frame.rows[RESIDUAL, other], 0, share, frame.length)
            rss = weighted_energy(heard, frame.parts, weights, frame.length)
            rss *= frame.length / total(weights[: frame.length])
        own = frame.channels[channel]
        own.variance = frame.parts * (own.known if own.known > 0 else rss / fit.model.free)


@kernel
def measure_raw_noise(fit: Fit) -> None:
    """Fill each channel's `variance`, as it came in. The residual is used up."""
    frame, model, weights = fit.frame, fit.model, fit.noise.weights
    order, is_weighted, count = frame.filter_order, frame.is_weighted, frame.count
    for n in range(frame.frame_length if frame.source != DATA or fit.noise.is_mixed else 0):
        weights[n] = frame.roots[max(n - order, 0)] ** 2 if is_weighted else 1.0
        weights[n] *= frame.present[n] if frame.missing else 1.0
    if frame.source == DATA:
        _measure_channels(fit)
        return
    scale_into(fit.noise.ranked, model.rss, 1.0, frame.live)
    leave_raw_residual(fit)
    centre_residual(fit, weights)
    _measure_channels(fit)
    use_filter(fit, order)
    frame.count = count
    scale_into(model.rss, fit.noise.ranked, 1.0, frame.live)
    count_freedom(frame, model)
