"""Taking in a frame: check it, scale it, and find how finely it was rounded."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.missing import mark_not_a_number
from tonecount_kernels.fit.state import PIECE, SCOUT_DELAYS, Frame, Plan, Scouting
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import energy, extremes, scale_into, total
from tonecount_kernels.readout.samples import decode, is_single_precision, rounding_variance

_SAFE_ENERGY = 1e40  # frames between this and its inverse need no scaling
_LEAST_PIECES = 4


@nan_safe_kernel
def _split(frame: Frame, values: Array, start: int, count: int, weight: float) -> None:
    """Copy I and Q to their rows from `start` on, and add to the frame's mean and energy."""
    first, second = frame.raw[0, start:], frame.raw[1, start:]
    sum_i = sum_q = squares = 0.0
    if frame.parts == 1:
        for n in range(count):
            i = values[n] * weight
            first[n] = i
            sum_i += i
            squares += i * i
    else:
        for n in range(count):
            i, q = values[2 * n] * weight, values[2 * n + 1] * weight
            first[n], second[n] = i, q
            sum_i += i
            sum_q += q
            squares += i * i + q * q
    frame.raw_mean += complex(sum_i, sum_q)
    frame.raw_energy += squares


@nan_safe_kernel
def _note_rails(frame: Frame, start: int, count: int) -> None:
    """Follow each part's extremes, and whether more than one piece has reached them."""
    for part in range(frame.parts):
        rails = frame.rails[part]
        low, high = extremes(frame.raw[part, start:], count)
        if start == 0:
            rails.low, rails.high, rails.low_twice, rails.high_twice = low, high, False, False
            continue
        rails.low_twice = (low == rails.low) | (rails.low_twice & (low > rails.low))
        rails.high_twice = (high == rails.high) | (rails.high_twice & (high < rails.high))
        rails.low, rails.high = min(low, rails.low), max(high, rails.high)


@kernel
def _pick_for_scout(frame: Frame, scouting: Scouting, start: int, stop: int) -> None:
    """The scout's samples, at every delay, of which the last lies in this range."""
    stride, last = scouting.stride, SCOUT_DELAYS[-1]
    for part in range(frame.parts):
        for n in range(
            max(start - last + stride - 1, 0) // stride, (stop - last - 1) // stride + 1
        ):
            for turn in range(len(SCOUT_DELAYS)):
                scouting.series[turn, part, n] = frame.raw[part, n * stride + SCOUT_DELAYS[turn]]


@nan_safe_kernel
def _read(frame: Frame, scouting: Scouting, stored: Array, encoding: int, weight: float) -> None:
    """Fill `raw` a piece at a time, so that whatever looks at a piece finds it in the cache."""
    length, parts = frame.frame_length, frame.parts
    pieces = max(_LEAST_PIECES, (length + PIECE - 1) // PIECE)
    frame.raw_mean, frame.raw_energy = 0j, 0.0
    for piece in range(pieces):
        start, stop = piece * length // pieces, (piece + 1) * length // pieces
        if encoding == layout.FLOAT64:
            values = stored[8 * parts * start : 8 * parts * stop].view(np.float64)
        else:
            values = frame.decoded[: parts * (stop - start)]
            decode(frame.decoded[: len(values)], stored, parts * start, encoding)
        _split(frame, values, start, stop - start, weight)
        _note_rails(frame, start, stop - start)
        if scouting.stride:
            _pick_for_scout(frame, scouting, start, stop)
    frame.raw_mean *= 1 / length


@nan_safe_kernel
def _largest(frame: Frame) -> float:
    """The largest magnitude in `raw`; infinity if a value is not finite."""
    largest = 0.0
    for part in range(frame.parts):
        for n in range(frame.frame_length):
            value = abs(frame.raw[part, n])
            largest = max(largest, value) if math.isfinite(value) else math.inf
    return largest


@kernel
def _precision(frame: Frame) -> float:
    """The variance of the rounding error in one value.

    Rounding a periodic signal makes harmonics, not noise. A residual this small is not explained.
    """
    power = frame.raw_energy / (frame.frame_length * frame.parts)
    mean_power = (frame.raw_mean.real**2 + frame.raw_mean.imag**2) / frame.parts
    swing = max(power - mean_power, 1e-14 * power)
    # A phase of N radians is itself only known to about N ulps.
    precision = swing * (1e-10 + 2e-15 * frame.frame_length) ** 2 + 1e-28 * power + 1e-200
    precision = max(
        precision, rounding_variance(frame.raw[0], frame.frame_length, math.sqrt(swing))
    )
    if is_single_precision(frame.raw[0], frame.frame_length):
        precision = max(precision, power * 2.0**-48)
    return precision


@kernel
def measure_frame(frame: Frame) -> None:
    """The mean and the energy again, after `raw` was changed."""
    length = frame.frame_length
    quadrature = total(frame.raw[1, :length]) if frame.parts == 2 else 0.0
    frame.raw_mean = complex(total(frame.raw[0, :length]) / length, quadrature / length)
    frame.raw_energy = energy(frame.raw, 0, frame.parts, length)


@nan_safe_kernel
def take_frame(plan: Plan, frame: Frame, scouting: Scouting, stored: Array, encoding: int) -> int:
    """Load the frame at the start of these bytes, and return its status."""
    frame.scale = 1.0
    frame.missing = frame.lead_in = frame.lead_out = 0
    _read(frame, scouting, stored, encoding, 1.0)
    if not 1 / _SAFE_ENERGY < frame.raw_energy < _SAFE_ENERGY:
        if frame.allows_missing and math.isnan(frame.raw_energy):
            mark_not_a_number(frame)
        largest = _largest(frame)
        if largest == math.inf:
            return layout.STATUS_NOT_FINITE
        if largest > layout.MAX_MAGNITUDE:
            return layout.STATUS_TOO_LARGE
        exponent = max(math.frexp(largest)[1], -1000)
        frame.scale, weight = math.ldexp(1.0, exponent), math.ldexp(1.0, -exponent)
        if frame.missing:
            for part in range(frame.parts):
                scale_into(frame.raw[part], frame.raw[part], weight, frame.frame_length)
            measure_frame(frame)
        else:
            _read(frame, scouting, stored, encoding, weight)
    frame.precision = _precision(frame)
    frame.known_variance = 0.0
    if plan.given_variance > 0:
        deviation = min(math.sqrt(plan.given_variance / frame.parts) / frame.scale, 1e100)
        frame.known_variance = max(deviation * deviation, frame.precision)
    return layout.STATUS_OK
