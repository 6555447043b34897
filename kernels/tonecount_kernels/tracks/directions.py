"""Tracks with bearings: a program of its own, which only an array with positions needs."""

import math

from tonecount_kernels.bearings.aliases import settle_aliases
from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.bearings.directions import copy_direction
from tonecount_kernels.bearings.sensors import prepare_sensors
from tonecount_kernels.bearings.state import Aperture, Sensors
from tonecount_kernels.compiler import entry_point, kernel
from tonecount_kernels.compiler.structs import opener
from tonecount_kernels.layout import DEPENDENT, SOUND, Array
from tonecount_kernels.tracks import layout as out
from tonecount_kernels.tracks.channels import LOADING, whitened_energy
from tonecount_kernels.tracks.frames import follow_frame, open_tracker
from tonecount_kernels.tracks.state import AVERAGING, SEAT, SNR, Channels, Tracker

_open = opener(Aperture)


@kernel
def _prepare(sensors: Sensors, channels: Channels) -> None:
    """Only a frame's own fit can tell related channels from lines that outweigh the noise."""
    may_depend, sensors.is_correlated = False, True
    for row in range(channels.count):
        state = channels.states[row]
        sensors.states[row] = SOUND if state == DEPENDENT else state
        may_depend |= state == DEPENDENT
        for column in range(row + 1):
            sensors.covariance[row, column] = channels.covariance[row, column]
        sensors.covariance[row, row] *= 1 + LOADING
    prepare_sensors(sensors, may_depend)


@kernel
def _find_directions(aperture: Aperture, tracker: Tracker, rows: Array) -> None:
    channels = tracker.channels
    _prepare(aperture.sensors, channels)
    for index in range(len(rows)):
        track = tracker.tracks.table[index]
        signature, total = channels.signatures[int(track[SEAT])], track[SNR] * channels.freedom
        # The SNR of one frame that would fix the gains as well as their average does.
        snr = total * total / ((total + 1) * track[AVERAGING])
        scale = math.sqrt(snr / whitened_energy(channels, signature, channels.spare[0]))
        for channel in range(channels.count):
            aperture.amplitudes[channel] = signature[channel] * scale
        if find_arrivals(aperture, rows[index, out.FREQUENCY], index):
            copy_direction(rows[index, out.DIRECTION :], aperture.arrivals[0])
    kin = rows[:, out.FAMILY : out.HARMONIC + 1]
    for index in range(len(rows)):
        row = rows[index]
        settle_aliases(aperture, kin, index, row[out.DIRECTION :], row[out.AMBIGUOUS_BEARINGS :])


@entry_point
def follow_with_bearings(
    array: Array,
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
    """As `follow_frames`. `array` is a packed `Aperture`."""
    tracker, aperture = open_tracker(table), _open(array)
    for frame in range(len(summary)):
        if bounds[frame] + tracker.tracks.most > len(rows):
            return frame
        samples, into = stored[frame * hop_bytes :], rows[bounds[frame] :]
        results = summary[frame], tones[frame], places[frame]
        count = follow_frame(
            tracker, first_frame + frame, samples, encoding, channel_bytes, results, into
        )
        bounds[frame + 1] = bounds[frame] + count
        if count:
            _find_directions(aperture, tracker, into[:count])
    return len(summary)
