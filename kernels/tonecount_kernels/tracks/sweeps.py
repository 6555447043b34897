"""What a counted tone's own sweep says about the line that it belongs to.

A tone is a stroke through its frame. A swift line's strokes join end to end, however it swerves.
A line that was plainly steady is not found far away. And a sweep leaves a wake, where its echoes
still sound after it has moved on.
"""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.faint import WANDER
from tonecount_kernels.tracks.grid import apart, nearest_point
from tonecount_kernels.tracks.state import (
    LAST_FRAME,
    LAST_PACE,
    LAST_PLACE,
    LAST_SLACK,
    LAST_SWEEP,
    LEVEL,
    NUMBER,
    SPEED,
    SPREAD,
    SWEEP,
    TENTATIVE,
    UNSEEN,
    WHERE,
    Tracker,
)

SWIFT = 4.0  # bins in a look, beyond which a line may swerve more than its filters allow
_JOINT, _JOINT_SHARE = 1.0, 0.12  # two strokes miss by these bins, and this share of the sweep
_LONGEST_JOIN = 3.0  # looks
_WORST_JOIN = 6.0  # standard deviations
# A drift is counted from about four of its deviations, each of which is 7.7 of the frequency's.
_UNSEEN_DRIFT = 30.0
_VAGUEST = 4.0  # bins: the slack of the lowest detections
_STEP = 1.0  # bins: a line that steps no further is within its own lobe
_SHARP = 0.25  # bins: the slack of a steady tone at 33 dB
_MOVING = 0.25  # bins in a look, from which a line leaves a wake
_WAKE_FADING = 0.8  # in a look
_ECHO = 0.5  # of the wake's level, at most


@inline_kernel
def slack_of(found: Array) -> float:
    """The bins by which a detection may have moved in its frame, without showing it."""
    return _UNSEEN_DRIFT * math.sqrt(found[SPREAD])


@inline_kernel
def is_same_tone(track: Array, found: Array) -> bool:
    """Whether both are so sharp that their frequency alone tells, whatever their levels."""
    step = abs(found[WHERE] - track[LAST_PLACE])
    return bool(max(abs(found[SWEEP]) + slack_of(found), track[LAST_SLACK], step) < _SHARP)


@kernel
def note_place(tracker: Tracker, track: Array, place: float) -> None:
    """For a line that was found without a detection."""
    track[LAST_FRAME], track[LAST_PLACE], track[LAST_SWEEP] = tracker.frame, place, 0
    track[LAST_PACE], track[LAST_SLACK] = abs(track[SPEED]), _VAGUEST


@kernel
def note_stroke(tracker: Tracker, track: Array, found: Array) -> None:
    # One vague detection, as at the end of a burst, does not show that the line has begun to move.
    most = track[LAST_SLACK] + tracker.grid.look * (track[LAST_SLACK] + WANDER)
    note_place(tracker, track, found[WHERE])
    track[LAST_SWEEP], track[LAST_SLACK] = found[SWEEP], min(slack_of(found), most)
    track[LAST_PACE] = max(track[LAST_PACE], abs(found[SWEEP]))


@inline_kernel
def _looks_since(tracker: Tracker, track: Array) -> float:
    return float((tracker.frame - track[LAST_FRAME]) * tracker.grid.stride)


@inline_kernel
def is_swift(track: Array) -> bool:
    return bool(abs(track[LAST_SWEEP]) > SWIFT)


@kernel
def has_swept_off(tracker: Tracker, track: Array) -> bool:
    """Whether a swift line has been missed for so long that it could be anywhere."""
    return is_swift(track) and track[UNSEEN] > 0 and _looks_since(tracker, track) > _LONGEST_JOIN


@kernel
def can_reach(tracker: Tracker, track: Array, place: float, variance: float, rate: float) -> bool:
    """Whether the line could have come here since it was found, at its pace then or at `rate`."""
    if track[NUMBER] == TENTATIVE:  # its pace is not yet known: a frame may not show a drift
        return True
    looks = _looks_since(tracker, track)
    reach = _STEP + track[LAST_SLACK] + 3 * math.sqrt(WANDER * WANDER * looks + variance)
    reach += looks * max(abs(rate), track[LAST_PACE])
    return bool(abs(apart(tracker.grid, place, track[LAST_PLACE])) < reach)


@kernel
def joint_of(tracker: Tracker, track: Array, found: Array) -> float:
    """How well a swift detection carries on the track's last one, from 0 to 1."""
    looks, sweep = _looks_since(tracker, track), max(abs(found[SWEEP]), abs(track[LAST_SWEEP]))
    if sweep < SWIFT or looks > _LONGEST_JOIN:
        return 0.0
    expected = track[LAST_PLACE] + 0.5 * looks * (track[LAST_SWEEP] + found[SWEEP])
    deviation = _JOINT + _JOINT_SHARE * sweep * max(looks, 1.0)
    miss = apart(tracker.grid, found[WHERE], expected) / deviation
    # Student's tails, since a frame's fit may hold only a part of a curved stroke.
    return (1 + miss * miss / 5) ** -3 if abs(miss) < _WORST_JOIN else 0.0


@kernel
def leave_wakes(tracker: Tracker) -> None:
    grid, found = tracker.grid, tracker.detections
    for number in range(found.count):
        row = found.table[number]
        if abs(row[SWEEP]) > _MOVING:
            for step in range(int(abs(row[SWEEP])) + 2):
                place = row[WHERE] + step - 0.5 * (abs(row[SWEEP]) + 1)
                cell = nearest_point(grid, place) // grid.cell
                found.wakes[cell] = max(found.wakes[cell], row[LEVEL])


@kernel
def fade_wakes(tracker: Tracker, looks: float) -> None:
    wakes, fading = tracker.detections.wakes, math.exp(looks * math.log(_WAKE_FADING))
    for cell in range(len(wakes)):
        wakes[cell] = wakes[cell] * fading + 1e-30


@kernel
def is_echo(tracker: Tracker, place: float, snr: float) -> bool:
    cell = nearest_point(tracker.grid, place) // tracker.grid.cell
    return bool(snr < _ECHO * tracker.detections.wakes[cell])
