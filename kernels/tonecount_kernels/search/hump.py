"""The move that gives lines to the noise: many tones can follow a hump that a few taps explain."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import rebuild_residual, settle
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    bins_apart,
    clear_shape,
    copy_line,
    likelihood,
    note,
    sort_by_rank,
    value_count,
)
from tonecount_kernels.fit.state import BASELINE, MAX_FILTER_ORDER, MAX_RIVALS, Fit
from tonecount_kernels.noise.autoregression import filter_price
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.noise.whitening import fit_colour, fit_levels, use_filter
from tonecount_kernels.search.plain import LOW_BINS, is_distinct, peak_within
from tonecount_kernels.search.prices import shape_price

_MARGIN = 2.0  # prices, away from DC: a tone that is lost to the filter does not come back
_FRESH = 0.6  # of the ceiling: the work that went into a hump counts for no more
_CLUSTER_BINS, _CLUSTER = 8.0, 4  # so many lines or terms within so many bins may be a hump


@kernel
def _objective(fit: Fit) -> float:
    """Over the whole frame, so that it can be compared between filters and weights."""
    frame, model = fit.frame, fit.model
    merit = likelihood(frame, model.rss) / value_count(frame)
    merit += 0.5 * frame.live * math.log(frame.count)
    for n in range(frame.length if frame.is_weighted else 0):
        merit += frame.live * math.log(frame.roots[n] or 1.0) / frame.count
    merit = merit * frame.frame_length * frame.parts - filter_price(frame, frame.live) * frame.filter_order
    for index in range(model.size + 1):
        line = model.lines[index]
        merit -= tone_price(fit) * (index != BASELINE) + shape_price(fit, line, line.terms)
    return merit


@kernel
def _has_cluster(fit: Fit) -> bool:
    frame, model = fit.frame, fit.model
    for index in range(model.size + 1):
        near = 0
        for other in range(model.size + 1):
            line = model.lines[other]
            is_near = bins_apart(frame, model.lines[index], line) < _CLUSTER_BINS
            near += is_near * ((other != BASELINE) + line.terms)
        is_low = near > 0 and abs(model.lines[index].middle) < 2 * LOW_BINS * bin_width(frame)
        if near >= _CLUSTER or (is_low and frame.filter_order > 0):
            return True
    return False


@kernel
def _refit_noise(fit: Fit, size: int) -> float:
    """With the first so many lines. The others keep their places."""
    fit.model.size = size
    use_filter(fit, 0)
    rebuild_residual(fit)
    fit_colour(fit, MAX_FILTER_ORDER)
    fit_levels(fit)
    settle(fit)
    return _objective(fit)


@kernel
def try_hump(fit: Fit) -> bool:
    """Returns whether the filter has taken the place of the lines that no plain spectrum shows."""
    frame, model, size, kept = fit.frame, fit.model, fit.model.size, 0
    if not _has_cluster(fit):
        return False
    before, margin = _objective(fit), 0.0
    for index in range(1, size + 1):
        model.lines[index].rank = is_distinct(fit, model.lines[index])
        kept += model.lines[index].rank > 0
        is_high = abs(model.lines[index].middle) > 2 * LOW_BINS * bin_width(frame)
        margin = _MARGIN * tone_price(fit) if is_high and not model.lines[index].rank else margin
    terms = 0
    for index in range(size + 1):
        terms = max(terms, model.lines[index].terms)
    if kept == size and terms < _CLUSTER:
        return False
    sort_by_rank(frame, model)
    spare = fit.plan.capacity + 2
    for index in range(min(kept, MAX_RIVALS) + 1):
        line = model.lines[index]
        copy_line(frame, model, spare + index, index)
        if line.terms >= _CLUSTER * (index != BASELINE):  # a free envelope can follow a hump too
            line.omega = min(max(peak_within(fit, line), line.low), line.high)
            clear_shape(frame, line)
            line.debt = HUGE
    model.size = kept
    rebuild_residual(fit)
    settle(fit)
    after = _refit_noise(fit, kept)
    note(model, 60.0, 1.0 * size, 1.0 * kept, after - before, 1.0 * frame.filter_order)
    if after > before + margin and frame.filter_order > 0:
        for index in range(1, kept + 1):
            model.lines[index].is_in_crowd = False
        fit.search.is_crowded, fit.search.refusals = False, 0
        model.spent, model.was_cut_short = min(model.spent, _FRESH * fit.plan.most_work), False
        return True
    for index in range(min(kept, MAX_RIVALS) + 1):
        copy_line(frame, model, index, spare + index)
    _refit_noise(fit, size)
    return False
