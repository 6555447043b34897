"""Fitting one line to a series: a few passes between the samples and the baseband."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.baseband import (
    block_energy,
    demodulate,
    is_at_dc,
    lay_blocks,
    measure_noise,
    value_at,
)
from tonecount_kernels.lines.borrowing import fit_borrowed
from tonecount_kernels.lines.glide import fit_glide, visible_slope
from tonecount_kernels.lines.measures import has_silence
from tonecount_kernels.lines.pieces import fit_pieces
from tonecount_kernels.lines.state import BLOCKS, BORROWED, GLIDE, PIECES, Baseband, Rival, Tracer
from tonecount_kernels.lines.waveform import add_line, make_carrier, nudge_cuts
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import add_filtered, copy, fill, response, weighted_energy

# The least that a free envelope adds to a tone's price, in tones. Three steady tones a bin apart
# look like one line that fades, and must win if they explain it as well.
FREE_PRICE = 2.4
GAIN_PRICE = 0.5  # of one that rises and falls with the noise, as under a window or a gain step

_PASSES = 4
_SETTLED_GLIDE, _SETTLED_PIECES = 0.05, 4.0  # nats
_LAST_GLIDE, _LAST_PIECES = 10.0, 20.0  # nats
# A steady tone in a hump of noise is no line, however well a rich envelope follows the hump.
_RICH = 34  # parameters
_MOSTLY_STEADY = 0.7
_RINGING = 1.0  # nepers from the centre
_MOSTLY = 0.97  # of the energy: such a glide is refined before pieces are tried
_FIRST_LOSS = 0.25  # of the energy, which the first pass may miss and a later one recover
_GAIN_COHERENCE = 0.7
_GAIN_SHARE = 0.6  # of what a steady tone would miss
_LOUD = 0.05  # of the highest power
_LULL = 3  # blocks: a shorter one may be a beat with a neighbour
_EARLY = 0.38  # of the time that a line is loud: a pulse has its energy at a half

# What each term of a first free envelope must explain, over what it leaves in a bin beside it.
# The terms that follow a hump of noise explain about as much as they leave.
_FIRST_COLLAPSE = 12.0


@kernel
def _leave(base: Baseband, tracer: Tracer, target: Array, line: Record, is_draft: bool) -> float:
    """Make the line's carrier and what it leaves of the target; return that one's energy."""
    span, residual = base.length - base.delay, tracer.residual
    make_carrier(line, base.length, tracer.carrier)
    if is_draft:
        nudge_cuts(base, target, line, tracer.carrier)
    copy(residual, target, base.parts, span)
    if line.is_glide and line.coefficients[0] == 0:
        pass
    elif base.delay == 0:
        add_line(residual, base.parts, line, tracer.carrier, -1.0)
    else:
        for part in range(base.parts):
            fill(tracer.wave[part], 0.0, base.length)
        add_line(tracer.wave, base.parts, line, tracer.carrier, -1.0)
        add_filtered(residual, tracer.wave, base.parts, base.taps, base.delay, span)
    tracer.spent += base.length * (2.5 + 0.08 * base.parts**2 * base.delay) + 20.0 * BLOCKS
    return weighted_energy(residual, base.parts, base.sample_weights, span)


@kernel
def _follows_noise(base: Baseband, values: Array) -> bool:
    """Whether the line is far nearer to steady once it is divided by the noise's level."""
    plain = scaled = 0j
    mass = norm = 1e-290
    for block in range(base.count):
        weight = base.weights[block]
        level = math.sqrt((base.edges[block + 1] - base.edges[block]) / weight)
        plain, mass = plain + weight * value_at(values, block), mass + weight
        scaled += weight * level * value_at(values, block)
        norm += weight * level * level
    whole = block_energy(base, values)
    missed = whole - power_of(scaled) / norm
    allowance = base.count * base.noise
    return bool(
        missed - allowance < (1 - _GAIN_COHERENCE) * (whole - allowance)
        and missed - allowance < _GAIN_SHARE * (whole - power_of(plain) / mass - allowance)
    )


@kernel
def _dies_away(base: Baseband) -> bool:
    """Whether the values ring down from the frame's start, where a pulse would hold its level."""
    highest = energy = centre = 1e-290
    stop = 0
    for block in range(base.count):
        power = power_of(value_at(base.values, block))
        highest, energy, centre = (
            max(highest, power),
            energy + power,
            centre + power * (block + 0.5),
        )
        stop = block + 1 if power > _LOUD * highest else stop
        if block - stop >= _LULL:
            break
    return centre < _EARLY * stop * energy or stop <= _LULL


@kernel
def _cut(base: Baseband, tracer: Tracer, line: Record, least: float) -> float:
    """Make the draft PIECES, at its full price. Returns that less its gain."""
    cost = fit_pieces(base, tracer, line, tracer.drafts[GLIDE] if line.is_glide else line)
    pieces = tracer.drafts[PIECES]
    pieces.follows_noise = base.is_uneven and _follows_noise(base, tracer.turned)
    price = max(
        pieces.price,
        (FREE_PRICE * base.tone_price if base.is_uneven else least)
        + base.parameter_price * pieces.parameters * (least >= FREE_PRICE * base.tone_price),
    )
    price = least if pieces.follows_noise else price
    cost, pieces.price = cost + price - pieces.price, price
    return float(cost)


@kernel
def _draft(
    base: Baseband, tracer: Tracer, lines: Array, index: int, rival: Rival, turn: int
) -> tuple[int, float]:
    """The best draft, or −1 if none beats the line; and its price less its gain."""
    line, glide = lines[index], tracer.drafts[GLIDE]
    whole = block_energy(base, base.values) / base.noise
    present = line.price + block_energy(base, base.misses) / base.noise - whole
    kind, best, is_free = -1, present, not (line.is_glide or line.is_borrowed)
    if line.is_glide or (turn == 0 and not has_silence(line)):
        cost = fit_glide(base, tracer, line)
        if cost < best - _SETTLED_GLIDE:
            kind, best = GLIDE, cost
    if rival.lender >= 0 and (turn == 0 or not line.is_glide):
        tracer.drafts[BORROWED] = lines[rival.lender]
        cost = fit_borrowed(base, tracer, line, lines[rival.lender])
        if cost < min(best, present - _SETTLED_PIECES * is_free - _SETTLED_GLIDE):
            kind, best = BORROWED, cost
    # Noise alone leaves about a nat in each block, so no envelope gets far below that.
    surplus = best + whole - base.count - rival.least_price
    if is_free and kind < 0 and turn > 0 and line.shift**2 < line.spread * base.noise:
        surplus += rival.least_price - line.price
    if surplus <= 0 or rival.least_price > rival.most_price:
        return kind, best
    is_new = line.is_glide and line.coefficients[0] == 0
    may_wait = rival.may_wait and line.is_glide and not is_at_dc(base, line)
    is_ringing = may_wait and glide.level < -_RINGING and glide.degree < 3 and _dies_away(base)
    if turn == 0 and kind != BORROWED:
        # What a line that rings leaves further off may be its neighbour, which is fitted first.
        rival.is_content = is_ringing and (rival.saving - best) * base.noise > _MOSTLY * rival.gain
    if rival.is_content or (is_new and kind >= 0 and surplus < (1 - _MOSTLY) * whole):
        return kind, best  # a simple envelope that fits is refined first
    cost = _cut(base, tracer, line, rival.least_price)
    pieces = tracer.drafts[PIECES]
    terms, gain = 1 + 0.5 * pieces.parameters, pieces.price - cost
    left = max(whole - gain, 0.0) / max(base.count - terms, 4.0)
    is_line = is_free or gain - _steady_gain(base) > _FIRST_COLLAPSE * left * (terms - 1)
    is_line &= rival.is_top or (has_silence(pieces) and pieces.parameters <= _RICH)
    is_line &= pieces.parameters <= _RICH or _steady_gain(base) < _MOSTLY_STEADY * gain
    is_line &= pieces.parameters <= 2 * _RICH
    is_line &= not (is_ringing and pieces.parameters > _RICH // 2)
    if is_line and cost < min(best, present - _SETTLED_PIECES):
        return PIECES, cost
    return kind, best


@kernel
def _steady_gain(base: Baseband) -> float:
    summed, mass = 0j, 1e-290
    for block in range(base.count):
        summed += base.weights[block] * value_at(base.values, block)
        mass += base.weights[block]
    return power_of(summed) / (mass * base.noise)


@kernel
def trace(
    base: Baseband, tracer: Tracer, target: Array, lines: Array, index: int, rival: Rival
) -> float:
    """Improve `lines[index]`, which may have no amplitude yet. Returns the energy left."""
    line, rss = lines[index], _leave(base, tracer, target, lines[index], False)
    rival.gain = rss - rival.rss
    is_new, rival.is_content = line.is_glide and line.coefficients[0] == 0, False
    for turn in range(_PASSES):
        base.gain = response(base.taps, base.delay, line.omega + line.shift)
        lay_blocks(base, line)
        demodulate(base, line, tracer.residual, tracer.carrier)
        overall = max(min(rss, rival.rss) * rival.noise_share, rival.least_noise)
        measure_noise(base, overall, tracer.costs[0])
        kind, cost = _draft(base, tracer, lines, index, rival, turn)
        if kind < 0:
            break
        draft = tracer.drafts[kind]
        if is_new and turn == 0:
            hoped = (draft.price - cost + rival.most_price) * base.noise
            is_steady = kind == GLIDE and draft.parameters == 0 and base.noise == overall
            if hoped < (1 - _FIRST_LOSS) * (rss - rival.rss) or is_steady:
                break
        left = _leave(base, tracer, target, draft, kind == PIECES)
        if not (rss - left) / base.noise > draft.price - line.price:
            break
        if kind == GLIDE or draft.degree > 1:
            slope, leverage = visible_slope(base, draft)
            draft.wander_shift = slope * 2 / base.length
            draft.spread = (
                (2 / base.length) ** 2 / max(leverage, 1e-100) if kind == GLIDE else draft.spread
            )
        # Each pass gains a small share of the last, so a small one is the last that matters.
        is_settled = (
            turn > 0 and rss - left < (_LAST_GLIDE if kind == GLIDE else _LAST_PIECES) * base.noise
        )
        is_settled &= draft.is_glide == line.is_glide and (
            rival.is_content or not line.is_glide or turn > 1
        )
        lines[index], rss = draft, left
        if is_settled:
            break
    return rss
