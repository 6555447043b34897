"""The evidence that tones are harmonics of one fundamental, against their being unrelated.

A comb starts at one tone, its anchor, and goes up through the harmonics. A tone near a tooth
multiplies the odds by the chance of that step up the comb, and by the density of its miss over that
of unrelated tones. It joins if that is a gain, and then sharpens the fundamental.
"""

import math
from typing import Any

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.families.lines import (
    AMPLITUDE,
    DISTANCE,
    ROOM,
    SIGN,
    START,
    STOP,
    TRIAL,
    TRIAL_HARMONIC,
    VARIANCE,
    aliased,
    first_from,
)
from tonecount_kernels.layout import Array

NO_EVIDENCE = -1e100

# The most harmonics from one member to the next: after the anchor, and after later members.
_FIRST_STEP, _LATER_STEP = 8, 32
LOWEST_FUNDAMENTAL = 0.9  # bins: a frame cannot part the teeth of a finer comb

# A miss is normal, but one in twenty has eight times the variance: a real line has sidebands and
# neighbours that its fit does not know of.
_WILD_SHARE, _WILD_VARIANCE = 0.05, 8
_REACH = 8.0  # standard deviations
_PLAIN_REACH = 3.0  # beyond which a miss is more likely wild

# Aliased harmonics fold onto each other, and a blend of two misses its tooth whatever its fit says.
# That is allowed for only in a comb that is beyond doubt already.
_BLENDED_SHARE, _BLEND = 0.05, 0.1  # the deviation is in bins
_BEYOND_DOUBT = 7.0  # nats

# Chances that settle which of two readings is the plainer. The last two count once in a comb.
_NEGATIVE = 0.25  # of an IQ harmonic, as for a mirror image or for I and Q that clip apart
_ALIASED = 0.6
_ANCHOR_NOT_STRONGEST = 0.5


@inline_kernel
def step_odds_against(step: Any) -> Any:
    """1 / `step_chance`, of a number or of lanes."""
    return (step * step * step + 7.0) * 0.25


@inline_kernel
def step_chance(step: float) -> float:
    """Of the next member being this many harmonics on: 1/2, 1/4, 1/8, and then a long tail."""
    return float(1 / step_odds_against(step))


@inline_kernel
def side_chance(side: Any, is_complex: bool) -> Any:
    """Of a member lying on its harmonic's side of 0, which is +1, or on the other, which is −1."""
    return side * ((0.5 - _NEGATIVE) * is_complex) + (1 - 0.5 * is_complex)


@inline_kernel
def _density(miss: float, variance: float, may_blend: bool) -> float:
    wild = math.exp(-miss * miss / (2 * _WILD_VARIANCE * variance))
    mixed = (1 - _WILD_SHARE) * wild**_WILD_VARIANCE + _WILD_SHARE / _WILD_VARIANCE**0.5 * wild
    density = mixed / math.sqrt(2 * math.pi * variance)
    if may_blend:
        variance += _BLEND**2
        blended = math.exp(-miss * miss / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        density += _BLENDED_SHARE * (blended - density)
    return float(density)


@inline_kernel
def _sound_together(lines: Array, one: int, other: int) -> bool:
    return bool(lines[one, START] < lines[other, STOP] and lines[other, START] < lines[one, STOP])


@inline_kernel
def _side(lines: Array, index: int, tooth: float, is_complex: bool) -> int:
    return -1 if is_complex and lines[index, SIGN] * tooth < 0 else 1


@inline_kernel
def _best_at(
    lines: Array,
    anchor: int,
    tooth: float,
    spread: float,
    reach: float,
    barred: int,
    may_blend: bool,
    is_complex: bool,
) -> tuple[int, float]:
    """The unclaimed tone that fits ± this tooth best, off the `barred` side, and its odds."""
    member, best = -1, 0.0
    for other in range(first_from(lines, abs(tooth) - reach), len(lines)):
        miss, variance = lines[other, DISTANCE] - abs(tooth), lines[other, VARIANCE] + spread
        if miss > reach:
            break
        side = _side(lines, other, tooth, is_complex)
        is_free = lines[other, TRIAL] != lines[anchor, TRIAL] and side != barred
        is_free &= may_blend or miss * miss < _REACH**2 * variance
        if is_free and _sound_together(lines, anchor, other):
            odds = (
                _density(miss, variance, may_blend)
                * lines[other, ROOM]
                * side_chance(side, is_complex)
            )
            if odds > best:
                member, best = other, odds
    return member, best


@kernel
def follow_comb(
    lines: Array, anchor: int, lowest: int, length: float, is_complex: bool, trial: int
) -> float:
    """Log odds for the family in which `anchor` is harmonic `lowest`. It marks them as `trial`."""
    fundamental = lines[anchor, SIGN] * lines[anchor, DISTANCE] / lowest
    if abs(fundamental) < LOWEST_FUNDAMENTAL:
        return NO_EVIDENCE
    uncertainty = lines[anchor, VARIANCE] / lowest**2  # the fundamental's variance
    lines[anchor, TRIAL], lines[anchor, TRIAL_HARMONIC] = trial, lowest
    widest = roomiest = 0.0
    for other in range(len(lines)):
        widest, roomiest = max(widest, lines[other, VARIANCE]), max(roomiest, lines[other, ROOM])
    evidence, members, thinning = 0.0, 1, 1.0
    has_aliased, has_stronger, is_odd = False, False, lowest == 1
    last, end = lowest, lowest + _FIRST_STEP
    # An IQ harmonic has two sides, so it is looked at again once one of them is filled.
    harmonic, filled = lowest + (not is_complex), int(is_complex)
    while harmonic <= end:
        tooth, spread = aliased(harmonic * fundamental, length), harmonic**2 * uncertainty
        # A symmetrical wave has only odd harmonics, so their steps are counted among those.
        most = step_chance((harmonic - last) * (0.5 if is_odd and members > 2 else 1.0))
        if not filled and (roomiest * thinning * most) ** 2 < 2 * math.pi * spread:
            break  # not even an exact fit would gain, here or further on
        is_aliased = 2 * abs(harmonic * fundamental) > length
        may_blend = is_aliased and evidence > _BEYOND_DOUBT
        reach = _REACH * math.sqrt(widest + spread) + _PLAIN_REACH * _BLEND * may_blend
        member, gain = _best_at(lines, anchor, tooth, spread, reach, filled, may_blend, is_complex)
        if member >= 0 and not filled:
            gain *= most if harmonic & 1 else step_chance(harmonic - last)
        if gain * thinning <= 1:
            harmonic, filled = harmonic + 1, 0
            continue
        side = _side(lines, member, tooth, is_complex)
        lines[member, TRIAL], lines[member, TRIAL_HARMONIC] = trial, side * harmonic
        evidence, members = evidence + math.log(gain * thinning), members + 1
        is_odd &= harmonic & 1 == 1
        has_aliased |= is_aliased
        has_stronger |= lines[member, AMPLITUDE] > lines[anchor, AMPLITUDE]
        if members == len(lines):
            break
        thinning = (len(lines) - 1) / (len(lines) - members)  # only the others can be unrelated
        miss = (lines[member, DISTANCE] - abs(tooth)) * (1 if tooth >= 0 else -1)
        own = lines[member, VARIANCE]
        if miss * miss > _PLAIN_REACH**2 * (own + spread):
            own = own * _WILD_VARIANCE + _BLEND**2 * may_blend
        fundamental += miss * harmonic * uncertainty / (own + spread)
        uncertainty *= own / (own + spread)
        last, end = harmonic, harmonic + _LATER_STEP
        harmonic, filled = (harmonic, side) if is_complex and not filled else (harmonic + 1, 0)
    if members == 1:
        return NO_EVIDENCE
    chance = step_chance(lowest) * (_ALIASED if has_aliased else 1.0)
    return evidence + math.log(chance * (_ANCHOR_NOT_STRONGEST if has_stronger else 1.0))
