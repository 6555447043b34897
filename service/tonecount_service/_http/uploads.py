"""The body and query of a counting route, as frames and options."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from starlette.requests import Request

from tonecount import Detail, InputError, JointEstimator, JointOptions, Options, limits, radar
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.internal.files import is_wav
from tonecount.internal.inputs import check_shape, json_or_text
from tonecount.internal.times import Clock
from tonecount.options import parse_options, reject_unknown
from tonecount.tracks import TrackOptions
from tonecount_service._base.fields import (
    JOINT_ONLY,
    CubesFields,
    FramedFields,
    RawCubesFields,
    RawFields,
    RawSurveyFields,
    ReplyFields,
    SoundFields,
    SurveyFields,
    TrackFields,
    blaming,
    parse_config,
    parse_with_options,
    query_of,
)
from tonecount_service._base.json_body import parse_with_array
from tonecount_service._base.problems import Problem
from tonecount_service._http.sounds import read_sound
from tonecount_service._http.traffic import reserve_memory
from tonecount_service._service import Service
from tonecount_service._work.counters import Recipe

RAW_MEDIA_TYPE = "application/octet-stream"
WAV_MEDIA_TYPE = "audio/wav"

# What curl and browsers send when they are not told a type.
_UNSTATED_MEDIA_TYPES = ("", "application/x-www-form-urlencoded", "text/plain")
_WAV_MEDIA_TYPES = (WAV_MEDIA_TYPE, "audio/wave", "audio/x-wav", "audio/vnd.wave")
_NOT_TEXT = re.compile(rb"[\0-\x08\x0e-\x1f]")
_JUDGED_BYTES = 1024
RAW_ONLY = "datatype", "frame_length", "hop", "channel_layout"
_CHANNEL_FRAMES = "[frames][channels][samples], with each sample a number or [i, q]"


@dataclass(frozen=True)
class Form:
    """What one route takes."""

    key: str  # of the samples in JSON
    shape: str  # of those, in words
    dimensions: int  # at most
    json_fields: type[ReplyFields]
    raw_fields: type[RawFields]
    model: type[Options | radar.Options] | None  # none: for one channel or several

    @property
    def is_radar(self) -> bool:
        return self.model is radar.Options

    @property
    def is_batch(self) -> bool:
        return "track" in self.json_fields.model_fields


ESTIMATE = Form(
    "samples",
    "[x, ...], or [[i, q], ...] for IQ (/v1/batch takes many frames)",
    *(3, ReplyFields, RawFields, Options),
)
BATCH = Form(
    "frames",
    "[[x, ...], ...], or [[[i, q], ...], ...] for IQ (several channels need channel_count)",
    *(4, TrackFields, FramedFields, None),
)
JOINT = Form(
    "channels",
    "[[x, ...], ...] with a row for each channel, or [[[i, q], ...], ...] for IQ",
    *(3, ReplyFields, RawFields, JointOptions),
)
SURVEY = Form(
    "samples",
    "[x, ...], or [[i, q], ...] for IQ; with channel_count, a row of those for each channel",
    *(3, SurveyFields, RawSurveyFields, None),
)
RADAR = Form(
    "cube",
    "[loops][transmitters × receivers][samples], with each sample a number or [i, q]",
    *(4, ReplyFields, RawFields, radar.Options),
)
RADAR_BATCH = Form(
    "cubes", f"[cubes]{RADAR.shape}", *(5, CubesFields, RawCubesFields, radar.Options)
)
FORMS = {
    "estimate": ESTIMATE,
    "batch": BATCH,
    "joint": JOINT,
    "survey": SURVEY,
    "radar": RADAR,
    "radar/batch": RADAR_BATCH,
}


@dataclass(frozen=True)
class Upload:
    run: FrameRun
    recipe: Recipe
    fields: ReplyFields
    key: str
    length_field: str  # the field that set the frames' length
    leftover_samples: int = 0
    notes: tuple[str, ...] = ()  # on how a WAV body was read

    @property
    def detail(self) -> Detail:
        return self.fields.detail

    @property
    def tracking(self) -> TrackOptions | None:
        fields = self.fields
        if isinstance(fields, CubesFields):
            return TrackOptions() if fields.track else None
        return fields.tracking if isinstance(fields, TrackFields) and fields.track else None

    @property
    def clock(self) -> Clock | None:
        return self.recipe.clock(getattr(self.fields, "start_time", None), self.run.hop)


async def read_upload(request: Request, form: Form) -> Upload:
    query = query_of(request)
    media_type = _media_type(request, form, query)
    # Before the body, so that a mistake here does not wait for the upload.
    is_raw = "datatype" in query and media_type not in _WAV_MEDIA_TYPES
    raw = _raw_format(form, query) if is_raw else None
    body = await _read_body(request)
    if not form.is_radar and is_wav(body):
        return await _from_wav(request, body, form, query)
    if media_type in _WAV_MEDIA_TYPES:
        raise InputError(
            f"the body does not start as a WAV file does: send raw samples as {RAW_MEDIA_TYPE}, "
            "with their datatype",
            "body",
        )
    if raw or media_type == RAW_MEDIA_TYPE:
        return _from_raw(body, form, *(raw or _raw_format(form, query)))
    if media_type in _UNSTATED_MEDIA_TYPES and _NOT_TEXT.search(body, 0, _JUDGED_BYTES):
        kinds = "JSON in UTF-8" + " or a WAV file" * (not form.is_radar)
        cause = f"the body is not valid {kinds}: raw samples need a datatype in the query"
        raise Problem(400, f"{cause}, and curl needs --data-binary, since -d drops bytes", "body")
    return await Service.of(request).parse(lambda: _from_json(body, form, query), len(body))


def _raw_format(form: Form, query: dict[str, str]) -> tuple[Datatype, RawFields, Recipe]:
    fields, recipe = _parse(form, form.raw_fields, {}, query)
    framing = (fields.frame_length, fields.step) if isinstance(fields, FramedFields) else ()
    return recipe.datatype(Datatype.parse(fields.datatype), *framing), fields, recipe


async def _from_wav(request: Request, body: bytes, form: Form, query: dict[str, str]) -> Upload:
    for name in query.keys() & {"datatype", "channel_layout"}:
        raise InputError(f"a WAV body states its own format: leave out {name}", name)
    joint = form is JOINT or (form.model is None and not query.keys().isdisjoint(JOINT_ONLY))
    sound = await Service.of(request).pools.parsing.run(
        lambda: read_sound(body, query, joint=joint, framed=form is BATCH)
    )
    reserve_memory(request, len(sound.data))
    upload = _from_raw(sound.data, form, *_raw_format(form, sound.query))
    return replace(upload, notes=tuple(sound.notes))


def _parse(
    form: Form, kind: Any, values: dict[str, Any], query: dict[str, str]
) -> tuple[Any, Recipe]:
    for name in SoundFields.model_fields.keys() & {*values, *query}:
        raise InputError(f"{name} is for a WAV body", name)
    if form is ESTIMATE:
        for name in (*values, *query):
            if name in JOINT_ONLY:
                raise InputError(f"{name} is for several channels: use /v1/joint", name)
    config, others = None, []
    if form.is_radar:
        config, others = _config(values, query), ["config", *radar.Config.model_fields]
        values = {name: value for name, value in values.items() if name != "config"}
        query = {name: text for name, text in query.items() if name not in others}
        for name in values.keys() & others:
            raise InputError(f"{name} belongs inside config", name)
    fields, options = parse_with_options(kind, values, query, form.model, others)
    return fields, Recipe(options, config)


def _config(values: dict[str, Any], query: dict[str, str]) -> radar.Config:
    """An object in the body or in the query, or its fields one by one in the query."""
    apart = {name: text for name, text in query.items() if name in radar.Config.model_fields}
    if ("config" in values) + ("config" in query) + bool(apart) > 1:
        raise InputError("give the whole config in one place", "config")
    if apart:
        return radar.Config.from_text(apart)
    stated = json_or_text(query["config"]) if "config" in query else values.get("config")
    return parse_config(stated, "config")


def _media_type(request: Request, form: Form, query: dict[str, str]) -> str:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "send the body uncompressed", "Content-Encoding")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    sounds = () if form.is_radar else _WAV_MEDIA_TYPES
    if media_type not in (*_UNSTATED_MEDIA_TYPES, "application/json", RAW_MEDIA_TYPE, *sounds):
        known = " or ".join(["application/json", RAW_MEDIA_TYPE, *sounds[:1]])
        raise Problem(415, f"send {known}", "Content-Type")
    if media_type == "application/json" and (misplaced := _raw_only(query)):
        raise misplaced
    return media_type


def _raw_only(names: dict[str, Any]) -> InputError | None:
    for name in RAW_ONLY:
        if name in names:
            return InputError(f"{name} is for raw samples, sent as {RAW_MEDIA_TYPE}", name)
    return None


async def _read_body(request: Request) -> bytes:
    # Joining releases the GIL, but only another thread can use that.
    chunks = [chunk async for chunk in request.stream()]
    return await Service.of(request).parse(lambda: b"".join(chunks), sum(map(len, chunks)) // 16)


def _from_raw(
    body: bytes | memoryview, form: Form, datatype: Datatype, fields: RawFields, recipe: Recipe
) -> Upload:
    samples, spare = divmod(len(body), datatype.sample_bytes)
    if spare:
        channels = getattr(datatype, "channel_count", 1)
        raise InputError(
            f"{len(body)} bytes are no whole number of {datatype.name} samples"
            f"{f' of {channels} channels' * (channels > 1)}, "
            f"which take {datatype.sample_bytes} bytes each",
            "channel_count" if channels > 1 else "datatype",
        )
    if not isinstance(fields, FramedFields):
        count = _cubes_in(samples, recipe.config, form, datatype) if recipe.config else 1
        run = FrameRun(0, 0, count, body, datatype, samples // count, samples // count)
        return Upload(run, recipe, fields, form.key, form.key)
    length, hop = fields.frame_length, fields.step
    if samples < length:
        raise InputError(
            f"too few samples: the body holds {samples}, and frame_length is {length}",
            "frame_length",
        )
    more_frames, leftover = divmod(samples - length, hop)
    run = FrameRun(0, 0, 1 + more_frames, body, datatype, length, hop)
    return Upload(run, recipe, fields, form.key, "frame_length", leftover)


def _cubes_in(samples: int, config: radar.Config, form: Form, datatype: Datatype) -> int:
    count, spare = divmod(samples, size := math.prod(config.shape))
    if spare or not count or (count > 1 and not form.is_batch):
        advice = ": /v1/radar/batch takes several" * bool(count and not spare)
        raise InputError(
            f"the body holds {samples} {datatype.name} samples, but the config's cube holds "
            f"{' × '.join(map(str, config.shape))} = {size}{advice}",
            "config",
        )
    return count


def _from_json(body: bytes, form: Form, query: dict[str, str]) -> Upload:
    key = form.key
    values, array = parse_with_array(body, key, form.dimensions)
    if misplaced := _raw_only(values):
        raise misplaced
    if array is None:
        if not any(each.key in values for each in FORMS.values()):
            known = form.json_fields.model_fields | (form.model or JointOptions).model_fields
            reject_unknown(values, [key, *known, *["config"] * (form.is_radar)])
        raise InputError(f"{key} is required: {form.shape}", key)
    fields, recipe = _parse(form, form.json_fields, values, query)
    if array.size == 0:
        raise InputError(f"too few samples: {key} is empty", key)
    frames, is_complex = _as_frames(array, form, isinstance(recipe.options, JointOptions))
    shape = frames.shape[1 : frames.ndim - is_complex]
    with blaming(key):
        recipe = _fitted(recipe, shape, is_complex, is_cut=form is SURVEY)
    datatype = recipe.datatype(Datatype.parse("cf64_le" if is_complex else "rf64_le"))
    length = math.prod(shape) if recipe.config else shape[-1]
    data: Any = frames.astype("<f8", copy=False).data.cast("B")
    return Upload(
        FrameRun(0, 0, len(frames), data, datatype, length, length), recipe, fields, key, key
    )


def _as_frames(
    array: NDArray[np.float64], form: Form, is_joint: bool
) -> tuple[NDArray[np.float64], bool]:
    """With a first axis for the frames, and whether the last is I and Q."""
    frames = array if form.is_batch else array[np.newaxis]
    axes = 4 if form.is_radar else 2 + is_joint
    if form.is_radar and frames.ndim - (frames.shape[-1] == 2) == 3:  # one channel
        frames = frames[:, :, np.newaxis]
    if frames.ndim < axes or frames.shape[axes:] not in ((), (2,)):
        shape = _CHANNEL_FRAMES if form is BATCH and is_joint else form.shape
        raise InputError(f"{form.key} must be {shape}, got the shape {array.shape}", form.key)
    return frames, frames.ndim > axes


def _fitted(recipe: Recipe, shape: tuple[int, ...], is_complex: bool, is_cut: bool) -> Recipe:
    """With the sizes that a frame in JSON shows, and that raw samples have to state."""
    if recipe.config:
        return Recipe(recipe.options, recipe.config.fitted_to(shape, is_complex))
    if not isinstance(recipe.options, JointOptions):
        return recipe
    given, (channels, length) = recipe.options.given(), shape
    if is_cut:
        check_shape(recipe.options, channels, min(length, limits.MAX_CHANNELS))
    else:
        JointEstimator(**given).check(length, is_complex, channels)
    given |= {"channel_count": channels, "channel_layout": "blocks"}
    return Recipe(parse_options(given, JointOptions))
