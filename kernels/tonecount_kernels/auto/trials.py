"""Trials: a change to the fit stands only if it raises the likelihood, less the prices."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bins_apart,
    bins_from,
    has_patience,
    has_time,
    improves_on,
    mark_only,
    nat,
    remove_marked,
    restore,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, activate_around, refine, settle
from tonecount_kernels.fit.state import NO_LINE, TRIAL, Effort, Fit, Frame, Model, Spectrum, Table
from tonecount_kernels.fit.strengths import weigh
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.search.surroundings import is_flat

_PRUNE_TRIALS = 4
_TREND_BINS = 4.0
_SURE_TREND = 3.0  # prices


@kernel
def remove_and_refit(fit: Fit, index: int) -> None:
    """Take one tone out, and let the others close in."""
    model = fit.model
    set_active(model, False)
    activate_around(fit.frame, model, fit.effort, model.tones[index], model.tones[index].unique)
    mark_only(model, index)
    remove_marked(model, fit.table)
    refine(fit, True)


@kernel
def open_trial(model: Model, effort: Effort, table: Table, spectrum: Spectrum) -> None:
    save(model, table, TRIAL)
    effort.goal = model.rss + 1e-290
    table.rows_were_valid, spectrum.kept_size = table.rows_valid, spectrum.size


@kernel
def abandon_trial(fit: Fit) -> None:
    fit.effort.goal = 0.0
    restore(fit.model, fit.table, TRIAL)
    sync(fit)
    fit.table.rows_valid, fit.spectrum.size = fit.table.rows_were_valid, fit.spectrum.kept_size


@kernel
def close_trial(fit: Fit, margin: float) -> bool:
    if improves_on(fit.frame, fit.model, fit.table, TRIAL) <= margin:
        abandon_trial(fit)
        return False
    fit.effort.goal = 0.0
    fit.table.rows_valid = False
    settle(fit)
    weigh(fit)
    return True


@kernel
def _is_crowded(frame: Frame, model: Model, table: Table, index: int) -> bool:
    """Whether its neighbours might do this tone's work: two steady ones, or one that changes."""
    neighbours = 0
    for other in range(1, model.size + 1):
        if (
            other != index
            and bins_apart(frame, model.tones[index], model.tones[other]) < NEIGHBOUR_BINS
        ):
            neighbours += 1 + (model.tones[other].line != NO_LINE or not table.rows_valid)
    return neighbours >= 2


@kernel
def _trend_is_sure(frame: Frame, model: Model) -> bool:
    """Whether the baseline's slope brings far more than its price, with no tone to take it over."""
    for index in range(1, model.size + 1):
        if bins_from(frame, model.tones[index], 0.0) < _TREND_BINS:
            return False
    baseline = model.tones[0]
    energy = power_of(baseline.slope) * frame.length / 3
    return bool(energy > _SURE_TREND * baseline.price * nat(frame, model))


@kernel
def prune(fit: Fit) -> None:
    """Remove what the later tones have made needless. The tones must have been weighed."""
    frame, model, effort, table = fit.frame, fit.model, fit.effort, fit.table
    baseline = model.tones[0]
    if baseline.has_slope and not _trend_is_sure(frame, model):
        open_trial(model, effort, table, fit.spectrum)
        baseline.has_slope, baseline.slope, baseline.price = False, 0j, 0.0
        model.synced = False
        set_active(model, True)
        refine(fit, True)
        close_trial(fit, 0.0)
    for index in range(1, model.size + 1):
        model.tones[index].tried = model.tones[index].is_clear
    failures, is_white = 0, not fit.plan.adaptive or is_flat(frame, fit.floor, fit.spectrum)
    while failures < _PRUNE_TRIALS:
        weakest, noise = 0, nat(frame, model)
        # A fit with coloured noise in it is about to be thinned anyway.
        may_try = has_patience(effort) and is_white
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            if tone.tried or (weakest and tone.unique > model.tones[weakest].unique):
                continue
            if tone.unique < 1.1 * tone.price * noise or (
                (may_try or (is_white and tone.unique < 0.5 * tone.energy))
                and has_time(effort)
                and tone.line == NO_LINE
                and _is_crowded(frame, model, table, index)
            ):
                weakest = index
        if weakest == 0:
            return
        model.tones[weakest].tried = True
        open_trial(model, effort, table, fit.spectrum)
        remove_and_refit(fit, weakest)
        failures += not close_trial(fit, 0.0)
