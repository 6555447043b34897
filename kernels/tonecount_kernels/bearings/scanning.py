"""Sweeping a beam over every aim."""

from tonecount_kernels.bearings.aims import aim_at, put
from tonecount_kernels.bearings.sensors import weight_of
from tonecount_kernels.bearings.state import Aperture
from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, load, spread, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import unit_lanes
from tonecount_kernels.numerics.vectors import load_pair, store_pair

_OVERLAP = 1e-3  # of a wave's energy: one that is nearer than this to those fitted adds nothing


@inline_kernel
def _power(values: Lanes) -> Lanes:
    return values.real * values.real + values.imag * values.imag


@kernel
def _steer_lanes(aperture: Aperture, first: int) -> None:
    """Put the whitened waves of LANES points in `lanes`."""
    sensors, aims, places = aperture.sensors, aperture.lane_aims, aperture.places[aperture.shape]
    row, column = divmod(first, aperture.columns)
    for lane in range(LANES):
        put(aims[:, lane], aim_at(aperture, row, column))
        row, column = (row + 1, 0) if column + 1 == aperture.columns else (row, column + 1)
    x, y, z = load(aims[0], 0), load(aims[1], 0), load(aims[2], 0)
    lower = sensors.factors[int(sensors.is_loaded)]
    for channel in range(sensors.count):
        path = x * places[0, channel] + y * places[1, channel] + z * places[2, channel]
        wave = unit_lanes(path * aperture.wavenumber) * aperture.responses[channel]
        for k in range(channel if sensors.is_correlated else 0):
            wave -= load_pair(aperture.lanes, k * LANES) * (lower[channel, k] * (1 / sensors.boost))
        store_pair(aperture.lanes, channel * LANES, wave * weight_of(sensors, channel))


@inline_kernel
def _against(aperture: Aperture, values: Array) -> Lanes:
    summed = spread(0j)
    for channel in range(aperture.sensors.count):
        summed += load_pair(aperture.lanes, channel * LANES) * values[channel].conjugate()
    return summed


@kernel
def scan(aperture: Aperture, values: Array, fitted: int) -> int:
    """Fill `beam` with what one more wave would explain of `values`. Returns its highest point.

    The first `fitted` waves are projected out.
    """
    channels, beam = aperture.sensors.count, aperture.beam
    points, shadows = aperture.rows * aperture.columns, channels * LANES
    for first in range(0, points, LANES):
        _steer_lanes(aperture, first)
        norm = spread(1e-290)
        for channel in range(channels):
            norm += _power(load_pair(aperture.lanes, channel * LANES))
        norm *= 1 + _OVERLAP * (fitted > 0)
        for index in range(fitted):
            shadow = _against(aperture, aperture.waves[index])
            for k in range(index):
                shadow -= load_pair(aperture.lanes, shadows + k * LANES) * aperture.lower[index, k]
            shadow *= aperture.lower[index, index].real
            store_pair(aperture.lanes, shadows + index * LANES, shadow)
            norm -= _power(shadow)
        store(beam, first, _power(_against(aperture, values)) / norm)
    best = 0
    for point in range(1, points):
        best = point if beam[point] > beam[best] else best
    return best


@kernel
def is_summit(aperture: Aperture, point: int) -> bool:
    beam, columns, height = aperture.beam, aperture.columns, aperture.beam[point]
    row, column = divmod(point, columns)
    return bool(
        (column == 0 or height >= beam[point - 1])
        and (column == columns - 1 or height > beam[point + 1])
        and (row == 0 or height >= beam[point - columns])
        and (row == aperture.rows - 1 or height > beam[point + columns])
    )
