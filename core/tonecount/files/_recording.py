"""What every reader takes and returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Takes a task and its size, and yields a function that takes the work done."""

MAX_CHANNELS = 1024
LAYOUTS = ("frame-rows", "frame-columns", "channel-rows", "channel-columns", "wrapped")
CHANNEL_LAYOUTS = ("interleaved", "blocks")
SWEEP_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_EARLIEST_DELAY = -0.1  # of the range: a calibration can put a reflection just before 0


def _unseen(task: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Errors say which file they are about, if it has a name."""
    prefix = f"{name}: " if name else ""
    try:
        yield
    except OSError as error:
        raise InputError(f"{prefix}{error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{prefix}{error}", error.field) from None


def sibling(path: Path, ending: str) -> Path:
    """The other file of a pair, whose ending may be in capitals."""
    candidates = [path.with_suffix(ending), path.with_suffix(ending.upper())]
    return next((each for each in candidates if each.is_file()), candidates[0])


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class ReadingHints:
    """What the user said about a file."""

    sample_rate: float | None = None
    frame_length: int | None = None
    """If it was given in samples."""
    joint: bool = False
    """Whether the file is expected to hold an array's channels."""
    datatype: str | None = None
    channel_count: int | None = None
    channel_layout: str | None = None
    header_bytes: int | None = None
    lanes: int | None = None
    variable: str | None = None
    layout: str | None = None
    time_column: str | None = None
    sweep: str | None = None
    decimal: str | None = None
    skip_lines: int | None = None
    signed: bool | None = None
    progress: Progress = _unseen


FORMAT_FLAGS = (
    *("datatype", "channel_count", "channel_layout", "header_bytes", "lanes", "variable", "layout"),
    *("time_column", "sweep", "decimal", "skip_lines", "signed"),
)
"""The hints that apply to some formats only."""


class Stated(NamedTuple):
    """A number that a file states, and where: "the header", for example."""

    value: float
    origin: str


class StatedTime(NamedTuple):
    value: datetime
    origin: str


class Segment(NamedTuple):
    """Samples that were recorded without a break. No frame reaches across two segments."""

    start: int
    stop: int
    center_frequency: float | None = None


class Sweep(NamedTuple):
    """The frequencies, in hertz, at which a network analyser took the samples."""

    start: float
    step: float

    @property
    def range_ns(self) -> float:
        """Delays that differ by this much give the same samples."""
        return 1e9 / self.step

    def delay_ns(self, frequency: Any) -> Any:
        """The delay of the path that is a tone of this frequency, in cycles a sample."""
        return ((-frequency - _EARLIEST_DELAY) % 1 + _EARLIEST_DELAY) * self.range_ns


@dataclass
class OpenFile:
    """Samples stay on the disk until `read` asks for them."""

    kind: str
    channels: Channels
    length: int
    read: Callable[[int, int], Samples]
    """The samples from start to stop, in the shape [samples, channels]."""
    sample_rate: Stated | None = None
    center_frequency: Stated | None = None
    segments: list[Segment] = field(default_factory=list)
    """Empty if the whole file is one."""
    lost: list[tuple[int, float]] = field(default_factory=list)
    """For each gap of known length: the sample after it, and all the samples lost until then."""
    row_length: int | None = None
    """For a matrix of frames: the samples in each."""
    extents: dict[int, range] = field(default_factory=dict)
    """By channel: the samples from its first number to its last."""
    flaws: dict[int, dict[int, str]] = field(default_factory=dict)
    """By channel and sample: why a run of samples holds no numbers."""
    is_trace: bool = False
    """An oscilloscope's or a logger's trace, whose rate says little about its tones."""
    sweep: Sweep | None = None
    """If the samples run over frequency, and not over time."""
    datatype: str | None = None
    """A SigMF name whose components hold the samples exactly, if one is known."""
    narrow: Callable[[Sequence[int]], "OpenFile"] | None = None
    """Where each channel is a recording with its own rate and length: a file of just these."""
    notes: list[str] = field(default_factory=list)
    name: str = ""
    """As the user gave it."""
    first_time: float | None = None
    """The first value in its column of times."""
    start_time: StatedTime | None = None
    """When its first sample was taken."""

    def extent(self, channel: int) -> range:
        return self.extents.get(channel, range(self.length))

    def missing(self, length: int) -> Samples:
        """A block like those of `read`, in which every sample is missing."""
        kind = complex if self.channels.is_complex else float
        return np.full((length, len(self.channels.names)), np.nan, kind)
