"""Peaks that stand apart from every tone, which take far fewer passes over the frame.

Strong ones are gathered from one spectrum and refined together. A weak one, which is only wanted
as the table's last row, is measured and never taken off the residual.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bin_width,
    bins_from,
    free_values,
    in_band,
    nat,
    power_of,
    set_active,
    wrapped,
)
from tonecount_kernels.fit.refine import activate_around, refine
from tonecount_kernels.fit.spectrum import blank_peak, find_peak, lowest_omega
from tonecount_kernels.fit.state import NO_ENVELOPE, Fit, Record
from tonecount_kernels.fit.steady import amplitude_alone, correlate_members
from tonecount_kernels.fit.synthesis import gather_members
from tonecount_kernels.scoring.thresholds import band_price
from tonecount_kernels.search.peaks import append_tone, record_row

SLACK = 0.02  # of a peak's energy, which a rough fit may leave
SKIRT_BINS = 4.0
SKIRT_SHARE = 0.2
TREND_SHARE = 0.6  # of a peak's energy, which a trend must explain to be tried before it
RESOLVED_BINS = 1.4  # between peaks of like strength
_SURELY_EXPLAINED = 0.9  # of a peak's energy


@kernel
def trend_gain(fit: Fit) -> float:
    """The energy that giving the baseline a slope would explain; 0 if it cannot be given one."""
    if not fit.fit_offset or fit.tones[0].level_degree:
        return 0.0
    return 3 * power_of(fit.residual_moment) / fit.length


@kernel
def is_trustworthy(fit: Fit, omega: float, energy: float, price: float) -> bool:
    """Whether a peak of an old spectrum is surely a tone, and no sidelobe of those added since."""
    leak = 0.0
    for index in range(fit.power_size + 1, fit.size + 1):
        tone = fit.tones[index]
        for image in range(3 - fit.channels):
            bins = abs(wrapped(tone.omega + (omega if image else -omega))) / bin_width(fit)
            leak += math.sqrt(tone.energy) / (math.pi * bins + 1e-9)
    return math.sqrt(energy) > 3 * leak and energy > 1.2 * price * nat(fit)


@kernel
def is_inside(fit: Fit, omega: float, bins: float) -> bool:
    """Whether a tone here is at least so far from the baseline and from its own image."""
    edge = bins * bin_width(fit)
    return abs(omega) > edge and (fit.channels == 2 or omega < math.pi - 0.5 * edge)


@kernel
def is_lone(fit: Fit, omega: float, bins: float) -> bool:
    """Whether a steady tone here would be wanted, and at least so far from the others."""
    for index in range(1, fit.size + 1):
        if bins_from(fit, fit.tones[index], omega) < bins:
            return False
    return len(fit.envelopes) == 0 and is_inside(fit, omega, bins) and in_band(fit, omega)


@kernel
def may_join(fit: Fit, omega: float, energy: float) -> bool:
    """Whether a peak can be fitted with the others, with no look at what they leave."""
    for index in range(1, fit.size + 1):
        tone = fit.tones[index]
        if energy < SKIRT_SHARE * tone.energy and bins_from(fit, tone, omega) < SKIRT_BINS:
            return False
    return is_lone(fit, omega, RESOLVED_BINS) and trend_gain(fit) < TREND_SHARE * energy


@kernel
def _record_rows(fit: Fit, first: int) -> None:
    """The rows that the last tones passed over, from the factor that their refinement left."""
    size, rss = fit.size, fit.rss
    amplitudes, end = fit.step, fit.linear_count
    while fit.size > first:
        record_row(fit)
        tone = fit.tones[fit.size]
        amplitudes[tone.column] = tone.amplitude.real
        amplitudes[tone.column + 1] = tone.amplitude.imag
        for p in range(tone.column, tone.column + 2):
            projection = amplitudes[p] / fit.inverse_pivots[p] if fit.inverse_pivots[p] else 0.0
            for q in range(p + 1, end):
                projection += fit.upper[p, q] * amplitudes[q]
            fit.rss += projection * projection
        fit.size -= 1
    fit.size, fit.rss = size, rss
    fit.last_row = min(size, fit.max_order)


@kernel
def refine_gathered(fit: Fit, first: int) -> None:
    """Refine the active tones, of which those after the first so many are new and lone."""
    refine(fit, True)
    if fit.rows_valid:
        _record_rows(fit, first)


@kernel
def add_lone_peaks(fit: Fit, omega: float, energy: float, price: float, limit: int) -> bool:
    """Add this peak and the next ones for as long as they are sure and lone; False if it is not."""
    first, rss, lowest = fit.size, fit.rss, lowest_omega(fit)
    is_sure, weakest = is_trustworthy(fit, omega, energy, price), energy
    while is_sure and fit.size < limit and free_values(fit) > 4:
        if not may_join(fit, omega, energy):
            break
        tone = append_tone(fit, omega, lowest, math.pi, NO_ENVELOPE)
        tone.energy, tone.price, weakest = energy, price, energy
        blank_peak(fit, omega)
        fit.rss = max(fit.rss - _SURELY_EXPLAINED * energy, (1 - _SURELY_EXPLAINED) * rss)
        price = band_price(fit, NO_ENVELOPE)
        omega, energy = find_peak(fit, lowest, math.pi)
        is_sure = is_trustworthy(fit, omega, energy, price)
    if fit.size == first:
        return False
    is_last = not is_sure and fit.size <= fit.max_order
    fit.slack = 0.0 if is_last else SLACK * max(weakest - price * nat(fit), 0.0)
    set_active(fit, is_last)
    for index in range(first + 1, 0 if is_last else fit.size + 1):
        activate_around(fit, fit.tones[index], fit.tones[index].energy)
    fit.rss = rss
    refine_gathered(fit, first)
    fit.slack = 0.0
    return True


@kernel
def measure_lone_peak(fit: Fit, omega: float) -> Record:
    """Add a tone at this frequency with only its amplitude fitted, and leave it in the residual."""
    set_active(fit, False)
    tone = append_tone(fit, omega, lowest_omega(fit), math.pi, NO_ENVELOPE)
    tone.active = True
    gather_members(fit, False)
    correlate_members(fit)
    carrier = fit.carriers[fit.size]
    tone.amplitude = amplitude_alone(fit, carrier)
    tone.energy = 2 / (fit.channels * fit.length) * power_of(carrier.sum)
    fit.rss = max(fit.rss - tone.energy, 0.0)
    fit.synced = False
    return tone
