"""Whatever the caller passes as samples, as a numeric array."""

from datetime import datetime
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError
from tonecount.framing import FrameRun
from tonecount_kernels.layout import ENCODINGS, FLOAT32, FLOAT64, Frames

_SINGLES = np.dtype(np.float32), np.dtype(np.complex64)
_SHAPES = {
    1: "one frame, a 1-D array (complex for IQ; estimate_batch takes many frames)",
    2: "a 2-D array with a frame in each row (complex for IQ)",
}


@runtime_checkable
class Recorded(Protocol):
    """What `tonecount.read` returns."""

    @property
    def samples(self) -> NDArray[Any]: ...
    @property
    def sample_rate(self) -> float | None: ...
    @property
    def center_frequency(self) -> float | None: ...
    @property
    def start_time(self) -> datetime | None: ...
    def _stretches(self) -> list[tuple[int, int, int]]: ...


def stated_by(recording: Recorded, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the recording's rate and centre unless they give their own."""
    given = {name: value for name, value in options.items() if value is not None}
    rate = given.get("sample_rate", recording.sample_rate)
    center = recording.center_frequency if rate else None  # hertz cannot be added to cycles
    return {"sample_rate": rate, "center_frequency": center} | given


def unbroken(recording: Recorded) -> NDArray[Any]:
    """Its samples, as one frame."""
    if (count := len(recording._stretches())) > 1:
        raise InputError(
            f"the recording has {count} segments, and one frame cannot span a break: count its "
            "frames(), or use track or survey",
            "samples",
        )
    return recording.samples


def as_samples(samples: ArrayLike, dimensions: int) -> NDArray[Any]:
    """A real or complex array with this many dimensions. It is a view where it can be."""
    field = "samples" if dimensions == 1 else "frames"
    if isinstance(samples, np.ma.MaskedArray) and np.ma.is_masked(samples):
        raise InputError(f"{field} holds masked values: fill them, or cut them out", field)
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError):
        raise InputError(f"{field} is ragged: its rows differ in length", field) from None
    if array.dtype.kind == "O" and all(type(item) in (int, float) for item in array.flat):
        try:
            array = array.astype(np.float64)  # integers beyond 64 bits
        except OverflowError:
            raise InputError(f"{field} holds an integer too large for a float", field) from None
    if array.dtype.kind not in "iufc":
        hint = "; tonecount.datatypes decodes raw bytes" if isinstance(samples, bytes) else ""
        raise InputError(f"{field} must be numbers, got {array.dtype.name}{hint}", field)
    if array.ndim != dimensions:
        raise InputError(
            f"{field} must be {_SHAPES[dimensions]}, got the shape {array.shape}", field
        )
    return array


def rows_as_frames(rows: NDArray[Any]) -> Frames:
    """The rows as the kernels read them, copied only if they must be."""
    dtype = np.complex128 if rows.dtype.kind == "c" else np.float64
    if rows.dtype != dtype and rows.dtype not in _SINGLES:
        with np.errstate(over="ignore", invalid="ignore"):  # the kernels report what is not finite
            rows = rows.astype(dtype, order="C")
    elif not (rows.flags.c_contiguous and rows.flags.aligned):
        rows = rows.copy()
    encoding = FLOAT64 if rows.dtype == dtype else FLOAT32
    return Frames(rows.reshape(-1).view(np.uint8), encoding, rows.shape[1] * rows.itemsize)


def run_as_frames(run: FrameRun) -> Frames | None:
    """The run's own bytes, if the kernels can decode them where they lie."""
    component, size = run.datatype._component, run.datatype.sample_bytes
    stored = np.frombuffer(run.data, np.uint8)
    if (
        run.count < 1
        or run.hop < 1
        or len(stored) != ((run.count - 1) * run.hop + run.frame_length) * size
    ):
        raise InputError(f"{len(stored)} bytes are not the run's {run.count} frames", "frames")
    encoding = ENCODINGS.get(component)
    if encoding is None or (component.itemsize > 1 and not stored.view(component).flags.aligned):
        return None
    return Frames(stored, encoding, run.hop * size)
