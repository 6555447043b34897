"""What becomes of a run of frames: columns, then their text, and gaps where there are none."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from tonecount import Detail
from tonecount.framing import FrameRun
from tonecount.internal.columns import json_texts
from tonecount.internal.times import Clock
from tonecount_service._base.fields import GapCode
from tonecount_service._work.counters import Columns
from tonecount_service._work.lost_values import lost_value

# Many WebSocket clients refuse a message above 1 MiB unless told otherwise.
_MAX_MESSAGE_BYTES = 1_000_000
_OPENING, _CLOSING = b'{"type":"results","results":', b"}"
_PLACE = b'{"frame":%d,"first_sample":%d,'
_SMOOTHED = b'"smoothed_count":%d,'


class Tracks(NamedTuple):
    """The lines or the objects that live in consecutive frames."""

    counts: NDArray[Any]  # in each frame
    ids: NDArray[Any]  # each frame's in turn
    seen: NDArray[Any]  # likewise
    read: Callable[[int], list[dict[str, Any]]]  # one frame's, as JSON values


@dataclass(frozen=True, slots=True)
class Counted:
    """The results of consecutive frames as columns, in which invalid frames have rows too."""

    first_frame: int
    frames: int
    columns: Columns
    track_count: NDArray[Any] | None = None  # in each frame, once they are tracked
    tracks: Tracks | None = None

    def confidences(self, rows: slice = slice(None)) -> list[float]:
        """A radar's scenes have none, and are taken to be sure."""
        column = getattr(self.columns, "confidence", None)
        return [1.0] * len(self.columns.count[rows]) if column is None else column[rows].tolist()


@dataclass(frozen=True, slots=True)
class Results:
    """The results of consecutive frames, as a JSON array."""

    first_frame: int
    frames: int
    json: bytes | memoryview
    last_count: int | None = None
    confidence: float = 1.0  # of a lone frame that was answered at once

    def text(self) -> bytes:
        return b"".join((_OPENING, self.json, _CLOSING))

    @classmethod
    def of_one(cls, frame: int, message: bytes, count: int, confidence: float) -> "Results":
        return cls(frame, 1, message[len(_OPENING) : -len(_CLOSING)], count, confidence)


@dataclass(frozen=True, slots=True)
class Gap:
    """Consecutive frames that get no result."""

    first_frame: int
    frames: int
    code: GapCode
    reason: str

    def text(self) -> bytes:
        return encode(type="gap", **asdict(self))


Message = Results | Gap
Outcome = Counted | Message


def frames_of(outcome: Outcome, run: FrameRun) -> FrameRun:
    """The part of `run` that an outcome covers."""
    start = outcome.first_frame - run.first_frame
    return run.part(start, start + outcome.frames)


def encode(**fields: object) -> bytes:
    """One text message for a WebSocket, in UTF-8."""
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def overworked(frame: int, max_work: float) -> Gap:
    reason = f"the frame needs more than {max_work:g} s of one core, the limit (--max-work)"
    return Gap(frame, 1, "failed", f"{reason}: lower frame_length or max_order")


def too_late(first_frame: int, frames: int) -> Gap:
    reason = "dropped: samples came faster than they were estimated or their results were read"
    return Gap(first_frame, frames, "overflow", reason)


def one_result(row: bytes) -> bytes:
    """The message of one frame's result, with slots for its `frame` and its `first_sample`."""
    return _OPENING + b"[" + _PLACE + row[1:] + b"]" + _CLOSING


def timed(
    texts: Iterable[memoryview], clock: Clock | None, first_frame: int, frames: int
) -> Iterable[memoryview]:
    """The results of these frames, each with its `utc` if there is a clock."""
    if clock is None:
        return texts
    pairs = zip(texts, clock.texts(first_frame + np.arange(frames)).tolist(), strict=True)
    return (
        memoryview(b"".join((text[:-1], b',"utc":"%b"}' % utc.encode()))) for text, utc in pairs
    )


def written(
    counted: Counted,
    detail: Detail,
    hop: int,
    smoothed: list[int | None] | None = None,
    clock: Clock | None = None,
) -> Iterator[Message]:
    """As few messages as cover each frame once, in order. A result is led by its place."""
    columns, origin, row = counted.columns, counted.first_frame, 0
    counts, rows = columns.count, range(counted.frames)
    problems = [None] * len(rows) if columns.valid.all() else map(columns.problem, rows)
    for problem, group in groupby(problems):
        rows = range(row, row + len(list(group)))
        if problem is not None:
            yield Gap(origin + row, len(rows), "invalid", problem)
            row = rows.stop
            continue
        places = np.array([(origin + k, (origin + k) * hop) for k in rows])
        lead = _PLACE
        if smoothed:
            lead += _SMOOTHED
            places = np.column_stack([places, np.array(smoothed[rows.start : rows.stop])])
        results = json_texts(columns, detail, rows, lead, places)
        for texts in _in_groups(timed(results, clock, origin + row, len(rows))):
            yield from _guarded(origin + row, texts, counts[row:])
            row += len(texts)


def _guarded(first: int, texts: list[memoryview], counts: NDArray[Any]) -> Iterator[Message]:
    """One message, unless some results lack a number: those become gaps."""
    whole = _results(first, texts, counts)
    if not lost_value(whole.json):
        yield whole
        return
    for problem, group in groupby(texts, lost_value):
        alike = list(group)
        if problem:
            yield Gap(first, len(alike), "invalid", problem)
        else:
            yield _results(first, alike, counts)
        first, counts = first + len(alike), counts[len(alike) :]


def _results(first: int, texts: list[memoryview], counts: NDArray[Any]) -> Results:
    pieces: list[bytes | memoryview] = [*texts]
    pieces[-1] = bytes(pieces[-1]) + b"]"
    pieces[0] = b"[" + pieces[0]
    return Results(first, len(texts), b",".join(pieces), int(counts[len(texts) - 1]))


def _in_groups(texts: Iterable[memoryview]) -> Iterator[list[memoryview]]:
    group: list[memoryview] = []
    size = 0
    for text in texts:
        size += len(text) + 1
        if size > _MAX_MESSAGE_BYTES and group:
            yield group
            group, size = [], len(text)
        group.append(text)
    yield group
