"""What every reader takes and returns."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from tonecount.files._channels import Channels, Samples

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Takes a task and its size, and yields a function that takes the work done."""


def _unseen(task: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class ReadingHints:
    """What the user said about a file. Each field but `progress` is a flag."""

    sample_rate: float | None = None
    datatype: str | None = None
    channel_count: int | None = None
    header_bytes: int | None = None
    variable: str | None = None
    layout: str | None = None
    time_column: str | None = None
    decimal: str | None = None
    skip_lines: int | None = None
    signed: bool | None = None
    progress: Progress = _unseen


READING_FLAGS = tuple(each.name for each in fields(ReadingHints) if each.name != "progress")


class Stated(NamedTuple):
    """A number that a file states, and where: "the header", for example."""

    value: float
    origin: str


class Segment(NamedTuple):
    """Samples that were recorded without a break. No frame reaches across two segments."""

    start: int
    stop: int
    center_frequency: float | None = None


@dataclass
class OpenFile:
    """An open file. Samples stay on the disk until `read` asks for them."""

    kind: str
    channels: Channels
    length: int
    read: Callable[[int, int], Samples]
    """The samples from start to stop, in the shape [samples, channels]."""
    sample_rate: Stated | None = None
    center_frequency: Stated | None = None
    segments: list[Segment] = field(default_factory=list)
    """Empty if the whole file is one."""
    row_length: int | None = None
    """For a matrix of frames: the samples in each."""
    extents: dict[int, range] = field(default_factory=dict)
    """By channel: the samples from its first number to its last."""
    flaws: dict[int, dict[int, str]] = field(default_factory=dict)
    """By channel and sample: why a run of samples holds no numbers."""
    is_trace: bool = False
    """An oscilloscope's or a logger's trace, whose rate says little about its tones."""
    notes: list[str] = field(default_factory=list)
