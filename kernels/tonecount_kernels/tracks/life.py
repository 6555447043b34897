"""How tracks start, get their ids, and end."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.association import (
    SEEN,
    is_beside_rough,
    is_shown,
    is_surging,
    strays_like,
)
from tonecount_kernels.tracks.channels import note_signature
from tonecount_kernels.tracks.detections import lobe_width, strong_level
from tonecount_kernels.tracks.evidence import LOWEST_SCORE
from tonecount_kernels.tracks.faint import clear_faint, faintest, likeliest
from tonecount_kernels.tracks.grid import apart, nearest_point
from tonecount_kernels.tracks.humps import is_hump
from tonecount_kernels.tracks.motion import (
    density_at,
    mix_modes,
    move,
    predict,
    slow_down,
    start_motion,
)
from tonecount_kernels.tracks.state import (
    BORN,
    CLAIM,
    CLUTTER,
    HARMONIC,
    HIDDEN,
    HOME,
    KIN,
    LAST_FRAME,
    LEVEL,
    LOOKS_SEEN,
    NUMBER,
    OWNER,
    PLACE,
    POWER,
    PRESENCE,
    ROUGHNESS,
    SCORE,
    SEAT,
    SNR,
    SPEED,
    SPREAD,
    SWEEP,
    TABLE_FIELDS,
    TENTATIVE,
    UNCLAIMED,
    UNSEEN,
    VARIANCE,
    VOTES,
    WATCHED,
    WHERE,
    Tracker,
    Tracks,
)
from tonecount_kernels.tracks.sweeps import (
    SWIFT,
    can_reach,
    fade_wakes,
    has_swept_off,
    is_echo,
    is_swift,
    note_place,
    note_stroke,
)

PATIENCE = 16.0  # looks that a line may be absent, or as many as it was seen for if those are fewer
_LONGEST_UNSEEN = (
    64.0  # looks, even where nothing speaks against it: under a surge, or another line
)
_AGILE_SNR = 8.0  # a weaker line that swerved could not be told from noise
_AGILE_CHANCE = 0.3  # of a new strong line
_VAGUE = 4.0  # bins: a trial that is no surer of its place would take any detection
_LITTER_MEMORY = 8.0  # looks
_LITTER_POWER = 12.0  # noise alone leaves lower detections
_EDGE_MARGIN = 4.0  # times the usual power, for a tone to start a track beside DC
_LOST = -3.0  # a score at which a track may have slipped off its line
_SKIRTED = 100.0  # the SNR from which they take two more bins for each tenfold
_PLAIN = 1000.0  # the power from which a trial finds a line at once, whatever the litter
_NEIGHBOURING = 3.5  # bins, within which another line's lobe would pass for a hump's shoulder
_CLEAR_OF_NOISE = 50.0  # times a surge, or the floor under a hump
_SAME_PLACE = 0.8  # bins
# A line this many times as strong as a lost track, and this fast, is another one that passes.
_OUTGROWN, _PASSING_RATE = 30.0, 0.15
_NEAR_HOME = 1.5  # bins: a track that a passing line led astray returns to one found this near
_SAME_LINE = 0.004  # the density, a bin, from which a new line may be a lost track's


@kernel
def advance(tracker: Tracker, looks: float) -> None:
    """Predict every track so far ahead."""
    tracks, grid = tracker.tracks, tracker.grid
    for index in range(tracks.count):
        track = tracks.table[index]
        if track[PRESENCE] > SEEN and track[CLAIM] > HIDDEN:  # a line that coasts keeps its ways
            mix_modes(track, grid.look, track[SNR] * tracker.channels.freedom > _AGILE_SNR)
        elif track[CLAIM] < 0:
            slow_down(track, grid.look)
        predict(track, looks)
        if abs(track[PLACE]) > grid.length / 2:
            move(track, apart(grid, track[PLACE], 0.0) - track[PLACE], 1.0)
        if grid.parts == 1 and track[PLACE] < 0:
            move(track, 0.0, -1.0)
    fade_wakes(tracker, looks)
    fading = max(1 - looks / _LITTER_MEMORY, 0.0)
    for cell in range(len(tracker.detections.litter)):
        tracker.detections.litter[cell] = tracker.detections.litter[cell] * fading + 1e-30


@kernel
def _remove(tracks: Tracks, index: int) -> None:
    """The rest keep their order, and its seat goes to the first free row."""
    seat = tracks.table[index, SEAT]
    tracks.count -= 1
    for row in range(index, tracks.count):
        for column in range(TABLE_FIELDS):
            tracks.table[row, column] = tracks.table[row + 1, column]
    tracks.table[tracks.count, SEAT] = seat


@kernel
def _leave_litter(tracker: Tracker, track: Array) -> None:
    grid, litter = tracker.grid, tracker.detections.litter
    if track[SNR] * tracker.channels.freedom > _LITTER_POWER:
        cell = nearest_point(grid, track[PLACE]) // grid.cell
        amount = min(track[LOOKS_SEEN], 4.0) * grid.density / (3 * grid.cell * _LITTER_MEMORY)
        for near in range(max(cell - 1, 0), min(cell + 2, len(litter))):
            litter[near] += amount


@kernel
def end_tracks(tracker: Tracker) -> None:
    tracks = tracker.tracks
    for index in range(tracks.count - 1, -1, -1):
        track = tracks.table[index]
        if track[NUMBER] == TENTATIVE:
            is_over = track[SCORE] < -tracks.price or track[PRESENCE] < 0.1
            is_over |= track[UNSEEN] > PATIENCE
            is_over |= track[VARIANCE] > _VAGUE**2 and track[CLAIM] < 0 and not is_swift(track)
        else:
            is_overdue = track[UNSEEN] >= min(track[LOOKS_SEEN] + 1, PATIENCE)
            is_over = is_overdue and track[SCORE] <= LOWEST_SCORE + 1
            is_over |= track[UNSEEN] >= min(2 * track[LOOKS_SEEN] + 2, _LONGEST_UNSEEN)
        if is_over or has_swept_off(tracker, track):
            if track[LOOKS_SEEN] < PATIENCE:
                _leave_litter(tracker, track)
            _remove(tracks, index)


@kernel
def _add(tracker: Tracker, place: float, snr: float, looks: float) -> int:
    tracks = tracker.tracks
    track = tracks.table[tracks.count]
    tracks.count += 1
    track[NUMBER], track[CLAIM], track[PRESENCE], track[UNSEEN] = TENTATIVE, UNCLAIMED, 1, 0
    track[SNR], track[LOOKS_SEEN], track[SCORE] = snr, looks, 0
    track[HOME], track[ROUGHNESS], track[CLUTTER] = place, 0, 0
    track[SPEED] = 0
    note_place(tracker, track, place)
    if tracker.channels.count > 1:
        note_signature(tracker, track, nearest_point(tracker.grid, place), 1.0)
    return tracks.count - 1


@kernel
def start_tentative(tracker: Tracker) -> None:
    """One for each detection that no track took."""
    tracks, found, grid = tracker.tracks, tracker.detections, tracker.grid
    for number in range(found.count):
        row = found.table[number]
        # One row stays free for a faint line.
        if row[OWNER] == UNCLAIMED and row[POWER] > 1 and tracks.count < len(tracks.table) - 1:
            point = nearest_point(grid, row[WHERE])
            if grid.watched[point] != WATCHED and row[POWER] < _EDGE_MARGIN * strong_level(tracker):
                continue
            track = tracks.table[_add(tracker, row[WHERE], row[LEVEL], grid.look)]
            start_motion(track, row[WHERE], row[SPREAD], row[SWEEP], _AGILE_CHANCE)
            note_stroke(tracker, track, row)
            nats = tracker.channels.freedom * (row[POWER] - 1 - math.log(row[POWER])) - 1.5
            stray = strays_like(tracker, row, 0.0)
            track[SCORE] = grid.look * min(nats, -math.log(stray)) - tracks.price


@kernel
def _lost_track(tracker: Tracker, line: Array) -> int:
    """The confirmed track that this line most likely is, or −1."""
    tracks, best, chosen = tracker.tracks, _SAME_LINE, -1
    for index in range(tracks.count):
        track = tracks.table[index]
        is_lost = track[PRESENCE] <= SEEN or track[SCORE] < _LOST or track[VARIANCE] > 0.5
        is_lost |= track[UNSEEN] > 2 and track[SNR] * tracker.channels.freedom > _AGILE_SNR
        distance = abs(apart(tracker.grid, line[PLACE], track[PLACE]))
        # One that took no detection may also be following this very line, only less closely.
        is_lost |= track[CLAIM] < 0 and track[CLAIM] != HIDDEN and distance < _SAME_PLACE
        is_passing = line[SNR] > _OUTGROWN * (track[SNR] + 1) and abs(line[SPEED]) > _PASSING_RATE
        is_lost &= can_reach(tracker, track, line[PLACE], line[VARIANCE], line[SPEED])
        if track[NUMBER] != TENTATIVE and is_lost and not is_passing:
            place = track[PLACE] + apart(tracker.grid, line[PLACE], track[PLACE])
            density = density_at(track, place, line[VARIANCE] + 0.4)
            # However long the wait, a line that is back where it was is the same one.
            if abs(place - track[PLACE]) < 1 + min(math.sqrt(track[VARIANCE]), 3.0):
                density += 2 * _SAME_LINE
            if (
                abs(apart(tracker.grid, line[PLACE], track[HOME])) < _NEAR_HOME
                and track[LOOKS_SEEN] > PATIENCE
            ):
                density += 2 * _SAME_LINE
            if density > best:
                best, chosen = density, index
    return chosen


@inline_kernel
def _stands_clear(tracker: Tracker, point: int, snr: float) -> bool:
    """Whether a line is higher than any peak of a surge or a hump."""
    return bool(snr > _CLEAR_OF_NOISE * tracker.floor.extra[point])


@kernel
def _deserves_id(tracker: Tracker, line: Array) -> bool:
    place, snr = line[PLACE], line[SNR]
    point = nearest_point(tracker.grid, place)
    power = (snr + 1) / tracker.floor.inverse[point]
    if power < tracker.tracks.least_share * tracker.detections.strongest:
        return False
    if is_echo(tracker, place, snr):
        return False
    if _stands_clear(tracker, point, snr):
        return True
    for index in range(tracker.tracks.count):
        track = tracker.tracks.table[index]
        if is_shown(track) and abs(apart(tracker.grid, place, track[PLACE])) < _NEIGHBOURING:
            return True
    # A trial's level is flattered, since only the high peaks are detections.
    return not is_hump(tracker, place, 0.5 * (snr + 1) * (line[CLAIM] >= 0))


@kernel
def _confirm(tracker: Tracker, index: int) -> None:
    """Give it a lost track's id, or a new one. Confirmed tracks stay in the order of their ids."""
    tracks = tracker.tracks
    line, confirmed = tracks.table[index], 0
    for other in range(tracks.count):
        confirmed += tracks.table[other, NUMBER] != TENTATIVE
    lost = _lost_track(tracker, line)
    if lost >= 0:
        track = tracks.table[lost]
        for column in range(LAST_FRAME, TABLE_FIELDS):
            track[column] = line[column]
        track[PLACE], track[VARIANCE], track[SPEED] = line[PLACE], line[VARIANCE], line[SPEED]
        track[SNR], track[PRESENCE], track[SCORE], track[UNSEEN] = line[SNR], 1, 0, 0
        track[CLAIM] = line[CLAIM]
        _remove(tracks, index)
    elif not _deserves_id(tracker, line):
        _remove(tracks, index)
    elif confirmed == tracks.most:
        tracks.refused += 1
        _remove(tracks, index)
    else:
        line[NUMBER], line[BORN], line[SCORE], line[UNSEEN] = tracks.next_id, tracker.frame, 0, 0
        line[KIN], line[HARMONIC], line[VOTES] = tracks.next_kin, 1, -1
        tracks.next_id += 1
        tracks.next_kin += 1
        tracks.kin_due = 0.0
        first = tracks.table[confirmed]
        for column in range(TABLE_FIELDS):
            first[column], line[column] = line[column], first[column]


@kernel
def confirm_tentative(tracker: Tracker) -> None:
    tracks, index = tracker.tracks, 0
    while index < tracks.count:
        if tracks.table[index, NUMBER] == TENTATIVE and tracks.table[index, SCORE] >= 0:
            _confirm(tracker, index)
        else:
            index += 1


@kernel
def _reach(tracker: Tracker) -> int:
    """The points on each side that belong to a line."""
    return int((lobe_width(tracker) + 0.5) * tracker.grid.density)


@kernel
def _clear_under(tracker: Tracker, place: float, snr: float, sweep: float) -> None:
    # No real line is steady enough for its skirts to be only what the taper leaks.
    skirts = 2 * math.log10(snr / _SKIRTED) if snr > _SKIRTED else 0.0
    reach = _reach(tracker) + int((skirts + 0.5 * abs(sweep)) * tracker.grid.density)
    clear_faint(tracker, nearest_point(tracker.grid, place), reach)


@kernel
def clear_under_lines(tracker: Tracker) -> None:
    """No faint line is looked for under a track, or under a detection that has skirts."""
    tracks, found = tracker.tracks, tracker.detections
    for number in range(found.count):
        row = found.table[number]
        if row[POWER] > _PLAIN or (row[LEVEL] > _SKIRTED and abs(row[SWEEP]) > SWIFT):
            _clear_under(tracker, row[WHERE], row[LEVEL], row[SWEEP])
    for index in range(tracks.count):
        track = tracks.table[index]
        if is_shown(track) and track[SCORE] > _LOST and track[VARIANCE] < 0.5:
            _clear_under(tracker, track[PLACE], track[SNR], 0.0)


@kernel
def confirm_faint(tracker: Tracker) -> None:
    tracks, grid, floor = tracker.tracks, tracker.grid, tracker.floor
    while True:
        odds, place, variance = likeliest(tracker)
        if odds < 1:
            return
        point = nearest_point(grid, place)
        clear_faint(tracker, point, _reach(tracker))
        if grid.watched[point] != WATCHED or tracks.count == len(tracks.table):
            continue
        snr = max(0.5 * (floor.whitened[point] - 1), faintest(tracker))
        is_drowned = is_surging(tracker, point) and not _stands_clear(tracker, point, snr)
        if is_drowned or is_beside_rough(tracker, place, snr, tracks.count):
            continue
        chosen = tracks.count
        for index in range(tracks.count):
            track = tracks.table[index]
            is_here = abs(apart(grid, place, track[PLACE])) < lobe_width(tracker)
            if is_here and track[NUMBER] == TENTATIVE and track[LOOKS_SEEN] > 2:
                chosen = index
        if chosen == tracks.count:
            looks = min(2 + tracks.price / (snr * tracker.channels.freedom) * 2, PATIENCE / 2)
            track = tracks.table[_add(tracker, place, snr, looks)]
            start_motion(track, apart(grid, place, 0.0), variance, 0.0, 0.0)
        _confirm(tracker, chosen)
