"""The Gram matrix of the baseline and the steady tones, in closed form."""

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.fit.model import is_steady
from tonecount_kernels.fit.state import TAU, Fit, Record
from tonecount_kernels.fit.steady import carrier_of

_SERIES_BELOW = 0.02  # radians over the frame: the closed forms cancel below this


@inline_kernel
def _dirichlet(
    fit: Fit, omega: float, half_step: complex, half_frame: complex
) -> tuple[float, float, float]:
    """Σ cos(omega·t), Σ u·sin(omega·t) and Σ u²·cos(omega·t) over the frame."""
    n = float(fit.length)
    to_u = 2 / fit.frame_length
    turns = np.rint(omega / TAU)
    near = omega - TAU * turns
    if abs(near) * n < _SERIES_BELOW:
        sign = -1.0 if int(turns) * (fit.length - 1) & 1 else 1.0
        second = sign * n * (n * n - 1) / 12
        fourth = second * (3 * n * n - 7) / 20
        square = near * near
        return (
            sign * n - square * (second / 2 - square * fourth / 24),
            near * (second - square * fourth / 6) * to_u,
            (second - square * fourth / 2) * to_u * to_u,
        )
    cosecant = 1 / half_step.imag
    plain = half_frame.imag * cosecant
    odd = 0.5 * (plain * half_step.real - n * half_frame.real) * cosecant
    even = 0.25 * (n * n - 1) * plain - odd * half_step.real * cosecant
    return plain, odd * to_u, even * to_u * to_u


@inline_kernel
def _even(direct: float, image: float, weight: complex) -> complex:
    """A column of this weight against a carrier, for an even power of u."""
    return complex(weight.real * (direct + image), weight.imag * (direct - image))


@inline_kernel
def _odd(direct: float, image: float, weight: complex) -> complex:
    return complex(-weight.imag * (direct + image), weight.real * (direct - image))


@inline_kernel
def _put(fit: Fit, p: int, q: int, entry: complex) -> None:
    """An amplitude's second column is j times its first, so one product serves both rows."""
    fit.gram[p, q], fit.gram[p + 1, q] = entry.real, entry.imag


@inline_kernel
def _fill_pair(fit: Fit, first: int, second: int) -> None:
    """The entries between two tones, of which the first has the earlier columns."""
    one, other = fit.carriers[first], fit.carriers[second]
    step, frame = other.half_step, other.half_frame
    back_step, back_frame = one.half_step.conjugate(), one.half_frame.conjugate()
    plain, odd, even = _dirichlet(
        fit, other.omega - one.omega, back_step * step, back_frame * frame
    )
    image = 0.0, 0.0, 0.0
    if fit.channels == 1:
        image = _dirichlet(
            fit, other.omega + one.omega, one.half_step * step, one.half_frame * frame
        )
    p, q = fit.tones[first].column, fit.tones[second].column
    back, turned = one.gain.conjugate() * (0.5 * fit.channels), _turned(other)
    _put(fit, p, q, back * _even(plain, image[0], other.gain))
    _put(fit, p, q + 1, back * _even(plain, image[0], turned))
    if other.column:
        _put(fit, p, other.column, back * _odd(odd, image[1], fit.columns[other.column].weight))
    if one.column:
        back = fit.columns[one.column].weight.conjugate() * (0.5 * fit.channels)
        fit.gram[q, one.column] = (back * _odd(odd, image[1], other.gain)).real
        fit.gram[q + 1, one.column] = (back * _odd(odd, image[1], turned)).real
        if other.column:
            entry = back * _even(even, image[2], fit.columns[other.column].weight)
            fit.gram[one.column, other.column] = entry.real


@inline_kernel
def _turned(carrier: Record) -> complex:
    """The weight of a tone's second column."""
    return complex(-carrier.gain.imag, carrier.gain.real)


@kernel
def _fill_baseline(fit: Fit) -> None:
    """Its rows. A real one's second rows spill into those after them, which are filled later."""
    has_slope, slope = fit.tones[0].level_degree, fit.channels
    for member in range(1, fit.member_count):
        index = fit.members[member]
        if not is_steady(fit, index):
            continue
        carrier, q = fit.carriers[index], fit.tones[index].column
        plain, odd, even = _dirichlet(fit, carrier.omega, carrier.half_step, carrier.half_frame)
        lever = fit.columns[carrier.column].weight
        _put(fit, 0, q, plain * carrier.gain)
        _put(fit, 0, q + 1, plain * _turned(carrier))
        if carrier.column:
            _put(fit, 0, carrier.column, _odd(odd, 0.0, lever))
        if has_slope:
            _put(fit, slope, q, odd * _turned(carrier))
            _put(fit, slope, q + 1, -odd * carrier.gain)
            if carrier.column:
                _put(fit, slope, carrier.column, even * lever)
    n, count = float(fit.length), fit.channels * (1 + has_slope)
    for p in range(count):
        for q in range(p + 1, count):
            fit.gram[p, q] = 0.0
        fit.gram[p, p] = n if p < slope else n * (n * n - 1) / (3.0 * fit.frame_length**2)


@kernel
def steady_gram(fit: Fit) -> None:
    """The upper half of the steady columns' Gram matrix, with no pass over the samples."""
    for member in range(fit.member_count):
        carrier_of(fit, fit.members[member]).column = 0
    for q in range(fit.column_count):
        column = fit.columns[q]
        carrier = fit.carriers[column.tone]
        column.weight = column.factor * carrier.gain
        carrier.column = q if q >= fit.linear_count else 0
    if fit.fit_offset:
        _fill_baseline(fit)
    for member in range(1, fit.member_count):
        first = fit.members[member]
        for partner in range(member, fit.member_count):
            second = fit.members[partner]
            if fit.members_steady or (is_steady(fit, first) and is_steady(fit, second)):
                _fill_pair(fit, first, second)
