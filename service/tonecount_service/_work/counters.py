"""What the pipeline asks of an estimator: to turn frames into columns."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tonecount import (
    Batch,
    Detail,
    Estimator,
    Halt,
    JointEstimator,
    JointOptions,
    Options,
    radar,
)
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.internal.columns import Writable
from tonecount.internal.streaming import packing
from tonecount.internal.times import Clock
from tonecount.joint import ChannelDatatype

# About the most JSON that each part of a result takes.
_WARNINGS_BYTES, _SUMMARY_BYTES, _TONE_BYTES, _ORDER_BYTES, _NUMBER_BYTES = 1200, 210, 420, 210, 24
_ARRIVALS_BYTES, _POINT_AND_TARGET_BYTES = 1600, 1200


class Columns(Writable, Protocol):
    """The results of a run, with a row for each frame. `tonecount.Batch` is the model."""

    @property
    def count(self) -> NDArray[Any]: ...
    @property
    def valid(self) -> NDArray[Any]: ...
    def problem(self, index: int) -> str | None: ...


class Counter(Protocol):
    """An estimator for frames of one shape. Several threads may call it at once."""

    kind: str  # its key in `COUNTERS`
    programs: tuple[str, ...]  # the kernels that it needs, besides those for one channel
    channels: int  # the values in each sample of a frame
    is_blocked: bool  # a frame's bytes make sense only from its start

    @property
    def options(self) -> Options | radar.Options: ...

    def given(self) -> dict[str, Any]:
        """The JSON values from which `COUNTERS` builds the same again."""

    def result_bytes(self, detail: Detail) -> int:
        """About the most JSON that one frame's result takes."""

    def work(self, frames: int) -> float:
        """A generous guess of the seconds that so many frames take, planning included."""

    def count(self, run: FrameRun, halt: Halt) -> Columns:
        """Raise `Halted` soon after `halt` is set."""

    def pack(self, columns: Any, detail: Detail) -> bytes: ...
    def unpack(self, data: memoryview, frames: int, detail: Detail) -> Columns:
        """Undo what `pack` did in a worker, or raise `ValueError`."""


class ToneCounter:
    kind = "tones"
    programs: tuple[str, ...] = ()
    channels, is_blocked = 1, False
    _estimator_type: Any = Estimator

    def __init__(self, options: dict[str, Any], frame_length: int, is_complex: bool) -> None:
        self.estimator: Estimator | JointEstimator = self._estimator_type(**options)
        self.options: Options = self.estimator.options
        self.shape = frame_length, is_complex

    def given(self) -> dict[str, Any]:
        return self.options.given()

    def result_bytes(self, detail: Detail) -> int:
        options, size = self.options, _WARNINGS_BYTES
        if detail != "count":
            size += _SUMMARY_BYTES + 15 * len(options.compare or ()) + _TONE_BYTES * self._max_order
        return size + _orders_bytes(self._max_order, detail)

    @property
    def _max_order(self) -> int:
        options = self.options
        default = min(max(8, options.min_order or 0), self.shape[0])
        return options.max_order or len(options.frequencies or options.bands or ()) or default

    def work(self, frames: int) -> float:
        return self.estimator.work(*self.shape, frames)

    def count(self, run: FrameRun, halt: Halt) -> Batch:
        return self.estimator.estimate_batch(run, skip_invalid=True, halt=halt)

    def pack(self, columns: Batch, detail: Detail) -> bytes:
        return packing.pack(columns, detail)

    def unpack(self, data: memoryview, frames: int, detail: Detail) -> Batch:
        return packing.unpack(data, detail, self.estimator, frames, *self.shape)


class JointCounter(ToneCounter):
    """Its options hold `channel_count`."""

    kind = "joint"
    _estimator_type = JointEstimator
    estimator: JointEstimator
    options: JointOptions

    def __init__(self, options: dict[str, Any], frame_length: int, is_complex: bool) -> None:
        super().__init__(options, frame_length, is_complex)
        self.channels = self.options.channel_count or 1
        self.is_blocked = self.channels > 1 and self.options.channel_layout == "blocks"

    def result_bytes(self, detail: Detail) -> int:
        channels = _NUMBER_BYTES * self.channels
        tone = 2 * channels + _ARRIVALS_BYTES * (self.options.positions is not None)
        more = _WARNINGS_BYTES + channels + tone * self._max_order * (detail != "count")
        return super().result_bytes(detail) + more


class RadarCounter:
    """A frame is a cube. The config is the option `radar`, and states the cube's shape."""

    kind = "radar"
    programs: tuple[str, ...] = ("radar",)
    channels, is_blocked = 1, True

    def __init__(self, options: dict[str, Any], frame_length: int, is_complex: bool) -> None:
        config = radar.Config(**options["radar"])
        own = {name: value for name, value in options.items() if name != "radar"}
        self.detector = radar.Detector(config.fitted_to(config.shape, is_complex), **own)
        self.detector.check(is_complex)
        self.options = self.detector.options

    def given(self) -> dict[str, Any]:
        return {"radar": self.detector.config.given(), **self.options.given()}

    def result_bytes(self, detail: Detail) -> int:
        points = _POINT_AND_TARGET_BYTES * self.options.max_order * (detail != "count")
        return 2 * _WARNINGS_BYTES + points + _orders_bytes(self.options.max_order + 1, detail)

    def work(self, frames: int) -> float:
        return self.detector.work(frames)

    def count(self, run: FrameRun, halt: Halt) -> radar.Scenes:
        return self.detector.detect_batch(run, skip_invalid=True, halt=halt)

    def pack(self, columns: radar.Scenes, detail: Detail) -> bytes:
        return self.detector.pack(columns, detail)

    def unpack(self, data: memoryview, frames: int, detail: Detail) -> radar.Scenes:
        return self.detector.unpack(data, frames, detail)


def samples_of(run: FrameRun) -> NDArray[Any]:
    """[frames, channels, samples]."""
    if isinstance(run.datatype, ChannelDatatype):
        return run.datatype.decode_frames(run.data, run.frame_length, run.hop)
    return run.frames()[:, np.newaxis]


def _orders_bytes(order: int, detail: Detail) -> int:
    return (order + 1) * (_ORDER_BYTES + _NUMBER_BYTES * order // 2) if detail == "full" else 0


# How a counter is built, from its options and its frames' length and kind.
COUNTERS: dict[str, Callable[[dict[str, Any], int, bool], Counter]] = {
    each.kind: each for each in (ToneCounter, JointCounter, RadarCounter)
}


@dataclass(frozen=True)
class Recipe:
    """The options of a request or a stream. Their type says which counter they are for."""

    options: Options | radar.Options
    config: radar.Config | None = None

    @property
    def kind(self) -> str:
        if self.config:
            return RadarCounter.kind
        return JointCounter.kind if isinstance(self.options, JointOptions) else ToneCounter.kind

    def given(self) -> dict[str, Any]:
        given = self.options.given()
        if self.config:
            return {"radar": self.config.given(), **given}
        if isinstance(self.options, JointOptions):  # positions or calibration may imply it
            given["channel_count"] = JointEstimator(**given).datatype("ri8").channel_count
        return given

    def datatype(self, one: Datatype, frame_length: int = 1, hop: int = 1) -> Datatype:
        """The format of raw samples, which must suit such frames."""
        if not isinstance(self.options, JointOptions):
            return one
        datatype = JointEstimator(**self.options.given()).datatype(one)
        datatype.check_hop(frame_length, hop)
        return datatype

    def period(self, hop: int) -> float | None:
        """The seconds from frame to frame, where they are known."""
        if self.config:
            return self.config.frame_period
        rate: float | None = self.options.given().get("sample_rate")
        return hop / rate if rate else None

    def clock(self, start_time: datetime | None, hop: int) -> Clock | None:
        if self.config is None:
            return Clock.of(start_time, hop, self.options)
        return Clock.of_cubes(start_time, self.config.frame_period)

    def counter(self, frame_length: int, is_complex: bool) -> Counter:
        return COUNTERS[self.kind](self.given(), frame_length, is_complex)
