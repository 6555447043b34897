"""The list of tones, and the ceiling on a frame's work."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.lines.measures import mean_omega, reach_of
from tonecount_kernels.numerics.scalars import TAU, wrapped

FREE = 1e9  # radians: the limit of a tone that has none


@kernel
def spend(joint: Joint, work: float) -> None:
    joint.effort.spent += work


@kernel
def has_time(joint: Joint) -> bool:
    """Whether a search may go on."""
    joint.effort.was_cut_short |= joint.effort.spent > joint.plan.most_work
    is_over = joint.effort.was_cut_short or joint.effort.spent > joint.effort.patience
    return not (is_over or is_halted(joint))


@kernel
def is_halted(joint: Joint) -> bool:
    return bool(joint.effort.halt[0] != 0)


@kernel
def bin_width(joint: Joint) -> float:
    return TAU / joint.plan.length


@kernel
def span(joint: Joint) -> int:
    """The columns of one tone."""
    return 3 - joint.plan.parts


@kernel
def free_samples(joint: Joint, size: int) -> int:
    """Those of a channel that so many tones leave to the noise."""
    first = joint.plan.first
    return max(joint.frame.count - first - (size - first) * span(joint), 1)


@kernel
def omega_of(joint: Joint, tone: Record) -> float:
    """Its mean frequency."""
    if tone.line == NO_LINE:
        return float(tone.omega)
    line = joint.lines.pool[tone.line]
    return float(tone.omega + mean_omega(line) - line.omega)


@kernel
def reach(joint: Joint, tone: Record) -> float:
    return 0.0 if tone.line == NO_LINE else reach_of(joint.lines.pool[tone.line], joint.plan.length)


@kernel
def bins_between(joint: Joint, first: float, second: float) -> float:
    return abs(wrapped(first - second)) / bin_width(joint)


@kernel
def bins_from(joint: Joint, tone: Record, omega: float) -> float:
    """From the edge of what it covers."""
    return bins_between(joint, omega_of(joint, tone), omega) - reach(joint, tone)


@kernel
def is_in_band(joint: Joint, omega: float) -> bool:
    return not joint.plan.has_band or joint.plan.band_low <= wrapped(omega) <= joint.plan.band_high


@kernel
def add_tone(joint: Joint, omega: float, low: float, high: float) -> None:
    model, slot, is_taken = joint.model, -1, True
    while is_taken:
        slot, is_taken = slot + 1, False
        for index in range(model.size):
            is_taken |= model.tones[index].slot == slot
    tone = model.tones[model.size]
    tone.omega, tone.low, tone.high, tone.slot, tone.line = omega, low, high, slot, NO_LINE
    tone.is_new, tone.is_tested, tone.marked, tone.floor = True, False, False, 1.0
    tone.is_merged = tone.is_ramp = False
    model.size += 1


@kernel
def remove_marked(joint: Joint) -> bool:
    """The others keep their order. Returns whether there was any."""
    model, kept = joint.model, joint.plan.first
    for index in range(joint.plan.first, model.size):
        if not model.tones[index].marked:
            model.tones[kept] = model.tones[index]
            kept += 1
    has_removed, model.size = kept < model.size, kept
    return has_removed


@kernel
def mark_only(joint: Joint, chosen: int) -> None:
    for index in range(joint.model.size):
        joint.model.tones[index].marked = index == chosen


@kernel
def sort_tones(joint: Joint) -> None:
    """By falling `rank`."""
    tones, spare = joint.model.tones, joint.plan.capacity
    for index in range(joint.plan.first + 1, joint.model.size):
        tones[spare], place = tones[index], index
        while place > joint.plan.first and tones[place - 1].rank < tones[spare].rank:
            tones[place] = tones[place - 1]
            place -= 1
        tones[place] = tones[spare]


@kernel
def save(joint: Joint, snapshot: int) -> None:
    joint.model.saved_sizes[snapshot] = joint.model.size
    for index in range(joint.model.size):
        joint.model.saved[snapshot, index] = joint.model.tones[index]


@kernel
def take_back(joint: Joint, snapshot: int) -> None:
    """Only the list: the fit must be made again."""
    joint.model.size = joint.model.saved_sizes[snapshot]
    for index in range(joint.model.size):
        joint.model.tones[index] = joint.model.saved[snapshot, index]


@kernel
def forget_waves(joint: Joint) -> None:
    for slot in range(len(joint.model.slots)):
        joint.model.slots[slot].is_made = False
