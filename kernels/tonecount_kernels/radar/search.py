"""Where to try points: at the residual's strongest cells, and then on a finer map."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    exceeds,
    lane_max,
    lanes_above,
    larger,
    load,
    lowest_bit,
    store,
)
from tonecount_kernels.numerics.fft import get_cell
from tonecount_kernels.radar.floor import cell_power
from tonecount_kernels.radar.layout import FLAG_MAX_ORDER, FLAG_WORK_LIMIT
from tonecount_kernels.radar.model import is_counted, noise_at, try_point
from tonecount_kernels.radar.patch import distance
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import add_power, spin, strips_of, transform, zeros

_SCALLOPED = 1 / 16  # the least share of a point that its strongest cell is taken to hold
_BARRED = 2.0  # times its power, before a cell that failed is tried again
# The shares of the price, above the noise's mean, at which the finer map is tried. A lone point
# loses at most 2 dB on it, but most of a close second point is hidden in the first.
_ALONE, _BESIDE = 0.62, 0.3
_BESIDE_BINS, _BESIDE_PRICES = 2.0, 10.0


@kernel
def can_go_on(radar: Radar) -> bool:
    counted = 0
    for index in range(radar.points.count):
        counted += is_counted(radar, index)
    if counted >= radar.plan.max_order:
        radar.flags |= FLAG_MAX_ORDER
        return False
    radar.flags &= ~FLAG_MAX_ORDER
    if radar.trials_left <= 0 or radar.points.count == len(radar.points.records):
        radar.flags |= FLAG_WORK_LIMIT
        return False
    return not radar.halt[0]


@kernel
def _least_height(radar: Radar) -> float:
    """Over the noise: a lower cell belongs to a point outside the dynamic range."""
    strongest = 0.0
    for index in range(radar.points.count if radar.plan.dynamic_range else 0):
        point = radar.points.records[index]
        if is_counted(radar, index):
            strongest = max(strongest, point.power / noise_at(radar, point.range))
    return float(strongest * radar.plan.dynamic_range * _SCALLOPED)


@kernel
def _strongest_cell(radar: Radar) -> tuple[int, int]:
    """Its row and range bin, among those over their bar; or a row of −1."""
    cube, loops, best, height = radar.cube, radar.plan.loops, -1, _least_height(radar)
    for block in range(radar.plan.blocks):
        powers, bars, highs = cube.power[block], cube.bar[block], zeros()
        for at in range(0, loops * LANES, LANES):
            highs = larger(highs, exceeds(load(powers, at), load(bars, at)) * load(powers, at))
        top = lane_max(highs * load(radar.floor.inverse, block * LANES))
        if top > height:
            best, height = block, top
    for row in range(loops if best >= 0 else 0):
        power = load(cube.power[best], row * LANES)
        power *= exceeds(power, load(cube.bar[best], row * LANES))
        bits = lanes_above(power * load(radar.floor.inverse, best * LANES), 0.9999 * height)
        if bits:
            return row, best * LANES + lowest_bit(bits)
    return -1, 0


@kernel
def _lean(before: float, peak: float, after: float) -> float:
    """How far a tone lies from its strongest bin, from the powers there and on each side."""
    side = math.sqrt(min(max(before, after), peak))
    return math.copysign(side / (side + math.sqrt(peak) + 1e-30), after - before)


@kernel
def _power_beside(radar: Radar, row: int, place: int) -> float:
    """Clutter says nothing of where a mover beside it lies."""
    plan = radar.plan
    row, place = row % plan.loops, place % plan.samples
    if place >= plan.bins:
        return 0.0
    weights = radar.floor.weights
    share = weights[1, place] / (weights[0, place] + 1e-30) if row == plan.still_row else 1.0
    return float(cell_power(radar, row, place) * share * share)


@kernel
def _try_cell(radar: Radar, row: int, place: int) -> None:
    plan, peak = radar.plan, _power_beside(radar, row, place)
    along = _lean(_power_beside(radar, row, place - 1), peak, _power_beside(radar, row, place + 1))
    before, after = _power_beside(radar, row - 1, place), _power_beside(radar, row + 1, place)
    across = _lean(before, cell_power(radar, row, place), after) * (plan.loops > 1)
    try_point(radar, place + along, row - plan.still_row + across, True)


@kernel
def grow(radar: Radar) -> bool:
    """Admit points, the strongest first, and return whether there were any."""
    before = radar.points.count
    while can_go_on(radar):
        row, place = _strongest_cell(radar)
        if row < 0:
            break
        _try_cell(radar, row, place)
        bars, at = radar.cube.bar[place // LANES], row * LANES + place % LANES
        bars[at] = max(bars[at], _BARRED * cell_power(radar, row, place))
    return bool(radar.points.count > before)


@kernel
def _draw_fine_map(radar: Radar) -> None:
    """From the whitened residual in `time`, at half bins, with each Doppler's motion undone."""
    plan, cube, transforms = radar.plan, radar.cube, radar.transforms
    picks, turned = transforms.fine_range.picks[0], transforms.turned
    for channel in range(plan.channels):
        time = cube.time[channel]
        transform(transforms, transforms.fine_doppler, time, strips_of(plan.samples), turned)
        for band in range(strips_of(cube.fine_rows)):
            spin(transforms, transforms.fine_range, turned[band])
            fine = cube.fine[band]
            for column in range(cube.fine_columns):
                so_far = load(fine, column * LANES) if channel else zeros()
                value = get_cell(transforms.cells, picks[column])
                store(fine, column * LANES, add_power(so_far, value))


@kernel
def _is_summit(radar: Radar, row: int, column: int, height: float) -> bool:
    cube = radar.cube
    for other in range(max(row - 1, 0), min(row + 2, cube.fine_rows)):
        for beside in range(max(column - 1, 0), min(column + 2, cube.fine_columns)):
            if cube.fine[other // LANES, beside * LANES + other % LANES] > height:
                return False
    return True


@kernel
def _is_beside_strong(radar: Radar, place: float, doppler: float) -> bool:
    for index in range(radar.points.count):
        point = radar.points.records[index]
        is_strong = point.own_gain > _BESIDE_PRICES * radar.price
        if (
            is_strong
            and distance(radar, point.range - place, point.doppler - doppler) < _BESIDE_BINS
        ):
            return True
    return False


@kernel
def _note_seed(radar: Radar, count: int, row: int, column: int, height: float) -> int:
    """Keep the summit, if it is worth a trial and among the highest. Returns the seeds' number."""
    plan, cube, live = radar.plan, radar.cube, radar.cube.live
    place = column * plan.samples / radar.transforms.fine_range.size
    doppler = (row - cube.fine_rows // 2) * plan.loops / cube.fine_rows
    if not plan.nearest - 1 <= place <= plan.furthest + 1:
        return count
    is_low = height < live + _ALONE * (radar.price - live)
    if is_low and not _is_beside_strong(radar, place, doppler):
        return count
    at = count
    while at > 0 and cube.seeds[at - 1].height < height:
        cube.seeds[at] = cube.seeds[at - 1]
        at -= 1
    seed = cube.seeds[at]
    seed.range, seed.doppler, seed.height = place, doppler, height
    return int(min(count + 1, len(cube.seeds) - 1))


@kernel
def comb(radar: Radar) -> bool:
    """Admit the points that no one cell shows. Returns whether any of them has neighbours."""
    cube, live, count, is_disturbed = radar.cube, radar.cube.live, 0, False
    _draw_fine_map(radar)
    lowest = max(live + _BESIDE * (radar.price - live), _least_height(radar))
    for band in range(strips_of(cube.fine_rows)):
        for column in range(cube.fine_columns):
            bits = lanes_above(load(cube.fine[band], column * LANES), lowest)
            while bits:
                lane, bits = lowest_bit(bits), bits & (bits - 1)
                row, height = band * LANES + lane, float(cube.fine[band, column * LANES + lane])
                if _is_summit(radar, row, column, height):
                    count = _note_seed(radar, count, row, column, height)
    for at in range(count):
        if not can_go_on(radar):
            break
        if try_point(radar, cube.seeds[at].range, cube.seeds[at].doppler, False):
            is_disturbed |= radar.patch.size > 1
    return is_disturbed
