"""A stream's first message, as its settings, its counter and its tracker."""

import hashlib
import math
import secrets
from dataclasses import replace
from typing import Any, NamedTuple

import orjson

from tonecount import InputError, LimitError, radar
from tonecount.datatypes import Datatype
from tonecount.tracks import TrackOptions
from tonecount_service._base.fields import (
    CubeStreamFields,
    StreamFields,
    blaming,
    parse_config,
    parse_with_options,
)
from tonecount_service._base.json_body import parse_object
from tonecount_service._base.settings import MAX_BODY_BYTES, MIB, Settings
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import RadarCounter, Recipe
from tonecount_service._work.trackers import Tracker, tracker_for


class Opening(NamedTuple):
    fields: StreamFields
    spec: StreamSpec
    tracker: Tracker | None
    digest: bytes  # of what must stay the same for a tracker to carry on


def parse_opening(text: str, settings: Settings) -> Opening:
    values = parse_object(text.encode(), "the first message")
    config = values.pop("radar", None)
    fields, recipe = _of_frames(values) if config is None else _of_cubes(values, config)
    datatype = recipe.datatype(Datatype.parse(fields.datatype), fields.frame_length, fields.step)
    if (size := fields.frame_length * datatype.sample_bytes) > MAX_BODY_BYTES:
        raise LimitError(
            f"a frame takes {size} bytes, and the limit is {MAX_BODY_BYTES // MIB} MiB: use a "
            "narrower datatype, or fewer samples",
            "frame_length",
        )
    with blaming("frame_length"):
        counter = recipe.counter(fields.frame_length, datatype.is_complex)
        seconds = counter.work(1)
    tracker = tracker_for(counter, fields.step, fields.tracking) if fields.track else None
    seconds += tracker.frame_seconds if tracker else 0
    if isinstance(counter, RadarCounter):
        settings.check_work(seconds, "use a smaller cube, or lower max_order", "radar")
    else:
        settings.check_work(seconds, "lower frame_length or max_order", "frame_length")
    form = datatype, fields.frame_length, fields.step, fields.detail, fields.overflow
    spec = StreamSpec(secrets.token_hex(6), counter, *form, max_work=settings.max_work)
    patience = settings.drop_after if fields.overflow == "drop" else math.inf
    digest = _digest(spec, fields) if tracker else b""
    period, clock = recipe.period(fields.step), recipe.clock(fields.start_time, fields.step)
    spec = replace(spec, patience=patience, period=period, clock=clock)
    return Opening(fields, spec, tracker, digest)


def _digest(spec: StreamSpec, fields: StreamFields) -> bytes:
    frames = spec.datatype.is_complex, spec.frame_length, spec.hop
    settings = frames, spec.counter.given(), fields.tracking.model_dump()
    return hashlib.sha256(orjson.dumps(settings, option=orjson.OPT_SORT_KEYS)).digest()


def _of_frames(values: dict[str, Any]) -> tuple[StreamFields, Recipe]:
    fields, options = parse_with_options(StreamFields, values, {}, others=["radar"])
    return fields, Recipe(options)


def _of_cubes(values: dict[str, Any], stated: Any) -> tuple[StreamFields, Recipe]:
    config = parse_config(stated, "radar")
    size = math.prod(config.shape)
    for name in "frame_length", "hop":
        if values.get(name) not in (None, size):
            raise InputError(
                f"a radar stream's frame is one cube, of {size} samples: leave {name} out", name
            )
    for name in TrackOptions.model_fields:
        if values.get(name) is not None:
            raise InputError(f"{name} is for lines, and has no meaning for radar targets", name)
    values = values | {"frame_length": size}
    fields, options = parse_with_options(CubeStreamFields, values, {}, radar.Options)
    return fields, Recipe(options, config)
