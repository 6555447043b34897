"""Steady tones: carriers from a recurrence, and their products with a series."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, keep, load, prefetch, spread
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import is_steady
from tonecount_kernels.fit.state import BLOCK, NO_FREQUENCY, Frame, Model, Waves
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import power_of, unit
from tonecount_kernels.numerics.vectors import CACHED, complex_sum, load_pair, response, store_pair


@kernel
def forget_carriers(waves: Waves) -> None:
    for index in range(len(waves.carriers)):
        waves.carriers[index].omega = NO_FREQUENCY


@kernel
def filter_gain(frame: Frame, omega: float) -> complex:
    """What the noise filter does to a tone, with time centred on each series."""
    if frame.filter_order == 0:
        return 1 + 0j
    gain = response(frame.filter, frame.filter_order, omega)
    return gain * unit(0.5 * omega * frame.filter_order)


@kernel
def _fill_table(waves: Waves, table: Array, step: complex, count: int) -> None:
    """step to the powers 0 to count − 1."""
    first = spread(1 + 0j)
    for bit in range(len(waves.lane_bits)):
        first *= 1 + (step - 1) * load(waves.lane_bits[bit], 0)
        step *= step
    # Chebyshev's recurrence takes one product a value. It is too short for its error to grow.
    earlier, wave, twice_cosine = first * step.conjugate(), first, 2 * step.real
    for n in range(0, count, LANES):
        store_pair(table, n, wave)
        earlier, wave = wave, wave * twice_cosine - earlier


@kernel
def carrier_of(frame: Frame, model: Model, waves: Waves, index: int) -> Record:
    """The carrier of a tone, with `waves.blocks[index]`, brought up to date."""
    carrier = waves.carriers[index]
    omega = model.tones[index].omega
    if carrier.omega != omega:
        carrier.omega = omega
        carrier.half_step = unit(0.5 * omega)
        carrier.half_frame = unit(0.5 * omega * frame.length)
        carrier.block_step = unit(omega * BLOCK) if frame.length > BLOCK else 1 + 0j
        carrier.gain = filter_gain(frame, omega) if index > 0 else 1 + 0j
        count = min(frame.length, BLOCK)
        _fill_table(waves, waves.blocks[index], carrier.half_step * carrier.half_step, count)
    return carrier


@kernel
def rewind_members(frame: Frame, model: Model, waves: Waves) -> None:
    """Set each member's phasor to the first sample."""
    for member in range(waves.member_count):
        carrier = carrier_of(frame, model, waves, waves.members[member])
        carrier.phasor = carrier.half_step * carrier.half_frame.conjugate()


@inline_kernel
def _against(values: Array, at: int, parts: int, wave: Lanes) -> Lanes:
    mirrored = join(wave.real, -1.0 * wave.imag)
    return load_pair(values, at) * mirrored if parts == 2 else load(values[0], at) * mirrored


@inline_kernel
def _running_sums(
    values: Array, at: int, parts: int, table: Array, count: int
) -> tuple[Lanes, Lanes]:
    """Σ values[at:] · conj(table) in each lane, and the sum of all its partial sums."""
    plain = summed = spread(0j)
    whole = count - count % LANES
    for n in range(0, whole, LANES):
        plain += _against(values, at + n, parts, load_pair(table, n))
        summed += plain
    if whole < count:
        last = _against(values, at + whole, parts, load_pair(table, whole))
        plain += keep(last, 0, count - whole)
        summed += plain
    return plain, summed


@inline_kernel
def moment_of(
    frame: Frame, waves: Waves, plain: Lanes, summed: Lanes, start: int, count: int
) -> complex:
    """The sum weighted by u, from the running sums of `count` samples. Those took no products."""
    after = start + (count + LANES - 1) // LANES * LANES - 0.5 * (frame.length - 1)
    weighted = plain * (load(waves.ramp, 0) + after) - summed * LANES
    return complex_sum(weighted) * (2 / frame.frame_length)


@inline_kernel
def correlate_block(
    frame: Frame, waves: Waves, index: int, values: Array, at: int, start: int, count: int
) -> tuple[complex, complex]:
    """Σ values[at:] · conj(carrier), plain and weighted by u, for the block from sample `start`."""
    if frame.parts == 2:
        plain, summed = _running_sums(values, at, 2, waves.blocks[index], count)
    else:
        plain, summed = _running_sums(values, at, 1, waves.blocks[index], count)
    back = waves.carriers[index].phasor.conjugate()
    return back * complex_sum(plain), back * moment_of(frame, waves, plain, summed, start, count)


@inline_kernel
def prefetch_block(frame: Frame, series: Array, start: int) -> None:
    """Ask for a long frame's samples a few blocks ahead of this one."""
    if frame.length > CACHED:
        for at in range(start + 2 * BLOCK, start + 3 * BLOCK, LANES):
            prefetch(series[0], at)
            prefetch(series[frame.parts - 1], at)


@kernel
def correlate_members(frame: Frame, model: Model, waves: Waves) -> None:
    """Each steady member's `sum` and `moment`, in one pass over the residual."""
    rewind_members(frame, model, waves)
    carriers, values = waves.carriers, model.residuals[int(frame.is_weighted)]
    for member in range(1, waves.member_count):
        carrier = carriers[waves.members[member]]
        carrier.sum = carrier.moment = 0j
    for start in range(0, frame.length, BLOCK):
        count = min(BLOCK, frame.length - start)
        prefetch_block(frame, values, start)
        for member in range(1, waves.member_count):
            index = waves.members[member]
            if is_steady(model, index):
                carrier = carriers[index]
                plain, ramped = correlate_block(frame, waves, index, values, start, start, count)
                carrier.sum += plain
                carrier.moment += ramped
                carrier.phasor *= carrier.block_step
    carriers[0].sum = model.residual_sum
    carriers[0].moment = model.residual_moment


@kernel
def amplitude_alone(frame: Frame, carrier: Record) -> complex:
    """The amplitude that a carrier's last correlation implies, were there no other tone."""
    share = 2 / (frame.parts * frame.length * (power_of(carrier.gain) + 1e-100))
    return complex(carrier.sum * carrier.gain.conjugate() * share)


@kernel
def steady_product(waves: Waves, column: Record) -> float:
    """The column's inner product with what its carrier was last correlated with."""
    carrier = waves.carriers[column.tone]
    total = carrier.moment if column.degree else carrier.sum
    return float((column.weight.conjugate() * total).real)
