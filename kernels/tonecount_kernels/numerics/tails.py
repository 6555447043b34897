"""How high the largest peak of noise gets when several channels are searched together.

The share q of the energy that a noise peak explains follows a beta law, with `channels` and
`cells` as its shapes. A level is −ln(1 − q). Known noise is the limit of many cells.
"""

import math

from tonecount_kernels.compiler import kernel

MANY_CELLS = 1e8
_HALVINGS = 40


@kernel
def log_tail(level: float, channels: int, cells: float, crossings: float) -> float:
    """ln of the chance of starting above a level, plus Rice's count of the crossings of it.

    `crossings` is the band's width in radians, times the rms time from the centre, over √π.
    """
    share = -math.expm1(-level)
    term = summed = 1.0
    for k in range(1, channels):  # the terms are divided by the last, so that none overflows
        term *= (channels - k) / ((cells + channels - k - 1) * share)
        summed += min(term, 1e200)
    last = math.lgamma(cells + channels - 1) - math.lgamma(cells) - math.lgamma(channels)
    last += (channels - 1) * math.log(share) - cells * level
    rate = math.sqrt(share * (cells + channels - 1.25)) * math.exp(min(0.5 * level, 300.0))
    return last + math.log(summed + crossings * rate)


@kernel
def level_for(log_chance: float, channels: int, cells: float, crossings: float) -> float:
    """The inverse of `log_tail`, above the law's middle."""
    low = math.log1p(0.5 * channels / cells)
    high = 4 * low + 4 * (30 - log_chance) / cells
    for _ in range(_HALVINGS):
        level = 0.5 * (low + high)
        is_low = log_tail(level, channels, cells, crossings) > log_chance
        low, high = (level, high) if is_low else (low, level)
    return high
