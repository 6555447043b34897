"""The move that gives lines to the noise: many tones can follow a hump that a few taps explain."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.groups import rebuild_residual, settle
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    bins_apart,
    clear_shape,
    copy_line,
    likelihood,
    sort_by_rank,
    value_count,
)
from tonecount_kernels.fit.state import BASELINE, MAX_FILTER_ORDER, MAX_RIVALS, Fit, Frame
from tonecount_kernels.noise.autoregression import filter_price
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.noise.whitening import fit_colour, fit_levels, use_filter
from tonecount_kernels.search.plain import LOW_BINS, is_distinct, peak_within
from tonecount_kernels.search.prices import shape_price

_MARGIN = 2.0  # prices, away from DC: a tone that is lost to the filter does not come back
GENTLE_TAPS = 2  # of the first filter in red noise
_UNEVEN = 3.0  # times the noise's contrast with the lines in the model
_CLUSTER_BINS, _CLUSTER = 8.0, 4  # so many lines or terms within so many bins may be a hump


@kernel
def _objective(fit: Fit) -> float:
    """Over the whole frame, so that it can be compared between filters and weights."""
    frame, model = fit.frame, fit.model
    merit = likelihood(frame, model.rss) / value_count(frame)
    merit += 0.5 * frame.live * math.log(frame.count)
    for n in range(frame.length if frame.is_weighted else 0):
        merit += frame.live * math.log(frame.roots[n] or 1.0) / frame.count
    merit = (
        merit * frame.frame_length * frame.parts
        - filter_price(frame, frame.live) * frame.filter_order
    )
    for index in range(model.size + 1):
        line = model.lines[index]
        merit -= tone_price(fit) * (index != BASELINE) + shape_price(fit, line, line.terms)
    return merit


@kernel
def _is_low(frame: Frame, line: Record) -> bool:
    return bool(abs(line.middle) < 2 * LOW_BINS * bin_width(frame))


@kernel
def _is_doubtful(fit: Fit, line: Record) -> bool:
    """Whether it is no distinct peak, and lies in a cluster or where noise may be red."""
    frame, model, near = fit.frame, fit.model, 0
    for index in range(model.size + 1):
        other = model.lines[index]
        near += (bins_apart(frame, line, other) < _CLUSTER_BINS) * (
            (index != BASELINE) + other.terms
        )
    is_suspect = near >= _CLUSTER or (frame.filter_order > 0 and _is_low(frame, line))
    return is_suspect and not is_distinct(fit, line)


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
    margin, terms = 0.0, model.lines[BASELINE].terms
    for index in range(1, size + 1):
        line = model.lines[index]
        line.rank = not _is_doubtful(fit, line)
        kept, terms = kept + int(line.rank), max(terms, line.terms)
        margin = margin if line.rank or _is_low(frame, line) else _MARGIN * tone_price(fit)
    if kept == size and terms < _CLUSTER:
        return False
    before = _refit_noise(fit, size) if frame.filter_order <= GENTLE_TAPS else _objective(fit)
    contrast = fit.noise.contrast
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
    is_even = fit.noise.contrast <= _UNEVEN * contrast  # a hump that comes and goes is a line
    if is_even and after > before + margin and frame.filter_order > 0:
        for index in range(1, kept + 1):
            line = model.lines[index]
            line.is_vouched = is_distinct(fit, line) and not _is_low(frame, line)
        fit.search.is_crowded, fit.search.refusals = False, 0
        return True
    for index in range(min(kept, MAX_RIVALS) + 1):
        copy_line(frame, model, index, spare + index)
    _refit_noise(fit, size)
    return False
