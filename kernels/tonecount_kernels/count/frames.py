"""The path of one frame, from its bytes to its rows in the results, and the loop over frames."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import entry_point, kernel, nan_safe_kernel
from tonecount_kernels.count.channels import judge_channels, settle_bearings
from tonecount_kernels.count.confidence import judge_count
from tonecount_kernels.count.counted import hold_uncounted
from tonecount_kernels.count.criteria import decide
from tonecount_kernels.count.given import adopt_given, plan_basis, project
from tonecount_kernels.count.intake import take_frame
from tonecount_kernels.count.leftover import measure_leftover
from tonecount_kernels.count.narrowed import restore_frame, take_band
from tonecount_kernels.count.readings import to_user
from tonecount_kernels.count.table import (
    adopt_order,
    climb,
    measure_next_row,
    record_fit,
    refit_downwards,
    tabulate_downwards,
)
from tonecount_kernels.count.tones import write_order_frequencies, write_tones
from tonecount_kernels.count.warnings import drop_slight_changes, find_warnings
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.fit.model import is_halted
from tonecount_kernels.fit.state import BASELINE, Fit, open_fit
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.whitening import SHARP, WHITE, measure_raw_noise
from tonecount_kernels.search.procedure import find_lines, fit_noise, reset_noise, start_model

_NAMED_TOLERANCE = 1e-5  # nats of likelihood that a refinement may leave


@kernel
def _climb_while_paying(fit: Fit) -> int:
    """Add rows until one does not pay, and return the order before that one."""
    table, paid = fit.table, fit.table.last
    while paid == table.last < fit.plan.max_order and not is_halted(fit.model):
        if not measure_next_row(fit):
            climb(fit, paid + 1)
            gain = table.likelihoods[table.last] - table.likelihoods[paid]
            paid += gain > table.prices[table.last] - table.prices[paid]
    return paid


@kernel
def _tabulate_found(fit: Fit) -> None:
    """`auto`'s table: the rows up to the lines that it has found, and at least one more."""
    plan, table = fit.plan, fit.table
    highest = plan.max_order if len(plan.rules) > 1 else int(plan.rules[0, 4])
    find_lines(fit)
    for is_final in (False, True):
        hold_uncounted(fit, plan.max_order)
        tabulate_downwards(fit)
        if len(plan.rules) > 1:
            refit_downwards(fit)
        if table.last < highest:
            climb(fit, highest)
        found, paid = table.last, _climb_while_paying(fit)
        if is_final or paid == found or table.base + paid > plan.capacity:
            return
        adopt_order(fit, paid)  # a tone that the search left may be a ripple, like any other


@kernel
def _climb_from_nothing(fit: Fit) -> None:
    adopt_order(fit, 0)
    fit.table.last = 0
    record_fit(fit)
    climb(fit, fit.plan.max_order)


@kernel
def _tabulate_every_order(fit: Fit, summary: Array, orders: Array) -> None:
    """For the named criteria, and for candidates with their own frequencies, bands or envelopes."""
    plan, model = fit.plan, fit.model
    is_nested = len(plan.candidates) > 0 or len(plan.envelopes) > 1
    if not is_nested and (plan.adaptive or plan.has_band or fit.frame.live > 1):
        find_lines(fit)
        hold_uncounted(fit, plan.capacity)
        fit.table.base = min(fit.table.base, plan.capacity - plan.max_order)
    model.tolerance = _NAMED_TOLERANCE
    model.holds_apart = plan.rules[0, 0] == layout.RULE_AUTO
    _climb_from_nothing(fit)
    if is_nested and (plan.adaptive or fit.frame.live > 1):
        # Absent candidates stay in the residual: taken out, they would leave a dip in the floor.
        adopt_order(fit, decide(fit, summary, orders))
        fit_noise(fit, SHARP if plan.adaptive else WHITE, False)
        if fit.frame.filter_order or fit.noise.is_mixed:
            _climb_from_nothing(fit)
        else:
            adopt_order(fit, fit.table.last)


@kernel
def _count(fit: Fit, summary: Array, orders: Array) -> int:
    """Fill the table, and leave the order that wins as the model."""
    plan, table = fit.plan, fit.table
    fit.given.sampled = table.base = 0
    if len(fit.given.basis) and not fit.frame.missing:
        reset_noise(fit)
        project(fit)
        adopt_given(fit, decide(fit, summary, orders))
        return fit.model.size
    start_model(fit)
    is_free = len(plan.candidates) == 0 and len(plan.envelopes) <= 1
    if is_free and plan.rules[0, 0] == layout.RULE_AUTO:
        _tabulate_found(fit)
    else:
        _tabulate_every_order(fit, summary, orders)
    count = decide(fit, summary, orders)
    if count != fit.model.size - table.base:
        adopt_order(fit, count)
    return count


@nan_safe_kernel
def _write_summary(fit: Fit, variance: float, summary: Array) -> None:
    offset, baseline = 0j, fit.model.lines[BASELINE]
    for term in range(0, baseline.terms + 1, 2):  # the mean of Chebyshev's T
        offset += fit.model.amplitudes[BASELINE, term, 0] * (
            to_user(fit, 0) * (1 / (1 - term * term))
        )
    summary[layout.NOISE_VARIANCE] = fit.plan.given_variance or variance
    summary[layout.OFFSET_I], summary[layout.OFFSET_Q] = offset.real, offset.imag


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
        plan_basis(fit)
    for frame in range(len(summary)):
        _blank(tones[frame])
        _blank(orders[frame])
        row, own = summary[frame], stored[frame * hop_bytes :]
        if fit.band.length:
            row[layout.STATUS] = take_band(fit, own, encoding)
        else:
            row[layout.STATUS] = take_frame(fit.plan, fit.frame, own, encoding)
        if row[layout.STATUS] != layout.STATUS_OK:
            for field in range(1, len(row)):
                is_measure = layout.NOISE_VARIANCE <= field <= layout.OFFSET_Q
                is_measure |= field == layout.CONFIDENCE
                row[field] = math.nan if is_measure else -1.0
            continue
        count = _count(fit, row, orders[frame])
        if is_halted(fit.model):
            return
        flags = find_warnings(fit, places[frame])
        flags |= judge_count(fit, row, orders[frame], places[frame, layout.PLACE_PEAK])
        was_weighted = fit.frame.is_weighted
        measure_raw_noise(fit)
        flags = drop_slight_changes(fit, flags)
        if fit.plan.is_joint:
            flags |= judge_channels(fit, places[frame])
        flags |= write_tones(fit, tones[frame])
        write_order_frequencies(fit, frequencies[frame])
        _write_summary(fit, measure_leftover(fit, was_weighted, flags, places[frame]), row)
        row[layout.FLAGS] = flags | (fit.table.refusals[count + 1] if count < fit.table.last else 0)
        rate, length, is_complex = (
            fit.plan.sample_rate,
            fit.frame.frame_length,
            fit.frame.parts == 2,
        )
        if fit.band.length:
            restore_frame(fit, row, tones[frame], places[frame])
            rate, length, is_complex = fit.band.sample_rate, fit.band.length, fit.band.is_complex
        group_families(tones[frame], row, rate, length, is_complex)
        settle_bearings(fit, tones[frame], row)
