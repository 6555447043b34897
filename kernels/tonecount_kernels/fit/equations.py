"""The normal equations of the members: amplitudes first, then frequencies and shapes.

Factorising them in that order is the paper's orthogonalisation (`Main_l_details`), and projects
the amplitudes out of the step in the other unknowns.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, load, store
from tonecount_kernels.fit.gram import steady_gram
from tonecount_kernels.fit.model import is_steady, power_of
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.fit.steady import amplitude_alone, correlate_members, steady_product
from tonecount_kernels.fit.waveforms import shaped_equations

_PIVOT_GUARD = 1e-12


@kernel
def _add_column(fit: Fit, member: int, factor: complex, degree: int, is_level: bool) -> None:
    column = fit.columns[fit.column_count]
    column.member = member
    column.tone = fit.members[member]
    column.factor = factor
    column.degree = degree
    column.is_level = is_level
    column.is_steady = is_steady(fit, column.tone)
    column.pinned = False
    fit.column_count += 1


@kernel
def _list_columns(fit: Fit, movable: bool) -> None:
    fit.column_count = 0
    if fit.fit_offset:
        for degree in range(fit.tones[0].level_degree + 1):
            for channel in range(fit.channels):
                _add_column(fit, 0, 1j if channel else 1 + 0j, degree, False)
    for member in range(1, fit.member_count):
        fit.tones[fit.members[member]].column = fit.column_count
        _add_column(fit, member, 1 + 0j, 0, False)
        _add_column(fit, member, 1j, 0, False)
    fit.linear_count = fit.column_count
    for member in range(1, fit.member_count if movable else 0):
        tone = fit.tones[fit.members[member]]
        lever = tone.amplitude
        if lever == 0 and is_steady(fit, fit.members[member]):
            # A new tone: its correlation says which way it will point, which saves an iteration.
            lever = amplitude_alone(fit, fit.carriers[fit.members[member]])
        for degree in range(1 if tone.low < tone.high else 2, tone.phase_degree + 1):
            _add_column(fit, member, 1j * lever, degree, False)
        for degree in range(1, tone.level_degree + 1):
            _add_column(fit, member, lever, degree, True)


@kernel
def _count_effort(fit: Fit) -> None:
    passes, columns = float(fit.member_count), fit.column_count
    for p in range(columns):
        if not fit.columns[p].is_steady:
            passes += 3 + 0.5 * (fit.member_count + fit.filter_order)
    fit.effort += 0.4 * passes * fit.channels * fit.length + columns**2 * (12 + 0.08 * columns)


@kernel
def build_equations(fit: Fit, movable: bool, with_gradient: bool) -> None:
    """Fill `gram` and `gradient`. Unless `movable`, the amplitudes are the only unknowns."""
    if with_gradient:
        correlate_members(fit)
    _list_columns(fit, movable)
    steady_gram(fit)
    for p in range(fit.column_count):
        fit.gradient[p] = steady_product(fit, fit.columns[p])
    if not fit.members_steady:
        shaped_equations(fit)
    _count_effort(fit)
    for p in range(fit.column_count):
        column = fit.columns[p]
        if column.member == 0:
            column.scale = fit.gram[p, p]
        else:
            # One of a real tone's two columns vanishes at the band's edge, so take their sum.
            at = fit.tones[column.tone].column
            column.scale = (fit.gram[at, at] + fit.gram[at + 1, at + 1]) * power_of(column.factor)


@kernel
def factorise(fit: Fit, radius: float) -> tuple[float, float]:
    """Cholesky with guarded pivots. Returns the energy that the amplitudes and the rest can gain.

    A pivot is raised where its unknown would otherwise step further than `radius`, which damps
    just the directions that are nearly singular. A column with no pivot left takes no part.
    """
    upper, pivots, pulls, count = fit.upper, fit.pivots, fit.pulls, fit.column_count
    for p in range(count):
        pivots[p], pulls[p] = fit.gram[p, p], fit.gradient[p]
    linear = rest = 0.0
    for p in range(count):
        pivot, pull = pivots[p], pulls[p]
        usable = pivot > _PIVOT_GUARD * fit.columns[p].scale + 1e-290
        if p >= fit.linear_count:
            pivot = max(pivot, abs(pull) * (1 / radius))
        scale = 1 / math.sqrt(pivot) if usable and not fit.columns[p].pinned else 0.0
        projection = pull * scale
        for at in range((p + 1) // LANES * LANES, count, LANES):
            row = load(fit.gram[p], at)
            for q in range(p):
                row -= load(upper[q], at) * upper[q, p]
            row = keep(row, p + 1 - at, count - at) * scale
            store(upper[p], at, row)
            store(pivots, at, load(pivots, at) - row * row)
            store(pulls, at, load(pulls, at) - row * projection)
        fit.inverse_pivots[p], fit.projections[p] = scale, projection
        if p < fit.linear_count:
            linear += projection * projection
        else:
            rest += projection * projection
    return linear, rest


@kernel
def back_substitute(fit: Fit, first: int, stop: int) -> None:
    """Solve for `step[first:stop]`, given the steps after them."""
    step = fit.step
    for p in range(stop - 1, first - 1, -1):
        total = fit.projections[p]
        for q in range(p + 1, fit.column_count):
            total -= fit.upper[p, q] * step[q]
        step[p] = total * fit.inverse_pivots[p]
