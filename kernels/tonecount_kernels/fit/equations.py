"""The normal equations of the members: amplitudes first, then frequencies.

Factorising them in that order is the paper's orthogonalisation (`Main_l_details`), and projects
the amplitudes out of the step in the other unknowns.
"""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.gram import prepare_columns, steady_gram
from tonecount_kernels.fit.model import is_steady, spend
from tonecount_kernels.fit.state import Effort, Fit, Frame, Model, Waves
from tonecount_kernels.fit.steady import amplitude_alone, correlate_members, steady_product
from tonecount_kernels.fit.waveforms import enveloped_equations
from tonecount_kernels.fit.weighting import weighted_gram
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import power_of


@kernel
def _add_column(
    model: Model, waves: Waves, equations: Equations, member: int, factor: complex, degree: int
) -> None:
    column = equations.columns[equations.count]
    column.member, column.tone = member, waves.members[member]
    column.factor, column.degree = factor, degree
    column.is_steady, column.pinned = is_steady(model, column.tone), False
    equations.count += 1


@kernel
def _list_columns(
    frame: Frame, model: Model, waves: Waves, equations: Equations, movable: bool
) -> None:
    equations.count = 0
    if frame.fit_offset:
        for degree in range(model.tones[0].has_slope + 1):
            for part in range(frame.parts):
                _add_column(model, waves, equations, 0, 1j if part else 1 + 0j, degree)
    for member in range(1, waves.member_count):
        model.tones[waves.members[member]].column = equations.count
        _add_column(model, waves, equations, member, 1 + 0j, 0)
        _add_column(model, waves, equations, member, 1j, 0)
    equations.linear_count = equations.count
    for member in range(1, waves.member_count if movable else 0):
        tone = model.tones[waves.members[member]]
        lever = tone.amplitude
        if lever == 0 and is_steady(model, waves.members[member]):
            # A new tone: its correlation says which way it will point, which saves an iteration.
            lever = amplitude_alone(frame, waves.carriers[waves.members[member]])
        if tone.low < tone.high:
            _add_column(model, waves, equations, member, 1j * lever, 1)


@kernel
def _count_effort(frame: Frame, effort: Effort, waves: Waves, equations: Equations) -> None:
    members, columns = waves.member_count, equations.count
    passes = (members + 2) * (1 if waves.members_steady else 4 + 3 * members)
    pairs = columns**2 * (3 + 2 * frame.is_weighted + 0.02 * columns)
    spend(effort, 0.25 * passes * frame.length + pairs + 60.0 * columns)


@kernel
def build_equations(fit: Fit, movable: bool, with_gradient: bool) -> None:
    """Fill `gram` and `gradient`. Unless `movable`, the amplitudes are the only unknowns."""
    frame, model, waves, equations = fit.frame, fit.model, fit.waves, fit.equations
    if with_gradient:
        correlate_members(frame, model, waves)
    _list_columns(frame, model, waves, equations, movable)
    prepare_columns(frame, model, waves, equations)
    if frame.is_weighted:
        weighted_gram(frame, model, waves, equations)
    else:
        steady_gram(frame, model, waves, equations)
    for p in range(equations.count):
        equations.gradient[p] = steady_product(waves, equations.columns[p])
    if not waves.members_steady:
        enveloped_equations(fit)
    _count_effort(frame, fit.effort, waves, equations)
    for p in range(equations.count):
        column = equations.columns[p]
        if column.member == 0:
            column.scale = equations.gram[p, p]
        else:
            # One of a real tone's two columns vanishes at the band's edge, so take their sum.
            at = model.tones[column.tone].column
            column.scale = (equations.gram[at, at] + equations.gram[at + 1, at + 1]) * power_of(
                column.factor
            )
