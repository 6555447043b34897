"""Letting one tone that drifts, decays or wanders compete with the steady tones it would draw."""

import math

from tonecount_kernels.auto.floor import is_flat, surrounding_floor
from tonecount_kernels.auto.growth import grow
from tonecount_kernels.auto.shapes import choose_shape, shape_share
from tonecount_kernels.auto.tracing import trace
from tonecount_kernels.auto.trials import abandon_trial, close_trial, open_trial, prune
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    allow_effort,
    bin_width,
    bins_apart,
    half_sweep,
    has_time,
    improves_on,
    is_shaped,
    mark_only,
    nat,
    remove_marked,
    reset_tone,
    set_active,
    set_degrees,
    total_price,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, activate_around, refine
from tonecount_kernels.fit.spectrum import energy_near, lowest_omega, take_spectrum
from tonecount_kernels.fit.state import (
    MAX_SHAPE_TERMS,
    NO_ENVELOPE,
    SHAPE,
    TRIAL,
    Equations,
    Fit,
    Frame,
    Model,
    Plan,
    Spectrum,
)
from tonecount_kernels.fit.synthesis import add_members, gather_members, sync
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.scoring.thresholds import whole_band_price
from tonecount_kernels.search.lone import SKIRT_SHARE
from tonecount_kernels.search.peaks import append_tone

_GUESS_LOSS = 0.15  # a first guess that misses more of a group's energy is not refined
_MILD_GUESS_LOSS = 0.06  # the same for a pair, unless a decay puts part of it in the noise
_MILD_DECAY = 0.4  # nepers from the centre
_PROMINENCE = 40.0
_PAIR_BINS = 1.8  # no drift or decay draws two like tones this far apart, and none between
_LEFT_BINS = 3.5  # within which a pair leaves the rest of a tone that drifts
_CORE_BINS = 1.3
_SWEEP_GAP_BINS = 24.0
_SWEEP_MEMBERS = 5
_SWEEP_TRIALS = 2
_GROUP, _SWEEP, _EARLY = range(3)  # kinds of merge
_REGROWN_TONES = 3
_MOST_LEADERS = 3
_LEADER_SHARE = 0.05
_LEADER_BINS = 1.8


@kernel
def _mark_group(frame: Frame, model: Model, seed: int, gap: float, chained: bool) -> int:
    """Mark the tones within `gap` bins of the seed or, if `chained`, of each other."""
    mark_only(model, seed)
    count, grown = 1, True
    while grown:
        grown = False
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            for other in range(1, 0 if tone.marked else model.size + 1):
                is_link = model.tones[other].marked and (chained or other == seed)
                if is_link and bins_apart(frame, tone, model.tones[other]) < gap:
                    tone.marked = grown = True
                    count += 1
                    break
    return count


@kernel
def _restore_marked(fit: Fit) -> float:
    """Put the residual with the marked tones back in it into `target`; return its energy."""
    sync(fit)
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].active = fit.model.tones[index].marked
    gather_members(fit.model, fit.waves, False)
    baseline = fit.model.tones[0]
    offset, slope, baseline.amplitude, baseline.slope = baseline.amplitude, baseline.slope, 0j, 0j
    energy = add_members(
        fit.plan, fit.frame, fit.model, fit.waves, fit.model.residual, fit.model.target
    )
    baseline.amplitude, baseline.slope = offset, slope
    return energy


@kernel
def _is_true_pair(
    frame: Frame,
    model: Model,
    spectrum: Spectrum,
    centre: float,
    bins: float,
    both: float,
    stronger: float,
    allowance: float,
) -> bool:
    """Whether one changing tone would miss too much of the weaker, with nothing else to gain."""
    missed = min(bins - 0.75, 0.55) * (both - stronger) - _MILD_GUESS_LOSS * both - allowance
    return (
        missed > 0
        and spectrum.size == model.size
        and missed > energy_near(frame, spectrum, centre, _LEFT_BINS)
    )


@kernel
def _try_merge(fit: Fit, seed: int, count: int, kind: int) -> bool:
    """Let one tone with a shape stand for the marked ones."""
    centre = fit.model.tones[seed].omega
    weight = shift = low = high = 0.0
    is_steady_pair = count == 2
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        if tone.marked:
            offset = wrapped(tone.omega - centre)
            is_steady_pair &= not is_shaped(tone)
            weight += tone.strength + 1e-290
            shift += tone.strength * offset
            low, high = min(low, offset), max(high, offset)
    old = fit.model.tones[seed]
    was_shaped, outside_floor = is_shaped(old), old.outside_floor
    span = (high - low) / bin_width(fit.frame) + 2 * half_sweep(old)
    if is_steady_pair and span > _PAIR_BINS and weight > (1 + SKIRT_SHARE) * old.strength:
        return False
    is_coloured = fit.plan.adaptive and not fit.floor.is_flat
    if is_coloured and kind == _GROUP:
        floor = max(
            surrounding_floor(fit.frame, fit.spectrum, centre + low, centre + high),
            nat(fit.frame, fit.model),
        )
        if weight < (_PROMINENCE if count > 5 else 5 * _PROMINENCE) * floor * (span + 2):
            return False  # likely peaks of coloured noise; a tone is tried again behind the filter
    size, rss, price = (
        fit.model.size,
        fit.model.rss,
        whole_band_price(fit.plan, fit.frame, fit.model, fit.table),
    )
    old_share = shape_share(old.phase_degree, old.level_degree)
    tone_price = old.price - price * old_share
    allowance = (
        (count - 1.5 + old_share) * price * nat(fit.frame, fit.model)
    )  # the most that it could save
    if is_coloured or kind == _EARLY:
        allowance = 0.0
    if is_steady_pair and _is_true_pair(
        fit.frame, fit.model, fit.spectrum, centre, span, weight, old.strength, allowance
    ):
        return False
    guess = fit.table.saved[SHAPE, 0]
    reset_tone(guess, wrapped(centre + shift / weight))
    energy = _restore_marked(fit) - fit.model.rss
    explained = trace(
        fit.frame, fit.model, fit.waves, fit.equations, guess, span, count + int(old_share + 0.5)
    )
    is_mild = is_steady_pair and abs(guess.levels[1]) < _MILD_DECAY
    if explained < (1 - (_MILD_GUESS_LOSS if is_mild else _GUESS_LOSS)) * energy - allowance:
        return False
    open_trial(fit.model, fit.effort, fit.table, fit.spectrum)
    remove_marked(fit.model, fit.table)
    set_active(fit.model, False)
    tone = append_tone(
        fit.frame, fit.model, wrapped(guess.omega), lowest_omega(fit.frame), math.pi, NO_ENVELOPE
    )
    guess.omega, guess.low, guess.high = tone.omega, tone.low, tone.high
    fit.model.tones[fit.model.size] = guess
    tone.tried, tone.outside_floor = True, outside_floor
    tone.price = tone_price + price * shape_share(tone.phase_degree, tone.level_degree)
    activate_around(fit.frame, fit.model, fit.effort, tone, 0.0)
    refine(fit, False)
    refine(fit, True)
    if kind == _EARLY and fit.model.rss > rss + 0.01 * energy:
        abandon_trial(fit)
        return False
    choose_shape(fit, fit.model.size, price)
    if kind == _EARLY:
        # The steady tones have not had their full chance yet, so price alone must not decide.
        return close_trial(
            fit, max(fit.table.snapshots[TRIAL].price - total_price(fit.model) - price, 0.0)
        )
    if improves_on(fit.frame, fit.model, fit.table, TRIAL) > 0 or (count == 2 and not was_shaped):
        return close_trial(fit, 0.0)
    # The group may have held a true neighbour. That account is less likely, so it must win clearly.
    weigh(fit)
    grow(fit, min(size - 1, fit.model.size + _REGROWN_TONES), False)
    return close_trial(fit, price)


@kernel
def _spare_leaders(frame: Frame, model: Model) -> int:
    """Unmark, and make the only active tones, the strong marked ones that stand apart."""
    set_active(model, False)
    leaders, strongest = 0, 0.0
    for _ in range(_MOST_LEADERS + 1):
        best = 0
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            is_free = tone.marked and tone.strength > _LEADER_SHARE * strongest
            for other in range(1, model.size + 1):
                if model.tones[other].active:
                    is_free &= bins_apart(frame, tone, model.tones[other]) > _LEADER_BINS
            if is_free and (best == 0 or tone.strength > model.tones[best].strength):
                best = index
        if best == 0:
            break
        model.tones[best].marked, model.tones[best].active = False, True
        leaders, strongest = leaders + 1, max(strongest, model.tones[best].strength)
    return leaders


@kernel
def _try_leaders(fit: Fit, count: int) -> bool:
    """Let a few close tones, each with a drift and a decay, stand for the marked ones."""
    leaders = _spare_leaders(fit.frame, fit.model)
    if (
        not 1 < leaders <= _MOST_LEADERS
        or count <= 2 * leaders
        or not _has_room(fit.plan, fit.frame, fit.model, fit.equations, leaders)
    ):
        return False
    price = whole_band_price(fit.plan, fit.frame, fit.model, fit.table)
    open_trial(fit.model, fit.effort, fit.table, fit.spectrum)
    remove_marked(fit.model, fit.table)
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        if tone.active:
            tone.price += price * (
                shape_share(2, 1) - shape_share(tone.phase_degree, tone.level_degree)
            )
            tone.amplitude = 0j
            set_degrees(tone, 2, 1)
    refine(fit, False)
    refine(fit, True)
    for index in range(1, fit.model.size + 1):
        if (
            fit.model.tones[index].active
            and improves_on(fit.frame, fit.model, fit.table, TRIAL) > -price
        ):
            choose_shape(fit, index, price)
    return close_trial(fit, price)


@kernel
def _has_room(plan: Plan, frame: Frame, model: Model, equations: Equations, shapes: int) -> bool:
    terms = 4 + 3 * plan.capacity + shapes * MAX_SHAPE_TERMS
    for index in range(1, model.size + 1):
        terms += model.tones[index].phase_degree - 1 + model.tones[index].level_degree
    return terms <= len(equations.columns) and frame.length >= 32


@kernel
def _merge_groups(fit: Fit) -> bool:
    """Try each group of close tones, the strongest first; return whether any was merged."""
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].tried = False
    merged, sweeps = False, 0
    for _ in range(fit.plan.capacity):
        seed = 0
        for index in range(1, fit.model.size + 1):
            tone = fit.model.tones[index]
            if not tone.tried and (seed == 0 or tone.strength > fit.model.tones[seed].strength):
                seed = index
        if (
            seed == 0
            or not has_time(fit.effort)
            or not _has_room(fit.plan, fit.frame, fit.model, fit.equations, 1)
        ):
            break
        chain = _mark_group(fit.frame, fit.model, seed, NEIGHBOUR_BINS, True)
        for index in range(1, fit.model.size + 1):
            fit.model.tones[index].tried |= fit.model.tones[index].marked
        done = chain > 1 and _try_merge(fit, seed, chain, _GROUP)
        if not done and chain > 2:
            core = _mark_group(fit.frame, fit.model, seed, _CORE_BINS, False)
            done = 1 < core < chain and _try_merge(fit, seed, core, _GROUP)
        if not done and chain > 4 and (fit.floor.is_flat or not fit.plan.adaptive):
            done = _try_leaders(fit, _mark_group(fit.frame, fit.model, seed, NEIGHBOUR_BINS, True))
        if not done and fit.effort.was_crowded and sweeps < _SWEEP_TRIALS:
            sweeps += 1
            sweep = _mark_group(fit.frame, fit.model, seed, _SWEEP_GAP_BINS, True)
            done = sweep >= _SWEEP_MEMBERS and _try_merge(fit, seed, sweep, _SWEEP)
        merged |= done
    return merged


@kernel
def _merge_early(fit: Fit) -> None:
    """Try the group that the search has just added to, before it draws many more skirts."""
    weigh(fit)
    count = _mark_group(fit.frame, fit.model, fit.model.size, NEIGHBOUR_BINS, True)
    seed = fit.model.size
    for index in range(1, fit.model.size):
        if (
            fit.model.tones[index].marked
            and fit.model.tones[index].strength > fit.model.tones[seed].strength
        ):
            seed = index
    if count > 1 and _has_room(fit.plan, fit.frame, fit.model, fit.equations, 1):
        _try_merge(fit, seed, count, _EARLY)


@kernel
def solve(fit: Fit) -> None:
    """The best set of tones that growing, merging and pruning reach from here, weighed."""
    allow_effort(fit.plan, fit.frame, fit.effort, 0.2 if fit.effort.limit else 1.0)
    for _ in range(4):
        while grow(fit, fit.plan.capacity, len(fit.plan.envelopes) == 0 and has_time(fit.effort)):
            _merge_early(fit)
        fit.effort.was_crowded = fit.model.size >= fit.plan.capacity
        if fit.plan.adaptive and fit.spectrum.size != fit.model.size:
            take_spectrum(fit, NO_ENVELOPE)
        fit.floor.is_flat = fit.plan.adaptive and is_flat(fit.frame, fit.floor, fit.spectrum)
        weigh(fit)
        merged = len(fit.plan.envelopes) == 0 and _merge_groups(fit)
        prune(fit)
        if not merged:
            return
