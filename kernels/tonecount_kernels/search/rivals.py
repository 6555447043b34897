"""Rival accounts of one region, which are fitted to the same target and judged by one objective.

They lie past the model's capacity. The first place of a rival is the baseline's, which takes part
where the region touches it.
"""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    choose_members,
    copy_line,
    has_skirt,
    noise_level,
)
from tonecount_kernels.fit.state import MAX_RIVALS, Fit
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.search.links import excess_near, floor_around
from tonecount_kernels.search.prices import shape_price
from tonecount_kernels.search.tones import CORE_BINS


@kernel
def places(fit: Fit) -> tuple[int, int, int]:
    """The first of the rival, of the best rival, and of as many spare lines."""
    rival = fit.plan.capacity + 2
    return rival, rival + MAX_RIVALS + 1, rival + 2 * (MAX_RIVALS + 1)


@kernel
def choose_rival(fit: Fit, count: int) -> None:
    """Make the rival's first so many lines the members."""
    with_baseline = int(fit.search.has_baseline)
    choose_members(fit.model, places(fit)[0] + 1 - with_baseline, count + with_baseline)


@kernel
def region_level(fit: Fit) -> float:
    """The region's floor, in the unit of the present spectrum."""
    return float(min(fit.search.level / noise_level(fit.frame), fit.search.floor))


@kernel
def unrest(fit: Fit, excess: float, reach: float, has_terms: bool) -> float:
    """The floor in a region, with what an account of it has left in and beside it.

    The tones or terms that follow a hump of noise leave as much as they explain, and never pay.
    """
    cells = 2 * (reach + 2 * CORE_BINS) * fit.frame.rank
    inside = (1 + excess / cells) * region_level(fit)
    floor = max(inside, floor_around(fit, fit.search.omega, reach, has_terms))
    return max(fit.search.floor, floor * fit.plan.adaptive)


@kernel
def judge(fit: Fit, count: int, merit: float) -> bool:
    """Keep the rival if it is the best so far, and return whether it is."""
    frame, model, search, (rival, best, _) = fit.frame, fit.model, fit.search, places(fit)
    price, reach, excess = count * search.tone_price, search.reach, 0.0
    for index in range(rival + 1 - search.has_baseline, rival + count + 1):
        line = model.lines[index]
        price += shape_price(fit, line, line.terms)
        reach = max(reach, abs(wrapped(line.middle - search.omega)) / bin_width(frame) + line.reach)
    objective = merit - search.floor * price
    if objective > search.best:
        excess = excess_near(fit, search.omega, reach, region_level(fit))
        objective = (
            merit
            - unrest(fit, excess, reach, has_skirt(model.lines[rival + min(count, 1)])) * price
        )
    search.best_by_count[count] = max(search.best_by_count[count], objective)
    if objective <= search.best:
        return False
    search.best, search.best_price, search.best_count = objective, price, count
    search.excess = excess
    for offset in range(count + 1):
        copy_line(frame, model, best + offset, rival + offset)
    return True


@kernel
def room(fit: Fit) -> float:
    """The most that a rival could cost, and still win."""
    return float(max(fit.search.best_price + 1.5 * fit.search.excess, fit.search.least_room))


@kernel
def note_leads(fit: Fit, line: Record, count: int) -> None:
    """By how much an account with so many lines has beaten those with fewer, and with more."""
    search, fewer, more = fit.search, -HUGE, -HUGE
    for other in range(len(search.best_by_count)):
        fewer = max(fewer, search.best_by_count[other]) if other < count else fewer
        more = max(more, search.best_by_count[other]) if other > count else more
    unit = max(search.floor * search.tone_price, 1.0)
    line.over_fewer, line.over_more = (search.best - fewer) / unit, (search.best - more) / unit
