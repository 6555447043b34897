"""The HTTP requests that carry samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount import InputError, JointOptions, radar
from tonecount.datatypes import Datatype
from tonecount.framing import frame_view
from tonecount.internal.inputs import as_channels, as_config, as_numbers, as_samples, check_shape
from tonecount.joint import ChannelDatatype
from tonecount.options import parse_options
from tonecount_client._encoding import RAW, Samples, as_bytes, as_json, holds_pairs
from tonecount_client._options import Radar, for_batch_of_cubes, for_frames, format_of, is_joint

# Keyword arguments of an httpx request.
Request = dict[str, Any]

_SOME_SAMPLES = 256  # stands for the frames into which the server cuts a recording
_LONGEST_QUERY = 4000  # what proxies can be trusted to pass


def _encode(samples: Samples, datatype: str | None) -> tuple[bytes, Datatype]:
    if datatype is not None:
        named = Datatype.parse(datatype)
        return as_bytes(samples, named), named
    if isinstance(samples, RAW):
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
    has_pairs = datatype is not None and holds_pairs(array, Datatype.parse(datatype))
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
    if isinstance(samples, RAW):
        data, one = _encode(samples, datatype)
    else:
        is_words = isinstance(samples, np.ndarray) and datatype is not None
        has_pairs = is_words and holds_pairs(np.asarray(samples), Datatype.parse(datatype or ""))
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
    if frame_length is None and (hop is not None or isinstance(frames, RAW)):
        raise InputError("give frame_length, to cut the samples into frames", "frame_length")
    form = 3 if frame_length is None else 2, frame_length
    data, encoding, given, length = _encode_channels(frames, datatype, for_frames(options), *form)
    length = length if frame_length is None else frame_length
    framing = {"frame_length": length, "hop": length if hop is None else hop}
    return _raw_request(data, encoding, given | framing) or _channels_request(
        "frames", encoding.decode_frames(data, length, hop), given
    )


def survey_request(samples: Samples, datatype: str | None, options: dict[str, Any]) -> Request:
    """The request for `/v1/survey`."""
    own = {name: options.pop(name) for name in ("frame_lengths", "false_alarm") if name in options}
    given = parse_options(options, JointOptions).given()
    encoding: Datatype
    has_rows = datatype is None and not isinstance(samples, RAW) and np.ndim(samples) == 2
    if has_rows or is_joint(options):
        data, encoding, given, _ = _encode_channels(samples, datatype, given, 2, _SOME_SAMPLES)
    else:
        data, encoding = _encode(samples, datatype)
    given |= {name: value for name, value in own.items() if value is not None}
    if request := _raw_request(data, encoding, given):
        return request
    raise InputError("the options are too long for a query: use tonecount.survey", "samples")


def radar_request(
    cubes: Samples, config: Radar, datatype: str | None, options: dict[str, Any], *, many: bool
) -> Request:
    """The request for `/v1/radar`, or for `/v1/radar/batch`."""
    key, stated = "cubes" if many else "cube", as_config(config)
    given = for_batch_of_cubes(options) if many else radar.Options(**options).given()
    if isinstance(cubes, RAW):
        data, encoding = _encode(cubes, datatype)
    else:
        data, encoding, shape = _encode_array(as_numbers(cubes, key), datatype)
        shape = shape[many:]
        shape = (shape[0], 1, shape[1]) if len(shape) == 2 else shape
        stated = stated.fitted_to(shape, encoding.is_complex)
    given["config"] = stated.given()
    return _raw_request(data, encoding, given) or _json_request(
        key, encoding.decode(data).reshape(*[-1] * many, *stated.shape), given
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
        if hop is not None or datatype is not None or isinstance(frames, RAW):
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
