"""Choosing the tones that get a trial as a line. Trials go on only while they pay."""

from tonecount_kernels.auto.chains import is_restless, mark_chain, mark_skirts
from tonecount_kernels.auto.changes import DC_BINS, MOST_TRIALS, try_line
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    bins_from,
    has_patience,
    mark_only,
    may_go_on,
    rss_floor,
    set_active,
)
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.spectrum import need_spectrum
from tonecount_kernels.fit.state import NO_LINE, Fit
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.search.lone import SKIRT_SHARE
from tonecount_kernels.search.surroundings import floor_beside, is_flat

_PAIR_BINS = 1.8  # no change draws two like tones this far apart, and nothing else
MOST_FAILURES = 2  # in a row, after which only prominent tones are tried
_PROMINENT = 200.0  # times the floor further out: such a tone gets its trial, patience or none
_STALE = 0.85  # of the residual's energy at a line's last trial
_SHORTEST_FRAME = 32


@kernel
def _is_due(fit: Fit, seed: int, is_last: bool) -> bool:
    """Whether the marked chain has changed since its last trial, and might be one line."""
    frame, floor, model, spectrum = fit.frame, fit.floor, fit.model, fit.spectrum
    tone, is_due, is_apart, count = model.tones[seed], False, True, 0
    for index in range(1, model.size + 1):
        other = model.tones[index]
        if other.marked:
            other.tried, count = True, count + 1
            is_due |= not 0 < _STALE * other.traced_at <= max(model.rss, rss_floor(frame))
            is_like = other.strength > SKIRT_SHARE * tone.strength
            is_apart &= index == seed or (is_like and bins_apart(frame, tone, other) > _PAIR_BINS)
    if tone.line == NO_LINE:
        if not is_due or (is_apart and not is_restless(fit, tone)):
            return False
        is_prominent = tone.strength > _PROMINENT * floor_beside(frame, spectrum, tone.omega)
        is_worn = tone.trials >= (1 if frame.filter_order else MOST_FAILURES) and not has_patience(
            fit.effort
        )
        return not is_worn and (
            fit.lines.failures < MOST_FAILURES or is_prominent or is_flat(frame, floor, spectrum)
        )
    has_news = mark_skirts(frame, model, spectrum, fit.lines, tone, False)
    if not (is_due or has_news or (is_last and not tone.was_cut)):
        return False
    if count > 1 or has_news or is_restless(fit, tone):
        is_worn = tone.trials > MOST_TRIALS or fit.lines.failures > 2 * MOST_FAILURES
        return not is_worn and (has_patience(fit.effort) or tone.is_clear)
    is_reweighed = floor.has_levels and tone.trials == 0
    return frame.filter_order == 0 and (
        is_reweighed or (is_last and is_flat(frame, floor, spectrum))
    )


@kernel
def _try_seed(fit: Fit, seed: int, is_last: bool) -> bool:
    frame, model, lines = fit.frame, fit.model, fit.lines
    tone, rival = model.tones[seed], lines.rival
    for index in range(1, model.size + 1):
        if model.tones[index].marked:
            model.tones[index].traced_at = max(model.rss, rss_floor(frame))
    if tone.line != NO_LINE or is_restless(fit, tone):
        mark_skirts(frame, model, fit.spectrum, lines, tone, True)
    count, with_baseline = 0, False
    for index in range(1, model.size + 1):
        other = model.tones[index]
        count += other.marked
        with_baseline |= other.marked and bins_from(frame, other, 0.0) < DC_BINS - 0.5
    with_baseline &= frame.fit_offset
    rival.may_wait, tone.trials = tone.line == NO_LINE or not is_last, tone.trials + 1
    tone.was_cut |= not rival.may_wait
    if try_line(fit, seed, with_baseline):
        return True
    if rival.is_content and tone.line == NO_LINE:
        rival.may_wait = False
        return try_line(fit, seed, with_baseline)
    if count > 1 and tone.line != NO_LINE and lines.has_moved and is_restless(fit, tone):
        mark_only(model, seed)  # its neighbours may be lines in their own right
        return try_line(fit, seed, with_baseline and bins_from(frame, tone, 0.0) < 1)
    is_off_dc = with_baseline and abs(wrapped(tone.omega)) > 1.5 * bin_width(frame)
    return is_off_dc and has_patience(fit.effort) and try_line(fit, seed, False)


@kernel
def trace_lines(fit: Fit, is_last: bool) -> bool:
    """Try each tone that may be a line, the strongest first. Returns whether any has changed.

    The tones must have been weighed. If the search has ended, lines that fit well are polished too.
    """
    model, lines = fit.model, fit.lines
    for index in range(1, model.size + 1):
        model.tones[index].tried = False
    changed = False
    while fit.frame.length >= _SHORTEST_FRAME and lines.count < len(lines.pool):
        seed = 0
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            if not tone.tried and (seed == 0 or tone.strength > model.tones[seed].strength):
                seed = index
        if seed == 0:
            break
        need_spectrum(fit)
        mark_chain(fit.frame, model, seed)
        if _is_due(fit, seed, is_last) and may_go_on(fit.effort):
            lines.failures += 1  # until it has paid
            changed |= _try_seed(fit, seed, is_last)
    if changed:
        set_active(model, True)
        refine(fit, True)
    return changed
