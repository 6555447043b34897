"""What requests and streams say besides the estimator's options, declared once for parsing and for
the OpenAPI schema."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from starlette.requests import HTTPConnection

from tonecount import Detail, InputError, LimitError, Options, limits
from tonecount.datatypes import DATATYPE_NAMES
from tonecount.options import parse_options, parse_text_options, reject_unknown

# JSON numbers are exact up to here in every language.
MAX_INDEX = 2**53

Overflow = Literal["block", "drop"]
GapCode = Literal["overflow", "invalid", "lost", "failed", "shutdown", "watcher"]
FieldsT = TypeVar("FieldsT", bound="Fields")

_DatatypeName = Annotated[
    str,
    Field(
        description="The raw samples' SigMF format.", json_schema_extra={"enum": [*DATATYPE_NAMES]}
    ),
]
_FrameLength = Annotated[
    int,
    Field(
        ge=limits.MIN_FRAME_LENGTH, le=limits.MAX_FRAME_LENGTH, description="Samples in a frame."
    ),
]
_Hop = Annotated[
    int | None,
    Field(ge=1, le=2**31, description="Samples between the frames' starts. Default: frame_length."),
]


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
            name = str(error["loc"][0])
            cause = error["msg"].removeprefix("Value error, ")
            too_long = name == "frame_length" and error["type"] == "less_than_equal"
            kind = LimitError if too_long else InputError
            raise kind(f"{name}: {cause[0].lower()}{cause[1:]}", name) from None


class ReplyFields(Fields):
    detail: Detail = Field(
        default="full",
        description="tones leaves out the per-order table; count keeps only count and warnings.",
    )


class RawFields(ReplyFields):
    datatype: _DatatypeName


class FramedFields(RawFields):
    frame_length: _FrameLength
    hop: _Hop = None

    @property
    def step(self) -> int:
        return self.hop or self.frame_length


class StreamFields(FramedFields):
    name: str | None = Field(default=None, min_length=1, max_length=100)
    overflow: Overflow = "block"
    first_frame: int = Field(default=0, ge=0, le=MAX_INDEX)

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("must not hold control characters")
        return name


class LossFields(Fields):
    type: Literal["gap"]
    samples: int = Field(ge=0, le=MAX_INDEX)
    reason: str = Field(default="the sender lost samples", max_length=1000)


class WatchFields(Fields):
    stream: str
    results: bool = True
    spectrum: bool = False
    points: int = Field(default=1024, ge=16, le=8192)
    rate: float = Field(default=10, ge=0.01, le=30)
    compare: str = ""


def query_of(connection: HTTPConnection) -> dict[str, str]:
    query: dict[str, str] = {}
    for name, text in connection.query_params.multi_items():
        if name in query:
            raise InputError(f"{name} is given twice; separate a list's items by commas", name)
        query[name] = text
    return query


def parse_with_options(
    kind: type[FieldsT], values: Mapping[str, Any], query: Mapping[str, str]
) -> tuple[FieldsT, Options]:
    """Sort JSON values and a query's text into a route's own fields and the estimator's options."""
    own, known = kind.model_fields, Options.model_fields
    reject_unknown([*values, *query], [*own, *known])
    for name in values.keys() & query.keys():
        raise InputError(f"{name} is given both in the body and in the query", name)
    fields = kind.parse(_only(values, own), _only(query, own))
    options, text_options = _only(values, known), _only(query, known)
    if options and text_options:
        raise InputError(
            "give all the options in the body, or all in the query", next(iter(text_options))
        )
    return fields, parse_text_options(text_options) if text_options else parse_options(options)


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Give the core's complaints about `samples` the name of the field that set their number."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error), field if error.field == "samples" else error.field) from None


def _only(values: Mapping[str, Any], names: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}
