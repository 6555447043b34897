"""The path of one frame, for each of the three frequency cases, and the loop over frames."""

import math

from tonecount_kernels import layout
from tonecount_kernels.auto.autoregression import fit_filter, highest_filter_order
from tonecount_kernels.auto.bursts import crop_to_burst
from tonecount_kernels.auto.nuisance import take_out_unwanted
from tonecount_kernels.auto.procedure import find_model, tabulate
from tonecount_kernels.auto.whitening import measure_unfiltered
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.fit.intake import take_frame
from tonecount_kernels.fit.model import nat, power_of, reset_tone, restore, save, value_count
from tonecount_kernels.fit.state import FIRST_ROW, NO_ENVELOPE, Fit, open_fit
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import start_model, sync, use_filter
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.layout import Array
from tonecount_kernels.scoring.thresholds import filter_price, threshold
from tonecount_kernels.search.nested import leave_residual, plan_basis, project, solve_amplitudes
from tonecount_kernels.search.peaks import climb, envelope_for
from tonecount_kernels.single.diagnostics import sample_suffices
from tonecount_kernels.single.report import (
    decide,
    write_order_frequencies,
    write_summary,
    write_tones,
)

# Nats of likelihood that a refinement may leave on the table.
_AUTO_TOLERANCE = 0.02
_NAMED_TOLERANCE = 1e-5

_PLAIN_COLOUR = 2.0  # nats
_SAMPLE = 256  # values


@kernel
def _adopt_given(fit: Fit, triangle: Array, order: int) -> None:
    """Make one order of the given frequencies the model."""
    solve_amplitudes(fit, triangle, order)
    fit.tones[0].amplitude = complex(fit.step[0], fit.step[1])
    fit.size, fit.spent = order, -order  # no frequency was fitted
    for index in range(1, order + 1):
        tone = fit.tones[index]
        reset_tone(tone, fit.given[index - 1, 1])
        tone.envelope = envelope_for(fit, index - 1)
        tone.amplitude = complex(fit.step[2 * index], fit.step[2 * index + 1])
        if fit.filter_order:
            gain = filter_gain(fit, tone.omega)
            tone.amplitude *= gain.conjugate() * (1 / (power_of(gain) + 1e-100))


@kernel
def _price_given(fit: Fit, triangle: Array) -> None:
    """Complete the rows of the table: auto needs their prices, and a dynamic range their tones."""
    price = 0.0
    for order in range(fit.max_order + 1):
        if fit.weakest_ratio > 0:
            fit.rss = fit.snapshots[FIRST_ROW + order].rss
            _adopt_given(fit, triangle, order)
            save(fit, FIRST_ROW + order)
        fit.snapshots[FIRST_ROW + order].price = price
        if fit.uses_auto:
            freedom = value_count(fit) - fit.channels * fit.fit_offset - 2 * order
            price += filter_price(fit, threshold(fit, 0.0, NO_ENVELOPE, freedom), True)


@kernel
def _count_given(fit: Fit, summary: Array, orders: Array) -> None:
    basis, triangle = fit.basis, fit.triangle
    project(fit, basis)
    _price_given(fit, triangle)
    if fit.adaptive:
        # Absent candidates stay in the residual: taken out, they would leave a dip in the floor.
        count = decide(fit, summary, orders)
        _adopt_given(fit, triangle, count)
        leave_residual(fit, basis, count, fit.length)
        fit.coloured_offset, fit.coloured_variance = fit.tones[0].amplitude, 0.5 * nat(fit)
        filter_order = fit_filter(fit, highest_filter_order(fit), 0)
        if filter_order > 0 and fit.floor_gain > _PLAIN_COLOUR:
            use_filter(fit, filter_order)
            basis, triangle = fit.filtered_basis, fit.filtered_triangle
            plan_basis(fit, basis, triangle)
            project(fit, basis)
            _price_given(fit, triangle)
    count = decide(fit, summary, orders)
    _adopt_given(fit, triangle, count)
    # The residual only serves the warnings, and all of it would cost as much as the count did.
    sample = min(fit.length, max(_SAMPLE // fit.channels, fit.length // 8))
    leave_residual(fit, basis, count, sample)
    fit.sampled = sample if sample < fit.length and sample_suffices(fit, sample) else 0
    if sample < fit.length and not fit.sampled:
        leave_residual(fit, basis, count, fit.length)


@kernel
def _fit_every_order(fit: Fit, summary: Array, orders: Array) -> None:
    """For the named criteria, and for candidates with bands or envelopes of their own."""
    is_nested = len(fit.bands) > 0 or len(fit.envelopes) > 1
    if not is_nested and (fit.adaptive or fit.has_band):
        find_model(fit)
        if fit.has_band:
            take_out_unwanted(fit, fit.capacity)
    fit.tolerance = _NAMED_TOLERANCE
    fit.effort_limit = 1e300
    fit.holds_apart = fit.rules[0, 0] == layout.RULE_AUTO
    climb(fit)
    if is_nested and fit.adaptive:
        restore(fit, FIRST_ROW + decide(fit, summary, orders))
        measure_unfiltered(fit)
        filter_order = fit_filter(fit, highest_filter_order(fit), 0)
        if filter_order > 0 and fit.floor_gain > _PLAIN_COLOUR:
            use_filter(fit, filter_order)
            climb(fit)


@kernel
def _count_searched(fit: Fit, summary: Array, orders: Array) -> None:
    fit.tolerance, fit.holds_apart = _AUTO_TOLERANCE, True
    weighed = -1
    if fit.rules[0, 0] == layout.RULE_AUTO and len(fit.bands) == 0 and len(fit.envelopes) <= 1:
        if len(fit.envelopes) == 0:
            crop_to_burst(fit)
            start_model(fit)
        find_model(fit)
        weighed = tabulate(fit, fit.max_order if len(fit.rules) > 1 else int(fit.rules[0, 4]))
    else:
        _fit_every_order(fit, summary, orders)
    count = decide(fit, summary, orders)
    restore(fit, FIRST_ROW + count)
    if count != weighed:
        sync(fit)
        weigh(fit)


@nan_safe_kernel
def _blank(table: Array) -> None:
    for row in range(table.shape[0]):
        for field in range(table.shape[1]):
            table[row, field] = math.nan


@entry_point
def count_frames(
    table: Array,
    stored: Array,
    encoding: int,
    hop_bytes: int,
    summary: Array,
    tones: Array,
    orders: Array,
    frequencies: Array,
) -> None:
    """Fill `Columns` from `Frames`, both unpacked. `table` is a packed `Fit`."""
    fit = open_fit(table)
    if fit.needs_basis:
        start_model(fit)
        plan_basis(fit, fit.basis, fit.triangle)
        fit.needs_basis = False
    for frame in range(len(summary)):
        _blank(tones[frame])
        _blank(orders[frame])
        row = summary[frame]
        row[layout.STATUS] = take_frame(fit, stored[frame * hop_bytes :], encoding)
        if row[layout.STATUS] != layout.STATUS_OK:
            for field in range(1, len(row)):
                is_measure = layout.NOISE_VARIANCE <= field <= layout.OFFSET_Q
                row[field] = math.nan if is_measure else -1.0
            continue
        start_model(fit)
        if len(fit.given):
            _count_given(fit, row, orders[frame])
        else:
            _count_searched(fit, row, orders[frame])
        write_order_frequencies(fit, frequencies[frame])
        write_tones(fit, tones[frame])
        write_summary(fit, row)
        fit.white_variance = 0.5 * nat(fit) * fit.channels * fit.scale * fit.scale
