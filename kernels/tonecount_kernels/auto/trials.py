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
    power_of,
    remove_marked,
    restore,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, activate_around, refine, settle
from tonecount_kernels.fit.state import (
    TRIAL,
    Fit,
)
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.fit.weights import weigh

_PRUNE_TRIALS = 4
_TREND_BINS = 4.0
_SURE_TREND = 3.0  # prices


@kernel
def remove_and_refit(fit: Fit, index: int) -> None:
    """Take one tone out, and let the others close in."""
    set_active(fit, False)
    activate_around(fit, fit.tones[index], fit.tones[index].unique)
    mark_only(fit, index)
    remove_marked(fit)
    refine(fit, True)


@kernel
def open_trial(fit: Fit) -> None:
    save(fit, TRIAL)
    fit.goal = fit.rss + 1e-290
    fit.rows_were_valid, fit.kept_power_size = fit.rows_valid, fit.power_size


@kernel
def abandon_trial(fit: Fit) -> None:
    fit.goal = 0.0
    restore(fit, TRIAL)
    sync(fit)
    fit.rows_valid, fit.power_size = fit.rows_were_valid, fit.kept_power_size


@kernel
def close_trial(fit: Fit, margin: float) -> bool:
    if improves_on(fit, TRIAL) <= margin:
        abandon_trial(fit)
        return False
    fit.goal = 0.0
    fit.rows_valid = False
    settle(fit)
    weigh(fit)
    return True


@kernel
def _is_crowded(fit: Fit, index: int) -> bool:
    """Whether its neighbours might do this tone's work: two steady ones, or one with a shape."""
    neighbours = 0
    for other in range(1, fit.size + 1):
        if other != index and bins_apart(fit, fit.tones[index], fit.tones[other]) < NEIGHBOUR_BINS:
            neighbours += 1 + (is_shaped(fit.tones[other]) or not fit.rows_valid)
    return neighbours >= 2


@kernel
def _trend_is_sure(fit: Fit) -> bool:
    """Whether the baseline's slope brings far more than its price, with no tone to take it over."""
    for index in range(1, fit.size + 1):
        if bins_from(fit, fit.tones[index], 0.0) < _TREND_BINS:
            return False
    baseline = fit.tones[0]
    energy = power_of(baseline.slope) * fit.length / 3
    return bool(energy > _SURE_TREND * baseline.price * nat(fit))


@kernel
def prune(fit: Fit) -> None:
    """Remove what the later tones have made needless. The tones must have been weighed."""
    baseline = fit.tones[0]
    if baseline.level_degree and not _trend_is_sure(fit):
        open_trial(fit)
        baseline.level_degree, baseline.slope, baseline.price = 0, 0j, 0.0
        fit.synced = False
        set_active(fit, True)
        refine(fit, True)
        close_trial(fit, 0.0)
    for index in range(1, fit.size + 1):
        fit.tones[index].tried = False
    failures = 0
    while failures < _PRUNE_TRIALS:
        weakest, noise = 0, nat(fit)
        # A fit that is full of coloured noise is about to be thinned anyway.
        may_try = has_time(fit) and not (fit.was_crowded and fit.adaptive and not fit.is_flat)
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            if tone.tried or (weakest and tone.unique > fit.tones[weakest].unique):
                continue
            if tone.unique < 1.1 * tone.price * noise or (may_try and _is_crowded(fit, index)):
                weakest = index
        if weakest == 0:
            return
        fit.tones[weakest].tried = True
        open_trial(fit)
        remove_and_refit(fit, weakest)
        failures += not close_trial(fit, 0.0)
