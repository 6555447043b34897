"""A first guess at a tone's shape, from the logarithm of short stretches of a series."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import back_substitute, factorise
from tonecount_kernels.fit.model import set_degrees
from tonecount_kernels.fit.refine import MAX_LEVEL
from tonecount_kernels.fit.state import Equations, Frame, Model, Waves
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of, unit, wrapped
from tonecount_kernels.numerics.vectors import dot, fill

STRETCHES = 256
_RAYLEIGH = 0.83  # a little over π/4
_WIDE_BINS = 24.0

# Pairs of phase and level degrees, and how many steady tones each must stand for to be tried.
_SHAPES = ((2, 1, 2), (6, 1, 4), (2, 2, 4), (6, 4, 6), (10, 1, 8))

# Rows of `waves.guess`.
_BASIS, _PHASES, _LEVELS = range(3)


@kernel
def legendre_at(values: Array, u: float, degree: int) -> None:
    values[0], values[1] = 1.0, u
    for m in range(2, degree + 1):
        values[m] = ((2 * m - 1) * u * values[m - 1] - (m - 1) * values[m - 2]) * (1 / m)


@kernel
def _demodulate(frame: Frame, model: Model, waves: Waves, omega: float, count: int) -> None:
    """Sum `target`, shifted down by omega, over each of `count` stretches."""
    step, phasor = unit(-omega), 1 + 0j
    for stretch in range(count):
        total = 0j
        for n in range(stretch * frame.length // count, (stretch + 1) * frame.length // count):
            total += (
                complex(model.target[0, n], model.target[1, n] if frame.parts == 2 else 0.0)
                * phasor
            )
            phasor *= step
        waves.baseband[stretch] = total


@kernel
def _rough_angle(value: complex) -> float:
    """Within 0.0007 radians, which is plenty for a guess."""
    x, y = abs(value.real), abs(value.imag)
    ratio = min(x, y) / (max(x, y) + 1e-290)
    angle = ratio * (0.995354 + ratio * ratio * (0.079331 * ratio * ratio - 0.288679))
    angle = 0.5 * math.pi - angle if y > x else angle
    return math.copysign(math.pi - angle if value.real < 0 else angle, value.imag)


@kernel
def _rough_unit(angle: float) -> complex:
    """Within 0.0002, from the series for a quarter of the angle."""
    x = 0.25 * wrapped(angle)
    square = x * x
    cosine = 1 - square * (1 / 2 - square * (1 / 24 - square / 720))
    quarter = complex(cosine, x * (1 - square * (1 / 6 - square / 120)))
    return (quarter * quarter) * (quarter * quarter)


@kernel
def _fit_logarithm(
    waves: Waves, equations: Equations, count: int, merged: int, degree: int, row: int
) -> None:
    """Least squares on the unwrapped phase, or on the level, of groups of stretches."""
    equations.count = equations.linear_count = degree + 1
    for p in range(degree + 1):
        fill(equations.gram[p], 0.0, degree + 1)
        equations.gradient[p] = 0.0
    basis = waves.guess[_BASIS]
    last, logarithm = 1 + 0j, 0.0
    for start in range(0, count, merged):
        value = 0j
        for stretch in range(start, start + merged):
            value += waves.baseband[stretch]
        weight = power_of(value) + 1e-290
        if row == _PHASES:
            logarithm += _rough_angle(value * last.conjugate())
            last = value
        else:
            logarithm = 0.5 * math.log(weight)
        legendre_at(basis, (2 * start + merged) / count - 1, degree)
        for p in range(degree + 1):
            equations.gradient[p] += weight * basis[p] * logarithm
            for q in range(p, degree + 1):
                equations.gram[p, q] += weight * basis[p] * basis[q]
    for p in range(degree + 1):
        equations.columns[p].scale, equations.columns[p].pinned = 1e8 * equations.gram[0, 0], False
    factorise(equations, 1.0)
    back_substitute(equations, 0, degree + 1)
    for p in range(degree + 1):
        waves.guess[row, p] = equations.step[p]


@kernel
def _explained(
    frame: Frame, waves: Waves, count: int, phase_degree: int, level_degree: int
) -> float:
    """The energy that a tone of the guessed shape would explain."""
    basis, phases, levels = waves.guess[_BASIS], waves.guess[_PHASES], waves.guess[_LEVELS]
    total, norm = 0j, 1e-290
    for stretch in range(count):
        legendre_at(basis, (2 * stretch + 1) / count - 1, max(phase_degree, level_degree))
        level = math.exp(min(dot(levels[1:], basis[1:], level_degree), 100.0))
        total += (
            waves.baseband[stretch] * _rough_unit(-dot(phases, basis, phase_degree + 1)) * level
        )
        norm += level * level
    return power_of(total) * 2 * count / (frame.parts * frame.length * norm)


@kernel
def _is_noise_like(waves: Waves, equations: Equations, count: int) -> bool:
    """Whether the magnitude flutters about its trend as that of noise does, and a sweep's not."""
    _fit_logarithm(waves, equations, count, 1, 1, _LEVELS)
    along = norm = power = 1e-290
    for stretch in range(count):
        slope = min(max(waves.guess[_LEVELS, 1], -MAX_LEVEL), MAX_LEVEL)
        level = math.exp(slope * ((2 * stretch + 1) / count - 1))
        along += math.sqrt(power_of(waves.baseband[stretch])) * level
        norm += level * level
        power += power_of(waves.baseband[stretch])
    return along * along < _RAYLEIGH * norm * power


@kernel
def trace(
    frame: Frame,
    model: Model,
    waves: Waves,
    equations: Equations,
    tone: Record,
    span: float,
    replaced: int,
) -> float:
    """Give a new tone the shape of what `target` holds within about `span` bins of it.

    Short stretches follow a fast sweep and long ones reject noise, so several lengths are tried.
    Returns the energy that the best guess explains.
    """
    count = 16
    while count < min(8 * span, STRETCHES) and 4 * count <= frame.length:
        count *= 2
    omega, best = tone.omega, 0.0
    has_wall = frame.fit_offset or frame.parts == 1
    _demodulate(frame, model, waves, omega, count)
    if span > _WIDE_BINS and _is_noise_like(waves, equations, count):
        return 0.0
    for phase_degree, level_degree, least_replaced in _SHAPES:
        merged = count // 16 if replaced >= least_replaced else 0
        while merged >= 1:
            if count >= 1.5 * span * merged or merged == 1:
                _fit_logarithm(waves, equations, count, merged, phase_degree, _PHASES)
                _fit_logarithm(waves, equations, count, merged, level_degree, _LEVELS)
                energy = _explained(frame, waves, count, phase_degree, level_degree)
                moved = omega + waves.guess[_PHASES, 1] * 2 / frame.length
                # It may not cross the baseline or a real frame's edge.
                is_inside = (moved * omega > 0 or not has_wall) and (
                    frame.parts == 2 or moved < math.pi
                )
                terms = phase_degree + level_degree - tone.phase_degree - tone.level_degree
                if energy > best * (1 + 0.02 * abs(terms)) and is_inside:
                    best, tone.omega = energy, moved
                    set_degrees(tone, phase_degree, level_degree)
                    for m in range(2, phase_degree + 1):
                        tone.phases[m] = waves.guess[_PHASES, m]
                    for m in range(1, level_degree + 1):
                        tone.levels[m] = min(
                            max(waves.guess[_LEVELS, m], -MAX_LEVEL / m), MAX_LEVEL / m
                        )
            merged //= 2
    return best
