"""Which of the fitted lines are counted. The others are held: subtracted, but in no row."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.count.readings import decay_of, read_line, rms_amplitude
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    bins_apart,
    has_skirt,
    in_band,
    is_rich,
    is_same_carrier,
    is_shaped,
    sort_by_rank,
    span_of,
    strength,
)
from tonecount_kernels.fit.state import NO_ENVELOPE, STRETCHES, Fit, Frame
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.numerics.vectors import extremes
from tonecount_kernels.search.plain import SKIRT_BINS, is_distinct

_BASELINE_BINS = 0.25
_KINK_BINS = 16.0  # beyond the baseline's band, where a corner in it still leaves a skirt
_FAINT, _RIPPLE_BINS = 0.02, 0.35  # a tone so faint and so close is a ripple on the stronger one
_PEER, _FADING_BINS = 0.3, 1.5  # a line so close to one that fades and is so strong is part of it
_SIDEBAND_BINS, _SETTLED = 1.8, 2  # a fainter one is too, if it took more visits to explain
_BURST, _PIECE = 20.0, 1 / 48  # the noise's contrast, and the share of the frame that a piece lasts


@kernel
def _is_baseline(frame: Frame, line: Record) -> bool:
    """Only an IQ line that dies away or sweeps past can be told from a baseline that wanders."""
    bins = abs(wrapped(line.middle)) / bin_width(frame)
    if not is_shaped(line):  # a curve takes a very slow tone, or slow ones that cancel each other
        return bins < (1.0 if line.isolation < 0.05 else _BASELINE_BINS)
    is_simple = frame.parts == 2 and line.terms == 0
    is_moving = decay_of(line) * line.half > 0.5 or abs(line.bends[2].imag) > 0.5 * math.pi
    return bins < 1 + (1.1 if line.terms else 0.7) * line.reach and not (is_simple and is_moving)


@kernel
def _is_ripple(frame: Frame, line: Record, host: Record) -> bool:
    """Whether a tone stands for a slight change in a stronger line."""
    bins = abs(wrapped(line.middle - host.middle)) / bin_width(frame)
    share = line.rank / (host.rank + TINY)
    if bins < 1 and share < _FAINT**2 and (is_shaped(host) or is_shaped(line)):
        return True  # no shape is that exact
    if is_shaped(line) or bins > _SIDEBAND_BINS:
        return False
    if bins < _RIPPLE_BINS:
        return share < _FAINT or (frame.live > 1 and 3 * bins < _RIPPLE_BINS)
    return bool(share < _FAINT**1.5 and host.visits > _SETTLED)


@kernel
def _is_interference(fit: Fit, line: Record) -> bool:
    """Whether it is a brief piece of a sweep across the band, whose rest the weights hold down."""
    frame, (start, stop) = fit.frame, span_of(fit.frame, line)
    if fit.noise.contrast < _BURST or stop - start > _PIECE * frame.frame_length:
        return False
    scale, levels = STRETCHES / frame.frame_length, fit.noise.levels
    first, last = max(int(start * scale) - 1, 0), min(int(stop * scale) + 2, STRETCHES)
    return extremes(levels[first:], last - first)[1] > _BURST * extremes(levels, STRETCHES)[0]


@kernel
def _is_countable(fit: Fit, index: int) -> bool:
    """The lines must be sorted by strength."""
    frame, lines, line = fit.frame, fit.model.lines, fit.model.lines[index]
    line.is_unsought = line.is_left = not in_band(fit.plan, line.middle)
    if line.is_unsought or _is_interference(fit, line):
        return False
    if frame.fit_offset and line.envelope == NO_ENVELOPE and _is_baseline(frame, line):
        return False
    for other in range(1, index if fit.plan.follows_changes else 0):
        line.is_unsought = is_same_carrier(frame, line, lines[other])
        if line.is_unsought or _is_ripple(frame, line, lines[other]):
            return False
    return True


@kernel
def _is_part(line: Record, source: Record, bins: float) -> bool:
    """Whether a line that lies so many bins beyond another is more of that one."""
    share = line.rank / (source.rank + TINY)
    if has_skirt(line) and share < 1 and bins == 0:
        return True
    is_fading = is_rich(source) or source.level_degree > 2
    most = 1 / _PEER if is_fading else _FAINT * has_skirt(source)
    return bool(bins < _FADING_BINS and share < most)


@kernel
def _hold_satellites(fit: Fit) -> None:
    """What a rich line has beside it is more of that line, unless a plain spectrum shows a peak.

    The lines must be sorted by strength.
    """
    frame, model, lines = fit.frame, fit.model, fit.model.lines
    for index in range(model.size + 1):
        line = lines[index]
        is_slow = index > 0 and frame.fit_offset and is_shaped(line) and _is_baseline(frame, line)
        line.marked = is_slow or has_skirt(line)
    for index in range(1, model.size + 1):
        line, is_in_skirt = lines[index], False
        is_sharp = not is_shaped(line) and fit.spectrum.is_flat
        for other in range(0 if line.is_held else model.size + 1):
            source, bins = lines[other], bins_apart(frame, line, lines[other])
            if 0 < other != index and not source.is_held:
                line.is_held |= _is_part(line, source, bins)
            line.is_held |= other == 0 and source.marked and is_shaped(line) and bins == 0
            if source.marked and other != index and (other < index or source.is_held):
                reach = SKIRT_BINS + source.reach * has_skirt(source)
                is_in_skirt |= bins < (0.5 * SKIRT_BINS if is_sharp and other else reach)
        if frame.fit_offset and is_shaped(line) and (has_skirt(lines[0]) or is_rich(line)):
            is_in_skirt |= bins_apart(frame, line, lines[0]) < _KINK_BINS
        line.is_held |= is_in_skirt and not (line.in_cluster or is_distinct(fit, line))


@kernel
def level_of(fit: Fit, index: int) -> tuple[float, float]:
    """A line's amplitude, and the rms of that over the frame."""
    fit.model.lines[index].rank = strength(fit.frame, fit.model, index)
    mean = read_line(fit, index)[2]
    return rms_amplitude(fit), rms_amplitude(fit) * math.sqrt(mean)


@kernel
def hold_uncounted(fit: Fit, most: int) -> None:
    """Put first, and hold, the lines that are fitted but not counted; then the rest by strength."""
    frame, model, plan, lines = fit.frame, fit.model, fit.plan, fit.model.lines
    count, kept, strongest = 0, 0, 0.0
    for index in range(1, model.size + 1):
        lines[index].rank = strength(frame, model, index)
    sort_by_rank(frame, model)
    for index in range(1, model.size + 1):
        lines[index].is_held = not _is_countable(fit, index)
    if plan.follows_changes:
        _hold_satellites(fit)
    for index in range(1, model.size + 1):
        count += not lines[index].is_held
    for index in range(1, model.size + 1 if plan.weakest_ratio > 0 else 0):
        strongest = max(strongest, level_of(fit, index)[0] * (not lines[index].is_held))
    for index in range(1, model.size + 1 if plan.weakest_ratio > 0 or count > most else 0):
        # In the frame itself, where the filter would favour the quiet bands.
        amplitude, lines[index].rank = level_of(fit, index)
        lines[index].is_left |= amplitude < plan.weakest_ratio * strongest
        lines[index].is_unsought |= lines[index].is_left
        lines[index].is_held |= lines[index].is_unsought
    for index in range(1, model.size + 1):
        stronger = 0
        for other in range(1, model.size + 1 if count > most else 0):
            stronger += lines[other].rank > lines[index].rank and not lines[other].is_held
        lines[index].marked = lines[index].is_held or stronger >= most or kept == most
        kept += not lines[index].marked
    fit.table.base = 0
    for index in range(1, model.size + 1):
        lines[index].is_left |= lines[index].marked and not lines[index].is_held
        lines[index].is_held = lines[index].marked
        lines[index].rank = HUGE if lines[index].is_held else strength(frame, model, index)
        fit.table.base += lines[index].is_held
    sort_by_rank(frame, model)
