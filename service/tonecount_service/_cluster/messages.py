"""What servers and workers send each other: a line of JSON, then the bytes that it describes."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel, Field, FiniteFloat, PositiveInt, TypeAdapter, ValidationError

import tonecount
from tonecount import Detail, JointEstimator
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import JointCounter
from tonecount_service._work.outcomes import Gap, Message, Results

# Raised only when a key changes its meaning. New keys need no new version: readers skip them.
VERSION = 1
# More than any header needs, apart from a batch's options.
HEADER_BYTES = 400
_ALIGNMENT = 8

Buffer = bytes | memoryview
HeaderT = TypeVar("HeaderT", bound=BaseModel)


class MessageError(ValueError):
    """A message that this version cannot read."""


class Batch(BaseModel):
    """Followed by the raw samples, once each however much the frames overlap."""

    software: str
    stream: str
    first_frame: int
    first_sample: int
    frames: PositiveInt
    datatype: str
    frame_length: PositiveInt
    hop: PositiveInt
    detail: Detail
    options: dict[str, Any]
    counter: str = "tones"
    columns: bool = False  # whether the server reads them; if not, the answer is text
    max_work: float | None = Field(default=None, gt=0)  # seconds of one core for a frame
    patience: float | None = Field(default=None, gt=0)  # seconds, after which the rest is dropped


class Answer(BaseModel):
    """Followed by one part of the outcomes. A batch delivered twice gets two different ids."""

    id: str
    part: int = Field(ge=0)
    parts: PositiveInt
    seconds: float | None = Field(default=None, ge=0, allow_inf_nan=False)  # of processor time


class Heartbeat(BaseModel):
    """A worker is alive. With no threads, it is leaving."""

    worker: str
    threads: int = Field(ge=0)
    spent: dict[
        str, FiniteFloat
    ] = {}  # the processor time so far of its slow batches, by their keys


class Withdrawal(BaseModel):
    """Nobody waits for the batches with these keys any longer."""

    batches: list[str]


@dataclass(frozen=True)
class Failure:
    """A batch was given up. It names no frames, since the batch may have been unreadable."""

    reason: str


@dataclass(frozen=True)
class Deferred:
    """The worker cannot count such a batch yet, and holds no place for it: send it again."""

    reason: str


@dataclass(frozen=True)
class Packed:
    """The columns of consecutive frames, as their counter packs them."""

    first_frame: int
    frames: int
    data: Buffer


Item = Packed | Message | Failure | Deferred


class _Span(BaseModel):
    """The line before `Packed` data of `size` bytes, or before the line of `Results`."""

    first_frame: int
    frames: int
    last_count: int | None = None
    size: int | None = Field(default=None, ge=0)


_WHOLE_LINES: dict[str, TypeAdapter[Any]] = {
    "gap": TypeAdapter(Gap),
    "failure": TypeAdapter(Failure),
    "deferred": TypeAdapter(Deferred),
}


def pack(kind: type[BaseModel], *body: Buffer, **fields: object) -> bytes:
    header = {"type": _type_name(kind), "version": VERSION, **fields}
    line = orjson.dumps(header)
    # Spaces align the body, so that a worker's kernels can read the samples where they lie.
    return b"".join([line, b" " * (-(len(line) + 1) % _ALIGNMENT), b"\n", *body])


def unpack(kind: type[HeaderT], message: bytes) -> tuple[HeaderT, memoryview]:
    end = _line_end(message, 0)
    line, body = message[:end], memoryview(message)[end + 1 :]
    name = _type_name(kind)
    try:
        header = orjson.loads(line)
    except orjson.JSONDecodeError:
        header = None
    if not isinstance(header, dict) or header.get("type") != name:
        raise MessageError(f"expected a {name} message, got something else")
    if (version := header.get("version")) != VERSION:
        raise MessageError(
            f"expected a {name} message of version {VERSION}, got version {version!r:.20}: "
            "run the same release of tonecount on servers and workers"
        )
    try:
        return kind.model_validate(header), body
    except ValidationError as error:
        first = error.errors()[0]
        raise MessageError(f"{first['loc'][0]} in a {name} message: {first['msg']}") from None


def _line_end(text: bytes, start: int) -> int:
    end = text.find(b"\n", start)
    return len(text) if end < 0 else end


def _type_name(kind: type[BaseModel]) -> str:
    return f"tonecount.{kind.__name__.lower()}"


def encode_batch(spec: StreamSpec, options: bytes, run: FrameRun) -> bytes:
    """`options` is JSON already, since envelopes make it too long to encode for every batch."""
    return pack(
        Batch,
        run.data,
        software=tonecount.__version__,
        stream=spec.id,
        first_frame=run.first_frame,
        first_sample=run.first_sample,
        frames=run.count,
        datatype=run.datatype.name,
        frame_length=run.frame_length,
        hop=run.hop,
        detail=spec.detail,
        options=orjson.Fragment(options),
        counter=spec.counter.kind,
        columns=True,
        max_work=spec.max_work,  # infinity is written as null
        patience=spec.patience,
    )


def decode_batch(message: bytes) -> tuple[Batch, FrameRun]:
    batch, data = unpack(Batch, message)
    datatype = Datatype.parse(batch.datatype)
    if batch.counter == JointCounter.kind:
        datatype = JointEstimator(**batch.options).datatype(datatype)
    size = ((batch.frames - 1) * batch.hop + batch.frame_length) * datatype.sample_bytes
    if len(data) != size:
        raise MessageError(f"expected {size} bytes of samples in the batch, got {len(data)}")
    place = batch.first_frame, batch.first_sample, batch.frames
    return batch, FrameRun(*place, data, datatype, batch.frame_length, batch.hop)


def encode_answer(
    items: list[Item], payload_limit: int, seconds: float | None = None
) -> list[bytes]:
    """As many messages as it takes: results can be far larger than their samples."""
    whole = memoryview(b"\n".join(line for item in items for line in _lines_of(item)))
    size = payload_limit - HEADER_BYTES
    bodies = [whole[start : start + size] for start in range(0, len(whole), size)]
    about = {"id": secrets.token_hex(8), "parts": len(bodies), "seconds": seconds}
    return [pack(Answer, body, part=part, **about) for part, body in enumerate(bodies)]


def _lines_of(item: Item) -> list[Buffer]:
    fields = {name: getattr(item, name) for name in item.__dataclass_fields__}
    body = [fields.pop(name) for name in ("data", "json") if name in fields]
    size = {"size": len(body[0])} if body else {}
    return [orjson.dumps({"type": type(item).__name__.lower(), **fields, **size}), *body]


class AnswerParts:
    """Joins one batch's answer from parts that may be repeated, or mixed with a second answer's."""

    def __init__(self) -> None:
        self._answers: dict[str, dict[int, memoryview]] = {}
        self.seconds: float | None = None  # that the worker says it spent

    def add(self, message: bytes) -> list[Item] | None:
        """Return the answer once it is whole."""
        header, body = unpack(Answer, message)
        parts = self._answers.setdefault(header.id, {})
        parts[header.part] = body
        if len(parts) < header.parts:
            return None
        self.seconds = header.seconds
        try:
            return list(_read_items(b"".join(parts[part] for part in range(header.parts))))
        except (KeyError, TypeError, ValueError):
            raise MessageError("the outcomes in a tonecount.answer message are damaged") from None


def _read_items(body: bytes) -> Iterator[Item]:
    end = -1
    while end < len(body):
        start, end = end + 1, _line_end(body, end + 1)
        fields = orjson.loads(body[start:end])
        if fields["type"] not in ("packed", "results"):
            yield _WHOLE_LINES[fields["type"]].validate_python(fields)
            continue
        span, start = _Span.model_validate(fields), end + 1
        end = _line_end(body, start) if span.size is None else start + span.size
        if not start < end <= len(body):
            raise ValueError("the results are missing")
        held = span.first_frame, span.frames, memoryview(body)[start:end]
        yield Packed(*held) if fields["type"] == "packed" else Results(*held, span.last_count)
