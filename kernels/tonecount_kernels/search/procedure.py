"""The search: moves on the lines and fits of the noise, in turns, until neither changes."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import charge_all, put_back_marked, rebuild_residual, settle
from tonecount_kernels.fit.model import (
    clear_marks,
    has_time,
    is_exact,
    is_halted,
    is_shaped,
    likelihood,
    lowest_omega,
    noise_level,
    start_line,
)
from tonecount_kernels.fit.spectrum import (
    find_peak,
    need_spectrum,
)
from tonecount_kernels.fit.state import BASELINE, DATA, MAX_FILTER_ORDER, Fit
from tonecount_kernels.noise.covariance import is_correlated, mix_channels
from tonecount_kernels.noise.levels import has_click, looks_uneven
from tonecount_kernels.noise.whitening import (
    adopt_weights,
    fit_colour,
    fit_levels,
    use_filter,
    whiten_series,
)
from tonecount_kernels.noise.window import remove_window
from tonecount_kernels.search.brief import find_brief_line
from tonecount_kernels.search.gain import try_step
from tonecount_kernels.search.hump import GENTLE_TAPS, try_hump
from tonecount_kernels.search.peaks import (
    add_lost_peaks,
    add_peaks,
    add_tapered_peaks,
    append_tone,
    count_probes,
    has_room,
    is_pure,
    note_crowd,
    silences,
    try_edge,
)
from tonecount_kernels.search.prices import prune
from tonecount_kernels.search.proposals import set_gate
from tonecount_kernels.search.regions import explain_region
from tonecount_kernels.search.visits import (
    MOST_VISITS,
    ROUGH_TOLERANCE,
    TOLERANCE,
    explain_regions,
    is_full,
    is_red,
    is_smooth,
)

_TURNS, _NOISE_FITS = 40, 5  # limits that only a cycle of moves reaches
_LOW_OMEGA = 0.5  # radians a sample, as the lines' mean
_SHORT = 256  # samples
_MANY = 6  # lines: noise that the channels share would raise more


@kernel
def reset_noise(fit: Fit) -> None:
    """Take it to be white, even and independent."""
    model, noise = fit.model, fit.noise
    model.size = fit.search.refusals = fit.search.step_trials = noise.step_at = noise.aside[0] = 0
    model.spent, model.tolerance, noise.step, noise.contrast = 0.0, TOLERANCE, 1.0, 1.0
    model.was_cut_short = fit.search.is_crowded = False
    fit.search.has_colour = fit.search.has_probed = False
    fit.search.last_seed = 0.0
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
def _drop_probes(fit: Fit) -> bool:
    """They have proved to be the tops of a hump, unless they are pure."""
    model, dropped = fit.model, 0
    if count_probes(fit) == 0:
        return False
    need_spectrum(fit)
    clear_marks(model)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        line.marked, line.is_probe = line.is_probe and not is_pure(fit, index, False), False
        dropped += line.marked
    if dropped:
        put_back_marked(fit)
    return dropped > 0


@kernel
def _add_brief_line(fit: Fit, with_rivals: bool) -> bool:
    """Returns whether one was found, and pays."""
    frame, model = fit.frame, fit.model
    omega, middle, size = find_brief_line(fit)
    if size == 0 and frame.frame_length < _SHORT and looks_uneven(frame, model):
        need_spectrum(fit)  # too short for a spectrogram, so the highest peak has to do
        omega = find_peak(frame, fit.spectrum, lowest_omega(frame), math.pi)[0]
        middle, size = 0.5 * frame.frame_length, 2.0 * frame.frame_length
    if size == 0 or omega + middle == fit.search.last_seed:
        return False
    fit.search.last_seed = omega + middle
    if not (has_room(fit, omega) and has_time(fit.plan, model)):
        return False
    before, count = likelihood(frame, model.rss), model.size
    line = append_tone(fit, omega)
    set_gate(frame, line, middle - 0.3 * size, middle + 0.3 * size, 0.25 * size)
    settle(fit)
    if with_rivals and not explain_region(fit, model.size, False, True) and fit.search.count > 1:
        explain_region(fit, model.size, True, True)
    prune(fit, False)
    gain = likelihood(frame, model.rss) - before
    return model.size <= count + 1 and gain > 2 * fit.search.floor * fit.search.tone_price


@kernel
def _follow_covariance(fit: Fit) -> bool:
    """Returns whether the channels have been mixed anew."""
    fit.noise.is_correlated = is_correlated(fit)
    if fit.plan.adaptive and not fit.search.has_colour and is_smooth(fit.frame):
        return False  # slow noise has few independent samples, and seems shared
    if not fit.noise.is_correlated or fit.plan.channel_noise == layout.INDEPENDENT:
        return False
    mix_channels(fit)
    fit.spectrum.has_plain = False
    for index in range(1, fit.model.size + 1):
        fit.model.lines[index].is_vouched = False
    charge_all(fit.model)
    settle(fit)
    return True


@kernel
def fit_noise(fit: Fit, with_levels: bool, taps: int) -> None:
    """To what the lines leave; and then the lines to that."""
    plan, model, had_filter = fit.plan, fit.model, fit.frame.filter_order > 0
    is_first = fit.frame.source == DATA
    if with_levels or taps:
        fit_colour(fit, taps)
        fit.search.has_colour |= taps > 0
        if plan.follows_level and (fit.noise.step_at or looks_uneven(fit.frame, model)):
            settle(fit)
            try_step(fit)
        fit_levels(fit)
        fit.spectrum.has_plain &= not fit.frame.is_weighted
    if not _follow_covariance(fit):
        settle(fit)
    fit.search.refusals *= had_filter
    for index in range(model.size + 1):
        line = model.lines[index]
        line.visits = min(line.visits, MOST_VISITS - 2) if is_first else line.visits
        line.seen_at = (
            0.0
            if line.visits < MOST_VISITS - 1 and not is_shaped(line)
            else 1.5 * noise_level(fit.frame)
        )


@kernel
def _grow(fit: Fit) -> None:
    """Add, reshape and remove lines until nothing changes, with the noise as it is known."""
    frame, model = fit.frame, fit.model
    clear_marks(model)
    has_added = False
    for turn in range(_TURNS):
        has_changed = turn > 0 and explain_regions(fit, has_added)
        if is_exact(frame, model) or is_halted(model):
            break
        is_due = False
        for index in range(model.size + 1):
            is_due |= model.lines[index].marked
        has_added = add_peaks(fit)
        is_open = frame.live > 1 and not (fit.noise.is_mixed or is_exact(frame, model))
        if is_open and count_probes(fit):
            fit.noise.is_correlated = is_correlated(fit)
        if is_open and model.size >= _MANY and not looks_uneven(frame, model):
            for _ in range(3):  # each line that goes gives its noise back
                if not (_follow_covariance(fit) and prune(fit, False)):
                    break
        if not (has_changed or has_added or is_due) and (turn > 0 or model.size == 0):
            return
        if (turn > 2 and not has_time(fit.plan, model)) or (
            turn > 0 and not fit.search.is_crowded and is_red(fit)
        ):
            break
        if has_changed or has_added:
            prune(fit, False)
    prune(fit, False)


@kernel
def _lie_low(fit: Fit) -> bool:
    """Whether the lines huddle near DC. Red noise can fill the model with ones that seem pure."""
    model, summed = fit.model, 0.0
    for index in range(1, model.size + 1):
        summed += abs(model.lines[index].middle)
    return summed < _LOW_OMEGA * model.size


@kernel
def find_lines(fit: Fit) -> None:
    """Every line in the frame, counted or not, with its price; and the noise that they leave."""
    frame, model, plan = fit.frame, fit.model, fit.plan
    fitted_at, fits, is_even, is_white, with_floors = 0.0, 0, True, True, plan.adaptive
    colours, has_doubts, humps, has_looked = 0, False, 0, False
    # Pulses of one carrier have the spectrum of a comb, so they are placed before any tone.
    if plan.follows_changes and frame.frame_length >= _SHORT and silences(frame)[1]:
        while _add_brief_line(fit, False):
            pass
    for _ in range(_TURNS):
        _grow(fit)
        with_floors = plan.adaptive and not (is_exact(frame, model) or is_full(fit))
        if is_exact(frame, model) or is_halted(model):
            break
        need_spectrum(fit)
        is_open = fits > 0 or not is_full(fit)
        is_rough = is_open and not fit.spectrum.is_flat
        is_uneven = (
            is_open and plan.follows_level and (frame.is_weighted or looks_uneven(frame, model))
        )
        if is_rough or is_uneven:
            model.tolerance = ROUGH_TOLERANCE
            _drop_probes(fit)
            has_found = False
            while plan.follows_changes and fits < 3 and _add_brief_line(fit, True):
                has_found = True
            if has_found and has_time(plan, model):
                continue
        # Clicks hide the tones, which a filter would then take for colour: so it waits a turn.
        is_pending = is_uneven and is_even and (has_click(frame, model) or not is_smooth(frame))
        is_even &= not is_uneven
        is_white &= is_pending or not (is_rough and with_floors)
        is_stale = fits == 0 or abs(likelihood(frame, model.rss) - fitted_at) > 5.0 * frame.rank
        is_stale |= has_doubts or (not is_white and colours == 0)
        is_plain = is_white and is_even and not (fit.noise.is_mixed or is_correlated(fit))
        is_done = is_plain
        fit.noise.is_correlated &= not is_plain
        if not is_plain and is_stale and fits < (3 if model.was_cut_short else _NOISE_FITS):
            # A few taps tame red noise, and leave the lines that are still to be found.
            is_gentle = not is_white and is_red(fit)
            taps = GENTLE_TAPS if is_gentle else MAX_FILTER_ORDER * (not is_white)
            if not (is_white or fit.search.has_colour):
                note_crowd(fit)
            has_doubts = not is_white and colours < 2 and add_tapered_peaks(fit)
            fit_noise(fit, not is_even, taps)
            fitted_at, fits = likelihood(frame, model.rss), fits + (not is_gentle)
            colours += taps > GENTLE_TAPS
            prune(fit, with_floors and not (is_pending or has_doubts or is_gentle))
        elif not is_plain:
            is_done = (
                not prune(fit, with_floors) or fits >= _NOISE_FITS or not has_time(plan, model)
            )
        may_be_hump = with_floors or (plan.adaptive and _lie_low(fit))
        if may_be_hump and humps < 1 + is_done and (is_done or (colours == 1 and is_even)):
            humps += 1
            if try_hump(fit):
                is_done = is_white = has_doubts = False
                fitted_at, fits, colours = likelihood(frame, model.rss), min(fits + 1, 2), 2
                prune(fit, True)
        if is_done and (is_rough or not is_white) and with_floors and not has_looked:
            has_looked = True
            if add_lost_peaks(fit):
                fit_noise(fit, not is_even, MAX_FILTER_ORDER * (not is_white))
                prune(fit, with_floors)
                is_done = False
        if is_done:
            break
    _drop_probes(fit)
    if model.tolerance > TOLERANCE and not frame.filter_order and not model.was_cut_short:
        model.tolerance = TOLERANCE
        for index in range(model.size + 1):
            model.lines[index].debt += noise_level(frame) * (model.lines[index].terms == 0)
        settle(fit)
    for index in range(1, model.size + 1):
        try_edge(fit, index)
    prune(fit, with_floors)
