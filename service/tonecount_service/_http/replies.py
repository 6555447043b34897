"""The replies' shapes, for the OpenAPI schema. Results themselves are serialised from columns."""

import dataclasses
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, create_model

from tonecount import Detail, Estimate, radar
from tonecount_service._base.fields import EventType, GapCode, Overflow


def _schema_of(each: dataclasses.Field[Any]) -> Any:
    """A factory makes a key optional, and shows no default."""
    about = each.metadata
    factory: Any = None if about["detail"] == "count" and not about["needs"] else list
    kind = float | tuple[float, float] if each.type == float | complex else each.type
    least = 0 if kind is int else None
    return kind, Field(default_factory=factory, description=about["description"], ge=least)


Result: Any = create_model(
    "Result",
    __doc__="One frame's count. Only `count` and `warnings` are present at every `detail`.",
    **{each.name: _schema_of(each) for each in dataclasses.fields(Estimate)},
)
RadarResult: Any = create_model(
    "RadarResult",
    __doc__="One cube's points and targets. The counts and `warnings` come at every `detail`.",
    **{each.name: _schema_of(each) for each in dataclasses.fields(radar.Scene)},
)


_Notes = Annotated[
    list[str],
    Field(default_factory=list, description="Only for a WAV body: what was assumed or left out."),
]
FrameReply: Any = create_model("FrameReply", __doc__=Result.__doc__, __base__=Result, notes=_Notes)


class BatchReply(BaseModel):
    results: list[Result] = Field(description="One for each frame, in order.")
    leftover_samples: int = Field(description="Raw samples after the end of the last whole frame.")
    notes: _Notes


class RadarBatchReply(BaseModel):
    results: list[RadarResult] = Field(description="One for each cube, in order.")


class ParameterInfo(BaseModel):
    summary: str
    low: float
    low_inclusive: bool
    high: float


class CriterionInfo(BaseModel):
    name: str
    summary: str
    params: dict[str, float] = Field(description="The keys of `params`, with their defaults.")
    param_details: dict[str, ParameterInfo]
    min_order: int = Field(description="The default.")
    defined_at_zero: bool = Field(description="Whether `min_order` may be 0.")
    allows_known_noise: bool = Field(description="Whether `noise_variance` may be given.")


class CriterionList(BaseModel):
    criteria: list[CriterionInfo]


class StreamInfo(BaseModel):
    id: str
    name: str | None
    datatype: str
    frame_length: int
    hop: int
    detail: Detail
    overflow: Overflow
    sample_rate: float
    options: dict[str, Any] = Field(description="Those that the sender set, without envelopes.")
    first_frame: int
    started: str = Field(json_schema_extra={"format": "date-time"})
    frames: int = Field(description="Frames answered so far, by a result or in a gap.")
    dropped: int = Field(description="Those of them in gaps.")
    frames_per_second: float = Field(description="Results, averaged over about two seconds.")
    count: int | None = Field(description="The latest result's.")
    watchers: int
    center_frequency: float | None
    core_share: float = Field(
        description="The cores that its frames keep busy, here or on workers, averaged likewise."
    )
    channel_count: int | None = Field(description="Of a joint count.")
    channel_layout: str | None
    track: bool
    track_count: int | None = Field(description="The latest result's tracks, or radar targets.")
    radar: dict[str, Any] | None = Field(description="A radar stream's config.")
    radar_limits: dict[str, float | None] | None = Field(
        description="The resolutions and limits that follow from it."
    )
    smoothed_count: int | None = Field(description="Of the latest results, by their confidence.")
    sender: str = Field(description="The id of its sender's first connection.")
    start_time: str | None = Field(description="As its sender gave it, in UTC.")
    hold: float = Field(description="The seconds for which a count must hold to be an event.")
    time: str | None = Field(description="That of its next frame, as an event would have it.")


class StreamList(BaseModel):
    streams: list[StreamInfo]


def _of(kinds: str, about: str) -> Any:
    return Field(default_factory=list, description=f"Of {kinds}: {about}")


class Event(BaseModel):
    """Something that happened in a stream. The keys after `frame` depend on its `type`."""

    id: int = Field(description="Rising, and never reused in one history.")
    time: str = Field(description="That of `frame`.", json_schema_extra={"format": "date-time"})
    type: EventType
    stream: str = Field(description="Its name, or else its `sender`.")
    frame: int
    settings: dict[str, Any] = _of("stream_started", "the stream's, as in /v1/streams.")
    count: int = _of("count_changed", "the tones, or a radar's targets.")
    previous: int | None = _of("count_changed", "the count before, if there was one.")
    track: dict[str, Any] = _of("a track's events", "as it was first, or last, seen.")
    sample_rate: float | None = _of(
        "a line's events", "the stream's. If it is null, frequencies are in cycles a sample."
    )
    path: list[dict[str, Any]] = _of("track_ended", "up to 64 of its places, with their times.")
    duration: float = _of("track_ended", "the seconds from its start.")
    reason: str = _of("an end or a gap", "why.")
    frames: int = _of("stream_ended and gap", "how many.")
    dropped: int = _of("stream_ended", "the frames in gaps.")
    code: GapCode = _of("gap", "its kind.")
    gaps: int = _of("gap", "how many are summed in it.")
    last_frame: int = _of("gap", "the last of the last.")
    stream_id: str = Field(description="The id of the stream's connection.")
    sender: str = Field(description="That of its first connection.")


class EventList(BaseModel):
    events: list[Event]


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class BackendInfo(BaseModel):
    name: str = Field(examples=["local"])
    ready: bool
    detail: str
    backlog: int = Field(description="Streams' batches, and requests, that are being counted.")


class OutletInfo(BaseModel):
    """Somewhere that events go. Its trouble stops no counting, so the server stays ready."""

    ready: bool
    detail: str | None = Field(description="Why not.")


class Readiness(BaseModel):
    status: Literal["ready", "warming", "stopping", "unavailable"]
    backend: BackendInfo
    detail: str | None = Field(description="Why it is not ready, as an error would say it.")
    history: OutletInfo
    mqtt: OutletInfo | None


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Content"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["unknown option 'max_ordr'; did you mean 'max_order'?"])
    field: str | None = Field(description="The field or header at fault.", examples=["max_ordr"])
