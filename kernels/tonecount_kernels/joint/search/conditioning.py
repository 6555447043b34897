"""Making the noise white: weights through time, filters across frequency, and a covariance.

A filter only scales a steady tone, so each channel may have its own. The weights are shared, and
where one channel alone is hit, the model stands in for its samples.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.joint.fit.covariance import measure_noise, measure_products, nats_a_sample
from tonecount_kernels.joint.fit.model import forget_waves, free_samples, omega_of, span, spend
from tonecount_kernels.joint.fit.refining import refine, refit
from tonecount_kernels.joint.fit.rows import get, put
from tonecount_kernels.joint.fit.solving import leave_residual, make_wave
from tonecount_kernels.joint.layout import ADAPTIVE, CORRELATED
from tonecount_kernels.joint.search.colour import fit_filters
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.levels import is_set_aside, looks_uneven, weigh_samples
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import (
    add_filtered,
    copy,
    energy,
    fill,
    response,
    weighted_energy,
)

_OWN_HIT = 0.3  # of the shared weight: a channel's sample that deserves less is stood in for
_GROSS = 0.04  # the mean squared correlation: weak tones that are not yet found leave less


@kernel
def filter_gain(joint: Joint, channel: int, omega: float) -> complex:
    return response(joint.frame.taps[channel], joint.frame.channels[channel].order, omega)


@kernel
def _back_to_raw(joint: Joint) -> None:
    """Leave the residual of the frame as it came, with zeros for its missing samples."""
    frame, model = joint.frame, joint.model
    frame.is_weighted = False
    for index in range(model.size):
        make_wave(joint, model.tones[index])
        for channel in range(frame.live if frame.delay else 0):
            gain = filter_gain(joint, channel, omega_of(joint, model.tones[index]))
            for row in range(index * span(joint), (index + 1) * span(joint)):
                value = get(model.amplitudes[row], channel) * gain.conjugate()
                put(model.amplitudes[row], channel, value * (1 / (power_of(gain) + 1e-100)))
                gain = gain.conjugate()
    leave_residual(joint, frame.raw)
    clear_filters(joint)


@kernel
def clear_filters(joint: Joint) -> None:
    joint.frame.delay = 0
    for index in range(joint.frame.live):
        joint.frame.channels[index].order, joint.frame.channels[index].amplification = 0, 1.0


@kernel
def _mask(joint: Joint) -> None:
    """Put 1 in `roots` wherever the filters have only present samples to work on, and else 0."""
    frame, run = joint.frame, 0
    for n in range(joint.plan.length):
        run = run + 1 if frame.missing == 0 or frame.present[n] > 0 else 0
        frame.roots[n] = run > frame.delay


@kernel
def _note_aside(joint: Joint) -> None:
    aside, count = joint.frame.aside, 0
    for n in range(joint.plan.length):
        if joint.frame.roots[n] > 0 and is_set_aside(joint.levels, joint.plan.length, n):
            count, aside[1], aside[2] = count + 1, min(aside[1], n), max(aside[2], n + 1)
    aside[0] = max(aside[0], count)


@kernel
def _weigh_channels(joint: Joint) -> None:
    """Put each channel's own weights in its row of `series`."""
    frame, parts, length = joint.frame, joint.plan.parts, joint.plan.length
    _mask(joint)
    frame.has_levels, frame.contrast = False, 1.0
    frame.aside[0], frame.aside[1], frame.aside[2] = 0, length, 0
    for channel in range(frame.live):
        weights, residual = frame.series[channel, 0], joint.model.residual[channel]
        for n in range(length):
            weights[n] = frame.roots[n]
        for part in range(parts):
            for n in range(length):
                residual[part, n] *= weights[n]
        if _is_uneven(joint, channel):
            spend(joint, 7.0 * parts * length + 3000)
            if weigh_samples(joint.levels, residual, parts, length, weights):
                frame.has_levels, frame.contrast = True, max(frame.contrast, joint.levels.contrast)
                _note_aside(joint)


@kernel
def _is_uneven(joint: Joint, channel: int) -> bool:
    parts, length, residual = joint.plan.parts, joint.plan.length, joint.model.residual[channel]
    whole = energy(residual, 0, parts, length)
    is_noise = whole > 2 * length * joint.frame.channels[channel].precision
    return joint.plan.follows_level and is_noise and looks_uneven(residual, parts, length, whole)


@kernel
def _filter(joint: Joint, channel: int, series: Array, into: Array) -> None:
    """The samples before the filter's order come out as zeros. `series` may be `into`."""
    order, parts, length = joint.frame.channels[channel].order, joint.plan.parts, joint.plan.length
    filtered = joint.lattice.forward
    for part in range(parts):
        fill(filtered[part], 0.0, length)
    add_filtered(filtered, series, parts, joint.frame.taps[channel], order, length - order)
    for part in range(parts):
        fill(into[part], 0.0, order)
        for n in range(length - order):
            into[part, n + order] = filtered[part, n]
    spend(joint, 0.1 * parts**2 * length * (order + 2))


@kernel
def _rebuild(joint: Joint) -> None:
    """The shared weights from the channels' own, and the series under them."""
    frame, parts, length = joint.frame, joint.plan.parts, joint.plan.length
    fill(frame.weights, 0.0, length)
    for channel in range(frame.live):
        for n in range(length):
            frame.weights[n] += frame.series[channel, 0, n]
    frame.count, frame.mass = 0, 0.0
    for n in range(length):
        frame.weights[n] /= frame.live
        frame.roots[n] = math.sqrt(frame.weights[n])
        frame.count, frame.mass = (
            frame.count + (frame.weights[n] > 0),
            frame.mass + frame.weights[n],
        )
    frame.is_weighted = frame.has_levels or frame.count < length
    for channel in range(frame.live):
        series, own = frame.series[channel], frame.scratch[0]
        for n in range(length):
            is_hit = series[0, n] < _OWN_HIT * frame.weights[n]
            own[n] = 1 - series[0, n] / frame.weights[n] if is_hit else 0.0
        _filter(joint, channel, frame.raw[channel], series)
        for part in range(parts):
            residual = joint.model.residual[channel, part]
            for n in range(length):
                series[part, n] = (series[part, n] - own[n] * residual[n]) * frame.roots[n]
    forget_waves(joint)


@kernel
def start_series(joint: Joint) -> None:
    """The frame as it came, but for its missing samples."""
    frame, length = joint.frame, joint.plan.length
    clear_filters(joint)
    if frame.is_weighted:
        fill(frame.weights, 1.0, length)
    frame.is_weighted, frame.has_levels, frame.aside[0] = frame.missing > 0, False, 0
    frame.count = length - frame.missing
    frame.mass = frame.count
    for n in range(length if frame.missing else 0):
        frame.weights[n] = frame.roots[n] = frame.present[n]
    for channel in range(frame.live):
        copy(frame.series[channel], frame.raw[channel], joint.plan.parts, length)
    forget_waves(joint)


@kernel
def has_uneven_level(joint: Joint) -> bool:
    found = False
    for channel in range(joint.frame.live):
        found = found or _is_uneven(joint, channel)
    return found


@kernel
def condition(joint: Joint, with_filters: bool) -> None:
    """Judge the noise anew from what the tones leave, and fit them again."""
    frame, parts, length = joint.frame, joint.plan.parts, joint.plan.length
    _back_to_raw(joint)
    _weigh_channels(joint)
    for index in range(frame.live):
        left = weighted_energy(joint.model.residual[index], parts, frame.series[index, 0], length)
        frame.channels[index].raw_variance = left / free_samples(joint, joint.model.size)
    if with_filters and fit_filters(joint):
        for index in range(frame.live):
            _filter(joint, index, joint.model.residual[index], joint.model.residual[index])
        _weigh_channels(joint)
    _rebuild(joint)
    for index in range(joint.model.size):
        joint.model.tones[index].is_new = frame.is_weighted
    refit(joint)
    refine(joint)


@kernel
def choose_covariance(joint: Joint, gross_only: bool) -> tuple[bool, bool]:
    """Returns whether that has changed, and whether a slight correlation was passed over."""
    noise, live, plan = joint.noise, joint.frame.live, joint.plan
    was_correlated, is_plain, is_gross = noise.is_correlated, False, False
    was_unwhitened = noise.is_unwhitened
    if live > 1 and not noise.is_exact and plan.channel_noise != CORRELATED:
        measure_products(joint, True)
        squares, largest, products = 0.0, 0.0, noise.products
        for row in range(live):
            for column in range(row):
                whole = products[row, row].real * products[column, column].real + 1e-290
                share = power_of(products[row, column]) / whole
                squares, largest = squares + share, max(largest, share)
        pairs, free = 0.5 * live * (live - 1), free_samples(joint, joint.model.size)
        expected = nats_a_sample(joint) * pairs
        evidence = nats_a_sample(joint) * free * squares
        is_plain = evidence > expected + 3.5 * math.sqrt(expected) + 5
        is_gross = is_plain and (squares / pairs - 1 / free > _GROSS or largest > 0.5)
    is_found = is_gross if gross_only else is_plain
    may_whiten = plan.allows_covariance and plan.channel_noise == ADAPTIVE
    is_roomy = free_samples(joint, joint.model.size) > live + 1
    noise.is_correlated = (
        plan.channel_noise == CORRELATED or (is_found and may_whiten)
    ) and is_roomy
    noise.is_unwhitened = is_found and not noise.is_correlated
    if noise.is_correlated != was_correlated:
        measure_noise(joint)
        refine(joint)
    has_changed = noise.is_correlated != was_correlated or noise.is_unwhitened != was_unwhitened
    return has_changed, is_plain and not is_found
