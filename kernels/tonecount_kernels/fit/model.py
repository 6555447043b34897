"""Plain questions about a fit, and plain changes to it: none touches the samples."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.state import (
    BASELINE,
    JUMP,
    MAX_DEGREE,
    NO_ENVELOPE,
    START,
    STOP,
    Fit,
    Frame,
    Model,
    Plan,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped

HUGE = 1e300
TINY = 1e-290
_FEW_TERMS = 3


@kernel
def bin_width(frame: Frame) -> float:
    return TAU / frame.frame_length


@kernel
def lowest_omega(frame: Frame) -> float:
    return -math.pi if frame.parts == 2 else 0.0


@kernel
def in_band(plan: Plan, omega: float) -> bool:
    return not plan.has_band or plan.band_low <= wrapped(omega) <= plan.band_high


@kernel
def is_bent(line: Record) -> bool:
    return bool(line.level_degree > 0 or line.phase_degree > 1)


@kernel
def is_gated(line: Record) -> bool:
    return bool(line.widths[START] > 0 or line.widths[STOP] > 0)


@kernel
def has_edges(line: Record) -> bool:
    return bool(is_gated(line) or line.widths[JUMP] > 0)


@kernel
def is_shaped(line: Record) -> bool:
    return bool(is_bent(line) or has_edges(line) or line.terms > 0)


@kernel
def is_rich(line: Record) -> bool:
    """Whether its envelope is so free that its band has no sharp edge."""
    return bool(line.terms > _FEW_TERMS)


@kernel
def has_skirt(line: Record) -> bool:
    """Whether it changes in so many ways that its shape can only be a part of the truth."""
    return bool(max(line.terms, line.phase_degree) > _FEW_TERMS)


@kernel
def span_of(frame: Frame, line: Record) -> tuple[float, float]:
    """The times between which a line is on, at half its amplitude or more."""
    end = frame.frame_length - 0.5
    start = min(max(line.places[START], -0.5), end - 1) if line.widths[START] > 0 else -0.5
    return start, max(min(line.places[STOP], end), start + 1) if line.widths[STOP] > 0 else end


@kernel
def bins_from(frame: Frame, line: Record, omega: float) -> float:
    """How far a frequency lies outside those that a line covers."""
    return max(abs(wrapped(line.middle - omega)) / bin_width(frame) - line.reach, 0.0)


@kernel
def bins_apart(frame: Frame, first: Record, second: Record) -> float:
    """The gap between the frequencies that two lines cover; huge if they are never on together."""
    one, other = span_of(frame, first), span_of(frame, second)
    margin = 0.5 * (max(first.widths[0], first.widths[1]) + max(second.widths[0], second.widths[1]))
    if min(one[1], other[1]) + margin < max(one[0], other[0]):
        return 1e9
    return max(bins_from(frame, first, second.middle) - second.reach, 0.0)


@kernel
def is_same_carrier(frame: Frame, line: Record, other: Record) -> bool:
    """Whether two pulses have one carrier, and so are one line."""
    (start, stop), (first, last) = span_of(frame, line), span_of(frame, other)
    turns = abs(wrapped(line.middle - other.middle)) * min(stop - start, last - first)
    return is_gated(line) and is_gated(other) and turns < 0.5 * math.pi


@kernel
def value_count(frame: Frame) -> int:
    """Of one channel."""
    return frame.count * frame.parts


@kernel
def least_rss(frame: Frame, channel: int) -> float:
    """A residual below this is rounding error, and explaining it earns nothing."""
    return float(frame.channels[channel].precision * value_count(frame))


@kernel
def is_exact(frame: Frame, model: Model) -> bool:
    exact = True
    for channel in range(frame.live):
        exact &= model.rss[channel] <= least_rss(frame, channel)
    return exact


@kernel
def likelihood(frame: Frame, rss: Array) -> float:
    """Equation 2, up to a constant: the paper's `MLFR`, or `LFrSig` for unknown noise."""
    known, summed, product = 0.0, 0.0, 1.0
    for channel in range(frame.live):
        left = max(rss[channel], least_rss(frame, channel))
        if frame.channels[channel].known > 0:
            known += left / (2 * frame.channels[channel].known)
        elif 1e-60 < product < 1e60:  # a logarithm for each channel would cost more than the rest
            product *= left
        else:
            summed, product = summed + math.log(product), left
    return -known - 0.5 * value_count(frame) * (summed + math.log(product))


@kernel
def gauge(frame: Frame, model: Model, rss: Array) -> None:
    """Give each channel its weight: one over twice the noise variance of a value."""
    for index in range(frame.live):
        channel = frame.channels[index]
        variance = max(rss[index], least_rss(frame, index)) / model.free
        channel.weight = 0.5 / (channel.known if channel.known > 0 else variance)


@kernel
def noise_level(frame: Frame) -> float:
    """The energy that is worth a nat, as a mean over the channels."""
    summed = 0.0
    for channel in range(frame.live):
        summed += 1 / frame.channels[channel].weight
    return summed / frame.live


@kernel
def whole_nats(frame: Frame, model: Model) -> float:
    """The residual's energy, where the noise is unknown and so falls with it."""
    return HUGE if frame.channels[0].known > 0 else 0.5 * model.free * frame.rank


@kernel
def gain_of(frame: Frame, model: Model, nats: float) -> float:
    """What the likelihood loses if so much energy, spread evenly, joins the residual."""
    if frame.channels[0].known > 0:
        return nats
    share = max(nats / whole_nats(frame, model), -0.99)
    return 0.5 * value_count(frame) * frame.rank * math.log1p(share)


@kernel
def count_freedom(frame: Frame, model: Model) -> None:
    used, shared = frame.parts * frame.fit_offset * (1 + model.lines[BASELINE].terms), 0
    for index in range(1, model.size + 1):
        line = model.lines[index]
        used += 2 * (1 + line.terms)
        shared += (line.low < line.high) + line.level_degree + line.phase_degree - 1
    model.free = max(value_count(frame) - used - shared / frame.live, 1.0)
    gauge(frame, model, model.rss)


@kernel
def unique_nats(frame: Frame, model: Model, index: int) -> float:
    """The energy that only this line explains, over the noise."""
    nats = 0.0
    for channel in range(frame.live):
        nats += model.uniques[index, channel] * frame.channels[channel].weight
    return nats


@kernel
def strength(frame: Frame, model: Model, index: int) -> float:
    """A line's own energy, over the noise."""
    return float(unique_nats(frame, model, index) / model.lines[index].isolation)


@kernel
def evidence(fit: Fit, index: int) -> float:
    """What the likelihood would lose without this line, were the others' amplitudes refitted."""
    frame, model, left = fit.frame, fit.model, fit.equations.left
    for channel in range(frame.live):
        left[channel] = model.rss[channel] + model.uniques[index, channel]
    return likelihood(frame, model.rss) - likelihood(frame, left)


@kernel
def amplitude_nats(frame: Frame, model: Model, index: int, term: int) -> float:
    """The power of one term's amplitudes, over the noise."""
    nats = 0.0
    for channel in range(frame.live):
        nats += power_of(model.amplitudes[index, term, channel]) * frame.channels[channel].weight
    return nats


@kernel
def is_halted(model: Model) -> bool:
    return bool(model.halt[0] != 0)


@kernel
def has_time(plan: Plan, model: Model) -> bool:
    """Ask where there is work to do. Work is counted, not timed, so that results repeat."""
    model.was_cut_short |= model.spent > plan.most_work
    return not (model.was_cut_short or is_halted(model))


@kernel
def clear_shape(frame: Frame, line: Record) -> None:
    line.centre, line.half = 0.5 * (frame.frame_length - 1), 0.5 * frame.frame_length
    line.level_degree, line.phase_degree, line.terms, line.ratio = 0, 1, 0, 1 + 0j
    for degree in range(MAX_DEGREE + 1):
        line.bends[degree] = 0j
    for edge in range(3):
        line.places[edge] = line.widths[edge] = 0.0
    line.middle, line.reach = line.omega, 0.0


@kernel
def start_line(frame: Frame, model: Model, index: int, omega: float) -> Record:
    """A steady tone that has no amplitude yet, and may not move."""
    line = model.lines[index]
    line.omega = line.low = line.high = omega
    clear_shape(frame, line)
    line.envelope, line.visits, line.turn = NO_ENVELOPE, 0, 0
    line.isolation = line.floor = line.gain = 1.0
    line.spread = line.price = line.seen_at = 0.0
    line.debt = line.over_fewer = line.over_more = HUGE
    line.is_probe = line.is_vouched = line.in_cluster = line.is_held = line.marked = False
    line.is_sketched = line.is_new = line.is_unsought = line.is_left = False
    for channel in range(frame.live):
        model.amplitudes[index, 0, channel], model.uniques[index, channel] = 0j, 0.0
    return line


@kernel
def copy_line(frame: Frame, model: Model, into: int, index: int) -> None:
    model.lines[into] = model.lines[index]
    for channel in range(frame.live):
        model.uniques[into, channel] = model.uniques[index, channel]
        for term in range(model.lines[index].terms + 1):
            model.amplitudes[into, term, channel] = model.amplitudes[index, term, channel]


@kernel
def backup_of(model: Model, index: int) -> int:
    return index + len(model.lines) // 2


@kernel
def clear_marks(model: Model) -> None:
    for index in range(model.size + 1):
        model.lines[index].marked = False


@kernel
def forget_marked(frame: Frame, model: Model) -> None:
    """Strike the marked lines from the list. The residual is left as it is."""
    kept = 0
    for index in range(1, model.size + 1):
        if not model.lines[index].marked:
            kept += 1
            if kept < index:
                copy_line(frame, model, kept, index)
    model.size = kept


@kernel
def sort_by_rank(frame: Frame, model: Model) -> None:
    """From the highest, after the baseline."""
    spare = backup_of(model, BASELINE)
    for place in range(1, model.size):
        best = place
        for index in range(place + 1, model.size + 1):
            best = index if model.lines[index].rank > model.lines[best].rank else best
        if best != place:
            copy_line(frame, model, spare, place)
            copy_line(frame, model, place, best)
            copy_line(frame, model, best, spare)


@kernel
def choose_members(model: Model, first: int, count: int) -> None:
    model.member_count, model.is_synced = count, False
    for member in range(count):
        model.members[member] = first + member


@kernel
def choose_marked(frame: Frame, model: Model) -> None:
    model.member_count = 0
    for index in range(0 if frame.fit_offset else 1, model.size + 1):
        model.members[model.member_count] = index
        model.member_count += model.lines[index].marked
