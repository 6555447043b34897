"""From the table of fits to the result: the count, the tones in the user's units, the warnings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import free_values, likelihood, nat, rss_floor
from tonecount_kernels.fit.state import (
    FIRST_ROW,
    NO_ENVELOPE,
    NO_LINE,
    Fit,
    Frame,
    Lines,
    Plan,
    Table,
)
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.measures import mean_omega
from tonecount_kernels.noise.levels import looks_uneven
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped
from tonecount_kernels.numerics.vectors import extremes
from tonecount_kernels.readout.tones import line_reading, place_of, write_changes
from tonecount_kernels.scoring.criteria import score_orders
from tonecount_kernels.single import diagnostics
from tonecount_kernels.single.places import write_places

_LOWEST_DB = -400.0
_LEVEL_CHANGE = 6.0  # the ratio of two noise variances that is worth a warning


@kernel
def _is_out_of_range(plan: Plan, table: Table, order: int) -> bool:
    """Whether this order counts a tone below the dynamic range: its last, if they are nested."""
    strongest, weakest = 0.0, 1e300
    for index in range(1, order + 1):
        power = power_of(table.saved[FIRST_ROW + order, index].amplitude)
        strongest = max(strongest, power)
        weakest = power if len(plan.frequencies) or len(plan.bands) else min(weakest, power)
    return weakest < strongest * plan.weakest_ratio**2


@kernel
def _best_order(plan: Plan, frame: Frame, table: Table, rule: Array) -> int:
    score_orders(plan, frame, table, rule)
    scores, best = table.scores, int(rule[4])
    lowest = best
    for order in range(lowest + 1, table.last_row + 1):
        if scores[order] < scores[best] and not (
            plan.weakest_ratio > 0 and _is_out_of_range(plan, table, order)
        ):
            best = order
    for order in range(lowest, table.last_row + 1):
        if scores[order] < scores[best]:  # out of range: its penalty rises until it loses
            scores[order] = scores[best] + 1 + 1e-12 * abs(scores[best])
    return best


@nan_safe_kernel
def decide(plan: Plan, frame: Frame, table: Table, summary: Array, orders: Array) -> int:
    """Score the table by every rule; write the first one's scores, and return its count."""
    rows = table.snapshots[FIRST_ROW:]
    empty = likelihood(frame, rows[0].rss)
    for order in range(table.last_row + 1):
        table.likelihoods[order] = likelihood(frame, rows[order].rss) - empty
    count = 0
    for rule in range(len(plan.rules) - 1, -1, -1):
        count = _best_order(plan, frame, table, plan.rules[rule])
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


@kernel
def write_order_frequencies(plan: Plan, frame: Frame, table: Table, into: Array) -> None:
    """In nesting order where the user gave one, and rising otherwise."""
    for order in range(1, table.last_row + 1):
        row, unsorted = into[order * (order - 1) // 2 :], table.unsorted
        for index in range(order):
            omega = table.saved[FIRST_ROW + order, index + 1].omega
            unsorted[index] = (
                plan.frequencies[index, 0]
                if len(plan.frequencies)
                else _frequency(plan, frame, omega)
            )
        for index in range(order):
            is_nested = len(plan.frequencies) or len(plan.bands)
            row[index if is_nested else place_of(unsorted, index, order)] = unsorted[index]


@nan_safe_kernel
def _write_line(plan: Plan, frame: Frame, line: Record, row: Array) -> tuple[float, float]:
    """Fill the fields that only a line has, and return its amplitude and its phase."""
    length = frame.frame_length
    write_changes(line, length, plan.sample_rate, row)
    power, phase = line_reading(line, length)
    largest = 0.0
    for part in range(frame.parts):
        low, high = extremes(frame.raw[part], length)
        largest += max(-low, high) ** 2
    # The samples of a real line can all miss its crests, by up to half its power.
    amplitude = math.sqrt(min(power, largest * (3 - frame.parts)))
    return amplitude, phase if frame.parts == 2 or wrapped(mean_omega(line)) >= 0 else -phase


@nan_safe_kernel
def _write_tone(
    plan: Plan, frame: Frame, lines: Lines, tone: Record, frequency: float, noise: float, row: Array
) -> None:
    length, rate, power = frame.frame_length, plan.sample_rate, power_of(tone.amplitude)
    if tone.line == NO_LINE:
        amplitude, phase = math.sqrt(power), math.atan2(tone.amplitude.imag, tone.amplitude.real)
        phase -= tone.omega * 0.5 * (length - 1)  # from the centre back to sample 0
    else:
        amplitude, phase = _write_line(plan, frame, lines.pool[tone.line], row)
    if tone.envelope != NO_ENVELOPE:
        amplitude /= plan.envelope_scales[tone.envelope]
    if frame.lead_in and not row[layout.START] > frame.lead_in / rate:
        row[layout.START] = frame.lead_in / rate
    if frame.lead_out and not row[layout.STOP] < (length - frame.lead_out) / rate:
        row[layout.STOP] = (length - frame.lead_out) / rate
    snr = power * power_of(filter_gain(frame, tone.omega)) / noise
    deviation = math.sqrt(0.5 * noise * tone.spread) / TAU
    row[layout.FREQUENCY] = frequency
    row[layout.AMPLITUDE] = amplitude * frame.scale
    row[layout.PHASE] = wrapped(phase)
    row[layout.SNR_DB] = 10 / math.log(10) * math.log(snr) if snr > 1e-40 else _LOWEST_DB
    row[layout.FREQUENCY_STD] = (deviation if deviation < 0.5 else 0.5) * rate


@nan_safe_kernel
def write_tones(fit: Fit, into: Array) -> None:
    """By rising frequency."""
    plan, frame, model = fit.plan, fit.frame, fit.model
    frequencies, noise = fit.table.unsorted, nat(frame, model)
    for index in range(model.size):
        given = len(plan.frequencies) > 0
        frequencies[index] = (
            plan.frequencies[index, 0]
            if given
            else _frequency(plan, frame, model.tones[index + 1].omega)
        )
    for index in range(model.size):
        place = place_of(frequencies, index, model.size)
        _write_tone(
            plan, frame, fit.lines, model.tones[index + 1], frequencies[index], noise, into[place]
        )


@kernel
def _level_changes(fit: Fit, placed: int) -> bool:
    """Whether the frame holds a burst or an impulse, or its noise has no one level."""
    frame, model = fit.frame, fit.model
    if not fit.plan.follows_level:
        is_known = not model.sampled and model.rss > 2 * rss_floor(frame)
        if is_known and looks_uneven(model.residual, frame.parts, frame.length, model.rss):
            return True
    if fit.floor.has_levels and (
        fit.levels.contrast > _LEVEL_CHANGE or placed & layout.FLAG_SET_ASIDE
    ):
        return True
    is_gated = frame.lead_in + frame.lead_out > 0
    for index in range(1, model.size + 1 if fit.lines.count else 0):
        slot = model.tones[index].line
        if slot != NO_LINE:
            line = fit.lines.pool[slot]
            is_gated |= line.start > 0 or line.stop < frame.frame_length
    return is_gated


@kernel
def _flags(fit: Fit, places: Array) -> int:
    plan, frame, model = fit.plan, fit.frame, fit.model
    flags = write_places(fit, places)
    is_free_search = len(plan.frequencies) == 0 and len(plan.bands) == 0
    is_full = model.size == plan.max_order and plan.rules[0, 4] < plan.max_order
    if is_full and is_free_search:
        flags |= layout.FLAG_MAX_ORDER
    if diagnostics.is_clipped(frame, model):
        flags |= layout.FLAG_CLIPPING
    if frame.parts == 2 and diagnostics.has_mirror_image(frame, model):
        flags |= layout.FLAG_MIRROR_IMAGE
    if fit.floor.had_collision or diagnostics.has_close_pair(frame, model):
        flags |= layout.FLAG_CLOSE_PAIR
    if _level_changes(fit, flags):
        flags |= layout.FLAG_LEVEL_CHANGE
    if not plan.adaptive and diagnostics.is_coloured(frame, model):
        flags |= layout.FLAG_COLOURED_RESIDUAL
    if fit.effort.was_cut_short:
        flags |= layout.FLAG_WORK_LIMIT
    return flags


@nan_safe_kernel
def write_summary(fit: Fit, summary: Array, places: Array) -> None:
    frame, model = fit.frame, fit.model
    variance, offset = (model.rss / free_values(frame, model), model.tones[0].amplitude)
    if frame.filter_order:
        variance, offset = fit.floor.coloured_variance, fit.floor.coloured_offset
    variance *= frame.parts * frame.scale * frame.scale
    summary[layout.NOISE_VARIANCE] = (
        fit.plan.given_variance if fit.plan.given_variance > 0 else variance
    )
    summary[layout.OFFSET_I] = offset.real * frame.scale
    summary[layout.OFFSET_Q] = offset.imag * frame.scale
    summary[layout.FLAGS] = _flags(fit, places)
