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
    has_skirt,
    is_rich,
    likelihood,
    sort_by_rank,
    value_count,
)
from tonecount_kernels.fit.state import BASELINE, MAX_RIVALS, Fit, Frame
from tonecount_kernels.fit.waveform import bend_degree
from tonecount_kernels.noise.autoregression import filter_price
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.noise.whitening import SHARP, fit_colour, fit_levels, use_filter
from tonecount_kernels.search.plain import LOW_BINS, clearance, is_distinct, peak_within
from tonecount_kernels.search.prices import leads, shape_price
from tonecount_kernels.search.rivals import places

_MARGIN = 2.0  # prices, away from DC: a tone that is lost to the filter does not come back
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
def _is_doubtful(fit: Fit, own: int) -> bool:
    """Whether it is no distinct peak, and lies in a cluster or where noise may be red."""
    frame = fit.frame
    model = fit.model
    line = fit.model.lines[own]
    near = int(fit.frame.filter_order > 0)
    for index in range(model.size + 1):
        other = model.lines[index]
        near += (bins_apart(frame, line, other) < _CLUSTER_BINS) * (
            (index != BASELINE) + other.terms + bend_degree(other) // 2
        )
    is_red = frame.filter_order > 0 or model.lines[BASELINE].terms > 0
    is_suspect = (near >= _CLUSTER or (is_red and _is_low(frame, line))) and not line.in_cluster
    return is_suspect and not (is_distinct(fit, line) and (leads(fit, own) or not has_skirt(line)))


@kernel
def _refit_noise(fit: Fit, size: int) -> float:
    """With the first so many lines. The others keep their places."""
    fit.model.size = size
    use_filter(fit, 0)
    rebuild_residual(fit)
    fit_colour(fit, SHARP)
    fit_levels(fit)
    settle(fit)
    return _objective(fit)


@kernel
def try_hump(fit: Fit) -> bool:
    """Returns whether the filter has taken the place of the lines that no plain spectrum shows."""
    frame, model, size, kept = fit.frame, fit.model, fit.model.size, 0
    margin, has_flat_top = -HUGE, False
    for index in range(1, size + 1):
        line = model.lines[index]
        line.rank = not _is_doubtful(fit, index)
        kept += int(line.rank)
        has_flat_top |= is_rich(line) and clearance(fit, peak_within(fit, line)) < 1
        if not line.rank:
            margin = max(margin, 0.0 if _is_low(frame, line) else _MARGIN)
    if kept == size and not has_flat_top:
        return False
    before = _objective(fit)
    contrast = fit.noise.contrast
    sort_by_rank(frame, model)
    spare = places(fit)[0]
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
    if (
        is_even
        and after > before + tone_price(fit) * margin * (kept < size)
        and frame.filter_order > 0
    ):
        fit.search.is_crowded, fit.search.refusals, fit.search.has_colour = False, 0, True
        return True
    for index in range(min(kept, MAX_RIVALS) + 1):
        copy_line(frame, model, index, spare + index)
    _refit_noise(fit, size)
    return False
