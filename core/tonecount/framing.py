"""Cutting samples, or bytes that arrive in pieces, into frames."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount.datatypes import Datatype

__all__ = ["FrameRun", "Framer", "frame_view"]


def _check(frame_length: int, hop: int) -> None:
    for name, value in (("frame_length", frame_length), ("hop", hop)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number of samples, 1 or more", name)


def frame_view(samples: NDArray[Any], frame_length: int, hop: int | None = None) -> NDArray[Any]:
    """The whole frames in `samples` as the rows of a view. `hop` defaults to `frame_length`."""
    hop = frame_length if hop is None else hop
    _check(frame_length, hop)
    count = max(0, (len(samples) - frame_length) // hop + 1)
    if hop == frame_length or count <= 1:
        return samples[: count * frame_length].reshape(count, frame_length)
    return sliding_window_view(samples, frame_length)[::hop]


@dataclass(frozen=True, slots=True)
class FrameRun:
    """Consecutive whole frames, still as raw bytes, so that overlap costs no memory."""

    first_frame: int
    first_sample: int
    count: int
    data: bytes | memoryview
    datatype: Datatype
    frame_length: int
    hop: int

    def frames(self) -> NDArray[Any]:
        """The decoded frames, as rows."""
        return frame_view(self.datatype.decode(self.data), self.frame_length, self.hop)

    def part(self, start: int, stop: int) -> "FrameRun":
        """Frames `start` to `stop` of this run. No samples are copied, however they overlap."""
        size = self.datatype.sample_bytes
        first, last = start * self.hop, (stop - 1) * self.hop + self.frame_length
        return replace(
            self,
            first_frame=self.first_frame + start,
            first_sample=self.first_sample + first,
            count=stop - start,
            data=memoryview(self.data)[first * size : last * size],
        )

    def split(self, max_frames: int) -> list["FrameRun"]:
        """The same frames, in runs of at most `max_frames`."""
        if self.count <= max_frames:
            return [self]
        starts = range(0, self.count, max_frames)
        return [self.part(start, min(start + max_frames, self.count)) for start in starts]


class Framer:
    """Frames a byte stream however it is cut, and keeps less than one frame of it."""

    def __init__(self, datatype: Datatype | str, frame_length: int, hop: int | None = None) -> None:
        self.datatype = Datatype.parse(datatype) if isinstance(datatype, str) else datatype
        self.frame_length = frame_length
        self.hop = frame_length if hop is None else hop
        _check(frame_length, self.hop)
        self.frames = 0
        self._received = 0  # bytes
        self._waiting = bytearray()  # from the next frame's first sample on

    def push(self, data: bytes | bytearray | memoryview) -> FrameRun | None:
        """Take more bytes, and return the frames that they complete, if any."""
        size = self.datatype.sample_bytes
        block = memoryview(data).cast("B")
        between_frames = self.frames * self.hop * size - self._received
        self._received += len(block)
        block, waiting = block[max(between_frames, 0) :], self._waiting
        count = ((len(waiting) + len(block)) // size - self.frame_length) // self.hop + 1
        if count < 1:
            waiting += block
            return None
        span, used = ((count - 1) * self.hop + self.frame_length) * size, count * self.hop * size
        whole = b"".join((waiting, block[: span - len(waiting)]))  # the block's only copy
        self._waiting = waiting[used:] + block[max(used - len(waiting), 0) :]
        first = self.frames
        self.frames += count
        return FrameRun(
            first, first * self.hop, count, whole, self.datatype, self.frame_length, self.hop
        )

    @property
    def leftover_samples(self) -> int:
        """The whole samples received after the end of the last frame."""
        framed = (self.frames - 1) * self.hop + self.frame_length if self.frames else 0
        return self._received // self.datatype.sample_bytes - framed

    @property
    def leftover_bytes(self) -> int:
        """The bytes of a last sample that is not whole yet."""
        return self._received % self.datatype.sample_bytes
