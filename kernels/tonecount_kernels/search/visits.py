"""Which region is explained next, and how finely."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.groups import put_back_marked
from tonecount_kernels.fit.model import bins_from, clear_marks, has_time, is_shaped, noise_level
from tonecount_kernels.fit.spectrum import (
    highest,
    highest_near,
    mean_near,
    need_spectrum,
    points_near,
)
from tonecount_kernels.fit.state import BASELINE, RESIDUAL, Fit, Frame
from tonecount_kernels.noise.levels import has_click, looks_uneven
from tonecount_kernels.noise.thresholds import shape_unit, tone_price
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import correlation, response
from tonecount_kernels.search.gain import try_step
from tonecount_kernels.search.links import floor_around, is_linked, is_restless, leader_of
from tonecount_kernels.search.prices import shape_price
from tonecount_kernels.search.probes import count_probes, is_pure, judge_probes
from tonecount_kernels.search.regions import JUST_SEEN, explain_region
from tonecount_kernels.search.tones import CORE_BINS

# Nats of likelihood that a refinement may leave; more while the residual is plainly not white.
TOLERANCE, ROUGH_TOLERANCE = 0.02, 0.5
MOST_VISITS = 6  # of one line's region
_CROWD = 0.7  # of the lines
_RIVAL, _FAR_BINS = 0.1, 20.0  # a peak with this share of the height, so far off, is a rival
_SMOOTH = 0.5  # the squared correlations at lags 1 and 2, summed
_WIDEST_SWEEP = 64.0  # bins to each side of a probe, in which others may be the same line
_RED, _RED_BINS = 0.04, 10.0  # of the highest peak: the mean so near to DC, in red noise
_WAIT = 3.0  # times the peak beside a line
_SIMPLE = 0.8  # of a tone's price: a drift, a decay or a pulse costs less
_STALE = 0.5  # of the noise at a region's last visit


@kernel
def is_smooth(frame: Frame) -> bool:
    """Whether each sample of the residual is so like the last that its level means little."""
    return correlation(frame.rows[RESIDUAL, 0], frame.parts, frame.length) > _SMOOTH


@kernel
def is_red(fit: Fit) -> bool:
    """Whether the residual is mostly slow, and has no filter yet. Lines would never end there."""
    frame, spectrum = fit.frame, fit.spectrum
    need_spectrum(fit)
    if spectrum.is_flat or fit.search.has_colour or not (fit.plan.adaptive and is_smooth(frame)):
        return False
    low = mean_near(frame, spectrum, 0.0, -_RED_BINS, _RED_BINS)
    return low > _RED * highest_near(frame, spectrum, 0.0, frame.frame_length)


@kernel
def _noise_at(fit: Fit, line: Record) -> float:
    """What a visit would price its rivals by, as it is ahead of the filter."""
    frame, floor = fit.frame, max(floor_around(fit, line.middle, line.reach, False), 1.0)
    gain = power_of(response(frame.filter, frame.filter_order, line.middle))
    return noise_level(frame) * floor / (gain + 1e-100)


@kernel
def _height_at(fit: Fit, line: Record) -> float:
    return highest_near(fit.frame, fit.spectrum, line.middle, line.reach + CORE_BINS)


@kernel
def _is_outshone(fit: Fit, line: Record) -> bool:
    """Whether so much is unexplained elsewhere that this line's finer shape would follow that."""
    spectrum, far = fit.spectrum, line.reach + _FAR_BINS
    start, stop = points_near(fit.frame, spectrum, line.middle, -far, far)
    other = max(
        highest(spectrum.power[1:start]), highest(spectrum.power[stop : spectrum.points + 1])
    )
    share = 1.0 if line.visits else _RIVAL  # or two such lines would wait for each other
    return other > max(share * _height_at(fit, line), 2 * tone_price(fit))


@kernel
def _is_due(fit: Fit, index: int, with_probes: bool) -> bool:
    """Whether a line's region is worth explaining anew."""
    frame, model, line = fit.frame, fit.model, fit.model.lines[index]
    line.seen_at = _noise_at(fit, line) if line.seen_at == JUST_SEEN else line.seen_at
    is_known = line.seen_at > 0 and _noise_at(fit, line) > _STALE * line.seen_at
    if line.visits >= MOST_VISITS or (
        is_known and (not line.is_sketched or _is_outshone(fit, line))
    ):
        return False
    for other in range(0 if frame.fit_offset else 1, model.size + 1 if index else 0):
        is_known = not (line.is_probe and (other == BASELINE or model.lines[other].is_probe))
        if other != index and is_known and is_linked(frame, model, index, other):
            return True
    if line.is_probe:
        return with_probes and is_restless(fit, line, False)
    # Such a shape is often that of a simpler line, among others that were still unexplained.
    is_suspect = is_shaped(line) and line.visits == 0
    is_suspect |= line.visits < 4 and shape_price(fit, line, line.terms) > _SIMPLE * shape_unit(fit)
    return is_suspect or is_restless(fit, line, True)


@kernel
def _mark_due(fit: Fit) -> tuple[int, float]:
    """Of the lines that are due, returns the one with the highest peak beside it, and that."""
    frame, model, found, best = fit.frame, fit.model, -1, -1.0
    need_spectrum(fit)
    # A hump of steady noise is no line, but one that comes and goes may be. So may a sweep.
    with_probes = count_probes(fit) > 0 and not is_red(fit)
    failures = fit.search.probe_failures
    with_probes = with_probes and (failures == 0 or (failures < 3 and looks_uneven(frame, model)))
    for index in range(0 if frame.fit_offset else 1, model.size + 1):
        line = model.lines[index]
        line.marked = _is_due(fit, index, with_probes)
        if line.marked and line.turn < fit.search.turn:
            height = _height_at(fit, line)
            found, best = (index, height) if height > best else (found, best)
    return found, best


@kernel
def is_full(fit: Fit) -> bool:
    """Whether the model is full of true tones, so that what they leave is more of them."""
    model, pure = fit.model, 0
    if model.size < fit.plan.capacity or fit.plan.capacity == fit.plan.max_order:
        return False
    need_spectrum(fit)
    for index in range(1, model.size + 1):
        pure += is_pure(fit, index, True)
    return pure > _CROWD * model.size


@kernel
def _single_out(fit: Fit, seed: int) -> int:
    """Put back the untried probes near a line, which are holes in its floor. Returns its place."""
    frame, model, place, count = fit.frame, fit.model, seed, 0
    clear_marks(model)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        is_near = bins_from(frame, line, model.lines[seed].middle) < _WIDEST_SWEEP
        line.marked = index != seed and line.is_probe and line.visits == 0 and is_near
        place, count = place - (line.marked and index < seed), count + line.marked
    if count:
        put_back_marked(fit)
        need_spectrum(fit)
    return place


@kernel
def explain_regions(fit: Fit, may_wait: bool) -> tuple[bool, bool]:
    """Each that is due, once. Those that are still due are left marked.

    If they `may_wait`, higher peaks elsewhere go first. Returns whether any has changed, and
    whether they must wait for clicks to be set aside.
    """
    frame, model, has_changed, has_tried_step = fit.frame, fit.model, False, False
    fit.search.turn += 1
    if count_probes(fit):
        need_spectrum(fit)
        judge_probes(fit)
    clear_marks(model)
    while fit.plan.follows_changes and not is_full(fit):
        seed, height = _mark_due(fit)
        if seed < 0:
            break
        if may_wait and highest_near(frame, fit.spectrum, 0.0, frame.frame_length) > _WAIT * height:
            break
        fit.search.minds_clicks = fit.search.minds_clicks and has_click(frame, model)
        if fit.search.minds_clicks:
            return False, True
        if not has_time(fit.plan, model):
            clear_marks(model)
            break
        model.tolerance = TOLERANCE if fit.spectrum.is_flat else ROUGH_TOLERANCE
        if not has_tried_step and (fit.noise.step_at or is_restless(fit, model.lines[seed], True)):
            has_tried_step = True
            if try_step(fit):
                has_changed, has_tried_step = True, fit.noise.step_at > 0
                continue
        seed = leader_of(fit, _single_out(fit, seed))
        # A free envelope would take up the error of a step that is still rough.
        is_coarse = fit.noise.step_at > 0 and model.lines[seed].visits == 0
        is_coarse |= _is_outshone(fit, model.lines[seed])
        fit.search.probe_failures += model.lines[seed].is_probe
        if explain_region(fit, seed, False, is_coarse):
            has_changed, has_tried_step = True, has_tried_step and fit.noise.step_at == 0
        elif fit.search.count > 1 and is_restless(fit, model.lines[seed], True):
            has_changed |= explain_region(fit, seed, True, is_coarse)
    return has_changed, False
