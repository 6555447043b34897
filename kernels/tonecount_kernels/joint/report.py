"""The counted tones in the user's units, with each channel's amplitude and their bearings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.joint import layout as joint_layout
from tonecount_kernels.joint.fit.covariance import unmixing_at
from tonecount_kernels.joint.fit.model import omega_of, span
from tonecount_kernels.joint.fit.solving import amplitude_of
from tonecount_kernels.joint.search.conditioning import filter_gain
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.hermitian import inverse_diagonal
from tonecount_kernels.numerics.scalars import TAU, power_of, unit, wrapped
from tonecount_kernels.readout.tones import line_reading, place_of, write_changes

_LOWEST_DB = -400.0
_MERGED_BINS = 0.2  # the spread of a frequency that stands for two


@kernel
def frequency_of(joint: Joint, counted: int, omega: float) -> float:
    if joint.plan.is_given:
        return float(joint.plan.candidates[counted, 2])
    omega = omega if -math.pi <= omega <= math.pi else wrapped(omega)
    return (omega if joint.plan.parts == 2 else abs(omega)) / TAU * joint.plan.sample_rate


@kernel
def to_user(joint: Joint, channel: int, omega: float) -> complex:
    """What takes an amplitude in a channel's series to the user's units, calibrated."""
    own = joint.frame.channels[channel]
    gain = joint.plan.calibration[own.source]
    if own.order:
        gain *= filter_gain(joint, channel, omega)
    return complex(gain.conjugate() * (own.scale / (power_of(gain) + 1e-290)))


@kernel
def _reading(joint: Joint, tone: Record) -> complex:
    """The amplitude and the phase that are reported for a tone's wave: at sample 0, as a rule."""
    length = joint.plan.length
    if tone.line == NO_LINE:
        return unit(-0.5 * (length - 1) * tone.omega)
    line = joint.lines.pool[tone.line]
    line.omega = tone.omega
    power, phase = line_reading(line, length)
    return unit(phase) * math.sqrt(power / line.power)


@kernel
def level_of(joint: Joint, index: int) -> float:
    """A tone's rms amplitude over the channels that hear."""
    tone, summed, count = joint.model.tones[index], 0.0, 0
    for channel in range(joint.frame.live):
        if joint.frame.faults[joint.frame.channels[channel].source] != joint_layout.DEAD:
            value = amplitude_of(joint, index, channel) * to_user(
                joint, channel, omega_of(joint, tone)
            )
            summed, count = summed + power_of(value), count + 1
    return math.sqrt(summed / max(count, 1) * power_of(_reading(joint, tone)))


@kernel
def _load_aperture(joint: Joint, index: int, is_mirrored: bool) -> float:
    """Returns what takes the aperture's amplitudes, which are scaled to about 1, to the user's."""
    aperture, frame, tone = joint.aperture, joint.frame, joint.model.tones[index]
    omega, size, has_deaf = omega_of(joint, tone), level_of(joint, index) + 1e-300, False
    deviation = span(joint) * math.sqrt(tone.leverage * max(tone.floor, 1.0))
    for source in range(aperture.channels):
        aperture.amplitudes[source], aperture.weights[source] = 0j, 0.0
        for other in range(source + 1 if joint.noise.is_correlated else 0):
            aperture.whitener[source, other] = 0j
    for channel in range(frame.live):
        source, scale = frame.channels[channel].source, to_user(joint, channel, omega) * (1 / size)
        scale = scale if power_of(scale) < 1e200 else 0j
        value = amplitude_of(joint, index, channel) * scale
        inverse = scale.conjugate() * (1 / (deviation * power_of(scale) + 1e-290))
        has_deaf |= frame.faults[source] == joint_layout.DEAD
        aperture.amplitudes[source] = value.conjugate() if is_mirrored else value
        if frame.faults[source] != joint_layout.DEAD:
            aperture.weights[source] = abs(inverse) * joint.noise.inverse_deviations[channel]
        for row in range(channel, frame.live if joint.noise.is_correlated else 0):
            value = unmixing_at(joint, row, channel) * inverse
            at = frame.channels[row].source
            aperture.whitener[at, source] = value.conjugate() if is_mirrored else value
    aperture.is_correlated = joint.noise.is_correlated and not has_deaf
    return size * abs(_reading(joint, tone))


@nan_safe_kernel
def _write_arrivals(joint: Joint, index: int, row: Array) -> bool:
    """Returns whether the bearing is ambiguous."""
    plan, wavelength = joint.plan, joint.plan.wavelength
    if plan.wave_speed > 0:
        frequency = plan.center_frequency + row[layout.FREQUENCY]
        wavelength = math.copysign(min(plan.wave_speed / abs(frequency), 1e100), frequency)
    scale = _load_aperture(joint, index, wavelength < 0)
    for number in range(find_arrivals(joint.aperture, abs(wavelength))):
        arrival = joint.aperture.arrivals[number]
        into = row[joint_layout.ARRIVALS + number * joint_layout.ARRIVAL_FIELDS :]
        into[joint_layout.BEARING], into[joint_layout.BEARING_STD] = arrival.bearing, arrival.spread
        into[joint_layout.ARRIVAL_AMPLITUDE] = abs(arrival.amplitude) * scale
    return bool(joint.aperture.is_ambiguous)


@nan_safe_kernel
def _write_tone(joint: Joint, index: int, row: Array) -> None:
    frame, model, plan = joint.frame, joint.model, joint.plan
    tone, snr, summed, count = model.tones[index], 0.0, 0.0, 0
    omega, reading = omega_of(joint, tone), _reading(joint, tone)
    amplitudes = row[joint_layout.CHANNEL_AMPLITUDES :]
    for at in range(2 * plan.channels):
        amplitudes[at] = 0.0
    for channel in range(frame.live - 1, -1, -1):
        own, value = frame.channels[channel], amplitude_of(joint, index, channel)
        heard = power_of(value) / (span(joint) * own.variance * max(tone.floor, 1.0))
        value *= to_user(joint, channel, omega) * reading
        value = (
            value.conjugate()
            if plan.parts == 1
            and wrapped(omega) * row[layout.FREQUENCY] < 0
            and tone.line != NO_LINE
            else value
        )
        amplitudes[own.source] = math.sqrt(power_of(value)) if own.scale == 1 else abs(value)
        amplitudes[plan.channels + own.source] = math.atan2(value.imag, value.real)
        if frame.faults[own.source] != joint_layout.DEAD:
            row[layout.PHASE] = amplitudes[plan.channels + own.source]
            snr, count = snr + heard, count + 1
            summed = max(summed, amplitudes[own.source])
    largest, summed = summed + 1e-300, 0.0
    for source in range(plan.channels):
        summed += (amplitudes[source] / largest) ** 2 * (frame.faults[source] != joint_layout.DEAD)
    row[layout.AMPLITUDE] = largest * math.sqrt(summed / count)
    row[layout.SNR_DB] = 10 * math.log10(snr / count) if snr > 1e-40 else _LOWEST_DB
    variance = inverse_diagonal(model.curvature_lower, model.size, index, model.step)
    variance = 0.5 * variance * (2 / plan.length) ** 2 if variance > 0 else TAU**2
    if tone.line != NO_LINE:
        line = joint.lines.pool[tone.line]
        variance = max(variance, 0.5 * line.spread)
        write_changes(line, plan.length, plan.sample_rate, row)
    spread = math.sqrt(variance * max(tone.floor, 1.0)) / TAU
    spread = _MERGED_BINS / plan.length if tone.is_merged else spread
    row[layout.FREQUENCY_STD] = min(spread, 0.5) * plan.sample_rate * (not plan.is_given)


@nan_safe_kernel
def write_tones(joint: Joint, into: Array) -> int:
    """By rising frequency. Returns the flags that their bearings raise."""
    base, frequencies, flags = joint.table.base, joint.table.frequencies, 0
    count = joint.model.size - base
    for index in range(count):
        omega = omega_of(joint, joint.model.tones[base + index])
        frequencies[index] = frequency_of(joint, index, omega)
    for index in range(count):
        row = into[place_of(frequencies, index, count)]
        row[layout.FREQUENCY] = frequencies[index]
        _write_tone(joint, base + index, row)
        if joint.plan.has_positions and _write_arrivals(joint, base + index, row):
            flags |= joint_layout.FLAG_AMBIGUOUS_BEARING
    return flags
