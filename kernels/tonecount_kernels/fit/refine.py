"""Joint maximum-likelihood refinement: Gauss-Newton in a trust region.

Only the active tones move. The others run up a debt for what the move does to them, and are
refined when that debt matters, so the work for a new tone does not grow with the order.
"""

import math

from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import back_substitute, build_equations, factorise
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    has_time,
    is_halted,
    is_shaped,
    nat,
    set_active,
)
from tonecount_kernels.fit.state import (
    LOWEST,
    STEP,
    Effort,
    Equations,
    Fit,
    Frame,
    Model,
    Table,
    Waves,
)
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import (
    add_members,
    gather_members,
    subtract_change,
    subtract_members,
    sync,
)
from tonecount_kernels.numerics.scalars import power_of, wrapped

MIN_GAP = 0.02  # bins: closer tones cannot be told apart in float64
MAX_HELD_GAP = 0.4
NEIGHBOUR_BINS = 2.5
_MAX_RADIUS = 1.0  # radians of phase at the frame's ends: a third of a bin
_MAX_ITERATIONS = 40
_HURRIED_ITERATIONS = 3
MAX_LEVEL = 25.0  # nepers
_MOST_CROWDING = 3.0
_DEBT_LIMIT = 8.0  # tolerances


@kernel
def _coupling(frame: Frame, first: Record, second: Record) -> float:
    """The share of one tone's energy that refitting the other could take up."""
    return min(1.0, 0.4 / (bins_apart(frame, first, second) ** 2 + 1e-9))


@kernel
def activate_around(
    frame: Frame, model: Model, effort: Effort, source: Record, energy: float
) -> None:
    """Activate the tones that would feel `energy` come or go at this one's frequency."""
    limit = max(_DEBT_LIMIT * effort.tolerance * nat(frame, model), effort.slack)
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.active |= (
            energy * _coupling(frame, source, tone) > limit
            or bins_apart(frame, source, tone) < NEIGHBOUR_BINS
        )


@kernel
def _is_frequency(column: Record) -> bool:
    return bool(column.degree == 1 and not column.is_level)


@kernel
def _min_gap(frame: Frame, effort: Effort, first: Record, second: Record, noise: float) -> float:
    """How close two tones may come.

    Left alone, maximum likelihood often drives a weak pair together, with huge amplitudes that
    cancel. Stopping where the noise hides the difference loses a fraction of a nat.
    """
    bins = MIN_GAP
    if effort.holds_apart:
        energy = min(0.5 * (first.scale + second.scale), frame.series_energy)
        bins = min(max(1.5 * math.sqrt(math.sqrt(noise / (energy + 1e-290))), bins), MAX_HELD_GAP)
    return bins * bin_width(frame)


@kernel
def _closing_share(gap: float, closing: float, min_gap: float) -> float:
    """The share of a move that narrows a gap which may be taken."""
    if closing <= 0:
        return 1.0
    return 0.0 if gap < 1.1 * min_gap else min(0.7 * gap, gap - min_gap) / closing


@kernel
def _limit_step(
    frame: Frame, model: Model, effort: Effort, equations: Equations, radius: float
) -> float:
    """The share of the step to take; 0 if a frequency was pinned, and the step must be redone."""
    to_omega, noise, reach = 2 / frame.frame_length, nat(frame, model), 2 * bin_width(frame)
    share = 1.0
    for p in range(equations.linear_count, equations.count):
        column = equations.columns[p]
        tone, move = model.tones[column.tone], equations.step[p] * to_omega
        share = min(share, 1.5 * radius / (abs(equations.step[p]) + 1e-100))
        if not _is_frequency(column):
            continue
        if (move < 0 and tone.omega <= tone.low) or (move > 0 and tone.omega >= tone.high):
            share = 0.0
        gap = wrapped(2 * tone.omega)  # to a real tone's image; twice that to the offset
        meets_image = frame.parts == 1 or (frame.fit_offset and abs(wrapped(tone.omega)) < 1)
        if column.is_steady and meets_image and abs(gap) < reach:
            closing = -2 * move * math.copysign(1.0, gap)
            share = min(
                share,
                _closing_share(abs(gap), closing, _min_gap(frame, effort, column, column, noise)),
            )
        for q in range(equations.linear_count, p):
            partner = equations.columns[q]
            other = model.tones[partner.tone]
            gap = wrapped(tone.omega - other.omega)
            if share == 0 or abs(gap) > reach or not _is_frequency(partner):
                continue
            if other.envelope == tone.envelope and not (is_shaped(tone) or is_shaped(other)):
                closing = (equations.step[q] * to_omega - move) * math.copysign(1.0, gap)
                min_gap = _min_gap(frame, effort, column, partner, noise)
                share = min(share, _closing_share(abs(gap), closing, min_gap))
                partner.pinned |= share == 0
        if share == 0:
            column.pinned = True
            return 0.0
    return share


@kernel
def _take_step(frame: Frame, model: Model, waves: Waves, equations: Equations) -> float:
    """Apply the step; return the largest change of phase or level, or π if one hit a limit."""
    largest = 0.0
    for p in range(equations.count):
        column, step = equations.columns[p], equations.step[p]
        tone = model.tones[column.tone]
        if p < equations.linear_count:
            if column.degree:
                tone.slope += column.factor * step
            else:
                tone.amplitude += column.factor * step
            continue
        largest = max(largest, abs(step))
        if column.is_level:
            level = tone.levels[column.degree] + step
            limit = MAX_LEVEL / column.degree
            tone.levels[column.degree] = min(max(level, -limit), limit)
        elif column.degree > 1:
            tone.phases[column.degree] += step
        else:
            omega = tone.omega + step * (2 / frame.frame_length)
            tone.omega = min(max(omega, tone.low), tone.high)
            if tone.omega != omega:
                largest = math.pi
            if frame.filter_order and column.is_steady:
                # The closed forms solved for the filtered amplitude, so that is what must hold.
                gain = filter_gain(frame, tone.omega)
                old = waves.carriers[column.tone].gain
                tone.amplitude *= old * gain.conjugate() * (1 / (power_of(gain) + 1e-100))
    return largest


@kernel
def _contraction(
    frame: Frame, model: Model, waves: Waves, equations: Equations, step: float
) -> float:
    """The share of the last step's gain that another could still add."""
    share, noise = 0.0, nat(frame, model)
    for p in range(equations.linear_count, equations.count):
        column = equations.columns[p]
        tone = model.tones[column.tone]
        energy = 0.5 * column.scale + 1e-290
        crowding = equations.inverse_pivots[p] ** 2 * energy / 3  # 1 for a tone on its own
        if not waves.members_steady or crowding > _MOST_CROWDING:
            return 1.0  # shaped, or so close to another tone that convergence is slow
        lever_error = power_of(1j * tone.amplitude - column.factor) / power_of(column.factor)
        share = max(share, max(step * step, lever_error + noise / energy) * max(crowding**2, 1.0))
    return min(share, 1.0)


@kernel
def _copy_members(model: Model, table: Table, waves: Waves, slot: int, keep: bool) -> None:
    for member in range(waves.member_count):
        index = waves.members[member]
        if keep:
            table.saved[slot, index] = model.tones[index]
        else:
            model.tones[index] = table.saved[slot, index]


@nan_safe_kernel
def refine(fit: Fit, movable: bool) -> None:
    """Fit the active tones and the baseline. Unless `movable`, only amplitudes change."""
    sync(fit)
    if movable and not has_time(
        fit.effort
    ):  # a shape costs a hundred times what a steady tone does
        for index in range(1, fit.model.size + 1):
            tone = fit.model.tones[index]
            tone.active &= not is_shaped(tone) or tone.amplitude == 0
    gather_members(fit.model, fit.waves, False)
    is_partial = fit.waves.member_count <= fit.model.size
    # New tones usually need one step, which can be taken off the residual in place.
    in_place = fit.waves.member_count > 1 and fit.waves.members_steady
    for member in range(1, fit.waves.member_count):
        in_place &= fit.model.tones[fit.waves.members[member]].amplitude == 0
    target = fit.model.target if is_partial else fit.frame.series[fit.frame.source]
    if is_partial and not in_place:
        add_members(fit.plan, fit.frame, fit.model, fit.waves, fit.model.residual, target)
    before = lowest = fit.model.rss
    left = 0.0
    best, slack, radius, last_step = 0.0, 0.0, _MAX_RADIUS, 0.0
    for iteration in range(_MAX_ITERATIONS):
        if fit.model.rss <= lowest:
            lowest = fit.model.rss
            _copy_members(fit.model, fit.table, fit.waves, LOWEST, True)
        build_equations(fit, movable, True)
        linear, rest = factorise(fit.equations, radius)
        if iteration > 0 and not fit.model.rss - linear <= best + slack:
            radius = 0.3 * min(last_step, radius)
            _copy_members(fit.model, fit.table, fit.waves, STEP, False)
            subtract_members(fit.plan, fit.frame, fit.model, fit.waves, target)
            build_equations(fit, movable, True)
            linear, rest = factorise(fit.equations, radius)
        else:
            radius = min(2 * radius, _MAX_RADIUS)
            _copy_members(fit.model, fit.table, fit.waves, STEP, True)
        best = fit.model.rss - linear
        slack = 1e-3 * fit.effort.tolerance * nat(fit.frame, fit.model) + 1e-14 * fit.model.rss
        share = 0.0
        for _ in range(fit.waves.member_count):
            back_substitute(fit.equations, fit.equations.linear_count, fit.equations.count)
            share = _limit_step(fit.frame, fit.model, fit.effort, fit.equations, radius)
            if share > 0:
                break
            linear, rest = factorise(fit.equations, radius)
        is_last = (
            iteration >= (_MAX_ITERATIONS - 1 if has_time(fit.effort) else _HURRIED_ITERATIONS)
            or is_halted(fit.effort)
            or radius < 1e-3 * _MAX_RADIUS
        )
        for p in range(fit.equations.linear_count, fit.equations.count):
            fit.equations.step[p] = (
                fit.equations.step[p] * share if share > 0 and not is_last else 0.0
            )
        back_substitute(fit.equations, 0, fit.equations.linear_count)
        offset, slope = fit.model.tones[0].amplitude, fit.model.tones[0].slope
        last_step = _take_step(fit.frame, fit.model, fit.waves, fit.equations)
        if in_place:
            subtract_change(fit.plan, fit.frame, fit.model, fit.waves, offset, slope)
        else:
            subtract_members(fit.plan, fit.frame, fit.model, fit.waves, target)
        left = 0.0
        if is_last or not share > 0 or fit.equations.count == fit.equations.linear_count:
            break
        # Big changes of amplitude leave the derivatives out of date, so they count as well.
        pending = rest + (0.0 if fit.waves.members_steady else linear)
        allowed = max(fit.effort.tolerance * nat(fit.frame, fit.model), fit.effort.slack)
        if fit.effort.goal > 0:  # a trial only needs to know which side of its goal it will end on
            allowed = max(_DEBT_LIMIT * allowed, 0.03 * (fit.model.rss - fit.effort.goal))
        left = pending * _contraction(
            fit.frame, fit.model, fit.waves, fit.equations, last_step
        ) + max(fit.model.rss - best, 0.0)
        if left < allowed:
            break
        if in_place and is_partial:
            add_members(fit.plan, fit.frame, fit.model, fit.waves, fit.model.residual, target)
        in_place = False
    if (
        not fit.model.rss <= lowest + slack
    ):  # nearly singular equations promise what they cannot give
        _copy_members(fit.model, fit.table, fit.waves, LOWEST, False)
        fit.model.synced = False
        sync(fit)
    _share_out_debt(fit.frame, fit.model, fit.effort, fit.waves, abs(before - fit.model.rss), left)


@kernel
def _share_out_debt(
    frame: Frame, model: Model, effort: Effort, waves: Waves, change: float, left: float
) -> None:
    everyone = waves.member_count > model.size
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.active:
            tone.debt = left if everyone else left + effort.tolerance * nat(frame, model)
            continue
        nearest = 0.0
        for member in range(1, waves.member_count):
            nearest = max(nearest, _coupling(frame, tone, model.tones[waves.members[member]]))
        tone.debt += change * nearest


@kernel
def largest_debt(model: Model) -> float:
    debt = 0.0
    for index in range(1, model.size + 1):
        debt = max(debt, model.tones[index].debt)
    return debt


@kernel
def settle(fit: Fit) -> None:
    """Refine all tones together, if any is owed more than the tolerance."""
    if largest_debt(fit.model) > fit.effort.tolerance * nat(fit.frame, fit.model):
        set_active(fit.model, True)
        refine(fit, True)
