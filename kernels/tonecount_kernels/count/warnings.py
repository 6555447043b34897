"""Signs that a count should not be taken at face value. Each stays quiet on a clean frame."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.count.counted import level_of
from tonecount_kernels.fit.model import (
    TINY,
    amplitude_nats,
    bin_width,
    bins_apart,
    has_edges,
    is_gated,
    least_rss,
    strength,
    value_count,
)
from tonecount_kernels.fit.state import DATA, JUMP, RESIDUAL, STRETCHES, Fit, Frame, Plan
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.levels import EVIDENCE, best_cut, looks_uneven
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.vectors import correlation, extremes

_IMAGE_RATIO = 10**-1.5
_CLOSE_BINS = 0.2
_CLOSE_LEAD = 1.6  # prices of a tone, by which one line may have beaten two that fit as well
_LEVEL_CHANGE = 6.0  # the ratio of two noise variances that is worth a warning
_SLIGHT = 0.02  # of the signal's amplitude: no smaller burst or click is worth a warning
_LEAST_JUMP, _LEAST_STEP_DB = 0.25, 2.0
_TELLING = 300.0  # nats: a tone this strong would show a step of the gain
_SHORTEST_STAIR = 4  # stretches


@kernel
def _is_coloured(fit: Fit) -> bool:
    """Whether the residual is correlated from sample to sample, or not at the known level."""
    frame, model, values = fit.frame, fit.model, value_count(fit.frame)
    count, colour = fit.given.sampled or frame.length, 0.0
    for channel in range(frame.live):
        known, rss = frame.channels[channel].known, model.rss[channel]
        if rss <= 2 * least_rss(frame, channel):
            continue
        ratio = rss / (values * known) if known > 0 else 1.0
        if ratio > 1.5 and 0.5 * values * (ratio - 1 - math.log(ratio)) > EVIDENCE:
            return True
        colour = max(colour, correlation(frame.rows[RESIDUAL, channel], frame.parts, count))
    return colour > 0.01 and 0.5 * count * frame.parts * colour > EVIDENCE + math.log(frame.live)


@kernel
def _variance(fit: Fit, index: int) -> float:
    """Of a line's frequency."""
    line = fit.model.lines[index]
    variance = line.spread / (strength(fit.frame, fit.model, index) + TINY)
    return float(variance * (line.low < line.high))


@kernel
def _pair_flags(fit: Fit, first: int, second: int) -> int:
    frame, model, width = fit.frame, fit.model, bin_width(fit.frame)
    one, other, flags = model.lines[first], model.lines[second], 0
    gap, miss = abs(wrapped(one.middle - other.middle)), abs(wrapped(one.middle + other.middle))
    if min(gap, miss) > 0.5 * width:
        return 0
    variance = _variance(fit, first) + _variance(fit, second)
    is_close = gap < _CLOSE_BINS * width or (
        gap < 2.3 * _CLOSE_BINS * width and gap * gap < 9 * variance
    )
    if is_close and one.envelope == other.envelope and bins_apart(frame, one, other) < 1:
        flags |= layout.FLAG_CLOSE_PAIR
    ratio = amplitude_nats(frame, model, first, 0) / (
        amplitude_nats(frame, model, second, 0) + TINY
    )
    is_mirrored = frame.parts == 2 and one.middle * other.middle < 0 and fit.band.shift == 0
    if is_mirrored and not _IMAGE_RATIO < ratio < 1 / _IMAGE_RATIO:
        flags |= layout.FLAG_MIRROR_IMAGE * (
            miss < min(0.02 * width + 4 * math.sqrt(variance), 0.5 * width)
        )
    return flags


@kernel
def _may_be_a_beat(frame: Frame, line: Record) -> bool:
    """Whether only its level changes, and two close tones would do nearly as well."""
    if line.phase_degree > 1 or has_edges(line):
        return False
    is_beat = (line.terms > 0 or line.level_degree > 1) and line.over_more < _CLOSE_LEAD
    return bool(is_beat or (line.terms == 1 and frame.live == 1))


@kernel
def _write_place(plan: Plan, place: Array, start: float, stop: float, size: float) -> None:
    place[layout.PLACE_START] = start / plan.sample_rate
    place[layout.PLACE_STOP], place[layout.PLACE_SIZE] = stop / plan.sample_rate, size


@kernel
def _place_set_aside(fit: Fit, place: Array) -> int:
    count, first, stop = 0, fit.frame.frame_length, 0
    for found in (fit.frame.lost, fit.noise.aside):
        if found[0]:
            count, first, stop = count + found[0], min(first, found[1]), max(stop, found[2])
    if count == 0:
        return 0
    _write_place(fit.plan, place, float(first), float(stop), float(count))
    return layout.FLAG_SET_ASIDE | layout.FLAG_LEVEL_CHANGE * int(fit.noise.aside[0] > 0)


@kernel
def _noise_step(fit: Fit) -> tuple[float, float]:
    """The sample at which the noise's level takes its one step, and that ratio; else 0 and 1."""
    levels, cut = fit.noise.levels, best_cut(fit.noise, 0, STRETCHES)[0]
    if not _SHORTEST_STAIR <= cut <= STRETCHES - _SHORTEST_STAIR:
        return 0.0, 1.0
    for first, stop in ((0, cut - 1), (cut + 1, STRETCHES)):
        low, high = extremes(levels[first:], stop - first)
        if high > 2 * low:
            return 0.0, 1.0
    sample = fit.frame.filter_order + cut * fit.frame.length / STRETCHES
    return sample, levels[STRETCHES - 1] / levels[0]


@kernel
def _place_steps(fit: Fit, places: Array) -> int:
    """Where no gain was found, the strongest line's jump or the noise speaks for the frame."""
    model, noise = fit.model, fit.noise
    flags, strongest, at, ratio, has_steady = 0, 0.0, 0.0, 1.0, False
    for index in range(1, model.size + 1):
        line, own = model.lines[index], strength(fit.frame, model, index)
        has_steady |= line.widths[JUMP] == 0 and own > _TELLING
        if line.widths[JUMP] > 0 and own > strongest:
            strongest, at, ratio = own, line.places[JUMP] + 0.5, power_of(line.ratio)
            jump = math.atan2(line.ratio.imag, line.ratio.real)
            if abs(jump) > _LEAST_JUMP:
                flags |= layout.FLAG_PHASE_JUMP
                _write_place(fit.plan, places[layout.PLACE_PHASE_JUMP], at, at, jump)
    if noise.step_at:
        at, ratio, has_steady = float(noise.step_at), noise.step**2, False
        flags |= layout.FLAG_LEVEL_CHANGE * (max(ratio, 1 / ratio) > _LEVEL_CHANGE)
    elif strongest == 0 and noise.contrast > 1:
        at, ratio = _noise_step(fit)
    decibels = 10 * math.log10(ratio + TINY) if ratio != 1 else 0.0
    if abs(decibels) > _LEAST_STEP_DB and not has_steady:
        flags |= layout.FLAG_GAIN_STEP
        _write_place(fit.plan, places[layout.PLACE_GAIN_STEP], at, at, decibels)
    return flags


@kernel
def find_warnings(fit: Fit, places: Array) -> int:
    """From the model and its whitened residual. Returns the flags, and fills their places."""
    plan, frame, model, noise, base = fit.plan, fit.frame, fit.model, fit.noise, fit.table.base
    flags = _place_set_aside(fit, places[layout.PLACE_SET_ASIDE])
    if plan.follows_changes:
        flags |= _place_steps(fit, places)
    has_changed = (
        noise.has_window or noise.contrast > _LEVEL_CHANGE or frame.lead_in + frame.lead_out > 0
    )
    if not (plan.follows_level or fit.given.sampled or frame.missing or fit.band.first.takes_power):
        has_changed |= looks_uneven(frame, model)
    for index in range(base + 1, model.size + 1):
        line = model.lines[index]
        has_changed |= is_gated(line)
        flags |= layout.FLAG_CLOSE_PAIR * _may_be_a_beat(frame, line)
        for other in range(base + 1, index):
            flags |= _pair_flags(fit, index, other)
    is_full = model.size - base == plan.max_order > plan.rules[0, 4] and len(plan.candidates) == 0
    flags |= layout.FLAG_LEVEL_CHANGE * has_changed | layout.FLAG_MAX_ORDER * is_full
    flags |= layout.FLAG_CLIPPING * frame.is_clipped | layout.FLAG_WORK_LIMIT * model.was_cut_short
    flags |= layout.FLAG_CORRELATED_NOISE * (noise.is_correlated and not noise.is_mixed)
    return flags | layout.FLAG_COLOURED_RESIDUAL * (not plan.adaptive and _is_coloured(fit))


@kernel
def _is_slight(fit: Fit) -> bool:
    """Whether the raw residual, and the counted lines that switch, are faint beside the rest."""
    frame, strongest, switching = fit.frame, 0.0, 0.0
    for index in range(fit.table.base + 1, fit.model.size + 1):
        level = level_of(fit, index)[0]
        strongest = max(strongest, level)
        switching = max(switching, level * is_gated(fit.model.lines[index]))
    is_slight = switching < _SLIGHT * strongest
    for channel in range(frame.live if is_slight else 0):
        low, high = extremes(frame.rows[DATA, channel, 0], frame.frame_length)
        for part in range(frame.parts):
            least, most = extremes(frame.rows[RESIDUAL, channel, part], frame.frame_length)
            is_slight &= max(-least, most) < _SLIGHT * 0.5 * (high - low)
    return is_slight


@kernel
def drop_slight_changes(fit: Fit, flags: int) -> int:
    """No real line is fitted exactly, and what it leaves has bursts. Needs the raw residual."""
    is_open = fit.plan.follows_level and not (fit.frame.missing or fit.noise.has_window)
    if is_open and flags & layout.FLAG_LEVEL_CHANGE and not fit.noise.step_at and _is_slight(fit):
        return flags & ~(layout.FLAG_LEVEL_CHANGE | layout.FLAG_SET_ASIDE)
    return flags
