"""Taking a cube in: checking and scaling its samples, and making its channels' noise equal."""

import math

from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    join,
    lane_max,
    lane_sum,
    larger,
    load,
    store,
    unzip,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import CELL, get_cell, put_cell
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.radar.layout import FLAG_DEAD_CHANNEL, FLAG_UNSIGNED
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import add_power, complex_zeros, zeros

PROBES = 512  # cells from which a channel's noise is judged
_STRIDE = 104_729  # a prime beyond any axis's length, which scatters them
_UNEQUAL = 6.0  # deviations of that judgement, beyond which a channel is scaled
_DEAD = 1e-4  # of the median channel's noise
_SMALLEST = 1e-30  # whose inverse still fits single precision
# What single precision leaves of the strongest cell, of the offset, and of the largest sample.
_CELL_ROUNDING, _OFFSET_ROUNDING, _SAMPLE_ROUNDING = 1e-10, 1e-13, 1e-14
_MOVER_MISFIT = 1e-8  # what the signature of a mover leaves of it, a few bins away
_WORD, _BYTE = 65536, 256


@nan_safe_kernel
def inspect(radar: Radar, values: Array) -> bool:
    """Set the scale, and return whether every value is finite."""
    highs = lows = zeros() + values[0]
    lows, poison = lows * -1.0, zeros()
    for start in range(0, len(values), LANES):
        some = load(values, min(start, len(values) - LANES))
        highs, lows, poison = larger(highs, some), larger(lows, some * -1.0), poison + some * 0.0
    high, low = lane_max(highs), -lane_max(lows)
    radar.cube.scale = 1 / max(high, -low, _SMALLEST)
    if 0 <= low < _BYTE and _WORD - _BYTE <= high < _WORD:
        middling = 0
        for value in values:
            middling += abs(value - _WORD / 2) < _WORD / 4
        radar.flags |= FLAG_UNSIGNED * (4 * middling < len(values))
    return bool(lane_sum(poison) == 0)


@kernel
def load_samples(radar: Radar, values: Array) -> None:
    plan, time, scale = radar.plan, radar.cube.time, radar.cube.scale
    parts, whole = 1 + plan.is_complex, plan.samples // LANES
    for loop in range(plan.loops):
        for channel in range(plan.channels):
            chirp = values[(loop * plan.channels + channel) * plan.samples * parts :]
            for block in range(whole):
                first = load(chirp, block * LANES * parts)
                if plan.is_complex:
                    value = unzip(first, load(chirp, block * CELL + LANES))
                else:
                    value = join(first, zeros())
                put_cell(time[channel, block], loop, value * scale)
            if whole * LANES < plan.samples:
                strip = time[channel, whole]
                put_cell(strip, loop, complex_zeros())
                for at in range((plan.samples - whole * LANES) * parts):
                    place = loop * CELL + at // parts + at % parts * LANES
                    strip[place] = chirp[whole * LANES * parts + at] * scale


@kernel
def drop_offset(radar: Radar) -> None:
    """Clear the cell of each channel's DC, and find the lowest floor that can be trusted."""
    plan, cube = radar.plan, radar.cube
    offset, cube.power[0, plan.still_row * LANES] = cube.power[0, plan.still_row * LANES], 0
    for channel in range(plan.channels):
        at = (plan.still_row * plan.channels + channel) * CELL
        cube.residual[0, at] = cube.residual[0, at + LANES] = 0
    cube.energy = offset
    moving = still = zeros()
    for block in range(plan.blocks):
        still = larger(still, load(cube.power[block], plan.still_row * LANES))
        for row in range(plan.loops):
            if row != plan.still_row:
                moving = larger(moving, load(cube.power[block], row * LANES))
    summed = _CELL_ROUNDING * lane_max(still) + _OFFSET_ROUNDING * offset
    summed += _MOVER_MISFIT * lane_max(moving)
    radar.floor.lowest = summed / plan.channels + _SAMPLE_ROUNDING


@kernel
def _channel_noise(radar: Radar, channel: int, probes: int) -> float:
    plan, scratch = radar.plan, radar.floor.scratch
    for probe in range(probes):
        row, place = divmod(probe * _STRIDE % (plan.loops * plan.bins), plan.bins)
        at = (row * plan.channels + channel) * CELL + place % LANES
        cells = radar.cube.residual[place // LANES]
        scratch[probe] = cells[at] ** 2 + cells[at + LANES] ** 2
    return select(scratch, probes, probes // 2)


@kernel
def balance_channels(radar: Radar) -> None:
    """Scale those whose noise plainly differs from the rest's, and leave out the dead ones."""
    plan, cube, scales = radar.plan, radar.cube, radar.cube.channel_scales
    probes, channels = min(PROBES, plan.loops * plan.bins), plan.channels
    for channel in range(channels):
        scales[channel] = _channel_noise(radar, channel, probes)
    for channel in range(channels):
        radar.floor.scratch[channel] = scales[channel]
    usual = select(radar.floor.scratch, channels, channels - 1 - channels // 4)
    cube.live, is_even = channels, True
    for channel in range(channels):
        ratio = scales[channel] / usual if usual > radar.floor.lowest else 1.0
        scales[channel] = 1.0
        if ratio < _DEAD:
            scales[channel], is_even = 0.0, False
            cube.live -= 1
            radar.flags |= FLAG_DEAD_CHANNEL
        elif abs(math.log(ratio)) * math.log(2) * math.sqrt(probes) > _UNEQUAL:
            scales[channel], is_even = 1 / math.sqrt(ratio), False
    for block in range(0 if is_even else plan.blocks):
        cells = cube.residual[block]
        for row in range(plan.loops):
            power = zeros()
            for channel in range(channels):
                value = get_cell(cells, row * channels + channel) * scales[channel]
                put_cell(cells, row * channels + channel, value)
                power = add_power(power, value)
            store(cube.power[block], row * LANES, power)
    for block in range(plan.blocks):
        cube.energy += total(cube.power[block, : plan.loops * LANES])
