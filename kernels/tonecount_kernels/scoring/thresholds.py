"""What a tone must bring so that noise passes for one no more often than `false_alarm`."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import free_values, value_count
from tonecount_kernels.fit.state import KEPT_THRESHOLDS, NO_ENVELOPE, Fit


@kernel
def _solve_threshold(fit: Fit, width: float, envelope: int, freedom: int) -> float:
    """The increment that the largest noise peak in a band exceeds with the allowed chance.

    This is Rice's count of upcrossings, plus the chance of starting above the level; for unknown
    noise it is taken on the sphere of `freedom` dimensions. A `width` of 0 is a given frequency.
    """
    duration = fit.length / math.sqrt(12) if envelope == NO_ENVELOPE else fit.time_spreads[envelope]
    crossings = width * duration / math.sqrt(math.pi)
    rarity = -fit.log_false_alarm
    if fit.known_variance > 0:
        level = rarity
        for _ in range(3):
            level = rarity + math.log(1 + crossings * math.sqrt(level))
        return level
    cells = max(0.5 * freedom - 1, 0.75)
    level = (rarity + math.log(1 + 3 * crossings)) / cells
    for _ in range(1 if cells > 30 else 8):
        odds = math.expm1(min(level, 200.0))
        level = (rarity + math.log(1 + crossings * math.sqrt((cells + 0.25) * odds))) / cells
    return 0.5 * value_count(fit) * level


@kernel
def threshold(fit: Fit, width: float, envelope: int, freedom: int) -> float:
    """`_solve_threshold`, with its answers kept: frame after frame asks for the same few."""
    kept = fit.thresholds[freedom % KEPT_THRESHOLDS]
    is_same = kept.freedom == freedom and kept.length == fit.length and kept.width == width
    if not (is_same and kept.envelope == envelope):
        kept.freedom, kept.length, kept.width, kept.envelope = freedom, fit.length, width, envelope
        kept.level = _solve_threshold(fit, width, envelope, freedom)
    return float(kept.level)


@kernel
def whole_band_price(fit: Fit) -> float:
    """The price of one more tone, found anywhere."""
    return threshold(fit, math.pi * fit.channels, NO_ENVELOPE, free_values(fit))


@kernel
def against_estimated_floor(price: float, cells: float) -> float:
    """The price where the floor is an average of so many cells, the tone's own not among them."""
    return cells * math.expm1(min(price / cells, 200.0))


@kernel
def filter_price(fit: Fit, price: float, outside_floor: bool) -> float:
    """The price behind a fitted noise filter, which averages the floor over few cells.

    A peak that took part in that fit has raised its own floor, so there it pays less.
    """
    if fit.filter_order == 0:
        return price
    cells = fit.length / (2 * fit.filter_order)
    if outside_floor:
        return against_estimated_floor(price, cells)
    return max(-cells * math.expm1(-price / cells), 0.8 * price)


@kernel
def band_price(fit: Fit, envelope: int) -> float:
    """The price of the search band's highest peak, which the filter was fitted with."""
    price = threshold(fit, fit.band_high - fit.band_low, envelope, free_values(fit))
    return filter_price(fit, price, False)
