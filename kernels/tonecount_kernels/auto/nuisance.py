"""What is fitted but not counted: a wandering baseline, and tones outside the band or the order."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import bin_width, free_values, in_band, mark_only, remove_marked
from tonecount_kernels.fit.state import NO_LINE, SPARE, Fit, Frame, Lines, Model, Table
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.strengths import weigh
from tonecount_kernels.fit.synthesis import absorb_changes, sync
from tonecount_kernels.numerics.scalars import power_of, wrapped

_BASELINE_BINS = 0.25


@kernel
def _take_out_marked(fit: Fit) -> None:
    """Remove the marked tones from the model and from the data, which leaves the residual as is."""
    model = fit.model
    sync(fit)
    freedom = free_values(fit.frame, model)
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.marked and tone.line != NO_LINE:
            fit.lines.is_kept[tone.line] = True
    remove_marked(model, fit.table)
    model.spent += free_values(fit.frame, model) - freedom
    absorb_changes(fit)
    weigh(fit)


@kernel
def take_out_unwanted(fit: Fit, most: int) -> None:
    """Keep only the `most` strongest tones that lie in the band and are no part of the baseline."""
    frame, model = fit.frame, fit.model
    wanted = 0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        # A curved baseline takes a very slow tone, or slow ones that mostly cancel each other.
        reach = 1.0 if tone.strength < 0.2 * tone.energy else _BASELINE_BINS
        is_baseline = frame.fit_offset and abs(wrapped(tone.omega)) < reach * bin_width(frame)
        is_baseline &= len(fit.plan.envelopes) == 0 and not tone.is_clear
        tone.marked = is_baseline or not in_band(fit.plan, tone.omega)
        wanted += not tone.marked
    while wanted > most:
        model.tones[weakest_unmarked(frame, model, fit.lines)].marked = True
        wanted -= 1
    if wanted < model.size:
        _take_out_marked(fit)


@kernel
def weakest_unmarked(frame: Frame, model: Model, lines: Lines) -> int:
    weakest, lowest = 0, 0.0
    for index in range(1, model.size + 1):
        level = _unfiltered_strength(frame, lines, model.tones[index])
        if not model.tones[index].marked and (weakest == 0 or level < lowest):
            weakest, lowest = index, level
    return weakest


@kernel
def sort_by_strength(frame: Frame, model: Model, table: Table, lines: Lines) -> None:
    tones, spare = model.tones, table.saved[SPARE]
    mark_only(model, 0)
    for place in range(model.size, 0, -1):
        index = weakest_unmarked(frame, model, lines)
        spare[place] = tones[index]
        tones[index].marked = True
    for index in range(1, model.size + 1):
        tones[index] = spare[index]


@kernel
def _unfiltered_strength(frame: Frame, lines: Lines, tone: Record) -> float:
    """In the frame itself, where a noise filter would favour the quiet bands."""
    if tone.line != NO_LINE:
        return float(0.5 * frame.parts * frame.length * lines.pool[tone.line].power)
    return float(tone.strength / (power_of(filter_gain(frame, tone.omega)) + 1e-100))
