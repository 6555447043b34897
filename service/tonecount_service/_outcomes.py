"""What becomes of a run of frames: serialised results, and gaps where there are none."""

import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import orjson

from tonecount import Batch, Detail, Estimator
from tonecount.framing import FrameRun

__all__ = [
    "Detail",
    "Gap",
    "GapCode",
    "Outcome",
    "Results",
    "encode",
    "evaluate",
    "one_result",
    "outcomes_of",
]

GapCode = Literal["overflow", "invalid", "lost", "failed", "shutdown", "watcher"]

# Many WebSocket clients refuse a message above 1 MiB unless told otherwise.
_MAX_MESSAGE_BYTES = 1_000_000
_MESSAGE = b'{"type":"results","results":%b}'
_PLACE = b'{"frame":%d,"first_sample":%d,'
_COUNT = re.compile(rb'"count":(\d+)')


@dataclass(frozen=True, slots=True)
class Results:
    """The results of consecutive frames, as a JSON array."""

    first_frame: int
    frames: int
    json: bytes
    last_count: int | None = None

    def message(self) -> bytes:
        return _MESSAGE % self.json

    @classmethod
    def of_one(cls, frame: int, message: bytes) -> "Results":
        return cls(frame, 1, message[_MESSAGE.index(b"%b") : -1], _count_in(message))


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


Outcome = Results | Gap


def encode(**fields: object) -> bytes:
    """One text message for a WebSocket, in UTF-8."""
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def evaluate(estimator: Estimator, run: FrameRun, detail: Detail) -> list[Outcome]:
    """Estimate a whole run in one kernel call."""
    return outcomes_of(estimator.estimate_batch(run, skip_invalid=True), run, detail)


def outcomes_of(batch: Batch, run: FrameRun, detail: Detail) -> list[Outcome]:
    """The run's results as outcomes, which cover each frame once, in order."""
    rows = batch.to_json(detail)
    if None not in rows:
        return _join(run, rows, range(run.count))
    outcomes: list[Outcome] = []
    for problem, group in groupby(range(run.count), batch.problem):
        first, *others = group
        if problem is None:
            outcomes += _join(run, rows, range(first, first + 1 + len(others)))
        else:
            outcomes.append(Gap(run.first_frame + first, 1 + len(others), "invalid", problem))
    return outcomes


def one_result(row: bytes) -> bytes:
    """The message of one frame's result, with slots for its `frame` and its `first_sample`."""
    return _MESSAGE % (b"[" + _PLACE + row[1:] + b"]")


def _join(run: FrameRun, rows: list[Any], chosen: range) -> list[Outcome]:
    """These frames' results, each led by its place in the stream."""
    frame, sample, hop, placed = run.first_frame, run.first_sample, run.hop, _PLACE + b"%b"
    json = b",".join([placed % (frame + k, sample + k * hop, rows[k][1:]) for k in chosen])
    if len(json) > _MAX_MESSAGE_BYTES and len(chosen) > 1:
        half = len(chosen) // 2
        return _join(run, rows, chosen[:half]) + _join(run, rows, chosen[half:])
    return [Results(frame + chosen[0], len(chosen), b"[%b]" % json, _count_in(rows[chosen[-1]]))]


def _count_in(result: bytes) -> int:
    return int(next(_COUNT.finditer(result))[1])
