"""Lines of any shape under any weights, from their whitened vectors, a block at a time."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_sum, load, spread, store, turn
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import is_bent
from tonecount_kernels.fit.state import BLOCK, JUMP, Equations, Fit, Frame
from tonecount_kernels.fit.waveform import (
    bend_degree,
    is_passing,
    is_silent,
    make_multiples,
    make_vectors,
    slope_count,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import load_pair, response, store_pair

LONG_BLOCK = 2 * BLOCK


@kernel
def whiten_block(frame: Frame, values: Array, into: Array, first: int, count: int) -> None:
    """Filter and weigh complex values, which begin at the frame's sample `first`."""
    taps, order = frame.filter, frame.filter_order
    for n in range(0, count, LANES):
        along, across = load_pair(values, n + order), spread(0j)
        if frame.parts == 1:
            for k in range(1, order, 2):
                along += load_pair(values, n + order - k) * taps[k].real
                across += load_pair(values, n + order - k - 1) * taps[k + 1].real
            along += across + load_pair(values, n) * (taps[order].real * (order & 1))
        else:
            for k in range(1, order + 1):
                earlier = load_pair(values, n + order - k)
                along += earlier * taps[k].real
                across += earlier * taps[k].imag
            along -= turn(across)
        if frame.is_weighted:
            along *= load(frame.roots, first + n)
        store_pair(into, n, along if n + LANES <= count else keep(along, 0, count - n))


@inline_kernel
def _products(first: Array, second: Array, at: int, count: int) -> tuple[float, ...]:
    """Σ I·I, I·Q, Q·I and Q·Q."""
    with_i, with_q = spread(0j), spread(0j)
    for n in range(0, count, LANES):
        other = load_pair(second, at + n)
        with_i += other * load(first[0], n)
        with_q += other * load(first[1], n)
    return (
        lane_sum(with_i.real),
        lane_sum(with_i.imag),
        lane_sum(with_q.real),
        lane_sum(with_q.imag),
    )


@kernel
def _add_row(fit: Fit, vector: int, residuals: Array, first: int, count: int) -> None:
    """One block's share of a vector's products with the later ones, and with each channel."""
    equations, is_complex = fit.equations, fit.frame.parts == 2
    own = equations.blocks[vector]
    upper = equations.gram[2 * vector]
    lower = equations.gram[2 * vector + 1]
    for other in range(vector, equations.vectors):
        if equations.is_zero[other]:
            continue
        ii, iq, qi, qq = _products(own, equations.blocks[other], 0, count)
        if is_complex:
            ii, iq, qi, qq = ii + qq, iq - qi, qi - iq, ii + qq
        upper[2 * other] += ii
        upper[2 * other + 1] -= iq
        lower[2 * other] -= qi
        lower[2 * other + 1] += qq
    for channel in range(fit.frame.live):
        ii, iq, qi, qq = _products(own, residuals[channel], first, count)
        upper[2 * equations.vectors + channel] += ii + qq * is_complex
        lower[2 * equations.vectors + channel] += iq * is_complex - qi


@kernel
def _whiten_steady(frame: Frame, block: Array, gain: complex, first: int, count: int) -> None:
    """The filter only scales a steady wave."""
    for n in range(0, count, LANES):
        value = load_pair(block, n + frame.filter_order) * gain
        if frame.is_weighted:
            value *= load(frame.roots, first + n)
        store_pair(block, n, value if n + LANES <= count else keep(value, 0, count - n))


@kernel
def _make_block(fit: Fit, line: Record, first: int, count: int) -> None:
    """Vectors that are zero here are marked, and not written.

    The bends' derivatives are multiples of the whitened wave, which is close enough for a step.
    """
    frame, blocks, is_zero = fit.frame, fit.equations.blocks, fit.equations.is_zero
    order, slopes = frame.filter_order, slope_count(line) if line.slopes else 0
    is_on = not is_silent(line, first, count + order)
    for vector in range(line.column, line.column + line.terms + 1):
        is_zero[vector] = not is_on
    for vector in range(line.slopes, line.slopes + slopes):
        is_zero[vector] = not is_on
    if not is_on:
        return
    make_vectors(fit.plan, line, blocks, first, count + order)
    is_changed = order > 0 or frame.is_weighted or count % LANES > 0
    is_steady = line.envelope < 0 and not is_bent(line)
    at = line.slopes + bend_degree(line)
    filtered = 0
    for edge in range(3):
        passes = is_passing(line, edge, first, count + order)
        is_steady &= not passes
        for number in range((2 + (edge == JUMP)) * (line.widths[edge] > 0) * (slopes > 0)):
            is_zero[at] = not (passes or (number == 2 and first > line.places[edge]))
            if is_changed and not is_zero[at]:
                whiten_block(frame, blocks[at], blocks[at], first, count)
                filtered += 1
            at += 1
    if is_changed and is_steady:
        gain = response(frame.filter, order, line.omega) if order else 1 + 0j
        _whiten_steady(frame, blocks[line.column], gain, first, count)
    for vector in range(line.column + is_steady, line.column + line.terms + 1 if is_changed else 0):
        whiten_block(frame, blocks[vector], blocks[vector], first, count)
        filtered += 1
    make_multiples(
        line, blocks, line.slopes, bend_degree(line) * (slopes > 0), first + order, count
    )
    fit.model.spent += count * (0.6 + 1.6 * is_bent(line) + 0.05 * frame.parts * order * filtered)


@kernel
def _combine_block(
    fit: Fit, channel: int, source: Array, into: Array, sign: float, first: int, count: int
) -> float:
    model, blocks, squares = fit.model, fit.equations.blocks, spread(0.0)
    for n in range(0, count, LANES):
        value = load_pair(source, first + n)
        for member in range(model.member_count):
            index = model.members[member]
            is_on = not fit.equations.is_zero[model.lines[index].column]
            for term in range((model.lines[index].terms + 1) * is_on):
                weight = sign * model.amplitudes[index, term, channel]
                value += load_pair(blocks[model.lines[index].column + term], n) * weight
        value = value if n + LANES <= count else keep(value, 0, count - n)
        store(into[0], first + n, value.real)
        squares += value.real * value.real
        if fit.frame.parts == 2:
            store(into[1], first + n, value.imag)
            squares += value.imag * value.imag
    return float(lane_sum(squares))


@kernel
def _clear(equations: Equations, channels: int) -> None:
    for row in range(2 * equations.vectors):
        for at in range(row // LANES * LANES, 2 * equations.vectors + channels, LANES):
            store(equations.gram[row], at, spread(0.0))


@kernel
def sweep_columns(fit: Fit, source: int, into: int, sign: float, with_equations: bool) -> None:
    """Row `into` = row `source` + sign · the members, and `equations.left` = its energies."""
    frame, model, equations = fit.frame, fit.model, fit.equations
    if with_equations:
        _clear(equations, frame.live)
    for channel in range(frame.live):
        equations.left[channel] = 0.0
    for first in range(0, frame.length, LONG_BLOCK):
        count, vectors = min(LONG_BLOCK, frame.length - first), 0
        for member in range(model.member_count):
            _make_block(fit, model.lines[model.members[member]], first, count)
        for channel in range(frame.live):
            series, result = frame.rows[source, channel], frame.rows[into, channel]
            equations.left[channel] += _combine_block(
                fit, channel, series, result, sign, first, count
            )
        for vector in range(equations.vectors):
            vectors += not equations.is_zero[vector]
            if with_equations and not equations.is_zero[vector]:
                _add_row(fit, vector, frame.rows[into], first, count)
        each = 0.2 + 0.2 * frame.live + (0.1 * vectors + 0.2 * frame.live) * with_equations
        model.spent += count * (vectors * each + 0.2 * frame.live)
