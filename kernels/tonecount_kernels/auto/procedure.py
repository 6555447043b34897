"""The `auto` criterion: find the noise floor and the tones together, then lay out the table."""

from tonecount_kernels.auto.merging import solve
from tonecount_kernels.auto.nuisance import take_out_skirts, take_out_unwanted, weakest_unmarked
from tonecount_kernels.auto.scouting import add_scouted_tones, check_scouted_rows
from tonecount_kernels.auto.trials import remove_and_refit
from tonecount_kernels.auto.whitening import follow_floor
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    allow_effort,
    has_time,
    improves_on,
    mark_only,
    restore,
    rss_floor,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import refine, settle
from tonecount_kernels.fit.state import FIRST_ROW, Fit
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.search.peaks import add_next_order, record_row


@kernel
def find_model(fit: Fit) -> None:
    """Every tone in the frame, counted or not, and the filter that whitens the rest."""
    sync(fit)
    record_row(fit.plan, fit.model, fit.table)
    scouted = add_scouted_tones(fit)
    fit.effort.may_be_red = fit.plan.adaptive and len(fit.plan.envelopes) == 0
    solve(fit)
    fit.effort.may_be_red = False
    check_scouted_rows(fit.model, fit.table, scouted)
    if fit.plan.adaptive and fit.model.rss > rss_floor(fit.frame):
        follow_floor(fit)


@kernel
def _tabulate_downwards(fit: Fit) -> None:
    """Rebuild the rows below the count, taking out the weakest tone each time."""
    count = fit.model.size
    while fit.model.size > 0:
        mark_only(fit.model, 0)
        remove_and_refit(fit, weakest_unmarked(fit.frame, fit.model))
        settle(fit)
        if not has_time(fit.effort):
            set_active(fit.model, True)
            refine(fit, False)
        record_row(fit.plan, fit.model, fit.table)
    restore(fit.model, fit.table, FIRST_ROW + count)
    fit.table.last_row = count


@kernel
def tabulate(fit: Fit, highest: int) -> int:
    """Reduce the model to the counted tones; fill the table up to one past them, or `highest`."""
    allow_effort(fit.plan, fit.frame, fit.effort, 0.25)
    take_out_skirts(fit)
    take_out_unwanted(fit, fit.plan.max_order)
    count = fit.model.size
    save(fit.model, fit.table, FIRST_ROW + count)
    if not fit.table.rows_valid or fit.plan.has_band:
        _tabulate_downwards(fit)
    highest = min(max(highest, count + 1), fit.plan.max_order)
    if fit.table.last_row < highest:
        restore(fit.model, fit.table, FIRST_ROW + fit.table.last_row)
    while fit.table.last_row < highest:
        tone = add_next_order(fit)
        # The search has seen this peak and judged it noise, perhaps against a higher local floor.
        tone.price += max(improves_on(fit.frame, fit.model, fit.table, FIRST_ROW + count) + 1, 0.0)
        record_row(fit.plan, fit.model, fit.table)
    return count
