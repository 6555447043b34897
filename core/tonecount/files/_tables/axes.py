"""The columns that tell when a row was taken, and the rate that they give."""

import math
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.files._channels import Channels, find_name
from tonecount.files._recording import ReadingHints, Stated
from tonecount.files._tables import grid, labels, timebase
from tonecount.files._tables.column import Column, column_names, counts_rows
from tonecount.files._tables.grid import Grid
from tonecount.files._tables.timebase import Timebase

_SPREADSHEET_DAYS = (36526, 54789)  # the years 2000 to 2049
_SWEEP_STEP = 1e4  # in seconds, a logger's step as long as this is a whole number of hours
_SWEEP_SPAN = 1e9  # in seconds, over thirty years
_JUDGED_ROWS = 4096
_RISES_A_FALL = 3  # the least for a clock that wraps, as the milliseconds of a second do


class Axes(NamedTuple):
    times: list[Column]
    """Those that can give the rate, the best first."""
    indices: list[Column]
    others: list[Column]
    """Further clocks, their parts, and counters."""

    @property
    def all(self) -> list[Column]:
        return [*self.times, *self.indices, *self.others]


class Timing(NamedTuple):
    axis: Column | None
    rate: Stated | None
    grid: Grid | None
    """None if each row is the next sample."""


def is_named_time(column: Column) -> bool:
    return any(map(labels.is_time, column.labels))


def _units(time: Column) -> list[str]:
    return [unit for unit in map(labels.time_unit, time.labels) if unit]


def _seconds(time: Column) -> float | None:
    return next(filter(None, map(labels.seconds_in, _units(time))), None)


def first_time(time: Column) -> float | None:
    """In seconds, if it has a unit."""
    extent = time.extent()
    return float(time.values[extent.start].real) * (_seconds(time) or 1.0) if extent else None


def _keeps_time(column: Column, axis: Column) -> bool:
    """Whether a column is one more clock, by its name and course or by its course alone."""
    own, other = (each.values[:_JUDGED_ROWS].real.astype(np.float64) for each in (column, axis))
    is_known = (np.abs(own) < 1e100) & (np.abs(other) < 1e100)
    own, other = own[is_known], other[is_known]
    if len(own) < 2:
        return False
    steps = np.diff(own)
    if any(map(labels.may_be_clock, column.labels[:1])):
        return bool(_RISES_A_FALL * (steps < 0).sum() <= (steps > 0).sum())
    if not (timebase.looks_like_ramp(own) and other[-1] > other[0]):
        return False
    # A tone on a trend is a signal, so only the rounding of the last digit may part the two.
    line = own[0] + (other - other[0]) * (own[-1] - own[0]) / (other[-1] - other[0])
    rounding = 2 * timebase.tolerance(own, float(np.median(steps[steps > 0])), jitter=1e-3)
    return bool(np.abs(own - line).max() <= rounding)


def _may_be_time(column: Column) -> bool:
    if timebase.looks_like_ramp(column.values):
        return True
    head = column.values[:_JUDGED_ROWS].real
    head = head[np.isfinite(head)]
    is_rising = len(head) > 1 and (head[1:] >= head[:-1]).all() and head[-1] > head[0]
    return bool(is_rising) and any(map(labels.may_be_clock, column.labels[:1]))


def find_axes(columns: list[Column], wanted: str | None) -> Axes:
    if wanted == "none" or (wanted is None and len(columns) == 1):
        return Axes([], [], [])
    if wanted is not None:
        if (index := find_name(wanted, column_names(columns))) is None:
            listing = Channels(column_names(columns), False).listing()
            raise InputError(f"--time-column: there is no column {wanted!r} among {listing}")
        times = [columns[index]]
    else:
        named = [*filter(is_named_time, columns)]
        # `T` may be a temperature, beside the real time.
        ramps = [each for each in named if timebase.looks_like_ramp(each.values)]
        times = sorted(ramps, key=lambda each: _seconds(each) is None) or named[:1]
    indices = [each for each in columns if each not in times and counts_rows(each)]
    rest = [each for each in columns if each not in times + indices]
    if not times and len(rest) > 1 and _may_be_time(rest[0]):
        times = [rest.pop(0)]
    if wanted is None and times and any(map(labels.is_index, times[0].labels)):
        # An index that skips rows rises like time, but says nothing of the rate.
        times, indices = [], times + indices
    axes = times + indices
    return Axes(times, indices, [each for each in rest if axes and _keeps_time(each, axes[0])])


def _guess_unit(time: Column, *, is_settled: bool) -> str:
    """The unit of a time column that names none. Its first value gives a clock away."""
    first = float(time.values[time.extent().start].real)
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and not is_settled:
        raise InputError(
            f"{time.title} starts at {first:g}, which may be seconds or a spreadsheet's date in "
            "days: give --sample-rate",
            "sample_rate",
        )
    since_1970 = {"milliseconds": 1e12, "microseconds": 1e15, "nanoseconds": 1e18}
    return next((unit for unit, now in since_1970.items() if now < first < 4 * now), "seconds")


def _refuse_hertz(time: Column, step: float) -> None:
    is_long = step >= _SWEEP_STEP and (round(step) % 3600 or step * len(time.values) > _SWEEP_SPAN)
    if is_long and not is_named_time(time):
        raise InputError(
            f"{time.title} has steps of {step:g}, more like hertz than seconds: give --sweep Hz "
            "for a sweep over frequency, or --sample-rate",
            "sweep",
        )


def rate_from_time(
    time: Column, measured: Timebase, hints: ReadingHints, stated: Stated | None, notes: list[str]
) -> Stated | None:
    units, seconds = _units(time), _seconds(time)
    if seconds is None and units and hints.sample_rate is None:
        if stated is None:
            raise InputError(
                f"the unit of {time.title}, {units[0]!r}, is not known: give --sample-rate",
                "sample_rate",
            )
        return stated
    assumed = "" if seconds else _guess_unit(time, is_settled=bool(stated or hints.sample_rate))
    if assumed == "seconds" and not (stated or hints.sample_rate or hints.time_column):
        _refuse_hertz(time, measured.step)
    step = measured.step * (seconds or labels.seconds_in(assumed) or 1.0)
    rate = timebase.roundest(1 / step, measured.uncertainty)
    if stated is not None:
        # With no unit, the column may be in any of these, or may count samples.
        scales = [1.0] if seconds else [1.0, 1e3, 1e6, 1e9, stated.value]
        tolerance = 3 * measured.uncertainty
        if any(math.isclose(rate * scale, stated.value, rel_tol=tolerance) for scale in scales):
            return stated
        if not math.isclose(rate, stated.value, rel_tol=1e-3):
            notes.append(f"{stated.origin} gives {stated.value:g} S/s, unlike {time.title}")
    return Stated(rate, time.title + (f", taken as {assumed}" if assumed else ""))


def _note_timeless(axis: Column, found: Grid | None, notes: list[str]) -> None:
    if found and (timeless := len(axis.values) - len(found.rows)):
        cause = next(iter(axis.flaws.values()), "the last lies far from the others")
        notes.append(f"left out {counted(timeless, 'row')} with no time ({cause})")


def _other_clock(axes: Axes, seams: Sequence[int]) -> str:
    """Advice, if a further stamp lies on a grid. Its unit is too doubtful to take it unasked."""
    for each in axes.others:
        name = "".join(each.labels[:1])
        if "stamp" in name.lower() and grid.place(each.values, seams):
            return f"--time-column {shlex.quote(name)}, which is even, or "
    return ""


def settle_timing(
    axes: Axes, seams: Sequence[int], hints: ReadingHints, stated: Stated | None, notes: list[str]
) -> Timing:
    """By the first clock that puts the rows on a grid. A host's clock often does not."""
    faults = []
    for axis in axes.times or axes.indices[:1]:
        if len(extent := axis.extent()) < 2:
            return Timing(axis, stated, None)
        measured = timebase.measure(axis.values[extent.start : extent.stop])
        found = None if measured.fault is None else grid.place(axis.values, seams)
        if measured.fault and not found:
            faults.append((axis, f"{axis.title} {measured.fault}"))
            continue
        _note_timeless(axis, found, notes)
        if axes.times:
            measured = found.timebase if found else measured
            stated = rate_from_time(axis, measured, hints, stated, notes)
        return Timing(axis, stated, found)
    if not faults:
        return Timing(None, stated, None)
    axis, fault = faults[0]
    if hints.sample_rate is None:
        raise InputError(
            f"{fault}. Give {_other_clock(axes, seams)}--sample-rate to take the rows as evenly "
            "spaced all the same, or --time-column none if it is a signal",
            "sample_rate",
        )
    notes.append(f"{fault}; the rows are taken as evenly spaced")
    unit = _seconds(axis) or labels.seconds_in(_guess_unit(axis, is_settled=True)) or 1.0
    found = grid.in_order(axis.values, seams, 1 / (hints.sample_rate * unit) if axes.times else 1.0)
    _note_timeless(axis, found, notes)
    return Timing(axis, stated, found)
