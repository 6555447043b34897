"""The frame's summary: its noise, the channels that are at fault, and the warnings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.joint import layout as joint_layout
from tonecount_kernels.joint.fit.model import bins_between, span
from tonecount_kernels.joint.fit.solving import amplitude_of
from tonecount_kernels.joint.layout import CHANNEL_ROWS, DEAD, INDEPENDENT, NOISY, SOUND
from tonecount_kernels.joint.report import to_user
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.small import select

_NOISY_DB = 15.0  # over the median channel's noise
_QUIET_DB = -20.0
_CLOSE_BINS = 0.2
_LEVEL_CHANGE = 6.0  # the ratio of two noise variances that is worth a warning
_PLAINLY_UNEVEN = 12.0  # standard deviations
_LEAST_JUMP = 0.25  # radians


@kernel
def _variance(joint: Joint, index: int) -> float:
    """Of a channel's noise ahead of any filter, in the user's units, calibrated."""
    channel = joint.frame.channels[index]
    variance = channel.raw_variance if joint.frame.delay else channel.variance
    if joint.noise.is_exact and joint.plan.given_variance == 0:
        variance = joint.noise.products[index, index].real / joint.frame.count
    gain = power_of(joint.plan.calibration[channel.source])
    return float(variance * channel.scale * channel.scale / gain)


@kernel
def _heard(joint: Joint, channel: int) -> float:
    """The nats of all the tones in one channel. Noise gives about 1 for each."""
    summed = 0.0
    for index in range(joint.plan.first, joint.model.size):
        summed += power_of(amplitude_of(joint, index, channel)) / joint.model.tones[index].leverage
    return float(summed / (span(joint) ** 2 * joint.frame.channels[channel].variance))


@kernel
def judge_channels(joint: Joint, places: Array) -> None:
    """Find the noisy channels, and those that hear nothing of what all the others hear."""
    frame, window, live = joint.frame, joint.spectrum.window, joint.frame.live
    tones = joint.model.size - joint.plan.first
    for index in range(live):
        window[index], window[live + index] = _variance(joint, index), _heard(joint, index)
    usual = select(window, live, (live - 1) // 2) + 1e-300
    heard, silence = select(window[live:], live, live // 2), tones + 3 * math.sqrt(tones) + 2
    # Echoes can cancel a tone in one channel, but not several tones and in no other channel.
    second = select(window[live:], live, min(1, live - 1))
    is_steady = tones > 1 and live > 3 and second > max(2.5 * silence, 0.5 * heard)
    is_steady = is_steady and select(window[live:], live, live - 1) < 2 * heard
    for source in range(joint.plan.channels):
        for field in range(layout.PLACE_FIELDS):
            places[CHANNEL_ROWS + source, field] = 0.0
    for index in range(live):
        source, variance = frame.channels[index].source, _variance(joint, index)
        ratio = min(max(variance / usual, 1e-40), 1e40)
        is_odd = not (
            joint.noise.is_exact or 10 ** (_QUIET_DB / 10) < ratio < 10 ** (_NOISY_DB / 10)
        )
        level = 10 * math.log10(ratio) if is_odd else 0.0
        if level >= _NOISY_DB:
            frame.faults[source] = NOISY
        elif (is_steady or (is_odd and heard > 2 * silence)) and ratio < 2:
            frame.faults[source] = DEAD if _heard(joint, index) < silence else SOUND
        places[CHANNEL_ROWS + source, joint_layout.CHANNEL_VARIANCE] = variance
        places[CHANNEL_ROWS + source, joint_layout.CHANNEL_LEVEL] = level
    for source in range(joint.plan.channels):
        places[CHANNEL_ROWS + source, joint_layout.CHANNEL_FAULT] = frame.faults[source]


@kernel
def _write_place(joint: Joint, place: Array, start: float, stop: float, size: float) -> None:
    place[layout.PLACE_START] = start / joint.plan.sample_rate
    place[layout.PLACE_STOP], place[layout.PLACE_SIZE] = stop / joint.plan.sample_rate, size


@kernel
def _place_set_aside(joint: Joint, place: Array) -> int:
    frame = joint.frame
    count, first, stop = 0, joint.plan.length, 0
    if frame.has_levels:
        count, first, stop = frame.aside[0], frame.aside[1], frame.aside[2]
    for n in range(joint.plan.length if frame.missing else 0):
        if frame.present[n] == 0:
            count, first, stop = count + 1, min(first, n), max(stop, n + 1)
    if count == 0:
        return 0
    _write_place(joint, place, float(first), float(stop), float(count))
    return layout.FLAG_SET_ASIDE | layout.FLAG_LEVEL_CHANGE * frame.has_levels


@kernel
def _tone_flags(joint: Joint, places: Array) -> int:
    flags, tones = 0, joint.model.tones
    for index in range(joint.model.size - 1, joint.table.base - 1, -1):
        tone = tones[index]
        flags |= layout.FLAG_CLOSE_PAIR * tone.is_merged
        for other in range(joint.table.base, index):
            if bins_between(joint, tone.omega, tones[other].omega) < _CLOSE_BINS:
                flags |= layout.FLAG_CLOSE_PAIR
        if tone.line == NO_LINE:
            continue
        line = joint.lines.pool[tone.line]
        if line.start > 0 or line.stop < joint.plan.length:
            flags |= layout.FLAG_LEVEL_CHANGE
        jump = math.atan2(line.step.imag, line.step.real)
        if line.step_at > 0 and abs(jump) > _LEAST_JUMP:
            flags |= layout.FLAG_PHASE_JUMP
            _write_place(joint, places[layout.PLACE_PHASE_JUMP], line.step_at, line.step_at, jump)
    return flags


@kernel
def _flags(joint: Joint, places: Array) -> int:
    plan, frame = joint.plan, joint.frame
    flags = _tone_flags(joint, places) | _place_set_aside(joint, places[layout.PLACE_SET_ASIDE])
    is_full = joint.model.size - joint.table.base == plan.max_order > plan.rules[0, 4]
    flags |= layout.FLAG_MAX_ORDER * (is_full and len(plan.candidates) == 0)
    flags |= layout.FLAG_CLIPPING * frame.is_clipped
    flags |= layout.FLAG_LEVEL_CHANGE * (frame.has_levels and frame.contrast > _LEVEL_CHANGE)
    flags |= layout.FLAG_WORK_LIMIT * joint.effort.was_cut_short
    is_uneven = joint.spectrum.is_uneven and joint.spectrum.unevenness > _PLAINLY_UNEVEN
    is_unwhitened = joint.noise.is_unwhitened
    flags |= layout.FLAG_COLOURED_RESIDUAL * (is_uneven and not (plan.adaptive or is_unwhitened))
    is_told = plan.channel_noise == INDEPENDENT
    flags |= joint_layout.FLAG_CORRELATED_NOISE * (is_unwhitened and is_told)
    for source in range(plan.channels):
        flags |= joint_layout.FLAG_FAULTY_CHANNEL * (frame.faults[source] != SOUND)
    return flags


@nan_safe_kernel
def write_summary(joint: Joint, summary: Array, places: Array, flags: int) -> None:
    variance, offset = 0.0, 0j
    for index in range(joint.frame.live):
        variance += _variance(joint, index) / joint.frame.live
    if joint.plan.first:
        offset = amplitude_of(joint, 0, 0) * to_user(joint, 0, 0.0)
    summary[layout.NOISE_VARIANCE] = joint.plan.given_variance or variance
    summary[layout.OFFSET_I], summary[layout.OFFSET_Q] = offset.real, offset.imag
    summary[layout.FLAGS] = flags | _flags(joint, places)
