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
    wrapped,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, activate_around, refine
from tonecount_kernels.fit.spectrum import energy_near, lowest_omega, take_spectrum
from tonecount_kernels.fit.state import (
    MAX_SHAPE_TERMS,
    NO_ENVELOPE,
    SHAPE,
    TRIAL,
    Fit,
)
from tonecount_kernels.fit.synthesis import add_members, gather_members, sync
from tonecount_kernels.fit.weights import weigh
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
def _mark_group(fit: Fit, seed: int, gap: float, chained: bool) -> int:
    """Mark the tones within `gap` bins of the seed or, if `chained`, of each other."""
    mark_only(fit, seed)
    count, grown = 1, True
    while grown:
        grown = False
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            for other in range(1, 0 if tone.marked else fit.size + 1):
                is_link = fit.tones[other].marked and (chained or other == seed)
                if is_link and bins_apart(fit, tone, fit.tones[other]) < gap:
                    tone.marked = grown = True
                    count += 1
                    break
    return count


@kernel
def _restore_marked(fit: Fit) -> float:
    """Put the residual with the marked tones back in it into `target`; return its energy."""
    sync(fit)
    for index in range(1, fit.size + 1):
        fit.tones[index].active = fit.tones[index].marked
    gather_members(fit, False)
    baseline = fit.tones[0]
    offset, slope, baseline.amplitude, baseline.slope = baseline.amplitude, baseline.slope, 0j, 0j
    energy = add_members(fit, fit.residual, fit.target)
    baseline.amplitude, baseline.slope = offset, slope
    return energy


@kernel
def _is_true_pair(
    fit: Fit, centre: float, bins: float, both: float, stronger: float, allowance: float
) -> bool:
    """Whether one changing tone would miss too much of the weaker, with nothing else to gain."""
    missed = min(bins - 0.75, 0.55) * (both - stronger) - _MILD_GUESS_LOSS * both - allowance
    return (
        missed > 0 and fit.power_size == fit.size and missed > energy_near(fit, centre, _LEFT_BINS)
    )


@kernel
def _try_merge(fit: Fit, seed: int, count: int, kind: int) -> bool:
    """Let one tone with a shape stand for the marked ones."""
    centre = fit.tones[seed].omega
    weight = shift = low = high = 0.0
    is_steady_pair = count == 2
    for index in range(1, fit.size + 1):
        tone = fit.tones[index]
        if tone.marked:
            offset = wrapped(tone.omega - centre)
            is_steady_pair &= not is_shaped(tone)
            weight += tone.strength + 1e-290
            shift += tone.strength * offset
            low, high = min(low, offset), max(high, offset)
    old = fit.tones[seed]
    was_shaped, outside_floor = is_shaped(old), old.outside_floor
    span = (high - low) / bin_width(fit) + 2 * half_sweep(old)
    if is_steady_pair and span > _PAIR_BINS and weight > (1 + SKIRT_SHARE) * old.strength:
        return False
    is_coloured = fit.adaptive and not fit.is_flat
    if is_coloured and kind == _GROUP:
        floor = max(surrounding_floor(fit, centre + low, centre + high), nat(fit))
        if weight < (_PROMINENCE if count > 5 else 5 * _PROMINENCE) * floor * (span + 2):
            return False  # likely peaks of coloured noise; a tone is tried again behind the filter
    size, rss, price = fit.size, fit.rss, whole_band_price(fit)
    old_share = shape_share(old.phase_degree, old.level_degree)
    tone_price = old.price - price * old_share
    allowance = (count - 1.5 + old_share) * price * nat(fit)  # the most that it could save
    if is_coloured or kind == _EARLY:
        allowance = 0.0
    if is_steady_pair and _is_true_pair(fit, centre, span, weight, old.strength, allowance):
        return False
    guess = fit.saved[SHAPE, 0]
    reset_tone(guess, wrapped(centre + shift / weight))
    energy = _restore_marked(fit) - fit.rss
    explained = trace(fit, guess, span, count + int(old_share + 0.5))
    is_mild = is_steady_pair and abs(guess.levels[1]) < _MILD_DECAY
    if explained < (1 - (_MILD_GUESS_LOSS if is_mild else _GUESS_LOSS)) * energy - allowance:
        return False
    open_trial(fit)
    remove_marked(fit)
    set_active(fit, False)
    tone = append_tone(fit, wrapped(guess.omega), lowest_omega(fit), math.pi, NO_ENVELOPE)
    guess.omega, guess.low, guess.high = tone.omega, tone.low, tone.high
    fit.tones[fit.size] = guess
    tone.tried, tone.outside_floor = True, outside_floor
    tone.price = tone_price + price * shape_share(tone.phase_degree, tone.level_degree)
    activate_around(fit, tone, 0.0)
    refine(fit, False)
    refine(fit, True)
    if kind == _EARLY and fit.rss > rss + 0.01 * energy:
        abandon_trial(fit)
        return False
    choose_shape(fit, fit.size, price)
    if kind == _EARLY:
        # The steady tones have not had their full chance yet, so price alone must not decide.
        return close_trial(fit, max(fit.snapshots[TRIAL].price - total_price(fit) - price, 0.0))
    if improves_on(fit, TRIAL) > 0 or (count == 2 and not was_shaped):
        return close_trial(fit, 0.0)
    # The group may have held a true neighbour. That account is less likely, so it must win clearly.
    weigh(fit)
    grow(fit, min(size - 1, fit.size + _REGROWN_TONES), False)
    return close_trial(fit, price)


@kernel
def _spare_leaders(fit: Fit) -> int:
    """Unmark, and make the only active tones, the strong marked ones that stand apart."""
    set_active(fit, False)
    leaders, strongest = 0, 0.0
    for _ in range(_MOST_LEADERS + 1):
        best = 0
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            is_free = tone.marked and tone.strength > _LEADER_SHARE * strongest
            for other in range(1, fit.size + 1):
                if fit.tones[other].active:
                    is_free &= bins_apart(fit, tone, fit.tones[other]) > _LEADER_BINS
            if is_free and (best == 0 or tone.strength > fit.tones[best].strength):
                best = index
        if best == 0:
            break
        fit.tones[best].marked, fit.tones[best].active = False, True
        leaders, strongest = leaders + 1, max(strongest, fit.tones[best].strength)
    return leaders


@kernel
def _try_leaders(fit: Fit, count: int) -> bool:
    """Let a few close tones, each with a drift and a decay, stand for the marked ones."""
    leaders = _spare_leaders(fit)
    if not 1 < leaders <= _MOST_LEADERS or count <= 2 * leaders or not _has_room(fit, leaders):
        return False
    price = whole_band_price(fit)
    open_trial(fit)
    remove_marked(fit)
    for index in range(1, fit.size + 1):
        tone = fit.tones[index]
        if tone.active:
            tone.price += price * (
                shape_share(2, 1) - shape_share(tone.phase_degree, tone.level_degree)
            )
            tone.amplitude = 0j
            set_degrees(tone, 2, 1)
    refine(fit, False)
    refine(fit, True)
    for index in range(1, fit.size + 1):
        if fit.tones[index].active and improves_on(fit, TRIAL) > -price:
            choose_shape(fit, index, price)
    return close_trial(fit, price)


@kernel
def _has_room(fit: Fit, shapes: int) -> bool:
    terms = 4 + 3 * fit.capacity + shapes * MAX_SHAPE_TERMS
    for index in range(1, fit.size + 1):
        terms += fit.tones[index].phase_degree - 1 + fit.tones[index].level_degree
    return terms <= len(fit.columns) and fit.length >= 32


@kernel
def _merge_groups(fit: Fit) -> bool:
    """Try each group of close tones, the strongest first; return whether any was merged."""
    for index in range(1, fit.size + 1):
        fit.tones[index].tried = False
    merged, sweeps = False, 0
    for _ in range(fit.capacity):
        seed = 0
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            if not tone.tried and (seed == 0 or tone.strength > fit.tones[seed].strength):
                seed = index
        if seed == 0 or not has_time(fit) or not _has_room(fit, 1):
            break
        chain = _mark_group(fit, seed, NEIGHBOUR_BINS, True)
        for index in range(1, fit.size + 1):
            fit.tones[index].tried |= fit.tones[index].marked
        done = chain > 1 and _try_merge(fit, seed, chain, _GROUP)
        if not done and chain > 2:
            core = _mark_group(fit, seed, _CORE_BINS, False)
            done = 1 < core < chain and _try_merge(fit, seed, core, _GROUP)
        if not done and chain > 4 and (fit.is_flat or not fit.adaptive):
            done = _try_leaders(fit, _mark_group(fit, seed, NEIGHBOUR_BINS, True))
        if not done and fit.was_crowded and sweeps < _SWEEP_TRIALS:
            sweeps += 1
            sweep = _mark_group(fit, seed, _SWEEP_GAP_BINS, True)
            done = sweep >= _SWEEP_MEMBERS and _try_merge(fit, seed, sweep, _SWEEP)
        merged |= done
    return merged


@kernel
def _merge_early(fit: Fit) -> None:
    """Try the group that the search has just added to, before it draws many more skirts."""
    weigh(fit)
    count = _mark_group(fit, fit.size, NEIGHBOUR_BINS, True)
    seed = fit.size
    for index in range(1, fit.size):
        if fit.tones[index].marked and fit.tones[index].strength > fit.tones[seed].strength:
            seed = index
    if count > 1 and _has_room(fit, 1):
        _try_merge(fit, seed, count, _EARLY)


@kernel
def solve(fit: Fit) -> None:
    """The best set of tones that growing, merging and pruning reach from here, weighed."""
    allow_effort(fit, 0.2 if fit.effort_limit else 1.0)
    for _ in range(4):
        while grow(fit, fit.capacity, len(fit.envelopes) == 0 and has_time(fit)):
            _merge_early(fit)
        fit.was_crowded = fit.size >= fit.capacity
        if fit.adaptive and fit.power_size != fit.size:
            take_spectrum(fit, NO_ENVELOPE)
        fit.is_flat = fit.adaptive and is_flat(fit)
        weigh(fit)
        merged = len(fit.envelopes) == 0 and _merge_groups(fit)
        prune(fit)
        if not merged:
            return
