"""A frame's spectrum, under the lightest taper that keeps leakage below the floor."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, join, load, reverse, store, turn
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import finish_as_series, transform_columns
from tonecount_kernels.numerics.vectors import fill
from tonecount_kernels.tracks.channels import is_heard
from tonecount_kernels.tracks.state import Spectrum, Tracker

# The share of the frame that each Tukey taper covers. They cost 0, 0.5 and 1.8 dB.
TAPER_SHARES = 0.0, 0.3, 1.0
# The contrasts from which the second and the third are needed.
_LIGHT_CONTRAST, _FULL_CONTRAST = 2e2, 1e4
_HARMLESS = 4.0  # times the mean power
_FORGETTING = 0.1  # of the contrast, in a look: a taper that flickers would unsettle the floor


@kernel
def _taper_channel(spectrum: Spectrum, samples: Array, parts: int, into: Array) -> float:
    """Return the energy."""
    taper, first, second = spectrum.tapers[spectrum.taper], into[0], into[1]
    length = len(samples) // parts
    mean_i = mean_q = energy = 0.0
    if parts == 1:
        for n in range(length):
            first[n] = samples[n] * taper[n]
            mean_i += first[n]
            energy += first[n] * first[n]
    else:
        for n in range(length):
            i, q = samples[2 * n] * taper[n], samples[2 * n + 1] * taper[n]
            first[n], second[n] = i, q
            mean_i += i
            mean_q += q
            energy += i * i + q * q
    # In a flat spectrum, an offset that is no higher than the noise's own peaks does no harm.
    is_harmless = spectrum.taper == 0 and mean_i * mean_i + mean_q * mean_q < _HARMLESS * energy
    if is_harmless or not spectrum.removes_offset:
        return energy
    energy = 0.0
    for part in range(parts):
        row = into[part]  # a taper averages 1
        mean = (mean_q if part else mean_i) / length
        for n in range(length):
            value = row[n] - mean * taper[n]
            row[n] = value
            energy += value * value
    return energy


@kernel
def _untangle(twiddles: Array, half: int, real: Array, imag: Array) -> None:
    """Real samples went in as pairs: separate the even ones' transform from the odd ones'."""
    evens, odds = twiddles[2], twiddles[3]
    evens[half], odds[half] = evens[0], odds[0]
    for k in range(0, half, LANES):
        mirror = half - k - (LANES - 1)
        here = join(load(evens, k), load(odds, k))
        there = join(reverse(load(evens, mirror)), -1.0 * reverse(load(odds, mirror)))
        root = join(load(twiddles[0], k), load(twiddles[1], k))
        value = (here + there) * 0.5 + turn(here - there) * root
        store(real, k, value.real)
        store(imag, k, value.imag)


@kernel
def take_spectrum(tracker: Tracker, stored: Array, encoding: int, channel_bytes: int) -> bool:
    """Fill `series`, at a mean power near 1. False for a frame of silence."""
    spectrum, grid, fft = tracker.spectrum, tracker.grid, tracker.fft
    energy, values = 0.0, grid.length * grid.parts
    for channel in range(tracker.channels.count):
        at, into = channel * channel_bytes, spectrum.values[channel]
        if not is_heard(tracker.channels, channel):
            for part in range(grid.parts):
                fill(into[part], 0.0, grid.length)
        elif encoding == layout.FLOAT64:
            doubles = stored[at : at + 8 * values].view(np.float64)
            energy += _taper_channel(spectrum, doubles, grid.parts, into)
        else:
            singles = stored[at : at + 4 * values].view(np.float32)
            energy += _taper_channel(spectrum, singles, grid.parts, into)
    if not energy > 1e-290:
        return False
    for channel in range(tracker.channels.count):
        real, imag = spectrum.series[channel, 0], spectrum.series[channel, 1]
        transform_columns(fft, spectrum.values[channel], grid.length, 1 / math.sqrt(energy))
        if fft.takes_pairs:
            finish_as_series(fft, spectrum.twiddles[2], spectrum.twiddles[3])
            _untangle(spectrum.twiddles, grid.points, real, imag)
        else:
            finish_as_series(fft, real, imag)
    return True


@kernel
def choose_taper(spectrum: Spectrum, contrast: float, look: float) -> None:
    """For the next frame."""
    spectrum.contrast = max(contrast, spectrum.contrast * (1 - _FORGETTING * look))
    spectrum.contrast = min(spectrum.contrast, 4 * _FULL_CONTRAST)
    spectrum.taper = (spectrum.contrast > _LIGHT_CONTRAST) + (spectrum.contrast > _FULL_CONTRAST)
