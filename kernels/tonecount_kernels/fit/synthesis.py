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
from tonecount_kernels.fit.model import is_steady, reset_tone, spend
from tonecount_kernels.fit.pool import match_lines
from tonecount_kernels.fit.state import (
    BARE,
    BLOCK,
    DERIVED,
    NO_LINE,
    RAW,
    Fit,
    Frame,
    Model,
    Plan,
    Waves,
)
from tonecount_kernels.fit.steady import forget_carriers, moment_of, prefetch_block, rewind_members
from tonecount_kernels.fit.waveforms import make_wave
from tonecount_kernels.fit.weighting import clear_weights, weigh_residual
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import (
    add_filtered,
    add_wave,
    complex_sum,
    copy,
    energy,
    fill,
    load_pair,
    load_twice,
    response,
    store_pair,
)

_Line = tuple[complex, complex]  # the baseline at the start of a block, and its rise a sample


@kernel
def gather_members(model: Model, waves: Waves, everyone: bool) -> None:
    """List the baseline and the active tones, or all of them. A line is never a member."""
    waves.members[0] = 0
    waves.member_count = 1
    waves.members_steady = waves.has_everyone = True
    for index in range(1, model.size + 1):
        if model.tones[index].line != NO_LINE:
            continue
        if everyone or model.tones[index].active:
            waves.members[waves.member_count] = index
            waves.member_count += 1
            waves.members_steady &= is_steady(model, index)
        else:
            waves.has_everyone = False


@kernel
def _add_enveloped(
    plan: Plan, frame: Frame, model: Model, waves: Waves, source: Array, into: Array, sign: float
) -> None:
    """into = source + sign · the members that have a known envelope."""
    length = frame.length
    copy(into, source, frame.parts, length)
    for member in range(1, waves.member_count):
        index = waves.members[member]
        amplitude = model.tones[index].amplitude
        for start in range(0, 0 if is_steady(model, index) or amplitude == 0 else length, BLOCK):
            count = min(BLOCK, length - start)
            weight = sign * amplitude * make_wave(plan, frame, model, waves, index, start, count)
            add_wave(into, start, frame.parts, waves.block, 0, weight, count)


@kernel
def _list_terms(frame: Frame, model: Model, waves: Waves, sign: float) -> int:
    """Note each steady member's weight in the first block, and return their number."""
    rewind_members(frame, model, waves)
    count = 0
    for member in range(1, waves.member_count):
        index = waves.members[member]
        amplitude, carrier = model.tones[index].amplitude, waves.carriers[index]
        if amplitude != 0 and is_steady(model, index):
            waves.terms[count].tone = index
            waves.terms[count].weight = sign * amplitude * carrier.gain * carrier.phasor
            count += 1
    return count


@inline_kernel
def _iq_sum(waves: Waves, terms: Array, source: Array, start: int, n: int, line: _Line) -> Lanes:
    """LANES samples of the source, the baseline and the terms, from `n` in a block."""
    value = load_pair(source, start + n) + (line[0] + line[1] * load(waves.ramp, n))
    for term in range(len(terms)):
        wave, weight = load_pair(waves.blocks[terms[term].tone], n), terms[term].weight
        value = value + wave * weight.real - turn(wave) * weight.imag
    return value


@inline_kernel
def _real_sum(waves: Waves, terms: Array, source: Array, start: int, n: int, line: _Line) -> Lanes:
    """The same for twice as many real samples, of which the later ones take the place of Q."""
    value = load_twice(source[0], start + n) + load_twice(waves.ramp, n) * line[1].real
    value += complex(line[0].real, line[0].real)
    for term in range(len(terms)):
        table, weight = waves.blocks[terms[term].tone], terms[term].weight
        value = (
            value + load_twice(table[0], n) * weight.real - load_twice(table[1], n) * weight.imag
        )
    return value


@inline_kernel
def _add_steady(
    frame: Frame, model: Model, waves: Waves, source: Array, into: Array, sign: float, parts: int
) -> tuple[float, complex, complex]:
    """into = source + sign · the steady members, in one pass. Returns its energy, sum, moment."""
    terms, length, step = (
        waves.terms[: _list_terms(frame, model, waves, sign)],
        frame.length,
        2 * LANES // parts,
    )
    slope = sign * model.tones[0].slope * (2 / frame.frame_length)
    level = sign * model.tones[0].amplitude - slope * (0.5 * (length - 1))
    squares, plain, summed = spread(0.0), spread(0j), spread(0j)
    for start in range(0, length, BLOCK):
        line = level + slope * start, slope
        prefetch_block(frame, source, start)
        prefetch_block(frame, into, start)
        for n in range(0, min(BLOCK, length - start), step):
            at = start + n
            if parts == 2:
                value = _iq_sum(waves, terms, source, start, n, line)
                if at + step > length:
                    value = keep(value, 0, length - at)
                store_pair(into, at, value)
                plain += value
            else:
                value = _real_sum(waves, terms, source, start, n, line)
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
            terms[term].weight *= waves.carriers[terms[term].tone].block_step
    padded = (length + step - 1) // step * step
    return lane_sum(squares), complex_sum(plain), moment_of(frame, waves, plain, summed, 0, padded)


@kernel
def _combine(
    plan: Plan, frame: Frame, model: Model, waves: Waves, source: Array, into: Array, sign: float
) -> tuple[float, complex, complex]:
    if not waves.members_steady:
        _add_enveloped(plan, frame, model, waves, source, into, sign)
        source = into
    if frame.parts == 2:
        return _add_steady(frame, model, waves, source, into, sign, 2)
    return _add_steady(frame, model, waves, source, into, sign, 1)


@kernel
def add_members(
    plan: Plan, frame: Frame, model: Model, waves: Waves, source: Array, into: Array
) -> float:
    """into = source + the members. Returns its energy."""
    return _combine(plan, frame, model, waves, source, into, 1.0)[0]


@kernel
def subtract_members(plan: Plan, frame: Frame, model: Model, waves: Waves, source: Array) -> None:
    """residual = source − the members, with its energy, sum and moment."""
    sums = _combine(plan, frame, model, waves, source, model.residual, -1.0)
    model.rss, model.residual_sum, model.residual_moment = sums
    model.synced = True
    if frame.is_weighted:
        weigh_residual(frame, model)


@kernel
def subtract_change(
    plan: Plan, frame: Frame, model: Model, waves: Waves, old_offset: complex, old_slope: complex
) -> None:
    """Take off the residual tones that were not in it yet, and the baseline's change."""
    baseline = model.tones[0]
    offset, slope = baseline.amplitude, baseline.slope
    baseline.amplitude, baseline.slope = offset - old_offset, slope - old_slope
    subtract_members(plan, frame, model, waves, model.residual)
    baseline.amplitude, baseline.slope = offset, slope


@kernel
def sync(fit: Fit) -> None:
    """Rebuild the residual if the tones were changed without it."""
    frame, model, waves = fit.frame, fit.model, fit.waves
    if not model.synced:
        if fit.lines.count:
            match_lines(frame, model, fit.effort, fit.lines)
        gather_members(model, waves, True)
        subtract_members(fit.plan, frame, model, waves, frame.series[frame.source])
        spend(fit.effort, 0.1 * (waves.member_count + 2) * frame.length)
        fit.spectrum.size = -1


@kernel
def use_filter(fit: Fit, order: int) -> None:
    """Fit from now on to the frame as filtered by `frame.filter`, unweighted; 0 is no filter."""
    frame, model = fit.frame, fit.model
    if order != 0 or frame.filter_order != 0:
        forget_carriers(fit.waves)
    clear_weights(frame)
    parts, length = frame.parts, frame.frame_length - order
    frame.filter_order, frame.length = order, length
    unfiltered = BARE if fit.lines.count else RAW
    frame.source, frame.series_energy = (DERIVED if order else unfiltered, frame.raw_energy)
    model.synced = fit.floor.has_levels = False
    if order:
        filtered = frame.series[DERIVED]
        for part in range(parts):
            fill(filtered[part], 0.0, length)
        add_filtered(filtered, frame.series[unfiltered], parts, frame.filter, order, length)
        frame.series_energy = energy(filtered, 0, parts, length)
        spend(fit.effort, 0.06 * parts * parts * order * length)
    offset = response(frame.filter, order, 0.0) * frame.raw_mean
    model.tones[0].amplitude = offset if frame.fit_offset else 0j
    model.tones[0].slope = 0j


@kernel
def start_model(fit: Fit) -> None:
    """No tones, no filter."""
    floor, model, effort = fit.floor, fit.model, fit.effort
    reset_tone(model.tones[0], 0.0)
    model.size = model.spent = fit.table.last_row = 0
    fit.lines.count = fit.lines.failures = 0
    floor.is_crowded = False
    effort.spent, effort.limit = 0.0, fit.plan.most_work
    effort.patience = 0.0
    fit.table.rows_valid = True
    effort.was_cut_short = floor.had_collision = floor.had_levels = False
    use_filter(fit, 0)


@kernel
def absorb_changes(fit: Fit) -> None:
    """Redefine the data as the present tones plus the residual as it stands.

    Whatever has left the model since the residual was made thereby leaves the data too.
    """
    frame, model = fit.frame, fit.model
    gather_members(model, fit.waves, True)
    add_members(fit.plan, frame, model, fit.waves, model.residual, frame.series[DERIVED])
    frame.source = DERIVED
    model.synced = False
    sync(fit)
