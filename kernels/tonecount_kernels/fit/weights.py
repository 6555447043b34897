"""How much each tone explains, and how well its frequency is known."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, keep, load, spread, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import build_equations, factorise
from tonecount_kernels.fit.model import bins_apart
from tonecount_kernels.fit.state import Equations, Fit, Frame, Model
from tonecount_kernels.fit.synthesis import gather_members
from tonecount_kernels.numerics.vectors import dot, fill


@kernel
def _overlap(equations: Equations, first: Record, second: Record) -> float:
    """The inner product of two tones' waveforms."""
    total = 0.0
    for i in range(2):
        for j in range(2):
            p, q = first.column + i, second.column + j
            total += (
                (first.amplitude.imag if i else first.amplitude.real)
                * (second.amplitude.imag if j else second.amplitude.real)
                * equations.gram[min(p, q), max(p, q)]
            )
    return total


@kernel
def _group_energy(frame: Frame, model: Model, equations: Equations, centre: Record) -> float:
    """The energy of the sum of the tones within a bin, which may cancel each other."""
    total = 0.0
    for i in range(1, model.size + 1):
        if bins_apart(frame, centre, model.tones[i]) < 1:
            for j in range(1, model.size + 1):
                if bins_apart(frame, centre, model.tones[j]) < 1:
                    total += _overlap(equations, model.tones[i], model.tones[j])
    return total


@kernel
def _invert_factor(equations: Equations) -> None:
    """Overwrite `gram` with the inverse of the Cholesky factor."""
    inverse, count = equations.gram, equations.count
    for p in range(count - 1, -1, -1):
        for at in range(p // LANES * LANES, count, LANES):
            row = keep(spread(1.0), p - at, p - at + 1)
            for q in range(p + 1, min(at + LANES, count)):
                row -= load(inverse[q], at) * equations.upper[p, q]
            store(inverse[p], at, row * equations.inverse_pivots[p])


@kernel
def weigh(fit: Fit) -> None:
    """Set every tone's `energy`, `strength`, `unique` and `spread`."""
    gather_members(fit.model, fit.waves, True)
    build_equations(fit, True, False)
    fill(fit.equations.gradient, 0.0, fit.equations.count)
    factorise(fit.equations, 1.0)
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        tone.energy = _overlap(fit.equations, tone, tone)
        tone.strength = min(tone.energy, _group_energy(fit.frame, fit.model, fit.equations, tone))
        tone.spread = 0.0
    _invert_factor(fit.equations)
    for index in range(1, fit.model.size + 1):
        # a' C⁻¹ a, with C the covariance of the amplitude's two parts at fixed frequencies.
        tone = fit.model.tones[index]
        p, rest = tone.column, fit.equations.linear_count - tone.column - 1
        first, second = fit.equations.gram[p, p + 1 :], fit.equations.gram[p + 1, p + 1 :]
        c_ii, c_qq = (
            fit.equations.gram[p, p] ** 2 + dot(first, first, rest),
            dot(second, second, rest),
        )
        c_iq = dot(first, second, rest)
        i, q = tone.amplitude.real, tone.amplitude.imag
        determinant = c_ii * c_qq - c_iq * c_iq
        if determinant > 0:
            tone.unique = (i * i * c_qq - 2 * i * q * c_iq + q * q * c_ii) / determinant
        else:
            tone.unique = (i * i + q * q) / (c_ii + c_qq) if c_ii + c_qq > 0 else 0.0
    for p in range(fit.equations.linear_count, fit.equations.count):
        column = fit.equations.columns[p]
        if column.degree == 1 and not column.is_level:
            row = fit.equations.gram[p, p:]
            variance = dot(row, row, fit.equations.count - p) if row[0] > 0 else 1e100
            fit.model.tones[column.tone].spread = variance * (2 / fit.frame.frame_length) ** 2
