"""Peaks that hardly stand out. A few are fitted, to tell a crowd of tones from a hump of noise."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.fit.groups import put_back_marked
from tonecount_kernels.fit.model import (
    HUGE,
    clear_marks,
    is_shaped,
    strength,
)
from tonecount_kernels.fit.spectrum import mean_near, need_spectrum
from tonecount_kernels.fit.state import DATA, Fit, Frame
from tonecount_kernels.noise.thresholds import as_rare
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import square_sums
from tonecount_kernels.search.prices import price_lines

VAGUE = 6.0  # times the mean of the bins on its louder side: few peaks of noise are higher
PURE = 15.0  # times the residual a bin away, where a fitted peak of noise stands at about 6
MOST_PROBES = 4  # vague peaks that are fitted, to tell a crowd of tones from a hump of noise
SILENT = 0.05  # of the mean power, over an eighth of the frame
_ALMOST = 0.6  # of its price


@kernel
def is_vague_peak(fit: Fit, omega: float, height: float) -> bool:
    frame, spectrum = fit.frame, fit.spectrum
    if spectrum.is_flat or fit.search.is_crowded or not fit.plan.adaptive:
        return False
    below = mean_near(frame, spectrum, omega, -10.0, -1.0)
    return height < as_rare(fit, VAGUE, max(below, mean_near(frame, spectrum, omega, 1.0, 10.0)))


@kernel
def beside(fit: Fit, omega: float) -> float:
    """The spectrum about a bin from a frequency, where a steady tone has its nulls."""
    below = mean_near(fit.frame, fit.spectrum, omega, -1.2, -0.9)
    return 0.5 * (below + mean_near(fit.frame, fit.spectrum, omega, 0.9, 1.2))


@kernel
def count_probes(fit: Fit) -> int:
    probes = 0
    for index in range(1, fit.model.size + 1):
        probes += fit.model.lines[index].is_probe
    return probes


@kernel
def is_pure(fit: Fit, index: int, is_strict: bool) -> bool:
    """True tones leave a hole beside them, and peaks of noise do not.

    The strict test allows for noise that comes from one direction.
    """
    line = fit.model.lines[index]
    floor = beside(fit, line.omega)
    least = PURE * floor if is_strict else as_rare(fit, PURE, floor)
    return strength(fit.frame, fit.model, index) > least


@kernel
def silences(frame: Frame) -> tuple[bool, bool]:
    """Whether the samples fall silent for an eighth of the frame; and whether they come back."""
    size, data, mean = frame.frame_length // 8, frame.rows[DATA, 0], frame.channels[0].mean
    usual = frame.channels[0].energy / 8 - power_of(mean) * size
    glimpse, lowest = min(size // 2, 2 * LANES), HUGE
    for start in range(0, 7 * size + 1, max(size // 2, 1)):  # enough to rule out most frames
        lowest = min(lowest, square_sums(data, start, frame.parts, glimpse, mean)[0])
    if lowest * size > 4 * SILENT * usual * glimpse:
        return False, False
    usual = square_sums(data, 0, frame.parts, frame.frame_length, mean)[0] / 8
    was_loud = has_paused = has_silence = has_returned = False
    for start in range(0, 7 * size + 1 if frame.missing == 0 else 0, max(size // 2, 1)):
        level = square_sums(data, start, frame.parts, size, mean)[0]
        is_silent, is_loud = level < SILENT * usual, level > usual
        has_returned |= has_paused and is_loud
        has_paused |= was_loud and is_silent
        was_loud, has_silence = was_loud or is_loud, has_silence or is_silent
    return has_silence, has_returned


@kernel
def judge_probes(fit: Fit) -> None:
    model, pure = fit.model, 0
    for index in range(1, model.size + 1):
        line = model.lines[index]
        pure += line.is_probe and line.visits == 0 and is_pure(fit, index, False)
    if pure >= MOST_PROBES - 1 and not silences(fit.frame)[0]:  # a crowd is never all off
        fit.search.is_crowded = True
    for index in range(1, model.size + 1):
        if model.lines[index].is_probe and (fit.search.is_crowded or is_pure(fit, index, True)):
            model.lines[index].is_probe = False


@kernel
def note_crowd(fit: Fit) -> None:
    """The floor beside a tone in a crowd is the other tones, so pure ones need only come close."""
    model, near = fit.model, 0
    price_lines(fit, True)
    need_spectrum(fit)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        line.marked = line.rank > _ALMOST and not is_shaped(line) and is_pure(fit, index, True)
        near += line.marked
    is_crowd = near >= max(fit.plan.max_order, MOST_PROBES)
    for index in range(1, model.size + 1):
        model.lines[index].is_vouched = model.lines[index].marked and is_crowd


@kernel
def drop_probes(fit: Fit) -> None:
    """They have proved to be the tops of a hump, unless they are pure."""
    model, dropped = fit.model, 0
    if count_probes(fit) == 0:
        return
    need_spectrum(fit)
    clear_marks(model)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        line.marked, line.is_probe = line.is_probe and not is_pure(fit, index, False), False
        dropped += line.marked
    if dropped:
        put_back_marked(fit)
