"""Judging the noise floor from the residual's spectrum: is it flat, and what lies around a tone?"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import bin_width, bins_apart, nat, remove_marked, spend
from tonecount_kernels.fit.spectrum import find_peak, highest, lowest_omega, position_of
from tonecount_kernels.fit.state import NO_LINE, Fit, Floor, Frame, Lines, Model, Spectrum
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.scoring.thresholds import against_estimated_floor, whole_band_price
from tonecount_kernels.search.surroundings import mean_power

_STRETCH_BINS = 32
_CLEARANCE = 15.0
_HOLE = 0.8  # bins around a steady tone in which the residual says nothing of the noise
_NEAR, FAR = 10, 50  # bins
_LOW_BINS = 12  # a noise filter cannot follow a floor that keeps rising this close to DC
_CLIFF_BINS = 5.0
_NOT_A_CELL = -1.0
_EDGE = 1.5  # times the mean of both sides
_SURPRISE = 4.0  # nats from which the cells around a tone are believed, over the whole band
_LEAST_CLEAR_PRICE = 14.0
_CLEAR = 2.4  # prices, over the median of either side: about 15.5 dB at the default rate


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
    return float(_HOLE + 0.25 * tone.parameters)


@kernel
def _read_cells(
    frame: Frame, floor: Floor, model: Model, spectrum: Spectrum, centre: int, reach: int
) -> None:
    """`cells[FAR + k]` becomes the floor k bins from the centre, with the marked tones in it."""
    cells, length, width = floor.cells, frame.length, bin_width(frame)
    for k in range(-reach, reach + 1):
        place = (
            (centre + k + length // 2) % length - length // 2 if frame.parts == 2 else centre + k
        )
        is_cell = place != 0 and 2 * abs(k) < length
        is_cell &= frame.parts == 2 or 0 < 2 * place < length
        point = int(position_of(frame, spectrum, place * width) + 0.5)
        cells[FAR + k] = spectrum.power[point] if is_cell else _NOT_A_CELL
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        bins = wrapped(tone.omega - centre * width) / width
        hole = 0.5 if tone.marked else _hole(tone)
        for k in range(
            max(math.ceil(bins - hole), -reach), min(math.floor(bins + hole), reach) + 1
        ):
            if not tone.marked:
                cells[FAR + k] = _NOT_A_CELL
            elif cells[FAR + k] >= 0:
                cells[FAR + k] += tone.strength / spectrum.unit


@kernel
def _gather_cells(floor: Floor, first: int, last: int) -> int:
    """Put the cells from this many bins to that many in `ranked`, and return their number."""
    count = 0
    for k in range(first, last + 1):
        floor.ranked[count] = floor.cells[FAR + k]
        count += floor.cells[FAR + k] >= 0 and k != 0
    return count


@kernel
def _robust_mean(values: Array, count: int) -> float:
    """The mean of exponential values, with those far above the median held down: they are tones."""
    ceiling, held = 8 * select(values, count, count // 2), 0.0
    for k in range(count):
        held += min(values[k], ceiling)
    return held / count


@kernel
def _is_surprising(level: float, count: int) -> bool:
    """Whether cells with this mean lie above the mean of the whole band."""
    return level > 1 and count * (level - 1 - math.log(level)) > _SURPRISE


@kernel
def _pink_price(fit: Fit, tone: Record, price: float) -> float:
    """The price of a tone near DC, if the floor there may rise as 1/f."""
    frame = fit.frame
    # The evidence for a 1/f part that meets the flat floor at bin 3, or at bin 10.
    weighted = gentle = steep = 0.0
    gentle_odds = steep_odds = 1.0
    count, bins = 0, abs(wrapped(tone.omega)) / bin_width(frame)
    reach = min(_LOW_BINS + tone.parameters // 2, FAR)
    _read_cells(frame, fit.floor, fit.model, fit.spectrum, 0, reach)
    for index in range(-reach, reach + 1):
        power = fit.floor.cells[FAR + index]
        if power >= 0:
            weighted += power * abs(index)
            gentle += power * 3 / (abs(index) + 3)
            steep += power * 10 / (abs(index) + 10)
            gentle_odds *= 1 + 3 / abs(index)
            steep_odds *= 1 + 10 / abs(index)
            count += 1
    if count < 3:
        return price
    lowest = power_of(filter_gain(frame, 0.0))
    rising = 1.3 * lowest < power_of(filter_gain(frame, min(3 * _LOW_BINS * bin_width(frame), 1.5)))
    rising |= frame.filter_order > 0 and tone.parameters > 2  # it has taken the rise for itself
    if not rising and max(gentle - math.log(gentle_odds), steep - math.log(steep_odds)) < 0.7:
        # Some 1/f noise is so common that the very lowest bins of a long frame allow for it.
        is_lowest = frame.fit_offset and bins < min(frame.length / 192 - 1.4, 4)
        return price * (1 + 3 / max(bins, 0.5)) if is_lowest else price
    # These few bins may take a quarter of the false alarms.
    rarity = math.log(4 * _LOW_BINS * frame.parts) - fit.plan.log_false_alarm
    level = weighted / count / max(bins, 0.5)
    gathered = 3.0 + 0.5 * tone.parameters if tone.parameters else 1.0  # bins of noise, by a line
    return max(price, level * against_estimated_floor(rarity, count) * gathered)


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
def _price_against(floor: Floor, lines: Lines, tone: Record, count: int) -> float:
    """Against the gathered cells, if they lie plainly above the average."""
    level = _robust_mean(floor.ranked, count)
    if not _is_surprising(level, count):
        return float(tone.price)
    own = lines.pool[tone.line].price if tone.line != NO_LINE else 0.0
    return float(level * (against_estimated_floor(tone.price - own, count) + own))


@kernel
def _local_price(fit: Fit, tone: Record, nothing_dropped: bool) -> float:
    """The tone's price against the floor around it, where that is plainly above the average."""
    frame, floor = fit.frame, fit.floor
    bins, price = wrapped(tone.omega) / bin_width(frame), float(tone.price)
    reach = min(_NEAR + tone.parameters // 4, FAR)
    if (
        not nothing_dropped
        or mean_power(frame, fit.spectrum, tone.omega, -float(reach), float(reach)) > 1.3
    ):
        _read_cells(frame, floor, fit.model, fit.spectrum, math.floor(bins + 0.5), reach)
        count = _gather_cells(floor, -reach, reach)
        others = total(floor.ranked[:count]) / max(count, 1)
        if count >= 4 and _is_surprising(total(floor.ranked[:count]) / count, count):
            price = _price_against(floor, fit.lines, tone, count)
        for side in range(2):  # at the edge of a band, the noise on its loud side is what counts
            count = _gather_cells(floor, 1 if side else -reach, reach if side else -1)
            if count >= 4 and total(floor.ranked[:count]) > _EDGE * max(others, 1.0) * count:
                price = max(price, _price_against(floor, fit.lines, tone, count))
        spend(fit.effort, 500.0)
    if frame.filter_order:
        price = max(price, tone.price * _cliff(frame, tone.omega))
    return _pink_price(fit, tone, price) if abs(bins) < _LOW_BINS else price


@kernel
def _side_floor(fit: Fit, centre: int) -> float:
    """The median of the bins on one side of a tone or the other, whichever is higher."""
    _read_cells(fit.frame, fit.floor, fit.model, fit.spectrum, centre, FAR)
    # Beyond DC lies the mirror of this side's floor, which says nothing of a rise towards it.
    first, last = (
        -min(FAR, centre) if centre > 0 else -FAR,
        min(FAR, -centre) if centre < 0 else FAR,
    )
    level = 0.0
    for side in range(2):
        count = _gather_cells(fit.floor, 1 if side else first, last if side else -1)
        if count:
            rank = count // 2 if count > 2 * _NEAR else count - 1 - count // 8
            level = max(level, select(fit.floor.ranked, count, rank))
    spend(fit.effort, 1000.0)
    return level * fit.spectrum.unit


@kernel
def mark_clear_tones(fit: Fit) -> None:
    """The top of a hump is counted if it stands far above the median on each side of it."""
    frame, model = fit.frame, fit.model
    least = _CLEAR * max(whole_band_price(fit.plan, frame, model, fit.table), _LEAST_CLEAR_PRICE)
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        centre = math.floor(wrapped(tone.omega) / bin_width(frame) + 0.5)
        is_top = abs(centre) >= 5 and not tone.is_clear
        for other in range(1, model.size + 1):
            rival = model.tones[other]
            is_top &= rival.strength <= tone.strength or bins_apart(frame, tone, rival) > 3 * _NEAR
        for other in range(1, model.size + 1):  # all that is weaker may be floor
            model.tones[other].marked = model.tones[other].strength < tone.strength
        if is_top:
            tone.is_clear = tone.strength / (1 + 0.25 * tone.parameters) > least * _side_floor(
                fit, centre
            )


@kernel
def drop_noise_peaks(fit: Fit) -> int:
    """Remove the tones that do not stand clear of the floor around them; return how many.

    The weakest goes first, and what it explained counts as floor for the next.
    """
    model = fit.model
    for index in range(1, model.size + 1):
        model.tones[index].marked = model.tones[index].tried = False
    noise, nothing_dropped = nat(fit.frame, model), True
    for _ in range(model.size):
        weakest = 0
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            if not tone.tried and (weakest == 0 or tone.strength < model.tones[weakest].strength):
                weakest = index
        tone = model.tones[weakest]
        tone.tried = True
        if tone.unique < 1e6 * tone.price * noise and not tone.is_clear:
            # Within a bin of DC the offset cancels much of a tone.
            energy = (
                tone.unique if abs(wrapped(tone.omega)) < bin_width(fit.frame) else tone.strength
            )
            price = _local_price(fit, tone, nothing_dropped)
            tone.marked = energy < price * noise
            nothing_dropped &= not tone.marked
    return remove_marked(model, fit.table)
