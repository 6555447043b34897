"""Choosing among a line's aliases. Each harmonic has other ones, and only the source is in all."""

import math

from tonecount_kernels.bearings.directions import copy_direction
from tonecount_kernels.bearings.state import HANDICAP, PATH, TIE, Aperture
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.layout import BEARING, MAX_AMBIGUOUS, Array

_STRAY = 5.0  # nats: the most that a harmonic objects, since it may be an echo or a false relative
# One that is this far below the loudest, as ln of their energies' ratio, has only the least say.
_FAINT, _LEAST_SAY = 10.0, 0.1


@kernel
def _objection(aperture: Aperture, line: int, choice: Array, relative: int) -> float:
    """The nats that it costs the relative to come from there too.

    One with many aliases agrees with more directions by chance, so its agreement counts for less.
    """
    least, blur = _STRAY, aperture.blurs[line] + aperture.blurs[relative]
    count = aperture.choice_counts[relative]
    for number in range(count):
        theirs, square = aperture.choices[relative, number], 0.0
        for axis in range(PATH, PATH + 3):
            square += (choice[axis] - theirs[axis]) ** 2
        least = min(least, math.log(count) + theirs[HANDICAP] + 0.5 * square / blur)
    return least


@kernel
def _is_relative(aperture: Aperture, kin: Array, line: int, other: int) -> bool:
    """A mirror image, whose harmonic is negative, is no wave."""
    is_kin = kin[other, 0] == kin[line, 0] and min(kin[other, 1], kin[line, 1]) > 0
    return bool(is_kin and other != line and aperture.choice_counts[other] > 0)


@kernel
def _score_choices(aperture: Aperture, kin: Array, line: int) -> None:
    loudest, choices = 0.0, aperture.choices[line]
    for other in range(len(kin)):
        loudest = max(loudest, aperture.loudness[other] * _is_relative(aperture, kin, line, other))
    for number in range(aperture.choice_counts[line]):
        aperture.scores[number] = choices[number, HANDICAP]
        for other in range(len(kin)):
            if _is_relative(aperture, kin, line, other):
                say = max(1 - (loudest - aperture.loudness[other]) / _FAINT, _LEAST_SAY)
                aperture.scores[number] += say * _objection(aperture, line, choices[number], other)


@nan_safe_kernel
def settle_aliases(aperture: Aperture, kin: Array, line: int, direction: Array, rest: Array) -> int:
    """Write the direction that its family agrees on, and in `rest` the bearings that still fit.

    `kin` has each line's family and harmonic. Returns how many other directions still fit.
    """
    count, scores, best, left = aperture.choice_counts[line], aperture.scores, 0, 0
    for at in range(MAX_AMBIGUOUS):
        rest[at] = math.nan
    if count < 2:
        return 0
    _score_choices(aperture, kin, line)
    for number in range(count):
        best = number if scores[number] < scores[best] else best
    copy_direction(direction, aperture.choices[line, best])
    # What speaks for a level source chooses among aliases, but rules none out.
    least = scores[best] - aperture.choices[line, best, HANDICAP]
    for number in range(count):
        choice = aperture.choices[line, number]
        if number != best and scores[number] - choice[HANDICAP] < least + TIE:
            if left < MAX_AMBIGUOUS:
                rest[left] = choice[BEARING]
            left += 1
    return left
