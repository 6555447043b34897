"""Judging the noise floor from the residual's spectrum: is it flat, and what lies around a tone?"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bin_width,
    half_sweep,
    is_shaped,
    nat,
    remove_marked,
    value_count,
)
from tonecount_kernels.fit.spectrum import find_peak, highest, lowest_omega, position_of
from tonecount_kernels.fit.state import Fit, Floor, Frame, Model, Spectrum, Waves
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped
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
def _passes_bartlett(frame: Frame, floor: Floor, spectrum: Spectrum) -> bool:
    """Bartlett's test on 16, 8, 4 and 2 equal bands of the spectrum."""
    levels, points = floor.scratch, spectrum.points // _BANDS
    mean = 0.0
    for band in range(_BANDS):
        levels[band] = total(spectrum.power[1 + band * points : 1 + (band + 1) * points]) + 1e-30
        mean += levels[band] / _BANDS
    bands = _BANDS
    while bands > 1:
        cells = min(0.5 * value_count(frame), _MOST_CELLS) / bands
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
def is_flat(frame: Frame, floor: Floor, spectrum: Spectrum) -> bool:
    """Whether the spectrum is that of white noise. One that has passed is not tested again."""
    spectrum.is_flat = spectrum.is_flat or _passes_bartlett(frame, floor, spectrum)
    return spectrum.is_flat


@kernel
def local_peak(frame: Frame, spectrum: Spectrum, stretch: int) -> tuple[float, float]:
    """The highest peak in one of `stretch_count` overlapping stretches, if it stands clear there.

    Returns its frequency and its energy, which is 0 if it does not.
    """
    step = _STRETCH_BINS * spectrum.grid // (2 * frame.length)
    start = min(stretch * step, max(spectrum.points - 2 * step, 0))
    values = spectrum.power[1 + start : 1 + min(start + 2 * step, spectrum.points)]
    top = highest(values)
    rest = total(values) - 0.9 * top * spectrum.grid / frame.length
    if top * len(values) < _CLEARANCE * rest:
        return 0.0, 0.0
    low = lowest_omega(frame) + start * TAU / spectrum.grid
    return find_peak(frame, spectrum, low, low + (len(values) - 1) * TAU / spectrum.grid)


@kernel
def stretch_count(frame: Frame, spectrum: Spectrum) -> int:
    return spectrum.points * 2 * frame.length // (_STRETCH_BINS * spectrum.grid) + 1


@kernel
def _hole(tone: Record) -> float:
    """The bins to each side in which a fitted tone has taken up the noise: more for each term."""
    return float(_HOLE + 0.25 * (tone.phase_degree - 1 + tone.level_degree) + half_sweep(tone))


@kernel
def _cell(frame: Frame, model: Model, waves: Waves, spectrum: Spectrum, bin_index: int) -> float:
    """The residual's power at a whole bin, or that of the tones there which were found wanting."""
    omega = bin_index * bin_width(frame)
    if frame.parts == 2:
        omega = wrapped(omega)
    elif not 0 < omega < math.pi:
        return _NOT_A_CELL
    if abs(omega) < 0.5 * bin_width(frame):
        return _NOT_A_CELL
    power = float(spectrum.power[int(position_of(frame, spectrum, omega) + 0.5)])
    for member in range(waves.member_count):
        tone = model.tones[waves.members[member]]
        bins = abs(wrapped(tone.omega - omega)) / bin_width(frame)
        if not tone.marked and bins < _hole(tone):
            return _NOT_A_CELL
        if tone.marked and bins <= 0.5:
            power += tone.strength / spectrum.unit
    return power


@kernel
def _gather_cells(fit: Fit, centre: int, nearest: int, furthest: int) -> int:
    """Put the cells at these distances in `floor.scratch`, and return their number."""
    count = 0
    for distance in range(nearest, min(furthest, (fit.frame.length - 1) // 2) + 1):
        for side in range(2):
            power = _cell(
                fit.frame,
                fit.model,
                fit.waves,
                fit.spectrum,
                centre + (distance if side else -distance),
            )
            if power >= 0:
                fit.floor.scratch[count] = power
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
def _is_low(frame: Frame, tone: Record) -> bool:
    return abs(wrapped(tone.omega)) < _LOW_BINS * bin_width(frame)


@kernel
def _pink_price(fit: Fit, tone: Record, price: float) -> float:
    """The price of a tone near DC, if the floor there may rise as 1/f."""
    # The evidence for a 1/f part that meets the flat floor at bin 3, or at bin 10.
    weighted = gentle = steep = 0.0
    gentle_odds = steep_odds = 1.0
    count, bins = 0, abs(wrapped(tone.omega)) / bin_width(fit.frame)
    reach = _LOW_BINS + int(2 * (_hole(tone) - _HOLE))
    for index in range(-reach if fit.frame.parts == 2 else 1, reach + 1):
        power = _cell(fit.frame, fit.model, fit.waves, fit.spectrum, index)
        if power >= 0 and 2 * abs(index) < fit.frame.length:
            weighted += power * abs(index)
            gentle += power * 3 / (abs(index) + 3)
            steep += power * 10 / (abs(index) + 10)
            gentle_odds *= 1 + 3 / abs(index)
            steep_odds *= 1 + 10 / abs(index)
            count += 1
    if count < 3:
        return price
    lowest = power_of(filter_gain(fit.frame, 0.0))
    rising = 1.3 * lowest < power_of(
        filter_gain(fit.frame, min(3 * _LOW_BINS * bin_width(fit.frame), 1.5))
    )
    rising |= (
        fit.frame.filter_order > 0 and tone.phase_degree > 2
    )  # it has taken the rise for itself
    if not rising and max(gentle - math.log(gentle_odds), steep - math.log(steep_odds)) < 0.7:
        # Some 1/f noise is so common that the very lowest bins of a long frame allow for it.
        is_lowest = fit.frame.fit_offset and bins < min(fit.frame.length / 192 - 1.4, 4)
        return price * (1 + 3 / max(bins, 0.5)) if is_lowest else price
    # These few bins may take a quarter of the false alarms.
    rarity = math.log(4 * _LOW_BINS * fit.frame.parts) - fit.plan.log_false_alarm
    level = weighted / count / max(bins, 0.5)
    shapes = 3.0 if is_shaped(tone) else 1.0  # a shape can gather the noise of several bins
    return max(price, level * against_estimated_floor(rarity, count) * shapes)


@kernel
def _cliff(frame: Frame, omega: float) -> float:
    """How much higher the filter's floor is a few bins away, if this is the foot of a cliff.

    Peaks taken from the edge of a sharp roll-off move the fitted edge inwards, and so seem to stand
    in the stopband.
    """
    reach = min(_CLIFF_BINS, frame.length / 100) * bin_width(frame)
    here, steepest = power_of(filter_gain(frame, omega)), 0.0
    for side in (-1.0, -0.5, 0.5, 1.0):
        beside = omega + side * reach
        if abs(wrapped(beside)) > _LOW_BINS * bin_width(frame):
            steepest = max(steepest, here / (power_of(filter_gain(frame, beside)) + 1e-100))
    return max(steepest / 2, 1.0)


@kernel
def _local_price(fit: Fit, tone: Record, nothing_dropped: bool) -> float:
    """The tone's price against the floor around it, where that is plainly above the average."""
    centre = int(position_of(fit.frame, fit.spectrum, wrapped(tone.omega)))
    reach = _NEAR * fit.spectrum.grid // fit.frame.length
    around = fit.spectrum.power[max(centre - reach, 0) : centre + reach]
    is_low = _is_low(fit.frame, tone)
    is_calm = nothing_dropped and total(around) < 1.3 * len(around)
    if is_calm and not is_low:
        return float(tone.price)  # the usual case, settled by one sum
    fit.waves.member_count = 0
    for index in range(1, fit.model.size + 1):
        if abs(wrapped(fit.model.tones[index].omega - tone.omega)) < (_FAR + 2) * bin_width(
            fit.frame
        ):
            fit.waves.members[fit.waves.member_count] = index
            fit.waves.member_count += 1
    bins = wrapped(tone.omega) / bin_width(fit.frame)
    centre = math.floor(bins + 0.5)
    price: float = tone.price
    count = 0 if is_calm else _gather_cells(fit, centre, 1, _NEAR)
    if count >= 4 and _surprise(total(fit.floor.scratch[:count]) / count, count) > 4:
        level = _robust_mean(fit.floor.scratch, count)
        if _surprise(level, count) > 4:
            price = level * against_estimated_floor(price, count)
            # A narrow hump far above its surroundings is a tone that wanders.
            count = _gather_cells(fit, centre, _NEAR + 1, _FAR)
            if count >= _NEAR and _is_summit(fit.model, fit.waves, tone) and abs(bins) > _LOW_BINS:
                price = min(
                    price, max(_robust_mean(fit.floor.scratch, count), 1.0) * 10 * tone.price
                )
    return _pink_price(fit, tone, price) if is_low else price


@kernel
def surrounding_floor(frame: Frame, spectrum: Spectrum, low: float, high: float) -> float:
    """The residual's energy a bin just outside a band, on its higher side."""
    level = 0.0
    reach = _NEAR * spectrum.grid // frame.length
    for side in range(2):
        edge = int(position_of(frame, spectrum, wrapped(high if side else low)))
        start = min(
            max(edge + reach // 4 if side else edge - reach // 4 - reach, 1), spectrum.points
        )
        level = max(level, total(spectrum.power[start : start + reach]) / reach)
    return level * spectrum.unit


@kernel
def _is_summit(model: Model, waves: Waves, tone: Record) -> bool:
    for member in range(waves.member_count):
        if model.tones[waves.members[member]].strength > tone.strength:
            return False
    return True


@kernel
def drop_noise_peaks(fit: Fit) -> int:
    """Remove the tones that do not stand clear of the floor around them; return how many.

    The weakest goes first, and what it explained counts as floor for the next.
    """
    for index in range(1, fit.model.size + 1):
        fit.model.tones[index].marked = fit.model.tones[index].tried = False
    noise, nothing_dropped = nat(fit.frame, fit.model), True
    for _ in range(fit.model.size):
        weakest = 0
        for index in range(1, fit.model.size + 1):
            tone = fit.model.tones[index]
            if not tone.tried and (
                weakest == 0 or tone.strength < fit.model.tones[weakest].strength
            ):
                weakest = index
        tone = fit.model.tones[weakest]
        tone.tried = True
        # A wide sweep is no peak of the floor, but wander about DC may be its 1/f part.
        may_be_floor = half_sweep(tone) < _NEAR or (
            _is_low(fit.frame, tone) and tone.phase_degree > 2
        )
        if tone.unique < 1e6 * tone.price * noise and may_be_floor:
            # Within a bin of DC the offset cancels much of a tone.
            energy = (
                tone.unique if abs(wrapped(tone.omega)) < bin_width(fit.frame) else tone.strength
            )
            price = _local_price(fit, tone, nothing_dropped)
            if fit.frame.filter_order:
                price = max(price, tone.price * _cliff(fit.frame, tone.omega))
            tone.marked = energy < price * noise
            nothing_dropped &= not tone.marked
    return remove_marked(fit.model, fit.table)
