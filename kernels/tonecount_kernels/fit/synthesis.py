"""From tones to samples, and so to the residual."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    keep,
    lane_sum,
    load,
    spread,
    store,
    turn,
)
from tonecount_kernels.fit.model import is_steady, reset_tone
from tonecount_kernels.fit.state import BLOCK, DERIVED, RAW, Fit
from tonecount_kernels.fit.steady import forget_carriers, moment_of, prefetch_block, rewind_members
from tonecount_kernels.fit.waveforms import SPARE, WAVE, make_wave
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import (
    add_wave,
    complex_sum,
    convolve,
    copy,
    energy,
    load_pair,
    load_twice,
    store_pair,
)

_Line = tuple[complex, complex]  # the baseline at the start of a block, and its rise a sample


@kernel
def gather_members(fit: Fit, everyone: bool) -> None:
    """List the baseline and the active tones, or all of them."""
    fit.members[0] = 0
    fit.member_count = 1
    fit.members_steady = True
    for index in range(1, fit.size + 1):
        if everyone or fit.tones[index].active:
            fit.members[fit.member_count] = index
            fit.member_count += 1
            fit.members_steady &= is_steady(fit, index)


@kernel
def _add_shaped(fit: Fit, source: Array, into: Array, sign: float) -> None:
    """into = source + sign · the members that are not steady."""
    copy(into, source, fit.channels, fit.length)
    order = fit.filter_order
    for member in range(1, fit.member_count):
        index = fit.members[member]
        amplitude = fit.tones[index].amplitude
        for start in range(0, 0 if is_steady(fit, index) or amplitude == 0 else fit.length, BLOCK):
            count = min(BLOCK, fit.length - start)
            weight = sign * amplitude * make_wave(fit, index, start, count + order)
            wave = fit.block[SPARE if order else WAVE]
            if order:
                convolve(wave, fit.block[WAVE], 2, fit.filter, order, 1 + 0j, count)
            add_wave(into, start, fit.channels, wave, 0, weight, count)


@kernel
def _list_terms(fit: Fit, sign: float) -> int:
    """Note each steady member's weight in the first block, and return their number."""
    rewind_members(fit)
    count = 0
    for member in range(1, fit.member_count):
        index = fit.members[member]
        amplitude, carrier = fit.tones[index].amplitude, fit.carriers[index]
        if amplitude != 0 and is_steady(fit, index):
            fit.terms[count].tone = index
            fit.terms[count].weight = sign * amplitude * carrier.gain * carrier.phasor
            count += 1
    return count


@inline_kernel
def _iq_sum(fit: Fit, terms: Array, source: Array, start: int, n: int, line: _Line) -> Lanes:
    """LANES samples of the source, the baseline and the terms, from `n` in a block."""
    value = load_pair(source, start + n) + (line[0] + line[1] * load(fit.ramp, n))
    for term in range(len(terms)):
        wave, weight = load_pair(fit.tables[terms[term].tone], n), terms[term].weight
        value = value + wave * weight.real - turn(wave) * weight.imag
    return value


@inline_kernel
def _real_sum(fit: Fit, terms: Array, source: Array, start: int, n: int, line: _Line) -> Lanes:
    """The same for twice as many real samples, of which the later ones take the place of Q."""
    value = load_twice(source[0], start + n) + load_twice(fit.ramp, n) * line[1].real
    value += complex(line[0].real, line[0].real)
    for term in range(len(terms)):
        table, weight = fit.tables[terms[term].tone], terms[term].weight
        value = (
            value + load_twice(table[0], n) * weight.real - load_twice(table[1], n) * weight.imag
        )
    return value


@inline_kernel
def _add_steady(
    fit: Fit, source: Array, into: Array, sign: float, channels: int
) -> tuple[float, complex, complex]:
    """into = source + sign · the steady members, in one pass. Returns its energy, sum, moment."""
    terms, length, step = fit.terms[: _list_terms(fit, sign)], fit.length, 2 * LANES // channels
    slope = sign * fit.tones[0].slope * (2 / fit.frame_length)
    level = sign * fit.tones[0].amplitude - slope * (0.5 * (length - 1))
    squares, plain, summed = spread(0.0), spread(0j), spread(0j)
    for start in range(0, length, BLOCK):
        line = level + slope * start, slope
        prefetch_block(fit, source, start)
        prefetch_block(fit, into, start)
        for n in range(0, min(BLOCK, length - start), step):
            at = start + n
            if channels == 2:
                value = _iq_sum(fit, terms, source, start, n, line)
                if at + step > length:
                    value = keep(value, 0, length - at)
                store_pair(into, at, value)
                plain += value
            else:
                value = _real_sum(fit, terms, source, start, n, line)
                if at + step > length:
                    left = length - at
                    value = join(keep(value.real, 0, left), keep(value.imag, 0, left - LANES))
                store(into[0], at, value.real)
                store(into[0], at + LANES, value.imag)
                plain += value.real
                summed += plain
                plain += value.imag
            summed += plain
            squares += value.real * value.real + value.imag * value.imag
        for term in range(len(terms)):
            terms[term].weight *= fit.carriers[terms[term].tone].block_step
    padded = (length + step - 1) // step * step
    return lane_sum(squares), complex_sum(plain), moment_of(fit, plain, summed, 0, padded)


@kernel
def _combine(fit: Fit, source: Array, into: Array, sign: float) -> tuple[float, complex, complex]:
    if not fit.members_steady:
        _add_shaped(fit, source, into, sign)
        source = into
    if fit.channels == 2:
        return _add_steady(fit, source, into, sign, 2)
    return _add_steady(fit, source, into, sign, 1)


@kernel
def add_members(fit: Fit, source: Array, into: Array) -> float:
    """into = source + the members. Returns its energy."""
    return _combine(fit, source, into, 1.0)[0]


@kernel
def subtract_members(fit: Fit, source: Array) -> None:
    """residual = source − the members, with its energy, sum and moment."""
    fit.rss, fit.residual_sum, fit.residual_moment = _combine(fit, source, fit.residual, -1.0)
    fit.synced = True


@kernel
def subtract_change(fit: Fit, old_offset: complex, old_slope: complex) -> None:
    """Take off the residual tones that were not in it yet, and the baseline's change."""
    baseline = fit.tones[0]
    offset, slope = baseline.amplitude, baseline.slope
    baseline.amplitude, baseline.slope = offset - old_offset, slope - old_slope
    subtract_members(fit, fit.residual)
    baseline.amplitude, baseline.slope = offset, slope


@kernel
def sync(fit: Fit) -> None:
    """Rebuild the residual if the tones were changed without it."""
    if not fit.synced:
        gather_members(fit, True)
        subtract_members(fit, fit.series[fit.source])
        fit.power_size = -1


@kernel
def use_filter(fit: Fit, order: int) -> None:
    """Fit from now on to the frame as filtered by `fit.filter`; order 0 is no filter."""
    if order != 0 or fit.filter_order != 0:
        forget_carriers(fit)
    fit.filter_order = order
    fit.length = fit.frame_length - order
    fit.source = DERIVED if order else RAW
    fit.synced = False
    fit.series_energy = fit.raw_energy
    gain = 1 + 0j
    if order:
        convolve(fit.series[DERIVED], fit.raw, fit.channels, fit.filter, order, gain, fit.length)
        fit.series_energy = energy(fit.series[DERIVED], 0, fit.channels, fit.length)
        for k in range(1, order + 1):
            gain += fit.filter[k]
    fit.tones[0].amplitude = gain * fit.raw_mean if fit.fit_offset else 0j
    fit.tones[0].slope = 0j


@kernel
def start_model(fit: Fit) -> None:
    """No tones, no filter."""
    reset_tone(fit.tones[0], 0.0)
    fit.size = fit.spent = fit.last_row = 0
    fit.effort = fit.effort_limit = 0.0
    fit.rows_valid = True
    fit.was_crowded = fit.had_skirts = fit.had_collision = False
    use_filter(fit, 0)


@kernel
def absorb_changes(fit: Fit) -> None:
    """Redefine the data as the present tones plus the residual as it stands.

    Whatever has left the model since the residual was made thereby leaves the data too.
    """
    gather_members(fit, True)
    add_members(fit, fit.residual, fit.series[DERIVED])
    fit.source = DERIVED
    fit.synced = False
    sync(fit)
