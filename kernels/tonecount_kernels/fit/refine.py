"""Maximum-likelihood refinement of the members: Gauss-Newton in a trust region."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import (
    assess,
    build,
    combine,
    move_amplitudes,
    reduce,
    solve_step,
)
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    backup_of,
    bin_width,
    copy_line,
    gauge,
    is_halted,
    is_shaped,
    likelihood,
    span_of,
    whole_nats,
)
from tonecount_kernels.fit.state import (
    BEND,
    FREQUENCY,
    JUMP,
    PLACE,
    RATIO,
    RESIDUAL,
    Equations,
    Fit,
    Frame,
    Model,
)
from tonecount_kernels.fit.steady import are_members_steady, filter_gain
from tonecount_kernels.fit.waveform import measure_band
from tonecount_kernels.numerics.scalars import power_of, wrapped

MIN_GAP = 0.02  # bins: closer tones cannot be told apart in float64
MAX_HELD_GAP = 0.4
FULL, ROUGH = 40, 8  # iterations
_RADIUS = 1.0  # radians or nepers at a line's ends, or widths of an edge
_NARROWEST, _WIDEST_JUMP = 0.5, 8.0  # samples: a slower jump is how two tones beat
_SHAPE_TOLERANCE = 0.3  # nats
_HOPE = 6.0  # times one step's gain: the steps that follow seldom add up to more
_MOST_CROWDING = 3.0  # beyond this, close unknowns converge slowly


@kernel
def _min_gap(frame: Frame, model: Model, equations: Equations, first: int, second: int) -> float:
    """How close two tones may come.

    Left alone, maximum likelihood often drives a weak pair together, with huge amplitudes that
    cancel. Stopping where the noise hides the difference loses a fraction of a nat.
    """
    nats = whole = TINY
    for channel in range(frame.live if model.holds_apart else 0):
        for index in (first, second):
            at = 2 * model.lines[index].column
            norm = 0.25 * (equations.gram[at, at] + equations.gram[at + 1, at + 1])
            energy = norm * power_of(model.amplitudes[index, 0, channel])
            nats += energy * frame.channels[channel].weight
        whole += frame.channels[channel].energy * frame.channels[channel].weight
    bins = min(1.5 / math.sqrt(math.sqrt(min(nats, whole))), MAX_HELD_GAP) * model.holds_apart
    return max(bins, MIN_GAP) * bin_width(frame)


@kernel
def _closing_share(gap: float, move: float, min_gap: float) -> float:
    """The share that may be taken of a move which widens a gap by so much."""
    closing, gap = -move * math.copysign(1.0, gap), abs(gap)
    if closing <= 0:
        return 1.0
    return 0.0 if gap < 1.1 * min_gap else min(0.7 * gap, gap - min_gap) / closing


@kernel
def _frequency_share(frame: Frame, model: Model, equations: Equations, p: int) -> float:
    """Of the step, which keeps a frequency within its limits and from the others."""
    unknown, near = equations.unknowns[p], 2 * bin_width(frame)
    line, share = model.lines[unknown.line], 1.0
    move = equations.step[p] / line.half
    if (move < 0 and line.omega <= line.low) or (move > 0 and line.omega >= line.high):
        return 0.0
    if is_shaped(line):
        return 1.0
    gap = wrapped(2 * line.omega)  # to a real tone's image; twice that to the offset
    if abs(gap) < near and (
        frame.parts == 1 or (frame.fit_offset and abs(wrapped(line.omega)) < 1)
    ):
        least = _min_gap(frame, model, equations, unknown.line, unknown.line)
        share = _closing_share(gap, 2 * move, least) if line.envelope < 0 else 1.0
    for q in range(p):
        partner = equations.unknowns[q]
        other = model.lines[partner.line]
        gap = wrapped(line.omega - other.omega)
        if (
            share > 0
            and abs(gap) < near
            and other.envelope == line.envelope
            and not is_shaped(other)
        ):
            least = _min_gap(frame, model, equations, unknown.line, partner.line)
            share = min(share, _closing_share(gap, move - equations.step[q] / other.half, least))
            partner.is_pinned |= share == 0
    return share


@kernel
def _widest(frame: Frame, line: Record, edge: int) -> float:
    start, stop = span_of(frame, line)
    return _WIDEST_JUMP if edge == JUMP else max(2 * (stop - start) - line.widths[1 - edge], 1.0)


@kernel
def _plan_step(frame: Frame, model: Model, equations: Equations, radius: float) -> float:
    """Fill `step`, with the unknowns pinned that are at a limit. Returns the nats it promises."""
    gain = share = 0.0
    for _ in range(equations.count):
        gain, share = solve_step(equations, radius), 1.0
        for p in range(equations.count):
            unknown, step = equations.unknowns[p], equations.step[p]
            line = model.lines[unknown.line]
            share = min(share, 1.5 * radius / (abs(step) + 1e-100))
            if unknown.kind == FREQUENCY:
                share = min(share, _frequency_share(frame, model, equations, p))
            elif unknown.kind > PLACE and step != 0:
                width = line.widths[unknown.index]
                share *= (
                    width > _NARROWEST if step < 0 else width < _widest(frame, line, unknown.index)
                )
            if share == 0:
                unknown.is_pinned = True
                break
        if share > 0:
            break
    for p in range(equations.count):
        equations.step[p] *= share
    return gain if share > 0 else 0.0


@kernel
def _take_step(frame: Frame, model: Model, equations: Equations, is_steady: bool) -> float:
    """Returns the largest change."""
    move_amplitudes(frame, model, equations, True)
    largest = 0.0
    for p in range(equations.count):
        unknown, step = equations.unknowns[p], equations.step[p]
        line, edge, largest = model.lines[unknown.line], unknown.index, max(largest, abs(step))
        if unknown.kind == FREQUENCY:
            before, omega = line.omega, line.omega + step / line.half
            line.omega = min(max(omega, line.low), line.high)
            largest = largest if line.omega == omega else _RADIUS
            if is_steady and frame.filter_order:
                # The closed forms solved for the filtered amplitude, so that is what must hold.
                gain = filter_gain(frame, line.omega)
                ratio = filter_gain(frame, before) * gain.conjugate() / (power_of(gain) + 1e-100)
                for channel in range(frame.live):
                    model.amplitudes[unknown.line, 0, channel] *= ratio
        elif unknown.kind == BEND:
            line.bends[unknown.index] += unknown.factor * step
        elif unknown.kind == RATIO:
            line.ratio += unknown.factor * step
        elif unknown.kind == PLACE:
            line.places[edge] += step * line.widths[edge]
        else:
            width = line.widths[edge] * math.exp(step)
            line.widths[edge] = min(max(width, _NARROWEST), _widest(frame, line, edge))
    return largest


@kernel
def _contraction(equations: Equations, step: float, is_steady: bool) -> float:
    """About the share of the last step's gain that another could still add."""
    share = 0.0 if is_steady else 0.1
    for p in range(equations.count):
        alone = equations.unknowns[p].crowding + TINY
        crowding = max(alone * equations.lower[p, p] ** 2, 1.0) if is_steady else 1.0
        if crowding > _MOST_CROWDING:
            return 1.0
        share = max(share, max(step * step, is_steady / (3 * alone)) * crowding**2)
    return min(share, 1.0)


@kernel
def _copy_members(frame: Frame, model: Model, back: bool) -> None:
    for member in range(model.member_count):
        index = model.members[member]
        spare = backup_of(model, index)
        copy_line(frame, model, index if back else spare, spare if back else index)
    model.is_synced = False


@kernel
def tolerance_of(model: Model, line: Record) -> float:
    """The nats that a fit may leave. No shape is so exact that a fraction of one would matter."""
    return float(max(model.tolerance, _SHAPE_TOLERANCE * is_shaped(line)) * (1 + line.terms))


@kernel
def refine(fit: Fit, iterations: int) -> float:
    """Fit the members to the target; with no iterations, only their amplitudes move.

    Returns the likelihood.
    """
    return refine_towards(fit, iterations, -HUGE)


@kernel
def refine_towards(fit: Fit, iterations: int, goal: float) -> float:
    """The same, but give up once this likelihood is out of reach."""
    frame, model, equations = fit.frame, fit.model, fit.equations
    is_steady = are_members_steady(frame, model)
    best, radius, step, tolerance = -HUGE, _RADIUS, 0.0, 0.0
    for member in range(model.member_count):
        tolerance = max(tolerance, tolerance_of(model, model.lines[model.members[member]]))
    for iteration in range(iterations + 1):
        build(fit, iterations > 0 or is_steady)
        merit = likelihood(frame, equations.left)
        rise = merit - best
        if iteration and merit < best - 1e-3 * model.tolerance - 1e-13 * abs(best):
            radius = 0.3 * min(step, radius)
            _copy_members(frame, model, True)
            build(fit, True)
        else:
            best, radius = merit, min(2 * radius, _RADIUS)
        gauge(frame, model, equations.left)
        move_amplitudes(frame, model, equations, False)
        if equations.count == 0:
            break
        _copy_members(frame, model, False)
        reduce(frame, model, equations)
        gain = _plan_step(frame, model, equations, radius)
        if iteration == iterations or gain == 0 or radius < 1e-3 * _RADIUS or is_halted(model):
            break
        if iteration > 1 and best + _HOPE * max(rise, gain) < goal:
            break
        step = _take_step(frame, model, equations, is_steady)
        noise = max(1 - gain / whole_nats(frame, model), 0.0)  # as the step will leave it
        if gain * _contraction(equations, step, is_steady) < tolerance * noise:
            break
    assess(frame, model, equations)
    has_backup = equations.count > 0
    combine(fit, model.target, RESIDUAL, -1.0)
    merit = likelihood(frame, model.rss)
    if has_backup and merit < best - model.tolerance:  # singular equations promise too much
        _copy_members(frame, model, True)
        refine_amplitudes(fit)
        merit = likelihood(frame, model.rss)
    gauge(frame, model, model.rss)
    for member in range(model.member_count):
        line = model.lines[model.members[member]]
        line.debt = 0.0
        measure_band(frame, line)
    return merit


@kernel
def refine_amplitudes(fit: Fit) -> None:
    build(fit, False)
    move_amplitudes(fit.frame, fit.model, fit.equations, False)
    assess(fit.frame, fit.model, fit.equations)
    combine(fit, fit.model.target, RESIDUAL, -1.0)
