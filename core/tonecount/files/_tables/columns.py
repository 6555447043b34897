"""A recording from columns of numbers: which is time or frequency, and which are signals."""

import math

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, find_name
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._tables import labels, timebase
from tonecount.files._tables.column import Column, column_names, counts_rows
from tonecount.files._tables.sweep_columns import frequency_axis, from_sweep_columns
from tonecount.files._tables.values import choose_decoder, exact_datatype

_SPREADSHEET_DAYS = (36526, 54789)  # the years 2000 to 2049
_SWEEP_STEP = 1e4  # in seconds, a logger's step as long as this is a whole number of hours
_SWEEP_SPAN = 1e9  # in seconds, over thirty years


def _find_axes(columns: list[Column], wanted: str | None) -> tuple[Column | None, list[Column]]:
    """The time column, and the columns that count rows."""
    if wanted == "none":
        return None, []
    time = None
    if wanted is not None:
        if (index := find_name(wanted, column_names(columns))) is None:
            listing = Channels(column_names(columns), False).listing()
            raise InputError(f"--time-column: there is no column {wanted!r} among {listing}")
        time = columns[index]
    elif len(columns) == 1:
        return None, []
    named = [each for each in columns if any(map(labels.is_time, each.labels))]
    # `T` may be a temperature, beside the real time.
    named.sort(key=lambda each: not timebase.looks_like_ramp(each.values))
    time = time or next(iter(named), None)
    indices = [each for each in columns if each is not time and counts_rows(each)]
    others = [each for each in columns if each not in indices]
    if time is None and len(others) > 1 and timebase.looks_like_ramp(others[0].values):
        time = others[0]
    return time, indices


def _even_step(axis: Column, hints: ReadingHints, notes: list[str]) -> timebase.Timebase | None:
    """The axis's step, or None if it is uneven and `--sample-rate` overrules it."""
    extent = axis.extent()
    if len(extent) < 2:
        return None
    measured = timebase.measure(axis.values[extent.start : extent.stop])
    if measured.fault is None:
        return measured
    if hints.sample_rate is None:
        raise InputError(
            f"{axis.title} {measured.fault}. Give --sample-rate to take the rows as evenly spaced "
            "all the same, or --time-column none if it is a signal",
            "sample_rate",
        )
    notes.append(f"{axis.title} {measured.fault}; the rows are taken as evenly spaced")
    return None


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
    if is_long and not any(map(labels.is_time, time.labels)):
        raise InputError(
            f"{time.title} has steps of {step:g}, more like hertz than seconds: give --sweep Hz "
            "for a sweep over frequency, or --sample-rate",
            "sweep",
        )


def _rate_from_time(
    time: Column, hints: ReadingHints, stated: Stated | None, notes: list[str]
) -> Stated | None:
    measured = _even_step(time, hints, notes)
    if measured is None:
        return stated
    units = [unit for unit in map(labels.time_unit, time.labels) if unit]
    seconds = next(filter(None, map(labels.seconds_in, units)), None)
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


def _channels(signals: list[Column], *, share_time: bool) -> Channels:
    names = column_names(signals)
    if any(column.values.dtype.kind == "c" for column in signals):
        return Channels(names, True)
    for row in (0, 1):
        headings = ["".join(column.labels[row : row + 1]) for column in signals]
        if pairs := labels.find_pairs(headings):
            return Channels(names, False, "iq", pairs)
    is_unnamed_pair = len(signals) == 2 and not any(column.labels for column in signals)
    return Channels(names, False, "ask" if is_unnamed_pair and share_time else "first")


def from_columns(
    kind: str, columns: list[Column], hints: ReadingHints, settings: dict[str, Stated]
) -> OpenFile:
    """`settings` holds the `rate` and the `center` that the file states elsewhere."""
    if frequencies := frequency_axis(columns, hints):
        return from_sweep_columns(kind, frequencies, columns, hints)
    notes: list[str] = []
    time, indices = _find_axes(columns, hints.time_column)
    axes = [time, *indices] if time else indices
    signals = [
        column
        for column in columns
        # Some oscilloscopes repeat the time for each channel.
        if not any(np.array_equal(column.values[:64], axis.values[:64], True) for axis in axes)
    ]
    if not signals or (len(columns) == 1 and _is_only_time(columns[0], hints)):
        raise InputError(
            "there is a time or an index, but no column of samples; --time-column none counts it"
        )
    rate = settings.get("rate")
    if time is not None and _is_index(time, hints):
        indices, time = [time], None
    if time is not None:
        rate = _rate_from_time(time, hints, rate, notes)
    elif indices:
        _even_step(indices[0], hints, notes)

    decode = choose_decoder([column.values[: 2**16] for column in signals], hints.signed, notes)
    bounds = axes[0].extent() if axes else range(len(columns[0].values))
    axis_flaws = axes[0].flaws if axes else {}
    extents = [column.extent() for column in signals]
    return OpenFile(
        kind,
        _channels(signals, share_time=len(signals) + len(axes) == len(columns)),
        len(columns[0].values),
        lambda start, stop: np.column_stack([decode(each.values[start:stop]) for each in signals]),
        rate,
        settings.get("center"),
        extents={
            index: range(max(extent.start, bounds.start), min(extent.stop, bounds.stop))
            for index, extent in enumerate(extents)
        },
        flaws={index: axis_flaws | column.flaws for index, column in enumerate(signals)},
        is_trace=bool(axes),
        datatype=exact_datatype([column.values.dtype for column in signals]),
        notes=notes,
    )


def _is_only_time(column: Column, hints: ReadingHints) -> bool:
    is_named = hints.time_column is None and any(map(labels.is_time, column.labels))
    return is_named and timebase.looks_like_ramp(column.values)


def _is_index(time: Column, hints: ReadingHints) -> bool:
    """An index that skips rows rises like time, but says nothing of the rate."""
    return hints.time_column is None and any(map(labels.is_index, time.labels))
