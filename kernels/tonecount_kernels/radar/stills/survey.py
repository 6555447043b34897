"""What stands still: the receiver's ring, the reflectors, and the clutter that they leave.

The search cannot judge this as it goes. A ring is no sum of a few tones, and a room full of
reflectors looks like clutter until all of them are out. So they are all taken out here first.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, lane_sum, load, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.radar.floor import HANN_POWER, OVER_CLUTTER, median_around, tapered_cell
from tonecount_kernels.radar.model import noise_at
from tonecount_kernels.radar.signatures import apart
from tonecount_kernels.radar.state import NEAR_ECHOES, Radar
from tonecount_kernels.radar.stills.echoes import (
    PROJECTED,
    WHOLE,
    add_echo,
    fit_echo,
    project,
    refit_echo,
)
from tonecount_kernels.radar.transforms import add_power, zeros

# From zero range: where the basis holds nearly all of a tone, and where it holds much of one.
_RING_BINS, _NEAR_BINS = 3.0, 5.0
_RING_MISFIT = 1e-6  # of the mean chirp's energy: what the basis may leave of a ring
_TRIALS_AN_ECHO = 4
_OWN_BINS = 1.5  # a peak so near to an echo may be no more than its error
_SWEEPS = 3
_UNKNOWNS = 1.5  # complex ones, that an echo takes from the bins
_CHOICE = 4.0  # echoes take the highest peaks, and so more than their share: most in one channel
_DECISIVE = 2.0  # times lower than the search's own level of clutter, for this one to replace it
_LEAN = 0.25  # bins, towards the stronger side of a peak


@kernel
def _measure(radar: Radar, rows: Array) -> float:
    """Fill `powers`, and return their sum."""
    powers, total = radar.stills.powers, zeros()
    for block in range(radar.plan.blocks):
        power = zeros()
        for channel in range(radar.plan.channels):
            power = add_power(power, get_cell(rows[channel], block))
        store(powers, block * LANES, power)
        total += power
    return float(lane_sum(total))


@kernel
def _strongest_bin(radar: Radar) -> int:
    _measure(radar, radar.stills.rest)
    best, height = 0, 0.0
    for place in range(radar.plan.bins):
        if radar.stills.powers[place] * radar.floor.inverse[place] > height:
            best, height = place, radar.stills.powers[place] * radar.floor.inverse[place]
    return best


@kernel
def _price(radar: Radar, place: float) -> float:
    return float(HANN_POWER * radar.price * noise_at(radar, abs(place)))


@kernel
def _from_zero(radar: Radar, echo: int) -> float:
    return abs(apart(radar.stills.places[echo], radar.plan.samples))


@kernel
def _find_echoes(radar: Radar, most: int) -> None:
    """Take tones out of `rest`, the strongest first, while they stand above the noise."""
    plan, stills, powers = radar.plan, radar.stills, radar.stills.powers
    stills.count = 0
    for _ in range(_TRIALS_AN_ECHO * most):
        place = _strongest_bin(radar)
        power, echo = powers[place], stills.count
        for other in range(stills.count):
            if abs(apart(stills.places[other] - place, plan.samples)) < _OWN_BINS:
                refit_echo(radar, other)
        _measure(radar, stills.rest)
        if 2 * powers[place] < power:
            continue
        if echo == most or radar.halt[0]:
            break
        side = powers[(place + 1) % plan.bins] - powers[(place - 1) % plan.bins]
        stills.places[echo] = place + math.copysign(_LEAN, side)
        fit_echo(radar, echo)
        if stills.gains[echo] < _price(radar, place + 0.0):
            add_echo(radar, stills.rest, echo, PROJECTED, 1.0)
            break
        stills.count += 1
    for turn in range(stills.count * (1 if stills.count == most else _SWEEPS)):
        refit_echo(radar, turn % stills.count)


@kernel
def _clutter_at(radar: Radar, place: float, echoes: int) -> float:
    """A cell's power beyond noise, allowing for what so many echoes have taken of it."""
    plan = radar.plan
    median = median_around(radar, radar.stills.powers, min(max(round(place), 0), plan.bins - 1))
    noise = HANN_POWER * radar.cube.live * noise_at(radar, abs(place))
    free = 1 - _UNKNOWNS * echoes / plan.bins
    return float((median / free - noise) / free ** (1 + _CHOICE / radar.cube.live))


@kernel
def _judge_clutter(radar: Radar) -> None:
    """Put back the echoes that do not stand out from the rest, until all that are left do."""
    stills, standing, before = radar.stills, radar.stills.count, -1
    while standing != before:
        before = standing
        _measure(radar, stills.rest)
        for echo in range(stills.count):
            least = OVER_CLUTTER * _clutter_at(radar, stills.places[echo], before)
            if 0 < stills.gains[echo] < least:
                add_echo(radar, stills.rest, echo, PROJECTED, 1.0)
                stills.gains[echo], standing = 0.0, standing - 1
    for place in range(radar.plan.bins):
        radar.floor.clutter[place] = _DECISIVE * _clutter_at(radar, place + 0.0, standing)


@kernel
def _combine(radar: Radar, into: Array, rows: Array, own: float, other: float) -> None:
    for channel in range(radar.plan.channels):
        for block in range(radar.plan.blocks):
            value = get_cell(into[channel], block) * own + get_cell(rows[channel], block) * other
            put_cell(into[channel], block, value)


@kernel
def _is_ringing(radar: Radar, energy: float) -> bool:
    """Leave in `ring` what no reflector explains. Returns whether that is more than near echoes."""
    stills = radar.stills
    _combine(radar, stills.rest, stills.ring, 0.0, 1.0)
    for echo in range(stills.count):
        bins, is_sure = _from_zero(radar, echo), stills.gains[echo] > _RING_MISFIT * energy
        if bins > _NEAR_BINS:
            add_echo(radar, stills.rest, echo, WHOLE, -1.0)
        if bins > _NEAR_BINS or (bins > _RING_BINS and is_sure):
            add_echo(radar, stills.ring, echo, WHOLE, -1.0)
    level = max(radar.floor.clutter[0], 0.0) + HANN_POWER * radar.cube.live * noise_at(radar, 1.0)
    allowed = 2 * stills.basis_size * level + _price(radar, 1.0)
    allowed += _RING_MISFIT * _measure(radar, stills.rest)
    stills.basis_size = 0
    _find_echoes(radar, NEAR_ECHOES)
    return bool(_measure(radar, stills.rest) > allowed)


@kernel
def _take_out_ring(radar: Radar) -> None:
    plan, cube = radar.plan, radar.cube
    for block in range(plan.blocks):
        power = zeros()
        for channel in range(plan.channels):
            at = plan.still_row * plan.channels + channel
            value = get_cell(cube.residual[block], at) - get_cell(radar.stills.ring[channel], block)
            put_cell(cube.residual[block], at, value)
            power = add_power(power, value)
        store(cube.power[block], plan.still_row * LANES, power)


@kernel
def _spare_peaks(radar: Radar) -> None:
    """A clear peak of the windowed map is no clutter, however the echoes around it were judged."""
    plan, clutter = radar.plan, radar.floor.clutter
    for number in range(radar.cube.peak_count):
        peak = radar.cube.peaks[number]
        bound = peak.height * noise_at(radar, peak.range) / (HANN_POWER * OVER_CLUTTER)
        for place in range(round(peak.range) - 1, round(peak.range) + 2):
            if peak.doppler == 0 and 0 <= place < plan.bins:
                clutter[place] = min(clutter[place], bound)


@kernel
def survey_stills(radar: Radar) -> bool:
    """Bound the clutter, and subtract a ring. Returns whether anything stands still at all."""
    plan, stills = radar.plan, radar.stills
    if len(stills.places) == 0:
        return False
    for channel in range(plan.channels):
        for block in range(plan.blocks):  # the window keeps the movers out
            value = tapered_cell(radar, block, plan.still_row, channel)
            put_cell(stills.rest[channel], block, value * load(stills.mask, block * LANES))
    place = _strongest_bin(radar)
    if stills.powers[place] < _price(radar, place + 0.0):
        return False
    energy, stills.basis_size = _measure(radar, stills.rest), len(stills.basis)
    _combine(radar, stills.ring, stills.rest, 0.0, 1.0)
    for channel in range(0, plan.channels, 2):
        project(radar, stills.rest[channel], stills.rest[min(channel + 1, plan.channels - 1)])
    _find_echoes(radar, len(stills.places))
    _combine(radar, stills.ring, stills.rest, 1.0, -1.0)
    _judge_clutter(radar)
    if _is_ringing(radar, energy):
        _take_out_ring(radar)
        stills.ring_bins = _RING_BINS
    _spare_peaks(radar)
    return True
