"""What a tone must bring, so that noise passes for one no more often than `false_alarm`."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import value_count
from tonecount_kernels.fit.state import NO_ENVELOPE, Fit, Noise
from tonecount_kernels.numerics.tails import MANY_CELLS, level_for

_RAISED = 1.6  # times the frame's floor
_STEADYING = 0.64  # fits the gamma law's tail from 1 to 64 channels


@kernel
def _level(noise: Noise, log_chance: float, channels: int, cells: float, crossings: float) -> float:
    """`level_for`, with its answers kept: frame after frame asks for the same few."""
    key = int(min(6 * cells, 1e7)) + 37 * channels + int(11 * crossings - 17 * log_chance)
    kept = noise.thresholds[key % len(noise.thresholds)]
    if kept[0] != log_chance or kept[1] != channels or kept[2] != cells or kept[3] != crossings:
        kept[0], kept[1], kept[2], kept[3] = log_chance, channels, cells, crossings
        kept[4] = level_for(log_chance, channels, cells, crossings)
    return float(kept[4])


@kernel
def crossings_in(fit: Fit, width: float, envelope: int) -> float:
    """The scale of Rice's count in a band so wide; 0 at a given frequency."""
    duration = fit.frame.frame_length / math.sqrt(12)
    duration = duration if envelope == NO_ENVELOPE else fit.plan.time_spreads[envelope]
    return width * duration / math.sqrt(math.pi)


@kernel
def height_over_floor(fit: Fit, channels: int, cells: float, crossings: float) -> float:
    """The nats that a peak needs, where its floor is the mean of so many other cells."""
    cells = float(int(max(cells, 1.0)))
    level = _level(fit.noise, fit.plan.log_false_alarm, channels, cells, crossings)
    return cells * math.expm1(min(level, 200.0))


@kernel
def price_for(fit: Fit, log_chance: float, crossings: float, free: float) -> float:
    """Equation 3: what the best peak of white noise gains with this chance.

    `free` is a channel's degrees of freedom once the tone is fitted.
    """
    frame = fit.frame
    is_known = frame.channels[0].known > 0
    if frame.rank == 1 and not is_known:
        cells = max(0.5 * int(free) + 0.5 * (crossings > 0), 0.75)
        return 0.5 * value_count(frame) * _level(fit.noise, log_chance, 1, cells, crossings)
    price = MANY_CELLS * _level(fit.noise, log_chance, frame.rank, MANY_CELLS, crossings)
    return price if is_known else price * value_count(frame) / max(free, 1.0)


@kernel
def tone_price(fit: Fit) -> float:
    """Of one more steady tone, anywhere in the band."""
    crossings = crossings_in(fit, math.pi * fit.frame.parts, NO_ENVELOPE)
    return price_for(fit, fit.plan.log_false_alarm, crossings, fit.model.free - 3)


@kernel
def shape_unit(fit: Fit) -> float:
    """A tone's price in one channel. A shape is paid for once, however many channels share it."""
    crossings = crossings_in(fit, math.pi * fit.frame.parts, NO_ENVELOPE)
    unit = height_over_floor(fit, 1, MANY_CELLS, crossings)
    return tone_price(fit) if fit.frame.rank == 1 else unit


@kernel
def as_rare(fit: Fit, ratio: float, floor: float) -> float:
    """What the channels' sum passes over this floor, as seldom as one channel passes this ratio.

    A raised floor may come from one direction, and is then no steadier than one channel's.
    """
    is_shared = (
        fit.noise.is_correlated and not fit.noise.is_mixed
    ) or floor > _RAISED * fit.frame.rank
    return floor * (ratio if is_shared else 1 + (ratio - 1) / fit.frame.rank**_STEADYING)
