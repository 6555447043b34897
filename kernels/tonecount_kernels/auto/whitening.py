"""Finding a coloured noise floor and the tones in it, each with the other held, in turns."""

import math

from tonecount_kernels.auto.floor import (
    drop_noise_peaks,
    local_peak,
    mark_clear_tones,
    stretch_count,
)
from tonecount_kernels.auto.solving import solve
from tonecount_kernels.auto.trials import prune
from tonecount_kernels.auto.weighing import forget_trials, reweigh, weigh_present
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.missing import fill_from_model
from tonecount_kernels.fit.model import (
    free_values,
    has_patience,
    has_time,
    may_go_on,
    renew_patience,
    set_active,
    spend,
    value_count,
)
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.spectrum import blank_peak, lowest_omega, need_spectrum
from tonecount_kernels.fit.state import NO_ENVELOPE, NO_LINE, Effort, Fit, Floor, Frame, Model, Plan
from tonecount_kernels.fit.strengths import weigh
from tonecount_kernels.fit.synthesis import sync, use_filter
from tonecount_kernels.fit.weighting import adopt_weights
from tonecount_kernels.noise.autoregression import MAX_FILTER_ORDER, burg, coarse_filter_order
from tonecount_kernels.numerics.vectors import scale_into
from tonecount_kernels.scoring.thresholds import filter_price, threshold
from tonecount_kernels.search.peaks import add_tone
from tonecount_kernels.search.surroundings import is_flat, is_vague, pure_share

_CROWD, _ALL_PURE = 0.6, 0.8
_LEAST_GAIN = 1.5  # nats: a filter that barely pays would only raise the prices
_ROUNDS = 3
_FIRST_ROUND_CELLS = 64  # a filter this coarse cannot hide a tone that is still in the residual


@kernel
def highest_filter_order(plan: Plan, frame: Frame) -> int:
    """Leave the tones enough samples, and the floor enough cells to average over."""
    length = frame.frame_length
    spare = (length * frame.parts - 3 * plan.max_order - 8) // frame.parts
    return max(min(MAX_FILTER_ORDER, max(length // 10, 2), spare // 2), 0)


@kernel
def fit_filter(
    frame: Frame, floor: Floor, model: Model, effort: Effort, highest: int, last_resort: int
) -> int:
    """Fill `frame.filter` from the unfiltered residual, which is used up. See `burg`."""
    lattice, length = floor.lattice, frame.length
    lattice.values, lattice.precision = value_count(frame), frame.precision
    for part in range(frame.parts if frame.is_weighted else 0):
        for n in range(length):
            lattice.forward[part, n] *= math.sqrt(frame.weights[n])
    model.synced = False
    order = burg(lattice, frame.filter, highest, last_resort)
    spend(effort, 0.25 * frame.parts * length * lattice.stages)
    return order


@kernel
def _restore_raw_weights(fit: Fit) -> None:
    if fit.floor.had_levels or fit.frame.missing:
        sync(fit)
        scale_into(fit.frame.weights, fit.floor.raw_weights, 1.0, fit.frame.length)
        adopt_weights(fit.frame, fit.model)


@kernel
def measure_unfiltered(fit: Fit) -> None:
    """Go back to the frame itself, and note the offset and the noise that the tones leave there."""
    frame, model = fit.frame, fit.model
    if frame.filter_order:
        use_filter(fit, 0)
        if fit.plan.follows_changes:
            _restore_raw_weights(fit)
    set_active(model, False)
    refine(fit, False)
    fit.floor.coloured_offset = model.tones[0].amplitude
    fit.floor.coloured_variance = model.rss / free_values(frame, model)
    if frame.missing and fit.plan.follows_changes:
        fill_from_model(frame, model)
        use_filter(fit, 0)
        _restore_raw_weights(fit)


@kernel
def _refit_behind_filter(fit: Fit, order: int) -> None:
    use_filter(fit, order)
    if fit.frame.missing and fit.plan.follows_changes:
        weigh_present(fit)
    if fit.plan.follows_level:
        set_active(fit.model, False)
        refine(fit, False)
        reweigh(fit)
    forget_trials(fit)
    set_active(fit.model, True)
    refine(fit, True)


@kernel
def _drop_noise_peaks(fit: Fit) -> int:
    need_spectrum(fit)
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
    frame, model, spectrum = fit.frame, fit.model, fit.spectrum
    need_spectrum(fit)
    for stretch in range(stretch_count(frame, spectrum)):
        omega, energy = local_peak(frame, spectrum, stretch)
        if (
            energy > 0
            and not is_vague(frame, fit.floor, model, spectrum, omega, 0.5 * energy)
            and has_time(fit.effort)
            and model.size < fit.plan.capacity
            and free_values(frame, model) > 8
        ):
            add_tone(fit, omega, energy, lowest_omega(frame), math.pi, NO_ENVELOPE)
            blank_peak(frame, spectrum, omega, 1)
            fit.table.rows_valid = False
    spectrum.size = -1


@kernel
def _reprice(fit: Fit) -> None:
    """The tones that the filter was fitted without now pay for its uncertainty."""
    plan, frame, model = fit.plan, fit.frame, fit.model
    base = threshold(
        plan,
        frame,
        fit.table,
        plan.band_high - plan.band_low,
        NO_ENVELOPE,
        free_values(frame, model),
    )
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.outside_floor = True
        tone.price = filter_price(frame, base, True)
        tone.price += fit.lines.pool[tone.line].price if tone.line != NO_LINE else 0.0


@kernel
def _has_new_tones(model: Model) -> bool:
    found = False
    for index in range(1, model.size + 1):
        found |= not model.tones[index].outside_floor
    return found


@kernel
def _alternate(fit: Fit, is_done: bool) -> None:
    """Fit a filter to what the tones leave, and the tones to the filtered frame, in turns.

    If all the tones that can be counted have been found, a coarse filter serves for their errors.
    """
    frame, floor, model, effort = fit.frame, fit.floor, fit.model, fit.effort
    full = highest_filter_order(fit.plan, frame)
    coarse = min(full, coarse_filter_order(frame.frame_length))
    highest = min(coarse, max(2, frame.frame_length // (2 * _FIRST_ROUND_CELLS)))
    for turn in range(_ROUNDS):
        if frame.filter_order > 0 and turn == 1:
            _add_hidden_peaks(fit)
        measure_unfiltered(fit)
        order = fit_filter(frame, floor, model, effort, full if turn else highest, coarse)
        order *= floor.lattice.gain > _LEAST_GAIN
        if order == 0 and turn == 0:
            sync(fit)
            return
        _refit_behind_filter(fit, order)
        _reprice(fit)
        if is_done:
            weigh(fit)
            return
        size = model.size
        renew_patience(fit.plan, effort, 0.5 * (turn == 0))
        solve(fit)
        _drop_noise_peaks(fit)
        is_settled = model.size == size and not _has_new_tones(model)
        if turn == 0 and is_settled and 2 * order <= highest:
            need_spectrum(fit)
            if is_flat(frame, floor, fit.spectrum):
                return
        if (turn > 0 and (is_settled or not has_patience(effort))) or not may_go_on(effort):
            break
    if _has_new_tones(model):
        _reprice(fit)
        prune(fit)


@kernel
def follow_floor(fit: Fit) -> None:
    """Take a model that assumed white noise to one that fits the noise as it is."""
    frame, floor, model, spectrum = fit.frame, fit.floor, fit.model, fit.spectrum
    need_spectrum(fit)
    is_full = model.size >= fit.plan.capacity > fit.plan.max_order
    if is_full and pure_share(frame, model, spectrum, False) > _CROWD:
        return  # what they leave is more tones
    if frame.is_weighted:
        scale_into(floor.raw_weights, frame.weights, 1.0, frame.length)
    floor.had_levels = floor.has_levels
    if not is_flat(frame, floor, spectrum):
        mark_clear_tones(fit)
    dropped = _drop_noise_peaks(fit)
    need_spectrum(fit)
    is_done = model.size >= fit.plan.max_order and (
        floor.is_crowded or pure_share(frame, model, spectrum, False) > _ALL_PURE
    )
    for index in range(1, model.size + 1 if is_done else 0):
        model.tones[index].is_clear = True
    if dropped or not is_flat(frame, floor, spectrum):
        _alternate(fit, is_done)
