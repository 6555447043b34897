"""What a frame says about each track: its place, its level, and whether its line is there."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.association import (
    OUTSHINING,
    RETURNING,
    SEEN,
    SURGING,
    expected_snr,
    filtered_odds,
    is_shown,
    is_surging,
    joining_odds,
    spread_of,
    weight_of,
)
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
from tonecount_kernels.tracks.motion import consider, correct, start_motion
from tonecount_kernels.tracks.state import (
    CLAIM,
    CLUTTER,
    HIDDEN,
    HOME,
    LEVEL,
    LOOKS_SEEN,
    MASKED,
    NUMBER,
    PLACE,
    PRESENCE,
    ROUGHNESS,
    SCORE,
    SNR,
    SPEED,
    SPREAD,
    SWEEP,
    TENTATIVE,
    UNCLAIMED,
    UNSEEN,
    UNWATCHED,
    VARIANCE,
    WHERE,
    Tracker,
)
from tonecount_kernels.tracks.sweeps import is_swift, note_place, note_stroke

LOWEST_SCORE = -10.0  # a living line falls this far behind about once in 20,000 looks
_SOUND, _FOUND = -2.0, 0.3  # a score, and a look's nats, from which the line counts as found again
_FADING = 0.02  # the chance in a look
_MASKED = 0.25  # of the faintest SNR: under a floor that leaves it less, a line cannot be heard
_EXCUSED = 0.5  # what a look counts for while a line could not be heard
_WIDEST_SEARCH = 4.0  # bins on each side, for peaks that are no detections
_SNR_MEMORY, _ROUGH_MEMORY = 16.0, 8.0  # looks; the first is less for a strong line
_HOME_MEMORY, _HOME_RATE = 12.0, 0.2  # looks, and bins in one
_SWERVING = 0.5  # the chance that a swift line which has just swerved does so again
_NOISY = 50.0  # a power that keeps noise alone from making a steady line rough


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
    """By the floor, by the main lobe of a far stronger line, or by its own smear."""
    found, is_masked = tracker.detections, snr < _MASKED * faintest(tracker)
    is_masked |= is_swift(track) or is_surging(tracker, nearest_point(tracker.grid, track[PLACE]))
    for number in range(found.count):
        row = found.table[number]
        if row[LEVEL] > OUTSHINING * (track[SNR] + 1):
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
        odds, power = joining_odds(tracker, track, row), row[LEVEL]
        if odds > max(filtered_odds(tracker, track, row), 1.0):
            start_motion(track, place, row[SPREAD], row[SWEEP], _SWERVING)
        else:
            weight = weight_of(tracker, track, row)
            odds = consider(track, place, spread_of(track, row), weight, grid.look)
    presence = track[PRESENCE]
    presence += grid.look * ((1 - presence) * RETURNING - presence * _FADING)
    absence = (1 - presence) / presence
    # A track that is seen is at its detection, not part of the way there.
    correct(track, none if track[CLAIM] >= 0 and odds > absence else none + absence, grid.look)
    nats = grid.look * math.log(none + odds)
    ratio = none + odds if grid.look == 1 else math.exp(nats)
    track[PRESENCE] = presence * ratio / (presence * ratio + 1 - presence)
    track[LOOKS_SEEN] += grid.look * track[PRESENCE]
    if track[CLAIM] >= 0:
        _note_level(tracker, track, power, track[PRESENCE] * odds / (odds + none))
    elif track[PRESENCE] > RETURNING and tracker.floor.extra[point] < SURGING:
        _note_level(tracker, track, power, track[PRESENCE])
    if abs(track[SPEED]) < _HOME_RATE and track[PRESENCE] > SEEN:
        track[HOME] += grid.look / _HOME_MEMORY * apart(grid, track[PLACE], track[HOME])
    track[SCORE] += nats
    if track[NUMBER] != TENTATIVE:
        track[SCORE] = min(max(track[SCORE], LOWEST_SCORE), 0.0)
    is_found = track[SCORE] > _SOUND and track[PRESENCE] > SEEN and nats > _FOUND * grid.look
    if track[CLAIM] >= 0 and odds > absence:
        note_stroke(tracker, track, tracker.detections.table[int(track[CLAIM])])
    elif is_found:
        note_place(tracker, track, track[PLACE])
    track[UNSEEN] = 0.0 if is_found else track[UNSEEN] + grid.look
