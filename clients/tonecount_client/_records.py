"""What streams, watches and listings hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tonecount import Estimate, InputError, Spectrum, Track
from tonecount.internal.results import parser
from tonecount.radar import RangeDopplerMap, Scene, TargetTrack


class Result:
    """One frame's answer. Its `estimate` is built on first use, since many readers only count."""

    def __init__(self, message: dict[str, Any]) -> None:
        self.frame: int = message["frame"]
        self.first_sample: int = message["first_sample"]
        self.count: int = message["count"]
        self.confidence: float | None = message.get("confidence")
        self.smoothed_count: int | None = message.get("smoothed_count")
        self.utc: str | None = message.get("utc")
        self._message = message

    @cached_property
    def estimate(self) -> Estimate:
        """The tones and their reasons, as far as the stream's `detail` carries them."""
        if "target_count" in self._message:
            raise AttributeError("a radar stream's result has a scene, and no estimate")
        return Estimate.from_dict(self._message)

    @cached_property
    def tracks(self) -> list[Track] | None:
        """The living ones, if the stream follows lines. A radar's are in `scene.tracks`."""
        tracks = None if "target_count" in self._message else self._message.get("tracks")
        return None if tracks is None else [*map(parser(Track), tracks)]

    @cached_property
    def scene(self) -> Scene:
        """A radar stream's points and targets."""
        if "target_count" not in self._message:
            raise AttributeError("only a radar stream's result has a scene")
        return Scene.from_dict(self._message)

    def to_dict(self) -> dict[str, Any]:
        """The JSON values that the server sent."""
        return self._message

    def __repr__(self) -> str:
        return f"Result(frame={self.frame}, first_sample={self.first_sample}, count={self.count})"


@dataclass(frozen=True, slots=True)
class Gap:
    """Consecutive frames that have no result: `code` is a fixed word, `reason` is for people."""

    first_frame: int
    frames: int
    reason: str
    code: str

    def to_dict(self) -> dict[str, Any]:
        """The gap as the stream protocol writes it."""
        return {"type": "gap"} | {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True, slots=True)
class Lost:
    """Stands between blocks where input went missing. Give its length in `samples` or `bytes`."""

    samples: int = 0
    bytes: int = 0
    reason: str = "the source lost samples"

    def __post_init__(self) -> None:
        lengths = self.samples, self.bytes
        whole = all(isinstance(length, Integral) for length in lengths)
        if not whole or min(lengths) != 0 or max(lengths) == 0:
            raise InputError("Lost takes either samples or bytes, a whole number above 0")
        if not isinstance(self.reason, str):
            raise InputError("the reason must be text", "reason")


@dataclass(frozen=True, slots=True)
class Summary:
    """A stream's totals. `frames` counts results and gaps, and `dropped` the frames in gaps."""

    frames: int
    dropped: int
    leftover_samples: int
    leftover_bytes: int
    reconnects: int


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A recent frame of a watched stream, with its spectrum and its result in full detail."""

    frame: int
    spectrum: Spectrum
    estimate: Estimate

    @classmethod
    def _from_message(cls, message: Mapping[str, Any]) -> Self:
        spectrum = Spectrum(*(np.array(message[name], float) for name in Spectrum._fields))
        return cls(message["frame"], spectrum, Estimate.from_dict(message["result"]))


@dataclass(frozen=True, slots=True)
class RadarSnapshot:
    """A recent cube of a watched radar stream, with its range-Doppler map."""

    frame: int
    map: RangeDopplerMap
    scene: Scene | None  # `None` only if a worker of another release answered it

    @classmethod
    def _from_message(cls, message: Mapping[str, Any]) -> Self:
        curves = (np.array(message[each.name], float) for each in fields(RangeDopplerMap))
        scene = message["result"] and Scene.from_dict(message["result"])
        return cls(message["frame"], RangeDopplerMap(*curves), scene)


@dataclass(frozen=True, slots=True)
class WaterfallRow:
    """The mean power of so many `frames` of a watched stream, in the row from `first_frame`."""

    first_frame: int
    frames: int
    frequency: NDArray[np.float64]
    power_db: NDArray[np.float64]


Watched = Result | Gap | Snapshot | RadarSnapshot | WaterfallRow


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """A stream that is running on the server.

    `count` is its latest, if it has one. `core_share` is 1 if it keeps one core busy.
    """

    id: str
    name: str | None
    datatype: str
    frame_length: int
    hop: int
    sample_rate: float
    detail: str
    overflow: str
    options: dict[str, Any]
    started: str
    frames: int
    dropped: int
    frames_per_second: float
    count: int | None
    watchers: int
    center_frequency: float | None = None
    core_share: float | None = None
    channel_count: int | None = None
    channel_layout: str | None = None
    track: bool | None = None
    track_count: int | None = None
    radar: dict[str, Any] | None = None
    radar_limits: dict[str, float | None] | None = None
    smoothed_count: int | None = None
    sender: str | None = None
    start_time: str | None = None
    hold: float | None = None
    time: str | None = None


class Event:
    """Something that happened in a stream. What its `type` does not have is `None`."""

    def __init__(self, message: dict[str, Any]) -> None:
        self.id: int = message["id"]
        self.time: str = message["time"]
        self.type: str = message["type"]
        self.stream: str = message["stream"]
        self.frame: int = message["frame"]
        self.stream_id: str = message["stream_id"]
        self.sender: str = message["sender"]
        self.settings: dict[str, Any] | None = message.get("settings")
        self.count: int | None = message.get("count")
        self.previous: int | None = message.get("previous")
        self.sample_rate: float | None = message.get("sample_rate")
        self.path: list[dict[str, Any]] | None = message.get("path")
        self.duration: float | None = message.get("duration")
        self.reason: str | None = message.get("reason")
        self.frames: int | None = message.get("frames")
        self.dropped: int | None = message.get("dropped")
        self.code: str | None = message.get("code")
        self.gaps: int | None = message.get("gaps")
        self.last_frame: int | None = message.get("last_frame")
        self._message = message

    @cached_property
    def track(self) -> Track | TargetTrack | None:
        """A line, or a radar's object."""
        track = self._message.get("track")
        return track and parser(TargetTrack if "range_m" in track else Track)(track)

    def to_dict(self) -> dict[str, Any]:
        """The JSON values that the server sent."""
        return self._message

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and other._message == self._message

    def __hash__(self) -> int:
        return self.id

    def __repr__(self) -> str:
        return (
            f"Event(id={self.id}, time={self.time!r}, type={self.type!r}, stream={self.stream!r})"
        )


@dataclass(frozen=True, slots=True)
class CriterionInfo:
    """A criterion that the server offers, with the defaults of its parameters."""

    name: str
    summary: str
    params: dict[str, float]
    min_order: int


def record(kind: Any, message: Mapping[str, Any]) -> Any:
    """A dataclass from JSON. Keys that a later server adds are passed over."""
    return kind(**{each.name: message.get(each.name) for each in fields(kind)})


def events_in(message: Mapping[str, Any]) -> list[Result | Gap]:
    """The results or the gap that a stream's message holds, if it holds any."""
    if message["type"] == "results":
        return [Result(each) for each in message["results"]]
    return [record(Gap, message)] if message["type"] == "gap" else []


def pictures_in(message: Mapping[str, Any]) -> list[Watched]:
    """The spectrum, the map or the waterfall's rows that a watcher's message holds."""
    if message["type"] == "spectrum":
        return [Snapshot._from_message(message)]
    if message["type"] == "map":
        return [RadarSnapshot._from_message(message)]
    if message["type"] != "waterfall":
        return []
    rows = message["rows"]
    frequency = message["low"] + message["step"] * np.arange(len(rows[0]["power_db"]))
    return [
        WaterfallRow(row["first_frame"], row["frames"], frequency, np.array(row["power_db"], float))
        for row in rows
    ]


def span(event: Result | Gap) -> range:
    """The frames that an event accounts for."""
    if isinstance(event, Gap):
        return range(event.first_frame, event.first_frame + event.frames)
    return range(event.frame, event.frame + 1)
