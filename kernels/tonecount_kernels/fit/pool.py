"""Keeping the series free of exactly those lines that the model has."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import spend
from tonecount_kernels.fit.state import BARE, DERIVED, NO_LINE, Effort, Frame, Lines, Model
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.waveform import add_line, make_carrier
from tonecount_kernels.numerics.vectors import add_filtered, copy, fill


@kernel
def _add_to_wave(frame: Frame, effort: Effort, lines: Lines, slot: int, weight: float) -> None:
    tracer, line = lines.tracer, lines.pool[slot]
    make_carrier(line, frame.frame_length, tracer.carrier)
    add_line(tracer.wave, frame.parts, line, tracer.carrier, weight)
    spend(effort, 1.5 * frame.length + 30.0 * line.pieces)


@kernel
def _clear_wave(frame: Frame, lines: Lines) -> None:
    for part in range(frame.parts):
        fill(lines.tracer.wave[part], 0.0, frame.frame_length)


@kernel
def _add_wave(frame: Frame, effort: Effort, lines: Lines, into: Array) -> None:
    parts, order = frame.parts, frame.filter_order
    add_filtered(into, lines.tracer.wave, parts, frame.filter, order, frame.length)
    spend(effort, 0.06 * parts * parts * (order + 2) * frame.length)


@kernel
def add_pooled_line(frame: Frame, effort: Effort, lines: Lines, into: Array, slot: int) -> None:
    """into += the line, as it comes through the filter."""
    _clear_wave(frame, lines)
    _add_to_wave(frame, effort, lines, slot, 1.0)
    _add_wave(frame, effort, lines, into)


@kernel
def match_lines(frame: Frame, model: Model, effort: Effort, lines: Lines) -> None:
    """Take the model's new lines out of the series, and put back those that it has lost."""
    changed = False
    for slot in range(lines.count):
        lines.is_wanted[slot] = lines.is_kept[slot]
    for index in range(1, model.size + 1):
        if model.tones[index].line != NO_LINE:
            lines.is_wanted[model.tones[index].line] = True
    for slot in range(lines.count):
        if lines.is_wanted[slot] != lines.is_subtracted[slot]:
            if not changed:
                _clear_wave(frame, lines)
            _add_to_wave(frame, effort, lines, slot, -1.0 if lines.is_wanted[slot] else 1.0)
            lines.is_subtracted[slot], changed = lines.is_wanted[slot], True
    if changed:
        parts, length = frame.parts, frame.frame_length
        add_filtered(frame.series[BARE], lines.tracer.wave, parts, frame.filter, 0, length)
        if frame.source == DERIVED:
            _add_wave(frame, effort, lines, frame.series[DERIVED])


@kernel
def pool_line(frame: Frame, lines: Lines) -> None:
    """Keep the pool's next line. The series must then be synced."""
    slot = lines.count
    if slot == 0:
        copy(frame.series[BARE], frame.raw, frame.parts, frame.frame_length)
        frame.source = max(frame.source, BARE)
    lines.is_kept[slot] = lines.is_subtracted[slot] = False
    lines.count += 1
