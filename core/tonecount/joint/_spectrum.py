"""One spectrum for all the channels of a frame, for display."""

import numpy as np

from tonecount._spectrum import Spectrum


def mean_spectrum(spectra: list[Spectrum]) -> Spectrum:
    """Their mean power. A channel whose floor is above the median's is turned down to it."""
    frequency, power, floor = (np.array(curves) for curves in zip(*spectra, strict=True))
    levels = np.median(floor, axis=1, keepdims=True)
    excess = np.maximum(levels - np.sort(levels, axis=0)[(len(levels) - 1) // 2], 0)
    power, floor = power - excess, floor - excess
    loudest = np.take_along_axis(frequency, power.argmax(axis=0, keepdims=True), axis=0)[0]
    nepers = np.log(10) / 10
    means = (np.logaddexp.reduce(each * nepers) - np.log(len(spectra)) for each in (power, floor))
    return Spectrum(loudest, *(mean / nepers for mean in means))
