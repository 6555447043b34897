"""Taking in a frame: check it, scale it, and set aside the samples and channels that are faulty."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.state import DATA, Frame, Plan
from tonecount_kernels.layout import CLIPPING, DEAD, SOUND, STUCK, Array
from tonecount_kernels.numerics.samples import (
    clipping,
    decode,
    is_single_precision,
    rounding_variance,
)
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import copy, energy, fill, scale_into, total

_SAFE_ENERGY = 1e30  # channels between this and its inverse need no scaling
_MOST_MISSING = 0.25  # of a frame: with more, the gaps' own spectrum would pass for tones
_RUN = 16  # equal samples in a row
_MOST_REPEATS = 0.25  # of the other samples: such a run then comes by chance in 1 frame of 10⁶


@nan_safe_kernel
def _split(frame: Frame, values: Array, channel: int, channels: int) -> None:
    """Copy a channel's I and Q to their rows, and take its mean and its energy."""
    first = frame.rows[DATA, channel, 0]
    second = frame.rows[DATA, channel, 1]
    length = frame.frame_length
    sum_i = sum_q = squares = 0.0
    if frame.is_interleaved and channels > 1:
        for n in range(length):
            at = (n * channels + channel) * frame.parts
            i, q = values[at], values[at + 1] if frame.parts == 2 else 0.0
            first[n], second[n] = i, q
    elif frame.parts == 1:
        own = values[channel * length :]
        for n in range(length):
            first[n] = i = own[n]
            sum_i, squares = sum_i + i, squares + i * i
    else:
        own = values[2 * channel * length :]
        for n in range(length):
            i, q = own[2 * n], own[2 * n + 1]
            first[n], second[n] = i, q
            sum_i, sum_q, squares = sum_i + i, sum_q + q, squares + i * i + q * q
    record = frame.channels[channel]
    record.mean, record.energy, record.scale = complex(sum_i / length, sum_q / length), squares, 1.0


@kernel
def _lose(frame: Frame, start: int, stop: int) -> None:
    if frame.missing == 0:
        fill(frame.present, 1.0, frame.frame_length)
    for n in range(start, stop):
        frame.missing += frame.present[n] > 0
        frame.present[n] = 0.0


@nan_safe_kernel
def _measure(frame: Frame, channel: int) -> None:
    """Its mean and its energy again, with zeros for the missing samples."""
    series, length, own = frame.rows[DATA, channel], frame.frame_length, frame.channels[channel]
    for part in range(frame.parts if frame.missing else 0):
        for n in range(length):
            series[part, n] *= frame.present[n]
    quadrature = total(series[1, :length]) if frame.parts == 2 else 0.0
    own.mean = complex(total(series[0, :length]), quadrature) * (1 / max(length - frame.missing, 1))
    own.energy = energy(series, 0, frame.parts, length)


@nan_safe_kernel
def _scale(frame: Frame, channel: int, gain: float) -> int:
    """Bring a channel of extreme values near to 1, and note what is missing. Returns a status."""
    series, largest, length = frame.rows[DATA, channel], 0.0, frame.frame_length
    for part in range(frame.parts):
        for n in range(length):
            if math.isnan(series[part, n]) and frame.allows_missing:
                _lose(frame, n, n + 1)
                series[part, n] = 0.0
            if not math.isfinite(series[part, n]):
                return layout.STATUS_NOT_FINITE
            largest = max(largest, abs(series[part, n]))
    if largest > layout.MAX_MAGNITUDE * min(gain, 1.0):  # also once it is calibrated
        return layout.STATUS_TOO_LARGE
    exponent = max(math.frexp(largest)[1], -1000)
    frame.channels[channel].scale = math.ldexp(1.0, exponent)
    for part in range(frame.parts):
        scale_into(series[part], series[part], math.ldexp(1.0, -exponent), length)
    _measure(frame, channel)
    return layout.STATUS_NOT_FINITE if frame.missing > _MOST_MISSING * length else layout.STATUS_OK


@kernel
def _held_samples(frame: Frame, channel: int) -> int:
    """The present samples that lie in long runs of one value, if the others seldom repeat."""
    row, length = frame.rows[DATA, channel, 0], frame.frame_length
    is_suspect, held, repeats, run = False, 0, 0, 1
    for n in range(0, length - _RUN // 2, _RUN // 2):
        is_suspect |= row[n] == row[n + _RUN // 2 - 1]
    for n in range(1, length + 1 if is_suspect else 0):
        if n < length and row[n] == row[n - 1] and (frame.missing == 0 or frame.present[n] > 0):
            run += 1
            continue
        held, repeats, run = held + run * (run >= _RUN), repeats + (run - 1) * (run < _RUN), 1
    is_rare = length - held >= 2 * _RUN and repeats <= _MOST_REPEATS * (length - held)
    return held * is_rare


@kernel
def _lose_runs(frame: Frame, channels: int) -> None:
    """Where every channel holds one value: a dropout, or an amplifier on its rail."""
    rows, start, length, last = frame.rows[DATA], 0, frame.frame_length, frame.parts - 1
    for n in range(1, length + 1):
        is_held = n < length
        for channel in range(channels):
            is_held = is_held and rows[channel, 0, n] == rows[channel, 0, start]
            is_held = is_held and rows[channel, last, n] == rows[channel, last, start]
        if not is_held and n - start >= _RUN:
            _lose(frame, start, n)
            is_zero = rows[0, 0, start] == 0
            frame.lead_in = n if start == 0 and is_zero else frame.lead_in
            frame.lead_out = n - start if n == length and is_zero else frame.lead_out
        start = start if is_held else n


@kernel
def _diagnose(plan: Plan, frame: Frame, channel: int) -> int:
    """A fault that only some samples have is negative."""
    series, is_clipped, swing = frame.rows[DATA, channel], False, 0.0
    for part in range(frame.parts):
        found, own = clipping(series[part], frame.frame_length)
        is_clipped, swing = is_clipped or found, max(swing, own)
    if swing == 0:
        return DEAD if frame.channels[channel].energy == 0 else STUCK
    held = _held_samples(frame, channel) if plan.follows_changes or plan.channels > 1 else 0
    if held and plan.follows_changes:
        _lose_runs(frame, plan.channels)
        held = _held_samples(frame, channel)
    return -CLIPPING if is_clipped else -STUCK if held else SOUND


@kernel
def _admit(plan: Plan, frame: Frame, source: int) -> None:
    """Make a channel the next live one, and find how finely it was rounded.

    Rounding a periodic signal makes harmonics, not noise. A residual this small is not explained.
    """
    own = frame.channels[frame.live]
    series = frame.rows[DATA, frame.live]
    length = frame.frame_length
    if source != frame.live:
        copy(series, frame.rows[DATA, source], frame.parts, length)
        frame.channels[frame.live] = frame.channels[source]
    if frame.missing:
        _measure(frame, frame.live)
    power = own.energy / (max(length - frame.missing, 1) * frame.parts)
    swing = max(power - power_of(own.mean) / frame.parts, 1e-14 * power)
    # A phase of N radians is itself only known to about N ulps.
    precision = swing * (1e-10 + 2e-15 * length) ** 2 + 1e-28 * power + 1e-100
    precision = max(precision, rounding_variance(series[0], length, math.sqrt(swing)))
    own.precision = max(precision, power * 2.0**-48 * is_single_precision(series[0], length))
    own.source, own.known, own.weight = source, 0.0, 1.0
    if plan.given_variance > 0:
        deviation = min(math.sqrt(plan.given_variance / frame.parts) / own.scale, 1e100)
        own.known = max(deviation * deviation, own.precision)
    frame.live = frame.rank = frame.live + 1


@kernel
def _choose_channels(plan: Plan, frame: Frame) -> None:
    """A partial fault that most of the channels share is the signal's, and they all stay in."""
    sound = doubtful = clipped = 0
    for channel in range(plan.channels):
        fault = frame.faults[channel] = _diagnose(plan, frame, channel)
        sound, doubtful = sound + (fault == SOUND), doubtful + (fault < 0)
        clipped += fault == -CLIPPING
    frame.live, frame.is_clipped = 0, doubtful > sound and clipped > 0
    for channel in range(plan.channels):
        fault = frame.faults[channel]
        is_shared = doubtful > sound if fault < 0 else sound + doubtful == 0
        frame.faults[channel] = SOUND if is_shared else abs(fault)
        if frame.faults[channel] == SOUND:
            _admit(plan, frame, channel)
    lost = frame.lost
    lost[0] = 0
    for n in range(frame.lead_in, frame.frame_length - frame.lead_out if frame.missing else 0):
        if frame.present[n] == 0:
            lost[0], lost[1], lost[2] = lost[0] + 1, lost[1] if lost[0] else n, n + 1


@nan_safe_kernel
def take_frame(plan: Plan, frame: Frame, stored: Array, encoding: int) -> int:
    """Load the frame at the start of these bytes, and return its status."""
    values = frame.decoded[:]
    if encoding == layout.FLOAT64:
        for channel in range(plan.channels):
            _split(frame, stored[: 8 * len(values)].view(np.float64), channel, plan.channels)
    else:
        decode(values, stored, 0, encoding)
        for channel in range(plan.channels):
            _split(frame, values, channel, plan.channels)
    frame.missing = frame.lead_in = frame.lead_out = 0
    for channel in range(plan.channels):
        if plan.channels > 1:  # so that the sums are rounded alike in every layout
            _measure(frame, channel)
        if not 1 / _SAFE_ENERGY < frame.channels[channel].energy < _SAFE_ENERGY:
            status = _scale(frame, channel, abs(plan.calibration[channel]))
            if status != layout.STATUS_OK:
                return status
    _choose_channels(plan, frame)
    return layout.STATUS_OK
