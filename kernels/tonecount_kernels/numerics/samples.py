"""Stored values as numbers, how finely they were rounded, and whether they clip."""

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import extremes

MIN_STEPS = 8.0  # a coarser frame, such as 1, 0, −1, 0, may well be exact
_MAX_STEPS = 2.0**25
_ROUNDING = 0.15  # squared steps: 1/12 on average, and more for some periodic signals
_PROBES = 24
_PIECES = 4  # of a frame, of which two must reach an extreme for it to be a rail


@nan_safe_kernel
def _widen(into: Array, stored: Array, weight: float, bias: float) -> None:
    for n in range(len(into)):
        into[n] = stored[n] * weight + bias


@nan_safe_kernel
def decode(into: Array, stored: Array, first: int, encoding: int) -> None:
    stop = first + len(into)
    if encoding == layout.FLOAT64:
        _widen(into, stored[8 * first : 8 * stop].view(np.float64), 1.0, 0.0)
    elif encoding == layout.FLOAT32:
        _widen(into, stored[4 * first : 4 * stop].view(np.float32), 1.0, 0.0)
    elif encoding == layout.INT16:
        _widen(into, stored[2 * first : 2 * stop].view(np.int16), 2.0**-15, 0.0)
    elif encoding == layout.INT8:
        _widen(into, stored[first:].view(np.int8), 2.0**-7, 0.0)
    else:
        _widen(into, stored[first:], 2.0**-7, -1.0)


@kernel
def _quantum(row: Array, count: int, rms: float) -> float:
    """The step of the grid that the values lie on, as a converter's do; 0 if there is none."""
    step, probes = 0.0, 0
    for n in range(1, count):
        rest = abs(row[n] - row[n - 1])
        if rest <= 1e-12 * rms:
            continue
        if step == 0:
            step = rest
        while True:  # Euclid's algorithm
            rest = abs(rest - step * np.rint(rest / step))
            if rest <= max(1e-7 * step, 1e-11 * rms):
                break
            step, rest = rest, step
            if step * _MAX_STEPS < rms:
                return 0.0
        probes += 1
        if probes == _PROBES:
            break
    return step


@kernel
def rounding_variance(row: Array, count: int, rms: float) -> float:
    """That of a converter's steps, if the values lie on any; else 0."""
    step = _quantum(row, count, rms)
    return _ROUNDING * step * step if step * MIN_STEPS < rms else 0.0


@kernel
def is_single_precision(row: Array, count: int) -> bool:
    inexact = 0
    for n in range(min(count, 4 * _PROBES)):
        inexact += np.float64(np.float32(row[n])) != row[n]
    return inexact == 0


@kernel
def _piles_up(row: Array, length: int, rail: float, swing: float) -> bool:
    """Whether far more values sit on an extreme than a smooth or a periodic peak would leave."""
    on_rail = beside = recurring = leaving = 0
    nearest, follower = swing, rail
    for n in range(1, length):
        on_rail += row[n] == rail
        nearest = min(nearest, abs(row[n] - rail)) if row[n] != rail else nearest
        if row[n - 1] == rail and row[n] != rail:
            recurring, leaving = recurring + (abs(row[n] - follower) < 1e-9 * swing), leaving + 1
            follower = row[n]
    for n in range(length):
        beside += 0 < abs(row[n] - rail) < 3.5 * nearest
    is_flat = on_rail > 2 * leaving or 3 * recurring < on_rail
    return rail != 0 and nearest < 0.2 * swing and on_rail > max(2 * beside + 2, 3) and is_flat


@kernel
def clipping(row: Array, length: int) -> tuple[bool, float]:
    """Whether the values are clipped, and their swing."""
    low, high = extremes(row, length // _PIECES)
    is_low_shared = is_high_shared = False
    for piece in range(1, _PIECES):
        start = piece * length // _PIECES
        least, most = extremes(row[start:], (piece + 1) * length // _PIECES - start)
        is_low_shared = (least == low) | (is_low_shared & (least > low))
        is_high_shared = (most == high) | (is_high_shared & (most < high))
        low, high = min(low, least), max(high, most)
    found = high > low and is_high_shared and _piles_up(row, length, high, high - low)
    return found or (
        high > low and is_low_shared and _piles_up(row, length, low, high - low)
    ), high - low
