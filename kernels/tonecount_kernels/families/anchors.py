"""Which combs are worth following, going by two tones alone. Most frames end here."""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel
from tonecount_kernels.compiler.lanes import Lanes, lanes_above, larger, load, lowest_bit, spread
from tonecount_kernels.families.combs import (
    LOWEST_FUNDAMENTAL,
    side_chance,
    step_chance,
    step_odds_against,
)
from tonecount_kernels.families.lines import DISTANCE, ROOM, SIGN, VARIANCE
from tonecount_kernels.layout import Array

_HIGHEST_ANCHOR = 62  # harmonic: they are the bits of a word

# Two tones start a comb if their odds, times a leniency, exceed 1. The more tones there are, the
# more a poor start can be made up for. The limits bound the work for a frame full of tones, and the
# higher one is for neighbouring harmonics, with which a comb far above its fundamental starts.
_LENIENCY = 1 / 80  # times the cube of their number: two tones alone must be a family already
_MOST_LENIENCY, _MOST_FOR_NEIGHBOURS = 50.0, 1e4

_HUGE = 1e30
_ROUNDER = 1.5 * 2.0**52  # a sum with it has no fraction

# A lane for each harmonic of the anchor, or for each step up from it.
_RAMP = np.arange(1.0, 9.0)
_CHANCE_OF_HARMONIC = np.array([step_chance(1) * step_chance(k - 1) for k in _RAMP])
_CHANCE_OF_STEP = np.array([step_chance(step) for step in _RAMP])
_CHANCE_OF_NEIGHBOUR = _CHANCE_OF_STEP * (_RAMP == 1)


@inline_kernel
def _rounded(values: Lanes) -> Lanes:
    return (values + _ROUNDER) - _ROUNDER


@inline_kernel
def _eighth_power(values: Lanes) -> Lanes:
    square = values * values
    return (square * square) * (square * square)


@inline_kernel
def _promising(miss: Lanes, variance: Lanes, odds: Lanes, against: Lanes) -> int:
    """A bit for each lane where `odds` times the normal density may exceed `against`.

    (1 + x/8)⁸ stands for exp(x), and all is multiplied out.
    """
    fall, rise = _eighth_power(variance + miss * miss * (1 / 16)), _eighth_power(variance)
    fall, rise = fall * against, rise * odds
    return int(lanes_above(rise * rise - 2 * math.pi * variance * fall * fall, 0.0))


@inline_kernel
def _may_be_fundamental(
    lines: Array, anchor: int, length: float, is_complex: bool, leniency: float
) -> bool:
    """Whether another tone lies at one of its first harmonics, aliased or mirrored."""
    low, ramp = lines[anchor, DISTANCE], load(_RAMP, 0)
    teeth = ramp * low - _rounded(ramp * (low / length)) * length
    sides = larger(0.0 - larger(teeth * -_HUGE, spread(-1.0)), spread(-1.0))  # their signs
    distances, variances = teeth * sides, ramp * ramp * lines[anchor, VARIANCE]
    chance, found = load(_CHANCE_OF_HARMONIC, 0) * leniency, 0
    for each in range(len(lines) - 1):
        other = each + (each >= anchor)
        side = side_chance(sides * (lines[anchor, SIGN] * lines[other, SIGN]), is_complex)
        miss, variance = lines[other, DISTANCE] - distances, lines[other, VARIANCE] + variances
        found |= _promising(miss, variance, chance * side * lines[other, ROOM], 1.0)
    return found != 0


@inline_kernel
def anchor_harmonics(lines: Array, anchor: int, length: float, is_complex: bool) -> int:
    """A bit for each harmonic that this tone may be, as the lowest of a family."""
    leniency = min(len(lines) * len(lines) * len(lines) * _LENIENCY, _MOST_LENIENCY)
    found = int(_may_be_fundamental(lines, anchor, length, is_complex, leniency)) << 1
    low, ramp = lines[anchor, DISTANCE], load(_RAMP, 0)
    for_neighbours = min(leniency * leniency * leniency, _MOST_FOR_NEIGHBOURS)
    chance = load(_CHANCE_OF_STEP, 0) * leniency
    chance = larger(chance, load(_CHANCE_OF_NEIGHBOUR, 0) * for_neighbours)
    for other in range(anchor + 1, len(lines)):
        high = lines[other, DISTANCE]
        ratio = low / max(high - low, LOWEST_FUNDAMENTAL)
        lowest = _rounded(ramp * ratio)  # if the other is so many steps up
        upper = lowest + ramp
        odds = lines[other, ROOM] * side_chance(
            lines[anchor, SIGN] * lines[other, SIGN], is_complex
        )
        steps = _promising(
            lowest * high - upper * low,  # the miss and the odds are `lowest` times their size
            lowest * lowest * lines[other, VARIANCE] + upper * upper * lines[anchor, VARIANCE],
            lowest * chance * odds,
            step_odds_against(lowest),
        )
        while steps:
            step, steps = lowest_bit(steps) + 1, steps & (steps - 1)
            harmonic = int(np.rint(step * ratio))
            if harmonic <= _HIGHEST_ANCHOR and math.gcd(harmonic, step) == 1:
                found |= 1 << harmonic
    return found
