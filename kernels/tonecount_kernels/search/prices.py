"""What a line must bring to the likelihood, and the removal of those that do not."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.groups import put_back_marked, settle
from tonecount_kernels.fit.model import (
    TINY,
    bin_width,
    bins_apart,
    clear_marks,
    evidence,
    gain_of,
    in_band,
    is_shaped,
    span_of,
    strength,
    unique_nats,
)
from tonecount_kernels.fit.spectrum import mean_near, need_spectrum
from tonecount_kernels.fit.state import BASELINE, JUMP, NO_ENVELOPE, START, STOP, Fit, Frame
from tonecount_kernels.noise.floor import floor_beside, floor_in_beam
from tonecount_kernels.noise.thresholds import (
    crossings_in,
    height_over_floor,
    price_for,
    shape_unit,
    tone_price,
)
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.tails import MANY_CELLS
from tonecount_kernels.numerics.vectors import response
from tonecount_kernels.search.plain import clearance, peak_within

# Prices, as shares of a tone's. Two close tones can mimic any of these, and must win if they are
# there; but one changing line must not be cheaper as two tones.
FIRST_BEND = 0.45  # a drift or a decay
# By degree. Two tones beat as the second, and three as the rest.
_LEVELS = 0.0, FIRST_BEND, 1.15, 2.1, 2.3
MOST_LEVEL_DEGREE = len(_LEVELS) - 1  # a level that changes more is better as a free envelope
_NEXT_PHASE = 0.2  # each degree above a drift
EDGE, TAPER, _JUMP = 0.3, 0.8, 1.1
_DECAYING = 0.6  # the slowness of an edge as wide as its line is long, which may be a decay
_SLOW_EDGE = 0.5  # of the frame: an edge so wide pays the whole taper, as it may be a beat
_FREE = 2.4  # three tones a bin apart look like one line that fades
_TREND = 0.5
_SHORTEST_LINE = 10  # samples: anything briefer is a click
_WIDEST_LINE = 1 / 8  # of the sample rate, to each side: anything wider is interference
_NEVER = 1e15
# Of a tone's energy: one whose neighbours could explain the rest pays twice. That is a fifth of a
# bin, and no real line is so steady that such a pair would not improve on it.
_CANCELLED = 0.13

_TERM_DEVIATIONS = 2.5  # above the mean of what noise gives a term
_BEYOND_DOUBT = 4.0  # prices: in flat noise, no floor is looked for under such a line
_RED = 1.4  # times the frame's floor
_RED_BINS = 3.0  # noise that rises towards DC may go on rising inside this, where no cell shows it
_CELLS_A_TAP = 0.6  # of N / p: the cells whose mean is as steady as the filter's floor
_USUAL_RISE = 1.3  # over those bins, which is a slope and no edge
_BLUR_BINS = 4.0  # a filter rounds off the floor's edges by about so much
_ON_TRIAL = 0.7  # of its price: a filter that was fitted with a peak has raised the floor under it
_LINK_BINS = 2.5


@kernel
def bends_share(level_degree: int, phase_degree: int) -> float:
    phase = FIRST_BEND + _NEXT_PHASE * (phase_degree - 2) if phase_degree > 1 else 0.0
    return _LEVELS[level_degree] + phase + _NEXT_PHASE * min(level_degree, phase_degree - 1, 2)


@kernel
def term_price(fit: Fit, is_baseline: bool) -> float:
    cells = fit.frame.rank * (0.5 * fit.frame.parts if is_baseline else 1.0)
    return cells + _TERM_DEVIATIONS * math.sqrt(cells if is_baseline else 1.0)


@kernel
def shape_price(fit: Fit, line: Record, terms: int) -> float:
    """Equation 4, for the line with a free envelope of so many terms. The baseline cannot move."""
    if line.low == line.high:
        # An IQ line can die away at 0 Hz, and must not be cheaper as a curve.
        trend = _TREND * tone_price(fit) * (min(terms, 4) if fit.frame.parts == 2 else 1)
        return trend + (terms - 1) * term_price(fit, True) if terms else 0.0
    if terms == 0 and not is_shaped(line):
        return tone_price(fit) if line.isolation < _CANCELLED and fit.plan.follows_changes else 0.0
    start, stop = span_of(fit.frame, line)
    jump = line.places[JUMP] if line.widths[JUMP] > 0 else 0.5 * (start + stop)
    is_click = 2 * min(jump - start, stop - jump) < _SHORTEST_LINE
    if is_click or line.reach > _WIDEST_LINE * fit.frame.frame_length + _LINK_BINS:
        return _NEVER
    share = bends_share(line.level_degree, line.phase_degree)
    for edge in (START, STOP):
        slowness = min(line.widths[edge] / (_SLOW_EDGE * fit.frame.frame_length), 1.0)
        slowness = max(slowness, _DECAYING * min(line.widths[edge] / (stop - start), 1.0))
        share += EDGE * (line.widths[edge] > 0) + TAPER * slowness**2
    price = (share + _JUMP * (line.widths[JUMP] > 0)) * shape_unit(fit)
    each, tone = term_price(fit, False), tone_price(fit)
    free = min(tone * terms, _FREE * tone + each * max(terms - 3, 0))
    return max(price + each * terms, free)


@kernel
def _rise_towards_dc(fit: Fit, line: Record, floor: float) -> float:
    frame = fit.frame
    bins = max(abs(wrapped(line.middle)) / bin_width(frame) - line.reach, 0.5)
    if bins > 4 * _RED_BINS or fit.band.shift:
        return 1.0
    at_dc = power_of(response(frame.filter, frame.filter_order, 0.0))
    beyond = min(12 * _RED_BINS * bin_width(frame), 1.5)
    side = 1.0 if line.middle > 0 else -1.0
    outer = mean_near(
        frame, fit.spectrum, line.middle + side * (line.reach + 5) * bin_width(frame), -4.0, 4.0
    )
    is_red = floor > 1 or outer > _RED * frame.rank or fit.model.lines[BASELINE].terms > 1
    is_red |= _USUAL_RISE * at_dc < power_of(response(frame.filter, frame.filter_order, beyond))
    return 1 + (_RED_BINS / bins) ** 2 * is_red


@kernel
def _rise_beside(frame: Frame, line: Record) -> float:
    """The filter's highest floor near a line, over that at the line."""
    own = least = power_of(response(frame.filter, frame.filter_order, line.middle))
    for side in (-_BLUR_BINS, _BLUR_BINS):
        omega = line.middle + side * min(bin_width(frame), 0.02)
        least = min(least, power_of(response(frame.filter, frame.filter_order, omega)))
    return own / (_USUAL_RISE * least + TINY)


@kernel
def set_price(fit: Fit, index: int, crossings: float, with_floor: bool) -> None:
    """Fill a line's `price` and `floor`: equations 3 to 5."""
    frame, model, line, rank = fit.frame, fit.model, fit.model.lines[index], fit.frame.rank
    shape = shape_price(fit, line, line.terms) if line.low < line.high else 0.0
    line.price = price_for(fit, fit.plan.log_false_alarm, crossings, model.free) + shape
    line.floor, cells, needed = 1.0, 0.0, 0.0
    if fit.noise.is_mixed:  # the covariance is itself measured
        samples = max(model.free / frame.parts - rank + 1, 1.0)
        needed = height_over_floor(fit, rank, samples, crossings) * (1 + (rank - 1) / samples)
    if with_floor:
        need_spectrum(fit)
        line.floor, cells = floor_beside(fit, fit.spectrum.power, rank, line)
    if frame.filter_order and cells == 0 and (with_floor or not fit.plan.follows_changes):
        cells = _CELLS_A_TAP * frame.length / frame.filter_order
    if cells:
        known = height_over_floor(fit, rank, MANY_CELLS, crossings)
        needed = max(needed / known, 1.0) * height_over_floor(fit, rank, cells * rank, crossings)
    needed = (needed + shape) * line.floor if needed else 0.0
    is_doubtful = unique_nats(frame, model, index) < _BEYOND_DOUBT * rank * needed
    if with_floor and rank > 1 and is_doubtful:
        floor, cells = floor_in_beam(fit, index)
        if floor > line.floor:
            beam = floor * (height_over_floor(fit, 1, cells, crossings) + shape) + rank - 1
            needed, line.floor = max(needed, beam), floor
    rise = _rise_towards_dc(fit, line, line.floor) if with_floor else 1.0
    if frame.filter_order and with_floor:
        rise = max(rise, _rise_beside(frame, line))
    if needed or rise > 1:
        line.price = gain_of(frame, model, (needed or line.price) * rise)


@kernel
def crossings_for(fit: Fit, omega: float) -> float:
    plan = fit.plan
    width = plan.band_high - plan.band_low if in_band(plan, omega) else math.pi * fit.frame.parts
    return crossings_in(fit, width, 0 if len(plan.envelopes) else NO_ENVELOPE)


@kernel
def leads(fit: Fit, index: int) -> bool:
    """Whether no stronger line lies under the same peak of a plain spectrum."""
    frame, model, own = fit.frame, fit.model, strength(fit.frame, fit.model, index)
    for other in range(1, model.size + 1):
        is_near = bins_apart(frame, model.lines[index], model.lines[other]) < _LINK_BINS
        if is_near and strength(frame, model, other) > own:
            return False
    return True


@kernel
def price_lines(fit: Fit, is_final: bool) -> None:
    """Fill each line's `price`, and its `rank` with its evidence over that."""
    model, price = fit.model, tone_price(fit)
    with_floors = is_final or (fit.frame.filter_order > 0 and fit.plan.follows_changes)
    if with_floors:
        need_spectrum(fit)
    is_flat = fit.spectrum.is_flat
    for index in range(1, model.size + 1):
        line, found = model.lines[index], evidence(fit, index)
        is_sure = (
            is_flat
            and not fit.frame.filter_order
            and found > _BEYOND_DOUBT * price
            and not is_shaped(line)
        )
        is_sure &= abs(line.middle) > _RED_BINS * bin_width(fit.frame)
        set_price(fit, index, crossings_for(fit, line.middle), with_floors and not is_sure)
        line.price *= _ON_TRIAL if fit.frame.filter_order and not is_final else 1.0
        line.price = min(line.price, price) if line.is_vouched else line.price
        # A filter can predict a line away, and gaps can raise peaks where there is none.
        least = 0.0 if fit.frame.filter_order and not fit.frame.missing else _ON_TRIAL * price
        if least < found <= line.price and fit.plan.adaptive and leads(fit, index):
            line.price = min(line.price, found / (clearance(fit, peak_within(fit, line)) + TINY))
        line.rank = found / (line.price + TINY)


@kernel
def refuse_marked(fit: Fit) -> None:
    """So that their peaks are not added again."""
    model, search = fit.model, fit.search
    for index in range(1, model.size + 1):
        if model.lines[index].marked and search.refusals < len(search.refused):
            search.refused[search.refusals, 0] = model.lines[index].middle
            search.refused[search.refusals, 1] = unique_nats(fit.frame, model, index)
            search.refusals += 1


@kernel
def prune(fit: Fit, with_floors: bool) -> bool:
    """Remove the lines that do not pay, of neighbours only the weakest at a time."""
    frame, model, size = fit.frame, fit.model, fit.model.size
    while model.size:
        price_lines(fit, with_floors)
        clear_marks(model)
        removed = 0
        for index in range(1, model.size + 1):
            line = model.lines[index]
            line.marked = line.rank <= 1 and not (line.is_held or line.is_new)
            for other in range(1, model.size + 1 if line.marked else 0):
                is_weaker = (model.lines[other].rank, other) < (line.rank, index)
                line.marked &= not (
                    is_weaker and bins_apart(frame, line, model.lines[other]) < _LINK_BINS
                )
            removed += line.marked
        if removed == 0:
            break
        refuse_marked(fit)
        put_back_marked(fit)
        settle(fit)
    return bool(model.size < size)
