"""Peaks that stand apart from every tone, which take far fewer passes over the frame.

Strong ones are gathered from one spectrum and refined together. A weak one, which is only wanted
as the table's last row, is measured and never taken off the residual.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import bin_width, bins_from, free_values, in_band, nat, set_active
from tonecount_kernels.fit.refine import activate_around, refine
from tonecount_kernels.fit.spectrum import blank_peak, find_peak, lowest_omega
from tonecount_kernels.fit.state import (
    NO_ENVELOPE,
    NO_LINE,
    Fit,
    Frame,
    Model,
    Plan,
    Spectrum,
    Table,
    Waves,
)
from tonecount_kernels.fit.steady import amplitude_alone, correlate_members
from tonecount_kernels.fit.synthesis import gather_members
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.scoring.thresholds import band_price
from tonecount_kernels.search.peaks import append_tone, record_row
from tonecount_kernels.search.surroundings import is_vague, may_probe

SLACK = 0.02  # of a peak's energy, which a rough fit may leave
SKIRT_BINS = 4.0
SKIRT_SHARE = 0.2
TREND_SHARE = 0.6  # of a peak's energy, which a trend must explain to be tried before it
RESOLVED_BINS = 1.4  # between peaks of like strength
_SURELY_EXPLAINED = 0.9  # of a peak's energy


@kernel
def trend_gain(frame: Frame, model: Model) -> float:
    """The energy that giving the baseline a slope would explain; 0 if it cannot be given one."""
    if not frame.fit_offset or model.tones[0].has_slope:
        return 0.0
    return 3 * power_of(model.residual_moment) / frame.length


@kernel
def is_trustworthy(
    frame: Frame, model: Model, spectrum: Spectrum, omega: float, energy: float, price: float
) -> bool:
    """Whether a peak of an old spectrum is surely a tone, and no sidelobe of those added since."""
    leak = 0.0
    for index in range(spectrum.size + 1, model.size + 1):
        tone = model.tones[index]
        for image in range(3 - frame.parts):
            bins = abs(wrapped(tone.omega + (omega if image else -omega))) / bin_width(frame)
            leak += math.sqrt(tone.energy) / (math.pi * bins + 1e-9)
    return math.sqrt(energy) > 3 * leak and energy > 1.2 * price * nat(frame, model)


@kernel
def is_inside(frame: Frame, omega: float, bins: float) -> bool:
    """Whether a tone here is at least so far from the baseline and from its own image."""
    edge = bins * bin_width(frame)
    return abs(omega) > edge and (frame.parts == 2 or omega < math.pi - 0.5 * edge)


@kernel
def is_lone(plan: Plan, frame: Frame, model: Model, omega: float, bins: float) -> bool:
    """Whether a steady tone here would be wanted, and at least so far from the others."""
    for index in range(1, model.size + 1):
        if bins_from(frame, model.tones[index], omega) < bins:
            return False
    return len(plan.envelopes) == 0 and is_inside(frame, omega, bins) and in_band(plan, omega)


@kernel
def may_join(plan: Plan, frame: Frame, model: Model, omega: float, energy: float) -> bool:
    """Whether a peak can be fitted with the others, with no look at what they leave."""
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if energy < SKIRT_SHARE * tone.energy and bins_from(frame, tone, omega) < SKIRT_BINS:
            return False
    return (
        is_lone(plan, frame, model, omega, RESOLVED_BINS)
        and trend_gain(frame, model) < TREND_SHARE * energy
    )


@kernel
def record_factored_rows(
    plan: Plan, model: Model, table: Table, equations: Equations, first: int
) -> None:
    """The rows above `first`, from the factor of the last equations, which hold those tones."""
    size, rss = model.size, model.rss
    amplitudes, end = equations.step, equations.linear_count
    while model.size > first:
        record_row(plan, model, table)
        tone = model.tones[model.size]
        model.size -= 1
        if tone.line != NO_LINE or model.size < 0:
            model.rss += tone.unique
            continue
        amplitudes[tone.column] = tone.amplitude.real
        amplitudes[tone.column + 1] = tone.amplitude.imag
        for p in range(tone.column, tone.column + 2):
            projection = (
                amplitudes[p] / equations.inverse_pivots[p] if equations.inverse_pivots[p] else 0.0
            )
            for q in range(p + 1, end):
                projection += equations.upper[p, q] * amplitudes[q]
            model.rss += projection * projection
    model.size, model.rss = size, rss
    table.last_row = min(size, plan.max_order)


@kernel
def refine_gathered(fit: Fit, first: int) -> None:
    """Refine the active tones, of which those after the first so many are new and lone."""
    refine(fit, True)
    if fit.table.rows_valid:
        record_factored_rows(fit.plan, fit.model, fit.table, fit.equations, first)


@kernel
def add_lone_peaks(fit: Fit, omega: float, energy: float, price: float, limit: int) -> bool:
    """Add this peak and the next ones for as long as they are sure and lone; False if it is not."""
    plan, frame, model, spectrum = fit.plan, fit.frame, fit.model, fit.spectrum
    first, rss, lowest = model.size, model.rss, lowest_omega(frame)
    is_sure, weakest = (is_trustworthy(frame, model, spectrum, omega, energy, price), energy)
    while is_sure and model.size < limit and free_values(frame, model) > 4:
        if not may_join(plan, frame, model, omega, energy):
            break
        is_doubtful = (
            plan.adaptive
            and not fit.floor.is_crowded
            and is_vague(frame, fit.floor, model, spectrum, omega, energy)
        )
        if is_doubtful and not may_probe(model):
            break
        tone = append_tone(frame, model, omega, lowest, math.pi, NO_ENVELOPE)
        tone.is_vague = is_doubtful
        tone.energy, tone.price, weakest = energy, price, energy
        blank_peak(frame, spectrum, omega, 1)
        model.rss = max(model.rss - _SURELY_EXPLAINED * energy, (1 - _SURELY_EXPLAINED) * rss)
        price = band_price(plan, frame, model, fit.table, NO_ENVELOPE)
        omega, energy = find_peak(frame, spectrum, lowest, math.pi)
        is_sure = is_trustworthy(frame, model, spectrum, omega, energy, price)
    if model.size == first:
        return False
    is_last = not is_sure and model.size <= plan.max_order
    fit.effort.slack = 0.0 if is_last else SLACK * max(weakest - price * nat(frame, model), 0.0)
    set_active(model, is_last)
    for index in range(first + 1, 0 if is_last else model.size + 1):
        activate_around(frame, model, fit.effort, model.tones[index], model.tones[index].energy)
    model.rss = rss
    refine_gathered(fit, first)
    fit.effort.slack = 0.0
    return True


@kernel
def measure_lone_peak(frame: Frame, model: Model, waves: Waves, omega: float) -> Record:
    """Add a tone at this frequency with only its amplitude fitted, and leave it in the residual."""
    set_active(model, False)
    tone = append_tone(frame, model, omega, lowest_omega(frame), math.pi, NO_ENVELOPE)
    tone.active = True
    gather_members(model, waves, False)
    correlate_members(frame, model, waves)
    carrier = waves.carriers[model.size]
    tone.amplitude = amplitude_alone(frame, carrier)
    tone.energy = 2 / (frame.parts * frame.length) * power_of(carrier.sum)
    model.rss = max(model.rss - tone.energy, 0.0)
    model.synced = False
    return tone
