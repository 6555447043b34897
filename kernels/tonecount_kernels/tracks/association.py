"""Which track each detection belongs to, and what a frame says about each track."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.channels import note_signature
from tonecount_kernels.tracks.detections import (
    CURVATURE,
    is_peak,
    lobe_width,
    peak_at,
    strong_level,
)
from tonecount_kernels.tracks.faint import faintest
from tonecount_kernels.tracks.grid import apart, nearest_point, point_at
from tonecount_kernels.tracks.motion import consider, correct, density_at
from tonecount_kernels.tracks.state import (
    CLAIM,
    CLUTTER,
    HIDDEN,
    HOME,
    LEVEL,
    LOOKS_SEEN,
    MASKED,
    NUMBER,
    OWNER,
    PLACE,
    POWER,
    PRESENCE,
    ROUGHNESS,
    SCORE,
    SNR,
    SPEED,
    SPREAD,
    TENTATIVE,
    UNCLAIMED,
    UNSEEN,
    UNWATCHED,
    VARIANCE,
    WHERE,
    Tracker,
)

SEEN = 0.5  # of PRESENCE
LOWEST_SCORE = -10.0  # a living line falls this far behind about once in 20,000 looks
_SOUND = -2.0  # a score from which the line counts as found again
_FADING, _RETURNING = 0.02, 0.1  # chances in a look
_CROSSING_RATE = 0.05  # bins in a look: slower lines would hide each other for too long
_OUTSHINING = 10.0  # times another line's power: it then hardly feels that line
_SETTLED = 6.0  # looks, after which a rate can be trusted through a crossing
_SNR_MEMORY = 16.0  # looks, for the weakest
_WIDEST_SEARCH = 4.0  # bins on each side, for peaks that are no detections
_LEAST_AFFINITY = 1e-2
_MASKED = 0.25  # of the faintest SNR: under a floor that leaves it less, a line cannot be heard
_EXCUSED = 0.5  # what a look counts for while a line could not be heard
_FOUND = 0.3  # nats in a look
_JUMP = 5.0  # times its power: a higher detection is ever less likely to be the same line
_HOME_MEMORY, _HOME_RATE = 12.0, 0.2  # looks, and bins in one
# A line whose level is rough is several, such as the parts of a vehicle, and has stray peaks about.
_ROUGH, _ROUGH_MEMORY = 0.15, 8.0
_NOISY = 50.0  # a power that keeps what noise does to a steady line well below that
_ROUGH_SPREAD = 1.0  # bins, for a roughness of 1
_ROUGH_REACH = 3.0  # bins
_ROUGH_CLUTTER, _SURGE_CLUTTER = 1.0, 0.1  # stray peaks in a bin
_PROVEN = 24.0  # looks, after which a track is no stray
_SURGING = 3.0  # times the slow floor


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
            if lead * _OUTSHINING > 1 and abs(apart(tracker.grid, place, track[PLACE])) < reach:
                return True
    return False


@inline_kernel
def _spread(track: Array, found: Array) -> float:
    return float(
        found[SPREAD] + (_ROUGH_SPREAD * track[ROUGHNESS]) ** 2 * (track[ROUGHNESS] > _ROUGH)
    )


@kernel
def expected_snr(tracker: Tracker, track: Array, point: int) -> float:
    gain = tracker.spectrum.gains[tracker.spectrum.taper]
    return float(max(track[SNR] * gain, 0.6 * faintest(tracker)) / tracker.floor.extra[point])


@inline_kernel
def _is_surging(tracker: Tracker, point: int) -> bool:
    return bool(tracker.floor.surges[point // tracker.grid.cell] > _SURGING)


@kernel
def _weight(tracker: Tracker, track: Array, found: Array) -> float:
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
    stray += _SURGE_CLUTTER * _is_surging(tracker, point)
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
                if track[SNR] < _OUTSHINING * other[SNR]:
                    track[CLAIM] = HIDDEN
                if other[SNR] < _OUTSHINING * track[SNR]:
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
                affinity = density_at(track, track[PLACE] + miss, _spread(track, row))
                if affinity > 0:
                    # Of two lines, the one whose level it has is the likelier.
                    ratio = min((row[LEVEL] + 1) / (track[SNR] + 1), 1.0)
                    affinity *= _weight(tracker, track, row) * 4 * ratio / (1 + ratio) ** 2
                    affinity *= max(track[PRESENCE], _RETURNING)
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


@kernel
def _is_taken(tracker: Tracker, index: int, place: float) -> bool:
    """Whether a low peak is part of a detection, or nearer to an older track."""
    grid, found, width = tracker.grid, tracker.detections, lobe_width(tracker)
    for number in range(found.count):
        if abs(apart(grid, place, found.table[number, WHERE])) < width:
            return True
    table = tracker.tracks.table
    own = abs(place - table[index, PLACE])
    for other in range(tracker.tracks.count):
        distance = abs(apart(grid, place, table[other, PLACE]))
        if other != index and distance < width and is_shown(table[other]):
            lead = 0.3 if table[other, NUMBER] < table[index, NUMBER] else -0.3
            if distance < own + lead:
                return True
    return False


@kernel
def _consider_low_peaks(
    tracker: Tracker, index: int, snr: float, none: float
) -> tuple[float, float]:
    """Return their evidence as odds, and the same weighted by their power."""
    grid, track, width = tracker.grid, tracker.tracks.table[index], lobe_width(tracker)
    reach = min(2.5 * math.sqrt(track[VARIANCE]) + 0.6 * width, _WIDEST_SEARCH) * grid.density
    middle, slope = track[PLACE] * grid.density, tracker.channels.freedom * snr / (1 + snr)
    odds = weighted = 0.0
    for k in range(math.ceil(middle - reach), math.floor(middle + reach) + 1):
        if not is_peak(tracker, k) or grid.watched[point_at(grid, k)] == UNWATCHED:
            continue
        place, shown = peak_at(tracker, k)
        if _is_taken(tracker, index, place):
            continue
        power = min(shown / tracker.floor.extra[point_at(grid, k)], strong_level(tracker))
        # With several channels the peak is a small rise on the sum of their noise.
        rise = slope * (power - 1 + 1 / tracker.channels.freedom)
        spread = width * width / (2 * CURVATURE * math.sqrt(1 + rise * rise))
        weight = none * (math.exp(min(max(rise, 0.0), 50.0)) - 1) * math.sqrt(2 * math.pi * spread)
        found = consider(track, place, spread, weight, grid.look)
        odds += found
        weighted += found * shown
    return odds, weighted


@kernel
def _note_level(tracker: Tracker, track: Array, power: float, chance: float) -> None:
    """`power` is the line's over the slow floor, if it was there."""
    snr = track[SNR] * tracker.channels.freedom
    memory = min(track[LOOKS_SEEN] + 1, 2 + _SNR_MEMORY / (1 + snr / 10))
    share = min(chance * tracker.grid.look / memory, 1.0)
    change = abs(power - track[SNR]) / (abs(power) + track[SNR] + _NOISY)
    track[ROUGHNESS] += chance * tracker.grid.look / _ROUGH_MEMORY * (change - track[ROUGHNESS])
    track[SNR] += share * (power - track[SNR])
    track[SNR] = max(track[SNR], 0.1 * faintest(tracker))
    if tracker.channels.count > 1:
        note_signature(tracker, track, nearest_point(tracker.grid, track[PLACE]), share)


@kernel
def _is_masked(tracker: Tracker, track: Array, snr: float) -> bool:
    """By the floor, or by the main lobe of a far stronger line."""
    found, is_masked = tracker.detections, snr < _MASKED * faintest(tracker)
    is_masked |= _is_surging(tracker, nearest_point(tracker.grid, track[PLACE]))
    for number in range(found.count):
        row = found.table[number]
        if row[LEVEL] > _OUTSHINING * (track[SNR] + 1):
            is_masked |= abs(apart(tracker.grid, row[WHERE], track[PLACE])) < 1.5 * lobe_width(
                tracker
            )
    return bool(is_masked)


@kernel
def update_track(tracker: Tracker, index: int) -> None:
    track, grid = tracker.tracks.table[index], tracker.grid
    point, freedom = nearest_point(grid, track[PLACE]), tracker.channels.freedom
    snr, gain = expected_snr(tracker, track, point), tracker.spectrum.gains[tracker.spectrum.taper]
    if track[CLAIM] == UNCLAIMED and _is_masked(tracker, track, snr):
        track[CLAIM] = MASKED
    if track[CLAIM] == HIDDEN or track[CLAIM] == MASKED:
        track[UNSEEN] += grid.look * _EXCUSED
        return
    # The likelihood ratio between the peaks.
    none = math.exp(max((freedom - 1) * snr / (1 + snr) - freedom * math.log(1 + snr), -40.0))
    if track[CLAIM] == UNCLAIMED:
        # Beside a rough line, low peaks prove nothing.
        odds, weighted = _consider_low_peaks(tracker, index, snr, none * (track[CLUTTER] == 0))
        power = (weighted / (odds + none) - tracker.floor.extra[point]) / gain
    else:
        row = tracker.detections.table[int(track[CLAIM])]
        place = track[PLACE] + apart(grid, row[WHERE], track[PLACE])
        odds = consider(track, place, _spread(track, row), _weight(tracker, track, row), grid.look)
        power = row[LEVEL]
    presence = track[PRESENCE]
    presence += grid.look * ((1 - presence) * _RETURNING - presence * _FADING)
    correct(track, none + (1 - presence) / presence, grid.look)
    nats = grid.look * math.log(none + odds)
    ratio = none + odds if grid.look == 1 else math.exp(nats)
    track[PRESENCE] = presence * ratio / (presence * ratio + 1 - presence)
    track[LOOKS_SEEN] += grid.look * track[PRESENCE]
    if track[CLAIM] >= 0:
        _note_level(tracker, track, power, track[PRESENCE] * odds / (odds + none))
    elif track[PRESENCE] > _RETURNING and tracker.floor.extra[point] < _SURGING:
        _note_level(tracker, track, power, track[PRESENCE])
    if abs(track[SPEED]) < _HOME_RATE and track[PRESENCE] > SEEN:
        track[HOME] += grid.look / _HOME_MEMORY * apart(grid, track[PLACE], track[HOME])
    track[SCORE] += nats
    if track[NUMBER] != TENTATIVE:
        track[SCORE] = min(max(track[SCORE], LOWEST_SCORE), 0.0)
    is_found = track[SCORE] > _SOUND and track[PRESENCE] > SEEN and nats > _FOUND * grid.look
    track[UNSEEN] = 0.0 if is_found else track[UNSEEN] + grid.look
