"""Functions of one number, or of each lane's."""

import math
from typing import Any

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import Lanes, join, nearest

TAU = 2 * math.pi

_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(11))


@kernel
def power_of(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline_kernel
def _series(terms: tuple[float, ...], x: Any) -> Any:
    """A polynomial of eleven terms, grouped so that few products wait for each other."""
    square = x * x
    fourth = square * square
    low = terms[0] + terms[1] * x + (terms[2] + terms[3] * x) * square
    middle = terms[4] + terms[5] * x + (terms[6] + terms[7] * x) * square
    return low + (middle + (terms[8] + terms[9] * x + terms[10] * square) * fourth) * fourth


@kernel
def unit(angle: float) -> complex:
    """exp(j·angle), as exact as the angle is, and with none of the library's branches."""
    half_turns = np.rint(angle * (1 / math.pi))
    rest = angle - half_turns * math.pi
    sign = 1.0 - 2.0 * (int(half_turns) & 1)
    return complex(sign * _series(_COSINE, rest * rest), sign * rest * _series(_SINE, rest * rest))


@kernel
def wrapped(omega: float) -> float:
    """The same frequency in [−π, π)."""
    return float(omega - TAU * np.floor(omega / TAU + 0.5))


@inline_kernel
def unit_lanes(angle: Lanes) -> Lanes:
    half = (angle - nearest(angle * (1 / TAU)) * TAU) * 0.5
    value = join(_series(_COSINE, half * half), half * _series(_SINE, half * half))
    return value * value


@inline_kernel
def exp_lanes(power: Lanes) -> Lanes:
    """To nine digits, for powers within ±32."""
    value = _series(_EXPONENTIAL, power * (1 / 64))
    for _ in range(6):
        value *= value
    return value


@kernel
def angle_of(value: complex) -> float:
    """Within 0.0007 radians, which is plenty for a guess."""
    x, y = abs(value.real), abs(value.imag)
    ratio = min(x, y) / (max(x, y) + 1e-290)
    angle = ratio * (0.995354 + ratio * ratio * (0.079331 * ratio * ratio - 0.288679))
    angle = 0.5 * math.pi - angle if y > x else angle
    return math.copysign(math.pi - angle if value.real < 0 else angle, value.imag)
