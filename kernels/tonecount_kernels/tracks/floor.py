"""The noise floor: a slow shape, times each frame's gain, times what surges in a few frames.

Evidence is summed over tens of frames, so a floor that is a fifth too low starts false tracks.
The slow one is an average over time, smoothed across as many bins as its own shape allows.
"""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, lane_sum, load, store
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.grid import nearest_point, point_at
from tonecount_kernels.tracks.humps import LATELY, raise_under_humps
from tonecount_kernels.tracks.state import PLACE, SNR, Floor, Grid, Tracker

EDGE = 2  # spare cells at each end of `cells`, for the median of five
_MEMORY = 64  # looks
_REFRESH = 12  # looks between fits, at most
_HIGHEST = 8  # times the floor: no more of a point goes into the average
# Nor more than this of a surge, so that the floor is soon back. A young floor may just be wrong.
_CREEP, _YOUNG = 1.7, 32.0
_RADII = 2, 7, 24, 96  # half cells, of the means that the median is compared with
# Standard deviations by which a wider mean may lie below a narrower one, and above it.
_BELOW, _ABOVE = 2.5, 4.0
_LINE = 3.0  # standard deviations above the median, from which a cell holds a line
_LOPSIDED = 6.0
_RECENT = 4  # looks, over which a mild surge shows
_SURGE = 4.0  # standard deviations
_MEDIAN_SPREAD = 0.54  # of five values, against one
_MOST_ROUNDS = 40
# White noise fills this share of its floor. One that is under half full was fitted to lines.
_USUAL_FILLING, _LEAST_FILLING = 0.93, 0.5


@inline_kernel
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@kernel
def _take_medians(cells: Array, medians: Array, count: int) -> None:
    """The ends are repeated, which keeps a floor that climbs towards DC."""
    for spare in range(EDGE):
        cells[spare], cells[count + EDGE + spare] = cells[EDGE], cells[count + EDGE - 1]
    for j in range(count):
        medians[j] = _median_of_five(
            cells[j], cells[j + 1], cells[j + 2], cells[j + 3], cells[j + 4]
        )


@kernel
def _cell_variance(tracker: Tracker, points: int) -> float:
    """Of the mean of so many points, in one frame of noise."""
    bins = points / tracker.grid.density * tracker.spectrum.gains[tracker.spectrum.taper] ** 1.6
    return float(1 / ((bins + 0.45) * tracker.channels.freedom))


@kernel
def _widen(floor: Floor, count: int, radius: int, spread: float) -> None:
    """Take the mean of a wider window wherever it agrees with all the narrower ones."""
    level, low, high = floor.fit[0], floor.fit[1], floor.fit[2]
    for j in range(count):
        first, stop = max(j - radius, 0), min(j + radius + 1, count)
        mean = (floor.sums[stop] - floor.sums[first]) / (stop - first)
        if low[j] <= mean <= high[j]:
            level[j] = mean * (1 + spread)
            low[j] = max(low[j], mean / (1 + _BELOW * spread))
            high[j] = min(high[j], mean * (1 + _ABOVE * spread))
        else:
            high[j] = -1.0


@kernel
def _fit_floor(tracker: Tracker) -> None:
    floor, grid = tracker.floor, tracker.grid
    half = grid.cell // 2
    count, cells = grid.points // half, floor.cells
    for j in range(count):
        total = np.float32(0)
        for k in range(j * half, (j + 1) * half, 4):
            total += floor.average[k] + floor.average[k + 1]
            total += floor.average[k + 2] + floor.average[k + 3]
        cells[j + EDGE] = total * np.float32(1 / half)
    # Taking out the offset leaves a notch at DC, which is no part of the floor.
    cells[EDGE] = max(cells[EDGE], cells[EDGE + 1])
    cells[EDGE + count - 1] = max(cells[EDGE + count - 1], cells[EDGE + count - 2])
    _take_medians(cells, floor.medians, count)
    variance = _cell_variance(tracker, half) * floor.noisiness
    spread, level = math.sqrt(variance), floor.fit[0]
    for j in range(count):
        median = floor.medians[j] * (1 + variance / 4)
        is_line = cells[j + EDGE] > median * (1 + _LINE * spread + 2 * variance)
        floor.sums[j + 1] = floor.sums[j] + (median if is_line else cells[j + EDGE])
        level[j] = median * (1 + _MEDIAN_SPREAD * spread)
        floor.fit[1, j] = median / (1 + _BELOW * _MEDIAN_SPREAD * spread)
        floor.fit[2, j] = median * (1 + _ABOVE * _MEDIAN_SPREAD * spread + 4 * variance)
    for radius in _RADII:
        _widen(floor, count, radius, spread * math.sqrt(1.2 / min(2 * radius + 1, count)))
    _set_floor(floor, grid, count)
    raise_under_humps(tracker)
    total = np.float32(0)
    for k in range(grid.points):
        total += min(floor.average[k] * floor.inverse[k], np.float32(_HIGHEST))
    floor.filling = min(max(float(total) / (_USUAL_FILLING * grid.points), _LEAST_FILLING), 1.0)


@kernel
def _set_floor(floor: Floor, grid: Grid, count: int) -> None:
    """From the fitted levels, rescaled to average 1 so that they cannot creep out of range."""
    level, half, mean = floor.fit[0], grid.cell // 2, 0.0
    for j in range(count):
        mean += level[j] / count
    lowest = 1.0
    for j in range(count):
        level[j] = max(level[j] / mean, 1e-14)
        lowest = min(lowest, level[j])
    for j in range(count):
        # On a slope each half of a cell leans towards its neighbour, but never downwards.
        here = level[j]
        left = max(here, 0.5 * (here + level[max(j - 1, 0)]))
        right = max(here, 0.5 * (here + level[min(j + 1, count - 1)]))
        low, high = np.float32(1 / left), np.float32(1 / right)
        for k in range(j * half, j * half + half // 2, 2):
            floor.inverse[k] = floor.inverse[k + 1] = low
            floor.inverse[k + half // 2] = floor.inverse[k + half // 2 + 1] = high
    for k in range(grid.points):
        floor.average[k] *= np.float32(1 / mean)
        floor.lately[k] *= np.float32(1 / mean)
    floor.lowest, floor.gain = lowest, floor.gain * mean


@kernel
def divide_by_floor(floor: Floor, power: Array, points: int, least: float) -> None:
    """The first step in each frame. `least` stands for the rounding of the transform."""
    for k in range(points):
        floor.bridged[k] = (power[k] + np.float32(least)) * floor.inverse[k]
    for k in range(points):
        floor.whitened[k] = power[k] * floor.inverse[k]


@kernel
def bridge(floor: Floor, grid: Grid, point: int, reach: int, most: float) -> None:
    """Cut a known line out of what the floor is measured on, leaving a power of at `most`."""
    values, left, right = floor.bridged, 0.0, 0.0
    for k in range(reach + 1, reach + 5):
        left += values[point_at(grid, point - k)]
        right += values[point_at(grid, point + k)]
    # A side that is far higher than the other holds another line.
    left, right = min(left, _LOPSIDED * right), min(right, _LOPSIDED * left)
    # As powers, or an error in the floor under the line would feed on itself.
    left /= 4 * floor.inverse[point_at(grid, point - reach - 2)]
    right /= 4 * floor.inverse[point_at(grid, point + reach + 2)]
    left, right = min(left, most), min(right, most)
    slope = (right - left) / (2 * reach + 4)
    for step in range(2, 2 * reach + 3):
        k = point_at(grid, point - reach - 2 + step)
        values[k] = (left + slope * step) * floor.inverse[k]


@kernel
def _measure_gain(cells: Array, count: int, guess: float, spread: float) -> float:
    """The mean of the cells that do not stand out."""
    for _ in range(_MOST_ROUNDS):
        limit, total, kept = np.float32(guess * (1 + 5 * spread)), np.float32(0), np.float32(0)
        for j in range(count):
            is_kept = np.float32(cells[j] < limit)
            total += cells[j] * is_kept
            kept += is_kept
        last, guess = guess, float(total / kept) if kept > 0.4 * count else 8 * guess
        if abs(guess - last) < 0.15 * guess:
            break
    return max(guess, 1e-30)


@kernel
def _measure_freedom(tracker: Tracker) -> None:
    """Noise may be correlated between the channels in one band, which whitening leaves."""
    floor, channels, points = tracker.floor, tracker.channels, tracker.grid.points
    scale, top = np.float32(1 / floor.gain), np.float32(2 + 6 / math.sqrt(channels.freedom))
    size, highest = points // len(channels.variances), 1 / channels.count
    for band in range(len(channels.variances)):
        first = second = np.float32(0)
        for k in range(band * size, (band + 1) * size):
            value = min(floor.bridged[k] * scale / floor.extra[k], top)
            first += value
            second += value * value
        variance, known = (
            float(second * size / (first * first + 1e-30)) - 1,
            channels.variances[band],
        )
        share = tracker.grid.look / min(floor.looks + tracker.grid.look, _MEMORY / 2)
        share = max(share, 0.5) if variance > 2.5 * known else share
        channels.variances[band] = known + share * (variance - known)
        highest = max(highest, channels.variances[band])
    channels.freedom = 1 / min(highest, 1.0)


@kernel
def _measure_surges(tracker: Tracker) -> None:
    """Fill `gain` and `extra`."""
    floor, grid = tracker.floor, tracker.grid
    count, cells = grid.points // grid.cell, floor.cells
    for j in range(count):
        total = load(floor.bridged, j * grid.cell)
        for k in range(j * grid.cell + LANES, (j + 1) * grid.cell, LANES):
            total += load(floor.bridged, k)
        cells[j + EDGE] = lane_sum(total) * np.float32(1 / grid.cell)
    variance = _cell_variance(tracker, grid.cell)
    # Or a margin in one band would lower the gain, and with it the floor of all the others.
    mean = _measure_gain(cells[EDGE:], count, floor.gain * floor.filling, math.sqrt(variance))
    floor.gain = mean / floor.filling
    _take_medians(cells, floor.medians, count)
    spread = _MEDIAN_SPREAD * math.sqrt(variance)
    sudden = np.float32(1 + _SURGE * spread + variance)
    mild = np.float32(1 + _SURGE * spread / math.sqrt(2 * _RECENT - 1))
    scale, share = np.float32((1 + variance / 4) / floor.gain), np.float32(grid.look / _RECENT)
    one, margin = np.float32(1), np.float32(1 + spread / 2)
    for j in range(count):
        now = floor.medians[j] * scale
        lately = floor.recent[j] + share * (min(now, sudden * floor.recent[j]) - floor.recent[j])
        floor.recent[j] = lately
        floor.surges[j] = max(
            now * margin if now > sudden else one, lately * margin if lately > mild else one
        )
    for j in range(count):
        for k in range(j * grid.cell, (j + 1) * grid.cell, LANES):
            store(floor.extra, k, load(floor.inverse, k) * 0.0 + floor.surges[j])


@kernel
def _let_fall(tracker: Tracker) -> None:
    """An average forgets a high level slowly, so drop it where recent frames lie far below."""
    floor, grid = tracker.floor, tracker.grid
    spread = _MEDIAN_SPREAD * math.sqrt(_cell_variance(tracker, grid.cell) / (2 * _RECENT - 1))
    for j in range(grid.points // grid.cell):
        drop = floor.recent[j] * (1 + 3 * spread)
        if drop * (1 + 5 * spread) < 1:
            floor.recent[j] /= drop
            for k in range(j * grid.cell, (j + 1) * grid.cell):
                floor.average[k] = min(floor.average[k], drop / floor.inverse[k])


@kernel
def start_floor(tracker: Tracker) -> None:
    """From the first frame alone, after which it must be divided and bridged again."""
    floor = tracker.floor
    for k in range(tracker.grid.points):
        floor.average[k] = floor.bridged[k]
    floor.noisiness = 1.0
    _fit_floor(tracker)


@kernel
def measure_frame(tracker: Tracker) -> None:
    """Fill `gain` and `extra`, and divide `whitened` and `bridged` by the gain."""
    floor = tracker.floor
    _measure_surges(tracker)
    if tracker.channels.count > 1:
        _measure_freedom(tracker)
    scale, one = np.float32(1 / floor.gain), np.float32(1)
    creep = np.float32(_CREEP + _YOUNG / (floor.looks + 1))
    for k in range(tracker.grid.points):
        floor.whitened[k] *= scale
        floor.bridged[k] *= scale * min(creep / floor.extra[k], one)


@kernel
def _rescale_tracks(tracker: Tracker, sign: int) -> None:
    """From an SNR to a power, or back: a line is no stronger for a floor that has risen."""
    for index in range(tracker.tracks.count):
        track = tracker.tracks.table[index]
        inverse = (
            tracker.floor.inverse[nearest_point(tracker.grid, track[PLACE])] / tracker.floor.gain
        )
        track[SNR] *= inverse if sign > 0 else 1 / inverse


@kernel
def learn_floor(tracker: Tracker) -> None:
    """The last step in each frame."""
    floor, grid = tracker.floor, tracker.grid
    floor.looks += grid.look
    share = grid.look / min(floor.looks, _MEMORY)
    floor.noisiness = min((1 - share) ** 2 * floor.noisiness + share * share / grid.look, 1.0)
    step, highest = np.float32(share), np.float32(_HIGHEST)
    for k in range(grid.points):
        found = min(floor.bridged[k], highest) / floor.inverse[k]
        floor.average[k] += step * (found - floor.average[k])
    step = np.float32(grid.look / min(floor.looks, LATELY))
    for k in range(grid.points):
        found = min(floor.whitened[k], highest * highest) / floor.inverse[k]
        floor.lately[k] += step * (found - floor.lately[k])
    if floor.looks >= floor.due:
        floor.due = floor.looks + min(floor.looks / 4, _REFRESH)
        _let_fall(tracker)
        _rescale_tracks(tracker, -1)
        _fit_floor(tracker)
        _rescale_tracks(tracker, 1)
