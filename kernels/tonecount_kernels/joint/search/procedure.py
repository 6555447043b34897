"""Finding the noise and the tones together."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.joint.fit.model import add_tone, has_time
from tonecount_kernels.joint.fit.refining import refine, refit
from tonecount_kernels.joint.search.changes import drop_brief_lines, trace_lines
from tonecount_kernels.joint.search.conditioning import (
    choose_covariance,
    condition,
    has_uneven_level,
    start_series,
)
from tonecount_kernels.joint.search.growth import drop_impure, grow, prune
from tonecount_kernels.joint.search.spectrum import highest_peak, need_spectrum
from tonecount_kernels.joint.state import UNLIMITED, Joint

_TURNS = 3


@kernel
def start_model(joint: Joint) -> None:
    """With no tones, in noise that is taken to be white and independent."""
    start_series(joint)
    joint.effort.spent, joint.effort.was_cut_short = 0.0, False
    joint.effort.patience = UNLIMITED
    joint.model.size = joint.lines.count = joint.lines.failures = 0
    joint.noise.is_correlated = joint.noise.is_unwhitened = joint.spectrum.is_uneven = False
    if joint.plan.first:
        add_tone(joint, 0.0, 0.0, 0.0)
    refit(joint)


@kernel
def _is_coloured(joint: Joint) -> bool:
    if not joint.plan.adaptive or joint.noise.is_exact:
        return False
    need_spectrum(joint)
    return bool(joint.spectrum.is_uneven)


@kernel
def _resume(joint: Joint, clear_only: bool) -> bool:
    """Go on after the noise has been judged anew. Returns whether the model has changed."""
    size, joint.lines.failures = joint.model.size, 0
    prune(joint, False)
    has_changed = trace_lines(joint)
    prune(joint, not clear_only)
    has_changed |= joint.model.size != size
    return grow(joint, clear_only) or has_changed


@kernel
def find_model(joint: Joint) -> None:
    """Every tone in the frame, counted or not.

    The noise is judged once the clear tones are out, and again whenever more have been found.
    """
    frame = joint.frame
    grow(joint, True)
    if has_uneven_level(joint):
        drop_brief_lines(joint)
        condition(joint, False)
        if frame.has_levels:  # the first residual was that of a fit which the clicks had bent
            condition(joint, False)
        if _resume(joint, True) and frame.has_levels:
            condition(joint, False)
            _resume(joint, True)
    is_coloured = _is_coloured(joint)
    if is_coloured:
        drop_impure(joint)
        condition(joint, True)
    is_changed, is_pending = choose_covariance(joint, True)
    is_changed = _resume(joint, False) if is_changed or is_coloured else grow(joint, False)
    for _ in range(_TURNS):
        if not (is_changed or is_pending):
            break
        is_stale = is_changed and has_time(joint) and (frame.delay > 0 or frame.has_levels)
        if is_stale:
            condition(joint, is_coloured)
        is_pending = False
        is_changed = (choose_covariance(joint, False)[0] or is_stale) and _resume(joint, False)
    prune(joint, True)


@kernel
def add_candidate(joint: Joint, order: int) -> None:
    """The tone that this order brings: a given one, the best of its band, or the best of all."""
    plan = joint.plan
    low, high = plan.band_low, plan.band_high
    if len(plan.candidates):
        low, high = plan.candidates[order - 1, 0], plan.candidates[order - 1, 1]
    omega = low if plan.is_given else highest_peak(joint, low, high)[0]
    is_free = plan.parts == 2 and not plan.has_band and len(plan.candidates) == 0
    add_tone(joint, omega, low - 7 * is_free, high + 7 * is_free)


@kernel
def judge_noise_beside_candidates(joint: Joint) -> None:
    """From what all of them leave, present or not."""
    for order in range(1, joint.plan.max_order + 1):
        add_candidate(joint, order)
        if not joint.plan.is_given or order == joint.plan.max_order:
            refine(joint)
    if _is_coloured(joint):
        condition(joint, True)
    choose_covariance(joint, False)
