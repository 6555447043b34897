"""The path of one frame, for each of the three frequency cases, and the loop over frames."""

import math

from tonecount_kernels import layout
from tonecount_kernels.auto.growth import TOLERANCE
from tonecount_kernels.auto.nuisance import take_out_unwanted
from tonecount_kernels.auto.procedure import find_model, tabulate
from tonecount_kernels.auto.weighing import weigh_present
from tonecount_kernels.auto.whitening import fit_filter, highest_filter_order, measure_unfiltered
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.fit.intake import measure_frame, take_frame
from tonecount_kernels.fit.missing import fill_from_model
from tonecount_kernels.fit.model import is_halted, nat, reset_tone, restore, save, value_count
from tonecount_kernels.fit.state import FIRST_ROW, NO_ENVELOPE, Fit, Frame, Model, Plan, open_fit
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.strengths import weigh
from tonecount_kernels.fit.synthesis import start_model, sync, use_filter
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import power_of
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
_NAMED_TOLERANCE = 1e-5

_PLAIN_COLOUR = 2.0  # nats
_FILLINGS = 4  # each leaves the missing share of the last one's error
_SAMPLE = 256  # values


@kernel
def _adopt_given(
    plan: Plan, frame: Frame, model: Model, equations: Equations, triangle: Array, order: int
) -> None:
    """Make one order of the given frequencies the model."""
    solve_amplitudes(equations, triangle, order)
    model.tones[0].amplitude = complex(equations.step[0], equations.step[1])
    model.size, model.spent = order, -order  # no frequency was fitted
    for index in range(1, order + 1):
        tone = model.tones[index]
        reset_tone(tone, plan.frequencies[index - 1, 1])
        tone.envelope = envelope_for(plan, index - 1)
        tone.amplitude = complex(equations.step[2 * index], equations.step[2 * index + 1])
        if frame.filter_order:
            gain = filter_gain(frame, tone.omega)
            tone.amplitude *= gain.conjugate() * (1 / (power_of(gain) + 1e-100))


@kernel
def _price_given(fit: Fit, triangle: Array) -> None:
    """Complete the rows of the table: auto needs their prices, and a dynamic range their tones."""
    plan, frame, model, table = fit.plan, fit.frame, fit.model, fit.table
    price = 0.0
    for order in range(plan.max_order + 1):
        if plan.weakest_ratio > 0:
            model.rss = table.snapshots[FIRST_ROW + order].rss
            _adopt_given(plan, frame, model, fit.equations, triangle, order)
            save(model, table, FIRST_ROW + order)
        table.snapshots[FIRST_ROW + order].price = price
        if plan.uses_auto:
            freedom = value_count(frame) - frame.parts * frame.fit_offset - 2 * order
            price += filter_price(
                frame, threshold(plan, frame, table, 0.0, NO_ENVELOPE, freedom), True
            )


@kernel
def _count_given(fit: Fit, summary: Array, orders: Array) -> None:
    plan, frame, model, table = fit.plan, fit.frame, fit.model, fit.table
    basis, triangle = fit.given.basis, fit.given.triangle
    project(fit, basis)
    _price_given(fit, triangle)
    if plan.adaptive:
        # Absent candidates stay in the residual: taken out, they would leave a dip in the floor.
        count = decide(plan, frame, table, summary, orders)
        _adopt_given(plan, frame, model, fit.equations, triangle, count)
        leave_residual(frame, model, table, fit.equations, basis, count, frame.length)
        fit.floor.coloured_offset, fit.floor.coloured_variance = (
            model.tones[0].amplitude,
            0.5 * nat(frame, model),
        )
        filter_order = fit_filter(
            frame, fit.floor, model, fit.effort, highest_filter_order(plan, frame), 0
        )
        if filter_order > 0 and fit.floor.lattice.gain > _PLAIN_COLOUR:
            use_filter(fit, filter_order)
            basis, triangle = fit.given.filtered_basis, fit.given.filtered_triangle
            plan_basis(plan, frame, model, basis, triangle)
            project(fit, basis)
            _price_given(fit, triangle)
    count = decide(plan, frame, table, summary, orders)
    _adopt_given(plan, frame, model, fit.equations, triangle, count)
    # The residual only serves the warnings, and all of it would cost as much as the count did.
    sample = min(frame.length, max(_SAMPLE // frame.parts, frame.length // 8))
    sample = frame.length if frame.missing else sample
    leave_residual(frame, model, table, fit.equations, basis, count, sample)
    model.sampled = sample if sample < frame.length and sample_suffices(frame, model, sample) else 0
    if sample < frame.length and not model.sampled:
        leave_residual(frame, model, table, fit.equations, basis, count, frame.length)


@kernel
def _climb(fit: Fit) -> None:
    if fit.frame.missing and len(fit.plan.envelopes) == 0:
        weigh_present(fit)
    climb(fit)


@kernel
def _fit_every_order(fit: Fit, summary: Array, orders: Array) -> None:
    """For the named criteria, and for candidates with bands or envelopes of their own."""
    plan, frame, effort = fit.plan, fit.frame, fit.effort
    is_nested = len(plan.bands) > 0 or len(plan.envelopes) > 1
    if not is_nested and (plan.adaptive or plan.has_band):
        find_model(fit)
        if plan.has_band:
            take_out_unwanted(fit, plan.capacity)
    effort.tolerance = _NAMED_TOLERANCE
    effort.limit = effort.patience = 1e300
    effort.holds_apart = plan.rules[0, 0] == layout.RULE_AUTO
    _climb(fit)
    if is_nested and plan.adaptive:
        restore(fit.model, fit.table, FIRST_ROW + decide(plan, frame, fit.table, summary, orders))
        measure_unfiltered(fit)
        filter_order = fit_filter(
            frame, fit.floor, fit.model, effort, highest_filter_order(plan, frame), 0
        )
        if filter_order > 0 and fit.floor.lattice.gain > _PLAIN_COLOUR:
            use_filter(fit, filter_order)
            _climb(fit)


@kernel
def _count_searched(fit: Fit, summary: Array, orders: Array) -> None:
    plan = fit.plan
    fit.effort.tolerance, fit.effort.holds_apart = TOLERANCE, True
    weighed = -1
    if plan.rules[0, 0] == layout.RULE_AUTO and len(plan.bands) == 0 and len(plan.envelopes) <= 1:
        find_model(fit)
        weighed = tabulate(fit, plan.max_order if len(plan.rules) > 1 else int(plan.rules[0, 4]))
    else:
        _fit_every_order(fit, summary, orders)
    count = decide(plan, fit.frame, fit.table, summary, orders)
    restore(fit.model, fit.table, FIRST_ROW + count)
    if count != weighed:
        sync(fit)
        weigh(fit)


@kernel
def _count(fit: Fit, summary: Array, orders: Array) -> None:
    """Where no weights are fitted, the model stands in for missing samples, and is fitted again."""
    has_no_weights = len(fit.plan.frequencies) + len(fit.plan.envelopes) > 0
    for turn in range(_FILLINGS if fit.frame.missing and has_no_weights else 1):
        if turn:
            measure_unfiltered(fit)
            fill_from_model(fit.frame, fit.model)
            measure_frame(fit.frame)
        start_model(fit)
        if len(fit.plan.frequencies):
            _count_given(fit, summary, orders)
        else:
            _count_searched(fit, summary, orders)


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
    places: Array,
) -> None:
    """Fill `Columns` from `Frames`, both unpacked. `table` is a packed `Fit`."""
    fit = open_fit(table)
    if fit.given.needs_basis:
        start_model(fit)
        plan_basis(fit.plan, fit.frame, fit.model, fit.given.basis, fit.given.triangle)
        fit.given.needs_basis = False
    for frame in range(len(summary)):
        _blank(tones[frame])
        _blank(orders[frame])
        row = summary[frame]
        row[layout.STATUS] = take_frame(
            fit.plan, fit.frame, fit.scouting, stored[frame * hop_bytes :], encoding
        )
        if row[layout.STATUS] != layout.STATUS_OK:
            for field in range(1, len(row)):
                is_measure = layout.NOISE_VARIANCE <= field <= layout.OFFSET_Q
                row[field] = math.nan if is_measure else -1.0
            continue
        _count(fit, row, orders[frame])
        if is_halted(fit.effort):
            return
        write_order_frequencies(fit.plan, fit.frame, fit.table, frequencies[frame])
        write_tones(fit, tones[frame])
        write_summary(fit, row, places[frame])
        rate, length = fit.plan.sample_rate, fit.frame.frame_length
        group_families(tones[frame], row, rate, length, fit.frame.parts == 2)
        fit.floor.white_variance = (
            0.5 * nat(fit.frame, fit.model) * fit.frame.parts * fit.frame.scale * fit.frame.scale
        )
