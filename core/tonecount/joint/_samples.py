"""Whatever the caller passes as channels, as a numeric array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError, LimitError
from tonecount._samples import as_samples
from tonecount.limits import MAX_CHANNELS

_SHAPES = {
    2: "a 2-D array with a channel in each row (estimate takes one channel, and "
    "estimate_joint_batch many frames)",
    3: "a 3-D array, [frames, channels, samples]",
}


def as_channels(samples: ArrayLike, dimensions: int) -> NDArray[Any]:
    """A real or complex array whose last two axes are channels and samples."""
    field = "samples" if dimensions == 2 else "frames"
    try:
        array = np.asanyarray(samples)
    except (ValueError, TypeError):
        raise InputError(f"{field} is ragged: its channels differ in length", field) from None
    if array.dtype.kind == "O" and array.size and np.ndim(array.flat[0]):
        raise InputError(f"{field} is ragged: its channels differ in length", field)
    if array.dtype.kind not in "iufc" or np.ma.is_masked(array):  # it says why, or converts them
        flat = array.reshape(-1) if dimensions == 2 else array.reshape(1, -1)
        array = as_samples(flat, dimensions - 1).reshape(array.shape)
    if array.ndim != dimensions:
        raise InputError(
            f"{field} must be {_SHAPES[dimensions]}, got the shape {array.shape}", field
        )
    return np.asarray(array)


def as_rows(samples: ArrayLike) -> NDArray[Any]:
    """[channels, n], from that or from [n]."""
    try:
        is_single = np.ndim(samples) < 2
    except ValueError:
        is_single = True  # ragged, as `as_samples` will say
    rows = as_samples(samples, 1)[np.newaxis] if is_single else as_channels(samples, 2)
    if len(rows) > MAX_CHANNELS and rows.size:
        raise LimitError(
            f"{len(rows)} channels are above the limit of {MAX_CHANNELS}: if the channels are in "
            "columns, transpose the array",
            "samples",
        )
    return rows
