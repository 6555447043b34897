"""Taking a series down to a line's baseband, so that a trial no longer costs N.

Only what the line leaves is averaged, and the line itself is added back exactly. The errors of
averaging, and a real series' image, therefore shrink with each pass.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, join, keep, lane_numbers, lane_sum, load, spread
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.state import BLOCKS, Baseband
from tonecount_kernels.lines.waveform import envelope_at, time_of, wander_at
from tonecount_kernels.numerics.scalars import power_of, unit_lanes
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import complex_sum, load_pair, store_pair

_SHORTEST_BLOCK = 4  # samples
_FEWEST_BLOCKS = 8
_FINEST_SPLIT = 4
_NOISE_SPREAD = 1.7  # the baseband's own measure of the noise is good to within this factor


@kernel
def is_at_dc(base: Baseband, line: Record) -> bool:
    """Whether the line is real, and so its own image."""
    return bool(base.parts == 1 and line.omega == 0)


@kernel
def lay_blocks(base: Baseband, line: Record) -> None:
    """Even blocks within each piece, and finer ones where the line is on for only a short time."""
    span = base.length - base.delay
    count = min(BLOCKS, span // _SHORTEST_BLOCK)
    if base.parts == 1 and not is_at_dc(base, line):  # blocks of half a cycle cancel the image
        count = min(count, int(min(line.omega, math.pi - line.omega) * span / math.pi + 0.5))
    size = span / max(count, _FEWEST_BLOCKS)
    live = 1
    for piece in range(line.pieces):
        live += (line.cuts[piece + 1] - line.cuts[piece]) * (line.terms[piece] > 0)
    finest = (
        size * base.parts / _SHORTEST_BLOCK
        if count * _SHORTEST_BLOCK * 2 > span or count == BLOCKS
        else 1.0
    )
    split = max(min(0.5 * span / live, finest, float(_FINEST_SPLIT)), 1.0)
    base.count, base.edges[0] = 0, 0
    for piece in range(line.pieces):
        start, stop = base.edges[base.count], line.cuts[piece + 1] - base.delay
        blocks = int((stop - start) / size * (split if line.terms[piece] else 1.0) + 0.5)
        blocks = max(blocks, 1) if stop > start else 0
        for block in range(blocks):
            base.count += 1
            base.edges[base.count] = start + (stop - start) * (block + 1) // blocks


@kernel
def demodulate(base: Baseband, line: Record, residual: Array, carrier: Array) -> None:
    """Fill the blocks from what the line leaves. `carrier` must be this line's."""
    share = 1.0 if base.parts == 2 or is_at_dc(base, line) else 0.5
    through = power_of(base.gain) + 1e-100
    for block in range(base.count):
        start, stop = base.edges[block], base.edges[block + 1]
        summed, weight, moment = spread(0j), spread(0.0), spread(0.0)
        for n in range(start, stop, LANES):
            weights = keep(load(base.sample_weights, n), 0, stop - n)
            wave = load_pair(carrier, n + base.delay)
            wave = join(wave.real, -1.0 * wave.imag) * weights
            summed += (
                wave * load_pair(residual, n) if base.parts == 2 else wave * load(residual[0], n)
            )
            weight += weights
            moment += weights * (lane_numbers() + (n - start))
        mass = lane_sum(weight) + 1e-30
        sample = start + base.delay + lane_sum(moment) / mass
        miss = complex_sum(summed) * base.gain.conjugate() * (1 / (share * mass * through))
        value = envelope_at(line, base.length, sample) + miss
        base.times[block], base.weights[block] = (
            time_of(base.length, sample),
            share * mass * through,
        )
        base.values[0, block], base.values[1, block] = value.real, value.imag
        base.misses[0, block], base.misses[1, block] = miss.real, miss.imag
    for block in range(base.count, base.count + LANES):
        base.times[block] = base.weights[block] = 0.0
        base.values[0, block] = base.values[1, block] = 0.0
    for at in range(0, base.count if line.degree > 1 else 0, LANES):
        turned = unit_lanes(wander_at(line, load(base.times, at)))
        store_pair(base.values, at, load_pair(base.values, at) * turned)


@kernel
def block_energy(base: Baseband, values: Array) -> float:
    found = 0.0
    for block in range(base.count):
        found += base.weights[block] * (values[0, block] ** 2 + values[1, block] ** 2)
    return found


@kernel
def value_at(values: Array, block: int) -> complex:
    return complex(values[0, block], values[1, block])


@kernel
def measure_noise(base: Baseband, overall: float, scratch: Array) -> None:
    """The series' `overall` noise, unless the blocks plainly flutter more than that.

    While other lines are unexplained both are high, so the first envelopes come out coarse.
    """
    misses, weights = base.misses, base.weights
    for block in range(base.count - 2):
        bend = (
            value_at(misses, block) - 2 * value_at(misses, block + 1) + value_at(misses, block + 2)
        )
        variance = 1 / weights[block] + 4 / weights[block + 1] + 1 / weights[block + 2]
        scratch[block] = power_of(bend) / variance
    local = select(scratch, base.count - 2, (base.count - 2) // 2) / math.log(2)
    base.noise = local if local > _NOISE_SPREAD * overall else overall
