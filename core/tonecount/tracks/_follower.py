"""The step that follows lines through frames which have been counted, and are in order."""

import logging
import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._batch import Batch
from tonecount._errors import InputError
from tonecount._halt import Halt, Halted
from tonecount._narrowing import Narrower
from tonecount.framing import FrameRun
from tonecount.joint import ChannelDatatype
from tonecount.options import Options
from tonecount.tracks import _options
from tonecount.tracks._batch import TrackedBatch
from tonecount.tracks._filling import filled
from tonecount.tracks._options import TrackOptions
from tonecount_kernels.layout import FLOAT32, FLOAT64, Frames
from tonecount_kernels.tracks.layout import Living

_CHUNK_SAMPLES = 2**17  # converted at a time, and between two looks at a `Halt`
_REMEMBERED_BYTES = 2**21  # of the latest results, for frames that a client sends again
_RUN_OVERHEAD = 512  # bytes, of the objects around a run's arrays
_SECONDS_A_SAMPLE, _SECONDS_A_FRAME, _SECONDS_A_PRODUCT = 4e-8, 2e-5, 1e-9
_FLOATS = {"f": (np.float32, np.float64), "c": (np.complex64, np.complex128)}

_logger = logging.getLogger("tonecount")


class Follower:
    """One stream's tracks. Call it from one thread at a time, with runs in the order of the stream.

    `options` are those that the frames were counted with. Frames that are passed over are a gap.
    Ids start at `first_id`.
    """

    def __init__(
        self,
        options: Options,
        frame_length: int,
        is_complex: bool,
        *,
        hop: int | None = None,
        channels: int = 1,
        tracking: TrackOptions | None = None,
        first_id: int = 0,
    ) -> None:
        _options.check_frames(frame_length, hop)
        self.options, self.tracking = options, tracking or TrackOptions()
        shape = frame_length, hop or frame_length, is_complex, channels
        self._plan = _options.plan(options, self.tracking, *shape)
        self._hop, self._shape, self._is_complex = shape[1], (channels, frame_length), is_complex
        self._narrower = self._plan.source and Narrower(self._plan.source, channels)
        from tonecount_kernels.tracks.engine import Engine, program_for

        program_for(self._plan).load(_logger.warning)
        self._engine = Engine(self._plan, first_id)
        self.next_frame = 0
        self._recent: deque[tuple[int, Living]] = deque()
        self._recent_bytes = 0
        self._forgotten = 0  # the frames before this

    @property
    def next_id(self) -> int:
        return self._engine.next_id

    @property
    def refused(self) -> int:
        """How often a line got no track because `max_tracks` were living."""
        return self._engine.refused

    def work(self, frames: int = 1) -> float:
        """A generous guess of the seconds that `follow` needs for so many frames."""
        channels = self._plan.channels
        a_sample = channels * (_SECONDS_A_SAMPLE + _SECONDS_A_PRODUCT * channels)
        return frames * (_SECONDS_A_FRAME + a_sample * self._shape[1])

    def can_resume(self, first_frame: int) -> bool:
        """Whether a run may start here: later than the last one, or in the frames remembered."""
        return first_frame >= self._forgotten

    def follow(
        self,
        frames: FrameRun | ArrayLike,
        batch: Batch,
        first_frame: int | None = None,
        *,
        halt: Halt | None = None,
    ) -> TrackedBatch:
        """`batch`, which holds the results of `frames`, with the living tracks added to each.

        An array is [frames, samples] or [frames, channels, samples], and starts at `first_frame`,
        by default the next. Frames that were followed before get the same tracks again.
        """
        if isinstance(frames, FrameRun):
            first_frame = frames.first_frame if first_frame is None else first_frame
            frames = _decoded(frames)
        first = self.next_frame if first_frame is None else first_frame
        rows = self._checked(np.asarray(frames), len(batch))
        if not self.can_resume(first):
            raise InputError(
                f"frame {first} is too far back: tracks are kept from frame {self._forgotten} on",
                "first_frame",
            )
        repeated = min(max(self.next_frame - first, 0), len(rows))
        parts = [self._recall(first, first + repeated)] if repeated else []
        step = max(1, _CHUNK_SAMPLES // math.prod(self._shape))
        for start in range(repeated, len(rows), step):
            if halt is not None and halt.is_set():
                raise Halted("the tracking was halted")
            parts.append(self._advance(rows, batch, first, slice(start, start + step)))
        return TrackedBatch(batch, Living.joined(parts), first, self.options, self._hop)

    def _checked(self, rows: NDArray[Any], count: int) -> NDArray[Any]:
        shape = count, *self._shape
        rows = rows[:, np.newaxis] if rows.ndim == 2 else rows
        if rows.shape != shape or (rows.dtype.kind == "c") != self._is_complex:
            kind = "IQ" if self._is_complex else "real"
            raise InputError(
                f"frames must be {kind}, in the shape {shape}; got {rows.dtype.name}, {rows.shape}",
                "frames",
            )
        return rows

    def _advance(self, rows: NDArray[Any], batch: Batch, first: int, part: slice) -> Living:
        whole = filled(rows, batch, part, self.options)
        frames, channel_bytes = _as_stored(self._narrower(whole) if self._narrower else whole)
        first, refused = first + part.start, self.refused
        counted = batch._columns.rows(part.start, part.stop)
        living = self._engine.run(frames, channel_bytes, first, counted)
        if self.refused and not refused:
            _logger.warning(
                "The tracks reached max_tracks, %d, so a line got none. Raise max_tracks, or "
                "narrow the search with search_band or dynamic_range_db.",
                self._plan.max_tracks,
            )
        self.next_frame = first + len(living.bounds) - 1
        self._remember(first, living)
        return living

    def _remember(self, first: int, living: Living) -> None:
        self._recent.append((first, living))
        self._recent_bytes += _size(living)
        while self._recent_bytes > _REMEMBERED_BYTES and len(self._recent) > 1:
            self._recent_bytes -= _size(self._recent.popleft()[1])
            self._forgotten = self._recent[0][0]

    def _recall(self, start: int, stop: int) -> Living:
        """A frame that was passed over then has the tracks of the next one that was followed."""
        parts = []
        for first, living in self._recent:
            parts += [living.part(0, 1)] * (min(first, stop) - start)
            start = max(start, first)
            end = min(first + len(living.bounds) - 1, stop)
            if start < end:
                parts.append(living.part(start - first, end - first))
                start = end
        return Living.joined(parts)


def _decoded(run: FrameRun) -> NDArray[Any]:
    if isinstance(run.datatype, ChannelDatatype):
        return run.datatype.decode_frames(run.data, run.frame_length, run.hop)
    return run.frames()


def _size(living: Living) -> int:
    return living.bounds.nbytes + living.rows.nbytes + _RUN_OVERHEAD


def _as_stored(rows: NDArray[Any]) -> tuple[Frames, int]:
    """[frames, channels, samples] as the kernels read them, and the bytes between channels."""
    single, double = _FLOATS["c" if rows.dtype.kind == "c" else "f"]
    kind = single if rows.dtype == single else double
    with np.errstate(over="ignore", invalid="ignore"):  # such a frame is marked as invalid
        rows = np.require(rows, kind, ["C", "A"])
    channel_bytes = rows.shape[2] * rows.itemsize
    encoding = FLOAT32 if kind is single else FLOAT64
    stored = rows.reshape(-1).view(np.uint8)
    return Frames(stored, encoding, rows.shape[1] * channel_bytes), channel_bytes
