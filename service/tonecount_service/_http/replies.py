"""The replies' shapes, for the OpenAPI schema. Results themselves are serialised from columns."""

import dataclasses
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, create_model

from tonecount import Detail, Estimate, radar
from tonecount_service._base.fields import Overflow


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


class StreamList(BaseModel):
    streams: list[StreamInfo]


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class BackendInfo(BaseModel):
    name: str = Field(examples=["local"])
    ready: bool
    detail: str
    backlog: int = Field(description="Streams' batches, and requests, that are being counted.")


class Readiness(BaseModel):
    status: Literal["ready", "warming", "stopping", "unavailable"]
    backend: BackendInfo
    detail: str | None = Field(description="Why it is not ready, as an error would say it.")


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Content"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["unknown option 'max_ordr'; did you mean 'max_order'?"])
    field: str | None = Field(description="The field or header at fault.", examples=["max_ordr"])
