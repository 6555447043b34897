"""The counted tones' rows in the results."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.count.channels import heard_weight, lateness, write_channels
from tonecount_kernels.count.readings import decay_of, read_line, rms_amplitude, to_user
from tonecount_kernels.fit.model import (
    TINY,
    is_gated,
    is_same_carrier,
    is_shaped,
    span_of,
    strength,
)
from tonecount_kernels.fit.state import START, STOP, Fit
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped

_LOWEST_DB = -400.0
_FOOT = 0.3  # of an edge's width from its middle, where the line has a hundredth of its power


@kernel
def _place_of(values: Array, index: int, count: int) -> int:
    """Where one of these values goes when they are sorted."""
    place = 0
    for other in range(count):
        place += values[other] < values[index] or (values[other] == values[index] and other < index)
    return place


@kernel
def _frequency(fit: Fit, candidate: int, omega: float) -> float:
    if fit.plan.is_given:
        return float(fit.plan.candidates[candidate, 2])
    omega = omega if abs(omega) <= math.pi else wrapped(omega)
    cycles = (omega if fit.frame.parts == 2 else abs(omega)) / TAU
    return cycles * fit.plan.sample_rate + fit.band.shift


@kernel
def write_order_frequencies(fit: Fit, into: Array) -> None:
    """In nesting order where the user gave one, and rising otherwise."""
    table, is_nested = fit.table, len(fit.plan.candidates) > 0
    for order in range(1, table.last + 1):
        row = into[order * (order - 1) // 2 :]
        for index in range(order):
            table.frequencies[index] = _frequency(fit, index, table.omegas[order, index])
        for index in range(order):
            place = index if is_nested else _place_of(table.frequencies, index, order)
            row[place] = table.frequencies[index]


@nan_safe_kernel
def _write_times(fit: Fit, line: Record, row: Array) -> None:
    """Pulses of the same carrier, which are held, extend the line."""
    frame, start, stop = fit.frame, 0.0, float(fit.frame.frame_length)
    if is_gated(line):
        start, stop = stop, start
        for index in range(1, fit.model.size + 1):
            pulse = fit.model.lines[index]
            if is_same_carrier(frame, line, pulse):
                first, last = span_of(frame, pulse)
                start = min(start, first + 0.5 - _FOOT * max(pulse.widths[START] - 1, 0.0))
                stop = max(stop, last + 0.5 + _FOOT * max(pulse.widths[STOP] - 1, 0.0))
    start = max(start, float(frame.lead_in))
    stop = min(stop, float(frame.frame_length - frame.lead_out))
    row[layout.START] = start / fit.plan.sample_rate if start > 0 else math.nan
    row[layout.STOP] = stop / fit.plan.sample_rate if stop < frame.frame_length else math.nan


@kernel
def _mean_snr(fit: Fit) -> float:
    """Of `table.values`, as if the filter's gain were 1."""
    frame, summed, count = fit.frame, 0.0, 0
    for channel in range(frame.live):
        if frame.faults[frame.channels[channel].source] != layout.DEAD:
            summed += power_of(fit.table.values[channel]) * heard_weight(frame, channel)
            count += 1
    return summed / max(count, 1)


@nan_safe_kernel
def _write_tone(fit: Fit, index: int, row: Array, place: int) -> int:
    """All but its frequency, in the row at this place. Returns the flags that it raises."""
    frame, line, rate = fit.frame, fit.model.lines[index], fit.plan.sample_rate
    omega, drift, mean, power = read_line(fit, index)
    floor, first = max(line.floor, 1.0), 0
    while first < frame.live - 1 and frame.faults[frame.channels[first].source] == layout.DEAD:
        first += 1
    for channel in range(
        frame.live if frame.parts == 1 and wrapped(omega) < 0 and is_shaped(line) else 0
    ):
        fit.table.values[channel] = fit.table.values[channel].conjugate()
    gain = power_of(filter_gain(frame, omega)) / floor
    snr, value = _mean_snr(fit) * power * gain, fit.table.values[first] * to_user(fit, first)
    value *= lateness(fit, first, row[layout.FREQUENCY])
    row[layout.AMPLITUDE] = rms_amplitude(fit)
    row[layout.PHASE] = math.atan2(value.imag, value.real)
    row[layout.SNR_DB] = 10 / math.log(10) * math.log(snr) if snr > 1e-40 else _LOWEST_DB
    deviation = math.sqrt(line.spread * floor / (line.rank + TINY)) / TAU * (line.low < line.high)
    row[layout.FREQUENCY_STD] = (deviation if deviation < 0.5 else 0.5) * rate
    if fit.plan.rules[0, 0] == layout.RULE_AUTO:
        row[layout.TONE_CONFIDENCE] = line.chance
    if line.phase_degree > 1:
        row[layout.DRIFT_RATE] = drift * rate * rate / TAU
    if line.level_degree and decay_of(line):
        row[layout.DECAY_RATE] = decay_of(line) * rate
    if is_gated(line) or frame.missing:
        _write_times(fit, line, row)
    norm = 0.5 * frame.parts * frame.count * mean * gain * line.isolation
    return write_channels(fit, norm, row, place) if fit.plan.is_joint else 0


@nan_safe_kernel
def write_tones(fit: Fit, into: Array) -> int:
    """By rising frequency. Returns the flags that they raise."""
    model, table, flags = fit.model, fit.table, 0
    count = model.size - table.base
    for number in range(count):
        index = table.base + 1 + number
        line = model.lines[index]
        line.rank = strength(fit.frame, model, index)
        omega = read_line(fit, index)[0] if is_shaped(line) else line.omega
        for order in range(number + 1, table.last + 1 if is_shaped(line) else 0):
            table.omegas[order, number] = omega
        table.frequencies[number] = _frequency(fit, number, omega)
    for number in range(count):
        place = _place_of(table.frequencies, number, count)
        into[place, layout.FREQUENCY] = table.frequencies[number]
        flags |= _write_tone(fit, table.base + 1 + number, into[place], place)
    return flags
