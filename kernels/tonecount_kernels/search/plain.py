"""A second opinion, from the samples' own tapered spectrum: no model can explain its peaks away."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, bin_width, bins_from, has_skirt, lowest_omega
from tonecount_kernels.fit.spectrum import (
    insert_peak,
    points_a_bin,
    points_near,
    position_of,
    sum_spectra,
)
from tonecount_kernels.fit.state import DATA, NO_ENVELOPE, Fit
from tonecount_kernels.noise.floor import SIDE
from tonecount_kernels.noise.thresholds import as_rare, crossings_in, height_over_floor
from tonecount_kernels.numerics.scalars import TAU, wrapped

_LOBE = 2.0  # bins to each side of a tone, under Hann's window
SKIRT_BINS = 6.0  # beyond a line with a skirt, in which any other must be distinct
LOW_BINS = 8.0  # below this, too few cells show how red noise goes on rising
_LOG_BIAS = 0.78  # by which the mean of one channel's noise exceeds its geometric mean
_CELLS = 12.0  # independent ones, that the two sides are worth
_EDGE = 2.0  # the floor is at least the louder side's over this
_NARROW = 15.0  # times the spectrum just beyond its lobe, on one side: any lower peak is not clear
_DISTINCT = 6.0  # times the louder side: few peaks of noise are higher


@kernel
def need_plain_spectrum(fit: Fit) -> None:
    if not fit.spectrum.has_plain:
        sum_spectra(fit, DATA, NO_ENVELOPE, True, fit.spectrum.plain)
        fit.spectrum.has_plain = True


@kernel
def _at(fit: Fit, omega: float) -> float:
    return float(fit.spectrum.plain[int(position_of(fit.frame, fit.spectrum, omega) + 0.5)])


@kernel
def _side(fit: Fit, omega: float, first: float, direction: float) -> float:
    """The floor from a geometric mean, which other lines hardly move; 0 if it has no room."""
    frame, width, summed, count = fit.frame, bin_width(fit.frame), 0.0, 0
    for cell in range(min(SIDE, frame.frame_length // 8)):
        at = wrapped(omega) + direction * (first + cell) * width
        if frame.parts == 2 or width < at < math.pi:
            summed, count = summed + math.log(_at(fit, at) + 1e-30), count + 1
    return (1 + _LOG_BIAS / frame.rank) * math.exp(summed / count) if count > 2 else 0.0


@kernel
def _peak_and_sides(fit: Fit, omega: float, reach: float) -> tuple[float, float, float]:
    """The peak, its quieter side and its louder one."""
    need_plain_spectrum(fit)
    start, stop = points_near(fit.frame, fit.spectrum, omega, -0.5 - reach, 0.5 + reach)
    peak = 0.0
    for k in range(start, stop):
        peak = max(peak, fit.spectrum.plain[k])
    below = _side(fit, omega, _LOBE + reach, -1.0)
    above = _side(fit, omega, _LOBE + reach, 1.0)
    return peak, min(below, above) or max(below, above), max(below, above) or peak


@kernel
def distinctness(fit: Fit, omega: float, reach: float) -> float:
    """Above 1, a band has a peak of its own, and is no part of a hump or a skirt."""
    peak, _, louder = _peak_and_sides(fit, omega, reach)
    bins = abs(wrapped(omega)) / bin_width(fit.frame)
    rise = 1 + (1.5 * LOW_BINS / (bins + 0.1)) ** 2 * (bins < LOW_BINS)
    return peak / (as_rare(fit, _DISTINCT, louder) * rise + TINY)


@kernel
def is_distinct(fit: Fit, line: Record) -> bool:
    return distinctness(fit, line.middle, line.reach) > 1


@kernel
def is_in_skirt(fit: Fit, omega: float) -> bool:
    """Whether a peak is more of a line with a skirt, which is better left to the floor."""
    for index in range(fit.model.size + 1):
        line = fit.model.lines[index]
        if has_skirt(line) and bins_from(fit.frame, line, omega) < SKIRT_BINS + line.reach:
            return distinctness(fit, omega, 0.0) < 1
    return False


@kernel
def _leakage(fit: Fit, omega: float) -> float:
    """The highest sidelobe that a nearby peak can have here."""
    highest = 0.0
    for bins in range(int(_LOBE), SIDE):
        for at in (omega - bins * bin_width(fit.frame), omega + bins * bin_width(fit.frame)):
            highest = max(highest, _at(fit, at) / (math.pi * bins * (bins * bins - 1)) ** 2)
    return highest


@kernel
def clearance(fit: Fit, omega: float) -> float:
    """A peak's height, over that which noise reaches as seldom as `false_alarm` asks."""
    peak, quieter, louder = _peak_and_sides(fit, omega, 0.0)
    crossings = crossings_in(fit, math.pi * fit.frame.parts, NO_ENVELOPE)
    floor = max(math.sqrt(quieter * louder), louder / _EDGE)
    is_low = abs(wrapped(omega)) < LOW_BINS * bin_width(fit.frame)
    least = height_over_floor(fit, 1, _CELLS, crossings)  # the channels may share their noise
    return 0.0 if is_low else peak / (max(floor * least, _DISTINCT * _leakage(fit, omega)) + TINY)


@kernel
def peak_within(fit: Fit, line: Record) -> float:
    """The frequency of the highest point that a line covers."""
    need_plain_spectrum(fit)
    spectrum = fit.spectrum
    top, stop = points_near(fit.frame, spectrum, line.middle, -0.5 - line.reach, 0.5 + line.reach)
    for k in range(top, stop):
        top = k if spectrum.plain[k] > spectrum.plain[top] else top
    return lowest_omega(fit.frame) + (top - 1) * TAU / spectrum.grid


@kernel
def list_clear_peaks(fit: Fit) -> None:
    """Fill `peaks` with those whose clearance is above 1."""
    frame, spectrum = fit.frame, fit.spectrum
    need_plain_spectrum(fit)
    power, near, spectrum.peak_count = spectrum.plain, int(2.5 * points_a_bin(frame, spectrum)), 0
    spectrum.listed = 0j
    for k in range(near, spectrum.points - near):
        is_top = (power[k] > power[k - 1]) & (power[k] >= power[k + 1])
        if is_top & (power[k] > _NARROW * min(power[k - near], power[k + near])):
            omega = lowest_omega(frame) + (k - 1) * TAU / spectrum.grid
            fit.model.spent += 400.0
            if clearance(fit, omega) > 1:
                insert_peak(spectrum, omega, power[k])
