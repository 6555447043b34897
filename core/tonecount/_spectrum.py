"""A frame's spectrum and noise floor, for display."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount_kernels.layout import Floats

_LOWEST_DB = -400.0


class Spectrum(NamedTuple):
    """Curves to plot, in dB, scaled so that a tone of amplitude A peaks at 20 log10 A."""

    frequency: Floats
    power_db: Floats
    floor_db: Floats


def display_spectrum(
    samples: NDArray[Any],
    sample_rate: float,
    points: int,
    white_variance: float,
    whitening: NDArray[np.complex128],
) -> Spectrum:
    """A Hann spectrum beside the floor of noise that the filter `whitening` makes white."""
    is_complex = samples.dtype.kind == "c"
    window = np.hanning(len(samples) + 2)[1:-1]
    window *= (1 if is_complex else 2) / window.sum()
    pooled = -(-2 * len(samples) // (points * (1 if is_complex else 2)))
    size = points * pooled * (1 if is_complex else 2)
    frequency = np.fft.fftfreq(size, 1 / sample_rate)
    shown = np.argsort(frequency) if is_complex else np.arange(size // 2)
    magnitude = np.abs(np.fft.fft(samples * window, size))
    floor = np.sqrt(white_variance * (window @ window)) / np.maximum(
        np.abs(np.fft.fft(whitening, size)), 1e-15
    )
    # Each point keeps its strongest bin, so that no tone falls between points.
    groups = shown.reshape(points, pooled)
    kept = groups[np.arange(points), magnitude[groups].argmax(axis=1)]
    return Spectrum(frequency[kept], _decibels(magnitude[kept]), _decibels(floor[kept]))


def mean_spectrum(spectra: list[Spectrum]) -> Spectrum:
    """The channels' mean power. One whose floor is above the median's is turned down to it."""
    if len(spectra) == 1:
        return spectra[0]
    frequency, power, floor = (np.array(curves) for curves in zip(*spectra, strict=True))
    levels = np.median(floor, axis=1, keepdims=True)
    excess = np.maximum(levels - np.sort(levels, axis=0)[(len(levels) - 1) // 2], 0)
    power, floor = power - excess, floor - excess
    loudest = np.take_along_axis(frequency, power.argmax(axis=0, keepdims=True), axis=0)[0]
    nepers = np.log(10) / 10
    means = (np.logaddexp.reduce(each * nepers) - np.log(len(spectra)) for each in (power, floor))
    return Spectrum(loudest, *(mean / nepers for mean in means))


def _decibels(magnitude: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.where(magnitude > 0, 20 * np.log10(magnitude), _LOWEST_DB))
