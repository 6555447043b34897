"""LabVIEW measurement files (.lvm), in which each channel may keep its own time."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._collection import part_notes, part_number
from tonecount.files._csv.text import as_text
from tonecount.files._formats.labview_segments import X_NAME, Reader, Segment
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables import timebase
from tonecount.files._tables.axes import is_named_time
from tonecount.files._tables.column import Column, is_spread
from tonecount.files._tables.columns import from_columns, from_groups

_SIX_DECIMALS = re.compile(r"0\.\d{6}")
_ROUNDING = 0.5e-6  # of a step that is written so
_AGREEMENT = 1e-8  # seconds, between steps that a device's clock gave
_NOTED_ROUNDING = 1e-4  # of the rate


def _starts(segments: list[Segment], column: int, stated: list[float]) -> Samples:
    """When each segment starts: as `stated` if that moves on, and else by its date and time."""
    starts, stamps = np.array(stated), np.array([each.stamp(column) for each in segments], float)
    is_dated = not (np.diff(starts) > 0).all() and np.isfinite(stamps).all()
    return np.asarray(starts[0] + (stamps - stamps[0])) if is_dated and np.ptp(stamps) else starts


def _step(segment: Segment, column: int, implied: Samples, notes: list[str]) -> float:
    """`Delta_X` may be rounded, so the steps that the segments' starts imply may be better."""
    step, text = segment.number("Delta_X", column) or 1.0, segment.text("Delta_X", column)
    if not _SIX_DECIMALS.fullmatch(text):
        return step
    near, is_round = implied[np.abs(implied - step) <= _ROUNDING], text.endswith("0")
    # A round step is more likely right than stamps that jitter.
    if len(near) > is_round and np.ptp(near) < _AGREEMENT:
        return float(near.mean())
    if step < _ROUNDING / _NOTED_ROUNDING and not is_round:
        notes.append(
            f"Delta_X is rounded to {text}, so the rate is sure only to {_ROUNDING / step:.2%} "
            "(--sample-rate)"
        )
    return step


def _timed(
    segments: list[Segment], column: int, x: Column | None, signals: list[Column], notes: list[str]
) -> tuple[list[Column], list[int]]:
    """A time and the signals, without the rows that only longer channels fill, and the seams."""
    is_used = np.logical_or.reduce([np.isfinite(each.values) for each in ([x] if x else signals)])
    lengths = [
        int(np.flatnonzero(is_used[each.rows.start : each.rows.stop]).max(initial=-1)) + 1
        for each in segments
    ]
    segments = [each for each, length in zip(segments, lengths, strict=True) if length]
    lengths = [*filter(None, lengths)]
    seams = np.cumsum([0, *lengths[:-1]])
    within = np.arange(sum(lengths)) - np.repeat(seams, lengths)
    rows = within + np.repeat([each.rows.start for each in segments], lengths)
    if len(rows) < len(is_used):
        signals = [Column(each.values[rows], each.labels) for each in signals]
    if x:
        starts = _starts(segments, column, x.values[rows[seams]].tolist())
        times = x.values[rows] + np.repeat(np.nan_to_num(starts - x.values[rows[seams]]), lengths)
    else:
        starts = _starts(segments, column, [each.number("X0", column) or 0.0 for each in segments])
        step = _step(segments[0], column, np.diff(starts) / lengths[:-1], notes)
        times = np.repeat(starts, lengths) + step * within
    # With one header for all, the time may still start again with each segment.
    seams = np.union1d(seams[1:], np.flatnonzero(np.diff(times) < 0) + 1)
    is_frequency = segments[0].text("X_Dimension", column) == "Frequency"
    name, unit = ("Frequency", "Hz") if is_frequency else ("Time", "s")
    label = f"{name} ({segments[0].text('X_Unit_Label', column) or unit})"
    time = Column(times, [label], x.flaws if x else {}, origin=x.title if x else "Delta_X")
    return [time, *signals], seams.tolist()


def _by_clock(
    first: Segment, columns: dict[int, Column]
) -> dict[tuple[int | None, float | None], list[int]]:
    """The channels, by the column of their time, or else by their step."""
    clocks: dict[tuple[int | None, float | None], list[int]] = {}
    x = pace = None
    for at, column in columns.items():
        if column.labels[0] == X_NAME and column.extent():
            is_new = x is None or not np.array_equal(column.values, columns[x].values, True)
            x, pace = (at if is_new else x), first.number("Delta_X", at + 1)
        elif column.extent():
            # One column of times holds for the first channel, and for those that keep its pace.
            step = first.number("Delta_X", at)
            has_x = x is not None and (step in (pace, None) or is_spread(column))
            clocks.setdefault((x, None) if has_x else (None, step), []).append(at)
    return clocks


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    reader = Reader(part_number(hints.variable))
    text = resources.enter_context(as_text(resources.enter_context(path.open("rb"))))
    table = spill(reader.blocks(text), resources)
    notes = part_notes(reader.parts, reader.part) if reader.parts else []
    if reader.parser is None or not len(table):
        raise InputError(f"there are no samples under a row of names that starts with {X_NAME}")
    segments, names = reader.segments, reader.segments[0].names
    columns = {
        at: Column(values, [names[at]], flaws)
        for at, (values, flaws) in enumerate(
            zip(table.T, reader.parser.flaws, strict=True), reader.first_column
        )
    }
    groups = []
    for (x, step), places in _by_clock(segments[0], columns).items():
        signals = [columns[at] for at in places]
        # LabVIEW gives a step of 1 to values that came with none.
        has_own_time = segments[0].number("Delta_X", places[0]) == 1 and any(
            is_named_time(each) and timebase.looks_like_ramp(each.values) for each in signals
        )
        if has_own_time or (x is None and not (step and step > 0)):
            groups.append((signals, [each.rows.start for each in segments[1:]]))
        else:
            times = None if x is None else columns[x]
            groups.append(_timed(segments, places[0], times, signals, notes))
    if not groups:
        raise InputError("no channel holds any numbers")
    kind = "LabVIEW measurement" + f" in {len(segments):,} segments" * (len(segments) > 1)
    if len(groups) == 1:
        recording = from_columns(kind, groups[0][0], hints, {}, groups[0][1])
    elif all(is_named_time(group[0]) and len(group) > 1 for group, _ in groups):
        recording = from_groups(kind, groups, hints, {})
    else:
        raise InputError("only some channels run over time: give --time-column to read a table")
    empty = [names[at] for at, each in columns.items() if not each.extent() and names[at] != X_NAME]
    recording.channels = replace(recording.channels, empty=empty)
    recording.notes += notes + [f"left out {', '.join(empty)}: no numbers"] * bool(empty)
    return recording
