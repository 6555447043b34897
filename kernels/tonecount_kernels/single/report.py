"""From the table of fits to the result: the count, the tones in the user's units, the warnings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.auto.bursts import has_quiet_quarter
from tonecount_kernels.auto.tracing import legendre_at
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import free_values, likelihood, nat
from tonecount_kernels.fit.state import (
    FIRST_ROW,
    NO_ENVELOPE,
    Effort,
    Equations,
    Fit,
    Floor,
    Frame,
    Model,
    Plan,
    Table,
)
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped
from tonecount_kernels.numerics.vectors import dot
from tonecount_kernels.scoring.criteria import score_orders
from tonecount_kernels.single import diagnostics

_LOWEST_DB = -400.0
_LEVEL_POINTS = 64


@kernel
def _power_at(floor: Floor, tone: Record, u: float) -> float:
    """The squared amplitude at one time."""
    legendre_at(floor.scratch, u, tone.level_degree)
    level = dot(tone.levels[1:], floor.scratch[1:], tone.level_degree)
    return power_of(tone.amplitude) * math.exp(2 * level)


@kernel
def _mean_power(floor: Floor, tone: Record) -> float:
    if tone.level_degree == 0:
        return power_of(tone.amplitude)
    power = 0.0
    for point in range(_LEVEL_POINTS):
        power += _power_at(floor, tone, (2 * point + 1) / _LEVEL_POINTS - 1)
    return power / _LEVEL_POINTS


@kernel
def _is_out_of_range(plan: Plan, floor: Floor, table: Table, order: int) -> bool:
    """Whether this order counts a tone below the dynamic range: its last, if they are nested."""
    strongest, weakest = 0.0, 1e300
    for index in range(1, order + 1):
        power = _mean_power(floor, table.saved[FIRST_ROW + order, index])
        strongest = max(strongest, power)
        weakest = power if len(plan.frequencies) or len(plan.bands) else min(weakest, power)
    return weakest < strongest * plan.weakest_ratio**2


@kernel
def _best_order(plan: Plan, frame: Frame, floor: Floor, table: Table, rule: Array) -> int:
    score_orders(plan, frame, table, rule)
    scores, best = table.scores, int(rule[4])
    lowest = best
    for order in range(lowest + 1, table.last_row + 1):
        if scores[order] < scores[best] and not (
            plan.weakest_ratio > 0 and _is_out_of_range(plan, floor, table, order)
        ):
            best = order
    for order in range(lowest, table.last_row + 1):
        if scores[order] < scores[best]:  # out of range: its penalty rises until it loses
            scores[order] = scores[best] + 1 + 1e-12 * abs(scores[best])
    return best


@nan_safe_kernel
def decide(
    plan: Plan, frame: Frame, floor: Floor, table: Table, summary: Array, orders: Array
) -> int:
    """Score the table by every rule; write the first one's scores, and return its count."""
    rows = table.snapshots[FIRST_ROW:]
    empty = likelihood(frame, rows[0].rss)
    for order in range(table.last_row + 1):
        table.likelihoods[order] = likelihood(frame, rows[order].rss) - empty
    count = 0
    for rule in range(len(plan.rules) - 1, -1, -1):
        count = _best_order(plan, frame, floor, table, plan.rules[rule])
        summary[layout.SUMMARY_FIELDS + rule - 1 if rule else layout.COUNT] = count
    summary[layout.LAST_ORDER] = table.last_row
    for order in range(table.last_row + 1):
        orders[order, layout.LOG_LIKELIHOOD] = table.likelihoods[order]
        if order >= plan.rules[0, 4]:
            orders[order, layout.SCORE] = table.scores[order]
            orders[order, layout.PENALTY] = table.scores[order] + table.likelihoods[order]
    return count


@kernel
def _frequency(plan: Plan, frame: Frame, omega: float) -> float:
    cycles = (wrapped(omega) if frame.parts == 2 else omega) / TAU
    return cycles * plan.sample_rate


@nan_safe_kernel
def _rank(values: Array, index: int, count: int) -> int:
    """Where one of these values goes when they are sorted. Counting has no branch to mispredict."""
    place = 0
    for other in range(count):
        is_tie = (values[other] == values[index]) & (other < index)
        place += (values[other] < values[index]) | is_tie
    return place


@kernel
def write_order_frequencies(
    plan: Plan, frame: Frame, table: Table, equations: Equations, into: Array
) -> None:
    """In nesting order where the user gave one, and rising otherwise."""
    for order in range(1, table.last_row + 1):
        row, unsorted = into[order * (order - 1) // 2 :], equations.gradient
        for index in range(order):
            omega = table.saved[FIRST_ROW + order, index + 1].omega
            unsorted[index] = (
                plan.frequencies[index, 0]
                if len(plan.frequencies)
                else _frequency(plan, frame, omega)
            )
        for index in range(order):
            is_nested = len(plan.frequencies) or len(plan.bands)
            row[index if is_nested else _rank(unsorted, index, order)] = unsorted[index]


@nan_safe_kernel
def _write_tone(
    plan: Plan, frame: Frame, floor: Floor, tone: Record, frequency: float, noise: float, row: Array
) -> None:
    half = 0.5 * frame.frame_length
    start = 0.5 / half - 1
    phase = -tone.omega * (half - 0.5 + frame.first_sample)  # from the centre back to sample 0
    if tone.phase_degree > 1:
        legendre_at(floor.scratch, start, tone.phase_degree)
        phase += dot(tone.phases[2:], floor.scratch[2:], tone.phase_degree - 1)
    power = mean_power = _mean_power(floor, tone)
    decay = -tone.levels[1] / half
    if tone.level_degree == 1:
        power = _power_at(floor, tone, start)
    elif tone.level_degree > 1:  # no one time stands for a swell: give means, weighted by power
        fall = _power_at(floor, tone, -1.0) - _power_at(floor, tone, 1.0)
        decay = fall / (4 * half * mean_power + 1e-290)
    amplitude = math.sqrt(power)
    if tone.envelope != NO_ENVELOPE:
        amplitude /= plan.envelope_scales[tone.envelope]
    snr = mean_power * power_of(filter_gain(frame, tone.omega)) / noise
    rate = plan.sample_rate
    row[layout.FREQUENCY] = frequency
    row[layout.AMPLITUDE] = amplitude * frame.scale
    row[layout.PHASE] = wrapped(math.atan2(tone.amplitude.imag, tone.amplitude.real) + phase)
    row[layout.SNR_DB] = 10 / math.log(10) * math.log(snr) if snr > 1e-40 else _LOWEST_DB
    row[layout.FREQUENCY_STD] = min(math.sqrt(0.5 * noise * tone.spread) / TAU, 0.5) * rate
    drift = 3 * tone.phases[2] / (half * half * TAU) * rate * rate
    row[layout.DRIFT_RATE] = drift if tone.phase_degree > 1 else math.nan
    row[layout.DECAY_RATE] = decay * rate if tone.level_degree else math.nan


@nan_safe_kernel
def write_tones(fit: Fit, into: Array) -> None:
    """By rising frequency."""
    frequencies, noise = fit.equations.gradient, nat(fit.frame, fit.model)
    for index in range(fit.model.size):
        given = len(fit.plan.frequencies) > 0
        frequencies[index] = (
            fit.plan.frequencies[index, 0]
            if given
            else _frequency(fit.plan, fit.frame, fit.model.tones[index + 1].omega)
        )
    for index in range(fit.model.size):
        place = _rank(frequencies, index, fit.model.size)
        _write_tone(
            fit.plan,
            fit.frame,
            fit.floor,
            fit.model.tones[index + 1],
            frequencies[index],
            noise,
            into[place],
        )


@kernel
def _flags(fit: Fit) -> int:
    flags = 0
    is_free_search = len(fit.plan.frequencies) == 0 and len(fit.plan.bands) == 0
    if (
        fit.model.size == fit.plan.max_order
        and is_free_search
        and fit.plan.rules[0, 4] < fit.plan.max_order
    ):
        flags |= layout.FLAG_MAX_ORDER
    if diagnostics.is_clipped(fit.frame, fit.model):
        flags |= layout.FLAG_CLIPPING
    if fit.frame.parts == 2 and diagnostics.has_mirror_image(fit.frame, fit.model):
        flags |= layout.FLAG_MIRROR_IMAGE
    if fit.effort.had_collision or diagnostics.has_close_pair(fit.frame, fit.model):
        flags |= layout.FLAG_CLOSE_PAIR
    may_hide_burst = (
        is_free_search
        and len(fit.plan.envelopes) == 0
        and _is_intricate(fit.frame, fit.model, fit.effort)
    )
    is_burst = fit.frame.frame_length < fit.plan.full_length or (
        may_hide_burst and has_quiet_quarter(fit.frame, fit.floor)
    )
    if is_burst or diagnostics.level_changes(fit.frame, fit.model):
        flags |= layout.FLAG_LEVEL_CHANGE
    if not fit.plan.adaptive and diagnostics.is_coloured(fit.frame, fit.model):
        flags |= layout.FLAG_COLOURED_RESIDUAL
    return flags


@kernel
def _is_intricate(frame: Frame, model: Model, effort: Effort) -> bool:
    """Whether the model is rich enough to mimic a burst."""
    intricate = effort.had_skirts
    neighbours = 0
    for index in range(1, model.size + 1):
        intricate |= model.tones[index].level_degree > 1
        for other in range(1, index):
            gap = abs(wrapped(model.tones[index].omega - model.tones[other].omega))
            neighbours += gap * frame.length < 4 * TAU
    return intricate or neighbours > 3


@nan_safe_kernel
def write_summary(fit: Fit, summary: Array) -> None:
    variance, offset = (
        fit.model.rss / free_values(fit.frame, fit.model),
        fit.model.tones[0].amplitude,
    )
    if fit.frame.filter_order:
        variance, offset = fit.floor.coloured_variance, fit.floor.coloured_offset
    variance *= fit.frame.parts * fit.frame.scale * fit.frame.scale
    summary[layout.NOISE_VARIANCE] = (
        fit.plan.given_variance if fit.plan.given_variance > 0 else variance
    )
    summary[layout.OFFSET_I] = offset.real * fit.frame.scale
    summary[layout.OFFSET_Q] = offset.imag * fit.frame.scale
    summary[layout.FLAGS] = _flags(fit)
