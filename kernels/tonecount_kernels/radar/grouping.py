"""Grouping points into targets. Each joins the nearest stronger one, if that is near enough.

So a target is all that lies below one peak. A point between two peaks joins them only if it is
nearly as strong as the lower, so that weak points do not chain two objects.
"""

import math

from tonecount_kernels.compiler import nan_safe_kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.report import place_row, turn_between
from tonecount_kernels.radar.state import Radar

_LEAST_BINS = 1.5  # a coarse radar cannot part an object's points by less
_FIXED_SHARE = 0.2  # of the gap in range: standing still together is no sign of one object
_FIXED_DEVIATIONS, _FIXED_BINS = 4.0, 0.02  # of Doppler: a person who stands still sways by more
_SADDLE_DB = 4.0
_DEVIATIONS = 2.0


@nan_safe_kernel
def _offset(point: Array, other: Array, field: int) -> float:
    offset = point[field] - other[field]
    return float((offset + 180) % 360 - 180 if field == layout.BEARING else offset)


@nan_safe_kernel
def _is_fixed(radar: Radar, point: Array) -> bool:
    doubt = _FIXED_DEVIATIONS * point[layout.VELOCITY_STD] + _FIXED_BINS * radar.plan.velocity_bin
    return bool(abs(point[layout.VELOCITY]) < doubt)


@nan_safe_kernel
def _gap(radar: Radar, point: Array, other: Array) -> float:
    """Squared, where 1 is the widest within a target."""
    plan = radar.plan
    if plan.group_distance == 0 or plan.group_velocity == 0:
        return math.inf
    metres = max(plan.group_distance, _LEAST_BINS * plan.range_bin)
    speed = max(plan.group_velocity, _LEAST_BINS * plan.velocity_bin)
    share = _FIXED_SHARE if _is_fixed(radar, point) and _is_fixed(radar, other) else 1.0
    depth = max(share * plan.group_distance, _LEAST_BINS * plan.range_bin)
    gap = (_offset(point, other, layout.RANGE) / depth) ** 2
    gap += (_offset(point, other, layout.VELOCITY) / speed) ** 2
    for angle in (layout.BEARING, layout.ELEVATION):
        if gap < 1 and not math.isnan(point[angle]):
            doubt = _DEVIATIONS * math.hypot(point[angle + 1], other[angle + 1])
            turn = max(abs(turn_between(point, other, angle)) - doubt, 0.0)
            gap += (math.radians(turn) * point[layout.RANGE] / metres) ** 2
    return gap


@nan_safe_kernel
def _power(point: Array) -> float:
    return math.exp(point[layout.SNR_DB] * (math.log(10) / 10))


@nan_safe_kernel
def _describe(points: Array, count: int, first: int, target: Array) -> None:
    """The mean by power, from the strongest point. Its spread allows for the points' scatter."""
    number, total, members = points[first, layout.TARGET], 0.0, 0
    for index in range(first, count):
        if points[index, layout.TARGET] == number:
            total, members = total + _power(points[index]), members + 1
    for measure, field in enumerate(layout.MEASURES):
        mean = square = variance = shares = low = high = 0.0
        for index in range(first, count):
            point = points[index]
            if point[layout.TARGET] == number:
                share, offset = _power(point) / total, _offset(point, points[first], field)
                mean, square = mean + share * offset, square + share * offset * offset
                variance += (share * point[field + 1]) ** 2
                shares, low, high = shares + share * share, min(low, offset), max(high, offset)
        target[field] = points[first, field] + mean
        target[field + 1] = math.sqrt(variance + shares * abs(square - mean * mean))
        target[layout.RANGE_EXTENT + measure] = math.nan if math.isnan(mean) else high - low
    target[layout.SNR_DB], target[layout.POINT_COUNT] = 10 * math.log10(total), members
    target[layout.TARGET] = number
    place_row(target)


@nan_safe_kernel
def _join(radar: Radar, points: Array, index: int) -> None:
    """Set its TARGET to the index of its peak."""
    point, least = points[index], 1.0
    point[layout.TARGET] = index
    for other in range(index):
        gap = _gap(radar, point, points[other])
        if gap < least:
            point[layout.TARGET], least = points[other, layout.TARGET], gap
    for other in range(index):
        higher = min(point[layout.TARGET], points[other, layout.TARGET])
        lower = max(point[layout.TARGET], points[other, layout.TARGET])
        is_level = point[layout.SNR_DB] > points[int(lower), layout.SNR_DB] - _SADDLE_DB
        if lower > higher and is_level and _gap(radar, point, points[other]) < 1:
            for member in range(index + 1):
                if points[member, layout.TARGET] == lower:
                    points[member, layout.TARGET] = higher


@nan_safe_kernel
def group_points(radar: Radar, points: Array, count: int, targets: Array) -> int:
    """The points come strongest first, and the targets are left so. Returns their number."""
    found, places, groups = radar.found, radar.floor.scratch, 0
    for index in range(count):
        _join(radar, points, index)
    for index in range(count):
        if points[index, layout.TARGET] == index:
            _describe(points, count, index, found[groups])
            groups += 1
    for group in range(groups):
        place, snr = 0, found[group, layout.SNR_DB]
        for other in range(groups):
            theirs = found[other, layout.SNR_DB]
            place += theirs > snr or (theirs == snr and other < group)
        for field in range(layout.ID):
            targets[place, field] = found[group, field]
        targets[place, layout.TARGET] = places[int(found[group, layout.TARGET])] = place
    for index in range(count):
        points[index, layout.TARGET] = places[int(points[index, layout.TARGET])]
    return groups
