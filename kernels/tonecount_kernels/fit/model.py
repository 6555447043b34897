"""Plain questions about a fit, and plain changes to it: none touches the samples."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.state import NO_ENVELOPE, NO_LINE, Effort, Frame, Model, Plan, Table
from tonecount_kernels.numerics.scalars import TAU, wrapped

_PATIENCE = 25.0  # FFTs
_LEAST_UNIT = 1500.0  # operations: a trial on the baseband is no quicker for a short frame


@kernel
def bin_width(frame: Frame) -> float:
    return TAU / frame.length


@kernel
def is_steady(model: Model, index: int) -> bool:
    """Whether the closed forms hold for this member of a refinement."""
    return bool(model.tones[index].envelope == NO_ENVELOPE)


@kernel
def bins_from(frame: Frame, tone: Record, omega: float) -> float:
    """How far a frequency lies outside those that a tone covers."""
    return max(abs(wrapped(tone.omega - omega)) / bin_width(frame) - tone.reach, 0.0)


@kernel
def bins_apart(frame: Frame, first: Record, second: Record) -> float:
    """The gap between the frequencies that two tones cover."""
    return max(bins_from(frame, first, second.omega) - second.reach, 0.0)


@kernel
def in_band(plan: Plan, omega: float) -> bool:
    return not plan.has_band or plan.band_low <= wrapped(omega) <= plan.band_high


@kernel
def value_count(frame: Frame) -> int:
    return frame.length * frame.parts - frame.lost_values


@kernel
def free_values(frame: Frame, model: Model) -> int:
    """The residual's degrees of freedom."""
    used = model.spent + frame.parts * (frame.fit_offset + model.tones[0].has_slope)
    for index in range(1, model.size + 1):
        used += 3 + model.tones[index].parameters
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
def is_halted(effort: Effort) -> bool:
    return bool(effort.halt[0] != 0)


@kernel
def has_time(effort: Effort) -> bool:
    """Whether the frame may still have optional work. Effort is counted, so results repeat."""
    return effort.spent < effort.limit and not is_halted(effort)


@kernel
def may_go_on(effort: Effort) -> bool:
    """`has_time`, asked where there is work to do: a refusal is noted for the warning."""
    effort.was_cut_short |= not has_time(effort)
    return has_time(effort)


@kernel
def renew_patience(plan: Plan, effort: Effort, share: float) -> None:
    """Something has been learnt, so optional trials may go on for a while."""
    grant = share * _PATIENCE * max(plan.fft_work, _LEAST_UNIT)
    effort.patience = max(effort.patience, effort.spent + grant)


@kernel
def has_patience(effort: Effort) -> bool:
    return effort.spent < effort.patience and has_time(effort)


@kernel
def spend(effort: Effort, operations: float) -> None:
    effort.spent += operations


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
def reset_tone(tone: Record, omega: float) -> None:
    """A steady tone that is not in the residual yet."""
    tone.omega = tone.low = tone.high = omega
    tone.amplitude = tone.slope = 0j
    tone.price = tone.debt = tone.energy = tone.strength = tone.unique = tone.spread = 0.0
    tone.reach, tone.traced_at, tone.trials = 0.0, 0.0, 0
    tone.envelope, tone.line, tone.parameters = NO_ENVELOPE, NO_LINE, 0
    tone.active = tone.marked = tone.tried = tone.outside_floor = False
    tone.has_slope = tone.is_clear = tone.is_vague = tone.was_cut = tone.was_offered = (
        tone.was_split
    ) = False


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
