"""Lines that no frame counts: the odds of one at each point, summed over all its possible pasts.

Each frame blurs the odds by a line's wander, adds a small birth, and multiplies by the likelihood
ratio of the whitened power. In noise that ratio averages 1, so the odds reach 1 no more often than
the births add up to 1: that is what sets the rate of false tracks.
"""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.tracks.grid import point_at
from tonecount_kernels.tracks.state import Tracker

WANDER = 0.1  # bins in a look
_DESIGN_SNR = 2.8  # 4.5 dB in a frame, for one channel: stronger lines are found all the sooner
# Overlapping frames give 1.5 times the independent powers that their new samples alone would, but
# high powers are more alike than usual ones.
_OVERLAP_GAIN = 1.25
# A spectrum that needs a taper has a less certain floor: it is raised by this times the loss.
_TAPER_DOUBT = 0.2
_MOST_BLURS = 64
_REACH = 1.0  # bins, over which odds belong to one line
_SQUARINGS = 7


@inline_kernel
def faintest(tracker: Tracker) -> float:
    """The SNR in each channel that the search is tuned to."""
    freedom = tracker.channels.freedom
    return (1 + (_DESIGN_SNR - 1) / math.sqrt(freedom)) / math.sqrt(freedom)


@kernel
def _blur(tracker: Tracker, looks: float) -> None:
    """From the first row of `mass`, which has a spare point at each end, to the second."""
    grid, odds, blurred = tracker.grid, tracker.faint.mass[0], tracker.faint.mass[1]
    odds[0], odds[grid.points + 1] = (
        odds[1 + point_at(grid, -1)],
        odds[1 + point_at(grid, grid.points)],
    )
    side = np.float32(0.75 * looks * (WANDER * grid.density) ** 2)
    middle, birth = np.float32(1) - side - side, np.float32(tracker.faint.birth)
    for k in range(grid.points):
        blurred[k] = middle * odds[k + 1] + side * (odds[k] + odds[k + 2]) + birth


@kernel
def weigh_faint(tracker: Tracker) -> bool:
    """Take in the frame. True if the odds anywhere come near 1."""
    grid, floor = tracker.grid, tracker.floor
    _blur(tracker, grid.look)
    worth = min(_OVERLAP_GAIN * grid.look, 1.0)
    odds, blurred = tracker.faint.mass[0, 1:], tracker.faint.mass[1]
    snr, weight = faintest(tracker), tracker.channels.freedom * worth / 2**_SQUARINGS
    doubt = 1 + _TAPER_DOUBT * (1 - tracker.spectrum.gains[tracker.spectrum.taper])
    slope = np.float32(weight * snr / ((1 + snr) * doubt))
    start = np.float32(1 - weight * math.log(1 + snr))
    top, high = np.float32(1 + tracker.tracks.cap * grid.look / 2**_SQUARINGS), np.int32(0)
    for k in range(grid.points):
        ratio = min(start + slope * floor.whitened[k] / floor.extra[k], top)
        # (1 + x/128)¹²⁸, which is never above exp(x)
        ratio *= ratio
        ratio *= ratio
        ratio *= ratio
        ratio *= ratio
        ratio *= ratio
        ratio *= ratio
        value = blurred[k] * (ratio * ratio)
        odds[k] = value
        high = np.int32(high + np.int32(value > np.float32(0.25)))
    return bool(high > 0)


@kernel
def wait_faint(tracker: Tracker, looks: float) -> None:
    """Let time pass without a frame."""
    for _ in range(min(int(looks + 0.5), _MOST_BLURS)):
        _blur(tracker, 1.0)
        for k in range(tracker.grid.points):
            tracker.faint.mass[0, k + 1] = tracker.faint.mass[1, k] * np.float32(0.9)


@kernel
def clear_faint(tracker: Tracker, point: int, reach: int) -> None:
    for k in range(point - reach, point + reach + 1):
        tracker.faint.mass[0, 1 + point_at(tracker.grid, k)] = 0


@kernel
def likeliest(tracker: Tracker) -> tuple[float, float, float]:
    """The odds about the highest point, and the mean and the variance of their place."""
    grid = tracker.grid
    odds, best = tracker.faint.mass[0, 1:], 0
    for k in range(grid.points):
        best = k if odds[k] > odds[best] else best
    total, first, second = 1e-30, 0.0, 0.0
    reach = int(_REACH * grid.density)
    for step in range(-reach, reach + 1):
        value = odds[point_at(grid, best + step)]
        total += value
        first += value * step
        second += value * step * step
    mean = first / total
    variance = (second / total - mean * mean + 1 / 12) / grid.density**2
    return total, (best + mean) / grid.density, variance
