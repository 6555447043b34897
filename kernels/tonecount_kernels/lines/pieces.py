"""A free envelope: silences and short polynomials, with cuts placed by dynamic programming."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    keep,
    lane_max,
    larger,
    load,
    spread,
    store,
)
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.baseband import block_energy, is_at_dc, value_at
from tonecount_kernels.lines.glide import phase_price
from tonecount_kernels.lines.state import BLOCKS, MAX_PIECES, PIECE_TERMS, PIECES, Baseband, Tracer
from tonecount_kernels.lines.waveform import piece_at, start_line, wander_at
from tonecount_kernels.numerics.scalars import TAU, angle_of, power_of, unit_lanes
from tonecount_kernels.numerics.small import factor_moments, project_powers, solve_powers
from tonecount_kernels.numerics.vectors import fill, load_pair, store_pair

# Nats. At these, noise alone earns a cut or a term in about one line in a hundred.
_CUT_PRICE = 6.0
_TERM_PRICE = 3.5

_MOST_TERMS = 0.62  # of the blocks: a richer envelope could stand for anything near the line
_COARSER = 10.0
_PIVOT_GUARD = 1e-9

# A stretch whose phase runs away from the carrier is another line: an echo, or the next hop.
_OWN_BINS = 4.0
_STRAY_RADIANS = 5.5
_LOUD = 5.0  # nats in a block, from which its phase means something
_ECHO_CYCLES = 1.2
_WEAKER_PULSE = 0.35  # of the energy
_SWEEP_BINS = 2.0  # a carrier is only bent for a line that strays this far on average

_RICH = 12  # parameters: the slopes of so many short pieces say little of the frequency
_STEADY_SHARE = 0.35

# Rows of `Tracer.sums`: the moments of time, then those of the values' two parts.
_VALUES = 2 * PIECE_TERMS - 1


@inline_kernel
def _accumulate(row: Array, at: int, more: Lanes) -> Lanes:
    summed = load(row, at) + more
    store(row, at, summed)
    return summed


@inline_kernel
def _accumulate_pair(sums: Array, power: int, at: int, more: Lanes) -> Lanes:
    real = _accumulate(sums[_VALUES + 2 * power], at, more.real)
    return join(real, _accumulate(sums[_VALUES + 2 * power + 1], at, more.imag))


@inline_kernel
def _gain(projection: Lanes, inverse: Lanes) -> Lanes:
    return (projection.real * projection.real + projection.imag * projection.imag) * inverse


@inline_kernel
def _inverse(pivot: Lanes, diagonal: Lanes) -> Lanes:
    return 1.0 / larger(pivot, diagonal * _PIVOT_GUARD + 1e-280)


@inline_kernel
def _extend(sums: Array, at: int, x: Lanes, weight: Lanes, value: complex, term: float) -> Lanes:
    """Add a block to the pieces that start at LANES others. Returns what each is worth at best."""
    wx = weight * x
    wxx = wx * x
    wxxx, xx = wxx * x, x * x
    s0, s1 = _accumulate(sums[0], at, weight), _accumulate(sums[1], at, wx)
    s2, s3 = _accumulate(sums[2], at, wxx), _accumulate(sums[3], at, wxxx)
    s4, s5 = _accumulate(sums[4], at, wxx * xx), _accumulate(sums[5], at, wxxx * xx)
    s6 = _accumulate(sums[6], at, wxxx * xx * x)
    y0, y1 = (
        _accumulate_pair(sums, 0, at, weight * value),
        _accumulate_pair(sums, 1, at, wx * value),
    )
    y2, y3 = _accumulate_pair(sums, 2, at, wxx * value), _accumulate_pair(sums, 3, at, wxxx * value)
    # Gaussian elimination of the four powers, written out.
    i0 = _inverse(s0, s0)
    a, b, c = s1 * i0, s2 * i0, s3 * i0
    i1, m12, m13 = _inverse(s2 - a * s1, s2), s3 - a * s2, s4 - a * s3
    d, e = m12 * i1, m13 * i1
    i2, m23 = _inverse(s4 - b * s2 - d * m12, s4), s5 - b * s3 - d * m13
    i3 = _inverse(s6 - c * s3 - e * m13 - m23 * m23 * i2, s6)
    y1 -= y0 * a
    y2 -= y0 * b + y1 * d
    y3 -= y0 * c + y1 * e + y2 * (m23 * i2)
    worth = larger(_gain(y3, i3) - term, spread(0.0))
    worth = larger(worth + _gain(y2, i2) - term, spread(0.0))
    worth = larger(worth + _gain(y1, i1) - term, spread(0.0))
    return larger(worth + _gain(y0, i0) - term, spread(0.0))


@kernel
def _choose_cuts(base: Baseband, tracer: Tracer, noise: float) -> None:
    """`starts[k]` becomes the last piece's first block, in the best account of the first k."""
    sums, best, offers = tracer.sums, tracer.costs[0], tracer.costs[1]
    for row in range(_VALUES + 2 * PIECE_TERMS):
        fill(sums[row], 0.0, base.count + LANES)
    fill(best, 0.0, base.count + LANES)
    for last in range(base.count):
        value, top = value_at(tracer.turned, last), spread(-1e300)
        for at in range(0, last + 1, LANES):
            weight = keep(spread(base.weights[last]), 0, last + 1 - at)
            x = base.times[last] - load(base.times, at)
            offer = load(best, at) + _extend(sums, at, x, weight, value, _TERM_PRICE * noise)
            offer += keep(spread(-1e300), last + 1 - at, LANES)
            store(offers, at, offer)
            top = larger(top, offer)
        highest, first = lane_max(top), 0
        while first < last and offers[first] < highest:
            first += 1
        best[last + 1], tracer.starts[last + 1] = highest - _CUT_PRICE * noise, first
    tracer.spent += 1.6 * base.count * (base.count + 24)


@kernel
def _fit_piece(
    base: Baseband, tracer: Tracer, line: Record, piece: int, first: int, stop: int, noise: float
) -> None:
    moments, values = tracer.sums[0], line.coefficients[PIECE_TERMS * piece :]
    origin = line.origins[piece] = 0.5 * (base.times[first] + base.times[stop - 1])
    fill(moments, 0.0, _VALUES)
    for power in range(PIECE_TERMS):
        values[power] = 0j
    for block in range(first, stop):
        weight, x = base.weights[block], base.times[block] - origin
        for power in range(_VALUES):
            moments[power] += weight
            if power < PIECE_TERMS:
                values[power] += weight * value_at(tracer.turned, block)
            weight *= x
    factor_moments(moments, PIECE_TERMS, tracer.lower)
    project_powers(tracer.lower, PIECE_TERMS, values)
    line.terms[piece], gain, best = 0, 0.0, 0.0
    for power in range(PIECE_TERMS):
        gain += power_of(values[power]) - _TERM_PRICE * noise
        if gain > best:
            line.terms[piece], best = power + 1, gain
    solve_powers(tracer.lower, line.terms[piece], values)


@kernel
def _lay_pieces(base: Baseband, tracer: Tracer, line: Record, noise: float) -> bool:
    """Cut and fit, against this noise. False if that takes more terms than a line may have."""
    _choose_cuts(base, tracer, noise)
    line.pieces, stop = 0, base.count
    while stop > 0:
        line.pieces, stop = line.pieces + 1, tracer.starts[stop]
    if line.pieces > MAX_PIECES:
        return False
    terms, stop = 0, base.count
    for piece in range(line.pieces - 1, -1, -1):
        first = tracer.starts[stop]
        line.cuts[piece + 1] = base.edges[stop] + base.delay
        _fit_piece(base, tracer, line, piece, first, stop, noise)
        terms, stop = terms + line.terms[piece], first
    line.parameters = 2 * max(terms - 1, 0) + line.pieces - 1 + line.degree - 1
    line.price = _TERM_PRICE * max(terms - 1, 0) + _CUT_PRICE * (line.pieces - 1)
    return bool(terms <= _MOST_TERMS * base.count)


@kernel
def _turn_values(base: Baseband, tracer: Tracer, line: Record, shift: float) -> None:
    """Put the values in `turned`, less the line's wander and this much more frequency."""
    for at in range(0, base.count, LANES):
        u = load(base.times, at)
        back = unit_lanes(-1.0 * wander_at(line, u) - u * (0.5 * base.length * shift))
        store_pair(tracer.turned, at, load_pair(base.values, at) * back)


@kernel
def _turning(base: Baseband, values: Array, block: int) -> tuple[float, float, float]:
    """The angle from a block to the next, what noise would add to it, and the weaker's nats."""
    one, other = value_at(values, block), value_at(values, block + 1)
    nats = min(base.weights[block] * power_of(one), base.weights[block + 1] * power_of(other))
    nats = nats / base.noise + 1e-30
    return angle_of(other * one.conjugate()), 1 / math.sqrt(nats), nats


@kernel
def _mean_straying(base: Baseband, values: Array) -> float:
    """In bins from the carrier, weighted by energy."""
    turned = span = 1e-290
    for block in range(base.count - 1):
        angle, doubt, nats = _turning(base, values, block)
        turned += nats * max(abs(angle) - doubt, 0.0)
        span += nats * (base.times[block + 1] - base.times[block])
    return turned / (math.pi * span + 1e-290)


@kernel
def _silence(values: Array, first: int, stop: int) -> None:
    for block in range(first, stop):
        values[0, block] = values[1, block] = 0.0


@kernel
def _silence_strays(base: Baseband, values: Array) -> None:
    """Silence each loud stretch whose phase runs away from the carrier."""
    first = last = 0
    run = best = 0.0
    for block in range(base.count):
        is_end = block == base.count - 1
        angle, doubt, nats = (0.0, 0.0, 0.0) if is_end else _turning(base, values, block)
        if nats > _LOUD:
            allowed = _OWN_BINS * math.pi * (base.times[block + 1] - base.times[block])
            run += abs(angle) - doubt - allowed
        else:
            run -= 1
        if run > best:
            best, last = run, block + 1
        if run <= max(best - _STRAY_RADIANS, 0.0) or is_end:
            if best > _STRAY_RADIANS:  # but not the block that the line's own edge is in
                _silence(values, first + (first > 0), last + 1)
            first, run, best = block + 1, 0.0, 0.0


@kernel
def _silence_echoes(base: Baseband, values: Array, line: Record) -> bool:
    """Silence each weaker run of pieces that keeps turning against the carrier. True if any did."""
    found, first, block, whole = False, 0, 0, block_energy(base, values)
    spin = energy = 0.0
    for piece in range(line.pieces + 1):
        start, turn, own = block, 0j, 0.0
        while (
            piece < line.pieces
            and block < base.count
            and base.edges[block] + base.delay < line.cuts[piece + 1]
        ):
            value = value_at(values, block)
            turn += base.weights[block] * value * value_at(values, max(block - 1, 0)).conjugate()
            own, block = own + base.weights[block] * power_of(value), block + 1
        angle = angle_of(turn) * (block - start) if block > start and line.terms[piece] else 0.0
        allowed = (_OWN_BINS + 1) * TAU * (base.edges[block] - base.edges[start]) / base.length
        angle *= abs(angle) > allowed
        if angle * spin <= 0:
            if abs(spin) > _ECHO_CYCLES * TAU and energy < _WEAKER_PULSE * whole:
                _silence(values, first, start)
                found = True
            first, spin, energy = start, 0.0, 0.0
        spin, energy = spin + angle, energy + own
    return found


@kernel
def _steady_slope(
    base: Baseband, values: Array, slopes: float, leverage: float
) -> tuple[float, float]:
    """The way to the spectrum's peak, if one stands out of the line; else the given figures."""
    mean, mass, centre = 0j, 1e-290, 0.0
    for block in range(base.count):
        weight = base.weights[block]
        mean, mass = mean + weight * value_at(values, block), mass + weight
    if power_of(mean) < _STEADY_SHARE * mass * block_energy(base, values):
        return slopes, leverage
    mean *= 1 / mass
    pull = bend = 0j
    for block in range(base.count):
        centre += (
            base.weights[block]
            * base.times[block]
            * (value_at(values, block) * mean.conjugate()).real
        )
    for block in range(base.count):
        u = base.times[block] - centre / (mass * power_of(mean) + 1e-290)
        product = base.weights[block] * value_at(values, block) * mean.conjugate()
        pull, bend = pull + product * u, bend + product * u * u
    return (pull.imag, bend.real) if bend.real > abs(pull.imag) else (slopes, leverage)


@kernel
def _measure_frequency(base: Baseband, tracer: Tracer, line: Record) -> float:
    """Set `shift` and `spread` from the phase's slope within each piece. Returns the misfit."""
    slopes = leverage = misfit = 1e-290
    block = 0
    for piece in range(line.pieces):
        power = centre = second = spin = along = across = 1e-290
        while block < base.count and base.edges[block] + base.delay < line.cuts[piece + 1]:
            u, weight = base.times[block], base.weights[block]
            fitted = piece_at(line, piece, u)
            misfit += weight * power_of(value_at(tracer.turned, block) - fitted)
            energy = weight * power_of(fitted)
            pull = weight * (value_at(tracer.turned, block) * fitted.conjugate()).imag
            spin += weight * (piece_at(line, piece, u + 1e-4) * fitted.conjugate()).imag * 1e4
            power, centre, second = power + energy, centre + energy * u, second + energy * u * u
            along, across, block = along + pull * u, across + pull, block + 1
        lever = max(second - centre * centre / power, 0.0)
        slopes += lever * spin / power + along - across * centre / power
        leverage += lever
    if line.parameters > _RICH:
        slopes, leverage = _steady_slope(base, tracer.turned, slopes, leverage)
    slope = min(max(slopes / leverage, -float(BLOCKS)), float(BLOCKS))
    line.shift = 0.0 if is_at_dc(base, line) else slope * 2 / base.length
    line.spread = (2 / base.length) ** 2 / max(leverage, 1e-100)
    return misfit


@kernel
def fit_pieces(base: Baseband, tracer: Tracer, line: Record, glide: Record) -> float:
    """Make the draft PIECES from this line's baseband. Returns its price less its gain, in nats.

    Its carrier is centred on the line, or follows `glide` if that takes out a sweep.
    """
    draft = tracer.drafts[PIECES]
    start_line(draft, line.omega if line.is_glide else line.omega + line.shift, base.length)
    draft.is_glide = False
    _turn_values(base, tracer, draft, draft.omega - line.omega)
    straying = _mean_straying(base, tracer.turned) if glide.degree > 1 else 0.0
    if straying > _SWEEP_BINS:
        shift = glide.omega + (0.0 if glide.is_glide else glide.shift) - line.omega
        _turn_values(base, tracer, glide, shift)
        if _mean_straying(base, tracer.turned) < 0.3 * straying:
            draft.omega, draft.degree = line.omega + shift, glide.degree
            for degree in range(2, glide.degree + 1):
                draft.phases[degree] = glide.phases[degree]
        _turn_values(base, tracer, draft, draft.omega - line.omega)
    _silence_strays(base, tracer.turned)
    noise = base.noise
    for _ in range(2):
        is_laid = _lay_pieces(base, tracer, draft, noise)
        if is_laid and _silence_echoes(base, tracer.turned, draft):
            is_laid = _lay_pieces(base, tracer, draft, noise)
        if is_laid:
            draft.price += base.tone_price * phase_price(draft.degree)
            misfit = _measure_frequency(base, tracer, draft)
            tracer.spent += 40.0 * base.count
            return float(draft.price + (misfit - block_energy(base, tracer.turned)) / base.noise)
        noise *= _COARSER
    return 1e300
