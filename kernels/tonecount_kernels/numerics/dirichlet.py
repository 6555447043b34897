"""The inner products of steady tones, in closed form."""

import numpy as np

from tonecount_kernels.compiler import inline_kernel
from tonecount_kernels.numerics.scalars import TAU

_SERIES_BELOW = 0.02  # radians over the frame: the closed forms cancel below this


@inline_kernel
def dirichlet(
    length: int, to_u: float, omega: float, half_step: complex, half_frame: complex
) -> tuple[float, float, float]:
    """Σ cos(omega·t), Σ u·sin(omega·t) and Σ u²·cos(omega·t) over `length` samples.

    t counts from their centre, and u = to_u·t. The phasors are those of omega/2 and omega·length/2.
    """
    n = float(length)
    turns = np.rint(omega / TAU)
    near = omega - TAU * turns
    if abs(near) * n < _SERIES_BELOW:
        sign = -1.0 if int(turns) * (length - 1) & 1 else 1.0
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
