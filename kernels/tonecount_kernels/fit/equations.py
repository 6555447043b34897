"""The members' normal equations, solved by variable projection.

The amplitudes are eliminated first, which is the paper's orthogonalisation (`Main_l_details`). One
factor serves every channel. What is left is a small system in the unknowns that they all share.
"""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_sum, load, spread, store
from tonecount_kernels.fit.columns import sweep_columns
from tonecount_kernels.fit.model import TINY
from tonecount_kernels.fit.state import (
    BEND,
    FREQUENCY,
    JUMP,
    PLACE,
    RATIO,
    RESIDUAL,
    WIDTH,
    Equations,
    Fit,
    Frame,
    Model,
)
from tonecount_kernels.fit.steady import (
    are_members_steady,
    combine_steady,
    correlate_steady,
    steady_gram,
)
from tonecount_kernels.fit.waveform import bend_degree, slope_count
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import dot

_RIDGE = 1e-12  # of the diagonal: it bounds the condition number, and a lower pivot is rounding


@kernel
def _add_unknown(
    equations: Equations, line: int, vector: int, kind: int, index: int, factor: complex
) -> None:
    unknown = equations.unknowns[equations.count]
    unknown.line, unknown.vector, unknown.kind, unknown.index = line, vector, kind, index
    unknown.factor, unknown.is_pinned = factor, False
    equations.count += 1


@kernel
def lay_out(model: Model, equations: Equations, movable: bool) -> None:
    """Number the members' vectors, and list their unknowns: a line's bends last, by degree."""
    equations.vectors = equations.count = 0
    for member in range(model.member_count):
        line = model.lines[model.members[member]]
        line.column, line.slopes = equations.vectors, 0
        equations.vectors += line.terms + 1
    equations.linear = equations.vectors
    for member in range(model.member_count if movable else 0):
        index = model.members[member]
        line = model.lines[index]
        if slope_count(line) == 0:
            continue
        line.slopes, at = equations.vectors, equations.vectors + bend_degree(line)
        equations.vectors += slope_count(line)
        _add_unknown(equations, index, line.slopes, FREQUENCY, 1, 1j)
        for edge in range(3):
            if line.widths[edge] > 0:
                _add_unknown(equations, index, at, PLACE, edge, 1 + 0j)
                _add_unknown(equations, index, at + 1, WIDTH, edge, 1 + 0j)
                at += 2
        for part in range(2 * (line.widths[JUMP] > 0)):
            _add_unknown(equations, index, at, RATIO, JUMP, 1j if part else 1 + 0j)
        for degree in range(1, bend_degree(line) + 1):
            if 1 < degree <= line.phase_degree:
                _add_unknown(equations, index, line.slopes + degree - 1, BEND, degree, 1j)
            if degree <= line.level_degree:
                _add_unknown(equations, index, line.slopes + degree - 1, BEND, degree, 1 + 0j)


@kernel
def combine(fit: Fit, source: int, into: int, sign: float) -> None:
    """Row `into` = row `source` + sign · the members."""
    frame, model = fit.frame, fit.model
    if are_members_steady(frame, model):
        combine_steady(fit, source, into, sign)
    else:
        lay_out(model, fit.equations, False)
        sweep_columns(fit, source, into, sign, False)
    if into == RESIDUAL:
        _note_residual(fit)


@kernel
def _note_residual(fit: Fit) -> None:
    for channel in range(fit.frame.live):
        fit.model.rss[channel] = fit.equations.left[channel]
    fit.model.is_synced, fit.spectrum.is_current = True, False


@kernel
def eliminate(frame: Frame, model: Model, equations: Equations) -> None:
    """Cholesky's method on the linear rows. A column with no pivot left takes no part."""
    gram, upper, linear = equations.gram, equations.upper, 2 * equations.linear
    size = 2 * equations.vectors
    width = size + frame.live
    for p in range(size):
        first, depth, scale = p // LANES * LANES, min(p, linear), 1.0
        for at in range(first, width, LANES):
            row = load(gram[p], at)
            for q in range(depth):
                row -= load(upper[q], at) * upper[q, p]
            if at == first and p < linear:
                pivot = lane_sum(keep(row, p - at, p - at + 1))
                # One of a real tone's two columns vanishes at the band's edge, so take their sum.
                least = _RIDGE * (gram[p, p] + gram[p ^ 1, p ^ 1]) + TINY
                scale = equations.inverse_pivots[p] = (
                    1 / math.sqrt(pivot + least) if pivot > least else 0.0
                )
            store(upper[p], at, keep(row, p - at, width - at) * scale)
    for channel in range(frame.live):
        gained = 0.0
        for p in range(linear):
            gained += upper[p, size + channel] ** 2
        equations.left[channel] = max(model.rss[channel] - gained, 1e-13 * model.rss[channel])
    model.spent += size * (20 + 0.03 * linear * width)


@kernel
def build(fit: Fit, movable: bool) -> None:
    """Bring the residual up to date, and fill and factorise the equations."""
    frame, model, equations = fit.frame, fit.model, fit.equations
    lay_out(model, equations, movable)
    if are_members_steady(frame, model):
        if not model.is_synced:
            combine_steady(fit, model.target, RESIDUAL, -1.0)
            _note_residual(fit)
        steady_gram(frame, model, equations)
        correlate_steady(fit)
    else:
        sweep_columns(fit, model.target, RESIDUAL, -1.0, True)
        _note_residual(fit)
    eliminate(frame, model, equations)


@kernel
def move_amplitudes(frame: Frame, model: Model, equations: Equations, with_step: bool) -> None:
    """To their best values; or, `with_step`, by what the shared unknowns' step calls for."""
    upper, solution, linear = equations.upper, equations.solution, 2 * equations.linear
    for channel in range(frame.live):
        row = solution[channel]
        for p in range(linear, 2 * equations.vectors if with_step else 0):
            row[p] = 0.0
        for p in range(equations.count if with_step else 0):
            unknown = equations.unknowns[p]
            lever = unknown.factor * model.amplitudes[unknown.line, 0, channel] * equations.step[p]
            row[2 * unknown.vector] += lever.real
            row[2 * unknown.vector + 1] += lever.imag
        stop = 2 * equations.vectors if with_step else linear
        for p in range(linear - 1, -1, -1):
            total = 0.0 if with_step else upper[p, 2 * equations.vectors + channel]
            for q in range(stop - 1, p, -1):
                total -= upper[p, q] * row[q]
            row[p] = total * equations.inverse_pivots[p]
        for member in range(model.member_count):
            index = model.members[member]
            for term in range(model.lines[index].terms + 1):
                at = 2 * (model.lines[index].column + term)
                model.amplitudes[index, term, channel] += complex(row[at], row[at + 1])
    model.is_synced = False


@inline_kernel
def _entry(equations: Equations, p: int, q: int) -> float:
    return float(equations.upper[min(p, q), max(p, q)])


@kernel
def reduce(frame: Frame, model: Model, equations: Equations) -> None:
    """The shared unknowns' curvature and pull, in nats, summed over the channels."""
    unknowns, size = equations.unknowns, 2 * equations.vectors
    for p in range(equations.count):
        one, i = unknowns[p], 2 * unknowns[p].vector
        equations.pulls[p] = alone = 0.0
        for channel in range(frame.live):
            lever = one.factor * model.amplitudes[one.line, 0, channel]
            weight = frame.channels[channel].weight
            pull = lever.real * equations.upper[i, size + channel]
            pull += lever.imag * equations.upper[i + 1, size + channel]
            equations.pulls[p] += weight * pull
            alone += weight * power_of(lever)
        one.crowding = 0.5 * alone * (equations.gram[i, i] + equations.gram[i + 1, i + 1])
        for q in range(p + 1):
            other, j, summed = unknowns[q], 2 * unknowns[q].vector, 0.0
            ii, iq = _entry(equations, i, j), _entry(equations, i, j + 1)
            qi, qq = _entry(equations, i + 1, j), _entry(equations, i + 1, j + 1)
            for channel in range(frame.live):
                a = one.factor * model.amplitudes[one.line, 0, channel]
                b = other.factor * model.amplitudes[other.line, 0, channel]
                product = a.real * (ii * b.real + iq * b.imag) + a.imag * (
                    qi * b.real + qq * b.imag
                )
                summed += frame.channels[channel].weight * product
            equations.curvature[p, q] = summed
    model.spent += equations.count**2 * (4.0 + frame.live)


@kernel
def solve_step(equations: Equations, radius: float) -> float:
    """Fill `step`, and return the nats that it would gain.

    A pivot is raised where its unknown would step further than `radius`, which damps just the
    directions that are nearly singular.
    """
    lower, projections, gain = equations.lower, equations.projections, 0.0
    for p in range(equations.count):
        pivot, pull = equations.curvature[p, p], equations.pulls[p]
        for q in range(p):
            entry = equations.curvature[p, q]
            for k in range(q):
                entry -= lower[p, k] * lower[q, k]
            lower[p, q] = entry = entry * lower[q, q]
            pivot, pull = pivot - entry * entry, pull - entry * projections[q]
        unknown = equations.unknowns[p]
        is_usable = pivot > _RIDGE * unknown.crowding + TINY and not unknown.is_pinned
        lower[p, p] = 1 / math.sqrt(max(pivot, abs(pull) / radius)) if is_usable else 0.0
        projections[p] = pull * lower[p, p]
        gain += projections[p] ** 2
    for p in range(equations.count - 1, -1, -1):
        total = projections[p]
        for q in range(p + 1, equations.count):
            total -= lower[q, p] * equations.step[q]
        equations.step[p] = total * lower[p, p]
    return gain


@kernel
def _own_energy(model: Model, equations: Equations, index: int, channel: int) -> float:
    line, energy = model.lines[index], 0.0
    for p in range(2 * line.terms + 2):
        one = model.amplitudes[index, p // 2, channel]
        row = equations.gram[2 * line.column + p, 2 * line.column :]
        for q in range(p, 2 * line.terms + 2):
            other = model.amplitudes[index, q // 2, channel]
            product = (one.imag if p & 1 else one.real) * (other.imag if q & 1 else other.real)
            energy += product * row[q] * (1 + (q > p))
    return max(energy, 0.0)


@kernel
def _invert_factor(equations: Equations) -> None:
    """Into `solution`."""
    inverse, size = equations.solution, 2 * equations.linear
    for p in range(size - 1, -1, -1):
        for at in range(p // LANES * LANES, size, LANES):
            row = keep(spread(1.0), p - at, p - at + 1)
            for q in range(min(at + LANES, size) - 1, p, -1):
                row -= load(inverse[q], at) * equations.upper[p, q]
            store(inverse[p], at, row * equations.inverse_pivots[p])


@kernel
def assess(frame: Frame, model: Model, equations: Equations) -> None:
    """From the last equations: each member's `uniques`, `isolation` and `spread`."""
    inverse, size, is_alone = equations.solution, 2 * equations.linear, model.member_count == 1
    if not is_alone:
        _invert_factor(equations)
    for member in range(model.member_count):
        index = model.members[member]
        line, unique, own = model.lines[index], TINY, TINY
        p, ii, iq, qq = 2 * line.column, 0.0, 0.0, 0.0
        for q in range(p, 0 if is_alone else size):  # the covariance of the amplitude's parts
            first, second = inverse[p, q], inverse[p + 1, q] if q > p else 0.0
            ii, iq, qq = ii + first * first, iq + first * second, qq + second * second
        for channel in range(frame.live):
            a = model.amplitudes[index, 0, channel]
            alone = energy = _own_energy(model, equations, index, channel)
            if not is_alone and line.terms == 0:  # Wald's statistic
                determinant = ii * qq - iq * iq
                energy = power_of(a) / (ii + qq) if ii + qq > 0 else 0.0
                if determinant > 0:
                    energy = a.real**2 * qq - 2 * a.real * a.imag * iq + a.imag**2 * ii
                    energy /= determinant
            model.uniques[index, channel] = energy
            unique += energy * frame.channels[channel].weight
            own += alone * frame.channels[channel].weight
        line.isolation, line.rank = min(max(unique / own, 1e-30), 1.0), own
        line.spread = line.spread or 1.5 / line.half**2
    for p in range(equations.count):
        if equations.unknowns[p].kind == FREQUENCY and equations.lower[p, p] > 0:
            column, line = equations.step, model.lines[equations.unknowns[p].line]
            column[p] = equations.lower[p, p]
            for q in range(p + 1, equations.count):
                total = 0.0
                for k in range(p, q):
                    total -= equations.lower[q, k] * column[k]
                column[q] = total * equations.lower[q, q]
            variance = 0.5 * dot(column[p:], column[p:], equations.count - p)
            line.spread = variance * line.rank / line.half**2
