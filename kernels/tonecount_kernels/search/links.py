"""Which lines make a region, and what they have left unexplained in it."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, bins_apart, clear_marks, is_rich, strength
from tonecount_kernels.fit.spectrum import (
    highest_near,
    mean_near,
    need_spectrum,
    points_a_bin,
    points_near,
)
from tonecount_kernels.fit.state import BASELINE, Fit, Frame, Model
from tonecount_kernels.noise.floor import is_surprising
from tonecount_kernels.noise.thresholds import shape_unit
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.search.prices import FIRST_BEND
from tonecount_kernels.search.tones import CORE_BINS

_LINK_BINS = 1.8  # no change to one line draws two tones further apart than this, and nothing else
CLUSTER_GAP = 4.0  # bins: tones any further apart have floor between them
_SIDEBAND = 0.1  # of a line's energy at that distance, and falling as its fourth power
_FAR = 6.0, 24.0  # bins beyond a line, between which the floor is judged while it is unexplained
_NEAR = 1.0, 7.0  # and those that show whether an account of it has come to its end
_CHANCE = 1.5  # times their floor, which the mean of a dozen cells seldom exceeds


@kernel
def far_floor(fit: Fit, omega: float, reach: float) -> float:
    """On the quieter side."""
    frame, near, far = fit.frame, reach + _FAR[0], 2 * reach + _FAR[1]
    below = mean_near(frame, fit.spectrum, omega, -far, -near)
    above = mean_near(frame, fit.spectrum, omega, near, far)
    return (min(below, above) or max(below, above) or float(frame.rank)) / frame.rank


@kernel
def floor_around(fit: Fit, omega: float, reach: float, has_terms: bool) -> float:
    """The least that the floor can well be, just beyond a band. Terms could end on its slope."""
    frame, near, far = fit.frame, reach + _NEAR[0], reach + _NEAR[1]
    below = mean_near(frame, fit.spectrum, omega, -far, -near)
    above = mean_near(frame, fit.spectrum, omega, near, far)
    floor = max(below, above) if has_terms or below * above == 0 else 0.5 * (below + above)
    return floor / (frame.rank + (_CHANCE - 1) * math.sqrt(frame.rank))


@kernel
def excess_near(fit: Fit, omega: float, reach: float, floor: float) -> float:
    """The nats by which the residual beside a line exceeds this floor; 0 if that may be chance."""
    frame = fit.frame
    need_spectrum(fit)
    start, stop = points_near(frame, fit.spectrum, omega, -CORE_BINS - reach, CORE_BINS + reach)
    points = fit.spectrum.power[start:stop]
    step = points_a_bin(frame, fit.spectrum)
    cells, nats = max(len(points) / step - 1.5, 1.0) * frame.rank, total(points) / (step * floor)
    is_high = nats - cells > FIRST_BEND * shape_unit(fit) and is_surprising(nats / cells, cells)
    return nats - cells if is_high else 0.0


@kernel
def is_restless(fit: Fit, line: Record, is_first: bool) -> bool:
    """Whether it has left something beside it; `is_first`, with no stronger peak further out."""
    frame, spectrum, reach = fit.frame, fit.spectrum, line.reach + CORE_BINS
    need_spectrum(fit)
    floor = 1.0 if spectrum.is_flat else far_floor(fit, line.middle, line.reach) + 1e-20
    # In an uneven floor, whose level is only a guess, it must be enough to raise a tone.
    if excess_near(fit, line.middle, line.reach, floor) <= (
        0 if spectrum.is_flat else shape_unit(fit)
    ):
        return False
    near = highest_near(frame, spectrum, line.middle, reach)
    return not is_first or 4 * near > highest_near(frame, spectrum, line.middle, 4 * reach)


@kernel
def is_linked(frame: Frame, model: Model, first: int, second: int) -> bool:
    """Whether they may be parts of one line. Faint sidebands and rich envelopes reach further."""
    one, other = model.lines[first], model.lines[second]
    bins = bins_apart(frame, one, other)
    if (one.in_cluster or first == BASELINE) and (other.in_cluster or second == BASELINE):
        return min(first, second) > 0 and bins < CLUSTER_GAP and one.visits == 0
    if bins < _LINK_BINS or bins > 3 * _LINK_BINS:
        return bins < _LINK_BINS
    if (is_rich(one) and first > 0) or (is_rich(other) and second > 0):
        return True
    ratio = strength(frame, model, first) / (strength(frame, model, second) + TINY)
    is_faint = min(ratio, 1 / (ratio + TINY)) < _SIDEBAND * (_LINK_BINS / bins) ** 4
    return is_faint and min(first, second) > 0


@kernel
def mark_region(fit: Fit, seed: int, is_alone: bool) -> int:
    """Mark the seed, and the chain of its close neighbours. Returns the number of lines in that."""
    frame, model, count, has_grown = fit.frame, fit.model, int(seed != BASELINE), True
    clear_marks(model)
    model.lines[seed].marked = True
    while has_grown:
        has_grown = False
        for index in range(0 if frame.fit_offset else 1, 1 if is_alone else model.size + 1):
            line = model.lines[index]
            for other in range(0 if line.marked or line.is_held else model.size + 1):
                if model.lines[other].marked and is_linked(frame, model, index, other):
                    line.marked = has_grown = True
                    count += index != BASELINE
                    break
    return count


@kernel
def leader_of(fit: Fit, seed: int) -> int:
    """The strongest line in its region."""
    frame, model = fit.frame, fit.model
    mark_region(fit, seed, False)
    for index in range(1, model.size + 1):
        is_stronger = seed == BASELINE or strength(frame, model, index) > strength(
            frame, model, seed
        )
        seed = index if model.lines[index].marked and is_stronger else seed
    return seed
