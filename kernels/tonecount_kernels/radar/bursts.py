"""Interference: runs of samples that are far louder than the same samples of other chirps."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import Lanes, join, lane_sum
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.numerics.small import select
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import add_power, complex_zeros, strips_of, zeros

# Times the median power. Echoes that beat fade as one Gaussian value does, and noise as LANES do.
_AMONG_ECHOES, _IN_NOISE = 20.0, 7.0
_CORNER_LOOPS = 3  # the sidelobes that are not subtracted gather in the cube's corners
_FEWEST_LOOPS = 8
_PROBED_LOOPS = 31
_ROUNDING = 1e-10  # of a strip's mean power


@kernel
def _still_part(radar: Radar, channel: int, block: int) -> Lanes:
    """The mean over the loops that are not set aside."""
    strip, bursts = radar.cube.time[channel, block], radar.cube.bursts[channel, block]
    total, count = complex_zeros(), 0
    for loop in range(radar.plan.loops):
        if not bursts[loop]:
            total += get_cell(strip, loop)
            count += 1
    return total * (1 / max(count, 1))


@kernel
def _measure(radar: Radar, channel: int, block: int) -> float:
    """Find each loop's power about the still part, and return the median of some."""
    strip, powers = radar.cube.time[channel, block], radar.cube.burst_powers[block]
    still, loops = _still_part(radar, channel, block), radar.plan.loops
    for loop in range(loops):
        powers[loop] = lane_sum(add_power(zeros(), get_cell(strip, loop) - still))
    probes = min(loops, _PROBED_LOOPS)
    for probe in range(probes):
        radar.floor.scratch[probe] = powers[probe * loops // probes]
    rounding = _ROUNDING * lane_sum(add_power(zeros(), still))
    return float(select(radar.floor.scratch, probes, probes // 2) + rounding)


@kernel
def find_bursts(radar: Radar, is_residual: bool) -> bool:
    """Mark more of them in `time`, and return whether there were any."""
    ratio = _IN_NOISE if is_residual else _AMONG_ECHOES
    plan, cube, levels = radar.plan, radar.cube, radar.floor.sums
    blocks, before = strips_of(plan.samples), cube.burst_count
    for channel in range(plan.channels if plan.loops >= _FEWEST_LOOPS else 0):
        for block in range(blocks):
            levels[block] = _measure(radar, channel, block)
        for block in range(blocks):
            radar.floor.scratch[block] = levels[block]
        usual = select(radar.floor.scratch, blocks, blocks // 2)
        for block in range(blocks):
            limit, powers = ratio * max(levels[block], usual), cube.burst_powers[block]
            bursts = cube.bursts[channel, block]
            edge = _CORNER_LOOPS if is_residual and not 0 < block < blocks - 1 else 0
            for loop in range(edge, plan.loops - edge):
                if powers[loop] > limit > 0 and not bursts[loop]:
                    bursts[loop] = True
                    cube.burst_count += 1
    return bool(cube.burst_count > before)


@kernel
def blank_bursts(radar: Radar, is_analytic: bool) -> None:
    """Put the still part in their place. In a residual, that puts the points' own values there."""
    plan, cube = radar.plan, radar.cube
    for channel in range(plan.channels):
        for block in range(strips_of(plan.samples)):
            strip, still = cube.time[channel, block], _still_part(radar, channel, block)
            for loop in range(plan.loops):
                value = still if cube.bursts[channel, block, loop] else get_cell(strip, loop)
                put_cell(strip, loop, join(value.real * 2.0, zeros()) if is_analytic else value)
