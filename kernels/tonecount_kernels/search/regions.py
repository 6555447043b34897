"""The move that explains a stretch of the spectrum anew: as steady tones, or as one line.

Each rival is fitted to the same target, past the model's capacity, and the objective decides. The
first place of a rival is the baseline's, which takes part where the region touches it.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.equations import combine
from tonecount_kernels.fit.groups import charge_others, mean_rss, open_members, settle
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    bins_apart,
    choose_marked,
    choose_members,
    clear_shape,
    copy_line,
    count_freedom,
    forget_marked,
    is_bent,
    is_gated,
    is_shaped,
    likelihood,
    lowest_omega,
    noise_level,
    strength,
)
from tonecount_kernels.fit.refine import FULL, ROUGH, refine
from tonecount_kernels.fit.spectrum import (
    find_peak,
    mean_near,
    need_spectrum,
)
from tonecount_kernels.fit.state import (
    BASELINE,
    JUMP,
    MAX_DEGREE,
    MAX_RIVALS,
    MAX_TERMS,
    NO_ENVELOPE,
    RESIDUAL,
    Fit,
)
from tonecount_kernels.fit.waveform import bend_degree
from tonecount_kernels.noise.thresholds import shape_unit, tone_price
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.search.links import (
    FEW_TERMS,
    excess_near,
    far_floor,
    mark_region,
)
from tonecount_kernels.search.peaks import CORE_BINS, start_tone
from tonecount_kernels.search.prices import EDGE, FIRST_BEND, JUMP_PRICE, shape_price
from tonecount_kernels.search.proposals import (
    demodulate,
    propose_bends,
    propose_gate,
    propose_jump,
)
from tonecount_kernels.search.shapes import fit_bends, fit_terms

_RED, _RED_DOUBT = 1.3, 3.0  # from this floor on, shapes at DC pay so many times
_CHANCE = 2.0  # times their floor, which the mean of a few cells seldom exceeds
_BASELINE_TERMS = 16  # that one visit can add
_CONTENDER = 0.5  # of the best guess's gain, which another needs to be fitted
_PEER = 0.2  # of a line's energy: its free envelope stops short of a neighbour so strong
_ALIKE = 0.85  # of a line's energy: a guess that explains so much may do better once fitted
_SHORTEST_FRAME = 32
_GATE, _JUMP, _BENDS = range(3)


@kernel
def _places(fit: Fit) -> tuple[int, int, int]:
    """The first of the rival, of the best rival, and of a few spare lines."""
    rival = fit.plan.capacity + 2
    return rival, rival + MAX_RIVALS + 1, rival + 2 * (MAX_RIVALS + 1)


@kernel
def _choose_rival(fit: Fit, count: int) -> None:
    """Make the rival's first so many lines the members."""
    with_baseline = int(fit.search.has_baseline)
    choose_members(fit.model, _places(fit)[0] + 1 - with_baseline, count + with_baseline)


@kernel
def _judge(fit: Fit, count: int, merit: float) -> float:
    """Keep the rival if it is the best so far. Returns its objective."""
    frame, model, search, (rival, best, _) = fit.frame, fit.model, fit.search, _places(fit)
    price = count * search.tone_price
    for index in range(rival + 1 - search.has_baseline, rival + count + 1):
        price += shape_price(fit, model.lines[index], model.lines[index].terms)
    objective, line = merit - search.floor * price, model.lines[rival + min(count, 1)]
    excess, reach = 0.0, max(search.reach, line.reach * (count > 0))
    if objective > search.best:
        excess = excess_near(fit, search.omega, reach, _level(fit))
        objective = merit - _unrest(fit, excess, reach, line.terms * (count > 0)) * price
    if objective > search.best:
        search.best, search.best_price, search.best_count = objective, price, count
        search.best_level, search.excess = noise_level(frame), excess
        for offset in range(count + 1):
            copy_line(frame, model, best + offset, rival + offset)
    return objective


@kernel
def _unrest(fit: Fit, excess: float, reach: float, terms: int) -> float:
    """The floor in a region, with what an account of it has left there.

    The terms that follow a hump of noise explain about as much as they leave, and so never pay.
    """
    cells = 2 * (reach + 2 * CORE_BINS) * fit.frame.rank
    floor = (1 + excess / cells) * _level(fit)
    for side in range(2 if terms > FEW_TERMS else 0):  # a free envelope leaves nothing inside
        first = reach if side else -reach - 3 * CORE_BINS
        beside = mean_near(fit.frame, fit.spectrum, fit.search.omega, first, first + 3 * CORE_BINS)
        floor = max(floor, beside / (_CHANCE * fit.frame.rank))
    return max(fit.search.floor, floor * fit.plan.adaptive)


@kernel
def _level(fit: Fit) -> float:
    """The region's floor, in the unit of the present spectrum."""
    level = fit.search.level / noise_level(fit.frame)
    return min(level, fit.search.floor) if fit.search.floor > 1 else min(level, 1.0)


@kernel
def _room(fit: Fit) -> float:
    """The most that a rival could cost, and still win."""
    return float(fit.search.best_price + 1.5 * fit.search.excess)


@kernel
def _try_tones(fit: Fit, seed: int, most: int) -> None:
    """One steady tone after another. The first is kept as a spare line."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, _places(fit)
    reach = (search.reach + CORE_BINS + 1) * bin_width(frame)
    low, high = max(search.omega - reach, lowest_omega(frame)), min(search.omega + reach, math.pi)
    omega = model.lines[seed].omega
    for count in range(1, most + 1):
        if count > 1 and count * search.tone_price > _room(fit):
            break
        if count > 1 or seed == BASELINE or is_shaped(model.lines[seed]):
            if count == 1:
                _choose_rival(fit, 0)
                combine(fit, model.target, RESIDUAL, -1.0)
            need_spectrum(fit)
            omega = find_peak(frame, fit.spectrum, low, high)[0]
        start_tone(
            fit, rival + 1, rival + count, omega, (lowest_omega(frame), math.pi), NO_ENVELOPE
        )
        _choose_rival(fit, count)
        model.is_synced = count > 1
        _judge(fit, count, refine(fit, ROUGH if count == 1 else FULL if count == 2 else 2 * ROUGH))
        if count == 1:
            copy_line(frame, model, spare, rival + 1)


@kernel
def _try_shapes(fit: Fit, base: int, degree: int, with_edges: bool) -> float:
    """The line `base`, with a gate, a jump or more bends. The best is kept after it."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, _places(fit)
    unit, gains, best = shape_unit(fit) * search.floor, fit.search.gains, -HUGE
    copy_line(frame, model, spare + 1, base)
    demodulate(fit, base)
    for kind in range(3):
        copy_line(frame, model, spare + 2 + kind, base)
    gains[_GATE] = gains[_JUMP] = 0.0
    if with_edges or is_gated(model.lines[base]):
        gains[_GATE] = propose_gate(frame, model.lines[spare + 2 + _GATE])
        gains[_GATE] -= EDGE * unit * (not is_gated(model.lines[base]))
    if with_edges and model.lines[base].widths[JUMP] == 0:
        gains[_JUMP] = propose_jump(frame, model.lines[spare + 2 + _JUMP]) - JUMP_PRICE * unit
    gains[_BENDS] = max(
        propose_bends(fit, model.lines[spare + 2 + _BENDS], FIRST_BEND * unit, degree), TINY
    )
    top = max(gains[_GATE], gains[_JUMP], gains[_BENDS])
    for _ in range(3):
        kind = 0 if gains[0] >= max(gains[1], gains[2]) else 1 + (gains[2] > gains[1])
        if gains[kind] <= 0 or (
            best >= search.best and search.excess == 0 and not is_bent(model.lines[spare + 1])
        ):
            break
        is_weak, gains[kind] = gains[kind] < _CONTENDER * top, 0.0
        if is_weak and kind != _BENDS:
            continue
        copy_line(frame, model, rival + 1, spare + 2 + kind)
        _choose_rival(fit, 1)
        is_simple = bend_degree(model.lines[rival + 1]) <= 2 and kind == _BENDS
        merit = refine(fit, FULL // 2 if is_simple else ROUGH + 4 * (kind != _BENDS))
        if kind == _BENDS or (merit > best and degree == MAX_DEGREE):
            merit = fit_bends(fit, rival + 1, search.floor, degree if kind == _BENDS else 2)
        objective = _judge(fit, 1, merit)
        if objective > best:
            best = objective
            copy_line(frame, model, spare + 1, rival + 1)
    return best


@kernel
def _try_sweep(fit: Fit, least: float) -> bool:
    """The plain tone with bends and no edges, if that promises so much energy. True if it wins."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, _places(fit)
    demodulate(fit, spare)
    copy_line(frame, model, rival + 1, spare)
    gain = propose_bends(
        fit, model.lines[rival + 1], FIRST_BEND * shape_unit(fit) * search.floor, 2
    )
    if gain > 0 and gain + strength(frame, model, spare) > least / noise_level(frame):
        _choose_rival(fit, 1)
        refine(fit, FULL // 2)
        return _judge(fit, 1, fit_bends(fit, rival + 1, search.floor, 2)) >= search.best
    return False


@kernel
def _try_terms(fit: Fit, base: int) -> None:
    frame, model, rival = fit.frame, fit.model, _places(fit)[0]
    copy_line(frame, model, rival + 1, base)
    _choose_rival(fit, 1)
    line, search = model.lines[rival + 1], fit.search
    most = int((search.reach + 2 * CORE_BINS) * bin_width(frame) * line.half) + FEW_TERMS
    most = min(most, MAX_TERMS, int(search.clear_bins * bin_width(frame) * line.half))
    while most > 0 and search.tone_price + shape_price(fit, line, most) > _room(fit):
        most -= 1
    if most > 0:
        _judge(fit, 1, fit_terms(fit, rival + 1, search.floor, min(most + 4, MAX_TERMS), most))


@kernel
def _open_region(fit: Fit, seed: int) -> float:
    """Note the marked lines' band, floor and objective. Returns the middle of their power."""
    frame, model, search = fit.frame, fit.model, fit.search
    width, origin = bin_width(frame), model.lines[seed].middle
    low = high = price = moment = 0.0
    mass = TINY
    for index in range(model.size + 1):
        line = model.lines[index]
        if line.marked:
            bins, weight = wrapped(line.middle - origin) / width, strength(frame, model, index) ** 2
            low, high = min(low, bins - line.reach), max(high, bins + line.reach)
            price += shape_price(fit, line, line.terms) + tone_price(fit) * (index != BASELINE)
            moment, mass = moment + weight * bins * (index > 0), mass + weight * (index > 0)
    search.clear_bins = frame.frame_length
    for index in range(1, model.size + 1):
        line = model.lines[index]
        if not line.marked and strength(frame, model, index) > _PEER * strength(frame, model, seed):
            search.clear_bins = min(
                search.clear_bins,
                bins_apart(frame, line, model.lines[seed]) + model.lines[seed].reach,
            )
    search.omega, search.reach = wrapped(origin + 0.5 * (low + high) * width), 0.5 * (high - low)
    need_spectrum(fit)
    floor = 1.0 if fit.spectrum.is_flat else far_floor(fit, search.omega, search.reach) + 1e-20
    search.floor, search.level = (
        max(floor, 1.0) if fit.plan.adaptive else 1.0,
        floor * noise_level(frame),
    )
    search.excess = excess_near(fit, search.omega, search.reach, floor)
    search.tone_price, search.has_baseline = tone_price(fit), model.lines[BASELINE].marked
    if search.has_baseline and search.floor > _RED:  # slow noise takes any shape
        search.floor *= _RED_DOUBT
    floor = _unrest(fit, search.excess, search.reach, model.lines[seed].terms * (seed > 0))
    search.best = likelihood(frame, model.rss) - floor * price + 0.1
    search.best_price, search.best_count = price, -1
    return float(origin + moment / mass * width)


@kernel
def _adopt_best(fit: Fit, visits: int, before: float) -> None:
    frame, model, search, best = fit.frame, fit.model, fit.search, _places(fit)[1]
    with_baseline = int(search.has_baseline)
    choose_members(model, best + 1 - with_baseline, search.best_count + with_baseline)
    combine(fit, model.target, RESIDUAL, -1.0)
    charge_others(frame, model, abs(before - mean_rss(frame, model)) * frame.live)
    forget_marked(frame, model)
    if with_baseline:
        copy_line(frame, model, BASELINE, best)
    for offset in range(1 - with_baseline, search.best_count + 1):
        model.size += offset > 0
        copy_line(frame, model, model.size * (offset > 0), best + offset)
        line = model.lines[model.size * (offset > 0)]
        line.visits, line.is_probe, line.debt, line.marked = visits, False, 0.0, False
        line.seen_at, line.turn = 0.0 if search.excess else search.best_level, search.turn
        if is_shaped(line):
            _limit_precision(fit, model.size * (offset > 0))
    settle(fit)


@kernel
def _limit_precision(fit: Fit, index: int) -> None:
    """No shape is followed to better than 90 dB, so that a frame without noise comes to an end."""
    frame = fit.frame
    for channel in range(frame.live):
        error = 1e-9 * fit.model.uniques[index, channel] / (frame.count * frame.parts)
        frame.channels[channel].precision = max(frame.channels[channel].precision, error)


@kernel
def explain_region(fit: Fit, seed: int, is_alone: bool, is_coarse: bool) -> bool:
    """Returns whether a rival has taken the place of the seed and, unless alone, its neighbours."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, _places(fit)
    count, line, before = (
        mark_region(fit, seed, is_alone),
        model.lines[seed],
        mean_rss(frame, model),
    )
    energy = strength(frame, model, seed) * noise_level(frame)
    middle, visits, search.count = _open_region(fit, seed), line.visits + 1, count
    for index in range(model.size + 1):
        if model.lines[index].marked:
            model.lines[index].visits += 1
            model.lines[index].turn = search.turn
            model.lines[index].seen_at = noise_level(frame) * (not (is_coarse and search.excess))
    choose_marked(frame, model)
    open_members(fit)
    copy_line(frame, model, rival, BASELINE)
    is_low = abs(line.middle) < CORE_BINS * bin_width(frame) or frame.parts == 1
    if search.has_baseline and (is_low or model.lines[BASELINE].terms):
        _choose_rival(fit, 0)
        terms = min(
            _BASELINE_TERMS + model.lines[BASELINE].terms, MAX_TERMS, frame.frame_length // 8
        )
        _judge(fit, 0, fit_terms(fit, rival, search.floor, min(terms + 4, MAX_TERMS), terms))
        clear_shape(frame, model.lines[rival])
    most = min(
        max(count, 3),
        MAX_RIVALS,
        fit.plan.capacity - model.size + count,
        int(model.free) // 4 + count,
    )
    _try_tones(fit, seed, most)
    if most > 0 and frame.frame_length >= _SHORTEST_FRAME:
        slowest = 2 * (CORE_BINS + model.lines[BASELINE].reach) * bin_width(frame)
        is_slow = search.has_baseline and is_low and abs(middle) < slowest
        is_coarse = is_slow or (is_coarse and visits <= 2)
        base = spare
        if frame.parts == 2:  # a line that changes can lie on the offset
            model.lines[spare].low, model.lines[spare].high = -TAU, TAU
        # A line with edges and bends may have taken one for want of the other: start anew.
        is_mixed = is_bent(line) and (is_gated(line) or line.widths[JUMP] > 0) and visits % 2 == 1
        if (is_bent(line) or is_gated(line) or line.widths[JUMP] > 0) and not is_mixed:
            copy_line(frame, model, spare + 5, seed)
            model.lines[spare + 5].terms, base = 0, spare + 5
        has_edges = base != spare and (is_gated(line) or line.widths[JUMP] > 0)
        if has_edges and _try_sweep(fit, _ALIKE * energy):
            copy_line(frame, model, base, rival + 1)
        copy_line(frame, model, spare + 1, base)
        if _room(fit) > search.tone_price + EDGE * shape_unit(fit) and not (
            is_slow and frame.parts == 1
        ):
            _try_shapes(fit, base, 2 if is_coarse else MAX_DEGREE, base == spare or not is_coarse)
        model.lines[spare].omega = min(max(middle, model.lines[spare].low), model.lines[spare].high)
        # A carrier that follows the line's sweep or gate needs fewer terms.
        for shaped in range(2):
            is_wanted = search.excess or search.best_price > 1.5 * search.tone_price or line.terms
            if (
                is_wanted
                and not is_coarse
                and (not shaped or (is_shaped(model.lines[spare + 1]) and search.excess))
            ):
                _try_terms(fit, spare + shaped)
    if search.best_count >= 0:
        _adopt_best(fit, visits, before)
        return True
    line.visits += is_coarse and visits == 1  # the same trials would fail again
    choose_marked(frame, model)
    combine(fit, model.target, RESIDUAL, -1.0)
    count_freedom(frame, model)
    return False
