"""How `auto` adds tones: while they might pay, and with as few FFTs as will do."""

import math

from tonecount_kernels.auto.red_noise import is_red_noise
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bins_apart,
    free_values,
    improves_on,
    in_band,
    is_halted,
    likelihood_gain,
    nat,
    restore,
    rss_floor,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, largest_debt, refine, settle
from tonecount_kernels.fit.spectrum import (
    blank_peak,
    count_above,
    find_peak,
    lowest_omega,
    take_spectrum,
)
from tonecount_kernels.fit.state import BEST, NO_ENVELOPE, Fit, Frame, Model, Plan
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.scoring.thresholds import band_price, filter_price, whole_band_price
from tonecount_kernels.search.lone import (
    RESOLVED_BINS,
    SKIRT_BINS,
    SKIRT_SHARE,
    SLACK,
    TREND_SHARE,
    add_lone_peaks,
    is_lone,
    is_trustworthy,
    measure_lone_peak,
    trend_gain,
)
from tonecount_kernels.search.peaks import add_tone, envelope_for, record_row

_TREND_PRICE = 0.5  # of a tone's
_SETTLE_ROUNDS = 6
_HOPELESS = 0.8  # of its price: no refinement brings a lone peak from below this up to it
_HOPELESS_NEARBY = 0.6  # the same for one that a neighbour may make room for


@kernel
def _try_trend(fit: Fit, peak: float, price: float) -> bool:
    """Give the baseline a slope, if that explains about as much as the next tone would."""
    baseline, gain = fit.model.tones[0], trend_gain(fit.frame, fit.model)
    if gain <= TREND_SHARE * peak:
        return False
    if likelihood_gain(fit.frame, fit.model.rss, fit.model.rss - gain) < _TREND_PRICE * price:
        return False
    baseline.level_degree = 1
    baseline.price = _TREND_PRICE * price
    set_active(fit.model, True)
    refine(fit, True)
    fit.table.rows_valid = False
    fit.spectrum.size = -1
    return True


@kernel
def _more_could_win(fit: Fit, limit: int, gain: float, price: float) -> bool:
    """Whether more peaks like the last could make up the deficit.

    While many tones are left the noise looks high, so each alone may fall short of its price.
    """
    crowd = count_above(fit.spectrum, 0.6 * gain) * fit.frame.length / fit.spectrum.grid
    room = min(max(fit.plan.max_order - fit.model.size, int(1.3 * crowd)), limit - fit.model.size)
    hope = likelihood_gain(fit.frame, fit.model.rss, fit.model.rss - room * gain) - room * price
    return room > 0 and hope + improves_on(fit.frame, fit.model, fit.table, BEST) > 0


@kernel
def _ends_here(fit: Fit, omega: float, energy: float, price: float, limit: int) -> bool:
    """Whether the best model's highest peak is plainly noise. If so, it becomes the next row."""
    share = energy / (price * nat(fit.frame, fit.model))
    clearance = RESOLVED_BINS if share < _HOPELESS_NEARBY else NEIGHBOUR_BINS
    if share > _HOPELESS or not is_lone(fit.plan, fit.frame, fit.model, omega, clearance):
        return False
    tone = measure_lone_peak(fit.frame, fit.model, fit.waves, omega)
    tone.price = price
    is_end = improves_on(fit.frame, fit.model, fit.table, BEST) < 0 and not _more_could_win(
        fit, limit, tone.energy, price
    )
    if is_end and fit.table.rows_valid:
        record_row(fit.plan, fit.model, fit.table)
    restore(fit.model, fit.table, BEST)
    fit.model.synced = True  # the residual never lost the peak
    return is_end


@kernel
def _has_room_outside(plan: Plan, model: Model) -> bool:
    outside = 0
    for index in range(1, model.size + 1):
        outside += not in_band(plan, model.tones[index].omega)
    return outside < plan.capacity - plan.max_order - 1


@kernel
def _fresh_peak(fit: Fit, envelope: int, price: float) -> tuple[float, float]:
    """The highest peak of a new spectrum, with the tones refined as far as judging it requires."""
    if (
        fit.spectrum.size >= 0 and fit.model.size <= fit.plan.max_order
    ):  # lone peaks have run out: likely the end
        settle(fit)
    for _ in range(_SETTLE_ROUNDS):
        take_spectrum(fit, envelope)
        omega, energy = find_peak(fit.frame, fit.spectrum, lowest_omega(fit.frame), math.pi)
        is_weak = energy < price * nat(fit.frame, fit.model)
        if largest_debt(fit.model) <= (
            fit.effort.tolerance * nat(fit.frame, fit.model) if is_weak else 2 * SLACK * energy
        ):
            break
        rss = fit.model.rss
        fit.effort.slack = 0.0 if is_weak else 0.1 * SLACK * energy
        settle(fit)
        if rss - fit.model.rss < SLACK * energy:
            break
    fit.effort.slack = 0.0
    return omega, energy


@kernel
def _completes_skirt(frame: Frame, model: Model, tone: Record, energy: float) -> bool:
    """Whether this tone is one of several small ones that a strong tone has drawn."""
    neighbours, strongest = 0, 0.0
    for index in range(1, model.size):
        if bins_apart(frame, tone, model.tones[index]) < SKIRT_BINS:
            neighbours += 1
            strongest = max(strongest, model.tones[index].energy)
    return neighbours in (2, 3, 5, 8) and energy < SKIRT_SHARE * strongest


@kernel
def grow(fit: Fit, limit: int, may_pause: bool) -> bool:
    """Add tones, up to `limit`, for as long as they might pay; end at the best size.

    Returns True if it only paused, because the last tones look like the skirts of one.
    """
    envelope = envelope_for(fit.plan, 0)
    lowest = lowest_omega(fit.frame)
    sync(fit)
    save(fit.model, fit.table, BEST)
    at_best, fit.spectrum.size = True, -1
    while (
        fit.model.size < limit
        and fit.model.rss > rss_floor(fit.frame)
        and free_values(fit.frame, fit.model) > 4
    ):
        if is_halted(fit.effort):
            break
        price = band_price(fit.plan, fit.frame, fit.model, fit.table, envelope)
        omega = energy = 0.0
        if fit.spectrum.size >= 0:
            omega, energy = find_peak(fit.frame, fit.spectrum, lowest, math.pi)
        is_fresh = fit.spectrum.size < 0 or not is_trustworthy(
            fit.frame, fit.model, fit.spectrum, omega, energy, price
        )
        if is_fresh:
            omega, energy = _fresh_peak(fit, envelope, price)
            if fit.model.rss <= rss_floor(fit.frame):
                at_best |= improves_on(fit.frame, fit.model, fit.table, BEST) > 0
                break
            if at_best:
                save(fit.model, fit.table, BEST)
            if fit.table.rows_valid:
                record_row(fit.plan, fit.model, fit.table)
            is_high = energy > price * nat(fit.frame, fit.model)
            if (
                fit.effort.may_be_red
                and at_best
                and is_high
                and is_red_noise(fit.frame, fit.floor, fit.effort, fit.spectrum, omega, energy)
            ):
                return False
        if at_best and _try_trend(
            fit,
            energy,
            whole_band_price(fit.plan, fit.frame, fit.model, fit.table)
            if fit.plan.has_band
            else price,
        ):
            save(fit.model, fit.table, BEST)
            continue
        if at_best and add_lone_peaks(fit, omega, energy, price, limit):
            at_best = improves_on(fit.frame, fit.model, fit.table, BEST) > 0
            if at_best:
                save(fit.model, fit.table, BEST)
            continue
        if at_best and is_fresh and _ends_here(fit, omega, energy, price, limit):
            return False
        if not in_band(fit.plan, omega):
            outside_price = 0.7 * filter_price(
                fit.frame, whole_band_price(fit.plan, fit.frame, fit.model, fit.table), True
            )
            if energy * 0.7 > outside_price * nat(fit.frame, fit.model) and _has_room_outside(
                fit.plan, fit.model
            ):
                price = outside_price
            elif is_fresh:
                omega, energy = find_peak(
                    fit.frame, fit.spectrum, fit.plan.band_low, fit.plan.band_high
                )
            else:
                fit.spectrum.size = -1
                continue
        before = fit.model.rss
        # A tone that is sure to pay can be fitted roughly; near its price, every nat counts.
        fit.effort.slack = SLACK * max(energy - price * nat(fit.frame, fit.model), 0.0)
        tone = add_tone(fit, omega, energy, lowest, math.pi, envelope)
        fit.effort.slack = 0.0
        tone.price = price
        if fit.table.rows_valid:
            record_row(fit.plan, fit.model, fit.table)
        at_best = improves_on(fit.frame, fit.model, fit.table, BEST) > 0
        if at_best:
            save(fit.model, fit.table, BEST)
            if may_pause and _completes_skirt(fit.frame, fit.model, tone, energy):
                return True
            blank_peak(fit.frame, fit.spectrum, tone.omega)
            as_foreseen = (
                fit.waves.member_count == 2 or abs(before - fit.model.rss - energy) < 0.05 * energy
            )
            if not as_foreseen or envelope != NO_ENVELOPE:
                fit.spectrum.size = -1
        elif is_fresh and not _more_could_win(fit, limit, before - fit.model.rss, price):
            restore(fit.model, fit.table, BEST)
            return False
        else:
            fit.spectrum.size = -1
    if not at_best:
        restore(fit.model, fit.table, BEST)
    if fit.model.size < fit.plan.capacity or fit.plan.capacity == fit.plan.max_order:
        settle(fit)
    fit.spectrum.size = -1
    return False
