"""The warnings that say where: samples set aside, a gain step and a phase jump."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import nat
from tonecount_kernels.fit.state import NO_LINE, Fit, Frame, Lines, Plan
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.levels import STRETCHES, Levels, best_step, is_set_aside
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import extremes

_EDGE_SAMPLES = 6  # around a line's cut, where its own error may be what was set aside
_LEAST_JUMP = 0.25  # radians
_LEAST_STEP_DB = 2.0
_TELLING = 300.0  # nats: a tone this strong would show a step of the gain
_SHORTEST_STAIR = 4  # stretches


@kernel
def _write_place(plan: Plan, place: Array, start: float, stop: float, size: float) -> None:
    place[layout.PLACE_START] = start / plan.sample_rate
    place[layout.PLACE_STOP] = stop / plan.sample_rate
    place[layout.PLACE_SIZE] = size


@kernel
def _is_at_cut(frame: Frame, lines: Lines, sample: int) -> bool:
    for slot in range(lines.count):
        line = lines.pool[slot]
        for cut in range(1, line.pieces if lines.is_subtracted[slot] else 0):
            if -_EDGE_SAMPLES <= sample - line.cuts[cut] <= _EDGE_SAMPLES + frame.filter_order:
                return True
    return False


@kernel
def _find_set_aside(fit: Fit, place: Array) -> int:
    frame = fit.frame
    count = first = last = 0
    order, length = frame.filter_order, frame.length
    for sample in range(frame.lead_in, frame.frame_length - frame.lead_out):
        is_aside = frame.missing > 0 and not frame.present[sample]
        if fit.floor.has_levels and sample >= order and not is_aside:
            is_aside = is_set_aside(fit.levels, length, sample - order) and not _is_at_cut(
                frame, fit.lines, sample
            )
        if is_aside:
            count, first, last = count + 1, first if count else sample, sample
    if count == 0:
        return 0
    _write_place(fit.plan, place, float(first), last + 1.0, float(count))
    return layout.FLAG_SET_ASIDE


@kernel
def _noise_step(frame: Frame, levels: Levels) -> tuple[float, float]:
    """The sample at which the noise's level takes its one step, and that in dB; else zeros."""
    cut, _ = best_step(levels, 0, STRETCHES)
    if not _SHORTEST_STAIR <= cut <= STRETCHES - _SHORTEST_STAIR:
        return 0.0, 0.0
    for first, stop in ((0, cut - 1), (cut + 1, STRETCHES)):
        low, high = extremes(levels.variances[first:], stop - first)
        if high > 2 * low:
            return 0.0, 0.0
    ratio = levels.variances[STRETCHES - 1] / (levels.variances[0] + 1e-290)
    sample = frame.filter_order + cut * frame.length / STRETCHES
    return sample, 10 * math.log10(ratio + 1e-290)


@kernel
def _find_steps(fit: Fit, places: Array) -> int:
    """The strongest line's step speaks for the frame. A gain step moves all the strong tones."""
    flags, strongest, at, decibels, has_steady = 0, 0.0, 0.0, 0.0, False
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        line = fit.lines.pool[max(tone.line, 0)]
        if tone.line == NO_LINE or line.step_at == 0:
            has_steady |= tone.energy > _TELLING * nat(fit.frame, fit.model) and (
                tone.line == NO_LINE or not line.follows_noise
            )
        elif tone.energy > strongest:
            strongest, at, decibels = (
                tone.energy,
                line.step_at,
                10 * math.log10(power_of(line.step)),
            )
            jump = math.atan2(line.step.imag, line.step.real)
            if abs(jump) > _LEAST_JUMP:
                flags |= layout.FLAG_PHASE_JUMP
                _write_place(fit.plan, places[layout.PLACE_PHASE_JUMP], at, at, jump)
    if strongest == 0 and fit.floor.has_levels:
        at, decibels = _noise_step(fit.frame, fit.levels)
    if abs(decibels) > _LEAST_STEP_DB and not has_steady:
        flags |= layout.FLAG_GAIN_STEP
        _write_place(fit.plan, places[layout.PLACE_GAIN_STEP], at, at, decibels)
    return flags


@kernel
def write_places(fit: Fit, places: Array) -> int:
    """Fill the rows that apply, and return their flags."""
    flags = 0
    if fit.frame.missing or fit.floor.has_levels:
        flags |= _find_set_aside(fit, places[layout.PLACE_SET_ASIDE])
    if fit.lines.count or fit.floor.has_levels:
        flags |= _find_steps(fit, places)
    return flags
