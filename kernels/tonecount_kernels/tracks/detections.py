"""What stands out in one frame: its counted tones, and the high peaks that were not counted."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import inline_kernel, kernel, nan_safe_kernel
from tonecount_kernels.compiler.lanes import LANES, lanes_above, load, lowest_bit
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.floor import bridge
from tonecount_kernels.tracks.grid import apart, nearest_point, point_at
from tonecount_kernels.tracks.state import (
    LEVEL,
    OWNER,
    POWER,
    SHARE,
    SPREAD,
    SWEEP,
    UNCLAIMED,
    WATCHED,
    WHERE,
    Tracker,
)
from tonecount_kernels.tracks.sweeps import SWIFT

CURVATURE = math.pi**2 / 3  # an untapered peak falls by this times the squared bins from its top
_LEAKING = 6.0  # over the noise: a lower peak's sidelobes are too low to matter
_NEGLIGIBLE = 0.08  # of the floor
_NOISE_SLACK = 8.0  # times the noise that a counted tone's SNR implies
_CLEAREST = 1e-9  # of a line's power: the least noise that is believed under it
_LIKELY = 0.5  # a less sure tone is mostly a piece of a line, and would feed a second track
_WIDEST_BRIDGE = 8  # bins on each side


@inline_kernel
def lobe_width(tracker: Tracker) -> float:
    return float(tracker.spectrum.widths[tracker.spectrum.taper])


@nan_safe_kernel
def read_tones(tracker: Tracker, tones: Array, count: int) -> None:
    """Until `list_detections`, POWER is the estimator's own figure, and LEVEL the amplitude."""
    found, grid = tracker.detections, tracker.grid
    seconds = grid.length / grid.sample_rate
    found.count = 0
    for index in range(count):
        if found.count == len(found.table) or tones[index, layout.TONE_CONFIDENCE] < _LIKELY:
            continue
        tone, row = tones[index], found.table[found.count]
        found.count += 1
        place = apart(grid, tone[layout.FREQUENCY] * seconds, grid.shift)
        drift, snr = tone[layout.DRIFT_RATE], math.exp(tone[layout.SNR_DB] * (math.log(10) / 10))
        row[WHERE] = place if grid.parts == 2 else abs(place)
        spread = tone[layout.FREQUENCY_STD] * seconds
        row[SPREAD] = spread * spread if spread < 1 else 1.0  # also if it is unknown
        row[POWER] = snr / grid.snr_gain * grid.length * grid.parts / 2
        row[SWEEP] = (
            min(max(drift * seconds**2, -grid.length), grid.length) if drift == drift else 0.0
        )
        row[LEVEL], row[OWNER] = tone[layout.AMPLITUDE], UNCLAIMED


@kernel
def bridge_line(
    tracker: Tracker, place: float, power: float, sweep: float, is_counted: bool
) -> None:
    """As far as its skirts stand above the noise."""
    grid, leaks = tracker.grid, tracker.spectrum.leaks[tracker.spectrum.taper]
    reach = int(lobe_width(tracker) * grid.density)
    widest = min(int(_WIDEST_BRIDGE * grid.density), grid.points // 8)
    while reach < widest and power * leaks[reach + 1] > 1:
        reach += 1
    reach = min(reach + int(0.5 * abs(sweep) * grid.density), grid.points // 8)
    # Among crowded lines both sides hold others, but the estimator has seen the noise between them.
    point = nearest_point(grid, place)
    most = _NOISE_SLACK * tracker.spectrum.power[point] / (power + 1) if is_counted else 1e30
    bridge(tracker.floor, grid, point, reach, max(most, _CLEAREST * tracker.spectrum.power[point]))


@inline_kernel
def is_peak(tracker: Tracker, index: int) -> bool:
    grid, values = tracker.grid, tracker.floor.whitened
    here = values[point_at(grid, index)]
    return bool(values[point_at(grid, index - 1)] < here >= values[point_at(grid, index + 1)])


@kernel
def peak_at(tracker: Tracker, index: int) -> tuple[float, float]:
    """Its place and its power over the slow floor, from a parabola through the magnitudes."""
    grid, values = tracker.grid, tracker.floor.whitened
    left = math.sqrt(values[point_at(grid, index - 1)])
    here = math.sqrt(values[point_at(grid, index)])
    right = math.sqrt(values[point_at(grid, index + 1)])
    shift = 0.5 * (right - left) / max(2 * here - left - right, 1e-30)
    shift = min(max(shift, -0.5), 0.5)
    return (index + shift) / grid.density, (here + 0.25 * (right - left) * shift) ** 2


@kernel
def _find_peaks(tracker: Tracker, level: float) -> int:
    found, floor, count = tracker.detections, tracker.floor, 0
    for start in range(0, tracker.grid.points, LANES):
        bits = lanes_above(load(floor.whitened, start) - load(floor.extra, start) * level, 0.0)
        while bits:
            index = start + lowest_bit(bits)
            bits &= bits - 1
            if is_peak(tracker, index):
                found.peaks[count] = index
                count += 1
    return count


@kernel
def _add_leakage(tracker: Tracker, index: int) -> None:
    """Sidelobes keep their places from frame to frame, and would pass for lines."""
    grid, floor = tracker.grid, tracker.floor
    leaks = tracker.spectrum.leaks[tracker.spectrum.taper]
    power = np.float32(tracker.spectrum.power[index] / floor.gain)
    least = np.float32(_NEGLIGIBLE / max(floor.inverse[index], 0.1 / floor.lowest))
    first = stop = int(lobe_width(tracker) * grid.density) + 1
    while stop < len(leaks) and power * leaks[stop] > least:
        stop += LANES
    stop = min(stop, len(leaks))
    if stop <= index < grid.points - stop:
        extra, inverse = floor.extra[index + first :], floor.inverse[index + first :]
        for k in range(stop - first):
            extra[k] += power * leaks[first + k] * inverse[k]
        extra, inverse = floor.extra[index - stop + 1 :], floor.inverse[index - stop + 1 :]
        for k in range(stop - first):
            extra[k] += power * leaks[stop - 1 - k] * inverse[k]
        return
    for step in range(first, stop):
        for side in range(-1, 2, 2):
            k = point_at(grid, index + side * step)
            floor.extra[k] += power * leaks[step] * floor.inverse[k]


@kernel
def _power_along(tracker: Tracker, place: float, sweep: float) -> float:
    """Of a line that sweeps through many bins: what they hold above the slow floor."""
    grid, total = tracker.grid, 0.0
    point = nearest_point(grid, place)
    reach = min(int((0.5 * abs(sweep) + lobe_width(tracker)) * grid.density), grid.points // 2)
    for k in range(point - reach, point + reach + 1):
        total += tracker.floor.whitened[point_at(grid, k)] - 1
    return max(total / grid.density, 0.0)


@kernel
def _share_out(tracker: Tracker) -> None:
    """Set each tone's SHARE of the bins that it sweeps through, which its echo may cover too."""
    found = tracker.detections
    for index in range(found.count):
        row, total = found.table[index], 0.0
        for number in range(found.count):
            other = found.table[number]
            reach = 0.5 * (abs(row[SWEEP]) + abs(other[SWEEP]))
            inside = reach - abs(apart(tracker.grid, row[WHERE], other[WHERE]))
            overlap = min(max(inside / (abs(other[SWEEP]) + 1e-9), 0.0), 1.0)
            total += overlap * (other[LEVEL] / (row[LEVEL] + 1e-300)) ** 2
        row[SHARE] = 1 / max(total, 1.0)


@kernel
def _whiten_tones(tracker: Tracker) -> None:
    """A tone is as strong as the lower of two floors makes it: the frame's, and the tracker's."""
    found, grid, floor = tracker.detections, tracker.grid, tracker.floor
    gain = tracker.spectrum.gains[tracker.spectrum.taper]
    found.strongest = 0.0
    _share_out(tracker)
    for index in range(found.count):
        row = found.table[index]
        point = nearest_point(grid, row[WHERE])
        shown = peak_at(tracker, point)[1] / gain * max(1.0, 0.8 * abs(row[SWEEP]))
        is_swift = abs(row[SWEEP]) > SWIFT
        if is_swift:
            shown = 1 + row[SHARE] * _power_along(tracker, row[WHERE], row[SWEEP])
        found.strongest = max(found.strongest, shown / floor.inverse[point])
        row[POWER] = min(2 * row[POWER] + 1, shown / floor.extra[point]) * (grid.watched[point] > 0)
        # The frame's own floor holds a swift line's echoes, and whatever its fit left of a curve.
        row[LEVEL] = shown - 1 if is_swift else max(row[POWER] - 1, 0.0) * floor.extra[point]


@kernel
def _is_counted(tracker: Tracker, place: float, tones: int) -> bool:
    table, width = tracker.detections.table, lobe_width(tracker)
    for index in range(tones):
        if abs(apart(tracker.grid, place, table[index, WHERE])) < width + 0.5 * abs(
            table[index, SWEEP]
        ):
            return True
    return False


@kernel
def strong_level(tracker: Tracker) -> float:
    """The power that noise exceeds with a chance of about exp(−threshold)."""
    nats = tracker.detections.threshold / tracker.channels.freedom
    return float(1 + 0.8 * nats + math.sqrt(2 * nats) * (1 - 1 / tracker.channels.freedom))


@kernel
def list_detections(tracker: Tracker) -> None:
    """Also add leakage to `floor.extra`."""
    found, grid, floor = tracker.detections, tracker.grid, tracker.floor
    _whiten_tones(tracker)
    level, tones = strong_level(tracker), found.count
    peaks = _find_peaks(tracker, min(level, 1 + _LEAKING / math.sqrt(tracker.channels.freedom)))
    for k in range(peaks):
        _add_leakage(tracker, found.peaks[k])
    for k in range(peaks):
        index = found.peaks[k]
        if floor.whitened[index] < level * floor.extra[index] or grid.watched[index] != WATCHED:
            continue
        place, power = peak_at(tracker, index)
        if found.count < len(found.table) and not _is_counted(tracker, place, tones):
            row = found.table[found.count]
            row[WHERE], row[POWER] = place, power / floor.extra[index]
            row[SPREAD] = lobe_width(tracker) ** 2 / (
                2 * CURVATURE * row[POWER] * tracker.channels.freedom
            )
            row[SPREAD] += 1e-4  # the parabola's own error
            row[LEVEL] = (power - floor.extra[index]) / tracker.spectrum.gains[
                tracker.spectrum.taper
            ]
            row[SWEEP], row[OWNER] = 0, UNCLAIMED
            found.count += 1
