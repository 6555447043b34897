"""Tones with an envelope, a drift or a decay: their waveforms are made a block at a time."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.model import is_shaped, is_steady, unit
from tonecount_kernels.state import BLOCK, NO_ENVELOPE, Fit
from tonecount_kernels.steady import carrier_of, correlate_block, rewind_members, steady_product
from tonecount_kernels.vectors import add_scaled, convolve, dot, fill, multiply

# Rows of `Fit.block`.
WAVE, _EXPONENT, _WEIGHTED = range(3)

_TAYLOR_RADIUS = 0.2


@kernel
def _fill_legendre(fit: Fit, start: int, count: int, degree: int) -> None:
    table, ramp = fit.legendre, fit.ramp
    u = table[1]
    origin, to_u = start - 0.5 * (fit.frame_length - 1), 2 / fit.frame_length
    fill(table[0], 1.0, count)
    for n in range(count):
        u[n] = (origin + ramp[n]) * to_u
    for m in range(2, degree + 1):
        row, last, before = table[m], table[m - 1], table[m - 2]
        rising, falling = (2 * m - 1) / m, (m - 1) / m
        for n in range(count):
            row[n] = rising * u[n] * last[n] - falling * before[n]


@kernel
def _exponentiate(into: Array, exponent: Array, squarings: int, count: int) -> None:
    """exp(exponent · 2^squarings) by a series and squaring, which vectorise where sin cannot."""
    real, imag = into[0], into[1]
    level, phase = exponent[0], exponent[1]
    for n in range(count):
        x, y = level[n], phase[n]
        rest = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x / 3628800)))
        size = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * rest)))))
        s = -y * y
        cosine = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s / 3628800))))
        sine = y * (1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s / 362880))))
        real[n], imag[n] = size * cosine, size * sine
    for _ in range(squarings):
        for n in range(count):
            i, q = real[n], imag[n]
            real[n], imag[n] = i * i - q * q, 2 * i * q


@kernel
def make_wave(fit: Fit, index: int, start: int, count: int) -> complex:
    """Fill `block[WAVE]` from sample `start` of the raw frame; return the phasor that it lacks."""
    tone = fit.tones[index]
    wave, exponent = fit.block[WAVE], fit.block[_EXPONENT]
    _fill_legendre(fit, start, count, max(tone.phase_degree, tone.level_degree))
    if is_shaped(tone):
        bound = 0.0
        for m in range(1, tone.level_degree + 1):
            bound += abs(tone.levels[m])
        for m in range(2, tone.phase_degree + 1):
            bound += abs(tone.phases[m])
        squarings, shrink = 0, 1.0
        while bound * shrink > _TAYLOR_RADIUS and squarings < 40:
            squarings += 1
            shrink *= 0.5
        fill(exponent[0], 0.0, count)
        fill(exponent[1], 0.0, count)
        for m in range(1, tone.level_degree + 1):
            add_scaled(exponent[0], fit.legendre[m], shrink * tone.levels[m], count)
        for m in range(2, tone.phase_degree + 1):
            add_scaled(exponent[1], fit.legendre[m], shrink * tone.phases[m], count)
        _exponentiate(wave, exponent, squarings, count)
    else:
        fill(wave[0], 1.0, count)
        fill(wave[1], 0.0, count)
    carrier_of(fit, index)
    multiply(wave, fit.tables[index], 0, count)
    if tone.envelope != NO_ENVELOPE:
        multiply(wave, fit.envelopes[tone.envelope], start, count)
    return unit(tone.omega * (start - 0.5 * (fit.frame_length - 1)))


@kernel
def _fill_jacobian(fit: Fit, member: int, start: int, count: int) -> None:
    """One block of each of this member's columns, filtered as the frame is."""
    order = fit.filter_order
    wave, weighted = fit.block[WAVE], fit.block[_WEIGHTED]
    phasor = make_wave(fit, fit.members[member], start, count + order)
    for p in range(fit.column_count):
        column = fit.columns[p]
        if column.member == member:
            polynomial = fit.legendre[column.degree]
            for part in range(2):
                into, source = weighted[part], wave[part]
                for n in range(count + order):
                    into[n] = source[n] * polynomial[n]
            weight = phasor * column.factor
            convolve(fit.jacobian[p], weighted, fit.channels, fit.filter, order, weight, count)


@kernel
def _add_products(fit: Fit, p: int, start: int, count: int) -> None:
    """One block's share of a shaped column's products with every column, and with the residual."""
    row = fit.jacobian[p]
    for member in range(fit.member_count):
        index = fit.members[member]
        if is_steady(fit, index):
            carrier = fit.carriers[index]
            carrier.sum, carrier.moment = correlate_block(fit, index, row, 0, start, count)
    for q in range(fit.column_count):
        product = 0.0
        if fit.columns[q].is_steady:
            product = steady_product(fit, fit.columns[q])
        elif q <= p:
            for channel in range(fit.channels):
                product += dot(row[channel], fit.jacobian[q, channel], count)
        fit.gram[min(p, q), max(p, q)] += product
    for channel in range(fit.channels):
        fit.gradient[p] += dot(row[channel], fit.residual[channel, start:], count)


@kernel
def shaped_equations(fit: Fit) -> None:
    """Redo the entries of the Gram matrix and the gradient that the closed forms do not cover."""
    for p in range(fit.column_count):
        if not fit.columns[p].is_steady:
            fit.gradient[p] = 0.0
            for q in range(fit.column_count):
                fit.gram[min(p, q), max(p, q)] = 0.0
    rewind_members(fit)
    for start in range(0, fit.length, BLOCK):
        count = min(BLOCK, fit.length - start)
        for member in range(1, fit.member_count):
            if not is_steady(fit, fit.members[member]):
                _fill_jacobian(fit, member, start, count)
        for p in range(fit.column_count):
            if not fit.columns[p].is_steady:
                _add_products(fit, p, start, count)
        for member in range(fit.member_count):
            carrier = fit.carriers[fit.members[member]]
            carrier.phasor *= carrier.block_step
