"""The check of a scene against the clear peaks of the cube's own Hann-windowed map."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, join, lanes_above, load, lowest_bit, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.small import select
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.floor import (
    AROUND_BINS,
    HANN_POWER,
    cell_power,
    median_around,
    tapered_cell,
)
from tonecount_kernels.radar.model import in_metres, is_counted, is_sought, noise_at
from tonecount_kernels.radar.signatures import apart, smear_of, twist_of
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.transforms import add_power, zeros

_OVER_PRICE = 2.0  # times: noise never gets there, and a lone point that does is always found
# Times the median along each axis. The window costs 3.5 dB, so a point needs less over clutter.
_OVER_AROUND = 10.0
_LOBE_BINS = 2.0  # half the width of the window's main lobe
_SHARED = 4.0  # a peak may sum so many points, each of them outside the dynamic range


@kernel
def _draw_map(radar: Radar) -> None:
    """The window is three taps along each axis of the DFT. Noise keeps its level."""
    plan, strip = radar.plan, radar.cube.strip
    around = (1.0 if plan.samples % 2 else -1.0) * plan.is_complex  # as time starts at the middle
    for row in range(plan.loops):
        powers = radar.cube.plain[row]
        for channel in range(plan.channels):
            for block in range(plan.blocks):
                value = tapered_cell(radar, block, row, channel)
                store(strip[0], (block + 1) * LANES, value.real)
                store(strip[1], (block + 1) * LANES, value.imag)
            for part in range(2):
                strip[part, LANES - 1] = around * strip[part, LANES + plan.bins - 1]
                strip[part, LANES + plan.bins] = around * strip[part, LANES]
            for at in range(LANES, LANES + plan.bins, LANES):
                sides = join(
                    load(strip[0], at - 1) + load(strip[0], at + 1),
                    load(strip[1], at - 1) + load(strip[1], at + 1),
                )
                value = join(load(strip[0], at), load(strip[1], at)) + sides * 0.5
                so_far = load(powers, at - LANES) if channel else zeros()
                store(powers, at - LANES, add_power(so_far, value * (1 / HANN_POWER)))


@kernel
def _is_clear(radar: Radar, row: int, place: int) -> bool:
    """Whether a cell is a summit, well above the clutter in its row and the ridge in its column."""
    plan, plain, scratch = radar.plan, radar.cube.plain, radar.floor.scratch
    power = plain[row, place]
    # The window lacks a tap beside the cell of DC, and at the ends of real samples' range.
    if abs(row - plan.still_row) <= 1 and min(place, plan.samples - place) <= 1:
        return False
    if not plan.is_complex and not 0 < place < plan.bins - 1:
        return False
    for other in range(row - 1, row + 2):
        for beside in range(place - 1, place + 2):
            at = beside % plan.samples
            if at < plan.bins and plain[other % plan.loops, at] > power:
                return False
    level = median_around(radar, plain[row], place)
    count = min(2 * AROUND_BINS + 1, plan.loops)
    for at in range(count):
        scratch[at] = plain[(row + at - count // 2) % plan.loops, place]
    if count > AROUND_BINS:  # or the peak itself fills half of them
        level = max(level, select(scratch, count, count // 2))
    return bool(power > _OVER_AROUND * level)


@kernel
def list_peaks(radar: Radar) -> None:
    """The highest first. Ask before any point is subtracted."""
    plan, cube, peaks = radar.plan, radar.cube, radar.cube.peaks
    _draw_map(radar)
    cube.peak_count = 0
    for row in range(plan.loops):
        for start in range(0, plan.bins, LANES):
            heights = load(cube.plain[row], start) * load(radar.floor.inverse, start)
            bits = lanes_above(heights, _OVER_PRICE * radar.price)
            while bits:
                place, bits = start + lowest_bit(bits), bits & (bits - 1)
                if not _is_clear(radar, row, place):
                    continue
                at, height = cube.peak_count, cube.plain[row, place] / noise_at(radar, place + 0.0)
                while at > 0 and peaks[at - 1].height < height:
                    peaks[at] = peaks[at - 1]
                    at -= 1
                peak = peaks[at]
                peak.range, peak.doppler, peak.height = place, row - plan.still_row, height
                cube.peak_count = min(cube.peak_count + 1, len(peaks) - 1)


@kernel
def _is_under(radar: Radar, number: int, place: float, doppler: float) -> bool:
    """Whether a point at this place could be what makes the peak."""
    plan, peak = radar.plan, radar.cube.peaks[number]
    reach = _LOBE_BINS + smear_of(twist_of(radar, doppler, 0.0))
    is_near = abs(apart(place - peak.range, plan.samples)) < reach
    return bool(is_near and abs(apart(doppler - peak.doppler, plan.loops)) < reach)


@kernel
def _is_told(radar: Radar, number: int, rows: Array, count: int) -> bool:
    """Whether a peak has a point, or the options leave it out."""
    plan, peak = radar.plan, radar.cube.peaks[number]
    place = peak.range - plan.coupling * peak.doppler
    is_told = not is_sought(radar, place, peak.doppler)
    if count:
        snr = peak.height * HANN_POWER**2 / radar.cube.live
        is_told |= snr < _SHARED * plan.dynamic_range * 10 ** (rows[0, layout.SNR_DB] / 10)
    for at in range(count):
        beat, velocity = rows[at, layout.BEAT_FREQUENCY], rows[at, layout.VELOCITY]
        is_told |= _is_under(radar, number, beat / plan.frequency_bin, velocity / plan.velocity_bin)
    # Interference that was set aside later made peaks too, which are now gone with no point.
    left = cell_power(radar, round(peak.doppler) + plan.still_row, round(peak.range))
    is_gone = radar.cube.burst_count > 0 and left < radar.price * noise_at(radar, peak.range)
    for index in range(radar.points.count):
        point = radar.points.records[index]
        if _is_under(radar, number, point.range, point.doppler):
            is_told, is_gone = is_told or not is_counted(radar, index), False
    return bool(is_told or is_gone)


@kernel
def check_peaks(radar: Radar, rows: Array, count: int, summary: Array) -> None:
    """Raise the flag for the highest peak that these points leave unexplained."""
    plan = radar.plan
    for number in range(radar.cube.peak_count):
        if not _is_told(radar, number, rows, count):
            peak = radar.cube.peaks[number]
            summary[layout.PEAK_RANGE] = in_metres(radar, peak.range - plan.coupling * peak.doppler)
            summary[layout.PEAK_VELOCITY] = peak.doppler * plan.velocity_bin
            radar.flags |= layout.FLAG_UNEXPLAINED_PEAK
            return
