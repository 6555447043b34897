"""A recording from columns of numbers: which is time or frequency, and which are signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tonecount._errors import InputError
from tonecount.files._breaks import Break, with_breaks
from tonecount.files._channels import Channels
from tonecount.files._collection import Member, collect, unsettled
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._tables import grid, labels, timebase
from tonecount.files._tables.axes import (
    Axes,
    Timing,
    find_axes,
    first_time,
    is_named_time,
    rate_from_time,
    settle_timing,
)
from tonecount.files._tables.column import Column, column_names, is_spread
from tonecount.files._tables.sweep_columns import frequency_axis, from_sweep_columns
from tonecount.files._tables.values import choose_decoder, exact_datatype


def _is_complex(signals: list[Column]) -> bool:
    return any(each.values.dtype.kind == "c" for each in signals)


def _channels(signals: list[Column], *, share_time: bool) -> Channels:
    names = column_names(signals)
    first = next((index for index, each in enumerate(signals) if not each.is_minor), 0)
    if _is_complex(signals):
        return Channels(names, True, first=first)
    for row in (0, 1):
        headings = ["".join(column.labels[row : row + 1]) for column in signals]
        if pairs := labels.find_pairs(headings):
            return Channels(names, False, "iq", pairs)
    is_bare_pair = len(signals) == 2 and not any(each.labels or each.is_minor for each in signals)
    return Channels(names, False, "ask" if is_bare_pair and share_time else "first", first=first)


@dataclass(frozen=True)
class _Table:
    kind: str
    axes: Axes
    seams: Sequence[int]
    hints: ReadingHints
    settings: dict[str, Stated]

    def open(self, signals: list[Column], channels: Channels) -> OpenFile:
        if not (self.axes.times and len(signals) > 1 and any(map(is_spread, signals))):
            return self._recording(signals, channels, own_rows=False)

        def narrow(chosen: Sequence[int]) -> OpenFile:
            own = [signals[index] for index in chosen]
            offered = Channels([channels.names[index] for index in chosen], _is_complex(own))
            return self._recording(own, offered, own_rows=True)

        return unsettled(self.kind, channels, narrow)

    def _own_timing(self, signals: list[Column], notes: list[str]) -> Timing | None:
        """By just the rows that these signals fill, if those lie on a grid."""
        time = self.axes.times[0]
        is_filled = np.logical_or.reduce([np.isfinite(each.values) for each in signals])
        if is_filled.all():
            return None
        if not (found := grid.place(np.where(is_filled, time.values, np.nan), self.seams)):
            return None
        return Timing(time, rate_from_time(time, found.timebase, self.hints, None, notes), found)

    def _recording(self, signals: list[Column], channels: Channels, *, own_rows: bool) -> OpenFile:
        hints, notes = self.hints, list[str]()
        timing = self._own_timing(signals, notes) if own_rows else None
        axis, rate, found = timing or settle_timing(
            self.axes, self.seams, hints, self.settings.get("rate"), notes
        )
        types = [each.values.dtype if each.stored is None else each.stored for each in signals]
        heads = [each.values[: 2**16] for each in signals]
        decode = choose_decoder(heads, hints.signed, notes, types)
        length = len(signals[0].values)
        bounds = axis.extent() if axis else range(length)
        extents = [column.extent() for column in signals]
        recording = OpenFile(
            self.kind,
            channels,
            length,
            lambda start, stop: np.column_stack(
                [decode(each.values[start:stop], each.stored) for each in signals]
            ),
            rate,
            self.settings.get("center"),
            extents={
                index: range(max(extent.start, bounds.start), min(extent.stop, bounds.stop))
                for index, extent in enumerate(extents)
            },
            flaws={
                index: (axis.flaws if axis else {}) | column.flaws
                for index, column in enumerate(signals)
            },
            is_trace=axis is not None,
            datatype=exact_datatype([column.values.dtype for column in signals]),
            notes=notes,
            first_time=first_time(axis) if axis and self.axes.times else None,
        )
        if found:
            return with_breaks(grid.on_grid(recording, found), found.breaks, hints.sample_rate)
        breaks = [] if axis else [Break(row, None) for row in self.seams]
        return with_breaks(recording, breaks, hints.sample_rate)


def _timed_groups(columns: list[Column]) -> list[list[Column]]:
    """For a table of the form `t1, a, t2, b`, whose times differ: each time with its signals."""
    if not timebase.looks_like_ramp(columns[0].values):
        return []
    is_named = is_named_time(columns[0])
    starts = [
        index
        for index, each in enumerate(columns)
        if (is_named_time(each) if is_named else not each.labels)
        and timebase.looks_like_ramp(each.values)
    ]
    width = len(columns) // max(1, len(starts))
    if len(starts) < 2 or width < 2 or starts != [*range(0, len(columns), width)]:
        return []
    is_shared = all(np.array_equal(columns[0].values, columns[at].values, True) for at in starts)
    return [] if is_shared else [columns[at : at + width] for at in starts]


def from_groups(
    kind: str,
    groups: Sequence[tuple[list[Column], Sequence[int]]],
    hints: ReadingHints,
    settings: dict[str, Stated],
) -> OpenFile:
    """Each group has a time of its own, then its signals, and comes with its seams."""
    names = iter(column_names([each for columns, _ in groups for each in columns[1:]]))
    members = []
    for (time, *signals), seams in groups:
        own = Channels([next(names) for _ in signals], _is_complex(signals))
        table = _Table(kind, Axes([time], [], []), seams, hints, settings)
        members.append(
            Member(own.names[0], own.names, partial(table.open, signals, own), own.is_complex)
        )
    return collect(kind, members)


def from_columns(
    kind: str,
    columns: list[Column],
    hints: ReadingHints,
    settings: dict[str, Stated],
    seams: Sequence[int] = (),
) -> OpenFile:
    """`settings` holds the `rate` and the `center` that the file states elsewhere.

    `seams` are the rows before which the table began anew, so that its time may too.
    """
    if frequencies := frequency_axis(columns, hints):
        return from_sweep_columns(kind, frequencies, columns, hints)
    if hints.time_column is None and (groups := _timed_groups(columns)):
        return from_groups(kind, [(group, seams) for group in groups], hints, settings)
    axes = find_axes(columns, hints.time_column)
    signals = [each for each in columns if each not in axes.all]
    if not signals or (len(columns) == 1 and _is_only_time(columns[0], hints)):
        raise InputError(
            "there is a time or an index, but no column of samples; --time-column none counts it"
        )
    further = axes.times[1:] + axes.others
    # Some oscilloscopes repeat the time for each channel.
    repeats = [np.array_equal(each.values[:64], axes.all[0].values[:64], True) for each in further]
    channels = _channels(signals, share_time=not any(repeats))
    recording = _Table(kind, axes, seams, hints, settings).open(signals, channels)
    if not all(repeats):
        names = zip(columns, column_names(columns), strict=True)
        listing = Channels([name for each, name in names if each in axes.all], False).listing()
        recording.notes.append(
            f"the columns {listing} keep time, and are no signals (--time-column none counts them)"
        )
    return recording


def _is_only_time(column: Column, hints: ReadingHints) -> bool:
    is_named = hints.time_column is None and is_named_time(column)
    return is_named and timebase.looks_like_ramp(column.values)
