"""What a fitted line amounts to, in the user's units."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, amplitude_nats, is_gated, is_shaped, span_of
from tonecount_kernels.fit.state import MAX_TERMS, NO_ENVELOPE, START, Fit, Frame
from tonecount_kernels.fit.waveform import bend_at, chebyshev, edges_at, time_of
from tonecount_kernels.numerics.scalars import power_of, unit

POINTS = 2 * MAX_TERMS  # at which an envelope is read
_STEADY_SHARE = 0.35  # of a free envelope's energy: a peak that holds so much sets the frequency
_STRAIGHT = 0.3  # of a log level's slope: a level that bends less than this decays
_ENVELOPE, _SLOPES, _TERMS = range(3)


@kernel
def to_user(fit: Fit, channel: int) -> complex:
    """What takes a live channel's values to the user's units, calibrated."""
    own = fit.frame.channels[channel]
    gain = fit.plan.calibration[own.source]
    return complex(gain.conjugate() * (own.scale / power_of(gain)))


@kernel
def unmix(fit: Fit) -> None:
    """Take `table.values` from the combined channels to the frame's."""
    values = fit.table.values
    for channel in range(fit.frame.live - 1 if fit.noise.is_mixed else 0, 0, -1):
        for other in range(channel):
            values[channel] += fit.noise.mixing[channel, other] * values[other]


@kernel
def _sample_at(frame: Frame, line: Record, point: int) -> float:
    start, stop = span_of(frame, line)
    return start + (point + 0.5) * (stop - start) / POINTS


@kernel
def _trace(fit: Fit, index: int) -> None:
    """The envelope in the line's beam and the slope of its phase, at each point.

    `table.values` becomes each channel's amplitude on that envelope.
    """
    frame, model, line, rows = fit.frame, fit.model, fit.model.lines[index], fit.table.envelope
    top, amplitudes, values = 0, fit.model.amplitudes[index], fit.table.values
    for term in range(1, line.terms + 1):
        if amplitude_nats(frame, model, index, term) > amplitude_nats(frame, model, index, top):
            top = term
    norm = amplitude_nats(frame, model, index, top) + TINY
    for term in range(line.terms + 1):
        rows[_TERMS, term] = 0j
        for channel in range(frame.live):
            weight = amplitudes[top, channel].conjugate() * (frame.channels[channel].weight / norm)
            rows[_TERMS, term] += weight * amplitudes[term, channel]
    for channel in range(frame.live):
        values[channel] = amplitudes[top, channel]
    for point in range(POINTS):
        sample = _sample_at(frame, line, point)
        bend, slope = bend_at(line, sample)
        free, turn = chebyshev(rows[_TERMS], line.terms, time_of(line, sample))
        level = math.exp(bend.real) * unit(bend.imag) * edges_at(line, sample)
        rows[_ENVELOPE, point] = level * free
        turning = (turn * free.conjugate()).imag / (line.half * power_of(free) + TINY)
        rows[_SLOPES, point] = complex(slope.imag + turning, power_of(level))


@kernel
def _mean_shift(fit: Fit, index: int) -> tuple[float, float]:
    """The line's mean frequency beyond omega, over the time in which it is seen; and its drift."""
    frame, line, rows = fit.frame, fit.model.lines[index], fit.table.envelope
    whole = mass = time = square = slope = product = TINY
    summed = moment = 0j
    for point in range(POINTS):
        whole += power_of(rows[_ENVELOPE, point])
    nats = line.rank / whole  # the line's strength, shared among the points
    for point in range(POINTS):
        power, t = power_of(rows[_ENVELOPE, point]), _sample_at(frame, line, point) - line.centre
        weight = power if line.terms else min(power * nats, 1.0)
        mass, time, square = mass + weight, time + weight * t, square + weight * t * t
        slope += weight * rows[_SLOPES, point].real
        product += weight * t * rows[_SLOPES, point].real
        summed, moment = summed + rows[_ENVELOPE, point], moment + rows[_ENVELOPE, point] * t
    drift = (product - time * slope / mass) / (square - time * time / mass + TINY)
    if line.terms and power_of(summed) > _STEADY_SHARE * POINTS * whole:
        start, stop = span_of(frame, line)
        return (moment * summed.conjugate()).imag * 12 / (
            power_of(summed) * (stop - start) ** 2
        ), drift
    return slope / mass, drift


@kernel
def decay_of(line: Record) -> float:
    """In nepers a sample; 0 unless its log level is nearly straight."""
    bent = 0.0
    for degree in range(2, line.level_degree + 1):
        bent += abs(line.bends[degree].real)
    return float(-line.bends[1].real / line.half * (bent <= _STRAIGHT * abs(line.bends[1].real)))


@kernel
def read_line(fit: Fit, index: int) -> tuple[float, float, float, float]:
    """Its frequency; its drift; and its mean power over the frame and while on, over that reported.

    `table.values` becomes each live channel's amplitude. `line.rank` must be its strength.
    """
    frame, line, values = fit.frame, fit.model.lines[index], fit.table.values
    omega, drift, mean, power = line.omega, 0.0, 1.0, 1.0
    reading = unit(-line.omega * line.centre)
    for channel in range(frame.live):
        values[channel] = fit.model.amplitudes[index, 0, channel]
    if line.envelope != NO_ENVELOPE:
        reading /= fit.plan.envelope_scales[line.envelope]
        mean = power = 1 / power_of(reading)
    if is_shaped(line):
        _trace(fit, index)
        (start, stop), (shift, drift) = span_of(frame, line), _mean_shift(fit, index)
        envelope, power, fourth = fit.table.envelope[_ENVELOPE], TINY, TINY
        for point in range(POINTS):
            power += power_of(envelope[point]) / POINTS
            fourth += power_of(envelope[point]) ** 2 / POINTS
        # A line that is on from the start has a phase there. Another's is run back to there.
        has_start = line.widths[START] > 0
        sample = 0.5 * (start + stop) if has_start and not decay_of(line) else start + 0.5
        free = chebyshev(fit.table.envelope[_TERMS], line.terms, time_of(line, sample))[0]
        bend, omega = bend_at(line, sample)[0], omega + shift
        level = fourth / power if is_gated(line) else power
        level = math.exp(2 * bend.real) * power_of(free) if decay_of(line) else level
        turned = bend.imag + line.omega * (sample - line.centre) - omega * sample
        reading = unit(turned + math.atan2(free.imag, free.real)) * math.sqrt(level)
        power /= level + TINY
        mean = power * (stop - start) / frame.frame_length
        # The gain is 1 at the first sample, unless the line is only heard after its step.
        reading *= fit.noise.step if 0.9 * start + 0.1 * stop > fit.noise.step_at else 1.0
    unmix(fit)
    for channel in range(frame.live):
        values[channel] *= reading
    return omega, drift, mean, power


@kernel
def rms_amplitude(fit: Fit) -> float:
    """Of `table.values` in the user's units, over the channels that hear."""
    frame, largest, summed, count = fit.frame, TINY, 0.0, 0
    if frame.live == 1:
        return math.sqrt(power_of(fit.table.values[0])) * size_of(to_user(fit, 0))
    for channel in range(frame.live):
        largest = max(largest, size_of(to_user(fit, channel)))
    for channel in range(frame.live):
        if frame.faults[frame.channels[channel].source] != layout.DEAD:
            value = fit.table.values[channel] * (to_user(fit, channel) * (1 / largest))
            summed, count = summed + power_of(value), count + 1
    return largest * math.sqrt(summed / max(count, 1))


@kernel
def size_of(value: complex) -> float:
    """Its magnitude, whose square may overflow."""
    return abs(value.real) if value.imag == 0 else abs(value)
