"""The tracker's steps in each frame, and its entry point for a run of frames in order."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import opener
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks import layout as out
from tonecount_kernels.tracks import state
from tonecount_kernels.tracks.association import SEEN, assign_detections, is_shown
from tonecount_kernels.tracks.channels import read_faults, sum_channels
from tonecount_kernels.tracks.detections import bridge_line, list_detections, read_tones
from tonecount_kernels.tracks.evidence import update_track
from tonecount_kernels.tracks.faint import wait_faint, weigh_faint
from tonecount_kernels.tracks.floor import divide_by_floor, learn_floor, measure_frame, start_floor
from tonecount_kernels.tracks.grid import apart
from tonecount_kernels.tracks.kinship import sort_into_families
from tonecount_kernels.tracks.life import (
    advance,
    clear_under_lines,
    confirm_faint,
    confirm_tentative,
    end_tracks,
    start_tentative,
)
from tonecount_kernels.tracks.spectrum import choose_taper, take_spectrum
from tonecount_kernels.tracks.state import Tracker
from tonecount_kernels.tracks.sweeps import leave_wakes

open_tracker = opener(Tracker)
_ROUNDING = 1e-12  # of the highest point's power: single precision leaves spurs below this


@kernel
def _highest(values: Array, count: int) -> float:
    # Floats that are not negative order as their bits do, and integer maxima vectorise.
    bits, top = values.view(np.int32), np.int32(0)
    for k in range(count):
        top = bits[k] if bits[k] > top else top
    return float(np.int32(top).view(np.float32))


@kernel
def _cut_out_lines(tracker: Tracker, highest: float) -> None:
    tracks, found = tracker.tracks, tracker.detections
    least = _ROUNDING * highest * tracker.channels.amplification
    divide_by_floor(tracker.floor, tracker.spectrum.power, tracker.grid.points, least)
    for number in range(found.count):
        row = found.table[number]
        bridge_line(tracker, row[state.WHERE], row[state.POWER], row[state.SWEEP], True)
    for index in range(tracks.count):
        track = tracks.table[index]
        is_left = is_shown(track)
        for number in range(found.count):
            is_left &= (
                abs(apart(tracker.grid, track[state.PLACE], found.table[number, state.WHERE])) > 0.5
            )
        if is_left:
            bridge_line(tracker, track[state.PLACE], track[state.SNR], 0.0, False)


@kernel
def _whiten(tracker: Tracker) -> float:
    """Return the highest power."""
    floor = tracker.floor
    sum_channels(tracker)
    highest = _highest(tracker.spectrum.power, tracker.grid.points)
    for turn in range(1 + (floor.looks == 0)):
        if turn:
            start_floor(tracker)
        _cut_out_lines(tracker, highest)
    measure_frame(tracker)
    list_detections(tracker)
    return highest


@kernel
def _follow(tracker: Tracker, stored: Array, encoding: int, channel_bytes: int) -> None:
    floor, tracks, grid = tracker.floor, tracker.tracks, tracker.grid
    has_sound = take_spectrum(tracker, stored, encoding, channel_bytes)
    highest = _whiten(tracker) if has_sound else 0.0
    if not has_sound:
        tracker.detections.count = 0
        for k in range(grid.points):
            floor.whitened[k], floor.extra[k] = 0, 1
    assign_detections(tracker)
    for index in range(tracks.count):
        update_track(tracker, index)
    end_tracks(tracker)
    leave_wakes(tracker)
    start_tentative(tracker)
    confirm_tentative(tracker)
    is_likely = weigh_faint(tracker)
    clear_under_lines(tracker)
    if is_likely:
        confirm_faint(tracker)
    sort_into_families(tracker)
    if has_sound:
        contrast = highest / (floor.gain * floor.lowest)
        # One frame's floor is too rough to say that it is uneven.
        contrast *= min(floor.looks / 4 + 0.25, 1.0)
        learn_floor(tracker)
        choose_taper(tracker.spectrum, contrast, grid.look)


@nan_safe_kernel
def _report(tracker: Tracker, is_heard: bool, rows: Array) -> int:
    tracks, grid, count = tracker.tracks, tracker.grid, 0
    unit = grid.sample_rate / grid.length
    while count < tracks.count and tracks.table[count, state.NUMBER] != state.TENTATIVE:
        track, row = tracks.table[count], rows[count]
        place = apart(grid, track[state.PLACE], 0.0)
        row[out.ID], row[out.FIRST_FRAME] = track[state.NUMBER], track[state.BORN]
        row[out.FREQUENCY] = unit * ((place if grid.parts == 2 else abs(place)) + grid.shift)
        row[out.FREQUENCY_STD] = unit * min(math.sqrt(track[state.VARIANCE]), grid.length)
        row[out.RATE] = unit * track[state.SPEED] * grid.look * grid.frame_rate
        snr = track[state.SNR] * grid.snr_gain * 2 / (grid.parts * grid.length)
        row[out.SNR_DB] = 10 / math.log(10) * math.log(snr)
        row[out.SEEN] = (
            is_heard and track[state.PRESENCE] > SEEN and track[state.CLAIM] > state.HIDDEN
        )
        row[out.FAMILY], row[out.HARMONIC] = track[state.KIN], track[state.HARMONIC]
        for field in range(out.DIRECTION, out.TRACK_FIELDS):
            row[field] = np.nan
        count += 1
    return count


@kernel
def follow_frame(
    tracker: Tracker,
    number: int,
    samples: Array,
    encoding: int,
    channel_bytes: int,
    results: tuple[Array, Array, Array],
    rows: Array,
) -> int:
    """Write the living tracks to `rows`, and return how many they are.

    `results` are the frame's summary, tones and places. Frames that were passed over, or are not
    valid, count as time in which nothing was heard.
    """
    summary, tones, places = results
    is_valid = summary[layout.STATUS] == layout.STATUS_OK
    looks = (number + 1 - tracker.frame) * tracker.grid.look
    advance(tracker, looks)
    wait_faint(tracker, looks - is_valid * tracker.grid.look)
    tracker.frame = number
    if is_valid:
        read_faults(tracker.channels, places)
        read_tones(tracker, tones, int(summary[layout.COUNT]))
        _follow(tracker, samples, encoding, channel_bytes)
    tracker.frame += 1
    return _report(tracker, is_valid, rows)


@entry_point
def follow_frames(
    table: Array,
    stored: Array,
    encoding: int,
    hop_bytes: int,
    channel_bytes: int,
    first_frame: int,
    summary: Array,
    tones: Array,
    places: Array,
    bounds: Array,
    rows: Array,
) -> int:
    """Return how many frames were followed: fewer than `summary` has, if `rows` fills up."""
    tracker = open_tracker(table)
    for frame in range(len(summary)):
        if bounds[frame] + tracker.tracks.most > len(rows):
            return frame
        samples, into = stored[frame * hop_bytes :], rows[bounds[frame] :]
        results = summary[frame], tones[frame], places[frame]
        bounds[frame + 1] = bounds[frame] + follow_frame(
            tracker, first_frame + frame, samples, encoding, channel_bytes, results, into
        )
    return len(summary)
