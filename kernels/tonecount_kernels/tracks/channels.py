"""Summing the channels' power, after making their noise independent and equal."""

import math

import numpy as np

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import CHANNEL_FAULT, CHANNEL_ROWS, CLIPPING, DEAD, STUCK, Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.tracks.state import AVERAGING, SEAT, Channels, Tracker

_MEMORY = 24  # looks
_FIRST_ROUNDS = 12  # on the first frame, which has no covariance to start from
_POINTS_PER_CHANNEL, _LEAST_POINTS = 4, 48  # that a later frame adds to the covariance
LOADING, _DEAD = 1e-4, 1e-11  # of a channel's own level, and of all the channels'
_ABSENT = 1e15  # the deviation of a channel that is left out


@kernel
def read_faults(channels: Channels, places: Array) -> None:
    """A count of one channel has no rows for them."""
    for row in range(len(places) - CHANNEL_ROWS):
        channels.states[row] = int(places[CHANNEL_ROWS + row, CHANNEL_FAULT])


@kernel
def is_heard(channels: Channels, row: int) -> bool:
    """One that is not keeps the noise that it had, or its silence would pass for a clear ear."""
    return channels.states[row] not in (DEAD, STUCK, CLIPPING)


@kernel
def _factorise(channels: Channels) -> None:
    """Cholesky's, loaded so that a copied channel adds nothing."""
    covariance, factor, channels.amplification = channels.covariance, channels.factor, 1.0
    for row in range(channels.count):
        for column in range(row + 1):
            rest = covariance[row, column]
            for k in range(column):
                rest -= factor[row, k] * factor[column, k].conjugate()
            if column < row:
                factor[row, column] = rest * (1 / factor[column, column].real)
            else:
                loading = LOADING * covariance[row, row].real + _DEAD
                deviation = math.sqrt(max(rest.real, 0.0) + loading)
                factor[row, row] = deviation if is_heard(channels, row) else _ABSENT
                raised = covariance[row, row].real / power_of(factor[row, row])
                channels.amplification = max(channels.amplification, raised)


@kernel
def _add_power(power: Array, real: Array, imag: Array, points: int, keep: float) -> None:
    kept = np.float32(keep)
    for k in range(points):
        power[k] = kept * power[k] + real[k] * real[k] + imag[k] * imag[k]


@kernel
def _whiten(channels: Channels, series: Array, power: Array, points: int) -> None:
    _factorise(channels)
    for row in range(channels.count):
        real, imag = channels.whitened[row, 0], channels.whitened[row, 1]
        scale = 1 / channels.factor[row, row].real
        for part in range(2):
            source, into = series[row, part], channels.whitened[row, part]
            for k in range(points):
                into[k] = source[k] * np.float32(scale)
        for column in range(row):
            weight = channels.factor[row, column] * scale
            a, b = np.float32(weight.real), np.float32(weight.imag)
            i, q = channels.whitened[column, 0], channels.whitened[column, 1]
            for k in range(points):
                real[k] -= a * i[k] - b * q[k]
                imag[k] -= a * q[k] + b * i[k]
        _add_power(power, real, imag, points, 1.0 if row else 0.0)


@kernel
def _learn(tracker: Tracker, share: float, stride: int) -> None:
    """A step of Tyler's estimate: every point counts alike, so lines and colour do not sway it."""
    channels, series, power = tracker.channels, tracker.spectrum.series, tracker.spectrum.power
    picked, count = channels.whitened, 0  # which is free by now
    for k in range(tracker.frame % stride, tracker.grid.points, stride):
        weight = np.float32(1 / math.sqrt(power[k] + 1e-30))
        for row in range(channels.count):
            picked[row, 0, count] = series[row, 0, k] * weight
            picked[row, 1, count] = series[row, 1, k] * weight
        count += 1
    trace, covariance, heard = 1e-290, channels.covariance, 0
    for row in range(channels.count):
        heard += is_heard(channels, row)
    for row in range(channels.count):
        for column in range(row + is_heard(channels, row)):
            a, b, c, d = picked[row, 0], picked[row, 1], picked[column, 0], picked[column, 1]
            real = imag = np.float32(0)
            for k in range(count):
                real += a[k] * c[k] + b[k] * d[k]
                imag += b[k] * c[k] - a[k] * d[k]
            found = complex(real, imag) * (heard / count)
            covariance[row, column] += share * (found - covariance[row, column])
        trace += covariance[row, row].real
    for row in range(channels.count):
        for column in range(row + 1):
            covariance[row, column] *= 1 / trace


@kernel
def sum_channels(tracker: Tracker) -> None:
    """Fill `spectrum.power`."""
    channels, spectrum, grid = tracker.channels, tracker.spectrum, tracker.grid
    if channels.count == 1:
        _add_power(spectrum.power, spectrum.series[0, 0], spectrum.series[0, 1], grid.points, 0.0)
        return
    looks = tracker.floor.looks
    for _ in range(_FIRST_ROUNDS if looks == 0 else 0):
        _whiten(channels, spectrum.series, spectrum.power, grid.points)
        _learn(tracker, 0.9, 1)
    _whiten(channels, spectrum.series, spectrum.power, grid.points)
    wanted = max(_POINTS_PER_CHANNEL * channels.count, _LEAST_POINTS)
    stride = 1 if looks < _MEMORY / 2 else max(grid.points // wanted, 1)
    _learn(tracker, grid.look / min(looks + 2, _MEMORY), stride)


@kernel
def whitened_energy(channels: Channels, gains: Array, into: Array) -> float:
    energy = 1e-290
    for row in range(channels.count):
        rest = gains[row]
        for column in range(row):
            rest -= channels.factor[row, column] * into[column]
        into[row] = rest * (1 / channels.factor[row, row].real)
        energy += power_of(into[row])
    return energy


@kernel
def note_signature(tracker: Tracker, track: Array, point: int, share: float) -> None:
    """Move a track's gains across the channels towards those at this point, by Oja's rule."""
    channels, series = tracker.channels, tracker.spectrum.series
    signature, found = channels.signatures[int(track[SEAT])], channels.spare[2]
    for row in range(channels.count):
        found[row] = complex(series[row, 0, point], series[row, 1, point])
    match = math.sqrt(whitened_energy(channels, found, channels.spare[1])) + 0j
    if share < 1:
        scale = 1 / math.sqrt(whitened_energy(channels, signature, channels.spare[0]))
        match = 0j
        for row in range(channels.count):
            match += channels.spare[1, row].conjugate() * channels.spare[0, row] * scale
    for row in range(channels.count):
        signature[row] += share * (found[row] * match - signature[row])
    averaging = (1 - share) ** 2 * track[AVERAGING] + share * share / tracker.grid.look
    track[AVERAGING] = min(averaging, 1.0)
