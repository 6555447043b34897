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
    wrapped,
)
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.spectrum import blank_peak, lowest_omega, take_spectrum
from tonecount_kernels.fit.state import NO_ENVELOPE, TRIAL, Fit
from tonecount_kernels.fit.synthesis import sync, use_filter
from tonecount_kernels.fit.weights import weigh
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
    use_filter(fit, 0)
    set_active(fit, False)
    refine(fit, False)
    fit.coloured_offset = fit.tones[0].amplitude
    fit.coloured_variance = fit.rss / free_values(fit)


@kernel
def _drop_noise_peaks(fit: Fit) -> int:
    if fit.power_size != fit.size:
        take_spectrum(fit, NO_ENVELOPE)
    dropped = drop_noise_peaks(fit)
    if dropped:
        set_active(fit, True)
        refine(fit, True)
        weigh(fit)
    return dropped


@kernel
def _add_hidden_peaks(fit: Fit) -> None:
    """Take in, on trial, the peaks that stand clear only where the floor is low.

    Left in the residual, a fine filter would take them for part of the floor.
    """
    if fit.power_size != fit.size:
        take_spectrum(fit, NO_ENVELOPE)
    for stretch in range(stretch_count(fit)):
        omega, energy = local_peak(fit, stretch)
        if energy > 0 and fit.size < fit.capacity and free_values(fit) > 8:
            add_tone(fit, omega, energy, lowest_omega(fit), math.pi, NO_ENVELOPE)
            blank_peak(fit, omega)
            fit.rows_valid = False
    fit.power_size = -1


@kernel
def _reprice(fit: Fit) -> None:
    """The tones that the filter was fitted without now pay for its uncertainty."""
    base = threshold(fit, fit.band_high - fit.band_low, NO_ENVELOPE, free_values(fit))
    for index in range(1, fit.size + 1):
        tone = fit.tones[index]
        tone.outside_floor = True
        tone.price = filter_price(fit, base, True)
        tone.price += whole_band_price(fit) * shape_share(tone.phase_degree, tone.level_degree)


@kernel
def _has_new_tones(fit: Fit) -> bool:
    found = False
    for index in range(1, fit.size + 1):
        found |= not fit.tones[index].outside_floor
    return found


@kernel
def _fit_floor(fit: Fit, highest: int) -> float:
    """Fit the filter to the unfiltered residual, and return the likelihood with it."""
    measure_unfiltered(fit)
    fit_filter(fit, highest, 0)
    return likelihood(fit, fit.rss) + fit.floor_gain


@kernel
def _drop_what_floor_explains(fit: Fit, highest: int) -> bool:
    """Remove each marginal tone that a filter fitted with it left in explains nearly as well.

    This is the likelihood ratio itself, where `filter_price` only allows for the average case.
    """
    base = threshold(fit, fit.band_high - fit.band_low, NO_ENVELOPE, free_values(fit))
    doubt = _DOUBTFUL * filter_price(fit, base, True) * nat(fit)
    doubtful = 0
    for index in range(1, fit.size + 1):
        fit.tones[index].tried = fit.tones[index].unique > doubt
        doubtful += not fit.tones[index].tried
    if doubtful == 0:
        return False
    order = fit.filter_order
    price = base + _MODEL_ERROR * (1 + order / coarse_filter_order(fit))
    for k in range(order + 1):
        fit.kept_filter[k] = fit.filter[k]
    save(fit, TRIAL)
    with_all = _fit_floor(fit, highest)
    for index in range(1, fit.size + 1):
        if not fit.saved[TRIAL, index].tried and doubtful <= _MOST_DOUBTFUL:
            restore(fit, TRIAL)
            mark_only(fit, index)
            remove_marked(fit)
            without = _fit_floor(fit, highest)
            fit.saved[TRIAL, index].marked = with_all - without < price
        else:
            fit.saved[TRIAL, index].marked = False
    restore(fit, TRIAL)
    if remove_marked(fit):
        return True
    for k in range(order + 1):
        fit.filter[k] = fit.kept_filter[k]
    _refit_behind_filter(fit, order)
    weigh(fit)
    return False


@kernel
def _refit_behind_filter(fit: Fit, order: int) -> None:
    use_filter(fit, order)
    set_active(fit, True)
    refine(fit, True)


@kernel
def _alternate(fit: Fit) -> None:
    """Fit a filter to what the tones leave, and the tones to the filtered frame, in turns."""
    full = highest_filter_order(fit)
    coarse = min(full, coarse_filter_order(fit))
    highest = min(coarse, max(2, fit.frame_length // (2 * _FIRST_ROUND_CELLS)))
    is_final = False
    for turn in range(_ROUNDS):
        if fit.filter_order > 0 and turn == 1 and not is_final:
            _add_hidden_peaks(fit)
        measure_unfiltered(fit)
        order = fit_filter(fit, highest, coarse)
        if not 0 < order <= highest:
            highest = max(highest, coarse)
        if order == 0 and turn == 0:
            sync(fit)
            return
        fit.rows_valid = False
        _refit_behind_filter(fit, order)
        _reprice(fit)
        size = fit.size
        if is_final:
            weigh(fit)
            prune(fit)
            return
        solve(fit)
        _drop_noise_peaks(fit)
        wants_finer = highest < coarse or (highest < full and 4 * order > 3 * highest)
        if wants_finer:
            highest = coarse if highest < coarse else full
        elif fit.size == size and not _has_new_tones(fit):
            if order == 0 or not _drop_what_floor_explains(fit, highest):
                return
            is_final = True
        is_final |= turn == _ROUNDS - 2 or (turn > 0 and not has_time(fit))


@kernel
def _mark_low_hump(fit: Fit) -> int:
    """Mark the tones that form an unbroken chain up from DC, and count them, a shape as two."""
    mark_only(fit, 0)
    count, reach = 0, 0.0
    for _ in range(fit.size):
        before = count
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            bins = abs(wrapped(tone.omega)) / bin_width(fit)
            if not tone.marked and bins < min(reach + _HUMP_GAP_BINS, fit.length / 8):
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
    if _mark_low_hump(fit) < 2 or highest_filter_order(fit) == 0:
        return False
    rows_valid = fit.rows_valid
    save(fit, TRIAL)
    as_tones = _fit_floor(fit, 1) - total_price(fit)
    remove_marked(fit)
    is_noise = _fit_floor(fit, 1) - total_price(fit) > as_tones
    if not is_noise:
        restore(fit, TRIAL)
        fit.rows_valid = rows_valid
    sync(fit)
    return is_noise


@kernel
def follow_floor(fit: Fit) -> None:
    """Take a model that assumed white noise to one that fits the noise as it is."""
    dropped = _drop_low_hump(fit)
    dropped |= _drop_noise_peaks(fit) > 0
    if dropped or not is_flat(fit):
        _alternate(fit)
