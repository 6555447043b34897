"""Humps in the noise that are too narrow or too new for the floor's fit, such as a filter's ripple.

A line is back at the floor where its main lobe ends. A hump still has shoulders there, above the
troughs on both sides, and their height says how high its top may be.
"""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.grid import nearest_point, point_at
from tonecount_kernels.tracks.state import Grid, Tracker

LATELY = 12.0  # looks, about as many as a weak line takes to be confirmed
_SHOULDER = 1.5  # bins from a top: under any taper, a line has lost 13 dB or more there
_FLANK = 3.5  # bins beyond a shoulder, in which its trough is looked for
_WANDERED = 1.25  # times the troughs: a weak line that wanders lifts its own shoulders so far
_RAISED = 2.5  # standard deviations above that, for a hump's
_EITHER = 0.7  # of that rise in decibels, on each side: a neighbouring line lifts only one
_BROAD = 1.25  # a hump's top, over its height a bin away. A line's is 4 or more
_CLEAR = 1.6  # times a hump's top: a line at 3 dB is nearly twice that over a flat floor


@inline_kernel
def _reach(tracker: Tracker) -> int:
    """The points from a top to its shoulders."""
    return int(_SHOULDER * tracker.grid.density + 0.5)


@inline_kernel
def _bin_from(grid: Grid, values: Array, point: int, side: int) -> float:
    return 0.5 * float(values[point_at(grid, point)] + values[point_at(grid, point + side)])


@inline_kernel
def _is_top(grid: Grid, values: Array, point: int) -> bool:
    return bool(
        values[point_at(grid, point - 1)] < values[point] >= values[point_at(grid, point + 1)]
    )


@kernel
def _flank(grid: Grid, average: Array, start: int, side: int) -> tuple[float, float]:
    """A shoulder's height, and how many times its trough's that is."""
    shoulder = trough = _bin_from(grid, average, start, side)
    for step in range(2, int(_FLANK * grid.density) + 1):
        trough = min(trough, _bin_from(grid, average, start + side * step, side))
    return shoulder, shoulder / (trough + 1e-30)


@kernel
def _shape_at(tracker: Tracker, average: Array, point: int, least: float) -> tuple[float, float]:
    """The noise at the shoulders, and the top's over that: 1 unless they rise by `least`."""
    left, left_rise = _flank(tracker.grid, average, point - _reach(tracker), -1)
    right, right_rise = _flank(tracker.grid, average, point + _reach(tracker), 1)
    rise = math.sqrt(left_rise * right_rise)
    is_raised = rise > least and min(left_rise, right_rise) > least**_EITHER
    # In decibels, a rounded hump rises half as much from its shoulders as up to them.
    is_raised &= average[point] > max(left, right)  # or it is a bump between two lines
    return (math.sqrt(left * right), math.sqrt(rise)) if is_raised else (min(left, right), 1.0)


@kernel
def _raise_flank(tracker: Tracker, top: int, side: int, most: float, margin: float) -> None:
    """From the top to the shoulder, and on for as long as the average falls."""
    grid, floor = tracker.grid, tracker.floor
    for step in range(_reach(tracker) + int(_FLANK * grid.density)):
        k, inner = point_at(grid, top + side * step), point_at(grid, top + side * (step - 1))
        if step > _reach(tracker) and floor.average[k] > floor.average[inner]:
            return
        level = min(floor.average[k], most) * margin
        floor.inverse[k] = min(floor.inverse[k], np.float32(1 / (level + 1e-30)))


@kernel
def raise_under_humps(tracker: Tracker) -> None:
    """Lift the slow floor to its average there."""
    grid, floor = tracker.grid, tracker.floor
    spread = math.sqrt(floor.noisiness / tracker.channels.freedom)
    least = _WANDERED * math.exp(_RAISED * spread)
    for point in range(grid.points):
        here = floor.average[point]
        if here * floor.inverse[point] < 1 + spread or not _is_top(grid, floor.average, point):
            continue
        shoulders, rise = _shape_at(tracker, floor.average, point, least)
        if rise > 1:
            for side in range(-1, 2, 2):
                _raise_flank(tracker, point, side, shoulders * rise, 1 + spread)


@kernel
def is_hump(tracker: Tracker, place: float, power: float) -> bool:
    """Whether a new line fails to stand over what has lately been beside it.

    `power` is the least that it is known to have, over the slow floor.
    """
    grid, floor, freedom = tracker.grid, tracker.floor, tracker.channels.freedom
    top = point = nearest_point(grid, place)
    for step in range(-1, 2):
        near = point_at(grid, point + step)
        top = near if floor.lately[near] > floor.lately[top] else top
    looks = max(min(floor.looks, 2 * LATELY), 1.0)
    spread = 1 / math.sqrt(looks * freedom)
    shoulders, rise = _shape_at(tracker, floor.lately, top, math.exp(_RAISED * spread))
    if not _is_top(grid, floor.lately, top):  # it is on a slope
        shoulders = max(shoulders, floor.lately[top] / rise)
    if rise == 1 and shoulders * floor.inverse[top] < _WANDERED * (1 + spread):
        return False
    noise = shoulders * rise
    if rise > 1:  # a narrow hump is higher than its shoulders say, but still wider than a lobe
        step = int(grid.density + 0.5)
        left, right = (
            floor.lately[point_at(grid, top - step)],
            floor.lately[point_at(grid, top + step)],
        )
        noise = max(noise, _BROAD * math.sqrt(left * right))
    height = max(power / floor.inverse[point], floor.lately[top])
    return bool(height < noise * (1 + (_CLEAR - 1) / math.sqrt(freedom)))
