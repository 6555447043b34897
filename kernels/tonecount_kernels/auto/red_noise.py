"""Telling early that the peaks near DC are those of noise which falls with frequency.

The search would otherwise fill the fit with them, at ten times the cost of the rest of the frame,
only for the floor to take them back. Each test rules out one kind of signal that draws such a hump.
"""

import math

from tonecount_kernels.auto.floor import is_flat
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import bin_width
from tonecount_kernels.fit.spectrum import highest, position_of
from tonecount_kernels.fit.state import Effort, Floor, Frame, Spectrum
from tonecount_kernels.numerics.vectors import total

_NEAR = 10  # bins
_PROMINENCE = 7.0  # times the mean of the bins near it: few peaks of noise are higher
_FIRST_OCTAVE = 6  # bins
_GENTLE, _STEEP = 1.4, 9.0  # from one octave to the next; 1/f gives 2, and 1/f² gives 4
_RISE = 2.5
_LEAST_FALLS = 3
_FLUTTER_BINS = 24
_LEAST_FLUTTER = 0.35  # noise gives 0.5, to within 0.06


@kernel
def _mean_without_top(frame: Frame, spectrum: Spectrum, first: int, stop: int) -> float:
    """Of these points of the spectrum, less one peak, which may be a tone."""
    values = spectrum.power[max(first, 1) : min(stop, spectrum.points + 1)]
    return max(total(values) - 0.8 * highest(values) * spectrum.grid / frame.length, 0.0) / len(
        values
    )


@kernel
def _falls_smoothly(frame: Frame, spectrum: Spectrum) -> bool:
    """A row of tones ends in a cliff, or leaves a hole where its strongest were taken out."""
    zero, last = int(position_of(frame, spectrum, 0.0) + 0.5), spectrum.grid // 2
    reach, falls, before = _FIRST_OCTAVE * spectrum.grid // frame.length, 0, 0.0
    while 3 * reach < 2 * last:
        end = min(2 * reach, last)
        level = _mean_without_top(frame, spectrum, zero + reach, zero + end)
        if frame.parts == 2:
            level += _mean_without_top(frame, spectrum, zero - end, zero - reach)
        if before > 0 and not before < _STEEP * level < _STEEP * _RISE * before:
            return False
        falls += before > _GENTLE * level
        reach, before = end, level
    return falls >= _LEAST_FALLS


@kernel
def _flutters(frame: Frame, spectrum: Spectrum, direction: int) -> bool:
    """Neighbouring bins of noise are independent. Those of a sweep, a decay or a step are not."""
    zero, step = (
        int(position_of(frame, spectrum, 0.0) + 0.5),
        direction * (spectrum.grid // frame.length),
    )
    flutter = 0.0
    for k in range(1, _FLUTTER_BINS + 1):
        one, other = spectrum.power[zero + k * step], spectrum.power[zero + (k + 1) * step]
        flutter += abs(one - other) / (one + other + 1e-30)
    return flutter > _LEAST_FLUTTER * _FLUTTER_BINS


@kernel
def is_red_noise(
    frame: Frame, floor: Floor, effort: Effort, spectrum: Spectrum, omega: float, energy: float
) -> bool:
    """Whether this peak, the highest of a fresh spectrum, is just the top of such noise."""
    if abs(omega) > math.pi / 4 or _FLUTTER_BINS * bin_width(frame) > math.pi / 2:
        return False
    centre, reach = int(position_of(frame, spectrum, omega)), _NEAR * spectrum.grid // frame.length
    around = _mean_without_top(frame, spectrum, centre - reach, centre + reach) * spectrum.unit
    if energy > _PROMINENCE * around:
        return False
    # Only the first hump counts: what is left of any signal looks like noise sooner or later.
    effort.may_be_red = _falls_smoothly(frame, spectrum) and _flutters(
        frame, spectrum, 1 if omega >= 0 else -1
    )
    return effort.may_be_red and not is_flat(frame, floor, spectrum)
