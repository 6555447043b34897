"""The body and query of /v1/estimate or /v1/batch, as frames and options."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from starlette.requests import Request

from tonecount import Detail, InputError, Options
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.options import reject_unknown
from tonecount_service._base.fields import (
    FramedFields,
    RawFields,
    ReplyFields,
    parse_with_options,
    query_of,
)
from tonecount_service._base.json_body import parse_with_array
from tonecount_service._base.problems import Problem
from tonecount_service._service import Service

RAW_MEDIA_TYPE = "application/octet-stream"

# What curl and browsers send when they are not told a type.
_UNSTATED_MEDIA_TYPES = ("", "application/x-www-form-urlencoded", "text/plain")
_SHAPES = {
    "samples": "[x, ...], or [[i, q], ...] for IQ (/v1/batch takes many frames)",
    "frames": "[[x, ...], ...], or [[[i, q], ...], ...] for IQ",
}


@dataclass(frozen=True)
class Upload:
    run: FrameRun
    options: Options
    detail: Detail
    length_field: str  # the field that set the frames' length
    leftover_samples: int = 0


async def read_upload(request: Request, *, batch: bool) -> Upload:
    query = query_of(request)
    if not _is_raw(request, query):
        body = await _read_body(request)
        key = "frames" if batch else "samples"
        return await Service.of(request).parse(lambda: _from_json(body, key, query), len(body))
    # Before the body, so that a mistake here does not wait for the upload.
    fields, options = parse_with_options(FramedFields if batch else RawFields, {}, query)
    datatype = Datatype.parse(fields.datatype)
    return _from_raw(await _read_body(request), datatype, fields, options)


def _is_raw(request: Request, query: dict[str, str]) -> bool:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "send the body uncompressed", "Content-Encoding")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type in _UNSTATED_MEDIA_TYPES:
        return "datatype" in query
    if media_type not in ("application/json", RAW_MEDIA_TYPE):
        raise Problem(415, f"send application/json or {RAW_MEDIA_TYPE}", "Content-Type")
    if media_type != RAW_MEDIA_TYPE and (misplaced := _raw_only(query)):
        raise misplaced
    return media_type == RAW_MEDIA_TYPE


def _raw_only(names: dict[str, Any]) -> InputError | None:
    for name in FramedFields.model_fields:
        if name in names and name not in ReplyFields.model_fields:
            return InputError(f"{name} is for raw samples, sent as {RAW_MEDIA_TYPE}", name)
    return None


async def _read_body(request: Request) -> bytes:
    # Joining releases the GIL, but only another thread can use that.
    chunks = [chunk async for chunk in request.stream()]
    return await Service.of(request).parse(lambda: b"".join(chunks), sum(map(len, chunks)) // 16)


def _from_raw(body: bytes, datatype: Datatype, fields: RawFields, options: Options) -> Upload:
    samples, spare = divmod(len(body), datatype.sample_bytes)
    if spare:
        raise InputError(
            f"{len(body)} bytes are no whole number of {datatype.name} samples, "
            f"which take {datatype.sample_bytes} bytes each",
            "datatype",
        )
    if not isinstance(fields, FramedFields):
        run = FrameRun(0, 0, 1, body, datatype, samples, samples)
        return Upload(run, options, fields.detail, "samples")
    length, hop = fields.frame_length, fields.step
    if samples < length:
        raise InputError(
            f"too few samples: the body holds {samples}, and frame_length is {length}",
            "frame_length",
        )
    more_frames, leftover = divmod(samples - length, hop)
    run = FrameRun(0, 0, 1 + more_frames, body, datatype, length, hop)
    return Upload(run, options, fields.detail, "frame_length", leftover)


def _from_json(body: bytes, key: str, query: dict[str, str]) -> Upload:
    values, array = parse_with_array(body, key)
    if misplaced := _raw_only(values):
        raise misplaced
    if array is None:
        if not values.keys() & _SHAPES.keys():
            reject_unknown(values, [key, *ReplyFields.model_fields, *Options.model_fields])
        raise InputError(f"{key} is required: {_SHAPES[key]}", key)
    fields, options = parse_with_options(ReplyFields, values, query)
    return Upload(_as_run(array, key), options, fields.detail, key)


def _as_run(array: NDArray[np.float64], key: str) -> FrameRun:
    frames = array[np.newaxis] if key == "samples" else array
    if array.size == 0:
        raise InputError(f"too few samples: {key} is empty", key)
    if frames.ndim < 2 or frames.shape[2:] not in ((), (2,)):
        raise InputError(f"{key} must be {_SHAPES[key]}, got the shape {array.shape}", key)
    datatype = Datatype.parse("cf64_le" if frames.ndim == 3 else "rf64_le")
    count, length = frames.shape[:2]
    data: Any = frames.astype("<f8", copy=False).data.cast("B")
    return FrameRun(0, 0, count, data, datatype, length, length)
