"""Frames that are silent for a part: a ping, or a key that starts or stops."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.intake import measure_frame
from tonecount_kernels.fit.state import Fit, Floor, Frame, Model
from tonecount_kernels.fit.steady import forget_carriers
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import correlation, dot, extremes, square_sums, total

_STRETCHES = 32
_QUIET = 0.02  # of the burst's power
_LOUD = 0.4
_STEP = 3.0
_SHORTEST_LULL = 5  # stretches
_SILENT = 1e-3
_JUMP = 200.0
_LONGEST_FADE = 4  # stretches


@kernel
def _measure_stretches(frame: Frame, floor: Floor, stretches: int) -> None:
    """The power about the frame's mean of each stretch, in `floor.scratch`."""
    size = frame.frame_length // stretches
    for stretch in range(stretches):
        start = stretch * frame.frame_length // stretches
        floor.scratch[stretch], _ = square_sums(frame.raw, start, frame.parts, size, frame.raw_mean)


@kernel
def _lead_in(levels: Array, typical: float) -> int:
    """How many of these stretches come before a signal that switches on; 0 if it does not."""
    quiet, loudest = 0, 0.0
    while quiet < _STRETCHES - 2 and levels[quiet] < _QUIET * typical:
        loudest = max(loudest, levels[quiet])
        quiet += 1
    fade = 0
    while quiet + fade < _STRETCHES and levels[quiet + fade] < _LOUD * typical:
        fade += 1
    if quiet == 0 or fade > _LONGEST_FADE:
        return 0
    # A beat between steady tones also rises out of a null, but never from so deep, so fast.
    if _JUMP * loudest * (1 + fade) ** 2 > typical * quiet**2 and loudest > _SILENT * typical:
        return 0
    if quiet < 3 and fade > 1 and loudest > _SILENT**2 * typical:
        return 0
    return quiet + 2 * fade + 1


@kernel
def _is_loud(energy: float, whole: float) -> bool:
    """Whether so much at the start rules out the shortest lull."""
    return energy * _STEP * (_STRETCHES / _SHORTEST_LULL) >= 1.5 * whole


@kernel
def _lead_in_noise(levels: Array, cells: float) -> int:
    """The same where the quiet part is noise not far below, so that only a long, even one tells."""
    whole = total(levels[:_STRETCHES])
    if _is_loud(total(levels[:_SHORTEST_LULL]), whole):
        return 0
    edge, best = 0, 1e300
    for split in range(_SHORTEST_LULL, _STRETCHES - 3):
        head, rest = total(levels[:split]) + 1e-290, _STRETCHES - split
        misfit = split * math.log(head / split) + rest * math.log(abs(whole - head) / rest + 1e-290)
        if misfit < best:
            edge, best = split, misfit
    quiet = total(levels[:edge]) / edge
    loud = (whole - quiet * edge) / (_STRETCHES - edge)
    evidence = cells * (_STRETCHES * math.log(whole / _STRETCHES) - best)
    is_step = loud > _STEP * quiet and total(levels[edge + 1 : edge + 3]) > 1.2 * loud
    spread = 1.3 + 2 / math.sqrt(cells)
    is_even = max(levels[0] + levels[1], levels[edge - 3] + levels[edge - 2]) < 2 * spread * quiet
    is_even &= spread * total(levels[edge // 2 - 1 : edge // 2 + 2]) > 3 * quiet
    return edge + 1 if is_step and is_even and evidence > 18 else 0


@kernel
def _is_noise(frame: Frame, model: Model, first: int, stop: int) -> bool:
    """Whether these stretches are uncorrelated, as a lull in the beat of tones is not."""
    start = first * frame.frame_length // _STRETCHES
    count = (stop - first) * frame.frame_length // _STRETCHES
    for part in range(frame.parts):
        row, mean = model.target[part], frame.raw_mean.imag if part else frame.raw_mean.real
        for n in range(count):
            row[n] = frame.raw[part, start + n] - mean
    return correlation(model.target, frame.parts, count) < 0.1 + 4 / count


@kernel
def _has_loud_ends(frame: Frame) -> bool:
    """Whether both ends hold too much of the energy for either kind of lead-in, as most do."""
    length, mean = frame.frame_length, frame.raw_mean
    whole, size = (1 + 1e-9) * frame.raw_energy - length * power_of(mean), length // _STRETCHES
    for side in range(2):
        level = 0.0
        for stretch in range(_SHORTEST_LULL):
            start = (_STRETCHES - 1 - stretch if side else stretch) * length // _STRETCHES
            level += square_sums(frame.raw, start, frame.parts, size, mean)[0]
            if level < _QUIET * whole:
                return False
            if _is_loud(level, whole):
                break
        if not _is_loud(level, whole):
            return False
    return True


@kernel
def crop_to_burst(fit: Fit) -> None:
    """If the signal switches on or off within the frame, keep only the part that holds it.

    Fitted over the whole frame, the edge would take dozens of tones.
    """
    length, levels = fit.frame.frame_length, fit.floor.scratch
    if length < 4 * _STRETCHES or _has_loud_ends(fit.frame):
        return
    _measure_stretches(fit.frame, fit.floor, _STRETCHES)
    # Weighted by power, the mean is that of the burst alone.
    typical = dot(levels, levels, _STRETCHES) / (total(levels[:_STRETCHES]) + 1e-290)
    backwards = levels[_STRETCHES:]
    for stretch in range(_STRETCHES):
        backwards[stretch] = levels[_STRETCHES - 1 - stretch]
    cells = 0.5 * fit.frame.parts * (length // _STRETCHES)
    start, end = _lead_in(levels, typical), _STRETCHES - _lead_in(backwards, typical)
    lead, tail = _lead_in_noise(levels, cells), _STRETCHES - _lead_in_noise(backwards, cells)
    if start == 0 and lead > 0 and _is_noise(fit.frame, fit.model, 0, lead - 2):
        start = lead
    if (
        end == _STRETCHES
        and tail < _STRETCHES
        and _is_noise(fit.frame, fit.model, tail + 2, _STRETCHES)
    ):
        end = tail
    kept = (end - start) * length // _STRETCHES
    if not 3 <= end - start < _STRETCHES or kept * fit.frame.parts < 4 * fit.plan.max_order + 8:
        return
    if extremes(levels[start:], end - start)[0] < _QUIET * typical:
        return  # nulls inside too: pulses that repeat, which are tones
    fit.frame.first_sample = start * length // _STRETCHES
    for part in range(fit.frame.parts):
        row = fit.frame.raw[part]
        for n in range(kept):
            row[n] = row[n + fit.frame.first_sample]
    fit.frame.frame_length = kept
    measure_frame(fit.frame)
    forget_carriers(fit.waves)


@kernel
def has_quiet_quarter(frame: Frame, floor: Floor) -> bool:
    """Whether a quarter of the frame is evenly quiet, which enough tones can fit without trace."""
    stretches, levels = _STRETCHES // 2, floor.scratch
    if frame.frame_length < 4 * stretches:
        return False
    _measure_stretches(frame, floor, stretches)
    _, highest = extremes(levels, stretches)
    for start in range(stretches - 3):
        low, high = extremes(levels[start:], 4)
        if high < 0.1 * highest and high <= 4 * low + 1e-4 * highest:
            return True
    return False
