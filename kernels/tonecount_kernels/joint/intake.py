"""Taking in a frame: check it, and set aside the channels that are dead, stuck or clipping."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.missing import MOST_MISSING
from tonecount_kernels.joint.layout import CLIPPING, DEAD, SOUND, STUCK
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import copy, energy, extremes, fill, scale_into, total
from tonecount_kernels.readout.samples import decode, is_single_precision

_SAFE_ENERGY = 1e30  # channels between this and its inverse need no scaling
_RUN = 16  # equal samples in a row
_MOST_REPEATS = 0.25  # of the other samples: such a run then comes by chance in 1 frame of 10⁶
_FEWEST_LIVE = 32
_ON_RAIL = 4


@nan_safe_kernel
def _split(joint: Joint, values: Array) -> None:
    plan, raw = joint.plan, joint.frame.raw
    for channel in range(plan.channels):
        first, second = raw[channel, 0], raw[channel, 1]
        if joint.frame.is_interleaved:
            for part in range(plan.parts):
                for n in range(plan.length):
                    raw[channel, part, n] = values[
                        (n * plan.channels + channel) * plan.parts + part
                    ]
            continue
        own = values[channel * plan.length * plan.parts :]
        for n in range(plan.length if plan.parts == 1 else 0):
            first[n] = own[n]
        for n in range(plan.length if plan.parts == 2 else 0):
            first[n], second[n] = own[2 * n], own[2 * n + 1]


@nan_safe_kernel
def _sum_of_squares(series: Array, parts: int, length: int) -> float:
    summed = 0.0
    for part in range(parts):
        row = series[part]
        for n in range(length):
            summed += row[n] * row[n]
    return summed


@nan_safe_kernel
def _scale(joint: Joint, channel: int) -> int:
    """Bring a channel of extreme values near to 1, and note what is missing. Returns a status."""
    frame, series, largest = joint.frame, joint.frame.raw[channel], 0.0
    for part in range(joint.plan.parts):
        for n in range(joint.plan.length):
            if math.isnan(series[part, n]) and frame.allows_missing:
                _lose(joint, n)
                series[part, n] = 0.0
            if not math.isfinite(series[part, n]):
                return layout.STATUS_NOT_FINITE
            largest = max(largest, abs(series[part, n]))
    if largest > layout.MAX_MAGNITUDE:
        return layout.STATUS_TOO_LARGE
    exponent = max(math.frexp(largest)[1], -1000)
    frame.channels[channel].scale = math.ldexp(1.0, exponent)
    for part in range(joint.plan.parts):
        scale_into(series[part], series[part], math.ldexp(1.0, -exponent), joint.plan.length)
    is_sparse = frame.missing > MOST_MISSING * joint.plan.length
    return layout.STATUS_NOT_FINITE if is_sparse else layout.STATUS_OK


@kernel
def _lose(joint: Joint, n: int) -> None:
    frame = joint.frame
    if frame.missing == 0:
        fill(frame.present, 1.0, joint.plan.length)
    frame.missing += frame.present[n] > 0
    frame.present[n] = 0.0


@kernel
def _lose_zero_runs(joint: Joint, live: int, repeats: int) -> None:
    """Where every channel has a run of zeros, and one hardly repeats a sample elsewhere."""
    raw, start = joint.frame.raw, 0
    if live < _FEWEST_LIVE or repeats > _MOST_REPEATS * live or not joint.plan.follows_changes:
        return
    for n in range(joint.plan.length + 1):
        is_zero = n < joint.plan.length
        for channel in range(joint.plan.channels):
            is_zero = (
                is_zero and raw[channel, 0, n] == 0 and raw[channel, joint.plan.parts - 1, n] == 0
            )
        for lost in range(start, n if n - start >= _RUN and not is_zero else 0):
            _lose(joint, lost)
        start = start if is_zero else n + 1


@kernel
def _runs(joint: Joint, channel: int) -> tuple[int, int]:
    """The present samples that lie in long runs of one value, and the repeats among the others."""
    frame, row, length = joint.frame, joint.frame.raw[channel, 0], joint.plan.length
    is_suspect, held, repeats, run = False, 0, 0, 1
    for n in range(0, length - _RUN // 2, _RUN // 2):
        is_suspect |= row[n] == row[n + _RUN // 2 - 1]
    for n in range(1, length + 1 if is_suspect else 0):
        if n < length and row[n] == row[n - 1] and (frame.missing == 0 or frame.present[n] > 0):
            run += 1
            continue
        held, repeats = held + run * (run >= _RUN), repeats + (run - 1) * (run < _RUN)
        run = 1
    return held, repeats


@kernel
def _piles_up(row: Array, length: int, rail: float, swing: float) -> bool:
    """Whether far more values sit on an extreme than a smooth or a periodic peak would leave."""
    on_rail = beside = recurring = 0
    for n in range(length):
        on_rail += row[n] == rail
    if on_rail < _ON_RAIL or rail == 0:
        return False
    nearest, follower = swing, rail
    for n in range(1, length):
        nearest = min(nearest, abs(row[n] - rail)) if row[n] != rail else nearest
        if row[n - 1] == rail and row[n] != rail:
            recurring += abs(row[n] - follower) < 1e-9 * swing
            follower = row[n]
    for n in range(length):
        beside += 0 < abs(row[n] - rail) < 3.5 * nearest
    return nearest < 0.2 * swing and on_rail > 2 * beside + 2 and 3 * recurring < on_rail


@kernel
def _diagnose(joint: Joint, channel: int) -> int:
    series, length, is_clipped, swing = joint.frame.raw[channel], joint.plan.length, False, 0.0
    for part in range(joint.plan.parts):
        low, high = extremes(series[part], length)
        swing = max(swing, high - low)
        if high > low:
            is_clipped |= _piles_up(series[part], length, high, high - low)
            is_clipped |= _piles_up(series[part], length, low, high - low)
    if swing == 0:
        return DEAD if series[0, 0] == 0 and series[joint.plan.parts - 1, 0] == 0 else STUCK
    held, repeats = _runs(joint, channel)
    if held > 0 and joint.frame.missing == 0:
        _lose_zero_runs(joint, length - held, repeats)
        held, repeats = _runs(joint, channel)
    if held > 0 and repeats <= _MOST_REPEATS * (length - held):
        return -STUCK
    return -CLIPPING if is_clipped else SOUND


@kernel
def _admit(joint: Joint, source: int) -> None:
    """Make a channel the next live one."""
    frame, parts, length = joint.frame, joint.plan.parts, joint.plan.length
    channel, series = frame.channels[frame.live], frame.raw[frame.live]
    if source != frame.live:
        copy(series, frame.raw[source], parts, length)
    channel.source, channel.scale = source, frame.channels[source].scale
    for part in range(parts if frame.missing else 0):
        for n in range(length):
            series[part, n] *= frame.present[n]
    whole = swing = energy(series, 0, parts, length) / length
    for part in range(parts):
        swing -= (total(series[part, :length]) / length) ** 2
    channel.power, channel.is_gauged, channel.variance = max(swing, 1e-14 * whole), False, 0.0
    channel.precision = channel.power * (1e-16 + (1e-14 * length) ** 2) + 1e-26 * whole + 1e-100
    if is_single_precision(series[0], min(length, 2 * _RUN)):
        channel.precision = max(channel.precision, whole * 2.0**-47)
    channel.known = min(math.sqrt(joint.plan.given_variance) / channel.scale, 1e40) ** 2
    frame.live += 1


@kernel
def _choose_channels(joint: Joint) -> None:
    """A partial fault that most of the channels share is the signal's, and they all stay in."""
    frame, channels = joint.frame, joint.plan.channels
    sound = doubtful = clipping = 0
    for channel in range(channels):
        fault = frame.faults[channel] = _diagnose(joint, channel)
        sound, doubtful = sound + (fault == SOUND), doubtful + (fault < 0)
        clipping += fault == -CLIPPING
    frame.live, frame.is_clipped = 0, doubtful > sound and clipping > 0
    for channel in range(channels):
        fault = frame.faults[channel]
        is_shared = doubtful > sound if fault < 0 else sound + doubtful == 0
        frame.faults[channel] = SOUND if is_shared else abs(fault)
        if frame.faults[channel] == SOUND:
            _admit(joint, channel)
    for index in range(frame.live, len(joint.noise.inverse_deviations)):
        joint.noise.inverse_deviations[index] = 0.0


@nan_safe_kernel
def take_frame(joint: Joint, stored: Array, encoding: int) -> int:
    """Load the frame at the start of these bytes, and return its status."""
    frame, plan = joint.frame, joint.plan
    if encoding == layout.FLOAT64:
        _split(joint, stored[: 8 * len(frame.decoded)].view(np.float64))
    else:
        decode(frame.decoded, stored, 0, encoding)
        _split(joint, frame.decoded)
    frame.missing = 0
    for channel in range(plan.channels):
        frame.channels[channel].scale = 1.0
        squares = _sum_of_squares(frame.raw[channel], plan.parts, plan.length)
        if not 1 / _SAFE_ENERGY < squares < _SAFE_ENERGY:
            status = _scale(joint, channel)
            if status != layout.STATUS_OK:
                return status
    _choose_channels(joint)
    return layout.STATUS_OK
