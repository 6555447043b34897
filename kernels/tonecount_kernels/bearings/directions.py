"""From a fitted wave to its direction in the results: two angles, and how sure they are."""

import math

from tonecount_kernels.bearings.aims import Aim, aim_of, in_world, moved
from tonecount_kernels.bearings.state import LINE, Aperture
from tonecount_kernels.bearings.waves import find_curvature, wave_curvature
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.layout import (
    BEARING,
    BEARING_STD,
    DIRECTION_FIELDS,
    ELEVATION,
    ELEVATION_STD,
    Array,
)
from tonecount_kernels.numerics.hermitian import solve
from tonecount_kernels.numerics.scalars import wrapped

_REACH = 3.0  # deviations, over which the angles' curves are followed
_GUESS = 0.3  # of the curvature, from knowing only that an aim has a length of 1
_ROUNDING = 1e-10  # of a wave's curvature
_WIDEST_HALF, _WIDEST_WHOLE = 52.0, 104.0  # degrees: the spread of a guess over 180°, and 360°


@kernel
def _angles_of(aperture: Aperture, aim: Aim) -> tuple[float, float]:
    x, y, z = in_world(aperture, aim)
    return math.atan2(x, y), math.atan2(z, math.sqrt(x * x + y * y))


@kernel
def _covariance(aperture: Aperture, count: int, index: int, scale: float) -> tuple[float, ...]:
    """Of one wave's angles, by the Cramér-Rao bound: the first's, their product's, the second's."""
    size, first, step = count * aperture.angles, index * aperture.angles, aperture.step
    find_curvature(aperture, count)
    for at in range(size):
        held = _ROUNDING * wave_curvature(aperture, at // aperture.angles) + 0.5 * _GUESS * scale
        aperture.curvature[at, at] += held
    own = both = second = 0.0
    for angle in range(aperture.angles):
        for at in range(size):
            step[at] = 0.5 * scale * (at == first + angle)
        solve(aperture.curvature, size, aperture.curvature_lower, step)
        own, both, second = (
            (own, step[first], step[first + 1]) if angle else (step[first], 0.0, 0.0)
        )
    return own, both, second


@kernel
def _swings(aperture: Aperture, aim: Aim, first: float, second: float) -> tuple[float, float]:
    """What an error of one deviation does to each angle, on the side where it does more.

    Near a line's ends or a plane's rim, that is far from what the slope there says.
    """
    bearing, elevation = _angles_of(aperture, aim)
    across = up = 0.0
    for reach in (-_REACH, _REACH):
        turned, raised = _angles_of(aperture, moved(aperture, aim, reach * first, reach * second))
        across, up = max(across, abs(wrapped(turned - bearing))), max(up, abs(raised - elevation))
    return across / _REACH, up / _REACH


@nan_safe_kernel
def describe(aperture: Aperture, count: int, index: int, scale: float, into: Array) -> None:
    """One of the present fit's waves, where the noise has a variance of `scale`."""
    aim, (own, both, second) = (
        aim_of(aperture.aims[count, index]),
        _covariance(aperture, count, index, scale),
    )
    half_sum, half_gap = 0.5 * (own + second), math.hypot(0.5 * (own - second), both)
    axis, minor = 0.5 * math.atan2(2 * both, own - second), max(half_sum - half_gap, 0.0)
    long, short = math.sqrt(half_sum + half_gap), math.sqrt(minor) * (aperture.angles - 1)
    across, up = _swings(aperture, aim, long * math.cos(axis), long * math.sin(axis))
    more, higher = _swings(aperture, aim, -short * math.sin(axis), short * math.cos(axis))
    least, is_line = short if aperture.angles == 2 else long, aperture.shape == LINE
    across, up = max(math.hypot(across, more), least), max(math.hypot(up, higher), least)
    bearing, elevation = _angles_of(aperture, aim)
    into[BEARING], into[ELEVATION] = math.degrees(bearing), math.degrees(elevation)
    into[BEARING_STD] = min(math.degrees(across), _WIDEST_HALF if is_line else _WIDEST_WHOLE)
    if is_line and aperture.is_upright:  # its tilt may be towards the source, or away
        up = math.hypot(up, math.sqrt(0.5) * math.acos(min(abs(aperture.axes[LINE, 0, 2]), 1.0)))
        into[BEARING] = into[BEARING_STD] = math.nan
    into[ELEVATION_STD] = min(math.degrees(up), _WIDEST_HALF)
    if aperture.angles == 1 and not aperture.is_upright:
        into[ELEVATION] = into[ELEVATION_STD] = math.nan


@nan_safe_kernel
def copy_direction(into: Array, direction: Array) -> None:
    for field in range(DIRECTION_FIELDS):
        into[field] = direction[field]
