"""Judging the noise floor from the residual's spectrum: is it flat, and what lies around a tone?"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bin_width,
    half_sweep,
    is_shaped,
    nat,
    power_of,
    remove_marked,
    value_count,
    wrapped,
)
from tonecount_kernels.fit.spectrum import find_peak, highest, lowest_omega, position_of
from tonecount_kernels.fit.state import TAU, Fit, Record
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.scoring.thresholds import against_estimated_floor

_BANDS = 16
_MOST_CELLS = 2e5  # more would show colour of under 1%, which is not worth a filter's passes
_STRETCH_BINS = 32
_CLEARANCE = 15.0
_HOLE = 0.8  # bins around a steady tone in which the residual says nothing of the noise
_NEAR, _FAR = 10, 40  # bins
_LOW_BINS = 12  # a noise filter cannot follow a floor that keeps rising this close to DC
_CLIFF_BINS = 5.0
_NOT_A_CELL = -1.0


@kernel
def _passes_bartlett(fit: Fit) -> bool:
    """Bartlett's test on 16, 8, 4 and 2 equal bands of the spectrum."""
    levels, points = fit.scratch, fit.points // _BANDS
    mean = 0.0
    for band in range(_BANDS):
        levels[band] = total(fit.power[1 + band * points : 1 + (band + 1) * points]) + 1e-30
        mean += levels[band] / _BANDS
    bands = _BANDS
    while bands > 1:
        cells = min(0.5 * value_count(fit), _MOST_CELLS) / bands
        product = 1.0
        for band in range(bands):
            product *= max(levels[band] / mean, 1e-15)
        if cells >= 4 and -cells * math.log(product) > 3.5 + 0.8 * (bands - 1):
            return False
        bands //= 2
        for band in range(bands):
            levels[band] = 0.5 * (levels[2 * band] + levels[2 * band + 1])
    return True


@kernel
def is_flat(fit: Fit) -> bool:
    """Whether the spectrum is that of white noise. One that has passed is not tested again."""
    fit.power_is_flat = fit.power_is_flat or _passes_bartlett(fit)
    return fit.power_is_flat


@kernel
def local_peak(fit: Fit, stretch: int) -> tuple[float, float]:
    """The highest peak in one of `stretch_count` overlapping stretches, if it stands clear there.

    Returns its frequency and its energy, which is 0 if it does not.
    """
    step = _STRETCH_BINS * fit.grid // (2 * fit.length)
    start = min(stretch * step, max(fit.points - 2 * step, 0))
    values = fit.power[1 + start : 1 + min(start + 2 * step, fit.points)]
    top = highest(values)
    rest = total(values) - 0.9 * top * fit.grid / fit.length
    if top * len(values) < _CLEARANCE * rest:
        return 0.0, 0.0
    low = lowest_omega(fit) + start * TAU / fit.grid
    return find_peak(fit, low, low + (len(values) - 1) * TAU / fit.grid)


@kernel
def stretch_count(fit: Fit) -> int:
    return fit.points * 2 * fit.length // (_STRETCH_BINS * fit.grid) + 1


@kernel
def _hole(tone: Record) -> float:
    """The bins to each side in which a fitted tone has taken up the noise: more for each term."""
    return float(_HOLE + 0.25 * (tone.phase_degree - 1 + tone.level_degree) + half_sweep(tone))


@kernel
def _cell(fit: Fit, bin_index: int) -> float:
    """The residual's power at a whole bin, or that of the tones there which were found wanting."""
    omega = bin_index * bin_width(fit)
    if fit.channels == 2:
        omega = wrapped(omega)
    elif not 0 < omega < math.pi:
        return _NOT_A_CELL
    if abs(omega) < 0.5 * bin_width(fit):
        return _NOT_A_CELL
    power = float(fit.power[int(position_of(fit, omega) + 0.5)])
    for member in range(fit.member_count):
        tone = fit.tones[fit.members[member]]
        bins = abs(wrapped(tone.omega - omega)) / bin_width(fit)
        if not tone.marked and bins < _hole(tone):
            return _NOT_A_CELL
        if tone.marked and bins <= 0.5:
            power += tone.strength / fit.power_unit
    return power


@kernel
def _gather_cells(fit: Fit, centre: int, nearest: int, furthest: int) -> int:
    """Put the cells at these distances in `fit.scratch`, and return their number."""
    count = 0
    for distance in range(nearest, min(furthest, (fit.length - 1) // 2) + 1):
        for side in range(2):
            power = _cell(fit, centre + (distance if side else -distance))
            if power >= 0:
                fit.scratch[count] = power
                count += 1
    return count


@kernel
def _robust_mean(values: Array, count: int) -> float:
    """The mean of exponential values, with those far above the median held down: they are tones."""
    for k in range(1, count):
        value, at = values[k], k
        while at > 0 and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value
    ceiling = 8 * values[count // 2]
    held = 0.0
    for k in range(count):
        held += min(values[k], ceiling)
    return held / count


@kernel
def _surprise(level: float, count: int) -> float:
    """The nats of evidence that cells with this mean lie above the mean of the whole band."""
    return count * (level - 1 - math.log(level)) if level > 1 else 0.0


@kernel
def _is_low(fit: Fit, tone: Record) -> bool:
    return abs(wrapped(tone.omega)) < _LOW_BINS * bin_width(fit)


@kernel
def _pink_price(fit: Fit, tone: Record, price: float) -> float:
    """The price of a tone near DC, if the floor there may rise as 1/f."""
    # The evidence for a 1/f part that meets the flat floor at bin 3, or at bin 10.
    weighted = gentle = steep = 0.0
    gentle_odds = steep_odds = 1.0
    count, bins = 0, abs(wrapped(tone.omega)) / bin_width(fit)
    reach = _LOW_BINS + int(2 * (_hole(tone) - _HOLE))
    for index in range(-reach if fit.channels == 2 else 1, reach + 1):
        power = _cell(fit, index)
        if power >= 0 and 2 * abs(index) < fit.length:
            weighted += power * abs(index)
            gentle += power * 3 / (abs(index) + 3)
            steep += power * 10 / (abs(index) + 10)
            gentle_odds *= 1 + 3 / abs(index)
            steep_odds *= 1 + 10 / abs(index)
            count += 1
    if count < 3:
        return price
    lowest = power_of(filter_gain(fit, 0.0))
    rising = 1.3 * lowest < power_of(filter_gain(fit, min(3 * _LOW_BINS * bin_width(fit), 1.5)))
    rising |= fit.filter_order > 0 and tone.phase_degree > 2  # it has taken the rise for itself
    if not rising and max(gentle - math.log(gentle_odds), steep - math.log(steep_odds)) < 0.7:
        # Some 1/f noise is so common that the very lowest bins of a long frame allow for it.
        is_lowest = fit.fit_offset and bins < min(fit.length / 192 - 1.4, 4)
        return price * (1 + 3 / max(bins, 0.5)) if is_lowest else price
    # These few bins may take a quarter of the false alarms.
    rarity = math.log(4 * _LOW_BINS * fit.channels) - fit.log_false_alarm
    level = weighted / count / max(bins, 0.5)
    shapes = 3.0 if is_shaped(tone) else 1.0  # a shape can gather the noise of several bins
    return max(price, level * against_estimated_floor(rarity, count) * shapes)


@kernel
def _cliff(fit: Fit, omega: float) -> float:
    """How much higher the filter's floor is a few bins away, if this is the foot of a cliff.

    Peaks taken from the edge of a sharp roll-off move the fitted edge inwards, and so seem to stand
    in the stopband.
    """
    reach = min(_CLIFF_BINS, fit.length / 100) * bin_width(fit)
    here, steepest = power_of(filter_gain(fit, omega)), 0.0
    for side in (-1.0, -0.5, 0.5, 1.0):
        beside = omega + side * reach
        if abs(wrapped(beside)) > _LOW_BINS * bin_width(fit):
            steepest = max(steepest, here / (power_of(filter_gain(fit, beside)) + 1e-100))
    return max(steepest / 2, 1.0)


@kernel
def _local_price(fit: Fit, tone: Record, nothing_dropped: bool) -> float:
    """The tone's price against the floor around it, where that is plainly above the average."""
    centre = int(position_of(fit, wrapped(tone.omega)))
    reach = _NEAR * fit.grid // fit.length
    around = fit.power[max(centre - reach, 0) : centre + reach]
    is_low = _is_low(fit, tone)
    is_calm = nothing_dropped and total(around) < 1.3 * len(around)
    if is_calm and not is_low:
        return float(tone.price)  # the usual case, settled by one sum
    fit.member_count = 0
    for index in range(1, fit.size + 1):
        if abs(wrapped(fit.tones[index].omega - tone.omega)) < (_FAR + 2) * bin_width(fit):
            fit.members[fit.member_count] = index
            fit.member_count += 1
    bins = wrapped(tone.omega) / bin_width(fit)
    centre = math.floor(bins + 0.5)
    price: float = tone.price
    count = 0 if is_calm else _gather_cells(fit, centre, 1, _NEAR)
    if count >= 4 and _surprise(total(fit.scratch[:count]) / count, count) > 4:
        level = _robust_mean(fit.scratch, count)
        if _surprise(level, count) > 4:
            price = level * against_estimated_floor(price, count)
            # A narrow hump far above its surroundings is a tone that wanders.
            count = _gather_cells(fit, centre, _NEAR + 1, _FAR)
            if count >= _NEAR and _is_summit(fit, tone) and abs(bins) > _LOW_BINS:
                price = min(price, max(_robust_mean(fit.scratch, count), 1.0) * 10 * tone.price)
    return _pink_price(fit, tone, price) if is_low else price


@kernel
def surrounding_floor(fit: Fit, low: float, high: float) -> float:
    """The residual's energy a bin just outside a band, on its higher side."""
    level = 0.0
    reach = _NEAR * fit.grid // fit.length
    for side in range(2):
        edge = int(position_of(fit, wrapped(high if side else low)))
        start = min(max(edge + reach // 4 if side else edge - reach // 4 - reach, 1), fit.points)
        level = max(level, total(fit.power[start : start + reach]) / reach)
    return level * fit.power_unit


@kernel
def _is_summit(fit: Fit, tone: Record) -> bool:
    for member in range(fit.member_count):
        if fit.tones[fit.members[member]].strength > tone.strength:
            return False
    return True


@kernel
def drop_noise_peaks(fit: Fit) -> int:
    """Remove the tones that do not stand clear of the floor around them; return how many.

    The weakest goes first, and what it explained counts as floor for the next.
    """
    for index in range(1, fit.size + 1):
        fit.tones[index].marked = fit.tones[index].tried = False
    noise, nothing_dropped = nat(fit), True
    for _ in range(fit.size):
        weakest = 0
        for index in range(1, fit.size + 1):
            tone = fit.tones[index]
            if not tone.tried and (weakest == 0 or tone.strength < fit.tones[weakest].strength):
                weakest = index
        tone = fit.tones[weakest]
        tone.tried = True
        # A wide sweep is no peak of the floor, but wander about DC may be its 1/f part.
        may_be_floor = half_sweep(tone) < _NEAR or (_is_low(fit, tone) and tone.phase_degree > 2)
        if tone.unique < 1e6 * tone.price * noise and may_be_floor:
            # Within a bin of DC the offset cancels much of a tone.
            energy = tone.unique if abs(wrapped(tone.omega)) < bin_width(fit) else tone.strength
            price = _local_price(fit, tone, nothing_dropped)
            if fit.filter_order:
                price = max(price, tone.price * _cliff(fit, tone.omega))
            tone.marked = energy < price * noise
            nothing_dropped &= not tone.marked
    return remove_marked(fit)
