"""What is fitted but not counted: skirts, a wandering baseline, tones outside the band or order."""

from tonecount_kernels.auto.trials import abandon_trial, open_trial, remove_and_refit
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    free_values,
    has_time,
    in_band,
    is_steady,
    mark_only,
    nat,
    remove_marked,
    set_active,
    set_degrees,
)
from tonecount_kernels.fit.refine import MIN_GAP, activate_around, refine
from tonecount_kernels.fit.state import Fit, Frame, Model
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import absorb_changes, sync
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.vectors import copy
from tonecount_kernels.search.lone import is_inside

_MASK = 10**-2.8  # of a tone's energy, out to _MASK_BINS; then it falls by 12 dB an octave
_MASK_BINS = 2.0
_CLOSE_BINS = 1.5
_LEAST_LEFT = 0.1  # times the gap squared: the share of a tone that one neighbour cannot take up
_LEAST_PAID = 0.1  # of its price: a tone that brought less would have been pruned
_COLLISION_BINS = 0.2
_BASELINE_BINS = 0.25

# Wander leaves components of every size down to the noise. Those that bring this many times
# their price, with nothing smaller beside them, are tones.
_SURE_INSIDE, _SURE_OUTSIDE = 40.0, 4.0


@kernel
def _parent_of(frame: Frame, model: Model, tone: Record, increment: float) -> int:
    """The stronger tone whose mask is highest here, if it covers this increment; else 0."""
    parent, highest = 0, increment
    for index in range(1, model.size + 1):
        other = model.tones[index]
        if other.energy > tone.energy:
            # Each term of a wandering phase follows about half a bin more, and leaves the rest.
            wander = max(other.phase_degree - 3, 0)
            reach = _MASK_BINS + 0.5 * wander
            fall = reach / max(bins_apart(frame, tone, other), reach)
            mask = _MASK * (1 + wander) * other.strength * fall**4
            if mask > highest:
                parent, highest = index, mask
    return parent


@kernel
def _increment(fit: Fit, index: int) -> float:
    """The energy that is lost without this tone, once its close neighbours have moved."""
    tone = fit.model.tones[index]
    is_close, neighbours, least = False, 0, 0.0
    for other in range(1, fit.model.size + 1):
        gap = bins_apart(fit.frame, tone, fit.model.tones[other])
        if other != index and gap < 2 * _CLOSE_BINS:
            is_close |= gap < _CLOSE_BINS and fit.model.tones[other].energy > tone.energy
            neighbours += 1 if is_steady(fit.model, other) else 2
            least = _LEAST_LEFT * min(gap * gap, 1.0) * tone.unique
    if not (is_close and has_time(fit.effort)):
        return float(tone.unique)
    if neighbours > 1 or not is_inside(fit.frame, wrapped(tone.omega), 2 * _CLOSE_BINS):
        least = (
            0.0 if fit.effort.was_crowded else _LEAST_PAID * tone.price * nat(fit.frame, fit.model)
        )
    if least > 0 and _parent_of(fit.frame, fit.model, tone, least) == 0:
        return least  # it is no skirt, however much more is lost
    rss = fit.model.rss
    open_trial(fit.model, fit.effort, fit.table, fit.spectrum)
    remove_and_refit(fit, index)
    lost = fit.model.rss - rss
    abandon_trial(fit)
    return lost


@kernel
def _mark_collisions(frame: Frame, model: Model) -> bool:
    """Mark one of each pair that has run together to make a level ramp; the other gets a decay."""
    found = False
    for index in range(2, model.size + 1):
        for other in range(1, index):
            first, second = model.tones[index], model.tones[other]
            if (
                first.marked
                or second.marked
                or not (is_steady(model, index) and is_steady(model, other))
            ):
                continue
            gap = bins_apart(frame, first, second)
            variance = (
                0.5 * nat(frame, model) * (first.spread + second.spread) / bin_width(frame) ** 2
            )
            # The frame tells the gap's square, whose relative error is twice the gap's.
            if gap < _COLLISION_BINS and (gap * gap < 36 * variance or gap < 2 * MIN_GAP):
                first.marked = found = True
                second.amplitude = 0j
                set_degrees(second, 1, 1)
    return found


@kernel
def _mark_skirts(fit: Fit) -> bool:
    parents = fit.effort.parents
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        tone.tried = fit.effort.was_crowded or tone.phase_degree > 2  # here: it is known to wander
    for index in range(1, fit.model.size + 1):
        increment = _increment(fit, index)
        tone = fit.model.tones[index]
        parents[index] = _parent_of(fit.frame, fit.model, tone, increment)
        if parents[index]:
            parent = fit.model.tones[parents[index]]
            is_under = bins_apart(fit.frame, tone, parent) < _MASK_BINS
            sure = (
                (_SURE_INSIDE if is_under else _SURE_OUTSIDE)
                * tone.price
                * nat(fit.frame, fit.model)
            )
            parent.tried |= increment < sure
    found = False
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].marked = parents[index] > 0 and fit.model.tones[parents[index]].tried
        found |= fit.model.tones[index].marked
    return found


@kernel
def _take_out_marked(fit: Fit, refit_neighbours: bool) -> None:
    """Remove the marked tones from the model and from the data, which leaves the residual as is."""
    sync(fit)
    freedom = free_values(fit.frame, fit.model)
    set_active(fit.model, False)
    for index in range(1, fit.model.size + 1):
        if refit_neighbours and fit.model.tones[index].marked:
            activate_around(fit.frame, fit.model, fit.effort, fit.model.tones[index], 0.0)
    remove_marked(fit.model, fit.table)
    if refit_neighbours:
        copy(fit.model.kept_residual, fit.model.residual, fit.frame.parts, fit.frame.length)
        refine(fit, True)
        copy(fit.model.residual, fit.model.kept_residual, fit.frame.parts, fit.frame.length)
    fit.model.spent += free_values(fit.frame, fit.model) - freedom
    absorb_changes(fit)
    weigh(fit)


@kernel
def take_out_skirts(fit: Fit) -> None:
    """Skirts go, and each tone that had some is refitted to stand for the whole line."""
    fit.effort.had_skirts = _mark_skirts(fit)
    fit.effort.had_collision = _mark_collisions(fit.frame, fit.model)
    if fit.effort.had_skirts or fit.effort.had_collision:
        _take_out_marked(fit, True)


@kernel
def take_out_unwanted(fit: Fit, most: int) -> None:
    """Keep only the `most` strongest tones that lie in the band and are no part of the baseline."""
    mark_only(fit.model, 0)
    wanted = 0
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        # A curved baseline takes a very slow tone, or slow ones that mostly cancel each other.
        reach = 1.0 if tone.strength < 0.2 * tone.energy else _BASELINE_BINS
        is_baseline = fit.frame.fit_offset and abs(wrapped(tone.omega)) < reach * bin_width(
            fit.frame
        )
        tone.marked = (is_baseline and len(fit.plan.envelopes) == 0) or not in_band(
            fit.plan, tone.omega
        )
        wanted += not tone.marked
    while wanted > most:
        fit.model.tones[weakest_unmarked(fit.frame, fit.model)].marked = True
        wanted -= 1
    if wanted < fit.model.size:
        _take_out_marked(fit, False)


@kernel
def weakest_unmarked(frame: Frame, model: Model) -> int:
    """By amplitude in the frame itself, where a noise filter would favour the quiet bands."""
    weakest, lowest = 0, 0.0
    for index in range(1, model.size + 1):
        level = unfiltered_strength(frame, model.tones[index])
        if not model.tones[index].marked and (weakest == 0 or level < lowest):
            weakest, lowest = index, level
    return weakest


@kernel
def unfiltered_strength(frame: Frame, tone: Record) -> float:
    return float(tone.strength / (power_of(filter_gain(frame, tone.omega)) + 1e-100))
