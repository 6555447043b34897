"""Steady tones: carriers from a recurrence, and their products with a series."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, keep, load, prefetch, spread
from tonecount_kernels.fit.model import is_steady, power_of, unit
from tonecount_kernels.fit.state import BLOCK, CACHED, NO_FREQUENCY, Fit, Record
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import complex_sum, load_pair, store_pair


@kernel
def forget_carriers(fit: Fit) -> None:
    for index in range(len(fit.carriers)):
        fit.carriers[index].omega = NO_FREQUENCY


@kernel
def filter_gain(fit: Fit, omega: float) -> complex:
    """What the noise filter does to a tone, with time centred on each series."""
    if fit.filter_order == 0:
        return 1 + 0j
    delay = unit(-omega)
    gain = 0j
    for k in range(fit.filter_order, -1, -1):
        gain = gain * delay + fit.filter[k]
    return gain * unit(0.5 * omega * fit.filter_order)


@kernel
def _fill_table(fit: Fit, table: Array, step: complex, count: int) -> None:
    """step to the powers 0 to count − 1."""
    first = spread(1 + 0j)
    for bit in range(len(fit.lane_bits)):
        first *= 1 + (step - 1) * load(fit.lane_bits[bit], 0)
        step *= step
    # Chebyshev's recurrence takes one product a value. It is too short for its error to grow.
    earlier, wave, twice_cosine = first * step.conjugate(), first, 2 * step.real
    for n in range(0, count, LANES):
        store_pair(table, n, wave)
        earlier, wave = wave, wave * twice_cosine - earlier


@kernel
def carrier_of(fit: Fit, index: int) -> Record:
    """The carrier of a tone, with `fit.tables[index]`, brought up to date."""
    carrier = fit.carriers[index]
    omega = fit.tones[index].omega
    if carrier.omega != omega:
        carrier.omega = omega
        carrier.half_step = unit(0.5 * omega)
        carrier.half_frame = unit(0.5 * omega * fit.length)
        carrier.block_step = unit(omega * BLOCK) if fit.length > BLOCK else 1 + 0j
        carrier.gain = filter_gain(fit, omega) if index > 0 else 1 + 0j
        count = min(fit.length, BLOCK) + fit.filter_order
        _fill_table(fit, fit.tables[index], carrier.half_step * carrier.half_step, count)
    return carrier


@kernel
def rewind_members(fit: Fit) -> None:
    """Set each member's phasor to the first sample."""
    for member in range(fit.member_count):
        carrier = carrier_of(fit, fit.members[member])
        carrier.phasor = carrier.half_step * carrier.half_frame.conjugate()


@inline_kernel
def _against(values: Array, at: int, channels: int, wave: Lanes) -> Lanes:
    mirrored = join(wave.real, -1.0 * wave.imag)
    return load_pair(values, at) * mirrored if channels == 2 else load(values[0], at) * mirrored


@inline_kernel
def _running_sums(
    values: Array, at: int, channels: int, table: Array, count: int
) -> tuple[Lanes, Lanes]:
    """Σ values[at:] · conj(table) in each lane, and the sum of all its partial sums."""
    plain = summed = spread(0j)
    whole = count - count % LANES
    for n in range(0, whole, LANES):
        plain += _against(values, at + n, channels, load_pair(table, n))
        summed += plain
    if whole < count:
        last = _against(values, at + whole, channels, load_pair(table, whole))
        plain += keep(last, 0, count - whole)
        summed += plain
    return plain, summed


@inline_kernel
def moment_of(fit: Fit, plain: Lanes, summed: Lanes, start: int, count: int) -> complex:
    """The sum weighted by u, from the running sums of `count` samples. Those took no products."""
    after = start + (count + LANES - 1) // LANES * LANES - 0.5 * (fit.length - 1)
    weighted = plain * (load(fit.ramp, 0) + after) - summed * LANES
    return complex_sum(weighted) * (2 / fit.frame_length)


@inline_kernel
def correlate_block(
    fit: Fit, index: int, values: Array, at: int, start: int, count: int
) -> tuple[complex, complex]:
    """Σ values[at:] · conj(carrier), plain and weighted by u, for the block from sample `start`."""
    if fit.channels == 2:
        plain, summed = _running_sums(values, at, 2, fit.tables[index], count)
    else:
        plain, summed = _running_sums(values, at, 1, fit.tables[index], count)
    back = fit.carriers[index].phasor.conjugate()
    return back * complex_sum(plain), back * moment_of(fit, plain, summed, start, count)


@inline_kernel
def prefetch_block(fit: Fit, series: Array, start: int) -> None:
    """Ask for a long frame's samples a few blocks ahead of this one."""
    if fit.length > CACHED:
        for at in range(start + 2 * BLOCK, start + 3 * BLOCK, LANES):
            prefetch(series[0], at)
            prefetch(series[fit.channels - 1], at)


@kernel
def correlate_members(fit: Fit) -> None:
    """Each steady member's `sum` and `moment`, in one pass over the residual."""
    rewind_members(fit)
    carriers = fit.carriers
    for member in range(1, fit.member_count):
        carrier = carriers[fit.members[member]]
        carrier.sum = carrier.moment = 0j
    for start in range(0, fit.length, BLOCK):
        count = min(BLOCK, fit.length - start)
        prefetch_block(fit, fit.residual, start)
        for member in range(1, fit.member_count):
            index = fit.members[member]
            if is_steady(fit, index):
                carrier = carriers[index]
                plain, ramped = correlate_block(fit, index, fit.residual, start, start, count)
                carrier.sum += plain
                carrier.moment += ramped
                carrier.phasor *= carrier.block_step
    carriers[0].sum = fit.residual_sum
    carriers[0].moment = fit.residual_moment


@kernel
def amplitude_alone(fit: Fit, carrier: Record) -> complex:
    """The amplitude that a carrier's last correlation implies, were there no other tone."""
    share = 2 / (fit.channels * fit.length * (power_of(carrier.gain) + 1e-100))
    return complex(carrier.sum * carrier.gain.conjugate() * share)


@kernel
def steady_product(fit: Fit, column: Record) -> float:
    """The column's inner product with what its carrier was last correlated with."""
    carrier = fit.carriers[column.tone]
    total = carrier.moment if column.degree else carrier.sum
    return float((column.weight.conjugate() * total).real)
