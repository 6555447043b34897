"""What lies around a peak of the residual's spectrum."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import bins_apart, bins_from, value_count
from tonecount_kernels.fit.spectrum import tone_position
from tonecount_kernels.fit.state import NO_LINE, Floor, Frame, Model, Spectrum
from tonecount_kernels.numerics.vectors import total

_BANDS = 16
_MOST_CELLS = 2e5  # more would show colour of under 1%, which is not worth a filter's passes
_NEAR = 10.0  # bins
_ALONE = 2.0  # bins
_PACKED, _PACKED_BINS = 4, 7.0  # so many tones this near have eaten into a hump, if it is one
_VAGUE = 6.0  # times the mean of the bins on its higher side: few peaks of noise are higher
_PURE = 15.0  # times the residual a bin away, where a fitted peak of noise stands at about 6
PROBES = 4  # vague peaks that are fitted, to tell a crowd of tones from a hump of noise


@kernel
def _passes_bartlett(frame: Frame, floor: Floor, spectrum: Spectrum) -> bool:
    """Bartlett's test on 16, 8, 4 and 2 equal bands of the spectrum."""
    levels, points = floor.ranked, spectrum.points // _BANDS
    mean = 0.0
    for band in range(_BANDS):
        levels[band] = total(spectrum.power[1 + band * points : 1 + (band + 1) * points]) + 1e-30
        mean += levels[band] / _BANDS
    bands = _BANDS
    while bands > 1:
        cells = min(0.5 * value_count(frame), _MOST_CELLS) / bands
        product = 1.0
        for band in range(bands):
            product *= max(levels[band] / mean, 1e-15)
        if cells >= 4 and -cells * math.log(product) > 3.5 + 0.8 * (bands - 1):
            return False
        bands //= 2
        for band in range(bands):
            levels[band] = 0.5 * (levels[2 * band] + levels[2 * band + 1])
    return True


@kernel
def is_flat(frame: Frame, floor: Floor, spectrum: Spectrum) -> bool:
    """Whether the spectrum is that of white noise. Each is tested only once."""
    if not spectrum.is_tested:
        spectrum.is_flat, spectrum.is_tested = _passes_bartlett(frame, floor, spectrum), True
    return spectrum.is_flat


@kernel
def mean_power(frame: Frame, spectrum: Spectrum, omega: float, first: float, last: float) -> float:
    """Of the spectrum between these many bins from a frequency; 0 beyond the band."""
    centre, step = tone_position(frame, spectrum, omega) + 0.5, spectrum.grid / frame.length
    start = min(max(int(centre + first * step), 1), spectrum.points + 1)
    stop = max(min(int(centre + last * step) + 1, spectrum.points + 1), start)
    return total(spectrum.power[start:stop]) / max(stop - start, 1)


@kernel
def floor_beside(frame: Frame, spectrum: Spectrum, omega: float) -> float:
    """The residual's energy a bin some way from a frequency, on its higher side."""
    below = mean_power(frame, spectrum, omega, -3 * _NEAR, -_NEAR)
    return max(below, mean_power(frame, spectrum, omega, _NEAR, 3 * _NEAR)) * spectrum.unit


@kernel
def is_vague(
    frame: Frame, floor: Floor, model: Model, spectrum: Spectrum, omega: float, energy: float
) -> bool:
    """Whether a peak is no more than the top of a hump."""
    around = max(
        mean_power(frame, spectrum, omega, -_NEAR, -1.0),
        mean_power(frame, spectrum, omega, 1.0, _NEAR),
    )
    packed = 0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        packed += bins_from(frame, tone, omega) < _PACKED_BINS and tone.line == NO_LINE
    return (energy < _VAGUE * around * spectrum.unit or packed >= _PACKED) and not is_flat(
        frame, floor, spectrum
    )


@kernel
def pure_share(frame: Frame, model: Model, spectrum: Spectrum, only_vague: bool) -> float:
    """Of the tones, those that stand alone and have left the residual beside them far lower."""
    pure = count = 0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.is_vague or not only_vague:
            beside = mean_power(frame, spectrum, tone.omega, -1.5, -0.75) + mean_power(
                frame, spectrum, tone.omega, 0.75, 1.5
            )
            is_pure = tone.energy > 0.5 * _PURE * beside * spectrum.unit
            for other in range(1, model.size + 1):
                is_pure &= other == index or bins_apart(frame, tone, model.tones[other]) > _ALONE
            pure, count = pure + is_pure, count + 1
    return pure / max(count, PROBES)


@kernel
def may_probe(model: Model) -> bool:
    """Whether another vague peak may be fitted."""
    probes = 0
    for index in range(1, model.size + 1):
        probes += model.tones[index].is_vague
    return probes < PROBES
