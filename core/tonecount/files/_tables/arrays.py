"""A recording from an array of any shape."""

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples
from tonecount.files._recording import MAX_CHANNELS, OpenFile, ReadingHints, Stated
from tonecount.files._tables import timebase
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns
from tonecount.files._tables.values import Stored, choose_decoder, complex_fields, exact_datatype

MAX_GUESSED_CHANNELS = 16
_LONGEST_GUESSED_FRAME = 2**16
_CHANNEL_AXES = ("channel-rows", "channel-columns")


def _guess_layout(matrix: Samples, rows_are_frames: bool, is_joint: bool) -> str:
    rows, columns = matrix.shape
    if is_joint:
        return "channel-rows" if rows < columns else "channel-columns"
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
    kind: str, array: Samples, hints: ReadingHints, settings: dict[str, Stated], stored: Stored
) -> OpenFile:
    """`array` has the shape [..., samples, channels]."""
    *stack, row_length, channels = array.shape
    if hints.sweep is not None:
        raise InputError("--sweep needs a column of frequencies, not rows of frames", "sweep")

    def rows_of(start: int, stop: int) -> Samples:
        # Reshaping would load all of an array that is not in C order.
        rows = np.arange(start // row_length, -(-stop // row_length))
        block = array[np.unravel_index(rows, stack)].reshape(-1, channels)
        return np.asarray(block[start % row_length :][: stop - start])

    notes: list[str] = []
    length = array.size // channels
    heads = list(rows_of(0, min(length, 2**16)).T)
    decode = choose_decoder(heads, hints.signed, notes, [] if stored is None else [stored])
    offered = Channels.numbered(channels, array.dtype.kind == "c")
    if channels == 2 and not offered.is_complex:
        offered = Channels(offered.names, False, "ask")
    return OpenFile(
        kind,
        offered,
        length,
        lambda start, stop: decode(rows_of(start, stop), stored),
        settings.get("rate"),
        settings.get("center"),
        row_length=row_length,
        datatype=exact_datatype([array.dtype]),
        notes=notes,
    )


def _from_stack(
    kind: str, array: Samples, hints: ReadingHints, settings: dict[str, Stated], stored: Stored
) -> OpenFile:
    """Frames of several channels, which lie along the axis next to time's."""
    is_last = array.shape[-1] <= MAX_GUESSED_CHANNELS and array.shape[-1] < array.shape[-2]
    layout = hints.layout or ("channel-columns" if is_last else "channel-rows")
    stack = array.T if layout == "frame-columns" else array
    stack = stack if layout == "channel-columns" else stack.swapaxes(-1, -2)
    if stack.shape[-1] > MAX_CHANNELS:
        raise InputError(f"--layout {layout} would make {stack.shape[-1]:,} channels", "layout")
    recording = _from_frames(kind, stack, hints, settings, stored)
    if hints.layout is None:
        reading = f"frames of {stack.shape[-1]} channels × {stack.shape[-2]} samples"
        shape = " × ".join(map(str, array.shape))
        recording.notes.insert(0, f"{shape} is taken as {reading} (--layout changes it)")
    return recording


def from_array(
    kind: str,
    array: Samples,
    hints: ReadingHints,
    settings: dict[str, Stated],
    *,
    rows_are_frames: bool,
    stored: Stored = None,
) -> OpenFile:
    """`rows_are_frames` is true where that is the format's custom."""
    shape = " × ".join(map(str, array.shape))
    if (pair := complex_fields(array.dtype)) and (array.ndim > 1 or pair == ("r", "i")):
        array, stored = array[pair[0]] + 1j * array[pair[1]], array.dtype[0]
    if array.dtype.names and array.ndim == 1:
        fields = [Column(array[name], [name]) for name in array.dtype.names]
        if usable := [each for each in fields if is_numeric(each.values) and each.values.ndim < 2]:
            return from_columns(kind, usable, hints, settings)
    if not is_numeric(array):
        raise InputError(f"the array holds {array.dtype.name}, not numbers")
    if array.size == 0:
        raise InputError("the array is empty")
    array = array.ravel() if hints.layout == "wrapped" else np.atleast_1d(array.squeeze())
    if array.ndim == 1:
        return from_columns(kind, [Column(array, stored=stored)], hints, settings)

    layout = hints.layout
    if array.ndim == 2:
        layout = layout or _guess_layout(array, rows_are_frames, hints.joint)
    elif layout in _CHANNEL_AXES or (hints.joint and (layout or rows_are_frames)):
        return _from_stack(kind, array, hints, settings, stored)
    elif not (layout or rows_are_frames):
        raise InputError(
            f"say where time runs in this {shape} array: --layout frame-columns for the first "
            "axis, or frame-rows for the last",
            "layout",
        )
    if layout in _CHANNEL_AXES:
        vectors = array.T if layout == "channel-columns" else array
        if len(vectors) > MAX_CHANNELS:
            raise InputError(f"--layout {layout} would make {len(vectors):,} channels", "layout")
        columns = [Column(each, stored=stored) for each in vectors]
        recording = from_columns(kind, columns, hints, settings)
    elif layout is None and array.shape[-1] <= MAX_GUESSED_CHANNELS:
        recording = _from_frames(kind, array, hints, settings, stored)
    else:
        frames = array.T if layout == "frame-columns" else array
        recording = _from_frames(kind, frames[..., np.newaxis], hints, settings, stored)
    if hints.layout is None and layout != "channel-columns":
        if recording.row_length is None:
            reading = "a channel in each row"
        else:
            reading = f"a frame of {recording.row_length} samples in each row"
        recording.notes.insert(0, f"{shape} is taken as {reading} (--layout changes it)")
    return recording


def is_numeric(array: Samples) -> bool:
    return array.dtype.kind in "iufc"
