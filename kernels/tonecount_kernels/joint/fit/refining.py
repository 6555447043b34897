"""The shared frequencies, by Gauss-Newton with every channel's amplitudes projected out.

A step is in radians at the frame's edge, so π is a bin.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.joint.fit.covariance import nats_a_sample, whiten
from tonecount_kernels.joint.fit.model import bin_width, is_halted, span, spend, take_back
from tonecount_kernels.joint.fit.rows import (
    copy_row,
    forward_rows,
    get,
    row_product,
    subtract_shadow,
)
from tonecount_kernels.joint.fit.solving import settle, solve, weigh, whiten_amplitudes
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.numerics.hermitian import backward, factor, forward
from tonecount_kernels.numerics.scalars import wrapped

MIN_GAP = 0.04  # bins
_LONGEST_STEP = 1.2
_FEW_TONES = 4  # more share a wider tolerance: a crowd converges slowly
_STEPS = 10
_TURNS = 5  # with the noise measured anew
_ROUNDING = 1e-11  # of the energy that the tones explain


@kernel
def _is_held(joint: Joint, index: int, pull: float) -> bool:
    tone = joint.model.tones[index]
    return bool((tone.omega <= tone.low and pull <= 0) or (tone.omega >= tone.high and pull >= 0))


@kernel
def _project_slopes(joint: Joint) -> None:
    """Once after `solve`: take from the waves' derivatives what the waves themselves explain."""
    model, columns = joint.model, joint.model.size * span(joint)
    forward_rows(model.lower, columns, model.firsts, columns)
    for row in range(joint.plan.first * span(joint), columns):
        subtract_shadow(model.seconds[row], model.firsts, row, model.firsts, columns, row + 1)
    spend(joint, 0.25 * columns**3)


@kernel
def _plan_step(joint: Joint) -> float:
    """Fill `step` and factor the curvature, in nats. Returns the nats that the step promises."""
    model, live, step, half = joint.model, joint.frame.live, span(joint), nats_a_sample(joint)
    for index in range(model.size):
        pull = 0.0
        for other in range(index + 1):
            model.curvature[index, other] = 0.0
        for row in range(index * step, (index + 1) * step if index >= joint.plan.first else 0):
            sign = 1.0 - 2 * (row - index * step)
            copy_row(model.row[0], model.sums[2 * model.tones[index].slot + 1], sign, live)
            subtract_shadow(
                model.row[0], model.firsts, row, model.projections, model.size * step, live
            )
            whiten(joint, model.row[0], model.row[1])
            pull += half * sign * row_product(model.whitened[row], model.row[1], live).imag
            for column in range(joint.plan.first * step, row + 1):
                other = column >> (step - 1)
                weight = half * sign * (1.0 - 2 * (column - other * step))
                weight *= 1 + (other == index and column != row)
                product = row_product(model.whitened[row], model.whitened[column], live)
                model.curvature[index, other] += (
                    weight * (get(model.seconds[row], column) * product).real
                )
        model.step[index] = pull
        # Raising a pivot shortens the step in just the directions that are nearly flat.
        model.curvature[index, index] = max(
            model.curvature[index, index], abs(pull) / _LONGEST_STEP
        )
        if _is_held(joint, index, pull):
            model.curvature[index, index] = 0.0
    factor(model.curvature, model.size, model.curvature_lower)
    forward(model.curvature_lower, model.size, model.step)
    promised = 0.0
    for index in range(model.size):
        promised += model.step[index] ** 2
    backward(model.curvature_lower, model.size, model.step)
    spend(joint, (model.size * step) ** 2 * (3 + 0.3 * live))
    return promised


@kernel
def _explained(joint: Joint) -> float:
    model, summed = joint.model, 0.0
    for column in range(model.size * span(joint)):
        whiten(joint, model.projections[column], model.row[0])
        summed += row_product(model.row[0], model.row[0], joint.frame.live).real
    return summed * nats_a_sample(joint)


@kernel
def _move(joint: Joint, share: float) -> None:
    """From each tone's previous frequency. One that would run into another stays where it was."""
    tones, least = joint.model.tones, MIN_GAP * bin_width(joint)
    for index in range(joint.plan.first, joint.model.size):
        tone = tones[index]
        omega = tone.previous + share * joint.model.step[index] * 2 / joint.plan.length
        tone.omega = min(max(omega, tone.low), tone.high)
        for other in range(joint.model.size if tone.line == NO_LINE else 0):
            is_steady = other != index and tones[other].line == NO_LINE
            if is_steady and abs(wrapped(tone.omega - tones[other].omega)) < least:
                tone.omega = tone.previous


@kernel
def _step(joint: Joint, explained: float) -> float:
    """Take the planned step, or as much of it as gains. Returns what the tones explain then."""
    longest, model = _LONGEST_STEP, joint.model
    for index in range(model.size):
        model.tones[index].previous = model.tones[index].omega
        longest = max(longest, abs(model.step[index]))
    share, now = _LONGEST_STEP / longest, explained
    for attempt in range(4):
        _move(joint, share if attempt < 3 else 0.0)
        solve(joint)
        now = _explained(joint)
        if now >= explained * (1 - _ROUNDING):
            break
        share *= 0.3
    whiten_amplitudes(joint)
    _project_slopes(joint)
    return now


@kernel
def refine(joint: Joint) -> None:
    """Fit the tones as they are listed, and leave the residual, the noise and their weights."""
    tolerance, is_stuck = joint.model.tolerance * max(joint.model.size / _FEW_TONES, 1) ** 2, False
    solve(joint)
    whiten_amplitudes(joint)
    _project_slopes(joint)
    for turn in range(_TURNS):
        promised = _plan_step(joint)
        if turn > 0 and (promised < 2 * tolerance or is_stuck or joint.noise.is_exact):
            break
        explained = _explained(joint) if promised > tolerance else 0.0
        for _ in range(_STEPS):
            if promised <= tolerance or is_stuck or is_halted(joint):
                break
            before, explained = explained, _step(joint, explained)
            is_slow = explained - before < min(10 * tolerance, 0.1 * promised)
            is_stuck = is_slow and promised > _ROUNDING * explained
            is_stuck |= joint.effort.spent > min(1.2 * joint.plan.most_work, joint.effort.patience)
            promised = _plan_step(joint)
        else:
            is_stuck = True
        likelihood = joint.noise.likelihood
        settle(joint)
        # Against far lower noise, what was not worth a step may be.
        is_stuck &= turn > 0 or joint.noise.likelihood - likelihood < joint.frame.count
    weigh(joint)


@kernel
def restore(joint: Joint, snapshot: int) -> None:
    take_back(joint, snapshot)
    refit(joint)


@kernel
def refit(joint: Joint) -> None:
    """As `refine`, but no frequency moves."""
    solve(joint)
    settle(joint)
    weigh(joint)


@kernel
def measure_curvature(joint: Joint) -> None:
    """After a `solve` and a `settle`: leave the curvature's factor, with no tone held."""
    for index in range(joint.plan.first, joint.model.size):
        tone = joint.model.tones[index]
        tone.low, tone.high = -4 * math.pi, 4 * math.pi
    _project_slopes(joint)
    _plan_step(joint)
