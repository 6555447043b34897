"""What requests and streams say besides the estimator's options, declared once for parsing and for
the OpenAPI schema."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from starlette.requests import HTTPConnection

from tonecount import Detail, InputError, JointOptions, LimitError, Options, limits, radar
from tonecount.datatypes import DATATYPE_NAMES, PACKED_NAMES
from tonecount.internal.inputs import check_frame_length
from tonecount.internal.times import parse_time
from tonecount.options import parse_options, parse_text_options, reject_unknown
from tonecount.tracks import TrackOptions

# JSON numbers are exact up to here in every language.
MAX_INDEX = 2**53
MAX_FIRST_ID = MAX_INDEX // 2
JOINT_ONLY = [name for name in JointOptions.model_fields if name not in Options.model_fields]

Overflow = Literal["block", "drop"]
GapCode = Literal["overflow", "invalid", "lost", "failed", "shutdown", "watcher"]
EventType = Literal[
    "stream_started", "stream_ended", "track_started", "track_ended", "count_changed", "gap"
]
FieldsT = TypeVar("FieldsT", bound="Fields")

_DatatypeName = Annotated[
    str,
    Field(
        description="The raw samples' SigMF format, or a 24-bit one named likewise.",
        json_schema_extra={"enum": [*DATATYPE_NAMES, *PACKED_NAMES]},
    ),
]
_FrameLength = Annotated[
    int,
    Field(
        ge=limits.MIN_FRAME_LENGTH,
        le=limits.MAX_NARROW_FRAME_LENGTH,
        description=f"Samples in a frame. Over {limits.MAX_FRAME_LENGTH} needs a narrow band.",
    ),
]
_Hop = Annotated[
    int | None,
    Field(ge=1, le=2**31, description="Samples between the frames' starts. Default: frame_length."),
]
_Points = Annotated[int, Field(ge=16, le=8192)]
_MAX_ROW_FRAMES = 2**20
_MOST_EVENTS = 10_000  # in one reply

Band = tuple[float, float]


def _as_band(band: Any) -> Band | None:
    """From JSON, or from the text `LOW:HIGH`."""
    if band is None:
        return None
    edges = band.strip("[]").replace(",", ":").split(":") if isinstance(band, str) else band
    try:
        low, high = map(float, edges)
    except (TypeError, ValueError):
        raise ValueError("give two frequencies, [low, high] or low:high") from None
    if not low < high:
        raise ValueError("the first frequency must be below the second")
    return low, high


_Band = Annotated[Band | None, BeforeValidator(_as_band)]


def _as_time(value: Any, info: ValidationInfo) -> datetime:
    return parse_time(value, str(info.field_name))


_Time = Annotated[datetime | None, BeforeValidator(_as_time)]
_StartTime = Annotated[
    _Time, Field(description="When the first sample was taken, in ISO 8601: results get `utc`.")
]


def _as_list(items: Any) -> Any:
    return items.strip("[]").split(",") if isinstance(items, str) else items


class Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], query: Mapping[str, str] | None = None) -> Self:
        """From JSON values, which must have the right types, and the text of a query."""
        query = query or {}
        reject_unknown([*values, *query], cls.model_fields)
        try:
            # null means the default, as it does for the options. JSON does not tell 8 from 8.0.
            values = {
                name: int(value) if isinstance(value, float) and value.is_integer() else value
                for name, value in values.items()
                if value is not None
            }
            return cls.model_validate({**values, **query}, strict=not query)
        except ValidationError as invalid:
            error = invalid.errors(include_input=False)[0]
            if isinstance(refusal := error.get("ctx", {}).get("error"), InputError):
                raise refusal from None
            name = str(error["loc"][0])
            cause = error["msg"].removeprefix("Value error, ")
            too_long = name == "frame_length" and error["type"] == "less_than_equal"
            kind = LimitError if too_long else InputError
            raise kind(f"{name}: {cause[0].lower()}{cause[1:]}", name) from None


class ReplyFields(Fields):
    detail: Detail = Field(
        default="full",
        description="tones leaves out the orders; count keeps only count, warnings and confidence.",
    )


class RawFields(ReplyFields):
    datatype: _DatatypeName


class SurveyFields(ReplyFields):
    frame_lengths: Annotated[list[int] | None, BeforeValidator(_as_list), Field(max_length=8)] = (
        Field(
            default=None, description="The lengths to count, such as 1024,8192. Default: to suit."
        )
    )


class RawSurveyFields(SurveyFields, RawFields):
    pass


class SoundFields(Fields):
    channel: str | None = Field(
        default=None,
        max_length=1000,
        description="Of a WAV body: a number from 1, left or right, or several with commas.",
    )
    average: bool = Field(default=False, description="Count the mean of a WAV body's channels.")
    iq: bool = Field(default=False, description="A WAV body's channels are I and Q.")
    swap_iq: bool = Field(default=False, description="In a WAV body, Q comes before I.")


class TrackFields(ReplyFields, TrackOptions):
    track: bool = Field(
        default=False, description="Follow lines from frame to frame: each result gets `tracks`."
    )
    start_time: _StartTime = None

    @model_validator(mode="after")
    def _need_track(self) -> Self:
        for name in (*TrackOptions.model_fields, "resume", "first_id"):
            if name in self.model_fields_set and not self.track:
                raise InputError(f"{name} serves only for tracks: set track too", name)
        return self

    @property
    def tracking(self) -> TrackOptions:
        return TrackOptions(**{name: getattr(self, name) for name in TrackOptions.model_fields})


class FramedFields(TrackFields, RawFields):
    frame_length: _FrameLength
    hop: _Hop = None

    @property
    def step(self) -> int:
        return self.hop or self.frame_length


class CubesFields(ReplyFields):
    track: bool = Field(
        default=False, description="Follow objects from cube to cube: each result gets `tracks`."
    )
    start_time: _StartTime = None


class RawCubesFields(CubesFields, RawFields):
    pass


class WaterfallFields(Fields):
    frames: int = Field(default=1, ge=1, le=_MAX_ROW_FRAMES)
    points: _Points = 1024
    band: _Band = None


class StreamFields(FramedFields):
    name: str | None = Field(default=None, min_length=1, max_length=100)
    overflow: Overflow = "block"
    first_frame: int = Field(default=0, ge=0, le=MAX_INDEX)
    resume: str | None = Field(default=None, max_length=100)
    first_id: int | None = Field(default=None, ge=0, le=MAX_FIRST_ID)
    waterfall: WaterfallFields | None = None
    smooth: bool = False
    events: bool = True
    hold: float = Field(default=1.0, ge=0, le=86_400)
    sender: str | None = Field(default=None, pattern=r"^[0-9a-f]{12}$")
    age: float | None = Field(default=None, ge=0)

    @field_validator("waterfall", mode="before")
    @classmethod
    def _as_waterfall(cls, values: Any) -> WaterfallFields:
        if not isinstance(values, dict):
            raise ValueError('must be an object, such as {"frames": 4, "points": 512}')
        return WaterfallFields.parse(values)

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("must not hold control characters")
        return name


class CubeStreamFields(StreamFields):
    frame_length: int  # the config has limits of its own


class LossFields(Fields):
    type: Literal["gap"]
    samples: int = Field(ge=0, le=MAX_INDEX)
    reason: str = Field(default="the sender lost samples", max_length=1000)


class WatchFields(Fields):
    stream: str
    results: bool = True
    spectrum: bool = False
    points: _Points = 1024
    rate: float = Field(default=10, ge=0.01, le=30)
    compare: str = ""
    band: _Band = None
    waterfall: int = Field(default=0, ge=0, le=_MAX_ROW_FRAMES)


class EventFields(Fields):
    stream: str | None = Field(default=None, description="A stream's name, or else its id.")
    type: tuple[str, ...] = Field(
        default=(), description=f"Some of {', '.join(get_args(EventType))}, with commas between."
    )
    since: _Time = Field(default=None, description="From this time on, in ISO 8601.")
    until: _Time = Field(default=None, description="Before this time.")
    after: int = Field(default=0, ge=0, le=MAX_INDEX, description="Only those with a higher id.")
    limit: int = Field(
        default=1000, ge=1, le=_MOST_EVENTS, description="The most in a list. Default: 1000."
    )
    last: int | None = Field(
        default=None, ge=0, le=_MOST_EVENTS, description="Start so many events before the end."
    )

    @field_validator("type", mode="before")
    @classmethod
    def _as_types(cls, text: str) -> tuple[str, ...]:
        types = tuple(dict.fromkeys(each.strip() for each in text.split(",")))
        if not {*types} <= {*get_args(EventType)}:
            raise ValueError(f"must be among {', '.join(get_args(EventType))}")
        return types


def query_of(connection: HTTPConnection) -> dict[str, str]:
    query: dict[str, str] = {}
    for name, text in connection.query_params.multi_items():
        if name in query:
            raise InputError(f"{name} is given twice; separate a list's items by commas", name)
        query[name] = text
    return query


def parse_with_options(
    kind: type[FieldsT],
    values: Mapping[str, Any],
    query: Mapping[str, str],
    model: type[Options | radar.Options] | None = None,
    others: Iterable[str] = (),
) -> tuple[FieldsT, Options | radar.Options]:
    """Sort JSON values and a query's text into a route's own fields and the estimator's options.

    With no `model`, any option for several channels makes the count a joint one. `others` are the
    names that the caller has taken out, for the advice on a misspelling.
    """
    own, known = kind.model_fields, (model or JointOptions).model_fields
    reject_unknown([*values, *query], [*own, *known, *others])
    if model is None:
        is_joint = any(values.get(name) is not None or name in query for name in JOINT_ONLY)
        model = JointOptions if is_joint else Options
        known = model.model_fields
    for name in values.keys() & query.keys():
        raise InputError(f"{name} is given both in the body and in the query", name)
    fields = kind.parse(_only(values, own), _only(query, own))
    options, text_options = _only(values, known), _only(query, known)
    if options and text_options:
        raise InputError(
            "give all the options in the body, or all in the query", next(iter(text_options))
        )
    if issubclass(model, radar.Options):
        return fields, model.from_text(text_options) if text_options else model(**options)
    parsed = (
        parse_text_options(text_options, model) if text_options else parse_options(options, model)
    )
    if isinstance(fields, FramedFields):  # its limit depends on the band
        with blaming("frame_length"):
            check_frame_length(parsed, fields.frame_length)
    return fields, parsed


def parse_config(values: Any, name: str) -> radar.Config:
    if not isinstance(values, dict):
        raise InputError(
            f"{name} must be an object with the radar's sample_rate, slope, start_frequency and "
            "chirp_period, and for raw samples its loops, receivers and samples",
            name,
        )
    return radar.Config(**values)


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Give the core's complaints about `samples` the name of the field that set their number."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error), field if error.field == "samples" else error.field) from None


def _only(values: Mapping[str, Any], names: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}
