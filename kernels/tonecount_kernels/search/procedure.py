"""The search: moves on the lines and fits of the noise, in turns, until neither changes."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import rebuild_residual, settle
from tonecount_kernels.fit.model import (
    has_time,
    likelihood,
    noise_level,
    start_line,
)
from tonecount_kernels.fit.state import BASELINE, DATA, Fit
from tonecount_kernels.noise.covariance import is_correlated
from tonecount_kernels.noise.levels import has_click, looks_uneven
from tonecount_kernels.noise.whitening import (
    BLUNT,
    SHARP,
    WHITE,
    adopt_weights,
    fit_colour,
    fit_levels,
    use_filter,
    whiten_series,
)
from tonecount_kernels.noise.window import remove_window
from tonecount_kernels.search.edges import loosen_edges
from tonecount_kernels.search.gain import try_step
from tonecount_kernels.search.growth import (
    SHORT_FRAME,
    add_brief_line,
    add_brief_lines,
    follow_covariance,
    grow,
    is_finished,
    is_rough,
)
from tonecount_kernels.search.hump import try_hump
from tonecount_kernels.search.peaks import add_local_peaks, add_lost_peaks
from tonecount_kernels.search.plain import need_plain_spectrum
from tonecount_kernels.search.prices import prune
from tonecount_kernels.search.probes import drop_probes, note_crowd, silences
from tonecount_kernels.search.tones import try_edge
from tonecount_kernels.search.visits import (
    MOST_VISITS,
    ROUGH_TOLERANCE,
    TOLERANCE,
    is_full,
    is_smooth,
)

_NOISE_FITS = 3  # a limit that only a cycle of moves reaches
_STALE = 5.0  # nats a channel: a smaller change to the lines leaves the noise as it is
_LOW_OMEGA = 0.5  # radians a sample, as the lines' mean


@kernel
def reset_noise(fit: Fit) -> None:
    """Take it to be white, even and independent."""
    model, noise = fit.model, fit.noise
    model.size = fit.search.refusals = fit.search.step_trials = noise.step_at = noise.aside[0] = 0
    model.spent, model.tolerance, noise.step, noise.contrast = 0.0, TOLERANCE, 1.0, 1.0
    model.was_cut_short = fit.search.is_crowded = fit.search.has_hump = False
    fit.search.has_colour, fit.search.probe_failures = False, 0
    fit.search.last_seed, fit.search.minds_clicks = 0.0, fit.plan.follows_level
    fit.spectrum.has_plain = noise.is_mixed = noise.is_correlated = noise.has_window = False
    use_filter(fit, 0)


@kernel
def start_model(fit: Fit) -> None:
    """With only the offset."""
    frame, model, noise = fit.frame, fit.model, fit.noise
    reset_noise(fit)
    model.holds_apart = True
    if fit.plan.follows_level:
        remove_window(fit)
    if frame.missing:
        adopt_weights(frame, frame.present)
        whiten_series(fit)
    baseline = start_line(frame, model, BASELINE, 0.0)
    for channel in range(frame.live if frame.fit_offset else 0):
        model.amplitudes[BASELINE, 0, channel] = frame.channels[channel].mean
    baseline.debt *= frame.is_weighted or noise.has_window
    rebuild_residual(fit)
    settle(fit)


@kernel
def fit_noise(fit: Fit, colour: int, with_levels: bool) -> None:
    """To what the lines leave; and then the lines to that."""
    model = fit.model
    fit_colour(fit, colour)
    fit.search.has_colour |= colour != WHITE
    if fit.plan.follows_level and (fit.noise.step_at or looks_uneven(fit.frame, model)):
        settle(fit)
        try_step(fit)
    if with_levels:
        fit_levels(fit)
    if not follow_covariance(fit):
        settle(fit)
    fit.search.refusals = 0
    for index in range(model.size + 1):
        line = model.lines[index]
        line.visits, line.is_new = min(line.visits, MOST_VISITS - 1), False


@kernel
def _lie_low(fit: Fit) -> bool:
    """Whether the lines huddle near DC. Red noise can fill the model with ones that seem pure."""
    model, summed = fit.model, 0.0
    for index in range(1, model.size + 1):
        summed += abs(model.lines[index].middle)
    return summed < _LOW_OMEGA * model.size


@kernel
def _is_uneven(fit: Fit) -> bool:
    return fit.plan.follows_level and (fit.frame.is_weighted or looks_uneven(fit.frame, fit.model))


@kernel
def _follow_noise(fit: Fit, colour: int, with_levels: bool) -> bool:
    """Fit the noise, and search again. Returns whether that has changed what the lines leave."""
    frame, model = fit.frame, fit.model
    drop_probes(fit)
    fit_noise(fit, colour, with_levels)
    before = likelihood(frame, model.rss)
    if colour == BLUNT:
        add_local_peaks(fit)
    prune(fit, False)
    grow(fit)
    add_brief_lines(fit)
    return abs(likelihood(frame, model.rss) - before) > _STALE * frame.rank


@kernel
def _colour_of(fit: Fit) -> int:
    return SHARP if fit.plan.adaptive and (fit.search.has_colour or is_rough(fit)) else WHITE


@kernel
def _uncover_lines(fit: Fit) -> bool:
    """Weights and filters can hide a line, so those come first that are least able to.

    Returns whether the noise is still to be fitted.
    """
    fit.search.minds_clicks = False
    has_clicks = fit.plan.follows_level and has_click(fit.frame, fit.model)
    if has_clicks and loosen_edges(fit):
        rebuild_residual(fit)
        settle(fit)
    if has_clicks:
        _follow_noise(fit, WHITE, False)
        fit.spectrum.has_plain = False
    else:
        add_brief_lines(fit)
    if is_finished(fit):
        return False
    is_stale = _is_uneven(fit)
    if _colour_of(fit) != WHITE:
        need_plain_spectrum(fit)
    # A burst of noise would pass for colour, and slow noise for bursts.
    if is_stale and not is_smooth(fit.frame):
        is_stale = _follow_noise(fit, WHITE, True)
    if _colour_of(fit) != WHITE and not is_finished(fit):
        drop_probes(fit)
        note_crowd(fit)
        _follow_noise(fit, BLUNT, fit.noise.contrast > 1)
        return True
    return is_stale


@kernel
def _alternate(fit: Fit, is_stale: bool) -> None:
    """Fit the noise and the lines in turn, until they agree."""
    if not (is_stale or fit.noise.is_mixed):
        is_stale = fit.noise.is_correlated = is_correlated(fit)
    for turn in range(_NOISE_FITS):
        if is_finished(fit) or (turn > 0 and not has_time(fit.plan, fit.model)):
            return
        is_stale = is_stale and _follow_noise(fit, _colour_of(fit), True)
        drop_probes(fit)
        if (
            turn == 0
            and fit.plan.adaptive
            and (is_stale or not fit.frame.filter_order)
            and try_hump(fit)
        ):
            prune(fit, True)
            is_stale = True
        if not is_stale:
            return


@kernel
def _confirm_lines(fit: Fit) -> None:
    """Judge each line by its own floor, and bring back any that a plain spectrum shows."""
    is_coloured = fit.frame.filter_order > 0
    if prune(fit, True) and is_coloured:
        fit_noise(fit, SHARP, True)
        prune(fit, True)
    if is_coloured and try_hump(fit):
        prune(fit, True)
    if (is_coloured or fit.frame.is_weighted or is_rough(fit)) and add_lost_peaks(fit):
        fit_noise(fit, _colour_of(fit), True)


@kernel
def find_lines(fit: Fit) -> None:
    """Every line in the frame, counted or not, with its price; and the noise that they leave."""
    frame, model, plan = fit.frame, fit.model, fit.plan
    # Pulses of one carrier have the spectrum of a comb, so they are placed before any tone.
    if plan.follows_changes and frame.frame_length >= SHORT_FRAME and silences(frame)[1]:
        while add_brief_line(fit, False):
            pass
    grow(fit)
    is_open, is_stale = not is_finished(fit), False
    if is_open and is_full(fit):
        is_open = plan.adaptive and _lie_low(fit) and try_hump(fit)
    if is_open and (is_rough(fit) or _is_uneven(fit)):
        model.tolerance = ROUGH_TOLERANCE
        is_stale = _uncover_lines(fit)
    if is_open:
        _alternate(fit, is_stale or fit.noise.is_mixed)
    elif not is_finished(fit):
        follow_covariance(fit)
    drop_probes(fit)
    with_floors = plan.adaptive and not (is_finished(fit) or is_full(fit))
    if with_floors and (frame.source != DATA or is_rough(fit)):
        _confirm_lines(fit)
    if model.tolerance > TOLERANCE and not frame.filter_order and not model.was_cut_short:
        model.tolerance = TOLERANCE
        for index in range(model.size + 1):
            model.lines[index].debt += noise_level(frame) * (model.lines[index].terms == 0)
        settle(fit)
    for index in range(1, model.size + 1):
        model.lines[index].is_new = False
        try_edge(fit, index)
    prune(fit, with_floors)
