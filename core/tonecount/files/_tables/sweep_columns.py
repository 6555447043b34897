"""A sweep from columns of numbers, one of which is frequency."""

import numpy as np

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.files._channels import Channels
from tonecount.files._recording import SWEEP_UNITS, OpenFile, ReadingHints
from tonecount.files._tables import labels, sweeps, timebase
from tonecount.files._tables.column import Column, column_names, counts_rows

_LOWEST_RADIO = 1e5  # a sweep that ends below this may well be in GHz or MHz


def frequency_axis(columns: list[Column], hints: ReadingHints) -> Column | None:
    """The column that the others are plotted against, if that is frequency."""
    rising = [each for each in columns if timebase.is_monotonic(each.values)]
    named = [each for each in rising if any(map(labels.is_frequency, each.labels))]
    if hints.sweep is not None:
        if hints.sample_rate is not None or hints.time_column is not None:
            raise InputError("--sweep contradicts --sample-rate and --time-column", "sweep")
        if not rising or len(columns) < 2:
            raise InputError("--sweep needs a column of frequencies beside the samples", "sweep")
        return (named or [each for each in rising if not counts_rows(each)] or rising)[0]
    # A frequency beside a time is something that was logged.
    has_time = any(
        any(map(labels.is_time, each.labels)) and timebase.looks_like_ramp(each.values)
        for each in columns
    )
    is_overruled = hints.sample_rate is not None or hints.time_column is not None
    return named[0] if named and len(columns) > 1 and not (has_time or is_overruled) else None


def from_sweep_columns(
    kind: str, axis: Column, columns: list[Column], hints: ReadingHints
) -> OpenFile:
    notes: list[str] = []
    extent = axis.extent()
    rows = slice(extent.start, extent.stop)
    frequencies = axis.values[rows].real.astype(np.float64)
    signals = [
        each
        for each in columns
        if not (np.array_equal(each.values, axis.values, True) or counts_rows(each))
    ]
    pairs = [(each.labels, each.values[rows] * np.float64(1)) for each in signals]
    if found := sweeps.complex_columns(pairs, notes):
        channels, values = Channels(list(found), True), list(found.values())
    elif column_names(signals) == ["1", "2"]:
        channels, values = (
            Channels(column_names(signals), False, "ask"),
            [each for _, each in pairs],
        )
    else:
        raise InputError(
            f"{axis.title} says that this is a spectrum or a sweep. Delays are counted in columns "
            "named real and imaginary, or magnitude and phase. If it is time after all, give "
            "--sample-rate"
        )
    hertz = SWEEP_UNITS.get(hints.sweep or "")
    hertz = hertz or next(filter(None, map(labels.frequency_unit, axis.labels)), None)
    if hertz is None:
        if np.nanmax(frequencies) < _LOWEST_RADIO:
            raise InputError(f"{axis.title} has no unit: give --sweep Hz, kHz, MHz or GHz", "sweep")
        notes.append(f"{axis.title} is taken as hertz (--sweep changes it)")
    if left_out := len(axis.values) - len(extent):
        notes.append(f"left out {counted(left_out, 'row')} with no frequency at the ends")
    notes += [message for each in signals for row, message in each.flaws.items() if row in extent][
        :3
    ]
    return sweeps.from_sweep(
        kind, frequencies, hertz or 1.0, channels, np.column_stack(values), notes
    )
