"""Arrays and bytes, as the bodies and blocks that the server reads."""

import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel

from tonecount import InputError, JointOptions, radar
from tonecount._samples import as_samples
from tonecount.datatypes import Datatype
from tonecount.framing import frame_view
from tonecount.joint import ChannelDatatype
from tonecount.joint._planning import check_shape
from tonecount.joint._samples import as_channels
from tonecount.options import parse_options
from tonecount.radar._config import as_config
from tonecount.radar._cubes import as_numbers
from tonecount_client._options import Radar, for_frames, format_of, is_joint

Samples = ArrayLike | bytes | bytearray | memoryview
# Keyword arguments of an httpx request.
Request = dict[str, Any]

_RAW = bytes | bytearray | memoryview
_LONGEST_QUERY = 4000  # what proxies can be trusted to pass


def as_bytes(samples: Samples, datatype: Datatype) -> bytes:
    """A copy of the samples in this format. Whatever would change their meaning is refused."""
    if isinstance(samples, _RAW):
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
    if isinstance(samples, _RAW):
        return bytes(samples)
    count, array = datatype.channel_count, as_numbers(samples, "samples")
    if not array.size:
        return b""
    axes = array.ndim - _has_pairs(array, datatype)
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
    if isinstance(cubes, _RAW):
        return bytes(cubes)
    array = as_numbers(cubes, "cube")
    found = array.shape[: array.ndim - _has_pairs(array, datatype)]
    if len(found) > 1 and found[-3:] != shape and (found[0], 1, *found[1:]) != shape:
        raise InputError(f"a cube must have the config's shape, {shape}; got {found}", "cube")
    return _flat_bytes(array, datatype)


def _has_pairs(array: NDArray[Any], datatype: Datatype) -> bool:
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
    bits = datatype.name[2:].partition("_")[0]
    order = ">" if datatype.name.endswith("_be") else "<"
    wanted = np.dtype(f"{order}{datatype.name[1]}{int(bits) // 8}")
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
    return words.astype(wanted, copy=False).tobytes()


def _encode(samples: Samples, datatype: str | None) -> tuple[bytes, Datatype]:
    if datatype is not None:
        named = Datatype.parse(datatype)
        return as_bytes(samples, named), named
    if isinstance(samples, _RAW):
        raise InputError("raw bytes need a datatype, such as cu8 or rf32_le", "datatype")
    array = as_samples(samples, 1)
    bits = 32 if array.dtype in (np.float32, np.complex64) else 64
    lossless = Datatype.parse(f"{'c' if array.dtype.kind == 'c' else 'r'}f{bits}_le")
    return lossless.encode(array), lossless


def frame_request(samples: Samples, datatype: str | None, options: dict[str, Any]) -> Request:
    """The request for `/v1/estimate`."""
    data, encoding = _encode(samples, datatype)
    given = parse_options(options).given()
    return _raw_request(data, encoding, given) or _json_request(
        "samples", encoding.decode(data), given
    )


def _encode_array(
    array: NDArray[Any], datatype: str | None
) -> tuple[bytes, Datatype, tuple[int, ...]]:
    """With its shape in samples, which lacks any axis for I and Q."""
    has_pairs = datatype is not None and _has_pairs(array, Datatype.parse(datatype))
    return *_encode(array.reshape(-1), datatype), array.shape[: array.ndim - has_pairs]


def _encode_channels(
    samples: Samples,
    datatype: str | None,
    given: dict[str, Any],
    axes: int,
    frame_length: int | None = None,
) -> tuple[bytes, ChannelDatatype, dict[str, Any], int]:
    """The bytes, their format, the options that state it, and an array's length in samples.

    An array ends in [channels, samples]. It is interleaved only if it is still to be cut.
    """
    length, layout = 0, "interleaved" if frame_length else "blocks"
    if isinstance(samples, _RAW):
        data, one = _encode(samples, datatype)
    else:
        is_words = isinstance(samples, np.ndarray) and datatype is not None
        has_pairs = is_words and _has_pairs(np.asarray(samples), Datatype.parse(datatype or ""))
        array = as_channels(np.asarray(samples)[..., 0] if has_pairs else samples, axes)
        *_, channels, length = array.shape
        joint = {name: given[name] for name in given.keys() & JointOptions.model_fields}
        check_shape(
            parse_options(joint, JointOptions), channels, min(length, frame_length or length)
        )
        array = np.asarray(samples) if has_pairs else array
        stored = array.swapaxes(axes - 2, axes - 1) if layout == "interleaved" else array
        data, one = _encode(stored.reshape(-1), datatype)
        given = given | {"channel_count": channels, "channel_layout": layout}
    encoding = format_of(one, {"channel_layout": "interleaved"} | given)
    assert isinstance(encoding, ChannelDatatype)
    return data, encoding, given | {"channel_count": encoding.channel_count}, length


def _channels_request(key: str, frames: NDArray[Any], given: dict[str, Any]) -> Request:
    return _json_request(key, frames, {k: v for k, v in given.items() if k != "channel_layout"})


def joint_request(samples: Samples, datatype: str | None, options: dict[str, Any]) -> Request:
    """The request for `/v1/joint`."""
    given = parse_options(options, JointOptions).given()
    data, encoding, given, _ = _encode_channels(samples, datatype, given, 2)
    return _raw_request(data, encoding, given) or _channels_request(
        "channels", encoding.decode_frames(data)[0], given
    )


def joint_batch_request(
    frames: Samples,
    datatype: str | None,
    frame_length: int | None,
    hop: int | None,
    options: dict[str, Any],
) -> Request:
    """The request for `/v1/batch`, from frames of channels, or channels still to be cut."""
    if frame_length is None and (hop is not None or isinstance(frames, _RAW)):
        raise InputError("give frame_length, to cut the samples into frames", "frame_length")
    form = 3 if frame_length is None else 2, frame_length
    data, encoding, given, length = _encode_channels(frames, datatype, for_frames(options), *form)
    length = length if frame_length is None else frame_length
    framing = {"frame_length": length, "hop": length if hop is None else hop}
    return _raw_request(data, encoding, given | framing) or _channels_request(
        "frames", encoding.decode_frames(data, length, hop), given
    )


def radar_request(
    cube: Samples, config: Radar, datatype: str | None, options: dict[str, Any]
) -> Request:
    """The request for `/v1/radar`."""
    stated, given = as_config(config), radar.Options(**options).given()
    if isinstance(cube, _RAW):
        data, encoding = _encode(cube, datatype)
    else:
        data, encoding, shape = _encode_array(as_numbers(cube, "cube"), datatype)
        shape = (shape[0], 1, shape[1]) if len(shape) == 2 else shape
        stated = stated.fitted_to(shape, encoding.is_complex)
    given["config"] = stated.given()
    return _raw_request(data, encoding, given) or _json_request(
        "cube", encoding.decode(data).reshape(stated.shape), given
    )


def batch_request(
    frames: Samples,
    datatype: str | None,
    frame_length: int | None,
    hop: int | None,
    options: dict[str, Any],
) -> Request:
    """The request for `/v1/batch`, from rows or from samples that are still to be cut."""
    if is_joint(options):
        return joint_batch_request(frames, datatype, frame_length, hop, options)
    if frame_length is None:
        if hop is not None or datatype is not None or isinstance(frames, _RAW):
            raise InputError("give frame_length, to cut the samples into frames", "frame_length")
        rows = as_samples(frames, 2)
        frames, frame_length = rows.reshape(-1), rows.shape[1]
    data, encoding = _encode(frames, datatype)
    given = for_frames(options)
    framing = {"frame_length": frame_length, "hop": frame_length if hop is None else hop}
    return _raw_request(data, encoding, given | framing) or _json_request(
        "frames", frame_view(encoding.decode(data), frame_length, hop), given
    )


def _raw_request(data: bytes, datatype: Datatype, values: dict[str, Any]) -> Request | None:
    """`None` if the options are too long for a query, as envelopes are."""
    query = {name: v if isinstance(v, str) else as_json(v) for name, v in values.items()}
    if sum(map(len, query.values())) > _LONGEST_QUERY:
        return None
    return {
        "content": data,
        "params": query | {"datatype": datatype.name},
        "headers": {"Content-Type": "application/octet-stream"},
    }


def _json_request(key: str, samples: NDArray[Any], options: dict[str, Any]) -> Request:
    if not np.isfinite(samples).all():
        raise InputError(f"{key} holds NaN or infinity", key)
    if samples.dtype.kind == "c":
        samples = np.stack([samples.real, samples.imag], axis=-1)
    return json_request({key: samples, **options})


def json_request(body: dict[str, Any]) -> Request:
    return {"content": as_json(body), "headers": {"Content-Type": "application/json"}}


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
