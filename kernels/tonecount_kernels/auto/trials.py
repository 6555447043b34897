"""Trials: a change to the fit stands only if it raises the likelihood, less the prices."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bins_apart,
    bins_from,
    has_time,
    improves_on,
    is_shaped,
    mark_only,
    nat,
    remove_marked,
    restore,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, activate_around, refine, settle
from tonecount_kernels.fit.state import TRIAL, Effort, Fit, Frame, Model, Spectrum, Table
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.numerics.scalars import power_of

_PRUNE_TRIALS = 4
_TREND_BINS = 4.0
_SURE_TREND = 3.0  # prices


@kernel
def remove_and_refit(fit: Fit, index: int) -> None:
    """Take one tone out, and let the others close in."""
    set_active(fit.model, False)
    activate_around(
        fit.frame, fit.model, fit.effort, fit.model.tones[index], fit.model.tones[index].unique
    )
    mark_only(fit.model, index)
    remove_marked(fit.model, fit.table)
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
    """Whether its neighbours might do this tone's work: two steady ones, or one with a shape."""
    neighbours = 0
    for other in range(1, model.size + 1):
        if (
            other != index
            and bins_apart(frame, model.tones[index], model.tones[other]) < NEIGHBOUR_BINS
        ):
            neighbours += 1 + (is_shaped(model.tones[other]) or not table.rows_valid)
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
    baseline = fit.model.tones[0]
    if baseline.level_degree and not _trend_is_sure(fit.frame, fit.model):
        open_trial(fit.model, fit.effort, fit.table, fit.spectrum)
        baseline.level_degree, baseline.slope, baseline.price = 0, 0j, 0.0
        fit.model.synced = False
        set_active(fit.model, True)
        refine(fit, True)
        close_trial(fit, 0.0)
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].tried = False
    failures = 0
    while failures < _PRUNE_TRIALS:
        weakest, noise = 0, nat(fit.frame, fit.model)
        # A fit that is full of coloured noise is about to be thinned anyway.
        may_try = has_time(fit.effort) and not (
            fit.effort.was_crowded and fit.plan.adaptive and not fit.floor.is_flat
        )
        for index in range(1, fit.model.size + 1):
            tone = fit.model.tones[index]
            if tone.tried or (weakest and tone.unique > fit.model.tones[weakest].unique):
                continue
            if tone.unique < 1.1 * tone.price * noise or (
                may_try and _is_crowded(fit.frame, fit.model, fit.table, index)
            ):
                weakest = index
        if weakest == 0:
            return
        fit.model.tones[weakest].tried = True
        open_trial(fit.model, fit.effort, fit.table, fit.spectrum)
        remove_and_refit(fit, weakest)
        failures += not close_trial(fit, 0.0)
