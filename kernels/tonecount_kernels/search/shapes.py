"""Rivals that are one line: a change of shape at a time, or a free envelope."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import assess, build, combine, lay_out, move_amplitudes
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    copy_line,
    gauge,
    has_edges,
    is_bent,
    likelihood,
    lowest_omega,
    span_of,
    strength,
    value_count,
    whole_nats,
)
from tonecount_kernels.fit.refine import ROUGH, refine, refine_towards
from tonecount_kernels.fit.spectrum import find_peak, need_spectrum
from tonecount_kernels.fit.state import JUMP, MAX_TERMS, NO_ENVELOPE, RESIDUAL, Fit
from tonecount_kernels.fit.waveform import measure_band
from tonecount_kernels.noise.thresholds import shape_unit
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.search.baseband import demodulate
from tonecount_kernels.search.bends import propose_bends
from tonecount_kernels.search.edges import SHARP_EDGE, propose_gate, propose_jump, set_gate
from tonecount_kernels.search.plain import SKIRT_BINS
from tonecount_kernels.search.prices import EDGE, shape_price, term_price
from tonecount_kernels.search.rivals import choose_rival, judge, places, room
from tonecount_kernels.search.tones import CORE_BINS, start_tone

GATE, STEP, BENDS, ANY = range(4)  # changes of shape
# Of what it lacks to win, the share that a guess must promise. The first may be one of two changes.
_FIRST_SHARE, _LATER_SHARE = 0.35, 0.75
_HOP = 0.1  # of a tone's energy, which a gate must gain for the rest to be worth a line
_TAIL = 4  # terms, whose level stands for whatever lies beyond them
_FALL = 0.25  # of the first terms' gain: later ones that keep so much are following a hump


@kernel
def _cost(fit: Fit, line: Record) -> float:
    return fit.search.floor * (fit.search.tone_price + shape_price(fit, line, 0))


@kernel
def _as_energy(fit: Fit, gain: float) -> float:
    """The nats of the residual that must be explained, for the likelihood to gain so much."""
    whole, values = whole_nats(fit.frame, fit.model), 0.5 * value_count(fit.frame) * fit.frame.rank
    return gain if whole == HUGE else -whole * math.expm1(-max(gain, 0.0) / values)


@kernel
def _propose(fit: Fit, index: int, first: int, most: int) -> None:
    """Fill `gains` with each change's profit, and the lines from `first` on with its guess."""
    frame, model, gains, base = fit.frame, fit.model, fit.search.gains, fit.model.lines[index]
    for kind in range(ANY):
        copy_line(frame, model, first + kind, index)
    # A tone beside the offset may only be there to cancel it.
    is_low = fit.search.has_baseline and abs(base.middle) < CORE_BINS * bin_width(frame)
    demodulate(fit, index, model.target if is_low else RESIDUAL)
    gains[BENDS] = propose_bends(fit, index, first + BENDS, most)
    if has_edges(base) and not is_low:
        demodulate(fit, index, model.target)
    gains[GATE] = propose_gate(fit, model.lines[first + GATE])
    gains[STEP] = 0.0 if base.widths[JUMP] else propose_jump(fit, model.lines[first + STEP])
    at = model.lines[first + STEP].places[JUMP]  # the gain's own step is left to its own move
    gains[STEP] *= fit.noise.step_at == 0 or abs(at - fit.noise.step_at) > 2
    for kind in range(ANY):
        left = max(1 - gains[kind] / whole_nats(frame, model), 0.0)
        cost = _cost(fit, model.lines[first + kind])
        gains[kind] -= left * (cost - _cost(fit, base))
        gains[kind] *= cost < fit.search.floor * room(fit)


@kernel
def reshape(fit: Fit, start: int, most: int, tried: int) -> None:
    """From this line, with bends up to a degree. The first change is not the one `tried`."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, places(fit)
    line, gains, winner, guesses = model.lines[rival + 1], search.gains, spare + 1, spare + 2
    copy_line(frame, model, rival + 1, start)
    line.terms = 0
    choose_rival(fit, 1)
    merit = refine(fit, 0 if start == spare else ROUGH)
    if start != spare:
        judge(fit, 1, merit)
    own = merit - _cost(fit, line)
    for change in range(ANY):
        _propose(fit, rival + 1, guesses, most)
        if change == 0 and start == spare:
            search.gate_share = gains[GATE] / (strength(frame, model, rival + 1) + TINY)
        gains[tried if change == 0 else ANY] = 0.0
        before, share, is_best = own, _FIRST_SHARE, False
        for _ in range(ANY):
            kind = 0 if gains[0] >= max(gains[1], gains[2]) else 1 + (gains[2] > gains[1])
            if gains[kind] < max(share * _as_energy(fit, max(search.best, own) - before) - 2, 0.5):
                break
            gains[kind], share = 0.0, _LATER_SHARE
            copy_line(frame, model, rival + 1, guesses + kind)
            choose_rival(fit, 1)
            goal = (own if search.excess else max(search.best, own)) + _cost(fit, line)
            merit = refine_towards(fit, 2 * ROUGH, goal)
            is_best |= judge(fit, 1, merit)
            if merit - _cost(fit, line) > own:
                own = merit - _cost(fit, line)
                copy_line(frame, model, winner, rival + 1)
        is_mixed = has_edges(model.lines[winner]) and is_bent(model.lines[winner])
        if own <= before + 1 or (is_best and search.excess == 0 and not is_mixed):
            return
        copy_line(frame, model, rival + 1, winner)
        choose_rival(fit, 1)
        refine(fit, 0)


@kernel
def try_hop(fit: Fit) -> None:
    """Two lines, of which one starts as the other stops. Bends would follow that, but badly."""
    frame, model, search, (rival, _, spare) = fit.frame, fit.model, fit.search, places(fit)
    price = 2 * (search.tone_price + EDGE * shape_unit(fit))
    if search.gate_share < _HOP or room(fit) < price:
        return
    first = model.lines[rival + 1]
    copy_line(frame, model, rival + 1, spare)
    choose_rival(fit, 1)
    refine(fit, 0)
    demodulate(fit, rival + 1, RESIDUAL)
    propose_gate(fit, first)
    refine(fit, ROUGH // 2)
    need_spectrum(fit)
    reach, band = (search.reach + SKIRT_BINS) * bin_width(frame), (lowest_omega(frame), math.pi)
    low, high = max(search.omega - reach, band[0]), min(search.omega + reach, band[1])
    omega, (start, stop) = find_peak(frame, fit.spectrum, low, high)[0], span_of(frame, first)
    second = start_tone(fit, rival + 2, rival + 2, omega, band, NO_ENVELOPE)
    is_before = start > frame.frame_length - stop
    set_gate(
        frame,
        second,
        -0.5 if is_before else stop,
        start if is_before else frame.frame_length,
        SHARP_EDGE,
    )
    choose_rival(fit, 2)
    judge(fit, 2, refine_towards(fit, 2 * ROUGH, search.best + search.floor * price))


@kernel
def _probe(fit: Fit, index: int, terms: int) -> None:
    """Fill `pulls` with the nats that each of so many terms adds to those before it."""
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    line.terms, model.is_synced = terms, False
    for channel in range(frame.live):
        for term in range(terms + 1):
            model.amplitudes[index, term, channel] = 0j
    build(fit, False)
    gauge(frame, model, equations.left)
    for term in range(terms + 1):
        equations.pulls[term] = 0.0
        for p in range(2 * (line.column + term), 2 * (line.column + term + 1)):
            for channel in range(frame.live):
                projection = equations.upper[p, 2 * equations.vectors + channel]
                equations.pulls[term] += frame.channels[channel].weight * projection**2


@kernel
def fit_terms(fit: Fit, index: int, most: int) -> float:
    """Give the last member the free envelope that pays best. Returns the likelihood.

    The terms that follow a hump of noise are no stronger than those after them, and do not pay.
    """
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    (start, stop), gains, floor = span_of(frame, line), equations.pulls, fit.search.floor
    limit = max(min(most + _TAIL, MAX_TERMS, int(min(stop - start, 0.5 * model.free)) // 4), 1)
    probed = min(max(line.terms, _TAIL) + _TAIL, limit)
    each = term_price(fit, line.low == line.high)
    while True:
        _probe(fit, index, probed)
        tail = total(gains[probed + 1 - _TAIL : probed + 1]) / _TAIL if probed > _TAIL else 0.0
        is_level = probed > 4 * _TAIL and tail > _FALL * total(gains[1 : 2 * _TAIL]) / (2 * _TAIL)
        if probed == limit or tail < floor * each or is_level:
            break
        probed = min(probed + 3 * _TAIL, limit)
    floor = max(floor, tail / each)
    line.terms, line.isolation, gain, best = 0, 1.0, 0.0, 0.0
    plain = shape_price(fit, line, 0)
    for term in range(1, min(probed, most) + 1):
        gain += gains[term]
        if gain - floor * (shape_price(fit, line, term) - plain) > best:
            line.terms, best = term, gain - floor * (shape_price(fit, line, term) - plain)
    equations.linear -= probed - line.terms  # the factor of fewer terms is a corner of this one
    move_amplitudes(frame, model, equations, False)
    assess(frame, model, equations)
    lay_out(model, equations, False)
    combine(fit, model.target, RESIDUAL, -1.0)
    gauge(frame, model, model.rss)
    measure_band(frame, line)
    return likelihood(frame, model.rss)
