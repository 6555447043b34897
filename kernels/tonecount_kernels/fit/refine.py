"""Joint maximum-likelihood refinement: Gauss-Newton in a trust region.

Only the active tones move. The others run up a debt for what the move does to them, and are
refined when that debt matters, so the work for a new tone does not grow with the order.
"""

import math

from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import build_equations
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    has_patience,
    has_time,
    is_halted,
    nat,
    set_active,
)
from tonecount_kernels.fit.state import (
    LOWEST,
    NO_LINE,
    STEP,
    Effort,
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
from tonecount_kernels.numerics.cholesky import Equations, back_substitute, factorise
from tonecount_kernels.numerics.scalars import power_of, wrapped

MIN_GAP = 0.02  # bins: closer tones cannot be told apart in float64
MAX_HELD_GAP = 0.4
NEIGHBOUR_BINS = 2.5
_MAX_RADIUS = 1.0  # radians of phase at the frame's ends: a third of a bin
_MAX_ITERATIONS = 40
_HURRIED_ITERATIONS = 3
_WEIGHTED_ERROR = 0.01  # of a step's gain, which the weighted Gram matrix may miss
_FEW_MEMBERS = 5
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
            if share == 0 or abs(gap) > reach:
                continue
            if other.envelope == tone.envelope:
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
    """Apply the step; return the largest change of phase, or π if a frequency hit a limit."""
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
        omega = tone.omega + step * (2 / frame.frame_length)
        tone.omega = min(max(omega, tone.low), tone.high)
        largest = max(largest, abs(step) if tone.omega == omega else math.pi)
        if frame.filter_order:
            # The closed forms solved for the filtered amplitude, so that is what must hold.
            gain, old = filter_gain(frame, tone.omega), waves.carriers[column.tone].gain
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
            return 1.0  # enveloped, or so close to another tone that convergence is slow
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
    frame, model, waves, equations = fit.frame, fit.model, fit.waves, fit.equations
    sync(fit)
    gather_members(model, waves, False)
    is_partial = not waves.has_everyone
    # New tones usually need one step, which can be taken off the residual in place.
    in_place = waves.member_count > 1 and waves.members_steady
    for member in range(1, waves.member_count):
        in_place &= model.tones[waves.members[member]].amplitude == 0
    target = model.target if is_partial else frame.series[frame.source]
    if is_partial and not in_place:
        add_members(fit.plan, frame, model, waves, model.residual, target)
    # Where tones have been heaped on noise, the last digits of their fit are worth nothing.
    is_hurried = not (
        has_patience(fit.effort) or (has_time(fit.effort) and waves.member_count <= _FEW_MEMBERS)
    )
    before = lowest = model.rss
    left = 0.0
    best, slack, error, radius, last_step = 0.0, 0.0, 0.0, _MAX_RADIUS, 0.0
    for iteration in range(_MAX_ITERATIONS):
        if model.rss <= lowest:
            lowest = model.rss
            _copy_members(model, fit.table, waves, LOWEST, True)
        build_equations(fit, movable, True)
        linear, rest = factorise(equations, radius)
        if iteration > 0 and not model.rss - linear <= best + slack:
            radius = 0.3 * min(last_step, radius)
            _copy_members(model, fit.table, waves, STEP, False)
            subtract_members(fit.plan, frame, model, waves, target)
            build_equations(fit, movable, True)
            linear, rest = factorise(equations, radius)
        else:
            radius = min(2 * radius, _MAX_RADIUS)
            _copy_members(model, fit.table, waves, STEP, True)
        best = model.rss - linear
        slack = 1e-3 * fit.effort.tolerance * nat(frame, model) + 1e-14 * model.rss
        error = _WEIGHTED_ERROR * (linear + rest) * frame.is_weighted
        slack += 10 * error
        share = 0.0
        for _ in range(waves.member_count):
            back_substitute(equations, equations.linear_count, equations.count)
            share = _limit_step(frame, model, fit.effort, equations, radius)
            if share > 0:
                break
            linear, rest = factorise(equations, radius)
        is_last = (
            iteration >= (_HURRIED_ITERATIONS if is_hurried else _MAX_ITERATIONS - 1)
            or is_halted(fit.effort)
            or radius < 1e-3 * _MAX_RADIUS
        )
        for p in range(equations.linear_count, equations.count):
            equations.step[p] = equations.step[p] * share if share > 0 and not is_last else 0.0
        back_substitute(equations, 0, equations.linear_count)
        offset, slope = model.tones[0].amplitude, model.tones[0].slope
        last_step = _take_step(frame, model, waves, equations)
        if in_place:
            subtract_change(fit.plan, frame, model, waves, offset, slope)
        else:
            subtract_members(fit.plan, frame, model, waves, target)
        left = 0.0
        is_linear = equations.count == equations.linear_count
        if is_last or not share > 0 or (is_linear and error <= slack - 10 * error):
            break
        # Big changes of amplitude leave the derivatives out of date, so they count as well.
        pending = rest + (0.0 if waves.members_steady else linear)
        allowed = max(fit.effort.tolerance * nat(frame, model), fit.effort.slack)
        if fit.effort.goal > 0:  # a trial only needs to know which side of its goal it will end on
            allowed = max(_DEBT_LIMIT * allowed, 0.03 * (model.rss - fit.effort.goal))
        left = pending * _contraction(frame, model, waves, equations, last_step) + max(
            model.rss - best, error
        )
        if left < allowed:
            break
        if in_place and is_partial:
            add_members(fit.plan, frame, model, waves, model.residual, target)
        in_place = False
    # Nearly singular equations promise what they cannot give.
    if not model.rss <= lowest + slack - 10 * error:
        _copy_members(model, fit.table, waves, LOWEST, False)
        model.synced = False
        sync(fit)
    _share_out_debt(frame, model, fit.effort, waves, abs(before - model.rss), left)


@kernel
def _share_out_debt(
    frame: Frame, model: Model, effort: Effort, waves: Waves, change: float, left: float
) -> None:
    everyone = waves.has_everyone
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.line != NO_LINE:
            continue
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
