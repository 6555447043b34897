"""From the table of fits to the result: the count, the tones in the user's units, the warnings."""

import math

from tonecount_kernels import layout
from tonecount_kernels.auto.bursts import has_quiet_quarter
from tonecount_kernels.auto.tracing import legendre_at
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.model import free_values, likelihood, nat, power_of, wrapped
from tonecount_kernels.fit.state import FIRST_ROW, NO_ENVELOPE, TAU, Fit, Record
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import dot
from tonecount_kernels.scoring.criteria import score_orders
from tonecount_kernels.single import diagnostics

_LOWEST_DB = -400.0
_LEVEL_POINTS = 64


@kernel
def _power_at(fit: Fit, tone: Record, u: float) -> float:
    """The squared amplitude at one time."""
    legendre_at(fit.scratch, u, tone.level_degree)
    level = dot(tone.levels[1:], fit.scratch[1:], tone.level_degree)
    return power_of(tone.amplitude) * math.exp(2 * level)


@kernel
def _mean_power(fit: Fit, tone: Record) -> float:
    if tone.level_degree == 0:
        return power_of(tone.amplitude)
    power = 0.0
    for point in range(_LEVEL_POINTS):
        power += _power_at(fit, tone, (2 * point + 1) / _LEVEL_POINTS - 1)
    return power / _LEVEL_POINTS


@kernel
def _is_out_of_range(fit: Fit, order: int) -> bool:
    """Whether this order counts a tone below the dynamic range: its last, if they are nested."""
    strongest, weakest = 0.0, 1e300
    for index in range(1, order + 1):
        power = _mean_power(fit, fit.saved[FIRST_ROW + order, index])
        strongest = max(strongest, power)
        weakest = power if len(fit.given) or len(fit.bands) else min(weakest, power)
    return weakest < strongest * fit.weakest_ratio**2


@kernel
def _best_order(fit: Fit, rule: Array) -> int:
    score_orders(fit, rule)
    scores, best = fit.scores, int(rule[4])
    lowest = best
    for order in range(lowest + 1, fit.last_row + 1):
        if scores[order] < scores[best] and not (
            fit.weakest_ratio > 0 and _is_out_of_range(fit, order)
        ):
            best = order
    for order in range(lowest, fit.last_row + 1):
        if scores[order] < scores[best]:  # out of range: its penalty rises until it loses
            scores[order] = scores[best] + 1 + 1e-12 * abs(scores[best])
    return best


@nan_safe_kernel
def decide(fit: Fit, summary: Array, orders: Array) -> int:
    """Score the table by every rule; write the first one's scores, and return its count."""
    rows = fit.snapshots[FIRST_ROW:]
    empty = likelihood(fit, rows[0].rss)
    for order in range(fit.last_row + 1):
        fit.likelihoods[order] = likelihood(fit, rows[order].rss) - empty
    count = 0
    for rule in range(len(fit.rules) - 1, -1, -1):
        count = _best_order(fit, fit.rules[rule])
        summary[layout.SUMMARY_FIELDS + rule - 1 if rule else layout.COUNT] = count
    summary[layout.LAST_ORDER] = fit.last_row
    for order in range(fit.last_row + 1):
        orders[order, layout.LOG_LIKELIHOOD] = fit.likelihoods[order]
        if order >= fit.rules[0, 4]:
            orders[order, layout.SCORE] = fit.scores[order]
            orders[order, layout.PENALTY] = fit.scores[order] + fit.likelihoods[order]
    return count


@kernel
def _frequency(fit: Fit, omega: float) -> float:
    cycles = (wrapped(omega) if fit.channels == 2 else omega) / TAU
    return cycles * fit.sample_rate


@nan_safe_kernel
def _rank(values: Array, index: int, count: int) -> int:
    """Where one of these values goes when they are sorted. Counting has no branch to mispredict."""
    place = 0
    for other in range(count):
        is_tie = (values[other] == values[index]) & (other < index)
        place += (values[other] < values[index]) | is_tie
    return place


@kernel
def write_order_frequencies(fit: Fit, into: Array) -> None:
    """In nesting order where the user gave one, and rising otherwise."""
    for order in range(1, fit.last_row + 1):
        row, unsorted = into[order * (order - 1) // 2 :], fit.gradient
        for index in range(order):
            omega = fit.saved[FIRST_ROW + order, index + 1].omega
            unsorted[index] = fit.given[index, 0] if len(fit.given) else _frequency(fit, omega)
        for index in range(order):
            is_nested = len(fit.given) or len(fit.bands)
            row[index if is_nested else _rank(unsorted, index, order)] = unsorted[index]


@nan_safe_kernel
def _write_tone(fit: Fit, tone: Record, frequency: float, noise: float, row: Array) -> None:
    half = 0.5 * fit.frame_length
    start = 0.5 / half - 1
    phase = -tone.omega * (half - 0.5 + fit.first_sample)  # from the centre back to sample 0
    if tone.phase_degree > 1:
        legendre_at(fit.scratch, start, tone.phase_degree)
        phase += dot(tone.phases[2:], fit.scratch[2:], tone.phase_degree - 1)
    power = mean_power = _mean_power(fit, tone)
    decay = -tone.levels[1] / half
    if tone.level_degree == 1:
        power = _power_at(fit, tone, start)
    elif tone.level_degree > 1:  # no one time stands for a swell: give means, weighted by power
        fall = _power_at(fit, tone, -1.0) - _power_at(fit, tone, 1.0)
        decay = fall / (4 * half * mean_power + 1e-290)
    amplitude = math.sqrt(power)
    if tone.envelope != NO_ENVELOPE:
        amplitude /= fit.envelope_scales[tone.envelope]
    snr = mean_power * power_of(filter_gain(fit, tone.omega)) / noise
    rate = fit.sample_rate
    row[layout.FREQUENCY] = frequency
    row[layout.AMPLITUDE] = amplitude * fit.scale
    row[layout.PHASE] = wrapped(math.atan2(tone.amplitude.imag, tone.amplitude.real) + phase)
    row[layout.SNR_DB] = 10 / math.log(10) * math.log(snr) if snr > 1e-40 else _LOWEST_DB
    row[layout.FREQUENCY_STD] = min(math.sqrt(0.5 * noise * tone.spread) / TAU, 0.5) * rate
    drift = 3 * tone.phases[2] / (half * half * TAU) * rate * rate
    row[layout.DRIFT_RATE] = drift if tone.phase_degree > 1 else math.nan
    row[layout.DECAY_RATE] = decay * rate if tone.level_degree else math.nan


@nan_safe_kernel
def write_tones(fit: Fit, into: Array) -> None:
    """By rising frequency."""
    frequencies, noise = fit.gradient, nat(fit)
    for index in range(fit.size):
        given = len(fit.given) > 0
        frequencies[index] = (
            fit.given[index, 0] if given else _frequency(fit, fit.tones[index + 1].omega)
        )
    for index in range(fit.size):
        place = _rank(frequencies, index, fit.size)
        _write_tone(fit, fit.tones[index + 1], frequencies[index], noise, into[place])


@kernel
def _flags(fit: Fit) -> int:
    flags = 0
    is_free_search = len(fit.given) == 0 and len(fit.bands) == 0
    if fit.size == fit.max_order and is_free_search and fit.rules[0, 4] < fit.max_order:
        flags |= layout.FLAG_MAX_ORDER
    if diagnostics.is_clipped(fit):
        flags |= layout.FLAG_CLIPPING
    if fit.channels == 2 and diagnostics.has_mirror_image(fit):
        flags |= layout.FLAG_MIRROR_IMAGE
    if fit.had_collision or diagnostics.has_close_pair(fit):
        flags |= layout.FLAG_CLOSE_PAIR
    may_hide_burst = is_free_search and len(fit.envelopes) == 0 and _is_intricate(fit)
    is_burst = fit.frame_length < fit.full_length or (may_hide_burst and has_quiet_quarter(fit))
    if is_burst or diagnostics.level_changes(fit):
        flags |= layout.FLAG_LEVEL_CHANGE
    if not fit.adaptive and diagnostics.is_coloured(fit):
        flags |= layout.FLAG_COLOURED_RESIDUAL
    return flags


@kernel
def _is_intricate(fit: Fit) -> bool:
    """Whether the model is rich enough to mimic a burst."""
    intricate = fit.had_skirts
    neighbours = 0
    for index in range(1, fit.size + 1):
        intricate |= fit.tones[index].level_degree > 1
        for other in range(1, index):
            gap = abs(wrapped(fit.tones[index].omega - fit.tones[other].omega))
            neighbours += gap * fit.length < 4 * TAU
    return intricate or neighbours > 3


@nan_safe_kernel
def write_summary(fit: Fit, summary: Array) -> None:
    variance, offset = fit.rss / free_values(fit), fit.tones[0].amplitude
    if fit.filter_order:
        variance, offset = fit.coloured_variance, fit.coloured_offset
    variance *= fit.channels * fit.scale * fit.scale
    summary[layout.NOISE_VARIANCE] = fit.given_variance if fit.given_variance > 0 else variance
    summary[layout.OFFSET_I] = offset.real * fit.scale
    summary[layout.OFFSET_Q] = offset.imag * fit.scale
    summary[layout.FLAGS] = _flags(fit)
