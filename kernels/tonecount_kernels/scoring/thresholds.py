"""What a tone must bring so that noise passes for one no more often than `false_alarm`."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import free_values, value_count
from tonecount_kernels.fit.state import KEPT_THRESHOLDS, NO_ENVELOPE, Frame, Model, Plan, Table


@kernel
def _solve_threshold(plan: Plan, frame: Frame, width: float, envelope: int, freedom: int) -> float:
    """The increment that the largest noise peak in a band exceeds with the allowed chance.

    This is Rice's count of upcrossings, plus the chance of starting above the level; for unknown
    noise it is taken on the sphere of `freedom` dimensions. A `width` of 0 is a given frequency.
    """
    duration = (
        frame.length / math.sqrt(12) if envelope == NO_ENVELOPE else plan.time_spreads[envelope]
    )
    crossings = width * duration / math.sqrt(math.pi)
    rarity = -plan.log_false_alarm
    if frame.known_variance > 0:
        level = rarity
        for _ in range(3):
            level = rarity + math.log(1 + crossings * math.sqrt(level))
        return level
    cells = max(0.5 * freedom - 1, 0.75)
    level = (rarity + math.log(1 + 3 * crossings)) / cells
    for _ in range(1 if cells > 30 else 8):
        odds = math.expm1(min(level, 200.0))
        level = (rarity + math.log(1 + crossings * math.sqrt((cells + 0.25) * odds))) / cells
    return 0.5 * value_count(frame) * level


@kernel
def threshold(
    plan: Plan, frame: Frame, table: Table, width: float, envelope: int, freedom: int
) -> float:
    """`_solve_threshold`, with its answers kept: frame after frame asks for the same few."""
    kept = table.thresholds[freedom % KEPT_THRESHOLDS]
    is_same = kept.freedom == freedom and kept.length == frame.length and kept.width == width
    if not (is_same and kept.envelope == envelope and kept.values == value_count(frame)):
        kept.freedom, kept.length, kept.width, kept.envelope = (
            freedom,
            frame.length,
            width,
            envelope,
        )
        kept.values = value_count(frame)
        kept.level = _solve_threshold(plan, frame, width, envelope, freedom)
    return float(kept.level)


@kernel
def whole_band_price(plan: Plan, frame: Frame, model: Model, table: Table) -> float:
    """The price of one more tone, found anywhere."""
    return threshold(
        plan, frame, table, math.pi * frame.parts, NO_ENVELOPE, free_values(frame, model)
    )


@kernel
def against_estimated_floor(price: float, cells: float) -> float:
    """The price where the floor is an average of so many cells, the tone's own not among them."""
    return cells * math.expm1(min(price / cells, 200.0))


@kernel
def filter_price(frame: Frame, price: float, outside_floor: bool) -> float:
    """The price behind a fitted noise filter, which averages the floor over few cells.

    A peak that took part in that fit has raised its own floor, so there it pays less.
    """
    if frame.filter_order == 0:
        return price
    cells = frame.length / (2 * frame.filter_order)
    if outside_floor:
        return against_estimated_floor(price, cells)
    return max(-cells * math.expm1(-price / cells), 0.8 * price)


@kernel
def band_price(plan: Plan, frame: Frame, model: Model, table: Table, envelope: int) -> float:
    """The price of the search band's highest peak, which the filter was fitted with."""
    price = threshold(
        plan, frame, table, plan.band_high - plan.band_low, envelope, free_values(frame, model)
    )
    return filter_price(frame, price, False)
