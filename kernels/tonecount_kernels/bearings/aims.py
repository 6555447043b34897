"""The aims that an array can tell apart at a frequency: their grid, and moving among them."""

import math

from tonecount_kernels.bearings.state import (
    HORIZON,
    LINE,
    MOST_POINTS,
    PLANE,
    POINTS_A_LOBE,
    SPHERE,
    Aperture,
)
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, unit

Aim = tuple[float, float, float]

# An array that is narrower than both of these, as a towed line is, takes its sources to be level.
_THIN, _THIN_WAVELENGTHS = 0.1, 0.4
_FEWEST_POINTS = 16
_TINY = 1e-150


@kernel
def _take_shape(aperture: Aperture, shape: int) -> None:
    sharpness, extents = aperture.sharpness, aperture.extents[shape]
    aperture.shape, aperture.angles = shape, 1 + (shape >= PLANE)
    for axis in range(3):
        is_told = axis == 0 or (axis == 1 and shape != LINE) or shape == SPHERE
        sharpness[axis] = is_told * max(extents[axis] * abs(aperture.wavenumber) / TAU, 1.0)
    across, up = 2 * sharpness[0], 2 * sharpness[1] * (shape == PLANE)
    if shape in (HORIZON, SPHERE):
        across = TAU * max(sharpness[0], sharpness[1])
        up = math.pi * sharpness[0] * (shape == SPHERE)
    fewest = _FEWEST_POINTS // aperture.angles
    aperture.columns = max(int(min(POINTS_A_LOBE * across + 1, MOST_POINTS)), fewest)
    aperture.rows = int(min(POINTS_A_LOBE * up + 1, MOST_POINTS))


@kernel
def tune(aperture: Aperture, frequency: float) -> None:
    """A negative wavenumber turns the phases the other way, as at a negative frequency."""
    if aperture.wavelength:
        aperture.wavenumber = TAU / aperture.wavelength
    else:
        aperture.wavenumber = TAU * (aperture.center_frequency + frequency) / aperture.wave_speed
    for channel in range(aperture.sensors.count):
        late = unit(TAU * frequency * aperture.delays[channel])
        aperture.responses[channel] = aperture.sensors.gains[channel] * late
    length, width = aperture.extents[PLANE, 0], aperture.extents[PLANE, 1]
    is_thin = width < _THIN * length and width * abs(aperture.wavenumber) < TAU * _THIN_WAVELENGTHS
    _take_shape(aperture, aperture.wide)
    if is_thin or aperture.rows * aperture.columns > MOST_POINTS:
        _take_shape(aperture, aperture.narrow)


@kernel
def aim_of(row: Array) -> Aim:
    return row[0], row[1], row[2]


@kernel
def put(row: Array, aim: Aim) -> None:
    row[0], row[1], row[2] = aim


@kernel
def _allowed(shape: int, x: float, y: float, z: float) -> Aim:
    """The nearest aim that this shape has."""
    if shape == LINE:
        x = min(max(x, -1.0), 1.0)
        return x, math.sqrt(1 - x * x), 0.0
    square = x * x + y * y + z * z * (shape == SPHERE)
    if shape == PLANE and square < 1:
        return x, y, math.sqrt(1 - square)
    scale = 1 / math.sqrt(square + _TINY)
    return x * scale, y * scale, z * scale * (shape == SPHERE)


@kernel
def aim_at(aperture: Aperture, row: int, column: int) -> Aim:
    """A point of the scan."""
    if aperture.shape in (LINE, PLANE):
        x, y = 2 * column / (aperture.columns - 1) - 1, 2 * row / max(aperture.rows - 1, 1) - 1
        return _allowed(aperture.shape, x, y, 0.0)
    around = unit(TAU * column / aperture.columns - math.pi)
    up = unit(math.pi * ((row + 0.5) / aperture.rows - 0.5))
    return around.imag * up.real, around.real * up.real, up.imag


@kernel
def tangent(aperture: Aperture, aim: Aim, angle: int) -> Aim:
    """How an aim changes with one of its angles: around the third axis, and away from it."""
    if aperture.shape == LINE:
        return 1.0, 0.0, 0.0
    x, y, z = aim
    radius = math.sqrt(x * x + y * y)
    x, y = (x / radius, y / radius) if radius > _TINY else (0.0, 1.0)
    if angle == 0:
        return y, -x, 0.0
    return (x, y, 0.0) if aperture.shape == PLANE else (x * z, y * z, -radius)


@kernel
def moved(aperture: Aperture, aim: Aim, first: float, second: float) -> Aim:
    """After a step in each angle."""
    a, b = tangent(aperture, aim, 0), tangent(aperture, aim, 1)
    x, y = aim[0] + first * a[0] + second * b[0], aim[1] + first * a[1] + second * b[1]
    return _allowed(aperture.shape, x, y, aim[2] + second * b[2])


@kernel
def is_held(aperture: Aperture, aim: Aim, angle: int, pull: float) -> bool:
    """Whether this pull is outwards at a line's end or a plane's rim."""
    if aperture.shape == LINE:
        return abs(aim[0]) == 1 and pull * aim[0] > 0
    return aperture.shape == PLANE and angle == 1 and aim[2] == 0 and pull > 0


@kernel
def gap(aperture: Aperture, first: Aim, second: Aim) -> float:
    """In lobes, each from a beam's peak to its first null."""
    summed = 0.0
    for axis in range(3):
        summed += ((first[axis] - second[axis]) * aperture.sharpness[axis]) ** 2
    return math.sqrt(summed)


@kernel
def along(row: Array, aim: Aim) -> float:
    return float(row[0] * aim[0] + row[1] * aim[1] + row[2] * aim[2])


@kernel
def in_world(aperture: Aperture, aim: Aim) -> Aim:
    """As x, y and z."""
    axes = aperture.axes[aperture.shape]
    return along(axes[:, 0], aim), along(axes[:, 1], aim), along(axes[:, 2], aim)
