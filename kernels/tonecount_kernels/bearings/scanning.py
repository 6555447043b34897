"""Sweeping a beam over every bearing."""

import math

from tonecount_kernels.bearings.state import POINTS_A_LOBE, Aperture
from tonecount_kernels.bearings.waves import lobe
from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, lane_numbers, spread, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, unit_lanes
from tonecount_kernels.numerics.vectors import load_pair, store_pair

_FEWEST_POINTS = 2 * LANES
_OVERLAP = 1e-3  # of a wave's energy: one that is nearer than this to those fitted adds nothing


@inline_kernel
def _power(values: Lanes) -> Lanes:
    return values.real * values.real + values.imag * values.imag


@kernel
def aim_at(aperture: Aperture, points: int, place: float) -> float:
    """A line's scan runs from end to end, and a plane's once round."""
    return 2 * place / (points - 1) - 1 if aperture.is_line else TAU * place / points - math.pi


@kernel
def _steer_lanes(aperture: Aperture, points: int, first: int) -> None:
    """Put the whitened waves of LANES points in `lanes`."""
    start = aim_at(aperture, points, 0.0)
    aims = (lane_numbers() + first) * (aim_at(aperture, points, 1.0) - start) + start
    heading = join(aims, aims) if aperture.is_line else unit_lanes(aims)
    for channel in range(aperture.channels):
        path = heading.imag * aperture.across[channel] + heading.real * aperture.ahead[channel]
        weight = 1.0 if aperture.is_correlated else aperture.weights[channel]
        store_pair(aperture.lanes, channel * LANES, unit_lanes(path * aperture.wavenumber) * weight)
    for row in range(aperture.channels - 1 if aperture.is_correlated else -1, -1, -1):
        summed = spread(0j)
        for k in range(row + 1):
            summed += load_pair(aperture.lanes, k * LANES) * aperture.whitener[row, k]
        store_pair(aperture.lanes, row * LANES, summed)


@inline_kernel
def _against(aperture: Aperture, values: Array) -> Lanes:
    summed = spread(0j)
    for channel in range(aperture.channels):
        summed += load_pair(aperture.lanes, channel * LANES) * values[channel].conjugate()
    return summed


@kernel
def scan(aperture: Aperture, values: Array, fitted: int) -> int:
    """Fill `beam` with what one more wave would explain of `values`, and return its length.

    The first `fitted` waves are projected out. The points start at 1, with a guard at each end.
    """
    points = int(POINTS_A_LOBE * (2 if aperture.is_line else TAU) / lobe(aperture)) + 1
    points = min(max(points, _FEWEST_POINTS), len(aperture.beam) - 2 * LANES)
    shadows, beam = aperture.channels * LANES, aperture.beam
    for first in range(0, points, LANES):
        _steer_lanes(aperture, points, first)
        norm = spread(1e-290)
        for channel in range(aperture.channels):
            norm += _power(load_pair(aperture.lanes, channel * LANES))
        norm *= 1 + _OVERLAP * (fitted > 0)
        for index in range(fitted):
            shadow = _against(aperture, aperture.waves[index])
            for k in range(index):
                shadow -= load_pair(aperture.lanes, shadows + k * LANES) * aperture.lower[index, k]
            shadow *= aperture.lower[index, index].real
            store_pair(aperture.lanes, shadows + index * LANES, shadow)
            norm -= _power(shadow)
        store(beam, 1 + first, _power(_against(aperture, values)) / norm)
    beam[0], beam[points + 1] = (0.0, 0.0) if aperture.is_line else (beam[points], beam[1])
    return points


@kernel
def is_summit(beam: Array, point: int, least: float) -> bool:
    return bool(beam[point] >= max(least, beam[point - 1]) and beam[point] > beam[point + 1])


@kernel
def summit(aperture: Aperture, points: int, point: int) -> float:
    """The aim of the peak beside a point of the scan."""
    left, centre, right = aperture.beam[point - 1], aperture.beam[point], aperture.beam[point + 1]
    shift = 0.5 * (left - right) / (left - 2 * centre + right - 1e-290)
    is_end = aperture.is_line and (point == 1 or point == points)
    return aim_at(aperture, points, point - 1 + (0.0 if is_end else min(max(shift, -0.5), 0.5)))


@kernel
def highest_point(beam: Array, points: int) -> int:
    best = 1
    for point in range(2, points + 1):
        best = point if beam[point] > beam[best] else best
    return best
