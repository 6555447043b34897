"""Finding a coloured noise floor and the tones in it, each with the other held, in turns."""

import math

from tonecount_kernels.auto.autoregression import (
    coarse_filter_order,
    fit_filter,
    highest_filter_order,
)
from tonecount_kernels.auto.floor import drop_noise_peaks, is_flat, local_peak, stretch_count
from tonecount_kernels.auto.merging import solve
from tonecount_kernels.auto.shapes import shape_share
from tonecount_kernels.auto.trials import prune
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bin_width,
    free_values,
    has_time,
    is_shaped,
    likelihood,
    mark_only,
    nat,
    remove_marked,
    restore,
    save,
    set_active,
    total_price,
)
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.spectrum import blank_peak, lowest_omega, take_spectrum
from tonecount_kernels.fit.state import NO_ENVELOPE, TRIAL, Fit, Frame, Model, Plan, Table
from tonecount_kernels.fit.synthesis import sync, use_filter
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.scoring.thresholds import filter_price, threshold, whole_band_price
from tonecount_kernels.search.peaks import add_tone

_ROUNDS = 6
_FIRST_ROUND_CELLS = 64  # a filter this coarse cannot hide a tone that is still in the residual
_DOUBTFUL = 1.6  # prices
_MOST_DOUBTFUL = 6
_MODEL_ERROR = 0.3  # nats: no filter follows a floor exactly, least of all a steep one
_HUMP_GAP_BINS = 3.5


@kernel
def measure_unfiltered(fit: Fit) -> None:
    """Go back to the frame itself, and note the offset and the noise that the tones leave there."""
    use_filter(fit.frame, fit.model, fit.waves, 0)
    set_active(fit.model, False)
    refine(fit, False)
    fit.floor.coloured_offset = fit.model.tones[0].amplitude
    fit.floor.coloured_variance = fit.model.rss / free_values(fit.frame, fit.model)


@kernel
def _drop_noise_peaks(fit: Fit) -> int:
    if fit.spectrum.size != fit.model.size:
        take_spectrum(fit, NO_ENVELOPE)
    dropped = drop_noise_peaks(fit)
    if dropped:
        set_active(fit.model, True)
        refine(fit, True)
        weigh(fit)
    return dropped


@kernel
def _add_hidden_peaks(fit: Fit) -> None:
    """Take in, on trial, the peaks that stand clear only where the floor is low.

    Left in the residual, a fine filter would take them for part of the floor.
    """
    if fit.spectrum.size != fit.model.size:
        take_spectrum(fit, NO_ENVELOPE)
    for stretch in range(stretch_count(fit.frame, fit.spectrum)):
        omega, energy = local_peak(fit.frame, fit.spectrum, stretch)
        if (
            energy > 0
            and fit.model.size < fit.plan.capacity
            and free_values(fit.frame, fit.model) > 8
        ):
            add_tone(fit, omega, energy, lowest_omega(fit.frame), math.pi, NO_ENVELOPE)
            blank_peak(fit.frame, fit.spectrum, omega)
            fit.table.rows_valid = False
    fit.spectrum.size = -1


@kernel
def _reprice(plan: Plan, frame: Frame, model: Model, table: Table) -> None:
    """The tones that the filter was fitted without now pay for its uncertainty."""
    base = threshold(
        plan, frame, table, plan.band_high - plan.band_low, NO_ENVELOPE, free_values(frame, model)
    )
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.outside_floor = True
        tone.price = filter_price(frame, base, True)
        tone.price += whole_band_price(plan, frame, model, table) * shape_share(
            tone.phase_degree, tone.level_degree
        )


@kernel
def _has_new_tones(model: Model) -> bool:
    found = False
    for index in range(1, model.size + 1):
        found |= not model.tones[index].outside_floor
    return found


@kernel
def _fit_floor(fit: Fit, highest: int) -> float:
    """Fit the filter to the unfiltered residual, and return the likelihood with it."""
    measure_unfiltered(fit)
    fit_filter(fit.frame, fit.floor, fit.model, highest, 0)
    return likelihood(fit.frame, fit.model.rss) + fit.floor.gain


@kernel
def _drop_what_floor_explains(fit: Fit, highest: int) -> bool:
    """Remove each marginal tone that a filter fitted with it left in explains nearly as well.

    This is the likelihood ratio itself, where `filter_price` only allows for the average case.
    """
    base = threshold(
        fit.plan,
        fit.frame,
        fit.table,
        fit.plan.band_high - fit.plan.band_low,
        NO_ENVELOPE,
        free_values(fit.frame, fit.model),
    )
    doubt = _DOUBTFUL * filter_price(fit.frame, base, True) * nat(fit.frame, fit.model)
    doubtful = 0
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].tried = fit.model.tones[index].unique > doubt
        doubtful += not fit.model.tones[index].tried
    if doubtful == 0:
        return False
    order = fit.frame.filter_order
    price = base + _MODEL_ERROR * (1 + order / coarse_filter_order(fit.frame))
    for k in range(order + 1):
        fit.floor.kept_filter[k] = fit.frame.filter[k]
    save(fit.model, fit.table, TRIAL)
    with_all = _fit_floor(fit, highest)
    for index in range(1, fit.model.size + 1):
        if not fit.table.saved[TRIAL, index].tried and doubtful <= _MOST_DOUBTFUL:
            restore(fit.model, fit.table, TRIAL)
            mark_only(fit.model, index)
            remove_marked(fit.model, fit.table)
            without = _fit_floor(fit, highest)
            fit.table.saved[TRIAL, index].marked = with_all - without < price
        else:
            fit.table.saved[TRIAL, index].marked = False
    restore(fit.model, fit.table, TRIAL)
    if remove_marked(fit.model, fit.table):
        return True
    for k in range(order + 1):
        fit.frame.filter[k] = fit.floor.kept_filter[k]
    _refit_behind_filter(fit, order)
    weigh(fit)
    return False


@kernel
def _refit_behind_filter(fit: Fit, order: int) -> None:
    use_filter(fit.frame, fit.model, fit.waves, order)
    set_active(fit.model, True)
    refine(fit, True)


@kernel
def _alternate(fit: Fit) -> None:
    """Fit a filter to what the tones leave, and the tones to the filtered frame, in turns."""
    full = highest_filter_order(fit.plan, fit.frame)
    coarse = min(full, coarse_filter_order(fit.frame))
    highest = min(coarse, max(2, fit.frame.frame_length // (2 * _FIRST_ROUND_CELLS)))
    is_final = False
    for turn in range(_ROUNDS):
        if fit.frame.filter_order > 0 and turn == 1 and not is_final:
            _add_hidden_peaks(fit)
        measure_unfiltered(fit)
        order = fit_filter(fit.frame, fit.floor, fit.model, highest, coarse)
        if not 0 < order <= highest:
            highest = max(highest, coarse)
        if order == 0 and turn == 0:
            sync(fit)
            return
        fit.table.rows_valid = False
        _refit_behind_filter(fit, order)
        _reprice(fit.plan, fit.frame, fit.model, fit.table)
        size = fit.model.size
        if is_final:
            weigh(fit)
            prune(fit)
            return
        solve(fit)
        _drop_noise_peaks(fit)
        wants_finer = highest < coarse or (highest < full and 4 * order > 3 * highest)
        if wants_finer:
            highest = coarse if highest < coarse else full
        elif fit.model.size == size and not _has_new_tones(fit.model):
            if order == 0 or not _drop_what_floor_explains(fit, highest):
                return
            is_final = True
        is_final |= turn == _ROUNDS - 2 or (turn > 0 and not has_time(fit.effort))


@kernel
def _mark_low_hump(frame: Frame, model: Model) -> int:
    """Mark the tones that form an unbroken chain up from DC, and count them, a shape as two."""
    mark_only(model, 0)
    count, reach = 0, 0.0
    for _ in range(model.size):
        before = count
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            bins = abs(wrapped(tone.omega)) / bin_width(frame)
            if not tone.marked and bins < min(reach + _HUMP_GAP_BINS, frame.length / 8):
                tone.marked = True
                count, reach = count + 1 + is_shaped(tone), max(reach, bins)
        if count == before:
            break
    return count


@kernel
def _drop_low_hump(fit: Fit) -> bool:
    """Remove a chain of tones from DC up, if red noise explains it better.

    In a short frame such tones can take up the whole hump, and leave a floor that looks white.
    """
    if _mark_low_hump(fit.frame, fit.model) < 2 or highest_filter_order(fit.plan, fit.frame) == 0:
        return False
    rows_valid = fit.table.rows_valid
    save(fit.model, fit.table, TRIAL)
    as_tones = _fit_floor(fit, 1) - total_price(fit.model)
    remove_marked(fit.model, fit.table)
    is_noise = _fit_floor(fit, 1) - total_price(fit.model) > as_tones
    if not is_noise:
        restore(fit.model, fit.table, TRIAL)
        fit.table.rows_valid = rows_valid
    sync(fit)
    return is_noise


@kernel
def follow_floor(fit: Fit) -> None:
    """Take a model that assumed white noise to one that fits the noise as it is."""
    dropped = _drop_low_hump(fit)
    dropped |= _drop_noise_peaks(fit) > 0
    if dropped or not is_flat(fit.frame, fit.floor, fit.spectrum):
        _alternate(fit)
