"""The path of one frame, for each of the three frequency cases, and the loop over frames."""

import math

from tonecount_kernels import layout
from tonecount_kernels.auto.autoregression import fit_filter, highest_filter_order
from tonecount_kernels.auto.bursts import crop_to_burst
from tonecount_kernels.auto.nuisance import take_out_unwanted
from tonecount_kernels.auto.procedure import find_model, tabulate
from tonecount_kernels.auto.whitening import measure_unfiltered
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.fit.intake import take_frame
from tonecount_kernels.fit.model import is_halted, nat, reset_tone, restore, save, value_count
from tonecount_kernels.fit.state import (
    FIRST_ROW,
    NO_ENVELOPE,
    Equations,
    Fit,
    Frame,
    Model,
    Plan,
    open_fit,
)
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import start_model, sync, use_filter
from tonecount_kernels.fit.weights import weigh
from tonecount_kernels.layout import Array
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
_AUTO_TOLERANCE = 0.02
_NAMED_TOLERANCE = 1e-5

_PLAIN_COLOUR = 2.0  # nats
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
    price = 0.0
    for order in range(fit.plan.max_order + 1):
        if fit.plan.weakest_ratio > 0:
            fit.model.rss = fit.table.snapshots[FIRST_ROW + order].rss
            _adopt_given(fit.plan, fit.frame, fit.model, fit.equations, triangle, order)
            save(fit.model, fit.table, FIRST_ROW + order)
        fit.table.snapshots[FIRST_ROW + order].price = price
        if fit.plan.uses_auto:
            freedom = value_count(fit.frame) - fit.frame.parts * fit.frame.fit_offset - 2 * order
            price += filter_price(
                fit.frame,
                threshold(fit.plan, fit.frame, fit.table, 0.0, NO_ENVELOPE, freedom),
                True,
            )


@kernel
def _count_given(fit: Fit, summary: Array, orders: Array) -> None:
    basis, triangle = fit.given.basis, fit.given.triangle
    project(fit, basis)
    _price_given(fit, triangle)
    if fit.plan.adaptive:
        # Absent candidates stay in the residual: taken out, they would leave a dip in the floor.
        count = decide(fit.plan, fit.frame, fit.floor, fit.table, summary, orders)
        _adopt_given(fit.plan, fit.frame, fit.model, fit.equations, triangle, count)
        leave_residual(
            fit.frame, fit.model, fit.table, fit.equations, basis, count, fit.frame.length
        )
        fit.floor.coloured_offset, fit.floor.coloured_variance = (
            fit.model.tones[0].amplitude,
            0.5 * nat(fit.frame, fit.model),
        )
        filter_order = fit_filter(
            fit.frame, fit.floor, fit.model, highest_filter_order(fit.plan, fit.frame), 0
        )
        if filter_order > 0 and fit.floor.gain > _PLAIN_COLOUR:
            use_filter(fit.frame, fit.model, fit.waves, filter_order)
            basis, triangle = fit.given.filtered_basis, fit.given.filtered_triangle
            plan_basis(fit.plan, fit.frame, fit.model, basis, triangle)
            project(fit, basis)
            _price_given(fit, triangle)
    count = decide(fit.plan, fit.frame, fit.floor, fit.table, summary, orders)
    _adopt_given(fit.plan, fit.frame, fit.model, fit.equations, triangle, count)
    # The residual only serves the warnings, and all of it would cost as much as the count did.
    sample = min(fit.frame.length, max(_SAMPLE // fit.frame.parts, fit.frame.length // 8))
    leave_residual(fit.frame, fit.model, fit.table, fit.equations, basis, count, sample)
    fit.model.sampled = (
        sample if sample < fit.frame.length and sample_suffices(fit.frame, fit.model, sample) else 0
    )
    if sample < fit.frame.length and not fit.model.sampled:
        leave_residual(
            fit.frame, fit.model, fit.table, fit.equations, basis, count, fit.frame.length
        )


@kernel
def _fit_every_order(fit: Fit, summary: Array, orders: Array) -> None:
    """For the named criteria, and for candidates with bands or envelopes of their own."""
    is_nested = len(fit.plan.bands) > 0 or len(fit.plan.envelopes) > 1
    if not is_nested and (fit.plan.adaptive or fit.plan.has_band):
        find_model(fit)
        if fit.plan.has_band:
            take_out_unwanted(fit, fit.plan.capacity)
    fit.effort.tolerance = _NAMED_TOLERANCE
    fit.effort.limit = 1e300
    fit.effort.holds_apart = fit.plan.rules[0, 0] == layout.RULE_AUTO
    climb(fit)
    if is_nested and fit.plan.adaptive:
        restore(
            fit.model,
            fit.table,
            FIRST_ROW + decide(fit.plan, fit.frame, fit.floor, fit.table, summary, orders),
        )
        measure_unfiltered(fit)
        filter_order = fit_filter(
            fit.frame, fit.floor, fit.model, highest_filter_order(fit.plan, fit.frame), 0
        )
        if filter_order > 0 and fit.floor.gain > _PLAIN_COLOUR:
            use_filter(fit.frame, fit.model, fit.waves, filter_order)
            climb(fit)


@kernel
def _count_searched(fit: Fit, summary: Array, orders: Array) -> None:
    fit.effort.tolerance, fit.effort.holds_apart = _AUTO_TOLERANCE, True
    weighed = -1
    if (
        fit.plan.rules[0, 0] == layout.RULE_AUTO
        and len(fit.plan.bands) == 0
        and len(fit.plan.envelopes) <= 1
    ):
        if len(fit.plan.envelopes) == 0:
            crop_to_burst(fit)
            start_model(fit)
        find_model(fit)
        weighed = tabulate(
            fit, fit.plan.max_order if len(fit.plan.rules) > 1 else int(fit.plan.rules[0, 4])
        )
    else:
        _fit_every_order(fit, summary, orders)
    count = decide(fit.plan, fit.frame, fit.floor, fit.table, summary, orders)
    restore(fit.model, fit.table, FIRST_ROW + count)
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
            fit.plan, fit.frame, fit.waves, fit.scouting, stored[frame * hop_bytes :], encoding
        )
        if row[layout.STATUS] != layout.STATUS_OK:
            for field in range(1, len(row)):
                is_measure = layout.NOISE_VARIANCE <= field <= layout.OFFSET_Q
                row[field] = math.nan if is_measure else -1.0
            continue
        start_model(fit)
        if len(fit.plan.frequencies):
            _count_given(fit, row, orders[frame])
        else:
            _count_searched(fit, row, orders[frame])
        if is_halted(fit.effort):
            return
        write_order_frequencies(fit.plan, fit.frame, fit.table, fit.equations, frequencies[frame])
        write_tones(fit, tones[frame])
        write_summary(fit, row)
        group_families(
            tones[frame], row, fit.plan.sample_rate, fit.plan.full_length, fit.frame.parts == 2
        )
        fit.floor.white_variance = (
            0.5 * nat(fit.frame, fit.model) * fit.frame.parts * fit.frame.scale * fit.frame.scale
        )
