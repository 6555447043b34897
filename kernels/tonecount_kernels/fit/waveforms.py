"""Tones with an envelope, a drift or a decay: their waveforms are made a block at a time."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, load, spread, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import is_shaped, is_steady
from tonecount_kernels.fit.state import (
    BLOCK,
    NO_ENVELOPE,
    Equations,
    Fit,
    Frame,
    Model,
    Plan,
    Waves,
)
from tonecount_kernels.fit.steady import carrier_of, correlate_block, rewind_members, steady_product
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import unit
from tonecount_kernels.numerics.vectors import (
    convolve,
    copy,
    load_pair,
    multiply,
    padded_dot,
    store_head,
    store_pair,
)

# Rows of `waves.block`.
WAVE, SPARE = range(2)

_TAYLOR_RADIUS = 0.2


@kernel
def _fill_legendre(frame: Frame, waves: Waves, start: int, count: int, degree: int) -> None:
    """From degree 1 on: row 0 is always ones."""
    is_same = start == waves.legendre_start and frame.frame_length == waves.legendre_length
    if is_same and degree <= waves.legendre_degree and count <= waves.legendre_count:
        return
    waves.legendre_start, waves.legendre_length = start, frame.frame_length
    waves.legendre_degree, waves.legendre_count = degree, count
    table = waves.legendre
    origin, to_u = start - 0.5 * (frame.frame_length - 1), 2 / frame.frame_length
    for n in range(0, count, LANES):
        store(table[1], n, (load(waves.ramp, n) + origin) * to_u)
    for m in range(2, degree + 1):
        rising, falling = (2 * m - 1) / m, (m - 1) / m
        for n in range(0, count, LANES):
            higher = rising * load(table[1], n) * load(table[m - 1], n)
            store(table[m], n, higher - falling * load(table[m - 2], n))


@inline_kernel
def _small_exp(x: Lanes, y: Lanes) -> Lanes:
    """exp(x + jy) within _TAYLOR_RADIUS, by series, which vectorise where sin cannot."""
    rest = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
    size = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * rest)))))
    s = y * y
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))))
    sine = y * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880)))))
    return join(size * cosine, size * sine)


@kernel
def _fill_shape(waves: Waves, tone: Record, wave: Array, count: int) -> None:
    """The tone's level and phase, as the exponential of a fraction of them, squared up again."""
    bound = 0.0
    for m in range(1, tone.level_degree + 1):
        bound += abs(tone.levels[m])
    for m in range(2, tone.phase_degree + 1):
        bound += abs(tone.phases[m])
    squarings, shrink = 0, 1.0
    while bound * shrink > _TAYLOR_RADIUS and squarings < 40:
        squarings += 1
        shrink *= 0.5
    for n in range(0, count, LANES):
        level = phase = spread(0.0)
        for m in range(1, tone.level_degree + 1):
            level += load(waves.legendre[m], n) * tone.levels[m]
        for m in range(2, tone.phase_degree + 1):
            phase += load(waves.legendre[m], n) * tone.phases[m]
        store_pair(wave, n, _small_exp(level * shrink, phase * shrink))
    for _ in range(squarings):
        for n in range(0, count, LANES):
            value = load_pair(wave, n)
            store_pair(wave, n, value * value)


@kernel
def make_wave(
    plan: Plan, frame: Frame, model: Model, waves: Waves, index: int, start: int, count: int
) -> complex:
    """Fill `block[WAVE]` from sample `start` of the raw frame; return the phasor that it lacks."""
    tone, wave, table = model.tones[index], waves.block[WAVE], waves.blocks[index]
    _fill_legendre(frame, waves, start, count, max(tone.phase_degree, tone.level_degree))
    carrier_of(frame, model, waves, index)
    if is_shaped(tone):
        _fill_shape(waves, tone, wave, count)
        for n in range(0, count, LANES):
            store_pair(wave, n, load_pair(wave, n) * load_pair(table, n))
    else:
        copy(wave, table, 2, count)
    if tone.envelope != NO_ENVELOPE:
        multiply(wave, plan.envelopes[tone.envelope], start, count)
    return unit(tone.omega * (start - 0.5 * (frame.frame_length - 1)))


@kernel
def _fill_jacobian(fit: Fit, member: int, start: int, count: int) -> None:
    """One block of each of this member's columns, filtered as the frame is."""
    order = fit.frame.filter_order
    wave, weighted = fit.waves.block[WAVE], fit.waves.block[SPARE]
    phasor = make_wave(
        fit.plan, fit.frame, fit.model, fit.waves, fit.waves.members[member], start, count + order
    )
    for p in range(fit.equations.count):
        column = fit.equations.columns[p]
        if column.member == member:
            polynomial = fit.waves.legendre[column.degree]
            row, weight = fit.waves.jacobian[p], phasor * column.factor
            if order == 0:
                for n in range(0, count, LANES):
                    value = load_pair(wave, n) * load(polynomial, n) * weight
                    store_head(row, n, fit.frame.parts, value, count)
                continue
            for n in range(0, count + order, LANES):
                store_pair(weighted, n, load_pair(wave, n) * load(polynomial, n))
            convolve(row, weighted, fit.frame.parts, fit.frame.filter, order, weight, count)


@kernel
def _add_products(
    frame: Frame, model: Model, waves: Waves, equations: Equations, p: int, start: int, count: int
) -> None:
    """One block's share of a shaped column's products with every column, and with the residual."""
    row = waves.jacobian[p]
    for member in range(waves.member_count):
        index = waves.members[member]
        if is_steady(model, index):
            carrier = waves.carriers[index]
            carrier.sum, carrier.moment = correlate_block(frame, waves, index, row, 0, start, count)
    for q in range(equations.count):
        product = 0.0
        if equations.columns[q].is_steady:
            product = steady_product(waves, equations.columns[q])
        elif q <= p:
            product = padded_dot(row, waves.jacobian[q], 0, frame.parts, count)
        equations.gram[min(p, q), max(p, q)] += product
    equations.gradient[p] += padded_dot(row, model.residual, start, frame.parts, count)


@kernel
def shaped_equations(fit: Fit) -> None:
    """Redo the entries of the Gram matrix and the gradient that the closed forms do not cover."""
    for p in range(fit.equations.count):
        if not fit.equations.columns[p].is_steady:
            fit.equations.gradient[p] = 0.0
            for q in range(fit.equations.count):
                fit.equations.gram[min(p, q), max(p, q)] = 0.0
    rewind_members(fit.frame, fit.model, fit.waves)
    for start in range(0, fit.frame.length, BLOCK):
        count = min(BLOCK, fit.frame.length - start)
        for member in range(1, fit.waves.member_count):
            if not is_steady(fit.model, fit.waves.members[member]):
                _fill_jacobian(fit, member, start, count)
        for p in range(fit.equations.count):
            if not fit.equations.columns[p].is_steady:
                _add_products(fit.frame, fit.model, fit.waves, fit.equations, p, start, count)
        for member in range(fit.waves.member_count):
            carrier = fit.waves.carriers[fit.waves.members[member]]
            carrier.phasor *= carrier.block_step
