"""The search: moves on the lines and fits of the noise, in turns, until neither changes."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import charge_all, put_back_marked, rebuild_residual, settle
from tonecount_kernels.fit.model import (
    bins_from,
    clear_marks,
    has_time,
    is_bent,
    is_exact,
    is_gated,
    is_halted,
    is_shaped,
    likelihood,
    lowest_omega,
    noise_level,
    note,
    start_line,
)
from tonecount_kernels.fit.spectrum import (
    find_peak,
    highest,
    highest_near,
    mean_near,
    need_spectrum,
    points_near,
)
from tonecount_kernels.fit.state import BASELINE, DATA, MAX_FILTER_ORDER, RESIDUAL, Fit, Frame
from tonecount_kernels.noise.covariance import is_correlated, mix_channels
from tonecount_kernels.noise.levels import has_click, looks_uneven
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.noise.whitening import (
    adopt_weights,
    fit_colour,
    fit_levels,
    use_filter,
    whiten_series,
)
from tonecount_kernels.noise.window import remove_window
from tonecount_kernels.numerics.vectors import correlation
from tonecount_kernels.search.brief import find_brief_line
from tonecount_kernels.search.gain import try_step
from tonecount_kernels.search.hump import try_hump
from tonecount_kernels.search.peaks import (
    CORE_BINS,
    add_lost_peaks,
    add_peaks,
    add_tapered_peaks,
    append_tone,
    count_probes,
    has_room,
    is_pure,
    note_crowd,
    try_edge,
)
from tonecount_kernels.search.prices import prune
from tonecount_kernels.search.proposals import set_gate
from tonecount_kernels.search.regions import explain_region, is_linked, is_restless, leader_of

# Nats of likelihood that a refinement may leave; more while the residual is plainly not white.
TOLERANCE, ROUGH_TOLERANCE = 0.02, 0.5
_TURNS = 40
_NOISE_FITS = 5
_MOST_VISITS = 6  # of one line's region
_CROWD = 0.7  # of the lines
_SHORT = 256  # samples
_RIVAL, _FAR_BINS = 0.1, 20.0
_SMOOTH = 0.5  # the squared correlations at lags 1 and 2, summed
_WIDEST_SWEEP = 64.0  # bins to each side of a probe, in which others may be the same line
_RED, _RED_BINS = 0.04, 10.0  # of the highest peak: the mean so near to DC, in red noise
_GENTLE_TAPS = 2
_WAIT = 3.0  # times the peak beside a line
_STALE, _NEARLY = 0.6, 0.95  # of the noise at a region's last visit
_MANY = 6  # lines: noise that the channels share would raise more


@kernel
def reset_noise(fit: Fit) -> None:
    """Take it to be white, even and independent."""
    model, noise = fit.model, fit.noise
    model.size = fit.search.refusals = fit.search.step_trials = noise.step_at = noise.aside[0] = model.logged = 0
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
def _is_smooth(frame: Frame) -> bool:
    """Whether each sample of the residual is so like the last that its level means little."""
    return correlation(frame.rows[RESIDUAL, 0], frame.parts, frame.length) > _SMOOTH


@kernel
def _is_red(fit: Fit) -> bool:
    """Whether the residual is mostly slow, and has no filter yet. Lines could follow that for ever."""
    frame, spectrum = fit.frame, fit.spectrum
    need_spectrum(fit)
    if spectrum.is_flat or fit.search.has_colour or not (fit.plan.adaptive and _is_smooth(frame)):
        return False
    low = mean_near(frame, spectrum, 0.0, -_RED_BINS, _RED_BINS)
    return low > _RED * highest_near(frame, spectrum, 0.0, frame.frame_length)


@kernel
def _is_due(fit: Fit, index: int, with_probes: bool) -> bool:
    """Whether a line's region is worth explaining anew."""
    frame, model, line = fit.frame, fit.model, fit.model.lines[index]
    is_intricate = is_gated(line) and is_bent(line)  # often a simple line among unexplained ones
    is_stale = noise_level(frame) < (_NEARLY if is_intricate else _STALE) * line.seen_at
    is_stale |= line.seen_at == 0
    if not is_stale or line.visits >= _MOST_VISITS:
        return False
    for other in range(0 if frame.fit_offset else 1, model.size + 1 if index else 0):
        is_known = not (line.is_probe and (other == BASELINE or model.lines[other].is_probe))
        if other != index and is_known and is_linked(frame, model, index, other):
            return True
    if line.is_probe:
        return with_probes and is_restless(fit, line, False)
    return (is_shaped(line) and line.visits < 3) or is_intricate or is_restless(fit, line, True)


@kernel
def _mark_due(fit: Fit) -> tuple[int, float]:
    """Of the lines that are due, returns the one with the highest peak beside it, and that."""
    frame, model, found, best = fit.frame, fit.model, -1, -1.0
    need_spectrum(fit)
    # A hump of steady noise is no line, but one that comes and goes may be. So may a sweep.
    with_probes = count_probes(fit) > 0 and not _is_red(fit)
    with_probes = with_probes and (not fit.search.has_probed or looks_uneven(frame, model))
    for index in range(0 if frame.fit_offset else 1, model.size + 1):
        line = model.lines[index]
        line.marked = _is_due(fit, index, with_probes)
        if line.marked and line.turn < fit.search.turn:
            height = highest_near(frame, fit.spectrum, line.middle, line.reach + CORE_BINS)
            found, best = (index, height) if height > best else (found, best)
    return found, best


@kernel
def _is_full(fit: Fit) -> bool:
    """Whether the model is full of true tones, so that what they leave is more of them."""
    model, pure = fit.model, 0
    if model.size < fit.plan.capacity or fit.plan.capacity == fit.plan.max_order:
        return False
    need_spectrum(fit)
    for index in range(1, model.size + 1):
        pure += is_pure(fit, index)
    return pure > _CROWD * model.size


@kernel
def _has_rival_peak(fit: Fit, seed: int, height: float) -> bool:
    """Whether so much is unexplained elsewhere that this line's finer shape would follow that."""
    frame, spectrum, line = fit.frame, fit.spectrum, fit.model.lines[seed]
    far = line.reach + _FAR_BINS
    start, stop = points_near(frame, spectrum, line.middle, -far, far)
    other = max(highest(spectrum.power[1:start]), highest(spectrum.power[stop : spectrum.points + 1]))
    return other > max(_RIVAL * height, 2 * tone_price(fit))


@kernel
def _single_out(fit: Fit, seed: int) -> int:
    """Put back the untried probes near a probe: they may be holes in its sweep. Returns its place."""
    frame, model, place, count = fit.frame, fit.model, seed, 0
    clear_marks(model)
    for index in range(1, model.size + 1 if model.lines[seed].is_probe else 0):
        line = model.lines[index]
        is_near = bins_from(frame, line, model.lines[seed].middle) < _WIDEST_SWEEP
        line.marked = index != seed and line.is_probe and line.visits == 0 and is_near
        place, count = place - (line.marked and index < seed), count + line.marked
    fit.search.has_probed |= model.lines[seed].is_probe
    if count:
        put_back_marked(fit)
        need_spectrum(fit)
    return place


@kernel
def _explain_regions(fit: Fit, may_wait: bool) -> bool:
    """Each that is due, once. Those that are still due are left marked.

    If they `may_wait`, higher peaks elsewhere go first.
    """
    frame, model, has_changed, has_tried_step = fit.frame, fit.model, False, False
    fit.search.turn += 1
    clear_marks(model)
    while fit.plan.follows_changes and not _is_full(fit):
        seed, height = _mark_due(fit)
        if seed < 0:
            break
        if may_wait and highest_near(frame, fit.spectrum, 0.0, frame.frame_length) > _WAIT * height:
            break
        if not has_time(fit.plan, model):
            clear_marks(model)
            break
        model.tolerance = TOLERANCE if fit.spectrum.is_flat else ROUGH_TOLERANCE
        if not has_tried_step and is_restless(fit, model.lines[seed], True):
            has_tried_step = True
            if try_step(fit):
                has_changed, has_tried_step = True, fit.noise.step_at > 0
                continue
        seed = leader_of(fit, _single_out(fit, seed))
        is_coarse = _has_rival_peak(fit, seed, height)
        if explain_region(fit, seed, False, is_coarse):
            has_changed = True
        elif fit.search.count > 1 and is_restless(fit, model.lines[seed], True):
            has_changed |= explain_region(fit, seed, True, is_coarse)
    return has_changed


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
        line.marked, line.is_probe = line.is_probe and not is_pure(fit, index), False
        dropped += line.marked
    if dropped:
        put_back_marked(fit)
    return dropped > 0


@kernel
def _add_brief_line(fit: Fit) -> bool:
    """Returns whether one was found, and pays."""
    frame, model = fit.frame, fit.model
    omega, middle, size = find_brief_line(fit)
    note(model, 30.0, omega * frame.frame_length / 6.2832, middle, size, 0.0)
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
    if not explain_region(fit, model.size, False, True) and fit.search.count > 1:
        explain_region(fit, model.size, True, True)
    prune(fit, False)
    gain = likelihood(frame, model.rss) - before
    return model.size <= count + 1 and gain > 2 * fit.search.floor * fit.search.tone_price


@kernel
def _follow_covariance(fit: Fit) -> bool:
    """Returns whether the channels have been mixed anew."""
    fit.noise.is_correlated = is_correlated(fit)
    if fit.plan.adaptive and not fit.search.has_colour and _is_smooth(fit.frame):
        return False  # slow noise has few independent samples, and seems shared
    if not fit.noise.is_correlated or fit.plan.channel_noise == layout.INDEPENDENT:
        return False
    mix_channels(fit)
    fit.spectrum.has_plain = False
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
        line.visits = min(line.visits, _MOST_VISITS - 2) if is_first else line.visits
        line.seen_at = 0.0 if line.visits < _MOST_VISITS - 1 and not is_shaped(line) else 1.5 * noise_level(fit.frame)
    note(model, 50.0, 1.0 * fit.frame.filter_order, fit.noise.contrast, 1.0 * fit.frame.count, 1.0 * fit.noise.is_mixed)


@kernel
def _grow(fit: Fit) -> None:
    """Add, reshape and remove lines until nothing changes, with the noise as it is known."""
    frame, model = fit.frame, fit.model
    clear_marks(model)
    has_added = False
    for turn in range(_TURNS):
        has_changed = turn > 0 and _explain_regions(fit, has_added)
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
        note(model, 1.0, 1.0 * model.size, 1.0 * count_probes(fit), 1.0 * fit.spectrum.is_flat, likelihood(frame, model.rss))
        if not (has_changed or has_added or is_due) and (turn > 0 or model.size == 0):
            return
        if (turn > 2 and not has_time(fit.plan, model)) or (turn > 0 and not fit.search.is_crowded and _is_red(fit)):
            break
        if has_changed or has_added:
            prune(fit, False)
    prune(fit, False)


@kernel
def find_lines(fit: Fit) -> None:
    """Every line in the frame, counted or not, with its price; and the noise that they leave."""
    frame, model, plan = fit.frame, fit.model, fit.plan
    fitted_at, fits, is_even, is_white, with_floors = 0.0, 0, True, True, plan.adaptive
    colours, has_doubts, humps, has_looked = 0, False, 0, False
    for _ in range(_TURNS):
        _grow(fit)
        with_floors = plan.adaptive and not (is_exact(frame, model) or _is_full(fit))
        if is_exact(frame, model) or is_halted(model):
            break
        need_spectrum(fit)
        is_open = fits > 0 or not _is_full(fit)
        is_rough = is_open and not fit.spectrum.is_flat
        is_uneven = is_open and plan.follows_level and (frame.is_weighted or looks_uneven(frame, model))
        if is_rough or is_uneven:
            model.tolerance = ROUGH_TOLERANCE
            _drop_probes(fit)
            has_found = False
            while plan.follows_changes and fits < 3 and _add_brief_line(fit):
                has_found = True
            if has_found and has_time(plan, model):
                continue
        # Clicks hide the tones, which a filter would then take for colour: so it waits a turn.
        is_pending = is_uneven and is_even and (has_click(frame, model) or not _is_smooth(frame))
        is_even &= not is_uneven
        is_white &= is_pending or not (is_rough and with_floors)
        is_stale = fits == 0 or abs(likelihood(frame, model.rss) - fitted_at) > 5.0 * frame.rank
        is_stale |= has_doubts or (not is_white and colours == 0)
        is_plain = is_white and is_even and not (fit.noise.is_mixed or is_correlated(fit))
        is_done = is_plain
        fit.noise.is_correlated &= not is_plain
        if not is_plain and is_stale and fits < (3 if model.was_cut_short else _NOISE_FITS):
            # A few taps tame red noise, and leave the lines that are still to be found.
            is_gentle = not is_white and _is_red(fit)
            taps = _GENTLE_TAPS if is_gentle else MAX_FILTER_ORDER * (not is_white)
            if not (is_white or fit.search.has_colour):
                note_crowd(fit)
            has_doubts = not is_white and colours < 2 and add_tapered_peaks(fit)
            fit_noise(fit, not is_even, taps)
            fitted_at, fits = likelihood(frame, model.rss), fits + (not is_gentle)
            colours += taps > _GENTLE_TAPS
            prune(fit, with_floors and not (is_pending or has_doubts or is_gentle))
        elif not is_plain:
            is_done = not prune(fit, with_floors) or fits >= _NOISE_FITS or not has_time(plan, model)
        if with_floors and humps < 1 + is_done and (is_done or (colours == 1 and is_even)):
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
