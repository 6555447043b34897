"""Between a cube's samples and its DFT, which is unitary and counts time from the middle."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    keep,
    lane_sum,
    load,
    single,
    spread,
    store,
    transpose,
    turn,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import CELL, get_cell, put_cell, run_stages
from tonecount_kernels.radar.state import Axis, Radar, Transforms


@inline_kernel
def zeros() -> Lanes:
    return single(spread(0.0))


@inline_kernel
def complex_zeros() -> Lanes:
    return single(spread(0j))


@inline_kernel
def summed(lanes: Lanes) -> complex:
    return complex(lane_sum(lanes.real), lane_sum(lanes.imag))


@inline_kernel
def add_power(total: Lanes, value: Lanes) -> Lanes:
    return total + (value.real * value.real + value.imag * value.imag)


@inline_kernel
def add_product(total: Lanes, wave: Lanes, factor: complex) -> Lanes:
    """In this order it is four fused operations, where a complex product and a sum are six."""
    return total + wave * factor.real - turn(wave) * factor.imag


@kernel
def spin(transforms: Transforms, axis: Axis, strip: Array) -> None:
    """Leave the DFT of a strip of cells in `cells`, where `axis.picks` finds its outputs."""
    is_direct = len(axis.chirp) == 0
    cells = transforms.cells if is_direct else transforms.spare
    for k in range(len(axis.before)):
        put_cell(cells, k, get_cell(strip, k) * axis.before[k])
    for k in range(len(axis.before), axis.size):
        put_cell(cells, k, complex_zeros())
    run_stages(axis.roots, cells, axis.stages)
    if not is_direct:
        for k in range(axis.size):
            put_cell(transforms.cells, k, get_cell(cells, axis.order[k]) * axis.chirp[k])
        run_stages(axis.roots, transforms.cells, axis.stages)


@kernel
def transform(transforms: Transforms, axis: Axis, source: Array, strips: int, into: Array) -> None:
    """Transform each strip, and turn the plane, so that the other axis comes next."""
    cells, tile = transforms.cells, transforms.tile
    for strip in range(strips):
        spin(transforms, axis, source[strip])
        table = min(strip, len(axis.picks) - 1)
        picks, after = axis.picks[table], axis.after[table]
        for band in range(len(picks) // LANES):
            for lane in range(LANES):
                k = band * LANES + lane
                put_cell(tile, lane, get_cell(cells, picks[k]) * after[k])
            at = strip * LANES * CELL
            transpose(into[band], at, tile, 0, CELL)
            transpose(into[band], at + LANES, tile, LANES, CELL)


@kernel
def strips_of(length: int) -> int:
    return (length + LANES - 1) // LANES


@kernel
def to_spectrum(radar: Radar) -> None:
    """From `time` to `residual` and `power`."""
    plan, cube, transforms = radar.plan, radar.cube, radar.transforms
    turned, plane, channels = transforms.turned, transforms.plane, plan.channels
    for channel in range(channels):
        time = cube.time[channel]
        transform(transforms, transforms.to_doppler, time, strips_of(plan.samples), turned)
        transform(transforms, transforms.to_range, turned, strips_of(plan.loops), plane)
        for block in range(plan.blocks):
            source, into, power = plane[block], cube.residual[block], cube.power[block]
            for row in range(plan.loops):
                value = get_cell(source, row)
                put_cell(into, row * channels + channel, value)
                so_far = load(power, row * LANES) if channel else zeros()
                store(power, row * LANES, add_power(so_far, value))


@kernel
def to_time(radar: Radar, whitens: bool) -> None:
    """From `residual` to `time`. For real samples that is the analytic signal."""
    plan, cube, transforms = radar.plan, radar.cube, radar.transforms
    turned, plane, channels = transforms.turned, transforms.plane, plan.channels
    for channel in range(channels):
        for block in range(plan.blocks):
            source, into = cube.residual[block], plane[block]
            moving = still = zeros() + 1.0
            if block == 0 and not plan.is_complex:  # bin 0 is its own mirror image
                moving = still = still - keep(still, 0, 1) * 0.5
            if whitens:
                moving = load(radar.floor.weights[0], block * LANES)
                still = load(radar.floor.weights[1], block * LANES)
            for row in range(plan.loops):
                weight = still if row == plan.still_row else moving
                put_cell(into, row, get_cell(source, row * channels + channel) * weight)
        transform(transforms, transforms.to_loops, plane, plan.blocks, turned)
        time = cube.time[channel]
        transform(transforms, transforms.to_samples, turned, strips_of(plan.loops), time)
