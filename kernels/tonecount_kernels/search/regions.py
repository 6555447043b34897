"""The move that explains a stretch of the spectrum anew: as steady tones, or as one line."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import combine
from tonecount_kernels.fit.groups import charge_others, mean_rss, open_members, settle
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    choose_marked,
    choose_members,
    clear_shape,
    copy_line,
    count_freedom,
    forget_marked,
    has_edges,
    has_skirt,
    is_bent,
    is_gated,
    is_rich,
    is_shaped,
    likelihood,
    lowest_omega,
    noise_level,
    strength,
)
from tonecount_kernels.fit.refine import FULL, ROUGH, refine_towards
from tonecount_kernels.fit.spectrum import find_peak, need_spectrum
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
from tonecount_kernels.search.links import excess_near, far_floor, mark_region
from tonecount_kernels.search.prices import EDGE, refuse_marked, shape_price
from tonecount_kernels.search.rivals import choose_rival, judge, note_leads, places, room, unrest
from tonecount_kernels.search.shapes import ANY, BENDS, GATE, STEP, fit_terms, reshape, try_hop
from tonecount_kernels.search.tones import CORE_BINS, start_tone

JUST_SEEN = -1.0  # as a line's `seen_at`, until the next spectrum gives the noise there
_RED, _RED_DOUBT = 1.3, 3.0  # from this floor on, shapes at DC pay so many times
_PEER = 0.2  # of a line's energy: its free envelope stops short of a neighbour so strong
_LEFT = 1.5  # prices of a tone: what leaves less than this is not worth a free envelope
_SHORTEST_FRAME = 32


@kernel
def _try_tones(fit: Fit, seed: int, most: int) -> None:
    """One steady tone after another. The first is kept as a spare line."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, places(fit)
    reach = (search.reach + CORE_BINS + 1) * bin_width(frame)
    low, high = max(search.omega - reach, lowest_omega(frame)), min(search.omega + reach, math.pi)
    omega = model.lines[seed].omega
    for count in range(1, most + 1):
        if count > 1 and count * search.tone_price > room(fit):
            break
        if count > 1 or seed == BASELINE or is_shaped(model.lines[seed]):
            if count == 1:
                choose_rival(fit, 0)
                combine(fit, model.target, RESIDUAL, -1.0)
            need_spectrum(fit)
            omega = find_peak(frame, fit.spectrum, low, high)[0]
        start_tone(
            fit, rival + 1, rival + count, omega, (lowest_omega(frame), math.pi), NO_ENVELOPE
        )
        choose_rival(fit, count)
        model.is_synced = count > 1
        # Fewer tones are only a start for more, and need not win.
        goal = (
            search.best + search.floor * count * search.tone_price if count == most > 1 else -HUGE
        )
        judge(fit, count, refine_towards(fit, FULL if count == 2 else 2 * ROUGH, goal))
        if count == 1:
            copy_line(frame, model, spare, rival + 1)


@kernel
def _try_terms(fit: Fit, base: int) -> None:
    frame, model, search, rival = fit.frame, fit.model, fit.search, places(fit)[0]
    copy_line(frame, model, rival + 1, base)
    choose_rival(fit, 1)
    line = model.lines[rival + 1]
    most = min(MAX_TERMS, int(search.clear_bins * bin_width(frame) * line.half))
    while most > 0 and search.tone_price + shape_price(fit, line, most) > room(fit):
        most -= 1
    if most > 0:
        judge(fit, 1, fit_terms(fit, rival + 1, most))


@kernel
def _most_baseline_terms(fit: Fit) -> int:
    """It stops a bin short of a cluster, which it could otherwise take for its own."""
    most = min(MAX_TERMS, fit.frame.frame_length // 8)
    for index in range(1, fit.model.size + 1):
        line = fit.model.lines[index]
        if line.in_cluster:
            most = min(most, int(math.pi * (abs(line.middle) / bin_width(fit.frame) - 1)))
    return max(most, 1)


@kernel
def _try_shapes(fit: Fit, seed: int, is_slow: bool) -> None:
    """The seed's own shape is improved, and then a new one is sought from the plain tone."""
    search, line, tried = fit.search, fit.model.lines[seed], ANY
    most, least = 2 if is_slow else MAX_DEGREE, search.tone_price + EDGE * shape_unit(fit)
    if is_bent(line) or has_edges(line):
        is_challenged = search.excess > 0 or search.count > 1 or search.best_count == 0
        if is_challenged or (is_bent(line) and has_edges(line)):
            reshape(fit, seed, max(most, bend_degree(line)), ANY)
        if is_bent(line) + is_gated(line) + (line.widths[JUMP] > 0) == 1:
            tried = GATE if is_gated(line) else STEP if has_edges(line) else BENDS
    if room(fit) > least:
        reshape(fit, places(fit)[2], most, tried)


@kernel
def _try_envelopes(fit: Fit, seed: int, middle: float) -> None:
    """A carrier that follows the line's sweep or its edges needs fewer terms."""
    model, search, (_, best, spare) = fit.model, fit.search, places(fit)
    base = seed if search.best_count < 0 else best + min(search.best_count, 1)
    line, plain = model.lines[base], model.lines[spare]
    is_followed = search.best_count < 2 and (line.phase_degree > 1 or has_edges(line))
    is_left = search.excess > _LEFT * search.tone_price
    if is_left and is_followed and line.level_degree < 2 and line.low < line.high:
        _try_terms(fit, base)
    elif is_left or search.best_price > (1.5 + (fit.frame.live == 1)) * search.tone_price:
        plain.omega, plain.terms = min(max(middle, plain.low), plain.high), model.lines[seed].terms
        _try_terms(fit, spare)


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
        bins = abs(wrapped(line.middle - origin)) / width
        is_peer = strength(frame, model, index) > _PEER * strength(frame, model, seed)
        if is_peer and not line.marked:
            search.clear_bins = min(search.clear_bins, max(bins - line.reach, 0.0))
        elif line.marked and bins > 2 * CORE_BINS and is_shaped(line) and not is_rich(line):
            search.clear_bins = 0.0  # a simple shape so far off is a line of its own
    search.omega, search.reach = wrapped(origin + 0.5 * (low + high) * width), 0.5 * (high - low)
    need_spectrum(fit)
    floor = 1.0 if fit.spectrum.is_flat else far_floor(fit, search.omega, search.reach) + 1e-20
    search.floor = max(floor, 1.0) if fit.plan.adaptive else 1.0
    search.level = floor * noise_level(frame)
    search.excess = excess_near(fit, search.omega, search.reach, floor)
    search.tone_price, search.has_baseline = tone_price(fit), model.lines[BASELINE].marked
    if search.has_baseline and search.floor > _RED:  # slow noise takes any shape
        search.floor *= _RED_DOUBT
    floor = unrest(fit, search.excess, search.reach, has_skirt(model.lines[seed]))
    search.best = likelihood(frame, model.rss) - floor * price + 5 * model.tolerance
    search.best_price, search.best_count, search.gate_share = price, -1, 0.0
    for count in range(len(search.best_by_count)):
        search.best_by_count[count] = search.best if count == search.count else -HUGE
    # A new brief line may be a piece of a sweep, whose rest passes for the floor.
    search.least_room = (
        2 * search.tone_price * (is_gated(model.lines[seed]) and model.lines[seed].visits == 0)
    )
    return float(origin + moment / mass * width)


@kernel
def _note_visit(fit: Fit, line: Record, visits: int, is_coarse: bool) -> None:
    line.visits, line.turn, line.seen_at = visits, fit.search.turn, JUST_SEEN
    line.is_sketched = is_coarse and (fit.search.excess > 0 or fit.search.best_count > 1)


@kernel
def _adopt_best(fit: Fit, visits: int, is_coarse: bool, is_probe: bool, before: float) -> None:
    frame, model, search, best = fit.frame, fit.model, fit.search, places(fit)[1]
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
        line.is_probe, line.debt, line.marked = is_probe and not is_shaped(line), 0.0, False
        _note_visit(fit, line, visits, is_coarse)
        note_leads(fit, line, search.best_count)
        if is_shaped(line):
            _limit_precision(fit, model.size * (offset > 0))
            search.probe_failures -= is_probe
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
    """Returns whether a rival has taken the place of the seed and, unless alone, its neighbours.

    If it `is_coarse`, no line gets a free envelope.
    """
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, places(fit)
    search.count = mark_region(fit, seed, is_alone)
    line = model.lines[seed]
    before, is_coarse = mean_rss(frame, model), is_coarse or line.in_cluster
    middle = _open_region(fit, seed)
    for index in range(model.size + 1):
        if model.lines[index].marked:
            _note_visit(fit, model.lines[index], model.lines[index].visits + 1, is_coarse)
    choose_marked(frame, model)
    open_members(fit)
    copy_line(frame, model, rival, BASELINE)
    is_low = abs(line.middle) < CORE_BINS * bin_width(frame) or frame.parts == 1
    if search.has_baseline and (is_low or model.lines[BASELINE].terms):
        choose_rival(fit, 0)
        judge(fit, 0, fit_terms(fit, rival, _most_baseline_terms(fit)))
        clear_shape(frame, model.lines[rival])
    most = min(fit.plan.capacity - model.size, int(model.free) // 4) + search.count
    most = min(most, max(search.count, 3), MAX_RIVALS)
    # Under weights several tones cost more than one shape, which may well make them needless.
    is_late = frame.is_weighted and search.count == 1
    is_growing = is_rich(line) and search.excess > 0 and line.visits % 2 == 0
    _try_tones(fit, seed, min(most, 1) if is_late or is_growing or line.in_cluster else most)
    slowest = 2 * (CORE_BINS + model.lines[BASELINE].reach) * bin_width(frame)
    is_slow = search.has_baseline and is_low and abs(middle) < slowest
    has_shapes = most > 0 and frame.frame_length >= _SHORTEST_FRAME
    if has_shapes and not (is_growing or (is_slow and frame.parts == 1)):
        if frame.parts == 2:  # a line that changes can lie on the offset
            model.lines[spare].low, model.lines[spare].high = -TAU, TAU
        _try_shapes(fit, seed, is_slow)
        if most > 1 and not is_slow:
            try_hop(fit)
    if is_late and not is_growing and room(fit) > 2 * search.tone_price:
        _try_tones(fit, seed, most)
    if has_shapes and not (is_coarse or is_slow):
        _try_envelopes(fit, seed, middle)
    if search.best_count >= 0:
        if search.best_count < search.count:
            refuse_marked(fit)
        _adopt_best(fit, line.visits, is_coarse, line.is_probe, before)
        return True
    for index in range(model.size + 1):
        if model.lines[index].marked:
            note_leads(fit, model.lines[index], search.count)
    choose_marked(frame, model)
    combine(fit, model.target, RESIDUAL, -1.0)
    count_freedom(frame, model)
    return False
