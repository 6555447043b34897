"""Arrays and bytes, as the raw samples that the server reads."""

import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel

from tonecount import InputError
from tonecount.datatypes import PACKED_NAMES, Datatype
from tonecount.internal.inputs import as_numbers, as_samples, top_bytes, word_of
from tonecount.joint import ChannelDatatype

Samples = ArrayLike | bytes | bytearray | memoryview

RAW = bytes | bytearray | memoryview


def as_bytes(samples: Samples, datatype: Datatype) -> bytes:
    """A copy of the samples in this format. Whatever would change their meaning is refused."""
    if isinstance(samples, RAW):
        return bytes(samples)
    holds_integers = datatype.name[1] != "f"
    if holds_integers and isinstance(samples, np.ndarray) and samples.dtype.kind in "iu":
        return _converter_words(samples, datatype)
    array = as_samples(samples, 1)
    if datatype.is_complex and array.dtype.kind != "c" and array.size:
        raise InputError(
            f"real samples do not fit the IQ datatype {datatype.name}: pass a complex array, "
            "or interleaved I and Q as bytes",
            "datatype",
        )
    if holds_integers and ((abs(array.real) > 1) | (abs(array.imag) > 1)).any():
        raise InputError(
            f"{datatype.name} holds values from -1 to 1, and these would be clipped: scale them, "
            "or use a floating-point datatype",
            "samples",
        )
    return datatype.encode(array)


def channels_as_bytes(samples: Samples, datatype: ChannelDatatype, frame_length: int) -> bytes:
    """A stream's block: [channels, n], or whole frames as [frames, channels, frame_length]."""
    if isinstance(samples, RAW):
        return bytes(samples)
    count, array = datatype.channel_count, as_numbers(samples, "samples")
    if not array.size:
        return b""
    axes = array.ndim - holds_pairs(array, datatype)
    if axes not in (2, 3) or array.shape[axes - 2] != count:
        raise InputError(
            f"a block must have a row for each of {count} channels, got the shape {array.shape}",
            "samples",
        )
    frames = array if axes == 3 else array[np.newaxis]
    if datatype.channel_layout == "interleaved":
        return _flat_bytes(frames.swapaxes(1, 2), datatype)
    if frames.shape[2] % frame_length:
        raise InputError(
            f"with channel_layout 'blocks', a block holds whole frames of {frame_length} samples, "
            f"got the shape {array.shape}",
            "samples",
        )
    cut = frames.reshape(len(frames), count, -1, frame_length, *frames.shape[3:])
    return _flat_bytes(cut.swapaxes(1, 2), datatype)


def cubes_as_bytes(cubes: Samples, datatype: Datatype, shape: tuple[int, ...]) -> bytes:
    """A stream's block: one cube or several, or a flat piece of them."""
    if isinstance(cubes, RAW):
        return bytes(cubes)
    array = as_numbers(cubes, "cube")
    found = array.shape[: array.ndim - holds_pairs(array, datatype)]
    if len(found) > 1 and found[-3:] != shape and (found[0], 1, *found[1:]) != shape:
        raise InputError(f"a cube must have the config's shape, {shape}; got {found}", "cube")
    return _flat_bytes(array, datatype)


def holds_pairs(array: NDArray[Any], datatype: Datatype) -> bool:
    """Whether it holds a converter's words for IQ, which need a last axis for I and Q."""
    if not (datatype.is_complex and datatype.name[1] != "f" and array.dtype.kind in "iu"):
        return False
    if array.ndim > 1 and array.shape[-1] != 2:
        raise InputError(
            f"{datatype.name} words need a last axis for I and Q, got the shape {array.shape}",
            "samples",
        )
    return array.ndim > 1


def _flat_bytes(array: NDArray[Any], datatype: Datatype) -> bytes:
    return as_bytes(array.reshape(-1), Datatype.parse(datatype.name))


def _converter_words(words: NDArray[Any], datatype: Datatype) -> bytes:
    wanted = word_of(datatype)
    if words.dtype.name != wanted.name:
        raise InputError(
            f"{datatype.name} takes {wanted.name} words, or floats from -1 to 1; "
            f"got {words.dtype.name}",
            "datatype",
        )
    if words.ndim != 1 and not (datatype.is_complex and words.shape[1:] == (2,)):
        raise InputError(
            f"samples must be 1-D, or rows of I and Q, got the shape {words.shape}", "samples"
        )
    if datatype.name not in PACKED_NAMES:
        return words.astype(wanted, copy=False).tobytes()
    raised = words << 8
    if (raised >> 8 != words).any():
        raise InputError(
            f"these words do not fit the 24 bits of {datatype.name}: shift them down, or send "
            f"them as {datatype.name.replace('24', '32')}",
            "samples",
        )
    return top_bytes(datatype, raised.astype(wanted).ravel()).tobytes()


def as_json(value: Any) -> str:
    try:
        return json.dumps(value, default=_plain, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise InputError(f"a value cannot be sent as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    raise TypeError(f"it is a {type(value).__name__}")
