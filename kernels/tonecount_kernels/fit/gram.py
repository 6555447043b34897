"""The Gram matrix of the baseline and the steady tones, in closed form."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import is_steady
from tonecount_kernels.fit.state import Frame, Model, Waves
from tonecount_kernels.fit.steady import carrier_of
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.dirichlet import dirichlet


@inline_kernel
def _dirichlet(
    frame: Frame, omega: float, half_step: complex, half_frame: complex
) -> tuple[float, float, float]:
    return dirichlet(frame.length, 2 / frame.frame_length, omega, half_step, half_frame)


@inline_kernel
def _even(direct: float, image: float, weight: complex) -> complex:
    """A column of this weight against a carrier, for an even power of u."""
    return complex(weight.real * (direct + image), weight.imag * (direct - image))


@inline_kernel
def _odd(direct: float, image: float, weight: complex) -> complex:
    return complex(-weight.imag * (direct + image), weight.real * (direct - image))


@inline_kernel
def _put(equations: Equations, p: int, q: int, entry: complex) -> None:
    """An amplitude's second column is j times its first, so one product serves both rows."""
    equations.gram[p, q], equations.gram[p + 1, q] = entry.real, entry.imag


@inline_kernel
def _fill_pair(
    frame: Frame, model: Model, waves: Waves, equations: Equations, first: int, second: int
) -> None:
    """The entries between two tones, of which the first has the earlier columns."""
    one, other = waves.carriers[first], waves.carriers[second]
    step, phasor = other.half_step, other.half_frame
    back_step, back_frame = one.half_step.conjugate(), one.half_frame.conjugate()
    plain, odd, even = _dirichlet(
        frame, other.omega - one.omega, back_step * step, back_frame * phasor
    )
    image = 0.0, 0.0, 0.0
    if frame.parts == 1:
        image = _dirichlet(
            frame, other.omega + one.omega, one.half_step * step, one.half_frame * phasor
        )
    p, q = model.tones[first].column, model.tones[second].column
    back, turned = one.gain.conjugate() * (0.5 * frame.parts), _turned(other)
    _put(equations, p, q, back * _even(plain, image[0], other.gain))
    _put(equations, p, q + 1, back * _even(plain, image[0], turned))
    if other.column:
        _put(
            equations,
            p,
            other.column,
            back * _odd(odd, image[1], equations.columns[other.column].weight),
        )
    if one.column:
        back = equations.columns[one.column].weight.conjugate() * (0.5 * frame.parts)
        equations.gram[q, one.column] = (back * _odd(odd, image[1], other.gain)).real
        equations.gram[q + 1, one.column] = (back * _odd(odd, image[1], turned)).real
        if other.column:
            entry = back * _even(even, image[2], equations.columns[other.column].weight)
            equations.gram[one.column, other.column] = entry.real


@inline_kernel
def _turned(carrier: Record) -> complex:
    """The weight of a tone's second column."""
    return complex(-carrier.gain.imag, carrier.gain.real)


@kernel
def _fill_baseline(frame: Frame, model: Model, waves: Waves, equations: Equations) -> None:
    """Its rows. A real one's second rows spill into those after them, which are filled later."""
    has_slope, slope = model.tones[0].has_slope, frame.parts
    for member in range(1, waves.member_count):
        index = waves.members[member]
        if not is_steady(model, index):
            continue
        carrier, q = waves.carriers[index], model.tones[index].column
        plain, odd, even = _dirichlet(frame, carrier.omega, carrier.half_step, carrier.half_frame)
        lever = equations.columns[carrier.column].weight
        _put(equations, 0, q, plain * carrier.gain)
        _put(equations, 0, q + 1, plain * _turned(carrier))
        if carrier.column:
            _put(equations, 0, carrier.column, _odd(odd, 0.0, lever))
        if has_slope:
            _put(equations, slope, q, odd * _turned(carrier))
            _put(equations, slope, q + 1, -odd * carrier.gain)
            if carrier.column:
                _put(equations, slope, carrier.column, even * lever)
    n, count = float(frame.length), frame.parts * (1 + has_slope)
    for p in range(count):
        for q in range(p + 1, count):
            equations.gram[p, q] = 0.0
        equations.gram[p, p] = n if p < slope else n * (n * n - 1) / (3.0 * frame.frame_length**2)


@kernel
def prepare_columns(frame: Frame, model: Model, waves: Waves, equations: Equations) -> None:
    """Bring the carriers up to date, and give the columns their weights behind the filter."""
    for member in range(waves.member_count):
        carrier_of(frame, model, waves, waves.members[member]).column = 0
    for q in range(equations.count):
        column = equations.columns[q]
        carrier = waves.carriers[column.tone]
        column.weight = column.factor * carrier.gain
        carrier.column = q if q >= equations.linear_count else 0


@kernel
def steady_gram(frame: Frame, model: Model, waves: Waves, equations: Equations) -> None:
    """The upper half of the steady columns' Gram matrix, with no pass over the samples."""
    if frame.fit_offset:
        _fill_baseline(frame, model, waves, equations)
    for member in range(1, waves.member_count):
        first = waves.members[member]
        for partner in range(member, waves.member_count):
            second = waves.members[partner]
            if waves.members_steady or (is_steady(model, first) and is_steady(model, second)):
                _fill_pair(frame, model, waves, equations, first, second)
