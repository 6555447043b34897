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
    MASKED,
    NUMBER,
    OWNER,
    PLACE,
    POWER,
    PRESENCE,
    ROUGHNESS,
    SNR,
    SPEED,
    SPREAD,
    SWEEP,
    TENTATIVE,
    UNCLAIMED,
    UNSEEN,
    VARIANCE,
    WHERE,
    Tracker,
)
from tonecount_kernels.tracks.sweeps import can_reach, is_same_tone, joint_of, slack_of

SEEN = 0.5  # of PRESENCE
RETURNING = 0.1  # the chance in a look, for a line that is absent
OUTSHINING = 10.0  # times another line's power: it then hardly feels that line
SURGING = 3.0  # times the slow floor
_CROSSING_RATE = 0.05  # bins in a look: slower lines would hide each other for too long
_SETTLED = 6.0  # looks, after which a rate can be trusted through a crossing
_PROVEN = 24.0  # looks, after which a track is no stray
# A detection that speaks against a trial starts one of its own.
_LEAST_AFFINITY, _LEAST_FOR_TRIAL = 1e-2, 0.5
_STRAY_POWER = 100.0  # above it, the litter's peaks are as much rarer as they are higher
_BETWEEN = 0.25  # of two lines' distance: a peak so far from each is neither's
_ERRATIC = 0.25  # bins, by which its next place is unsure: twice what a steady line's is
_COVERING = 4.0  # times a line's power: its own peak is then lost in the other's lobe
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
    """A tone that fits its frame closely is a whole line, however its level changes."""
    rough = min(_ROUGH_SPREAD * track[ROUGHNESS], slack_of(found)) * (track[ROUGHNESS] > _ROUGH)
    return float(found[SPREAD] + rough * rough)


@kernel
def expected_snr(tracker: Tracker, track: Array, point: int) -> float:
    gain = tracker.spectrum.gains[tracker.spectrum.taper]
    return float(max(track[SNR] * gain, 0.6 * faintest(tracker)) / tracker.floor.extra[point])


@inline_kernel
def is_surging(tracker: Tracker, point: int) -> bool:
    return bool(tracker.floor.surges[point // tracker.grid.cell] > SURGING)


@kernel
def strays_like(tracker: Tracker, found: Array, more: float) -> float:
    """The stray peaks in a bin that are as high as this one, with `more` to add to the litter."""
    cell = nearest_point(tracker.grid, found[WHERE]) // tracker.grid.cell
    litter = tracker.detections.litter[cell] + more
    return float(tracker.tracks.rarity + litter / max(found[POWER] / _STRAY_POWER, 1.0))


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
    stray = strays_like(tracker, found, _SURGE_CLUTTER * is_surging(tracker, point))
    stray += track[CLUTTER]
    jump = (
        1.0 if is_same_tone(track, found) else max(found[LEVEL] / (_JUMP * (track[SNR] + 1)), 1.0)
    )
    return float(
        1 / (math.exp(-min(max(nats, -50.0), 50.0)) / area + stray * jump * math.sqrt(jump))
    )


@kernel
def joining_odds(tracker: Tracker, track: Array, found: Array) -> float:
    """The evidence of a swift detection, as odds: a stray one seldom starts where another ended."""
    joint = joint_of(tracker, track, found)
    if joint == 0:
        return 0.0
    stray = strays_like(tracker, found, 0.0) + track[CLUTTER]
    # An echo's strokes join as well as the line's own, but are weaker.
    ratio = (found[LEVEL] + 1) / (track[SNR] + 1)
    return float(joint * min(_JUMP * min(ratio, 1 / ratio), 1.0) / stray)


@kernel
def filtered_odds(tracker: Tracker, track: Array, found: Array) -> float:
    """The evidence of a detection by the track's filters, as odds."""
    miss = apart(tracker.grid, found[WHERE], track[PLACE])
    if abs(miss) > 8 + 6 * math.sqrt(track[VARIANCE]) + abs(track[SPEED]):
        return 0.0
    density = density_at(track, track[PLACE] + miss, spread_of(track, found))
    if density == 0 or not can_reach(tracker, track, found[WHERE], found[SPREAD], found[SWEEP]):
        return 0.0
    return density * weight_of(tracker, track, found)


@kernel
def _are_merged(tracker: Tracker, track: Array, other: Array) -> bool:
    """Whether two lines give one peak between them, or are crossing and so will."""
    grid, found, width = tracker.grid, tracker.detections, lobe_width(tracker)
    gap = apart(grid, other[PLACE], track[PLACE])
    if abs(gap) > 2 * width or min(track[LOOKS_SEEN], other[LOOKS_SEEN]) <= _SETTLED:
        return False
    if max(track[VARIANCE], other[VARIANCE]) > width * width:  # they may as well have parted
        return False
    if abs(gap) <= width:
        return bool(abs(track[SPEED] - other[SPEED]) > _CROSSING_RATE)
    near = between = 0
    for number in range(found.count):
        off = abs(apart(grid, found.table[number, WHERE], track[PLACE]) / gap - 0.5)
        near += off < 1
        between += off < 0.5 - _BETWEEN
    return near == 1 and between == 1


@inline_kernel
def _covers(tracker: Tracker, strong: Array, weak: Array) -> bool:
    """Whether an erratic line may be anywhere about a weaker one, whose track it would lead off."""
    if strong[VARIANCE] < _ERRATIC**2 or strong[SNR] < _COVERING * weak[SNR]:
        return False
    reach = lobe_width(tracker) + 2 * min(math.sqrt(strong[VARIANCE]), 1.0)
    return is_shown(strong) and abs(apart(tracker.grid, strong[PLACE], weak[PLACE])) < reach


@kernel
def _look_around(tracker: Tracker) -> None:
    """Set CLUTTER, and set aside the lines that this frame cannot tell from another."""
    tracks = tracker.tracks
    for index in range(tracks.count):
        track = tracks.table[index]
        track[CLAIM] = UNCLAIMED
        older = index if track[LOOKS_SEEN] < _PROVEN else 0
        track[CLUTTER] = _ROUGH_CLUTTER * is_beside_rough(tracker, track[PLACE], track[SNR], older)
    for index in range(tracks.count):
        track = tracks.table[index]
        for number in range(tracks.count if track[NUMBER] != TENTATIVE else 0):
            other = tracks.table[number]
            if _covers(tracker, other, track):
                track[CLAIM] = MASKED
                break
            is_felt = number != index and track[SNR] < OUTSHINING * other[SNR]
            if (
                is_felt
                and is_shown(track)
                and is_shown(other)
                and _are_merged(tracker, track, other)
            ):
                track[CLAIM] = HIDDEN


@kernel
def _fill_affinities(tracker: Tracker) -> None:
    tracks, found, grid = tracker.tracks, tracker.detections, tracker.grid
    for index in range(tracks.count):
        track = tracks.table[index]
        for number in range(found.count):
            row, affinity = found.table[number], 0.0
            miss = apart(grid, row[WHERE], track[PLACE])
            if track[CLAIM] == HIDDEN:
                if abs(miss) < 1.5 * lobe_width(tracker) and row[OWNER] == UNCLAIMED:
                    row[OWNER] = HIDDEN
            elif row[POWER] > 0:
                affinity = max(
                    filtered_odds(tracker, track, row), joining_odds(tracker, track, row)
                )
                # Of two lines, the one whose level it has is the likelier.
                ratio = min((row[LEVEL] + 1) / (track[SNR] + 1), 1.0)
                affinity *= 4 * ratio / (1 + ratio) ** 2 * max(track[PRESENCE], RETURNING)
            tracks.affinity[index, number] = affinity


@kernel
def _pair_off(tracker: Tracker, tentative: bool) -> None:
    """The closest pair first, and so on."""
    tracks, found = tracker.tracks, tracker.detections
    while True:
        best, chosen, taken = _LEAST_FOR_TRIAL if tentative else _LEAST_AFFINITY, -1, -1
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
