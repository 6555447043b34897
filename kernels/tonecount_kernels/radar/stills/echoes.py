"""Tones in the mean chirp's DFT, fitted one at a time, with a basis of rings projected out.

Every wave here is real in the centred DFT, so I and Q are fitted apart, and a complex number is
just a pair. In real samples the two differ by the sign of the mirror image.
"""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, load
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.radar.signatures import SLIP_ALLOWANCE, prepare_range
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import complex_zeros, summed, zeros

# Rows of an echo's `waves`. Each is followed by its derivative in range, over π.
PROJECTED, WHOLE = 0, 2
_STEPS = 5
_SETTLED, _LONGEST_STEP = 0.03, 1.2  # in bins × π. A slip makes up the last step
_HIDDEN = 1e-4  # of a wave's energy, which bounds a tone that the basis nearly holds


@inline_kernel
def _by_parts(first: Lanes, second: Lanes | complex) -> Lanes:
    """I times I, and Q times Q."""
    return join(first.real * second.real, first.imag * second.imag)


@inline_kernel
def _along(row: Array, first: Array, second: Array, cells: int) -> tuple[complex, complex]:
    """A row's products with two others, which cost little more than one."""
    with_first = with_second = complex_zeros()
    for cell in range(cells):
        value = get_cell(row, cell)
        with_first += _by_parts(value, get_cell(first, cell))
        with_second += _by_parts(value, get_cell(second, cell))
    return summed(with_first), summed(with_second)


@kernel
def project(radar: Radar, first: Array, second: Array) -> None:
    """Leave what no ring can explain, in two rows at once. They may be the same."""
    basis, shares, cells = radar.stills.basis, radar.stills.shares, radar.plan.blocks
    for index in range(radar.stills.basis_size):
        shares[index, 0], shares[index, 1] = _along(basis[index], first, second, cells)
    for cell in range(cells):
        one, other = get_cell(first, cell), get_cell(second, cell)
        for index in range(radar.stills.basis_size):
            shape = get_cell(basis[index], cell)
            one -= _by_parts(shape, shares[index, 0])
            other -= _by_parts(shape, shares[index, 1])
        put_cell(first, cell, one)
        put_cell(second, cell, other)


@kernel
def _over(first: complex, second: complex) -> complex:
    return complex(first.real / second.real, first.imag / second.imag)


@kernel
def _sketch(radar: Radar, echo: int) -> complex:
    """Fill its waves, with a slope that the wave cannot stand for. Returns the wave's energies."""
    plan, stills, factors = radar.plan, radar.stills, radar.points.range_factors
    waves, place = stills.waves[echo], stills.places[echo]
    for block in range(plan.blocks):
        at, mirrored, steep = block * LANES, zeros(), zeros()
        if not plan.is_complex:
            prepare_range(radar, -place, block, 1)
            mirrored, steep = load(factors[0], at), load(factors[1], at)
        prepare_range(radar, place, block, 1)
        wave, slope, mask = load(factors[0], at), load(factors[1], at), load(stills.mask, at)
        for row in range(PROJECTED, WHOLE + 1, WHOLE):
            put_cell(waves[row], block, join(wave + mirrored, wave - mirrored) * mask)
            put_cell(waves[row + 1], block, join(slope - steep, slope + steep) * mask)
    project(radar, waves[PROJECTED], waves[PROJECTED + 1])
    energies, shared = _along(waves[PROJECTED], waves[PROJECTED], waves[PROJECTED + 1], plan.blocks)
    energies += _HIDDEN * (1 + 1j)
    lean = _over(shared, energies)
    for row in range(PROJECTED, WHOLE + 1, WHOLE):
        for block in range(plan.blocks):
            leaning = _by_parts(get_cell(waves[row], block), lean)
            put_cell(waves[row + 1], block, get_cell(waves[row + 1], block) - leaning)
    return energies


@kernel
def add_echo(radar: Radar, into: Array, echo: int, row: int, sign: float) -> None:
    stills = radar.stills
    wave, slope = stills.waves[echo, row], stills.waves[echo, row + 1]
    for channel in range(radar.plan.channels):
        amplitude = sign * stills.amplitudes[echo, channel]
        cells, slip = into[channel], stills.slips[echo, channel]
        for cell in range(radar.plan.blocks):
            slipped = get_cell(wave, cell) + get_cell(slope, cell) * slip
            put_cell(cells, cell, get_cell(cells, cell) + _by_parts(slipped, amplitude))


@kernel
def _weighted(amplitude: complex, energies: complex) -> float:
    return amplitude.real**2 * energies.real + amplitude.imag**2 * energies.imag


@kernel
def fit_echo(radar: Radar, echo: int) -> None:
    """Move an echo that `rest` still holds to its best place, and take it out."""
    plan, stills, waves = radar.plan, radar.stills, radar.stills.waves[echo]
    wave, slope, slips, step = waves[PROJECTED], waves[PROJECTED + 1], stills.slips[echo], 0.0
    for _ in range(_STEPS):
        moved = stills.places[echo] + step / math.pi
        stills.places[echo] = min(moved, plan.bins + 1.0) if moved > -1 else -1.0
        energies, gain, pull, curvature = _sketch(radar, echo), 0.0, 0.0, 1e-300
        steepness = _along(slope, slope, slope, plan.blocks)[0]
        for channel in range(plan.channels):
            on_wave, on_slope = _along(stills.rest[channel], wave, slope, plan.blocks)
            amplitude = _over(on_wave, energies)
            own_pull = (on_slope * amplitude.conjugate()).real
            own_curvature = _weighted(amplitude, steepness) + 1e-300
            stills.amplitudes[echo, channel], slips[channel] = amplitude, own_pull / own_curvature
            gain, pull = gain + _weighted(amplitude, energies), pull + own_pull
            curvature += own_curvature
        stills.gains[echo], step = gain, min(max(pull / curvature, -_LONGEST_STEP), _LONGEST_STEP)
        if abs(step) < _SETTLED:
            break
    for channel in range(plan.channels):
        bound = math.pi * SLIP_ALLOWANCE * plan.squints[channel] + _SETTLED
        slips[channel] = min(max(slips[channel], -bound), bound)
    add_echo(radar, stills.rest, echo, PROJECTED, -1.0)


@kernel
def refit_echo(radar: Radar, echo: int) -> None:
    add_echo(radar, radar.stills.rest, echo, PROJECTED, 1.0)
    fit_echo(radar, echo)
