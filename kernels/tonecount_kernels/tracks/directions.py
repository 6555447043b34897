"""Tracks with bearings: a program of its own, which only an array with positions needs."""

import math

from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.bearings.state import Aperture
from tonecount_kernels.compiler import entry_point, kernel
from tonecount_kernels.compiler.structs import Complexes, Struct, opener
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks import layout as out
from tonecount_kernels.tracks.channels import whitened_energy
from tonecount_kernels.tracks.frames import follow_frame, open_tracker
from tonecount_kernels.tracks.state import AVERAGING, SEAT, SNR, Channels, Tracker

_DEAD = 1e-9  # of all the channels' noise


class Directions(Struct):
    aperture: Aperture
    calibration: Complexes
    wavelength: float
    wave_speed: float  # or 0, for one wavelength at all frequencies
    center_frequency: float


_open = opener(Directions)


@kernel
def _set_noise(directions: Directions, channels: Channels) -> None:
    """The whitener is the inverse of the covariance's factor, for calibrated gains."""
    aperture, factor = directions.aperture, channels.factor
    whitener, aperture.is_correlated = aperture.whitener, True
    for row in range(channels.count):
        aperture.weights[row] = channels.covariance[row, row].real > _DEAD
        scale = aperture.weights[row] / factor[row, row].real
        for column in range(row + 1):
            rest = directions.calibration[row] if column == row else 0j
            for k in range(column, row):
                rest -= factor[row, k] * whitener[k, column]
            whitener[row, column] = rest * scale


@kernel
def _conjugate(aperture: Aperture) -> None:
    for row in range(aperture.channels):
        aperture.amplitudes[row] = aperture.amplitudes[row].conjugate()
        for column in range(row + 1):
            aperture.whitener[row, column] = aperture.whitener[row, column].conjugate()


@kernel
def _find_bearing(directions: Directions, tracker: Tracker, track: Array, row: Array) -> None:
    aperture, channels = directions.aperture, tracker.channels
    signature, total = channels.signatures[int(track[SEAT])], track[SNR] * channels.freedom
    # The SNR of one frame that would fix the gains as well as their average does.
    snr = total * total / ((total + 1) * track[AVERAGING])
    scale = math.sqrt(snr / whitened_energy(channels, signature, channels.spare[0]))
    for channel in range(channels.count):
        aperture.amplitudes[channel] = signature[channel] * scale / directions.calibration[channel]
    wavelength, is_negative = directions.wavelength, False
    if directions.wave_speed > 0:
        frequency = directions.center_frequency + row[out.FREQUENCY]
        wavelength = min(directions.wave_speed / (abs(frequency) + 1e-100), 1e100)
        is_negative = frequency < 0
    if is_negative:
        _conjugate(aperture)
    if find_arrivals(aperture, wavelength):
        arrival = aperture.arrivals[0]
        row[out.BEARING], row[out.BEARING_STD] = arrival.bearing, arrival.spread
    if is_negative:
        _conjugate(aperture)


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
    bounds: Array,
    rows: Array,
) -> int:
    """As `follow_frames`."""
    tracker, directions = open_tracker(table), _open(array)
    for frame in range(len(summary)):
        if bounds[frame] + tracker.tracks.most > len(rows):
            return frame
        samples, into = stored[frame * hop_bytes :], rows[bounds[frame] :]
        count = follow_frame(
            tracker,
            first_frame + frame,
            samples,
            encoding,
            channel_bytes,
            summary[frame],
            tones[frame],
            into,
        )
        bounds[frame + 1] = bounds[frame] + count
        if count:
            _set_noise(directions, tracker.channels)
        for index in range(count):
            _find_bearing(directions, tracker, tracker.tracks.table[index], into[index])
    return len(summary)
