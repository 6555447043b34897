"""The replies' shapes, for the OpenAPI schema. Results themselves are serialised from columns."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from tonecount import Advisory, Detail, Order, Tone
from tonecount_service._base.fields import Overflow


class Result(BaseModel):
    """One frame's count. Only `count` and `warnings` are present at every `detail`."""

    count: int = Field(ge=0, description="The number of tones: the order with the lowest score.")
    tones: list[Tone] = Field(default_factory=list, description="By rising frequency.")
    orders: list[Order] = Field(default_factory=list, description="The table behind the count.")
    criterion: str = Field(default_factory=str, examples=["auto"])
    noise_variance: float = Field(default_factory=float, description="E|noise|².")
    offset: float | tuple[float, float] = Field(
        default_factory=float, description="The fitted DC; [i, q] for IQ."
    )
    comparison: dict[str, int] = Field(
        default_factory=dict, description="The count by each criterion in `compare`."
    )
    warnings: list[Advisory]


class BatchReply(BaseModel):
    results: list[Result] = Field(description="One for each frame, in order.")
    leftover_samples: int = Field(description="Raw samples after the end of the last whole frame.")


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


class StreamList(BaseModel):
    streams: list[StreamInfo]


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class BackendInfo(BaseModel):
    name: str = Field(examples=["local"])
    ready: bool
    detail: str
    backlog: int = Field(description="Batches handed over and not yet answered.")


class Readiness(BaseModel):
    status: Literal["ready", "warming", "stopping", "unavailable"]
    backend: BackendInfo


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Content"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["unknown option 'max_ordr'; did you mean 'max_order'?"])
    field: str | None = Field(description="The field or header at fault.", examples=["max_ordr"])
