"""How much each tone explains, and how well its frequency is known."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import build_equations
from tonecount_kernels.fit.model import bins_apart
from tonecount_kernels.fit.state import Fit, Frame, Model, Waves
from tonecount_kernels.fit.synthesis import gather_members
from tonecount_kernels.numerics.cholesky import Equations, factorise, invert_factor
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
def _group_energy(
    frame: Frame, model: Model, waves: Waves, equations: Equations, centre: Record
) -> float:
    """The energy of the sum of the tones within a bin, which may cancel each other."""
    total, tones, members = 0.0, model.tones, waves.members
    for i in range(1, waves.member_count):
        if bins_apart(frame, centre, tones[members[i]]) < 1:
            for j in range(1, waves.member_count):
                if bins_apart(frame, centre, tones[members[j]]) < 1:
                    total += _overlap(equations, tones[members[i]], tones[members[j]])
    return total


@kernel
def weigh(fit: Fit) -> None:
    """Set every steady tone's `energy`, `strength`, `unique` and `spread`."""
    model, waves, equations = fit.model, fit.waves, fit.equations
    gather_members(model, waves, True)
    build_equations(fit, True, False)
    fill(equations.gradient, 0.0, equations.count)
    factorise(equations, 1.0)
    for member in range(1, waves.member_count):
        tone = model.tones[waves.members[member]]
        tone.energy = _overlap(equations, tone, tone)
        tone.strength = min(tone.energy, _group_energy(fit.frame, model, waves, equations, tone))
        tone.spread = 0.0
    invert_factor(equations)
    for member in range(1, waves.member_count):
        # a' C⁻¹ a, with C the covariance of the amplitude's two parts at fixed frequencies.
        tone = model.tones[waves.members[member]]
        p, rest = tone.column, equations.linear_count - tone.column - 1
        first, second = equations.gram[p, p + 1 :], equations.gram[p + 1, p + 1 :]
        c_ii, c_qq = (
            equations.gram[p, p] ** 2 + dot(first, first, rest),
            dot(second, second, rest),
        )
        c_iq = dot(first, second, rest)
        i, q = tone.amplitude.real, tone.amplitude.imag
        determinant = c_ii * c_qq - c_iq * c_iq
        if determinant > 0:
            tone.unique = (i * i * c_qq - 2 * i * q * c_iq + q * q * c_ii) / determinant
        else:
            tone.unique = (i * i + q * q) / (c_ii + c_qq) if c_ii + c_qq > 0 else 0.0
    for p in range(equations.linear_count, equations.count):
        row = equations.gram[p, p:]
        variance = dot(row, row, equations.count - p) if row[0] > 0 else 1e100
        tone = model.tones[equations.columns[p].tone]
        tone.spread = variance * (2 / fit.frame.frame_length) ** 2
