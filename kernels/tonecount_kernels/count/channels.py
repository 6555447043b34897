"""What a joint count adds to the results: each channel's faults and amplitudes, and bearings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.count.readings import read_line, size_of, to_user
from tonecount_kernels.fit.model import TINY, is_exact, strength
from tonecount_kernels.fit.state import Fit, Frame
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import CHANNEL_ROWS, DEAD, NOISY, SOUND, Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.small import select

_NOISY_DB, _QUIET_DB = 15.0, -20.0  # over the median channel's noise


@kernel
def heard_weight(frame: Frame, channel: int) -> float:
    """A channel's `weight`, had it not been mixed. The first never is."""
    first, own = frame.channels[0], frame.channels[channel]
    variance = max(first.variance, frame.parts * first.precision)
    return float(first.weight * variance / max(own.variance, frame.parts * own.precision))


@kernel
def user_variance(fit: Fit, channel: int) -> float:
    size = size_of(to_user(fit, channel))
    return float(fit.frame.channels[channel].variance * size * size)


@kernel
def _gather_heard(fit: Fit, heard: Array) -> None:
    """The nats of all the tones in each channel. Noise gives about 1 for each."""
    frame, model = fit.frame, fit.model
    for channel in range(frame.live):
        heard[channel] = 0.0
    for index in range(1, model.size + 1):
        model.lines[index].rank = strength(frame, model, index)
        omega, _, mean, _ = read_line(fit, index)
        norm = 0.5 * frame.parts * frame.count * mean * power_of(filter_gain(frame, omega))
        for channel in range(frame.live):
            nats = power_of(fit.table.values[channel]) * heard_weight(frame, channel)
            heard[channel] += norm * nats * model.lines[index].isolation


@kernel
def judge_channels(fit: Fit, places: Array) -> int:
    """Find the noisy channels, and those that hear nothing of what all the others hear."""
    frame, ranked, heard = fit.frame, fit.noise.ranked, fit.equations.left
    live, tones, flags = frame.live, fit.model.size, 0
    _gather_heard(fit, heard)
    for channel in range(live):
        ranked[channel], ranked[live + channel] = user_variance(fit, channel), heard[channel]
    usual, levels = select(ranked, live, (live - 1) // 2) + 1e-300, ranked[live:]
    median, silence = select(levels, live, live // 2), tones + 3 * math.sqrt(tones) + 2
    # Echoes can cancel a tone in one channel, but not several tones and in no other channel.
    is_alike = tones > 1 and live > 3 and select(levels, live, 1) > max(2.5 * silence, 0.5 * median)
    is_alike = is_alike and select(levels, live, live - 1) < 2 * median
    for source in range(fit.plan.channels):
        for field in range(layout.PLACE_FIELDS):
            places[CHANNEL_ROWS + source, field] = 0.0
    for channel in range(live):
        source, variance = frame.channels[channel].source, user_variance(fit, channel)
        level = 10 * math.log10(min(max(variance / usual, 1e-40), 1e40))
        is_odd = not (is_exact(frame, fit.model) or _QUIET_DB < level < _NOISY_DB)
        if is_odd and level > 0:
            frame.faults[source] = NOISY
        elif (is_alike or (is_odd and median > 2 * silence)) and level < 3:
            frame.faults[source] = DEAD if heard[channel] < silence else SOUND
        places[CHANNEL_ROWS + source, layout.CHANNEL_VARIANCE] = variance
        places[CHANNEL_ROWS + source, layout.CHANNEL_LEVEL] = level * is_odd
    for source in range(fit.plan.channels):
        places[CHANNEL_ROWS + source, layout.CHANNEL_FAULT] = frame.faults[source]
        flags |= layout.FLAG_FAULTY_CHANNEL * (frame.faults[source] != SOUND)
    return flags


@kernel
def _load_aperture(fit: Fit, norm: float, size: float, is_mirrored: bool) -> None:
    """`table.values` over `size`, with their noise. `norm` is the energy of a unit amplitude."""
    aperture, frame, noise = fit.aperture, fit.frame, fit.noise
    aperture.is_correlated = noise.is_mixed
    for source in range(aperture.channels):
        aperture.amplitudes[source], aperture.weights[source] = 0j, 0.0
        for other in range(source + 1 if noise.is_mixed else 0):
            aperture.whitener[source, other] = 0j
    for channel in range(frame.live):
        source, scale = frame.channels[channel].source, to_user(fit, channel) * (1 / size)
        scale = scale if size_of(scale) < 1e100 else 0j
        value = fit.table.values[channel] * scale
        inverse = scale.conjugate() * (math.sqrt(norm) / (power_of(scale) + TINY))
        aperture.amplitudes[source] = value.conjugate() if is_mirrored else value
        aperture.is_correlated &= frame.faults[source] != DEAD
        if frame.faults[source] != DEAD:
            aperture.weights[source] = abs(inverse) * math.sqrt(heard_weight(frame, channel))
        for row in range(channel, frame.live if noise.is_mixed else 0):  # the inverse of the mixing
            noise.column[row] = row == channel
            for k in range(channel, row):
                noise.column[row] -= noise.mixing[row, k] * noise.column[k]
            value = noise.column[row] * inverse * math.sqrt(frame.channels[row].weight)
            at = frame.channels[row].source
            aperture.whitener[at, source] = value.conjugate() if is_mirrored else value


@nan_safe_kernel
def write_channels(fit: Fit, norm: float, row: Array) -> int:
    """The rest of a tone's row, from `table.values`. Returns the flags that its bearings raise."""
    plan, frame, amplitudes = fit.plan, fit.frame, row[layout.CHANNEL_AMPLITUDES :]
    for at in range(2 * plan.channels):
        amplitudes[at] = 0.0
    for channel in range(frame.live):
        source, scale = frame.channels[channel].source, to_user(fit, channel)
        value = fit.table.values[channel] * scale
        amplitudes[source] = math.sqrt(power_of(fit.table.values[channel])) * size_of(scale)
        amplitudes[plan.channels + source] = math.atan2(value.imag, value.real)
    if not plan.has_positions:
        return 0
    wavelength, size = plan.wavelength, row[layout.AMPLITUDE] + 1e-300
    if plan.wave_speed > 0:
        frequency = plan.center_frequency + row[layout.FREQUENCY]
        wavelength = math.copysign(min(plan.wave_speed / abs(frequency), 1e100), frequency)
    _load_aperture(fit, norm, size, wavelength < 0)
    for number in range(find_arrivals(fit.aperture, abs(wavelength))):
        arrival = fit.aperture.arrivals[number]
        into = row[layout.ARRIVALS + number * layout.ARRIVAL_FIELDS :]
        into[layout.BEARING], into[layout.BEARING_STD] = arrival.bearing, arrival.spread
        into[layout.ARRIVAL_AMPLITUDE] = abs(arrival.amplitude) * size
    return layout.FLAG_AMBIGUOUS_BEARING * fit.aperture.is_ambiguous
