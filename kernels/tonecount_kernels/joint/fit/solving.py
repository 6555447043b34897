"""Every channel's amplitudes by least squares, and what they leave."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, join, keep, lane_numbers, load, spread
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.joint.fit.covariance import gain_of, measure_noise, whiten
from tonecount_kernels.joint.fit.model import span, spend
from tonecount_kernels.joint.fit.rows import (
    backward_rows,
    copy_row,
    forward_rows,
    get,
    put,
    row_product,
)
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.waveform import add_line, make_carrier
from tonecount_kernels.numerics.dirichlet import dirichlet
from tonecount_kernels.numerics.hermitian import factor, inner, inverse_diagonal
from tonecount_kernels.numerics.scalars import power_of, unit, unit_lanes
from tonecount_kernels.numerics.vectors import (
    add_wave,
    complex_sum,
    copy,
    fill,
    load_pair,
    store_pair,
)


@kernel
def make_wave(joint: Joint, tone: Record) -> None:
    """With a mean power of 1, its phase counted from the frame's centre, and the weights' roots."""
    wave, length = joint.model.waves[tone.slot], joint.plan.length
    if tone.line == NO_LINE:
        values = unit_lanes((lane_numbers() - 0.5 * (length - 1)) * tone.omega)
        step = unit(LANES * tone.omega)
        for n in range(0, length, LANES):
            store_pair(wave, n, keep(values, 0, length - n))
            values *= step
    else:
        line, carrier = joint.lines.pool[tone.line], joint.lines.tracer.carrier
        line.omega = tone.omega
        make_carrier(line, length, carrier)
        fill(wave[0], 0.0, length)
        fill(wave[1], 0.0, length)
        add_line(wave, 2, line, carrier, 1 / math.sqrt(line.power))
    for n in range(0, length if joint.frame.is_weighted else 0, LANES):
        store_pair(wave, n, load_pair(wave, n) * load(joint.frame.roots, n))


@inline_kernel
def _correlate(joint: Joint, slot: int, parts: int) -> None:
    wave, times, sums = joint.model.waves[slot], joint.frame.times, joint.model.sums
    for channel in range(joint.frame.live):
        series = joint.frame.series[channel]
        plain = timed = spread(0j)
        for n in range(0, joint.plan.length, LANES):
            values = load_pair(wave, n)
            values = join(values.real, -1.0 * values.imag)
            values = values * load_pair(series, n) if parts == 2 else values * load(series[0], n)
            plain += values
            timed += values * load(times, n)
        put(sums[2 * slot], channel, complex_sum(plain))
        put(sums[2 * slot + 1], channel, complex_sum(timed))


@kernel
def _renew(joint: Joint, tone: Record) -> None:
    slot, length = joint.model.slots[tone.slot], joint.plan.length
    if slot.is_made and slot.omega == tone.omega and slot.line == tone.line:
        return
    slot.is_made, slot.omega, slot.line = True, tone.omega, tone.line
    slot.half_step, slot.half_frame = unit(0.5 * tone.omega), unit(0.5 * length * tone.omega)
    make_wave(joint, tone)
    if joint.plan.parts == 2:
        _correlate(joint, tone.slot, 2)
    else:
        _correlate(joint, tone.slot, 1)
    spend(joint, length * (0.2 * joint.frame.live + 0.3 + (tone.line != NO_LINE)) + 50)


@kernel
def _moments(
    joint: Joint, first: Record, second: Record, sign: float
) -> tuple[complex, complex, complex]:
    """Σ u^k · first · second for k to 2, with the first conjugated if `sign` is −1."""
    length = joint.plan.length
    if not joint.frame.is_weighted and first.line == NO_LINE and second.line == NO_LINE:
        one, other = joint.model.slots[first.slot], joint.model.slots[second.slot]
        plain, odd, even = dirichlet(
            length,
            2 / length,
            other.omega + sign * one.omega,
            other.half_step * complex(one.half_step.real, sign * one.half_step.imag),
            other.half_frame * complex(one.half_frame.real, sign * one.half_frame.imag),
        )
        return complex(plain), complex(0.0, odd), complex(even)
    zeroth = timed = squared = spread(0j)
    for n in range(0, length, LANES):
        values, times = load_pair(joint.model.waves[first.slot], n), load(joint.frame.times, n)
        values = join(values.real, values.imag * sign)
        values *= load_pair(joint.model.waves[second.slot], n)
        zeroth += values
        timed += values * times
        squared += values * times * times
    spend(joint, 0.25 * length)
    return complex_sum(zeroth), complex_sum(timed), complex_sum(squared)


@kernel
def _enter(
    joint: Joint, row: int, column: int, moments: tuple[complex, complex, complex], sign: float
) -> None:
    """Enter these products, or with a `sign` of −1 their conjugates, and their mirror images."""
    model, (plain, timed, squared) = joint.model, moments
    for _ in range(2):
        model.gram[row, column] = complex(plain.real, sign * plain.imag)
        put(model.firsts[row], column, complex(timed.real, sign * timed.imag))
        put(model.seconds[row], column, complex(squared.real, sign * squared.imag))
        row, column, sign = column, row, -sign


@kernel
def solve(joint: Joint) -> None:
    """Fill `projections` and `amplitudes` for the tones as they stand."""
    model, live, step = joint.model, joint.frame.live, span(joint)
    for index in range(model.size):
        tone, row = model.tones[index], index * step
        _renew(joint, tone)
        for other in range(index + 1):
            moments = _moments(joint, tone, model.tones[other], -1.0)
            _enter(joint, row, other * step, moments, 1.0)
            if step == 2:
                _enter(joint, row + 1, other * step + 1, moments, -1.0)
                moments = _moments(joint, tone, model.tones[other], 1.0)
                _enter(joint, row + 1, other * step, moments, 1.0)
                _enter(joint, row, other * step + 1, moments, -1.0)
        for image in range(step):
            copy_row(
                model.projections[row + image], model.sums[2 * tone.slot], 1 - 2.0 * image, live
            )
    columns = model.size * step
    factor(model.gram, columns, model.lower)
    forward_rows(model.lower, columns, model.projections, live)
    backward_rows(model.lower, columns, model.projections, model.amplitudes, live)
    spend(joint, columns**2 * (10 + 0.25 * columns + 0.3 * live) + 100)


@kernel
def amplitude_of(joint: Joint, index: int, channel: int) -> complex:
    """What multiplies a tone's wave. A real tone is the real part of that product."""
    amplitudes, row = joint.model.amplitudes, index * span(joint)
    if joint.plan.parts == 2:
        return get(amplitudes[row], channel)
    return get(amplitudes[row], channel) + get(amplitudes[row + 1], channel).conjugate()


@kernel
def leave_residual(joint: Joint, series: Array) -> None:
    model, parts, length = joint.model, joint.plan.parts, joint.plan.length
    for channel in range(joint.frame.live):
        copy(model.residual[channel], series[channel], parts, length)
        for index in range(model.size):
            wave, weight = model.waves[model.tones[index].slot], amplitude_of(joint, index, channel)
            add_wave(model.residual[channel], 0, parts, wave, 0, -weight, length)
    spend(joint, 0.08 * parts * length * joint.frame.live * (model.size + 1))
    joint.spectrum.is_current = False


@kernel
def whiten_amplitudes(joint: Joint) -> None:
    for column in range(joint.model.size * span(joint)):
        whiten(joint, joint.model.amplitudes[column], joint.model.whitened[column])


@kernel
def settle(joint: Joint) -> None:
    """After `solve`: the residual, and the noise in it."""
    leave_residual(joint, joint.frame.series)
    measure_noise(joint)
    whiten_amplitudes(joint)


@kernel
def _weigh_with_image(joint: Joint, tone: Record, row: int) -> None:
    """A real tone's wave and its conjugate go together: near DC neither is known alone."""
    model, live, columns = joint.model, joint.frame.live, 2 * joint.model.size
    own, image = model.whitened[row], model.whitened[row + 1]
    if model.lower[row + 1, row + 1] == 0:  # at the very edge they are one
        tone.strength *= 0.5
        tone.gain = gain_of(joint, own, 2 * tone.leverage)
        return
    tone.strength += (model.gram[row, row + 1] * row_product(own, image, live)).real
    inverse_diagonal(model.lower, columns, row + 1, model.column[1])
    shared = inner(model.column[0, row + 1 :], model.column[1, row + 1 :], columns - row - 1)
    size = math.sqrt(power_of(shared)) + 1e-290
    # The inverse square root of their covariance, [[leverage, shared], [conj(shared), leverage]].
    loose = 1 / math.sqrt(tone.leverage + size)
    tight = 1 / math.sqrt(max(tone.leverage - size, 1 / (2 * model.gram[row, row].real)))
    for at in range(0, live, LANES):
        mixed = load_pair(image, at) * (shared * (0.5 * (loose - tight) / size))
        store_pair(model.row[0], at, mixed + load_pair(own, at) * (0.5 * (loose + tight)))
    tone.gain = gain_of(joint, model.row[0], 1.0)


@kernel
def weigh(joint: Joint) -> None:
    """After `settle`: each tone's leverage, strength and gain."""
    model, step = joint.model, span(joint)
    for index in range(joint.plan.first, model.size):
        tone, row = model.tones[index], index * step
        leverage = inverse_diagonal(model.lower, model.size * step, row, model.column[0])
        tone.leverage = leverage if leverage > 0 else 1e100
        whole = row_product(model.whitened[row], model.whitened[row], joint.frame.live).real
        tone.strength = whole * model.gram[row, row].real
        if step == 2 and leverage > 0:
            _weigh_with_image(joint, tone, row)
        else:
            tone.gain = gain_of(joint, model.whitened[row], tone.leverage)
