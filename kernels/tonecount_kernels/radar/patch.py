"""Choosing the points that are fitted together, and the cells on which they are."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, exceeds, lane_sum, load, turn
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.radar.signatures import (
    apart,
    expand,
    prepare_doppler,
    prepare_range,
    series,
    smear_of,
    twist_of,
)
from tonecount_kernels.radar.state import (
    BEND,
    DOPPLER,
    MAX_MEMBERS,
    MAX_PATCH_BLOCKS,
    MAX_PATCH_ROWS,
    RANGE,
    Radar,
)
from tonecount_kernels.radar.transforms import add_power, add_product, zeros

# Bins around the points. They lose on average 4% of a point's energy, and 1%.
NARROW, WIDE = 3.5, 16.0
SIGNATURE = 3  # its row of `waves`, after the derivatives
_NEIGHBOURLY = 2.5  # bins
_CROWDED = 1.5  # bins: two points so near can stand for each other's slips
_PRECISION = 10.0  # times the noise's amplitude


@kernel
def distance(radar: Radar, range_offset: float, doppler_offset: float) -> float:
    along, across = apart(range_offset, radar.plan.samples), apart(doppler_offset, radar.plan.loops)
    return math.sqrt(along * along + across * across)


@kernel
def enlist(radar: Radar, index: int) -> None:
    patch, point = radar.patch, radar.points.records[index]
    place = patch.places[patch.size]
    place[RANGE], place[DOPPLER], place[BEND] = point.range, point.doppler, point.bend
    patch.members[patch.size], patch.is_free[patch.size] = index, point.is_free
    patch.size += 1


@kernel
def enlist_neighbours(radar: Radar, place: float, doppler: float) -> None:
    """Fill the patch up with the nearest points."""
    patch, records = radar.patch, radar.points.records
    while patch.size < MAX_MEMBERS:
        nearest, least = -1, _NEIGHBOURLY
        for index in range(radar.points.count):
            gap = distance(radar, records[index].range - place, records[index].doppler - doppler)
            if gap < least:
                is_member = False
                for member in range(patch.size):
                    is_member |= patch.members[member] == index
                if not is_member:
                    nearest, least = index, gap
        if nearest < 0:
            return
        enlist(radar, nearest)


@kernel
def _choose_cells(radar: Radar, margin: float) -> None:
    plan, patch, places = radar.plan, radar.patch, radar.patch.places
    near = far = low = high = 0.0
    for member in range(patch.size):
        reach = margin + smear_of(twist_of(radar, places[member, DOPPLER], places[member, BEND]))
        along = apart(places[member, RANGE] - places[0, RANGE], plan.samples)
        across = apart(places[member, DOPPLER] - places[0, DOPPLER], plan.loops)
        near, far = min(near, along - reach + 1), max(far, along + reach - 1)
        low, high = min(low, across - reach), max(high, across + reach)
    middle = places[0, DOPPLER] + plan.still_row
    first = math.ceil(middle + low)
    patch.row_count = min(math.floor(middle + high) + 1 - first, plan.loops, MAX_PATCH_ROWS)
    patch.first_row, count = first % plan.loops, 0
    for place in range(math.ceil(places[0, RANGE] + near), math.floor(places[0, RANGE] + far) + 1):
        block = place % plan.samples // LANES
        is_new = block < plan.blocks and count < MAX_PATCH_BLOCKS
        for other in range(count):
            is_new &= patch.blocks[other] != block
        if is_new:
            patch.blocks[count] = block
            count += 1
    patch.block_count, patch.cell_count = count, count * patch.row_count


@kernel
def _row_of(radar: Radar, step: int) -> int:
    row = radar.patch.first_row + step
    return int(row if row < radar.plan.loops else row - radar.plan.loops)


@kernel
def sketch(radar: Radar, member: int) -> None:
    """A member's weighted signature on the patch, and its derivatives."""
    plan, patch, points, place = radar.plan, radar.patch, radar.points, radar.patch.places[member]
    reach = _PRECISION * math.sqrt(1 + patch.energy)
    terms, band = expand(points, twist_of(radar, place[DOPPLER], place[BEND]), reach), -1
    for step in range(patch.row_count):
        if _row_of(radar, step) // LANES != band:
            band = _row_of(radar, step) // LANES
            prepare_doppler(radar, place[DOPPLER], band, terms)
    along, across, slopes = points.range_factors, points.doppler_factors, points.doppler_slopes
    waves, cell = patch.waves[member], 0
    for index in range(patch.block_count):
        block = patch.blocks[index]
        prepare_range(radar, place[RANGE], block, terms)
        for step in range(patch.row_count):
            row = _row_of(radar, step)
            weight = load(radar.floor.weights[int(row == plan.still_row)], block * LANES)
            steep = weight * math.pi
            bent = turn(series(along, slopes, row, block, terms, 1) * weight)
            faster = series(along, slopes, row, block, terms, 0) * steep
            put_cell(waves[SIGNATURE], cell, series(along, across, row, block, terms, 0) * weight)
            put_cell(waves[RANGE], cell, series(along, across, row, block, terms, 1) * steep)
            put_cell(waves[DOPPLER], cell, faster + bent * plan.twist_rate)
            put_cell(waves[BEND], cell, bent)
            cell += 1


@kernel
def _copy_residual(radar: Radar) -> None:
    plan, patch, cell = radar.plan, radar.patch, 0
    power, counted = zeros(), zeros()
    for index in range(patch.block_count):
        block = patch.blocks[index]
        for step in range(patch.row_count):
            row = _row_of(radar, step)
            weight = load(radar.floor.weights[int(row == plan.still_row)], block * LANES)
            counted, here = counted + exceeds(weight, zeros()), zeros()
            for channel in range(plan.channels):
                value = get_cell(radar.cube.residual[block], row * plan.channels + channel) * weight
                put_cell(patch.data[channel], cell, value)
                here = add_power(here, value)
            power += here
            cell += 1
    patch.before, patch.expected = lane_sum(power), lane_sum(counted) * radar.cube.live


@kernel
def gather(radar: Radar, margin: float) -> None:
    """Copy the residual around the members, and put back those that it lacks.

    A member's slips stay subtracted, unless a close neighbour is about to stand for them.
    """
    patch, points, places = radar.patch, radar.points, radar.patch.places
    _choose_cells(radar, margin)
    _copy_residual(radar)
    patch.energy = patch.before
    for member in range(patch.size):
        if patch.members[member] >= 0:
            patch.energy += points.records[patch.members[member]].power / radar.floor.typical
    for member in range(patch.size):
        patch.is_crowded[member], index = False, patch.members[member]
        for other in range(patch.size):
            along = places[member, RANGE] - places[other, RANGE]
            gap = distance(radar, along, places[member, DOPPLER] - places[other, DOPPLER])
            patch.is_crowded[member] |= other != member and gap < _CROWDED
        if index < 0:
            continue
        point, fitted = points.records[index], places[member]
        held = fitted[RANGE], fitted[DOPPLER], fitted[BEND]
        fitted[RANGE], fitted[DOPPLER], fitted[BEND] = point.range, point.doppler, point.bend
        sketch(radar, member)
        fitted[RANGE], fitted[DOPPLER], fitted[BEND] = held
        wave, slope = patch.waves[member, SIGNATURE], patch.waves[member, RANGE]
        for channel in range(radar.plan.channels):
            slip = points.slips[index, channel] * patch.is_crowded[member]
            data, amplitude = patch.data[channel], points.amplitudes[index, channel]
            for cell in range(patch.cell_count):
                value = get_cell(wave, cell) + get_cell(slope, cell) * slip
                put_cell(data, cell, add_product(get_cell(data, cell), value, amplitude))
