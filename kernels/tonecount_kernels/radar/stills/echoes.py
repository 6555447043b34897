"""Tones in the mean chirp's DFT, fitted one at a time, with a basis of rings projected out.

Every wave here is real in the centred DFT, so I and Q are fitted apart, and a complex number is
just a pair. In real samples the two differ by the sign of the mirror image.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, join, lane_sum, load
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.radar.signatures import SLIP_ALLOWANCE, prepare_range
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import zeros

# Rows of an echo's `waves`. Each is followed by its derivative in range, over π.
PROJECTED, WHOLE = 0, 2
_STEPS = 5
_SETTLED, _LONGEST_STEP = 0.03, 1.2  # in bins × π. A slip makes up the last step
_HIDDEN = 1e-4  # of a wave's energy, which bounds a tone that the basis nearly holds


@kernel
def along(first: Array, second: Array, cells: int) -> complex:
    """The products of their I, and of their Q."""
    real = imag = zeros()
    for cell in range(cells):
        a, b = get_cell(first, cell), get_cell(second, cell)
        real, imag = real + a.real * b.real, imag + a.imag * b.imag
    return complex(lane_sum(real), lane_sum(imag))


@kernel
def add_wave(into: Array, wave: Array, scales: complex, cells: int) -> None:
    for cell in range(cells):
        value = get_cell(wave, cell)
        scaled = join(value.real * scales.real, value.imag * scales.imag)
        put_cell(into, cell, get_cell(into, cell) + scaled)


@kernel
def project(radar: Radar, row: Array) -> None:
    """Leave what no ring can explain."""
    cells = radar.plan.blocks
    for index in range(radar.stills.basis_size):
        shape = radar.stills.basis[index]
        add_wave(row, shape, -along(shape, row, cells), cells)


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
    project(radar, waves[PROJECTED])
    project(radar, waves[PROJECTED + 1])
    energies = along(waves[PROJECTED], waves[PROJECTED], plan.blocks) + _HIDDEN * (1 + 1j)
    lean = _over(along(waves[PROJECTED], waves[PROJECTED + 1], plan.blocks), energies)
    for row in range(PROJECTED, WHOLE + 1, WHOLE):
        add_wave(waves[row + 1], waves[row], -lean, plan.blocks)
    return energies


@kernel
def add_echo(radar: Radar, into: Array, echo: int, row: int, sign: float) -> None:
    stills, waves, cells = radar.stills, radar.stills.waves[echo], radar.plan.blocks
    for channel in range(radar.plan.channels):
        amplitude = sign * stills.amplitudes[echo, channel]
        add_wave(into[channel], waves[row], amplitude, cells)
        add_wave(into[channel], waves[row + 1], amplitude * stills.slips[echo, channel], cells)


@kernel
def _weighted(amplitude: complex, energies: complex) -> float:
    return amplitude.real**2 * energies.real + amplitude.imag**2 * energies.imag


@kernel
def fit_echo(radar: Radar, echo: int) -> None:
    """Move an echo that `rest` still holds to its best place, and take it out."""
    plan, stills, waves = radar.plan, radar.stills, radar.stills.waves[echo]
    slips, step = stills.slips[echo], 0.0
    for _ in range(_STEPS):
        moved = stills.places[echo] + step / math.pi
        stills.places[echo] = min(moved, plan.bins + 1.0) if moved > -1 else -1.0
        energies, gain, pull, curvature = _sketch(radar, echo), 0.0, 0.0, 1e-300
        steepness = along(waves[PROJECTED + 1], waves[PROJECTED + 1], plan.blocks)
        for channel in range(plan.channels):
            rest = stills.rest[channel]
            amplitude = _over(along(waves[PROJECTED], rest, plan.blocks), energies)
            own_pull = (along(waves[PROJECTED + 1], rest, plan.blocks) * amplitude.conjugate()).real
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
