"""What a joint count adds to the results: each channel's faults and amplitudes, and bearings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.bearings.aliases import settle_aliases
from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.bearings.sensors import prepare_sensors
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.count.readings import read_line, size_of, to_user
from tonecount_kernels.fit.model import is_exact, is_halted, strength
from tonecount_kernels.fit.state import Fit, Frame
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import CHANNEL_ROWS, DEAD, NOISY, SOUND, Array
from tonecount_kernels.numerics.scalars import TAU, power_of, unit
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
def _load_noise(fit: Fit) -> None:
    """The covariance of amplitudes whose wave has an energy of 1, in the channels' own units."""
    sensors, frame, noise = fit.aperture.sensors, fit.frame, fit.noise
    sensors.is_correlated = noise.is_mixed and not is_exact(frame, fit.model)
    for source in range(sensors.count):
        sensors.states[source], sensors.covariance[source, source] = frame.faults[source], 0j
    for channel in range(frame.live):
        source = frame.channels[channel].source
        sensors.covariance[source, source] = 1 / heard_weight(frame, channel)
        for other in range(channel + 1 if sensors.is_correlated else 0):
            summed = 0j
            for k in range(other + 1):
                product = noise.mixing[channel, k] * noise.mixing[other, k].conjugate()
                summed += product * (1 / frame.channels[k].weight)
            sensors.covariance[source, frame.channels[other].source] = summed


@kernel
def _least_scale(fit: Fit) -> float:
    """Of `to_user`, over the channels that hear. Waves in this unit keep the gains within 1."""
    least = 1e300
    for channel in range(fit.frame.live):
        if fit.frame.faults[fit.frame.channels[channel].source] != DEAD:
            least = min(least, size_of(to_user(fit, channel)))
    return least


@kernel
def _prepare_sensors(fit: Fit) -> None:
    sensors, frame, least = fit.aperture.sensors, fit.frame, _least_scale(fit)
    _load_noise(fit)
    for channel in range(frame.live):
        scale = to_user(fit, channel)
        size = size_of(scale)
        gain = scale.conjugate() * (1 / size) * min(least / size, 1.0)
        sensors.gains[frame.channels[channel].source] = gain
    prepare_sensors(sensors, True)


@kernel
def judge_channels(fit: Fit, places: Array) -> int:
    """Find those that are noisy, that repeat others, or that hear nothing of what the rest do."""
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
    _prepare_sensors(fit)
    for source in range(fit.plan.channels):
        state = fit.aperture.sensors.states[source]
        places[CHANNEL_ROWS + source, layout.CHANNEL_FAULT] = state
        flags |= layout.FLAG_FAULTY_CHANNEL * (state != SOUND)
    return flags


@kernel
def lateness(fit: Fit, channel: int, frequency: float) -> complex:
    """What takes a live channel's amplitude back to the time at which it should have sampled."""
    return unit(-TAU * frequency * fit.plan.delays[fit.frame.channels[channel].source])


@nan_safe_kernel
def write_channels(fit: Fit, norm: float, row: Array, place: int) -> int:
    """The rest of a tone's row, from `table.values`. Returns the flags that its bearings raise.

    `norm` is the energy of its wave, and `judge_channels` has prepared the sensors.
    """
    plan, frame, aperture = fit.plan, fit.frame, fit.aperture
    amplitudes, frequency = row[layout.CHANNEL_AMPLITUDES :], row[layout.FREQUENCY]
    root = math.sqrt(norm) + 1e-100
    for source in range(plan.channels):
        amplitudes[source] = amplitudes[plan.channels + source] = 0.0
        aperture.amplitudes[source] = 0j
    for channel in range(frame.live):
        source, scale = frame.channels[channel].source, to_user(fit, channel)
        value = fit.table.values[channel] * scale * lateness(fit, channel, frequency)
        amplitudes[source] = math.sqrt(power_of(fit.table.values[channel])) * size_of(scale)
        amplitudes[plan.channels + source] = math.atan2(value.imag, value.real)
        aperture.amplitudes[source] = fit.table.values[channel] * root
    if not aperture.has_places or is_halted(fit.model):
        return 0
    for number in range(find_arrivals(aperture, frequency, place)):
        into = row[layout.ARRIVALS + number * layout.ARRIVAL_FIELDS :]
        for field in range(layout.ARRIVAL_FIELDS):
            into[field] = aperture.arrivals[number, field]
        into[layout.ARRIVAL_AMPLITUDE] = into[layout.ARRIVAL_AMPLITUDE] / root * _least_scale(fit)
        row[layout.ARRAY_FIT] = aperture.fit
    return layout.FLAG_POOR_ARRAY_FIT * aperture.is_poor


@kernel
def settle_bearings(fit: Fit, tones: Array, summary: Array) -> None:
    """Once the tones have their families."""
    count, left = int(summary[layout.COUNT]) * fit.aperture.has_places, 0
    kin = tones[:count, layout.FAMILY : layout.HARMONIC + 1]
    for place in range(count):
        direction, rest = tones[place, layout.ARRIVALS :], tones[place, layout.AMBIGUOUS_BEARINGS :]
        left += settle_aliases(fit.aperture, kin, place, direction, rest)
    summary[layout.FLAGS] += layout.FLAG_AMBIGUOUS_BEARING * (left > 0)
