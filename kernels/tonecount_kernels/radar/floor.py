"""The noise floor by range, and that of the still clutter at zero Doppler."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, exceeds, lane_sum, load, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.small import select
from tonecount_kernels.radar.signatures import apart, prepare_range
from tonecount_kernels.radar.state import DOPPLER, RANGE, Radar
from tonecount_kernels.radar.transforms import add_power, complex_zeros, zeros

_FEWEST_CELLS, _MOST_ROWS = 24, 48  # for a median
_AGREEING = 2.5  # deviations within which a wider mean must agree with each narrower one
AROUND_BINS = 8  # on each side, over which clutter is judged
OVER_CLUTTER = 10.0  # times its median: clutter fades alike in every channel, so it is spiky
_TRIED = 0.8  # of the price: a cell of the DFT holds only a part of a point
_FEWEST_WINDOWED, _FEWEST_TAPERED = 3, 12  # loops: for a window, and for a floor behind it
HANN_POWER = 1.5  # what the window makes of noise, where it keeps a tone
_FALLEN = 2.0  # times, after which the points are fitted again
_OWN_ROWS = 3.5  # on each side of a point
_PLAINLY = 2.0  # deviations
# A cell is taken for shared noise up to so many times its level, which is found in a few passes.
_CUT_LEVELS, _CUTS, _CUT_SLACK = 8.0, 3, 1.2
_MOST_ALIKE = 0.7  # of that level in the other directions: beyond it, the usual price holds
_NEVER = 1e30


@kernel
def cell_power(radar: Radar, row: int, place: int) -> float:
    return float(radar.cube.power[place // LANES, row * LANES + place % LANES])


@inline_kernel
def tapered_cell(radar: Radar, block: int, row: int, channel: int) -> Lanes:
    """A cell of the residual behind a Hann window over the loops, if they are enough for one."""
    plan, cells, last = radar.plan, radar.cube.residual[block], radar.plan.loops - 1
    side = 0.5 * (plan.loops >= _FEWEST_WINDOWED)
    around = side if plan.loops % 2 else -side  # with time counted from the middle
    below, low = (row - 1, side) if row else (last, around)
    above, high = (row + 1, side) if row < last else (0, around)
    value = get_cell(cells, row * plan.channels + channel)
    value += get_cell(cells, below * plan.channels + channel) * low
    return value + get_cell(cells, above * plan.channels + channel) * high


@kernel
def _taper(radar: Radar, into: Array) -> None:
    """The powers behind that window: without the strong points' sidelobes."""
    plan = radar.plan
    for block in range(plan.blocks):
        for row in range(plan.loops):
            power = zeros()
            for channel in range(plan.channels):
                power = add_power(power, tapered_cell(radar, block, row, channel))
            store(into[block], row * LANES, power * (1 / HANN_POWER))


@kernel
def _least_reach(radar: Radar) -> int:
    """The bins on each side that a level needs, where there are few loops."""
    return int(_FEWEST_CELLS // (2 * max(radar.plan.loops - 1, 1)))


@kernel
def _median(radar: Radar, powers: Array, place: int) -> float:
    plan, scratch, count, reach = radar.plan, radar.floor.scratch, 0, _least_reach(radar)
    step = (plan.loops + _MOST_ROWS - 1) // _MOST_ROWS
    for other in range(max(place - reach, 0), min(place + reach + 1, plan.bins)):
        for row in range(0, plan.loops, step):
            scratch[count] = powers[other // LANES, row * LANES + other % LANES]
            count += row != plan.still_row or plan.loops == 1
    return select(scratch, count, count // 2)


@kernel
def _sum_quiet_cells(radar: Radar, powers: Array) -> None:
    """Running totals, over range, of the power and the number of the cells that look like noise."""
    plan, floor, live, lanes = radar.plan, radar.floor, radar.cube.live, radar.transforms.tile
    floor.sums[0] = floor.counts[0] = 0.0
    for block in range(plan.blocks):
        width = min(LANES, plan.bins - block * LANES)
        for lane in range(width):
            level = max(
                _median(radar, powers, block * LANES + lane) / plan.medians[live], floor.lowest
            )
            lanes[lane] = level * plan.cuts[live]
        cuts, sums, counts = load(lanes, 0), zeros(), zeros()
        for row in range(plan.loops):
            if row != plan.still_row or plan.loops == 1:
                power = load(powers[block], row * LANES)
                is_quiet = exceeds(cuts, power)
                sums, counts = sums + is_quiet * power, counts + is_quiet
        store(lanes, 0, sums)
        store(lanes, LANES, counts)
        for lane in range(width):
            at = block * LANES + lane
            floor.sums[at + 1] = floor.sums[at] + lanes[lane]
            floor.counts[at + 1] = floor.counts[at] + lanes[LANES + lane]


@kernel
def _level_at(radar: Radar, place: int) -> tuple[float, float]:
    """The mean over the widest run of bins that agrees with those inside it, and its looks.

    This is Lepski's rule: a flat floor is known as well as all its cells allow, and a step is kept.
    A run just short of disagreeing is already biased, so the one two sizes back is taken.
    """
    plan, floor, live, reach = radar.plan, radar.floor, radar.cube.live, _least_reach(radar)
    low, high, first = 0.0, _NEVER, reach
    safe = wider = widest = (floor.lowest, 1.0)
    while reach < 2 * plan.bins:
        start, stop = max(place - reach, 0), min(place + reach + 1, plan.bins)
        count = max(floor.counts[stop] - floor.counts[start], 1.0)
        mean = (floor.sums[stop] - floor.sums[start]) / (count * plan.kept_means[live])
        mean, margin = max(mean, floor.lowest), 1 + _AGREEING / math.sqrt(count * live)
        low, high = max(low, mean / margin), min(high, mean * margin)
        if low > high:
            return safe
        safe, wider, widest = wider, widest, (mean, count * live)
        if reach == first:
            safe = wider = widest
        reach = max(2 * reach, 1)
    return widest


@kernel
def median_around(radar: Radar, powers: Array, place: int) -> float:
    """Of the powers at the ranges near this one."""
    bins, scratch = radar.plan.bins, radar.floor.scratch
    count = min(2 * AROUND_BINS + 1, bins)
    start = min(max(place - AROUND_BINS, 0), bins - count)
    for at in range(count):
        scratch[at] = powers[start + at]
    return select(scratch, count, count // 2)


@kernel
def _clutter_at(radar: Radar, place: int, noise: float) -> float:
    """What the still row adds to the floor, as a level that the price turns into its threshold."""
    plan, live = radar.plan, radar.cube.live
    excess = median_around(radar, radar.stills.powers, place) - live * noise
    excess = min(excess, radar.floor.clutter[place])
    is_there = plan.loops > 1 and excess > 2 * math.sqrt(live) * noise
    return OVER_CLUTTER * excess / radar.price if is_there else 0.0


@kernel
def _set_bars(radar: Radar) -> None:
    """Outside the counted ranges, only what would leak into them is worth fitting."""
    plan, floor, lanes = radar.plan, radar.floor, radar.transforms.tile
    for block in range(plan.blocks):
        for at in range(2 * LANES):
            place = block * LANES + at % LANES
            outside = max(plan.nearest - place, place - plan.furthest)
            around = min(place + plan.samples - plan.furthest, plan.nearest + plan.samples - place)
            outside = max(min(outside, around + 0.0) - 2, 0.0)
            height = _TRIED * radar.price + radar.cube.live * outside * outside
            weight = floor.weights[at // LANES, place]
            lanes[at] = height / (weight * weight) if weight > 0 else _NEVER
        for row in range(plan.loops):
            store(radar.cube.bar[block], row * LANES, load(lanes, LANES * (row == plan.still_row)))


@kernel
def weigh_cells(radar: Radar) -> bool:
    """From the noise and the clutter. Returns whether their sum has fallen far anywhere."""
    plan, floor, has_fallen = radar.plan, radar.floor, False
    for place in range(plan.bins):
        radar.stills.powers[place] = cell_power(radar, plan.still_row, place)
    for place in range(plan.bins):
        noise, level = floor.noise[place], floor.levels[place]
        for kind in range(2):
            weight = 1 / math.sqrt(level + (_clutter_at(radar, place, noise) if kind else 0.0))
            if (kind == 1 and (plan.remove_static or place == 0)) or place + plan.is_complex == 0:
                weight = 0.0
            has_fallen |= weight * weight > _FALLEN * floor.weights[kind, place] ** 2
            floor.weights[kind, place] = weight
    _set_bars(radar)
    return has_fallen


@kernel
def find_floor(radar: Radar, is_first: bool) -> bool:
    """Judge the floor from the residual, and return whether it has fallen far anywhere."""
    plan, floor = radar.plan, radar.floor
    is_tapered = is_first and plan.loops >= _FEWEST_TAPERED
    if is_tapered:
        _taper(radar, radar.cube.bar)
    _sum_quiet_cells(radar, radar.cube.bar if is_tapered else radar.cube.power)
    for place in range(plan.bins):
        noise, looks = _level_at(radar, place)
        floor.noise[place], floor.inverse[place] = noise, 1 / noise
        # A level that is itself uncertain needs a higher threshold for the same false alarms.
        doubt = min((radar.price - radar.cube.live + 1) / looks, 10.0)
        floor.levels[place] = noise * (math.exp(doubt) - 1) / doubt
    step = (plan.bins + _MOST_ROWS - 1) // _MOST_ROWS
    for at in range(plan.bins // step):
        floor.scratch[at] = floor.noise[at * step]
    floor.typical = select(floor.scratch, plan.bins // step, plan.bins // step // 2)
    return weigh_cells(radar)


@kernel
def _taper_at(radar: Radar, place: float, tapers: Array) -> float:
    """What sums the patch's blocks into a tone at this range, and the noise that it should give."""
    norm = zeros()
    for index in range(radar.patch.block_count):
        block = radar.patch.blocks[index]
        prepare_range(radar, place, block, 0)
        weight = load(radar.floor.weights[0], block * LANES)
        taper = load(radar.points.range_factors[0], block * LANES) * weight
        store(tapers, index * LANES, taper * weight)
        norm += taper * taper
    return float(lane_sum(norm) + 1e-30)


@kernel
def _noise_in_beam(radar: Radar, cut: float) -> tuple[float, float, float]:
    """In the first member's direction and in each other, from the patch's blocks; and the looks."""
    plan, patch, total, summed, count = radar.plan, radar.patch, zeros(), zeros(), zeros()
    scale = 1 / math.sqrt(patch.products[0, 0].real + 1e-30)
    for index in range(patch.block_count):
        block = patch.blocks[index]
        cells, weight = radar.cube.residual[block], load(radar.floor.weights[0], block * LANES)
        for row in range(plan.loops):
            beam = complex_zeros()
            for channel in range(plan.channels):
                towards = patch.amplitudes[channel, 0].conjugate() * scale
                beam += get_cell(cells, row * plan.channels + channel) * towards
            power = load(radar.cube.power[block], row * LANES) * weight * weight
            is_quiet = exceeds(zeros() + cut, power) * exceeds(weight, zeros())
            total, count = total + add_power(zeros(), beam * weight) * is_quiet, count + is_quiet
            summed += power * is_quiet
    looks = lane_sum(count) + 1.0
    level = lane_sum(total) / looks
    return level, (lane_sum(summed) / looks - level) / (radar.cube.live - 1), looks


@kernel
def _shared_price(radar: Radar) -> float:
    """Noise that the channels share has the long tail of one channel, from one direction."""
    live, cut, level, others, looks = radar.cube.live, radar.price, 0.0, 0.0, 1.0
    for _ in range(_CUTS):
        level, others, looks = _noise_in_beam(radar, cut)
        if level < 1 + 2 * _PLAINLY / math.sqrt(looks):
            return 0.0
        if _CUT_LEVELS * level + live * others < _CUT_SLACK * cut:
            break
        cut = _CUT_LEVELS * level + live * others
    nats = radar.plan.prices[1]
    nats *= 1 + nats / looks  # for a level that is itself uncertain
    # The floor takes the channels for as many looks, so in such noise it dips here and there.
    patch, weights, mean = radar.patch, radar.floor.weights[0], 0.0
    place = min(round(patch.places[0, RANGE]) % radar.plan.samples, radar.plan.bins - 1)
    start = min(max(place - AROUND_BINS, 0), max(radar.plan.bins - 2 * AROUND_BINS, 0))
    stop = min(start + 2 * AROUND_BINS, radar.plan.bins)
    for at in range(start, stop):
        mean += radar.floor.levels[at] / (stop - start)
    dip = (
        max(weights[place], weights[max(place - 1, 0)], weights[min(place + 1, stop - 1)]) ** 2
        * mean
    )
    nats *= min(max(dip, 1.0), math.sqrt(level))
    return float(level * (nats - (live - 1) * math.log(1 - min(others / level, _MOST_ALIKE))))


@kernel
def local_price(radar: Radar) -> float:
    """For the patch's first member, from the other Dopplers at its own range and bearing.

    The floor takes each cell's noise to be independent. But where it is steep, a bin's noise leaks
    into the next in phase; and phase noise or weak interference is alike in every channel.
    """
    plan, patch, live, tapers = radar.plan, radar.patch, radar.cube.live, radar.transforms.cells
    scale, summed, beamed, count = 1 / _taper_at(radar, patch.places[0, RANGE], tapers), 0.0, 0.0, 0
    for row in range(plan.loops):
        offset = apart(row - plan.still_row - patch.places[0, DOPPLER], plan.loops)
        if abs(offset) < _OWN_ROWS or row == plan.still_row:
            continue
        power, beam = 0.0, 0j
        for channel in range(plan.channels):
            lanes = complex_zeros()
            for index in range(patch.block_count):
                cell = get_cell(
                    radar.cube.residual[patch.blocks[index]], row * plan.channels + channel
                )
                lanes += cell * load(tapers, index * LANES)
            value = complex(lane_sum(lanes.real), lane_sum(lanes.imag))
            power += power_of(value)
            beam += value * patch.amplitudes[channel, 0].conjugate()
        if power * scale < radar.price:  # or it is another point
            summed, count = summed + power * scale / live, count + 1
            beamed += power_of(beam) * scale / (patch.products[0, 0].real + 1e-30)
    price = radar.price
    if summed > count + _PLAINLY * math.sqrt(count / live):
        price *= summed / count
    level = beamed / count if beamed > count + _PLAINLY * math.sqrt(count) else 0.0
    price = max(price, _shared_price(radar) if live > 1 else 0.0)
    return float(max(price, level * plan.prices[1] + live - 1))
