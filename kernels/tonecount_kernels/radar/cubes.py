"""The entry point: from one cube's samples to its rows of results."""

from tonecount_kernels.compiler import entry_point, kernel
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.layout import STATUS_NOT_FINITE, STATUS_OK, Array, Integers
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.bursts import blank_bursts, find_bursts
from tonecount_kernels.radar.checks.order import are_all_far, are_lanes_misread, is_leakage_mirrored
from tonecount_kernels.radar.checks.plain import check_peaks, list_peaks
from tonecount_kernels.radar.floor import find_floor, weigh_cells
from tonecount_kernels.radar.grouping import group_points
from tonecount_kernels.radar.intake import balance_channels, drop_offset, inspect, load_samples
from tonecount_kernels.radar.model import polish
from tonecount_kernels.radar.report import write_points
from tonecount_kernels.radar.search import can_go_on, comb, grow
from tonecount_kernels.radar.state import Radar, open_radar
from tonecount_kernels.radar.stills.survey import survey_stills
from tonecount_kernels.radar.transforms import strips_of, to_spectrum, to_time

_ROUNDS = 6
_TRIALS_A_POINT = 4
_UNBOUNDED = 1e30


@kernel
def _start(radar: Radar, values: Array) -> None:
    plan, cube = radar.plan, radar.cube
    for channel in range(plan.channels if cube.burst_count else 0):
        for block in range(strips_of(plan.samples)):
            for loop in range(plan.loops):
                cube.bursts[channel, block, loop] = False
    cube.burst_count, radar.points.count, radar.next_gain = 0, 0, 0.0
    radar.trials_left = _TRIALS_A_POINT * len(radar.points.records)
    load_samples(radar, values)
    if find_bursts(radar, False):
        blank_bursts(radar, False)
    to_spectrum(radar)
    drop_offset(radar)
    balance_channels(radar)
    radar.price = plan.prices[cube.live]
    radar.stills.ring_bins = 0.0
    for place in range(plan.bins):
        radar.floor.clutter[place] = _UNBOUNDED
    find_floor(radar, True)
    radar.flags |= layout.FLAG_IQ_SWAPPED * is_leakage_mirrored(radar)
    list_peaks(radar)
    if survey_stills(radar):
        weigh_cells(radar)


@kernel
def _mend(radar: Radar) -> None:
    """Fill the samples that are set aside from the points, whose gaps would raise sidelobes."""
    to_time(radar, False)
    blank_bursts(radar, not radar.plan.is_complex)
    to_spectrum(radar)


@kernel
def _find_points(radar: Radar) -> None:
    """Strong points hide weak ones and raise the floor, so the search goes in rounds."""
    grow(radar)
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        if radar.cube.burst_count:
            _mend(radar)
        has_fallen = find_floor(radar, False)
        if not (can_go_on(radar) or radar.cube.burst_count) or radar.halt[0]:
            return
        polish(radar)
        if (grow(radar) or has_fallen) and rounds_left:
            continue
        if not can_go_on(radar):
            return
        to_time(radar, True)
        if not find_bursts(radar, True) and not comb(radar):
            return


@entry_point
def detect_cube(
    table: Integers, values: Array, summary: Array, points: Array, targets: Array
) -> None:
    """`values` is the cube, flat, with I and Q interleaved. The rest are its rows of `Columns`."""
    radar = open_radar(table)
    radar.flags = 0
    for field in range(layout.SUMMARY_FIELDS):
        summary[field] = 0
    if not inspect(radar, values):
        summary[layout.STATUS] = STATUS_NOT_FINITE
        summary[layout.COUNT] = summary[layout.TARGET_COUNT] = -1
        return
    _start(radar, values)
    _find_points(radar)
    count = write_points(radar, points)
    check_peaks(radar, points, count, summary)
    groups = group_points(radar, points, count, targets)
    radar.flags |= layout.FLAG_IQ_SWAPPED * are_all_far(radar, targets, groups)
    if are_lanes_misread(radar):  # which makes the signs of a swap meaningless
        radar.flags = radar.flags & ~layout.FLAG_IQ_SWAPPED | layout.FLAG_LANES_MISREAD
    radar.flags |= layout.FLAG_INTERFERENCE * (radar.cube.burst_count > 0)
    summary[layout.STATUS], summary[layout.FLAGS] = STATUS_OK, radar.flags
    summary[layout.COUNT], summary[layout.TARGET_COUNT] = count, groups
    summary[layout.NOISE_VARIANCE] = radar.floor.typical / radar.cube.scale**2
    summary[layout.PRICE], summary[layout.NEXT_INCREMENT] = radar.price, radar.next_gain
    summary[layout.BLANKED] = radar.cube.burst_count * LANES
