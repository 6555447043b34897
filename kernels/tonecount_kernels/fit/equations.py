"""The normal equations of the members: amplitudes first, then frequencies and shapes.

Factorising them in that order is the paper's orthogonalisation (`Main_l_details`), and projects
the amplitudes out of the step in the other unknowns.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, load, store
from tonecount_kernels.fit.gram import steady_gram
from tonecount_kernels.fit.model import is_steady
from tonecount_kernels.fit.state import Effort, Equations, Fit, Frame, Model, Waves
from tonecount_kernels.fit.steady import amplitude_alone, correlate_members, steady_product
from tonecount_kernels.fit.waveforms import shaped_equations
from tonecount_kernels.numerics.scalars import power_of

_PIVOT_GUARD = 1e-12


@kernel
def _add_column(
    model: Model,
    waves: Waves,
    equations: Equations,
    member: int,
    factor: complex,
    degree: int,
    is_level: bool,
) -> None:
    column = equations.columns[equations.count]
    column.member = member
    column.tone = waves.members[member]
    column.factor = factor
    column.degree = degree
    column.is_level = is_level
    column.is_steady = is_steady(model, column.tone)
    column.pinned = False
    equations.count += 1


@kernel
def _list_columns(
    frame: Frame, model: Model, waves: Waves, equations: Equations, movable: bool
) -> None:
    equations.count = 0
    if frame.fit_offset:
        for degree in range(model.tones[0].level_degree + 1):
            for part in range(frame.parts):
                _add_column(model, waves, equations, 0, 1j if part else 1 + 0j, degree, False)
    for member in range(1, waves.member_count):
        model.tones[waves.members[member]].column = equations.count
        _add_column(model, waves, equations, member, 1 + 0j, 0, False)
        _add_column(model, waves, equations, member, 1j, 0, False)
    equations.linear_count = equations.count
    for member in range(1, waves.member_count if movable else 0):
        tone = model.tones[waves.members[member]]
        lever = tone.amplitude
        if lever == 0 and is_steady(model, waves.members[member]):
            # A new tone: its correlation says which way it will point, which saves an iteration.
            lever = amplitude_alone(frame, waves.carriers[waves.members[member]])
        for degree in range(1 if tone.low < tone.high else 2, tone.phase_degree + 1):
            _add_column(model, waves, equations, member, 1j * lever, degree, False)
        for degree in range(1, tone.level_degree + 1):
            _add_column(model, waves, equations, member, lever, degree, True)


@kernel
def _count_effort(frame: Frame, effort: Effort, waves: Waves, equations: Equations) -> None:
    passes, columns = float(waves.member_count), equations.count
    for p in range(columns):
        if not equations.columns[p].is_steady:
            passes += 3 + 0.5 * (waves.member_count + frame.filter_order)
    effort.spent += 0.4 * passes * frame.parts * frame.length + columns**2 * (12 + 0.08 * columns)


@kernel
def build_equations(fit: Fit, movable: bool, with_gradient: bool) -> None:
    """Fill `gram` and `gradient`. Unless `movable`, the amplitudes are the only unknowns."""
    if with_gradient:
        correlate_members(fit.frame, fit.model, fit.waves)
    _list_columns(fit.frame, fit.model, fit.waves, fit.equations, movable)
    steady_gram(fit.frame, fit.model, fit.waves, fit.equations)
    for p in range(fit.equations.count):
        fit.equations.gradient[p] = steady_product(fit.waves, fit.equations.columns[p])
    if not fit.waves.members_steady:
        shaped_equations(fit)
    _count_effort(fit.frame, fit.effort, fit.waves, fit.equations)
    for p in range(fit.equations.count):
        column = fit.equations.columns[p]
        if column.member == 0:
            column.scale = fit.equations.gram[p, p]
        else:
            # One of a real tone's two columns vanishes at the band's edge, so take their sum.
            at = fit.model.tones[column.tone].column
            column.scale = (
                fit.equations.gram[at, at] + fit.equations.gram[at + 1, at + 1]
            ) * power_of(column.factor)


@kernel
def factorise(equations: Equations, radius: float) -> tuple[float, float]:
    """Cholesky with guarded pivots. Returns the energy that the amplitudes and the rest can gain.

    A pivot is raised where its unknown would otherwise step further than `radius`, which damps
    just the directions that are nearly singular. A column with no pivot left takes no part.
    """
    upper, pivots, pulls, count = (
        equations.upper,
        equations.pivots,
        equations.pulls,
        equations.count,
    )
    for p in range(count):
        pivots[p], pulls[p] = equations.gram[p, p], equations.gradient[p]
    linear = rest = 0.0
    for p in range(count):
        pivot, pull = pivots[p], pulls[p]
        usable = pivot > _PIVOT_GUARD * equations.columns[p].scale + 1e-290
        if p >= equations.linear_count:
            pivot = max(pivot, abs(pull) * (1 / radius))
        scale = 1 / math.sqrt(pivot) if usable and not equations.columns[p].pinned else 0.0
        projection = pull * scale
        for at in range((p + 1) // LANES * LANES, count, LANES):
            row = load(equations.gram[p], at)
            for q in range(p):
                row -= load(upper[q], at) * upper[q, p]
            row = keep(row, p + 1 - at, count - at) * scale
            store(upper[p], at, row)
            store(pivots, at, load(pivots, at) - row * row)
            store(pulls, at, load(pulls, at) - row * projection)
        equations.inverse_pivots[p], equations.projections[p] = scale, projection
        if p < equations.linear_count:
            linear += projection * projection
        else:
            rest += projection * projection
    return linear, rest


@kernel
def back_substitute(equations: Equations, first: int, stop: int) -> None:
    """Solve for `step[first:stop]`, given the steps after them."""
    step = equations.step
    for p in range(stop - 1, first - 1, -1):
        total = equations.projections[p]
        for q in range(p + 1, equations.count):
            total -= equations.upper[p, q] * step[q]
        step[p] = total * equations.inverse_pivots[p]
