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
    record_row(fit)
    scouted = add_scouted_tones(fit)
    fit.may_be_red = fit.adaptive and len(fit.envelopes) == 0
    solve(fit)
    fit.may_be_red = False
    check_scouted_rows(fit, scouted)
    if fit.adaptive and fit.rss > rss_floor(fit):
        follow_floor(fit)


@kernel
def _tabulate_downwards(fit: Fit) -> None:
    """Rebuild the rows below the count, taking out the weakest tone each time."""
    count = fit.size
    while fit.size > 0:
        mark_only(fit, 0)
        remove_and_refit(fit, weakest_unmarked(fit))
        settle(fit)
        if not has_time(fit):
            set_active(fit, True)
            refine(fit, False)
        record_row(fit)
    restore(fit, FIRST_ROW + count)
    fit.last_row = count


@kernel
def tabulate(fit: Fit, highest: int) -> int:
    """Reduce the model to the counted tones; fill the table up to one past them, or `highest`."""
    allow_effort(fit, 0.25)
    take_out_skirts(fit)
    take_out_unwanted(fit, fit.max_order)
    count = fit.size
    save(fit, FIRST_ROW + count)
    if not fit.rows_valid or fit.has_band:
        _tabulate_downwards(fit)
    highest = min(max(highest, count + 1), fit.max_order)
    if fit.last_row < highest:
        restore(fit, FIRST_ROW + fit.last_row)
    while fit.last_row < highest:
        tone = add_next_order(fit)
        # The search has seen this peak and judged it noise, perhaps against a higher local floor.
        tone.price += max(improves_on(fit, FIRST_ROW + count) + 1, 0.0)
        record_row(fit)
    return count
