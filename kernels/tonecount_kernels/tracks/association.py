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
    HIDDEN,
    IS_COUNTED,
    LOOKS_SEEN,
    NUMBER,
    OWNER,
    PLACE,
    POWER,
    PRESENCE,
    SCORE,
    SEAT,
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


@inline_kernel
def is_shown(track: Array) -> bool:
    return bool(track[NUMBER] != TENTATIVE and track[PRESENCE] > SEEN)


@kernel
def expected_snr(tracker: Tracker, track: Array, point: int) -> float:
    gain = tracker.spectrum.gains[tracker.spectrum.taper]
    return float(max(track[SNR] * gain, 0.8 * faintest(tracker)) / tracker.floor.extra[point])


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
    stray = tracker.detections.litter[point // tracker.grid.cell] + math.exp(-tracker.tracks.cap)
    return float(1 / (math.exp(-min(max(nats, -50.0), 50.0)) / area + stray))


@kernel
def _hide_crossings(tracker: Tracker) -> None:
    """Two lines within a bin make one peak that is neither's: both coast until they part."""
    tracks, width = tracker.tracks, lobe_width(tracker)
    for index in range(tracks.count):
        tracks.table[index, CLAIM] = UNCLAIMED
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
                affinity = density_at(track, track[PLACE] + miss, row[SPREAD])
                if affinity > 0:
                    # Of two lines, the one whose level it has is the likelier.
                    extra = tracker.floor.extra[nearest_point(grid, row[WHERE])]
                    ratio = row[POWER] * extra / (track[SNR] + 1)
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
    _hide_crossings(tracker)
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
    reach = min(3 * math.sqrt(track[VARIANCE]) + 0.7 * width, _WIDEST_SEARCH) * grid.density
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
    track[SNR] += share * (power - track[SNR])
    track[SNR] = max(track[SNR], 0.1 * faintest(tracker))
    if tracker.channels.count > 1:
        note_signature(tracker, int(track[SEAT]), nearest_point(tracker.grid, track[PLACE]), share)


@kernel
def update_track(tracker: Tracker, index: int) -> None:
    track, grid = tracker.tracks.table[index], tracker.grid
    if track[CLAIM] == HIDDEN:
        track[UNSEEN] += grid.look
        return
    point, freedom = nearest_point(grid, track[PLACE]), tracker.channels.freedom
    snr, gain = expected_snr(tracker, track, point), tracker.spectrum.gains[tracker.spectrum.taper]
    # The likelihood ratio between the peaks.
    none = math.exp(max((freedom - 1) * snr / (1 + snr) - freedom * math.log(1 + snr), -40.0))
    if track[CLAIM] == UNCLAIMED:
        odds, weighted = _consider_low_peaks(tracker, index, snr, none)
        power = (weighted / (odds + none) - tracker.floor.extra[point]) / gain
    else:
        row = tracker.detections.table[int(track[CLAIM])]
        place = track[PLACE] + apart(grid, row[WHERE], track[PLACE])
        odds = consider(track, place, row[SPREAD], _weight(tracker, track, row), grid.look)
        power = (row[POWER] - 1) * tracker.floor.extra[point] / (1.0 if row[IS_COUNTED] else gain)
    presence = track[PRESENCE]
    presence += grid.look * ((1 - presence) * _RETURNING - presence * _FADING)
    correct(track, none + (1 - presence) / presence, grid.look)
    nats = grid.look * math.log(none + odds)
    ratio = none + odds if grid.look == 1 else math.exp(nats)
    track[PRESENCE] = presence * ratio / (presence * ratio + 1 - presence)
    track[LOOKS_SEEN] += grid.look * track[PRESENCE]
    _note_level(tracker, track, power, track[PRESENCE])
    track[SCORE] += nats
    if track[NUMBER] != TENTATIVE:
        track[SCORE] = min(max(track[SCORE], LOWEST_SCORE), 0.0)
    is_found = track[SCORE] > _SOUND and track[PRESENCE] > SEEN and nats > 0
    track[UNSEEN] = 0.0 if is_found else track[UNSEEN] + grid.look
