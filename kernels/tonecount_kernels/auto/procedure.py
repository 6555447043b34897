"""The `auto` criterion: find the noise and the tones together, then lay out the table."""

from tonecount_kernels.auto.brief import seek_loud_line
from tonecount_kernels.auto.growth import TOLERANCE
from tonecount_kernels.auto.nuisance import sort_by_strength, take_out_unwanted, weakest_unmarked
from tonecount_kernels.auto.scouting import add_scouted_tones, check_scouted_rows
from tonecount_kernels.auto.solving import solve
from tonecount_kernels.auto.trials import remove_and_refit
from tonecount_kernels.auto.weighing import reweigh, weigh_present
from tonecount_kernels.auto.whitening import follow_floor
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.equations import build_equations
from tonecount_kernels.fit.missing import mark_zero_runs
from tonecount_kernels.fit.model import (
    has_patience,
    has_time,
    improves_on,
    likelihood_gain,
    mark_only,
    renew_patience,
    restore,
    rss_floor,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import refine, settle
from tonecount_kernels.fit.state import FIRST_ROW, Fit, Frame, Table
from tonecount_kernels.fit.synthesis import gather_members, sync
from tonecount_kernels.noise.levels import looks_uneven
from tonecount_kernels.numerics.cholesky import factorise
from tonecount_kernels.numerics.vectors import correlation, energy, fill
from tonecount_kernels.search.lone import record_factored_rows
from tonecount_kernels.search.peaks import add_next_order, record_row

_NARROW = 0.35  # the squared correlation at two lags: a real hump has at least 0.44
_LEVEL_TURNS = 3
_SETTLED = 0.7  # of the residual's energy


@kernel
def _is_uneven(fit: Fit) -> bool:
    frame = fit.frame
    sync(fit)
    values, whole = fit.model.residuals[int(frame.is_weighted)], fit.model.rss
    whole = energy(values, 0, frame.parts, frame.length) if frame.is_weighted else whole
    is_noise = whole > 2 * rss_floor(frame)
    return is_noise and looks_uneven(values, frame.parts, frame.length, whole)


@kernel
def _trace_loud_lines(fit: Fit) -> bool:
    """Returns whether the residual is still uneven after them."""
    for _ in range(fit.plan.capacity):
        if not seek_loud_line(fit):
            break
        solve(fit)
        if not _is_uneven(fit):
            return False
    sync(fit)
    return True


@kernel
def _follow_level(fit: Fit) -> None:
    """Weigh the samples and fit the tones in turns, until the residual has stopped falling."""
    model = fit.model
    if not (_is_uneven(fit) and _trace_loud_lines(fit)):
        return
    if (
        fit.plan.adaptive
        and correlation(model.residual, fit.frame.parts, fit.frame.length) > _NARROW
    ):
        return  # narrow noise flutters by nature, so its level is judged behind the filter
    for _ in range(_LEVEL_TURNS):
        if not (has_time(fit.effort) and reweigh(fit)):
            break
        set_active(model, True)
        refine(fit, True)
        rss, fit.lines.failures = model.rss, 0
        renew_patience(fit.plan, fit.effort, 1.0)
        solve(fit)
        if _is_uneven(fit):
            _trace_loud_lines(fit)
        if model.rss > _SETTLED * rss:
            return
    if not model.synced:  # the weights were taken back
        set_active(model, True)
        refine(fit, True)
        solve(fit)


@kernel
def find_model(fit: Fit) -> None:
    """Every tone in the frame, counted or not, with weights and a filter for the rest."""
    plan, frame, model, effort = fit.plan, fit.frame, fit.model, fit.effort
    if plan.follows_changes:
        mark_zero_runs(frame)
        if frame.missing:
            weigh_present(fit)
    sync(fit)
    record_row(plan, model, fit.table)
    scouted = add_scouted_tones(fit)
    renew_patience(plan, effort, 1.0)
    solve(fit)
    check_scouted_rows(model, fit.table, scouted)
    if plan.follows_level:
        _follow_level(fit)
    if plan.adaptive and model.rss > rss_floor(frame):
        follow_floor(fit)
        if effort.tolerance > TOLERANCE and frame.filter_order == 0 and has_patience(effort):
            effort.tolerance = TOLERANCE
            settle(fit)


@kernel
def _tabulate_downwards(fit: Fit) -> None:
    """Rebuild the rows below the count, taking out the weakest tone each time.

    The others close in only where all is steady and white, which is cheap.
    """
    frame, model, table, equations = fit.frame, fit.model, fit.table, fit.equations
    count = model.size
    if fit.lines.count or frame.is_weighted or frame.filter_order or not has_time(fit.effort):
        sort_by_strength(frame, model, table, fit.lines)
        gather_members(model, fit.waves, True)
        build_equations(fit, False, False)
        fill(equations.gradient, 0.0, equations.count)
        factorise(equations, 1.0)
        record_factored_rows(fit.plan, model, table, equations, -1)
        return
    while model.size > 0:
        mark_only(model, 0)
        remove_and_refit(fit, weakest_unmarked(frame, model, fit.lines))
        settle(fit)
        record_row(fit.plan, model, table)
    restore(model, table, FIRST_ROW + count)
    table.last_row = count


@kernel
def _price_rows_to_win(frame: Frame, table: Table, count: int) -> None:
    """A tone that stands clear of its floor is counted, whatever the floor's filter makes of it."""
    rows, clear = table.snapshots[FIRST_ROW:], 0
    for index in range(1, count + 1):
        clear = index if table.saved[FIRST_ROW + count, index].is_clear else clear
    for order in range(clear):
        gain = likelihood_gain(frame, rows[order].rss, rows[clear].rss)
        deficit = max(rows[clear].price - rows[order].price + 1 - gain, 0.0)
        for higher in range(order + 1, table.last_row + 1):
            rows[higher].price -= deficit


@kernel
def tabulate(fit: Fit, highest: int) -> int:
    """Reduce the model to the counted tones; fill the table up to one past them, or `highest`."""
    plan, model, table = fit.plan, fit.model, fit.table
    take_out_unwanted(fit, plan.max_order)
    count = model.size
    save(model, table, FIRST_ROW + count)
    if not table.rows_valid or plan.has_band:
        _tabulate_downwards(fit)
    highest = min(max(highest, count + 1), plan.max_order)
    if table.last_row < highest:
        is_current = model.synced and table.last_row == count
        restore(model, table, FIRST_ROW + table.last_row)
        model.synced = is_current
    while table.last_row < highest:
        tone = add_next_order(fit)
        # The search has seen this peak and judged it noise, perhaps against a higher local floor.
        tone.price += max(improves_on(fit.frame, model, table, FIRST_ROW + count) + 1, 0.0)
        record_row(plan, model, table)
    if not table.rows_valid:
        _price_rows_to_win(fit.frame, table, count)
    return count
