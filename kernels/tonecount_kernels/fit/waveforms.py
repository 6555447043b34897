"""Tones with a known envelope, which have no closed forms. They never lie behind a filter."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, lane_numbers
from tonecount_kernels.fit.model import is_steady
from tonecount_kernels.fit.state import BLOCK, Fit, Frame, Model, Plan, Waves
from tonecount_kernels.fit.steady import carrier_of, correlate_block, rewind_members, steady_product
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import unit
from tonecount_kernels.numerics.vectors import copy, load_pair, multiply, padded_dot, store_head


@kernel
def make_wave(
    plan: Plan, frame: Frame, model: Model, waves: Waves, index: int, start: int, count: int
) -> complex:
    """Fill `waves.block` from sample `start`; return the phasor that it lacks."""
    tone = model.tones[index]
    carrier_of(frame, model, waves, index)
    copy(waves.block, waves.blocks[index], 2, count)
    multiply(waves.block, plan.envelopes[tone.envelope], start, count)
    return unit(tone.omega * (start - 0.5 * (frame.length - 1)))


@kernel
def _fill_jacobian(fit: Fit, member: int, start: int, count: int) -> None:
    """One block of each of this member's columns."""
    frame, waves = fit.frame, fit.waves
    phasor = make_wave(fit.plan, frame, fit.model, waves, waves.members[member], start, count)
    origin, to_u = start - 0.5 * (frame.length - 1), 2 / frame.length
    for p in range(fit.equations.count):
        column = fit.equations.columns[p]
        for n in range(0, count if column.member == member else 0, LANES):
            value = load_pair(waves.block, n) * (phasor * column.factor)
            if column.degree:
                value *= (lane_numbers() + (n + origin)) * to_u
            store_head(waves.jacobian[p], n, frame.parts, value, count)


@kernel
def _add_products(
    frame: Frame, model: Model, waves: Waves, equations: Equations, p: int, start: int, count: int
) -> None:
    """One block's share of a column's products with every column, and with the residual."""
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
def enveloped_equations(fit: Fit) -> None:
    """Redo the entries of the Gram matrix and the gradient that the closed forms do not cover."""
    frame, model, waves, equations = fit.frame, fit.model, fit.waves, fit.equations
    for p in range(equations.count):
        if not equations.columns[p].is_steady:
            equations.gradient[p] = 0.0
            for q in range(equations.count):
                equations.gram[min(p, q), max(p, q)] = 0.0
    rewind_members(frame, model, waves)
    for start in range(0, frame.length, BLOCK):
        count = min(BLOCK, frame.length - start)
        for member in range(1, waves.member_count):
            if not is_steady(model, waves.members[member]):
                _fill_jacobian(fit, member, start, count)
        for p in range(equations.count):
            if not equations.columns[p].is_steady:
                _add_products(frame, model, waves, equations, p, start, count)
        for member in range(waves.member_count):
            carrier = waves.carriers[waves.members[member]]
            carrier.phasor *= carrier.block_step
