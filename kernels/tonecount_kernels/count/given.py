"""Given frequencies in one channel of white noise: one orthonormal basis serves every frame.

Each candidate adds a pair of rows by Gram-Schmidt, run twice so that it stays orthogonal however
close the candidates are. A frame's projections on a pair are the paper's l_s and l_c (`Main_Rep`).
Pair 0 is the offset. For IQ a pair is one complex vector; for real samples the rows are the cosine
and minus the sine, so that the same `correlate` and `add_wave` apply.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import count_freedom, likelihood, start_line
from tonecount_kernels.fit.state import DATA, RESIDUAL, Fit, Frame
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.levels import EVIDENCE
from tonecount_kernels.noise.thresholds import price_for
from tonecount_kernels.numerics.scalars import power_of, unit
from tonecount_kernels.numerics.vectors import (
    add_wave,
    copy,
    correlate,
    correlation,
    dot,
    energy,
    fill,
    multiply,
    scale_into,
)

_CANCELLATION = 1e-6  # a residual below this share of the energy is measured, not inferred
_SAMPLE = 256  # values of the residual, which usually settle the warnings


@kernel
def _orthogonalise(frame: Frame, basis: Array, triangle: Array, column: int, guard: float) -> None:
    """Turn the first scratch series into this column's basis vector, and fill the triangle's."""
    pair, length, parts, vector = column // 2, frame.frame_length, frame.parts, frame.scratch[0]
    for _ in range(2):
        for earlier in range(pair + column % 2):
            weight = correlate(vector, 0, parts, basis[earlier], length)
            add_wave(vector, 0, parts, basis[earlier], 0, -weight, length)
            triangle[2 * earlier, column] += weight.real
            triangle[2 * earlier + 1, column] += weight.imag
    norm = math.sqrt(energy(vector, 0, parts, length))
    triangle[column, column] = norm if norm > guard else 0.0
    inverse = 1 / norm if norm > guard else 0.0
    if parts == 2:
        for part in range(2):
            scale_into(basis[pair, part], vector[part], inverse, length)
        for row in range(0, column + 1, 2):  # the second column is j times the first
            triangle[row, column + 1] = -triangle[row + 1, column]
            triangle[row + 1, column + 1] = triangle[row, column]
    else:
        scale_into(basis[pair, column % 2], vector[0], -inverse if column % 2 else inverse, length)


@kernel
def plan_basis(fit: Fit) -> None:
    plan, frame, basis, triangle = fit.plan, fit.frame, fit.given.basis, fit.given.triangle
    length, wave = frame.frame_length, frame.scratch[1]
    guard = (1e-13 + 2e-15 * length) * math.sqrt(length)
    for pair in range(len(basis)):
        omega = plan.candidates[pair - 1, 0] if pair else 0.0
        level = 1.0 if pair or frame.fit_offset else 0.0
        for n in range(length):
            value = level * unit(omega * (n - 0.5 * (length - 1)))
            wave[0, n], wave[1, n] = value.real, value.imag
        if pair and len(plan.envelopes):
            multiply(wave, plan.envelopes[min(pair, len(plan.envelopes)) - 1], 0, length)
        fill(basis[pair, 1], 0.0, length)
        copy(frame.scratch[0], wave, frame.parts, length)
        _orthogonalise(frame, basis, triangle, 2 * pair, guard)
        if frame.parts == 1:
            scale_into(frame.scratch[0, 0], wave[1], -1.0, length)
            _orthogonalise(frame, basis, triangle, 2 * pair + 1, guard)
    fit.given.needs_basis = False


@kernel
def _fold(frame: Frame) -> None:
    """Split the samples into their even part and their odd part, in two scratch series."""
    length = frame.length
    for part in range(frame.parts):
        row, even, odd = frame.rows[DATA, 0, part], frame.scratch[0, part], frame.scratch[1, part]
        for n in range(length // 2):
            early, late = row[n], row[length - 1 - n]
            even[n], odd[n] = early + late, early - late
        if length % 2:
            even[length // 2], odd[length // 2] = row[length // 2], 0.0


@kernel
def _correlate_folded(frame: Frame, pair: Array) -> complex:
    """`correlate` in half the time: with no envelope a pair's rows are even and odd in time."""
    cosine, sine, half = pair[0], pair[1], (frame.length + 1) // 2
    even_i, odd_i = frame.scratch[0, 0], frame.scratch[1, 0]
    real = imag = 0.0
    if frame.parts == 1:
        for n in range(half):
            real += even_i[n] * cosine[n]
            imag -= odd_i[n] * sine[n]
        return complex(real, imag)
    even_q, odd_q = frame.scratch[0, 1], frame.scratch[1, 1]
    for n in range(half):
        real += even_i[n] * cosine[n] + odd_q[n] * sine[n]
        imag += even_q[n] * cosine[n] - odd_i[n] * sine[n]
    return complex(real, imag)


@kernel
def project(fit: Fit) -> None:
    """The whole table, from one correlation for each candidate."""
    plan, frame, table, basis = fit.plan, fit.frame, fit.table, fit.given.basis
    values, length, parts = frame.rows[DATA, 0], frame.length, frame.parts
    projections, energies = fit.equations.projections, fit.equations.pulls
    left = whole = frame.channels[0].energy
    if len(plan.envelopes) == 0:
        _fold(frame)
    for pair in range(len(basis)):
        if pair == 0:
            weight = frame.channels[0].mean * math.sqrt(length) if frame.fit_offset else 0j
        elif len(plan.envelopes) == 0:
            weight = _correlate_folded(frame, basis[pair])
        else:
            weight = correlate(values, 0, parts, basis[pair], length)
        projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
        energies[pair] = left = left - power_of(weight)
    residual = frame.rows[RESIDUAL, 0]
    for pair in range(len(basis) if left < _CANCELLATION * whole else 0):
        copy(residual, values, parts, length * (pair == 0))
        weight = correlate(residual, 0, parts, basis[pair], length)
        add_wave(residual, 0, parts, basis[pair], 0, -weight, length)
        projections[2 * pair], projections[2 * pair + 1] = weight.real, weight.imag
        energies[pair] = energy(residual, 0, parts, length)
    table.base, table.last, table.prices[0] = 0, len(basis) - 1, 0.0
    for order in range(len(basis)):
        table.likelihoods[order] = likelihood(frame, energies[order:])
        table.is_barred[order] = table.refusals[order] = 0
        if order and plan.uses_auto:
            free = float(parts * (length - frame.fit_offset) - 2 * order)
            table.prices[order] = table.prices[order - 1] + price_for(
                fit, plan.log_false_alarm, 0.0, free
            )


@kernel
def _leave_residual(fit: Fit, order: int, count: int) -> None:
    """Its first so many samples."""
    frame, projections, residual = fit.frame, fit.equations.projections, fit.frame.rows[RESIDUAL, 0]
    for part in range(frame.parts):
        row, source = residual[part], frame.rows[DATA, 0, part]
        offset = projections[part] / math.sqrt(frame.length)
        for n in range(count):
            row[n] = source[n] - offset
    for pair in range(1, order + 1):
        weight = complex(projections[2 * pair], projections[2 * pair + 1])
        add_wave(residual, 0, frame.parts, fit.given.basis[pair], 0, -weight, count)


@kernel
def _sample_suffices(fit: Fit, count: int) -> bool:
    """Whether the residual's start is as strong as the whole, and plainly white or plainly not."""
    frame, residual, cells = fit.frame, fit.frame.rows[RESIDUAL, 0], 0.5 * count * fit.frame.parts
    ratio = (
        energy(residual, 0, frame.parts, count) * frame.length / (count * fit.model.rss[0] + 1e-290)
    )
    colour = cells * correlation(residual, frame.parts, count)
    return (cells * (ratio - 1) ** 2 < 9 and colour < 5) or (colour > EVIDENCE and 0.5 < ratio < 2)


@kernel
def adopt_given(fit: Fit, order: int) -> None:
    """Make one order the model."""
    plan, frame, model, triangle = fit.plan, fit.frame, fit.model, fit.given.triangle
    count, values = 2 * order + 2, fit.equations.step
    for p in range(count - 1, -1, -1):
        rest = fit.equations.projections[p] - dot(
            triangle[p, p + 1 :], values[p + 1 :], count - p - 1
        )
        values[p] = rest / triangle[p, p] if triangle[p, p] > 0 else 0.0
    for index in range(order + 1):
        line = start_line(frame, model, index, plan.candidates[index - 1, 0] if index else 0.0)
        line.envelope = min(index, len(plan.envelopes)) - 1
        model.amplitudes[index, 0, 0] = complex(values[2 * index], values[2 * index + 1])
    model.size, model.rss[0] = order, max(fit.equations.pulls[order], 0.0)
    count_freedom(frame, model)
    # The residual only serves the warnings, and all of it would cost as much as the count did.
    sample = min(frame.length, max(_SAMPLE // frame.parts, frame.length // 8))
    _leave_residual(fit, order, sample)
    fit.given.sampled = sample if sample < frame.length and _sample_suffices(fit, sample) else 0
    if sample < frame.length and not fit.given.sampled:
        _leave_residual(fit, order, frame.length)
