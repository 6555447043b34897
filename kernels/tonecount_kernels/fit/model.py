"""Plain questions about a fit, and plain changes to it: none touches the samples."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.state import (
    MAX_LEVEL_DEGREE,
    MAX_PHASE_DEGREE,
    NO_ENVELOPE,
    Effort,
    Frame,
    Model,
    Plan,
    Table,
)
from tonecount_kernels.numerics.scalars import TAU, wrapped

# What one frame may spend on trials: speech could otherwise take a thousand times longer.
_EFFORT = 1.5e6
_EFFORT_A_SAMPLE = 1e4


@kernel
def bin_width(frame: Frame) -> float:
    return TAU / frame.length


@kernel
def is_shaped(tone: Record) -> bool:
    return bool(tone.phase_degree > 1 or tone.level_degree > 0)


@kernel
def is_steady(model: Model, index: int) -> bool:
    """Whether the closed forms hold for this row of `model.tones`."""
    return index == 0 or (
        not is_shaped(model.tones[index]) and model.tones[index].envelope == NO_ENVELOPE
    )


@kernel
def half_sweep(tone: Record) -> float:
    """How many bins a drifting tone reaches to either side of its mean frequency."""
    if tone.phase_degree == 1:
        return 0.0
    square = 0.0  # of the phase's slope, on average
    for m in range(2, tone.phase_degree + 1):
        square += tone.phases[m] ** 2 * (m * (m + 1) / 2)
    return math.sqrt(3 * square) / math.pi


@kernel
def bins_from(frame: Frame, tone: Record, omega: float) -> float:
    """How far a frequency lies outside those that a tone covers."""
    return max(abs(wrapped(tone.omega - omega)) / bin_width(frame) - half_sweep(tone), 0.0)


@kernel
def bins_apart(frame: Frame, first: Record, second: Record) -> float:
    """The gap between the frequencies that two tones cover."""
    return max(bins_from(frame, first, second.omega) - half_sweep(second), 0.0)


@kernel
def in_band(plan: Plan, omega: float) -> bool:
    return not plan.has_band or plan.band_low <= wrapped(omega) <= plan.band_high


@kernel
def value_count(frame: Frame) -> int:
    return frame.length * frame.parts


@kernel
def free_values(frame: Frame, model: Model) -> int:
    """The residual's degrees of freedom."""
    used = model.spent + frame.parts * (frame.fit_offset + model.tones[0].level_degree)
    for index in range(1, model.size + 1):
        used += 2 + model.tones[index].phase_degree + model.tones[index].level_degree
    return int(max(value_count(frame) - used, 1))


@kernel
def rss_floor(frame: Frame) -> float:
    """A residual below this is rounding error, and explaining it earns nothing."""
    return frame.precision * value_count(frame)


@kernel
def nat(frame: Frame, model: Model) -> float:
    """The energy that is worth one nat: twice the noise variance of a value."""
    if frame.known_variance > 0:
        return 2 * frame.known_variance
    return 2 * max(model.rss, rss_floor(frame)) / free_values(frame, model)


@kernel
def likelihood(frame: Frame, rss: float) -> float:
    """The log-likelihood, up to a constant: the paper's `MLFR`, or `LFrSig` for unknown noise."""
    rss = max(rss, rss_floor(frame))
    if frame.known_variance > 0:
        return -rss / (2 * frame.known_variance)
    return -0.5 * value_count(frame) * math.log(rss)


@kernel
def likelihood_gain(frame: Frame, before: float, after: float) -> float:
    """The difference of two likelihoods, for the cost of one."""
    before, after = max(before, rss_floor(frame)), max(after, rss_floor(frame))
    if frame.known_variance > 0:
        return (before - after) / (2 * frame.known_variance)
    return 0.5 * value_count(frame) * math.log(before / after)


@kernel
def allow_effort(plan: Plan, frame: Frame, effort: Effort, share: float) -> None:
    """Grant the next stage a share of a frame's budget, however much the last one overran."""
    budget = (_EFFORT + _EFFORT_A_SAMPLE * frame.length) * max(plan.capacity / 24, 1.0)
    effort.limit = max(effort.limit, effort.spent + share * budget)


@kernel
def is_halted(effort: Effort) -> bool:
    return bool(effort.halt[0] != 0)


@kernel
def has_time(effort: Effort) -> bool:
    """Whether the frame may still have optional work. Effort is counted, so results repeat."""
    return effort.spent < effort.limit and not is_halted(effort)


@kernel
def total_price(model: Model) -> float:
    price = 0.0
    for index in range(model.size + 1):
        price += model.tones[index].price
    return price


@kernel
def improves_on(frame: Frame, model: Model, table: Table, slot: int) -> float:
    """The nats by which the fit beats a snapshot, prices included."""
    other = table.snapshots[slot]
    gain = likelihood_gain(frame, other.rss, model.rss)
    return float(gain - (total_price(model) - other.price))


@kernel
def save(model: Model, table: Table, slot: int) -> None:
    for index in range(model.size + 1):
        table.saved[slot, index] = model.tones[index]
    snapshot = table.snapshots[slot]
    snapshot.size = model.size
    snapshot.rss = model.rss
    snapshot.price = total_price(model)


@kernel
def restore(model: Model, table: Table, slot: int) -> None:
    """Go back to a snapshot. The residual is rebuilt when something next needs it."""
    model.size = table.snapshots[slot].size
    model.rss = table.snapshots[slot].rss
    for index in range(model.size + 1):
        model.tones[index] = table.saved[slot, index]
    model.synced = False


@kernel
def set_degrees(tone: Record, phase_degree: int, level_degree: int) -> None:
    tone.phase_degree = phase_degree
    tone.level_degree = level_degree
    for degree in range(phase_degree + 1, MAX_PHASE_DEGREE + 1):
        tone.phases[degree] = 0.0
    for degree in range(level_degree + 1, MAX_LEVEL_DEGREE + 1):
        tone.levels[degree] = 0.0


@kernel
def reset_tone(tone: Record, omega: float) -> None:
    """A steady tone that is not in the residual yet."""
    tone.omega = tone.low = tone.high = omega
    tone.amplitude = tone.slope = 0j
    tone.price = tone.debt = tone.energy = tone.strength = tone.unique = tone.spread = 0.0
    tone.envelope = NO_ENVELOPE
    tone.active = tone.marked = tone.tried = tone.outside_floor = False
    set_degrees(tone, 1, 0)


@kernel
def set_active(model: Model, active: bool) -> None:
    for index in range(1, model.size + 1):
        model.tones[index].active = active


@kernel
def remove_marked(model: Model, table: Table) -> int:
    """Take the marked tones out of the model, and return how many there were."""
    kept = 0
    for index in range(1, model.size + 1):
        if not model.tones[index].marked:
            kept += 1
            model.tones[kept] = model.tones[index]
    removed = model.size - kept
    model.size = kept
    if removed:
        model.synced = False
        table.rows_valid = False
    return removed


@kernel
def mark_only(model: Model, chosen: int) -> None:
    for index in range(1, model.size + 1):
        model.tones[index].marked = index == chosen
