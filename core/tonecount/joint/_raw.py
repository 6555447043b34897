"""Raw samples of several channels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun


@dataclass(frozen=True)
class ChannelDatatype(Datatype):
    """A format whose sample is one value of every channel, so that framing needs to know no more.

    `JointEstimator.datatype` makes one. `decode` gives the values in the order of their bytes.
    """

    channel_count: int
    channel_layout: str

    @classmethod
    def of(cls, datatype: Datatype | str, channel_count: int, channel_layout: str) -> Self:
        one = datatype if isinstance(datatype, Datatype) else Datatype.parse(datatype)
        return cls(one.name, one.is_complex, one._component, channel_count, channel_layout)

    @cached_property
    def sample_bytes(self) -> int:
        return self._component.itemsize * (1 + self.is_complex) * self.channel_count

    def decode(self, data: bytes | bytearray | memoryview) -> NDArray[Any]:
        if (size := memoryview(data).nbytes) % self.sample_bytes:
            raise InputError(
                f"{size} bytes are no whole number of {self.name} samples of {self.channel_count} "
                f"channels, which take {self.sample_bytes} bytes each",
                "channel_count",
            )
        return super().decode(data)

    def check_hop(self, frame_length: int, hop: int) -> None:
        if self.channel_layout == "blocks" and hop != frame_length and self.channel_count > 1:
            raise InputError(
                f"channel_layout 'blocks' holds whole frames, so hop must be {frame_length}, "
                f"got {hop}: interleave the channels to overlap frames",
                "hop",
            )

    def decode_frames(
        self,
        data: bytes | bytearray | memoryview,
        frame_length: int | None = None,
        hop: int | None = None,
    ) -> NDArray[Any]:
        """The whole frames, as [frames, channels, frame_length]. By default all is one frame."""
        values = self.decode(data).reshape(-1, self.channel_count)
        length = len(values) if frame_length is None else frame_length
        hop = length if hop is None else hop
        self.check_hop(length, hop)
        if not 0 < length <= len(values):
            return np.empty((int(frame_length is None), self.channel_count, length), values.dtype)
        if self.channel_layout == "blocks" and self.channel_count > 1:
            return values[: len(values) // length * length].reshape(-1, self.channel_count, length)
        return sliding_window_view(values, length, axis=0)[::hop]

    def encode_frames(self, frames: ArrayLike) -> bytes:
        """[channels, samples] or [frames, channels, samples] as bytes in this layout."""
        values = np.asarray(frames)
        if values.ndim not in (2, 3) or values.shape[-2] != self.channel_count:
            raise InputError(
                f"expected {self.channel_count} channels in rows, got the shape {values.shape}",
                "samples",
            )
        return self.encode(values if self.channel_layout == "blocks" else values.swapaxes(-1, -2))


def datatype_of(run: FrameRun) -> ChannelDatatype:
    if not isinstance(run.datatype, ChannelDatatype):
        raise InputError(
            "frame raw channels with the format that JointEstimator.datatype gives", "frames"
        )
    run.datatype.check_hop(run.frame_length, run.hop)
    return run.datatype
