"""Signs that a count should not be taken at face value. Each stays quiet on a clean frame."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import bin_width, nat, rss_floor, value_count
from tonecount_kernels.fit.state import Frame, Model
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.vectors import correlation, energy

_EVIDENCE = 14.0  # nats: about one false warning in a million frames
_IMAGE_RATIO = 10**-1.5
_CLOSE_BINS = 0.2


@kernel
def _piles_up(frame: Frame, model: Model, row: Array, rail: float, swing: float) -> bool:
    """Whether far more values sit on the rail than a smooth peak would leave there."""
    on_rail = beside = flat = 0
    for n in range(frame.frame_length):
        on_rail += row[n] == rail
    if on_rail < 4:
        return False
    nearest = swing
    for n in range(frame.frame_length):
        distance = abs(row[n] - rail)
        if distance > 0:
            nearest = min(nearest, distance)
        flat += n > 1 and distance == 0 and row[n - 1] == rail and row[n - 2] == rail
    for n in range(frame.frame_length):
        beside += 0 < abs(row[n] - rail) < 3.5 * nearest
    if nearest > 0.2 * swing:
        return False  # so few levels that the top one is bound to be full
    # A periodic signal with no noise meets the same peak again and again, but never stays there.
    is_exact = model.rss <= 2 * rss_floor(frame)
    return (
        on_rail > 2 * beside + 2
        and (flat > 0 or not is_exact)
        and not (is_exact and model.size < 2)
    )


@kernel
def is_clipped(frame: Frame, model: Model) -> bool:
    for part in range(frame.parts):
        # Only an extreme that two pieces of the frame share is worth counting.
        row, rails = frame.raw[part], frame.rails[part]
        swing = rails.high - rails.low
        if swing > 0 and (
            (rails.high_twice and _piles_up(frame, model, row, rails.high, swing))
            or (rails.low_twice and _piles_up(frame, model, row, rails.low, swing))
        ):
            return True
    return False


@kernel
def sample_suffices(frame: Frame, model: Model, count: int) -> bool:
    """Whether the residual's first samples settle the warnings.

    They do if they are as strong as the whole, and plainly white or plainly not.
    """
    cells = 0.5 * count * frame.parts
    ratio = (
        energy(model.residual, 0, frame.parts, count) * frame.length / (count * model.rss + 1e-290)
    )
    colour = cells * correlation(model.residual, frame.parts, count)
    is_even = cells * (ratio - 1) ** 2 < 9
    return (is_even and colour < 5) or (colour > _EVIDENCE and 0.5 < ratio < 2)


@kernel
def is_coloured(frame: Frame, model: Model) -> bool:
    """Whether the residual is correlated from sample to sample, or not at the known level."""
    if model.rss <= 2 * rss_floor(frame):
        return False
    values = value_count(frame)
    if frame.known_variance > 0:
        ratio = model.rss / (values * frame.known_variance)
        if ratio > 1.5 and 0.5 * values * (ratio - 1 - math.log(ratio)) > _EVIDENCE:
            return True
    count = model.sampled or frame.length
    colour = correlation(model.residual, frame.parts, count)
    return colour > 0.01 and 0.5 * count * frame.parts * colour > _EVIDENCE


@kernel
def has_close_pair(frame: Frame, model: Model) -> bool:
    for index in range(2, model.size + 1):
        for other in range(1, index):
            first, second = model.tones[index], model.tones[other]
            gap = abs(wrapped(first.omega - second.omega))
            if gap < 2.3 * _CLOSE_BINS * bin_width(frame) and first.envelope == second.envelope:
                variance = 0.5 * nat(frame, model) * (first.spread + second.spread)
                if gap < _CLOSE_BINS * bin_width(frame) or gap * gap < 9 * variance:
                    return True
    return False


@kernel
def has_mirror_image(frame: Frame, model: Model) -> bool:
    for index in range(1, model.size + 1):
        for other in range(1, model.size + 1):
            weak, strong = model.tones[index], model.tones[other]
            if weak.omega * strong.omega < 0 and power_of(weak.amplitude) < _IMAGE_RATIO * power_of(
                strong.amplitude
            ):
                miss = abs(wrapped(weak.omega + strong.omega))
                variance = 0.5 * nat(frame, model) * (weak.spread + strong.spread)
                if miss < min(
                    0.02 * bin_width(frame) + 4 * math.sqrt(variance), 0.5 * bin_width(frame)
                ):
                    return True
    return False
