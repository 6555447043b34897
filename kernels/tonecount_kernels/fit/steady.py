"""Steady tones under even weights: carriers from a recurrence, and a Gram matrix in closed form."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    keep,
    lane_numbers,
    lane_sum,
    load,
    prefetch,
    spread,
    store,
    turn,
)
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import HUGE, is_shaped
from tonecount_kernels.fit.state import BLOCK, NO_ENVELOPE, RESIDUAL, Equations, Fit, Frame, Model
from tonecount_kernels.fit.waveform import conjugate
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.dirichlet import dirichlet
from tonecount_kernels.numerics.scalars import unit, unit_lanes
from tonecount_kernels.numerics.vectors import (
    CACHED,
    complex_sum,
    load_pair,
    load_twice,
    response,
    store_pair,
)


@kernel
def has_closed_form(frame: Frame, line: Record) -> bool:
    return not (frame.is_weighted or is_shaped(line) or line.envelope != NO_ENVELOPE)


@kernel
def are_members_steady(frame: Frame, model: Model) -> bool:
    steady = True
    for member in range(model.member_count):
        steady &= has_closed_form(frame, model.lines[model.members[member]])
    return steady


@kernel
def forget_carriers(equations: Equations) -> None:
    for member in range(len(equations.carriers)):
        equations.carriers[member].omega = HUGE


@kernel
def filter_gain(frame: Frame, omega: float) -> complex:
    """What the filter does to a tone, with time centred on each series."""
    if frame.filter_order == 0:
        return 1 + 0j
    gain = response(frame.filter, frame.filter_order, omega)
    return gain * unit(0.5 * omega * frame.filter_order)


@kernel
def _update_carriers(frame: Frame, model: Model, equations: Equations) -> None:
    for member in range(model.member_count):
        carrier, omega = equations.carriers[member], model.lines[model.members[member]].omega
        if carrier.omega == omega:
            continue
        carrier.omega, carrier.gain = omega, filter_gain(frame, omega)
        carrier.half_step, carrier.half_frame = unit(0.5 * omega), unit(0.5 * omega * frame.length)
        carrier.block_step = unit(omega * BLOCK) if frame.length > BLOCK else 1 + 0j
        step = carrier.half_step * carrier.half_step
        for _ in range(3):
            step *= step
        # Chebyshev's recurrence takes one product a value. It is too short for its error to grow.
        wave, twice_cosine = unit_lanes(lane_numbers() * omega), 2 * step.real
        earlier = wave * step.conjugate()
        for n in range(0, min(frame.length, BLOCK), LANES):
            store_pair(equations.tables[member], n, wave)
            earlier, wave = wave, wave * twice_cosine - earlier


@inline_kernel
def _first_value(carrier: Record) -> complex:
    return complex(carrier.gain * carrier.half_step * carrier.half_frame.conjugate())


@inline_kernel
def _prefetch_block(frame: Frame, series: Array, start: int) -> None:
    """Ask for a long frame's samples a few blocks ahead of this one."""
    if frame.length > CACHED:
        for at in range(start + 2 * BLOCK, start + 3 * BLOCK, LANES):
            prefetch(series[0], at)
            prefetch(series[frame.parts - 1], at)


@inline_kernel
def _combine(fit: Fit, source: Array, into: Array, parts: int) -> float:
    """Twice as many real samples go at once, of which the later ones take the place of Q."""
    frame, carriers, tables = fit.frame, fit.equations.carriers, fit.equations.tables
    length, step, squares = frame.length, 2 * LANES // parts, spread(0.0)
    for start in range(0, length, BLOCK):
        _prefetch_block(frame, source, start)
        _prefetch_block(frame, into, start)
        for n in range(0, min(BLOCK, length - start), step):
            at, left = start + n, length - start - n
            value = load_pair(source, at) if parts == 2 else load_twice(source[0], at)
            across = spread(0j)
            for member in range(fit.model.member_count):
                table, weight = tables[member], carriers[member].phasor
                if parts == 2:
                    value += load_pair(table, n) * weight.real
                    across += turn(load_pair(table, n)) * weight.imag
                else:
                    value += load_twice(table[0], n) * weight.real
                    across += load_twice(table[1], n) * weight.imag
            value -= across
            if left < step:
                value = join(keep(value.real, 0, left), keep(value.imag, 0, left - step + LANES))
            store(into[0], at, value.real)
            store(into[parts - 1], at + step - LANES, value.imag)
            squares += value.real * value.real + value.imag * value.imag
        for member in range(fit.model.member_count):
            carriers[member].phasor *= carriers[member].block_step
    return float(lane_sum(squares))


@kernel
def combine_steady(fit: Fit, source: int, into: int, sign: float) -> None:
    """Row `into` = row `source` + sign · the members, and `equations.left` = its energies."""
    frame, model, equations = fit.frame, fit.model, fit.equations
    _update_carriers(frame, model, equations)
    for channel in range(frame.live):
        for member in range(model.member_count):
            amplitude = sign * model.amplitudes[model.members[member], 0, channel]
            equations.carriers[member].phasor = amplitude * _first_value(equations.carriers[member])
        series, result = frame.rows[source, channel], frame.rows[into, channel]
        if frame.parts == 2:
            equations.left[channel] = _combine(fit, series, result, 2)
        else:
            equations.left[channel] = _combine(fit, series, result, 1)
    model.spent += 0.06 * frame.parts * frame.length * frame.live * (model.member_count + 2)


@inline_kernel
def _running_sums(
    values: Array, at: int, parts: int, table: Array, count: int
) -> tuple[Lanes, Lanes]:
    """Σ values[at:] · conj(table) in each lane, and the sum of all its partial sums."""
    plain = summed = spread(0j)
    for n in range(0, count, LANES):
        wave = conjugate(load_pair(table, n))
        plain += load_pair(values, at + n) * wave if parts == 2 else load(values[0], at + n) * wave
        summed += plain
    return plain, summed


@kernel
def correlate_steady(fit: Fit) -> None:
    """The equations' right-hand sides, in one pass over each channel's residual."""
    frame, model, equations = fit.frame, fit.model, fit.equations
    sums, carriers = equations.sums, equations.carriers
    for channel in range(frame.live):
        values, at = frame.rows[RESIDUAL, channel], 2 * equations.vectors + channel
        for member in range(model.member_count):
            carriers[member].phasor = _first_value(carriers[member])
            sums[member, 0] = sums[member, 1] = 0j
        for start in range(0, frame.length, BLOCK):
            count = min(BLOCK, frame.length - start)
            _prefetch_block(frame, values, start)
            after = start + (count + LANES - 1) // LANES * LANES - 0.5 * (frame.length - 1)
            for member in range(model.member_count):
                if frame.parts == 2:
                    plain, summed = _running_sums(values, start, 2, equations.tables[member], count)
                else:
                    plain, summed = _running_sums(values, start, 1, equations.tables[member], count)
                back = carriers[member].phasor.conjugate()
                sums[member, 0] += back * complex_sum(plain)
                sums[member, 1] += back * complex_sum(
                    plain * (lane_numbers() + after) - summed * LANES
                )
                carriers[member].phasor *= carriers[member].block_step
        for member in range(model.member_count):
            line = model.lines[model.members[member]]
            moment = sums[member, 1] / (0.5 * frame.frame_length)
            equations.gram[2 * line.column, at] = sums[member, 0].real
            equations.gram[2 * line.column + 1, at] = sums[member, 0].imag
            if line.slopes:
                equations.gram[2 * line.slopes, at] = moment.real
                equations.gram[2 * line.slopes + 1, at] = moment.imag
    model.spent += 0.09 * frame.parts * frame.length * frame.live * model.member_count


@inline_kernel
def _put(gram: Array, first: int, second: int, direct: complex, image: complex) -> None:
    """The four entries between two vectors, from Σ conj(one)·other and Σ one·other."""
    gram[2 * first, 2 * second] = direct.real + image.real
    gram[2 * first, 2 * second + 1] = -direct.imag - image.imag
    gram[2 * first + 1, 2 * second] = direct.imag - image.imag
    gram[2 * first + 1, 2 * second + 1] = direct.real - image.real


@kernel
def steady_gram(frame: Frame, model: Model, equations: Equations) -> None:
    """By Dirichlet's kernel, with no pass over the samples."""
    gram, length, to_v = equations.gram, frame.length, 2 / frame.frame_length
    _update_carriers(frame, model, equations)
    for member in range(model.member_count):
        one, first = equations.carriers[member], model.lines[model.members[member]]
        for partner in range(member, model.member_count):
            other, second = equations.carriers[partner], model.lines[model.members[partner]]
            step = one.half_step.conjugate() * other.half_step
            whole = one.half_frame.conjugate() * other.half_frame
            plain, odd, even = dirichlet(length, to_v, other.omega - one.omega, step, whole)
            gain, mirrored = one.gain.conjugate() * other.gain * (0.5 * frame.parts), 0j
            image = 0.0, 0.0, 0.0
            if frame.parts == 1:
                step, whole = one.half_step * other.half_step, one.half_frame * other.half_frame
                image = dirichlet(length, to_v, other.omega + one.omega, step, whole)
                mirrored = 0.5 * one.gain * other.gain
            _put(gram, first.column, second.column, gain * plain, mirrored * image[0])
            direct, crossed = 1j * gain * odd, 1j * mirrored * image[1]
            if second.slopes:
                _put(gram, first.column, second.slopes, direct, crossed)
            if first.slopes:
                _put(gram, second.column, first.slopes, direct.conjugate(), crossed)
            if first.slopes and second.slopes:
                _put(gram, first.slopes, second.slopes, gain * even, mirrored * image[2])
    model.spent += 12.0 * model.member_count**2
