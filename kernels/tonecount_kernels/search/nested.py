"""Given frequencies: one orthonormal basis, planned once, serves every order of every frame.

Each candidate adds a pair of rows by Gram-Schmidt, run twice so that it stays orthogonal however
close the candidates are. A frame's projections on a pair are the paper's l_s and l_c (`Main_Rep`).
Pair 0 is the offset. For IQ a pair is one complex vector; for real samples the rows are the cosine
and minus the sine, so that the same `correlate` and `add_wave` apply.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.state import (
    FIRST_ROW,
    NO_ENVELOPE,
    RAW,
    Fit,
    Frame,
    Given,
    Model,
    Plan,
    Table,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.scalars import power_of, unit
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
def _orthogonalise(
    frame: Frame, model: Model, basis: Array, triangle: Array, column: int, guard: float
) -> None:
    """Turn `model.target` into the basis vector of this column, and fill the triangle's column."""
    pair, length, parts = column // 2, frame.length, frame.parts
    for _ in range(2):
        for earlier in range(pair + column % 2):
            weight = correlate(model.target, 0, parts, basis[earlier], length)
            add_wave(model.target, 0, parts, basis[earlier], 0, -weight, length)
            triangle[2 * earlier, column] += weight.real
            triangle[2 * earlier + 1, column] += weight.imag
    norm = math.sqrt(energy(model.target, 0, parts, length))
    triangle[column, column] = norm if norm > guard else 0.0
    inverse = 1 / norm if norm > guard else 0.0
    if parts == 2:
        for part in range(2):
            scale_into(basis[pair, part], model.target[part], inverse, length)
        for row in range(0, column + 1, 2):  # the second column is j times the first
            triangle[row, column + 1] = -triangle[row + 1, column]
            triangle[row + 1, column + 1] = triangle[row, column]
    else:
        scale_into(
            basis[pair, column % 2], model.target[0], -inverse if column % 2 else inverse, length
        )


@kernel
def plan_basis(plan: Plan, frame: Frame, model: Model, basis: Array, triangle: Array) -> None:
    """Orthonormalise the offset and the candidates over `frame.length` samples."""
    length, wave = frame.length, model.residual
    guard = (1e-13 + 2e-15 * length) * math.sqrt(length)
    for row in range(len(triangle)):
        fill(triangle[row], 0.0, len(triangle))
    for pair in range(len(basis)):
        omega = plan.frequencies[pair - 1, 1] if pair else 0.0
        level = 1.0 if pair or frame.fit_offset else 0.0
        for n in range(length):
            value = level * unit(omega * (n - 0.5 * (length - 1)))
            wave[0, n], wave[1, n] = value.real, value.imag
        if pair and envelope_for(plan, pair - 1) != NO_ENVELOPE:
            multiply(wave, plan.envelopes[envelope_for(plan, pair - 1)], 0, length)
        fill(basis[pair, 1], 0.0, length)
        copy(model.target, wave, frame.parts, length)
        _orthogonalise(frame, model, basis, triangle, 2 * pair, guard)
        if frame.parts == 1:
            scale_into(model.target[0], wave[1], -1.0, length)
            _orthogonalise(frame, model, basis, triangle, 2 * pair + 1, guard)
    fill(wave[1], 0.0, length)


@kernel
def _fold(frame: Frame, model: Model, given: Given, values: Array) -> None:
    """Split a series into its even part, in `target`, and its odd part, in `odd`."""
    length = frame.length
    for part in range(frame.parts):
        row, even, odd = values[part], model.target[part], given.odd[part]
        for n in range(length // 2):
            early, late = row[n], row[length - 1 - n]
            even[n], odd[n] = early + late, early - late
        if length % 2:
            even[length // 2], odd[length // 2] = row[length // 2], 0.0


@kernel
def _correlate_folded(frame: Frame, model: Model, given: Given, pair: Array) -> complex:
    """`correlate` in half the time: with no envelope a pair's rows are even and odd in time."""
    cosine, sine, half = pair[0], pair[1], (frame.length + 1) // 2
    even_i, odd_i = model.target[0], given.odd[0]
    real = imag = 0.0
    if frame.parts == 1:
        for n in range(half):
            real += even_i[n] * cosine[n]
            imag -= odd_i[n] * sine[n]
        return complex(real, imag)
    even_q, odd_q = model.target[1], given.odd[1]
    for n in range(half):
        real += even_i[n] * cosine[n] + odd_q[n] * sine[n]
        imag += even_q[n] * cosine[n] - odd_i[n] * sine[n]
    return complex(real, imag)


@kernel
def project(fit: Fit, basis: Array) -> None:
    """Every order's residual energy, from one correlation for each candidate."""
    frame, model = fit.frame, fit.model
    values, length, parts = frame.series[frame.source], frame.length, frame.parts
    rows, projections = fit.table.snapshots[FIRST_ROW:], fit.equations.projections
    total = frame.raw_energy if frame.source == RAW else energy(values, 0, parts, length)
    left = total
    is_symmetric = len(fit.plan.envelopes) == 0
    if is_symmetric:
        _fold(frame, model, fit.given, values)
    for pair in range(len(basis)):
        if pair == 0 and frame.source == RAW:
            weight = frame.raw_mean * math.sqrt(length) if frame.fit_offset else 0j
        elif is_symmetric:
            weight = _correlate_folded(frame, model, fit.given, basis[pair])
        else:
            weight = correlate(values, 0, parts, basis[pair], length)
        projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
        left -= power_of(weight)
        rows[pair].rss = left
    fit.table.last_row = len(basis) - 1
    if left < _CANCELLATION * total:
        copy(model.residual, values, parts, length)
        for pair in range(len(basis)):
            weight = correlate(model.residual, 0, parts, basis[pair], length)
            add_wave(model.residual, 0, parts, basis[pair], 0, -weight, length)
            projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
            rows[pair].rss = energy(model.residual, 0, parts, length)


@kernel
def leave_residual(
    frame: Frame,
    model: Model,
    table: Table,
    equations: Equations,
    basis: Array,
    order: int,
    count: int,
) -> None:
    """The first `count` samples of one order's residual."""
    values, length = frame.series[frame.source], frame.length
    for part in range(frame.parts):
        row, source = model.residual[part], values[part]
        offset = equations.projections[part] / math.sqrt(length)
        for n in range(count):
            row[n] = source[n] - offset
    for pair in range(1, order + 1):
        weight = complex(equations.projections[2 * pair], equations.projections[2 * pair + 1])
        add_wave(model.residual, 0, frame.parts, basis[pair], 0, -weight, count)
    model.rss = table.snapshots[FIRST_ROW + order].rss
    model.synced = True


@kernel
def solve_amplitudes(equations: Equations, triangle: Array, order: int) -> None:
    """Fill `step` with the offset and the amplitudes of one order, as pairs of I and Q."""
    count, step = 2 * order + 2, equations.step
    for p in range(count - 1, -1, -1):
        rest = dot(triangle[p, p + 1 :], step[p + 1 :], count - p - 1)
        step[p] = (equations.projections[p] - rest) / triangle[p, p] if triangle[p, p] > 0 else 0.0
