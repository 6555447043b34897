"""A recording from an array of any shape, or from a file of named arrays."""

from collections.abc import Mapping

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples, find_name
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._tables import labels, timebase
from tonecount.files._tables.columns import Column, from_columns
from tonecount.files._tables.values import choose_decoder

MAX_GUESSED_CHANNELS = 16
_LONGEST_GUESSED_FRAME = 2**16


def _guess_layout(matrix: Samples, rows_are_frames: bool) -> str:
    rows, columns = matrix.shape
    if columns <= min(rows, MAX_GUESSED_CHANNELS) or timebase.looks_like_ramp(matrix[:, 0]):
        return "channel-columns"
    if rows <= MAX_GUESSED_CHANNELS:
        is_pair = rows == 2 and matrix.dtype.kind != "c"
        if is_pair or columns > _LONGEST_GUESSED_FRAME or timebase.looks_like_ramp(matrix[0]):
            return "channel-rows"
    elif not rows_are_frames:
        raise InputError(
            f"time may run down or across this {rows} × {columns} matrix: give --layout "
            "frame-columns, frame-rows, channel-columns or channel-rows",
            "layout",
        )
    return "frame-rows"


def _from_frames(
    kind: str, array: Samples, hints: ReadingHints, settings: dict[str, Stated]
) -> OpenFile:
    """`array` has the shape [..., samples, channels]."""
    *stack, row_length, channels = array.shape

    def stored(start: int, stop: int) -> Samples:
        # Reshaping would load all of an array that is not in C order.
        rows = np.arange(start // row_length, -(-stop // row_length))
        block = array[np.unravel_index(rows, stack)].reshape(-1, channels)
        return np.asarray(block[start % row_length :][: stop - start])

    notes: list[str] = []
    length = array.size // channels
    decode = choose_decoder(list(stored(0, min(length, 2**16)).T), hints.signed, notes)
    offered = Channels.numbered(channels, array.dtype.kind == "c")
    if channels == 2 and not offered.is_complex:
        offered = Channels(offered.names, False, "ask")
    return OpenFile(
        kind,
        offered,
        length,
        lambda start, stop: decode(stored(start, stop)),
        settings.get("rate"),
        settings.get("center"),
        row_length=row_length,
        notes=notes,
    )


def from_array(
    kind: str,
    array: Samples,
    hints: ReadingHints,
    settings: dict[str, Stated],
    *,
    rows_are_frames: bool,
) -> OpenFile:
    """`rows_are_frames` is true where that is the format's custom."""
    shape = " × ".join(map(str, array.shape))
    if array.dtype.names and array.ndim == 1:
        fields = [Column(array[name], [name]) for name in array.dtype.names]
        if usable := [each for each in fields if _is_numeric(each.values) and each.values.ndim < 2]:
            return from_columns(kind, usable, hints, settings)
    if not _is_numeric(array):
        raise InputError(f"the array holds {array.dtype.name}, not numbers")
    if array.size == 0:
        raise InputError("the array is empty")
    array = np.atleast_1d(array.squeeze())
    if array.ndim == 1:
        return from_columns(kind, [Column(array)], hints, settings)

    layout = hints.layout
    if array.ndim == 2:
        layout = layout or _guess_layout(array, rows_are_frames)
    elif layout not in ("frame-rows", "frame-columns") and (layout or not rows_are_frames):
        raise InputError(
            f"say where time runs in this {shape} array: --layout frame-columns for the first "
            "axis, or frame-rows for the last",
            "layout",
        )
    if layout in ("channel-columns", "channel-rows"):
        vectors = array.T if layout == "channel-columns" else array
        if len(vectors) > 1024:
            raise InputError(f"--layout {layout} would make {len(vectors):,} channels", "layout")
        recording = from_columns(kind, [Column(each) for each in vectors], hints, settings)
    elif layout is None and array.shape[-1] <= MAX_GUESSED_CHANNELS:
        recording = _from_frames(kind, array, hints, settings)
    else:
        frames = array.T if layout == "frame-columns" else array
        recording = _from_frames(kind, frames[..., np.newaxis], hints, settings)
    if hints.layout is None and layout != "channel-columns":
        if recording.row_length is None:
            reading = "a channel in each row"
        else:
            reading = f"a frame of {recording.row_length} samples in each row"
        recording.notes.insert(0, f"{shape} is taken as {reading} (--layout changes it)")
    return recording


def _is_numeric(array: Samples) -> bool:
    return array.dtype.kind in "iufc"


def _scalar_settings(variables: Mapping[str, Samples]) -> dict[str, Stated]:
    settings: dict[str, Stated] = {}
    for name, array in variables.items():
        kind = labels.setting_kind(name.rpartition(".")[2])
        if kind and array.size == 1 and array.dtype.kind in "iuf" and 0 < array.item() < 1e30:
            unit = labels.split_unit(name)[1]
            scale = labels.seconds_in(unit) or labels.hertz_in(unit) or 1.0
            settings.setdefault(kind, Stated(array.item() * scale, f"the variable {name}"))
    return timebase.with_rate(settings)


def _choose(arrays: Mapping[str, Samples], wanted: str | None) -> list[str]:
    listing = ", ".join(f"{name} ({'×'.join(map(str, a.shape))})" for name, a in arrays.items())
    if wanted is not None:
        found = [find_name(name, list(arrays)) for name in wanted.split(",")]
        if None in found:
            raise InputError(f"--variable: {wanted!r} is not among {listing}", "variable")
        return [list(arrays)[index] for index in found if index is not None]
    signals = [name for name in arrays if not _is_time(name)] or list(arrays)
    if len(signals) == 1 or (len(signals) == 2 and labels.find_pair(signals)):
        return signals
    raise InputError(f"there are several arrays: choose with --variable from {listing}", "variable")


def _is_time(name: str) -> bool:
    return labels.is_time(name.rpartition(".")[2])


def from_variables(
    kind: str, variables: Mapping[str, Samples], hints: ReadingHints, *, rows_are_frames: bool
) -> OpenFile:
    """Find the samples, the time and the settings among a file's variables."""
    settings = _scalar_settings(variables)
    arrays = {name: a for name, a in variables.items() if _is_numeric(a) and a.size > 1}
    if not arrays:
        raise InputError("the file holds no array of numbers")
    chosen = _choose(arrays, hints.variable)
    kind += f", variable {' and '.join(chosen)}"
    first = arrays[chosen[0]].squeeze()
    times = [
        Column(array.squeeze(), [name.rpartition(".")[2]])
        for name, array in arrays.items()
        if name not in chosen
        and (name == hints.time_column or (_is_time(name) and hints.time_column is None))
        and array.squeeze().ndim == 1
        and array.size == max(first.shape)
    ][:1]
    if len(chosen) == 1 and first.ndim > 1:
        if not times or first.ndim > 2 or min(first.shape) > MAX_GUESSED_CHANNELS or hints.layout:
            return from_array(kind, first, hints, settings, rows_are_frames=rows_are_frames)
        columns = [Column(each) for each in (first.T if len(first) == max(first.shape) else first)]
    else:
        columns = [Column(arrays[name].squeeze(), [name]) for name in chosen]
        if any(column.values.shape != (first.size,) for column in columns):
            raise InputError(f"{' and '.join(chosen)} must be vectors of one length", "variable")
    return from_columns(kind, times + columns, hints, settings)
