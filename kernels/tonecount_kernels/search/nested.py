"""Given frequencies: one orthonormal basis, planned once, serves every order of every frame.

Each candidate adds a pair of rows by Gram-Schmidt, run twice so that it stays orthogonal however
close the candidates are. A frame's projections on a pair are the paper's l_s and l_c (`Main_Rep`).
Pair 0 is the offset. For IQ a pair is one complex vector; for real samples the rows are the cosine
and minus the sine, so that the same `correlate` and `add_wave` apply.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import power_of, unit
from tonecount_kernels.fit.state import FIRST_ROW, NO_ENVELOPE, RAW, Fit
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import (
    add_wave,
    copy,
    correlate,
    dot,
    energy,
    fill,
    multiply,
    scale_into,
)
from tonecount_kernels.search.peaks import envelope_for

_CANCELLATION = 1e-6  # a residual below this share of the energy is measured, not inferred


@kernel
def _orthogonalise(fit: Fit, basis: Array, triangle: Array, column: int, guard: float) -> None:
    """Turn `fit.target` into the basis vector of this column, and fill the triangle's column."""
    pair, length, channels = column // 2, fit.length, fit.channels
    for _ in range(2):
        for earlier in range(pair + column % 2):
            weight = correlate(fit.target, 0, channels, basis[earlier], length)
            add_wave(fit.target, 0, channels, basis[earlier], 0, -weight, length)
            triangle[2 * earlier, column] += weight.real
            triangle[2 * earlier + 1, column] += weight.imag
    norm = math.sqrt(energy(fit.target, 0, channels, length))
    triangle[column, column] = norm if norm > guard else 0.0
    inverse = 1 / norm if norm > guard else 0.0
    if channels == 2:
        for part in range(2):
            scale_into(basis[pair, part], fit.target[part], inverse, length)
        for row in range(0, column + 1, 2):  # the second column is j times the first
            triangle[row, column + 1] = -triangle[row + 1, column]
            triangle[row + 1, column + 1] = triangle[row, column]
    else:
        scale_into(
            basis[pair, column % 2], fit.target[0], -inverse if column % 2 else inverse, length
        )


@kernel
def plan_basis(fit: Fit, basis: Array, triangle: Array) -> None:
    """Orthonormalise the offset and the candidates over `fit.length` samples."""
    length, wave = fit.length, fit.residual
    guard = (1e-13 + 2e-15 * length) * math.sqrt(length)
    for row in range(len(triangle)):
        fill(triangle[row], 0.0, len(triangle))
    for pair in range(len(basis)):
        omega = fit.given[pair - 1, 1] if pair else 0.0
        level = 1.0 if pair or fit.fit_offset else 0.0
        for n in range(length):
            value = level * unit(omega * (n - 0.5 * (length - 1)))
            wave[0, n], wave[1, n] = value.real, value.imag
        if pair and envelope_for(fit, pair - 1) != NO_ENVELOPE:
            multiply(wave, fit.envelopes[envelope_for(fit, pair - 1)], 0, length)
        fill(basis[pair, 1], 0.0, length)
        copy(fit.target, wave, fit.channels, length)
        _orthogonalise(fit, basis, triangle, 2 * pair, guard)
        if fit.channels == 1:
            scale_into(fit.target[0], wave[1], -1.0, length)
            _orthogonalise(fit, basis, triangle, 2 * pair + 1, guard)
    fill(wave[1], 0.0, length)


@kernel
def _fold(fit: Fit, values: Array) -> None:
    """Split a series into its even part, in `target`, and its odd part, in `kept_residual`."""
    length = fit.length
    for channel in range(fit.channels):
        row, even, odd = values[channel], fit.target[channel], fit.kept_residual[channel]
        for n in range(length // 2):
            early, late = row[n], row[length - 1 - n]
            even[n], odd[n] = early + late, early - late
        if length % 2:
            even[length // 2], odd[length // 2] = row[length // 2], 0.0


@kernel
def _correlate_folded(fit: Fit, pair: Array) -> complex:
    """`correlate` in half the time: with no envelope a pair's rows are even and odd in time."""
    cosine, sine, half = pair[0], pair[1], (fit.length + 1) // 2
    even_i, odd_i = fit.target[0], fit.kept_residual[0]
    real = imag = 0.0
    if fit.channels == 1:
        for n in range(half):
            real += even_i[n] * cosine[n]
            imag -= odd_i[n] * sine[n]
        return complex(real, imag)
    even_q, odd_q = fit.target[1], fit.kept_residual[1]
    for n in range(half):
        real += even_i[n] * cosine[n] + odd_q[n] * sine[n]
        imag += even_q[n] * cosine[n] - odd_i[n] * sine[n]
    return complex(real, imag)


@kernel
def project(fit: Fit, basis: Array) -> None:
    """Every order's residual energy, from one correlation for each candidate."""
    values, length, channels = fit.series[fit.source], fit.length, fit.channels
    rows, projections = fit.snapshots[FIRST_ROW:], fit.projections
    total = fit.raw_energy if fit.source == RAW else energy(values, 0, channels, length)
    left = total
    is_symmetric = len(fit.envelopes) == 0
    if is_symmetric:
        _fold(fit, values)
    for pair in range(len(basis)):
        if pair == 0 and fit.source == RAW:
            weight = fit.raw_mean * math.sqrt(length) if fit.fit_offset else 0j
        elif is_symmetric:
            weight = _correlate_folded(fit, basis[pair])
        else:
            weight = correlate(values, 0, channels, basis[pair], length)
        projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
        left -= power_of(weight)
        rows[pair].rss = left
    fit.last_row = len(basis) - 1
    if left < _CANCELLATION * total:
        copy(fit.residual, values, channels, length)
        for pair in range(len(basis)):
            weight = correlate(fit.residual, 0, channels, basis[pair], length)
            add_wave(fit.residual, 0, channels, basis[pair], 0, -weight, length)
            projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
            rows[pair].rss = energy(fit.residual, 0, channels, length)


@kernel
def leave_residual(fit: Fit, basis: Array, order: int, count: int) -> None:
    """The first `count` samples of one order's residual."""
    values, length = fit.series[fit.source], fit.length
    for channel in range(fit.channels):
        row, source = fit.residual[channel], values[channel]
        offset = fit.projections[channel] / math.sqrt(length)
        for n in range(count):
            row[n] = source[n] - offset
    for pair in range(1, order + 1):
        weight = complex(fit.projections[2 * pair], fit.projections[2 * pair + 1])
        add_wave(fit.residual, 0, fit.channels, basis[pair], 0, -weight, count)
    fit.rss = fit.snapshots[FIRST_ROW + order].rss
    fit.synced = True


@kernel
def solve_amplitudes(fit: Fit, triangle: Array, order: int) -> None:
    """Fill `fit.step` with the offset and the amplitudes of one order, as pairs of I and Q."""
    count, step = 2 * order + 2, fit.step
    for p in range(count - 1, -1, -1):
        rest = dot(triangle[p, p + 1 :], step[p + 1 :], count - p - 1)
        step[p] = (fit.projections[p] - rest) / triangle[p, p] if triangle[p, p] > 0 else 0.0
