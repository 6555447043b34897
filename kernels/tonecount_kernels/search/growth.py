"""The moves on the lines, in turns, with the noise as it is known."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import charge_all, settle
from tonecount_kernels.fit.model import (
    clear_marks,
    has_time,
    is_exact,
    is_halted,
    likelihood,
    lowest_omega,
)
from tonecount_kernels.fit.spectrum import find_peak, need_spectrum
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.noise.covariance import is_correlated, mix_channels
from tonecount_kernels.noise.levels import looks_uneven
from tonecount_kernels.search.brief import find_brief_line
from tonecount_kernels.search.edges import set_gate
from tonecount_kernels.search.peaks import add_peaks
from tonecount_kernels.search.prices import prune
from tonecount_kernels.search.probes import count_probes, drop_probes
from tonecount_kernels.search.regions import explain_region
from tonecount_kernels.search.tones import append_tone, has_room
from tonecount_kernels.search.visits import explain_regions, is_red, is_smooth

_TURNS, _BRIEF_ROUNDS = 40, 3  # limits that only a cycle of moves reaches
SHORT_FRAME = 256  # samples
_MANY = 6  # lines: noise that the channels share would raise more


@kernel
def is_rough(fit: Fit) -> bool:
    need_spectrum(fit)
    return not fit.spectrum.is_flat


@kernel
def is_finished(fit: Fit) -> bool:
    return is_exact(fit.frame, fit.model) or is_halted(fit.model)


@kernel
def follow_covariance(fit: Fit) -> bool:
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
def grow(fit: Fit) -> None:
    """Add, reshape and remove lines until nothing changes, with the noise as it is known."""
    frame, model = fit.frame, fit.model
    clear_marks(model)
    has_added = False
    for turn in range(_TURNS):
        has_changed, is_blocked = explain_regions(fit, has_added) if turn else (False, False)
        if is_blocked or is_exact(frame, model) or is_halted(model):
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
                if not (follow_covariance(fit) and prune(fit, False)):
                    break
        if not (has_changed or has_added or is_due) and (turn > 0 or model.size == 0):
            return
        if turn and (not has_time(fit.plan, model) or (not fit.search.is_crowded and is_red(fit))):
            break
        if has_changed or has_added:
            prune(fit, False)
    prune(fit, False)


@kernel
def add_brief_line(fit: Fit, with_rivals: bool) -> bool:
    """Returns whether one was found, and pays."""
    frame, model = fit.frame, fit.model
    omega, middle, size = find_brief_line(fit)
    if size == 0 and frame.frame_length <= SHORT_FRAME and looks_uneven(frame, model):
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
def add_brief_lines(fit: Fit) -> None:
    for _ in range(_BRIEF_ROUNDS * fit.plan.follows_changes):
        is_uneven = fit.noise.contrast == 1 and looks_uneven(fit.frame, fit.model)
        if is_finished(fit) or not (is_uneven or is_rough(fit)):
            return
        drop_probes(fit)
        if not add_brief_line(fit, True):
            return
        while add_brief_line(fit, True):
            pass
        grow(fit)
