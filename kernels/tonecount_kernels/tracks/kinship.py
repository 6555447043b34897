"""Families of tracks. A frame's search for combs proposes them, and a change must hold to stand."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.association import is_shown
from tonecount_kernels.tracks.grid import nearest_point
from tonecount_kernels.tracks.state import (
    HARMONIC,
    KIN,
    NEXT_HARMONIC,
    NEXT_KIN,
    PLACE,
    SNR,
    VARIANCE,
    VOTES,
    Tracker,
    Tracks,
)

_INTERVAL = 4.0  # looks between searches
_VOTES_TO_JOIN, _VOTES_TO_LEAVE = 3, 6  # searches in a row
_NEW = -1  # a family that has no number yet


@nan_safe_kernel
def _list_lines(tracker: Tracker) -> int:
    """The tracks that are seen, as a frame's tones at a sample rate of one bin, by rising id."""
    tracks, count = tracker.tracks, 0
    for index in range(tracks.count):
        track = tracks.table[index]
        if is_shown(track):
            row, point = tracks.kin_tones[count], nearest_point(tracker.grid, track[PLACE])
            row[layout.FREQUENCY], row[layout.FREQUENCY_STD] = (
                track[PLACE] + tracker.grid.shift,
                math.sqrt(track[VARIANCE]),
            )
            row[layout.AMPLITUDE] = math.sqrt(track[SNR] / tracker.floor.inverse[point])
            tracks.kin_members[count] = index
            count += 1
    return count


@kernel
def _label(tracks: Tracks, line: int, families: int) -> int:
    """A family has the number of its oldest track, unless an earlier family has taken that."""
    label = int(tracks.table[tracks.kin_members[line], KIN])
    for family in range(families):
        if tracks.kin_labels[family] == label:
            return _NEW
    return label


@kernel
def _vote(tracks: Tracks, track: Array, family: int, harmonic: float) -> None:
    label = tracks.kin_labels[family]
    if label == track[KIN] and harmonic == track[HARMONIC]:
        track[VOTES] = 0
        return
    is_first = track[VOTES] < 0
    is_again = label == track[NEXT_KIN] and harmonic == track[NEXT_HARMONIC]
    track[VOTES] = track[VOTES] + 1 if is_again else 1
    track[NEXT_KIN], track[NEXT_HARMONIC] = label, harmonic
    if is_first or track[VOTES] >= (
        _VOTES_TO_LEAVE if label == _NEW or harmonic == 1 else _VOTES_TO_JOIN
    ):
        if label == _NEW:
            label = tracks.kin_labels[family] = tracks.next_kin
            tracks.next_kin += 1
        track[KIN], track[HARMONIC], track[VOTES] = label, harmonic, 0


@kernel
def sort_into_families(tracker: Tracker) -> None:
    tracks, grid = tracker.tracks, tracker.grid
    tracks.kin_due -= grid.look
    if tracks.kin_due > 0:
        return
    tracks.kin_due = _INTERVAL
    count, families = _list_lines(tracker), 0
    tracks.kin_summary[layout.COUNT] = count
    group_families(
        tracks.kin_tones, tracks.kin_summary, float(grid.whole), grid.whole, grid.is_whole_complex
    )
    for line in range(count):
        family = int(tracks.kin_tones[line, layout.FAMILY])
        if family == families:  # they are numbered in the order of their first lines
            tracks.kin_labels[family] = _label(tracks, line, families)
            families += 1
        harmonic = tracks.kin_tones[line, layout.HARMONIC]
        _vote(tracks, tracks.table[tracks.kin_members[line]], family, harmonic)
