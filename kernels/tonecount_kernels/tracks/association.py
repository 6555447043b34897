"""Which track each detection belongs to."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.detections import (
    CURVATURE,
    lobe_width,
)
from tonecount_kernels.tracks.faint import faintest
from tonecount_kernels.tracks.grid import apart, nearest_point
from tonecount_kernels.tracks.motion import density_at
from tonecount_kernels.tracks.state import (
    CLAIM,
    CLUTTER,
    HIDDEN,
    LEVEL,
    LOOKS_SEEN,
    NUMBER,
    OWNER,
    PLACE,
    POWER,
    PRESENCE,
    ROUGHNESS,
    SNR,
    SPEED,
    SPREAD,
    TENTATIVE,
    UNCLAIMED,
    UNSEEN,
    VARIANCE,
    WHERE,
    Tracker,
)

SEEN = 0.5  # of PRESENCE
RETURNING = 0.1  # the chance in a look, for a line that is absent
OUTSHINING = 10.0  # times another line's power: it then hardly feels that line
SURGING = 3.0  # times the slow floor
_CROSSING_RATE = 0.05  # bins in a look: slower lines would hide each other for too long
_SETTLED = 6.0  # looks, after which a rate can be trusted through a crossing
_PROVEN = 24.0  # looks, after which a track is no stray
_LEAST_AFFINITY = 1e-2
_JUMP = 5.0  # times its power: a higher detection is ever less likely to be the same line
# A line whose level is rough is several, such as the parts of a vehicle, and has stray peaks about.
_ROUGH = 0.15
_ROUGH_SPREAD = 1.0  # bins, for a roughness of 1
_ROUGH_REACH = 3.0  # bins
_ROUGH_CLUTTER, _SURGE_CLUTTER = 1.0, 0.1  # stray peaks in a bin


@inline_kernel
def is_shown(track: Array) -> bool:
    return bool(track[NUMBER] != TENTATIVE and track[PRESENCE] > SEEN)


@kernel
def is_beside_rough(tracker: Tracker, place: float, snr: float, older: int) -> bool:
    """Whether a line is within the skirts of one of the first `older` tracks."""
    for index in range(older):
        track = tracker.tracks.table[index]
        if track[ROUGHNESS] > _ROUGH and track[NUMBER] != TENTATIVE and track[UNSEEN] < 4:
            lead = track[SNR] / snr
            reach = _ROUGH_REACH + abs(track[SPEED]) + math.log(max(lead, 1.0))
            if lead * OUTSHINING > 1 and abs(apart(tracker.grid, place, track[PLACE])) < reach:
                return True
    return False


@inline_kernel
def spread_of(track: Array, found: Array) -> float:
    return float(
        found[SPREAD] + (_ROUGH_SPREAD * track[ROUGHNESS]) ** 2 * (track[ROUGHNESS] > _ROUGH)
    )


@kernel
def expected_snr(tracker: Tracker, track: Array, point: int) -> float:
    gain = tracker.spectrum.gains[tracker.spectrum.taper]
    return float(max(track[SNR] * gain, 0.6 * faintest(tracker)) / tracker.floor.extra[point])


@inline_kernel
def is_surging(tracker: Tracker, point: int) -> bool:
    return bool(tracker.floor.surges[point // tracker.grid.cell] > SURGING)


@kernel
def weight_of(tracker: Tracker, track: Array, found: Array) -> float:
    """A detection's likelihood ratio, integrated over its place.

    Real signals have stray peaks of any height, so no height is worth more than they are rare.
    """
    point = nearest_point(tracker.grid, found[WHERE])
    snr = max(expected_snr(tracker, track, point), min(found[POWER] / 4, track[SNR]))
    nats = tracker.channels.freedom * (found[POWER] * snr / (1 + snr) - math.log(1 + snr))
    area = lobe_width(tracker) * math.sqrt(
        math.pi / (CURVATURE * (found[POWER] * tracker.channels.freedom + 1))
    )
    stray = (
        tracker.detections.litter[point // tracker.grid.cell]
        + tracker.tracks.rarity
        + track[CLUTTER]
    )
    stray += _SURGE_CLUTTER * is_surging(tracker, point)
    jump = max(found[LEVEL] / (_JUMP * (track[SNR] + 1)), 1.0)
    return float(
        1 / (math.exp(-min(max(nats, -50.0), 50.0)) / area + stray * jump * math.sqrt(jump))
    )


@kernel
def _look_around(tracker: Tracker) -> None:
    """Set CLUTTER, and hide lines that cross: within a bin, their one peak is neither's."""
    tracks, width = tracker.tracks, lobe_width(tracker)
    for index in range(tracks.count):
        track = tracks.table[index]
        track[CLAIM] = UNCLAIMED
        older = index if track[LOOKS_SEEN] < _PROVEN else 0
        track[CLUTTER] = _ROUGH_CLUTTER * is_beside_rough(tracker, track[PLACE], track[SNR], older)
    for index in range(tracks.count):
        track = tracks.table[index]
        for earlier in range(index if is_shown(track) else 0):
            other = tracks.table[earlier]
            if abs(apart(tracker.grid, track[PLACE], other[PLACE])) > width or not is_shown(other):
                continue
            is_settled = min(track[LOOKS_SEEN], other[LOOKS_SEEN]) > _SETTLED
            if is_settled and abs(track[SPEED] - other[SPEED]) > _CROSSING_RATE:
                if track[SNR] < OUTSHINING * other[SNR]:
                    track[CLAIM] = HIDDEN
                if other[SNR] < OUTSHINING * track[SNR]:
                    other[CLAIM] = HIDDEN


@kernel
def _fill_affinities(tracker: Tracker) -> None:
    tracks, found, grid = tracker.tracks, tracker.detections, tracker.grid
    for index in range(tracks.count):
        track = tracks.table[index]
        reach = 8 + 6 * math.sqrt(track[VARIANCE]) + abs(track[SPEED])
        for number in range(found.count):
            row, affinity = found.table[number], 0.0
            miss = apart(grid, row[WHERE], track[PLACE])
            if track[CLAIM] == HIDDEN:
                if abs(miss) < 1.5 * lobe_width(tracker) and row[OWNER] == UNCLAIMED:
                    row[OWNER] = HIDDEN
            elif abs(miss) < reach and row[POWER] > 0:
                affinity = density_at(track, track[PLACE] + miss, spread_of(track, row))
                if affinity > 0:
                    # Of two lines, the one whose level it has is the likelier.
                    ratio = min((row[LEVEL] + 1) / (track[SNR] + 1), 1.0)
                    affinity *= weight_of(tracker, track, row) * 4 * ratio / (1 + ratio) ** 2
                    affinity *= max(track[PRESENCE], RETURNING)
            tracks.affinity[index, number] = affinity


@kernel
def _pair_off(tracker: Tracker, tentative: bool) -> None:
    """The closest pair first, and so on."""
    tracks, found = tracker.tracks, tracker.detections
    while True:
        best, chosen, taken = _LEAST_AFFINITY, -1, -1
        for index in range(tracks.count):
            track = tracks.table[index]
            if track[CLAIM] == UNCLAIMED and (track[NUMBER] == TENTATIVE) == tentative:
                for number in range(found.count):
                    owner = found.table[number, OWNER]
                    is_free = owner == UNCLAIMED or (owner == HIDDEN and is_shown(track))
                    if tracks.affinity[index, number] > best and is_free:
                        best, chosen, taken = tracks.affinity[index, number], index, number
        if chosen < 0:
            return
        tracks.table[chosen, CLAIM], found.table[taken, OWNER] = taken, chosen


@kernel
def assign_detections(tracker: Tracker) -> None:
    _look_around(tracker)
    _fill_affinities(tracker)
    for turn in range(2):
        _pair_off(tracker, turn == 1)
