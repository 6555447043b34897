"""What becomes of a run of frames: serialised results, and gaps where there are none."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import orjson

from tonecount import Batch, Detail
from tonecount.framing import FrameRun
from tonecount_service._base.fields import GapCode

__all__ = [
    "Detail",
    "Gap",
    "Outcome",
    "Results",
    "encode",
    "one_result",
    "outcomes_of",
]


# Many WebSocket clients refuse a message above 1 MiB unless told otherwise.
_MAX_MESSAGE_BYTES = 1_000_000
_OPENING, _CLOSING = b'{"type":"results","results":', b"}"
_PLACE = b'{"frame":%d,"first_sample":%d,'
_COUNT = re.compile(rb'"count":(\d+)')


@dataclass(frozen=True, slots=True)
class Results:
    """The results of consecutive frames, as a JSON array."""

    first_frame: int
    frames: int
    json: bytes | memoryview
    last_count: int | None = None

    def message(self) -> bytes:
        return b"".join(self.pieces())

    def pieces(self) -> Sequence[bytes | memoryview]:
        """The message, for a socket that can take it without a copy being made."""
        return _OPENING, self.json, _CLOSING

    @classmethod
    def of_one(cls, frame: int, message: bytes) -> "Results":
        return cls(frame, 1, message[len(_OPENING) : -len(_CLOSING)], _count_in(message))


@dataclass(frozen=True, slots=True)
class Gap:
    """Consecutive frames that get no result."""

    first_frame: int
    frames: int
    code: GapCode
    reason: str

    def message(self) -> bytes:
        return encode(
            type="gap",
            first_frame=self.first_frame,
            frames=self.frames,
            code=self.code,
            reason=self.reason,
        )

    def pieces(self) -> Sequence[bytes | memoryview]:
        return (self.message(),)


Outcome = Results | Gap


def encode(**fields: object) -> bytes:
    """One text message for a WebSocket, in UTF-8."""
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def outcomes_of(batch: Batch, run: FrameRun, detail: Detail) -> list[Outcome]:
    """The run's results as outcomes, which cover each frame once, in order."""
    if batch.valid.all():
        return _results(batch, run, detail, range(run.count))
    outcomes: list[Outcome] = []
    for problem, group in groupby(range(run.count), batch.problem):
        first, *others = group
        if problem is None:
            outcomes += _results(batch, run, detail, range(first, first + 1 + len(others)))
        else:
            outcomes.append(Gap(run.first_frame + first, 1 + len(others), "invalid", problem))
    return outcomes


def one_result(row: bytes) -> bytes:
    """The message of one frame's result, with slots for its `frame` and its `first_sample`."""
    return _OPENING + b"[" + _PLACE + row[1:] + b"]" + _CLOSING


def _results(batch: Batch, run: FrameRun, detail: Detail, frames: range) -> list[Outcome]:
    """These frames' results, each led by its place in the stream, in as few messages as fit."""
    places = np.array([(run.first_frame + k, run.first_sample + k * run.hop) for k in frames])
    outcomes: list[Outcome] = []
    first = run.first_frame + frames.start
    for texts in _in_groups(batch._texts(detail, frames, _PLACE, places)):
        last = bytes(texts[-1])
        texts[-1] = last + b"]"
        texts[0] = b"[" + texts[0]
        outcomes.append(Results(first, len(texts), b",".join(texts), _count_in(last)))
        first += len(texts)
    return outcomes


def _in_groups(texts: Iterable[memoryview]) -> Iterator[list[bytes | memoryview]]:
    group: list[bytes | memoryview] = []
    size = 0
    for text in texts:
        size += len(text) + 1
        if size > _MAX_MESSAGE_BYTES and group:
            yield group
            group, size = [], len(text)
        group.append(text)
    yield group


def _count_in(result: bytes) -> int:
    return int(next(_COUNT.finditer(result))[1])
