"""The seam between a stream and whatever estimates its frames: local threads, or a broker."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from tonecount import Detail
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.internal.times import Clock
from tonecount_service._base.fields import Overflow
from tonecount_service._base.meter import Meter
from tonecount_service._work.counters import Counter
from tonecount_service._work.outcomes import Outcome, Results
from tonecount_service._work.trackers import Step


@dataclass(frozen=True)
class StreamSpec:
    """What is fixed for the life of a stream. The options have been checked against the frames."""

    id: str
    counter: Counter
    datatype: Datatype
    frame_length: int
    hop: int
    detail: Detail
    overflow: Overflow
    # A later step, such as a tracker. It gets the columns in stream order, on one thread at a time.
    step: Step | None = None
    programs: tuple[str, ...] = ()  # the kernels that this process must load for it
    max_work: float = math.inf  # seconds of one core for a frame
    patience: float = math.inf  # seconds after which the rest of a slow batch is dropped
    core: Meter = field(default_factory=Meter)  # the seconds that its frames take, anywhere
    period: float | None = None  # seconds from frame to frame, if its sender says
    clock: Clock | None = None  # if it gave a `start_time` too


@dataclass(frozen=True)
class BackendStatus:
    """Shown by /readyz, which needs no token, and by the metrics: it must hold no secrets."""

    name: str
    ready: bool
    detail: str
    backlog: int  # batches handed over and not yet answered


class Submitter(Protocol):
    """Hands one stream's frames to a backend. Every method is called on the event loop."""

    @property
    def depth(self) -> int:
        """How many calls of `process` may be under way at once. Read before every run."""

    @property
    def max_frames(self) -> int:
        """The most frames in the next run, at least 1. Read before every run."""

    def answer(self, block: bytes, frame: int, send: Callable[[bytes], None]) -> Results | None:
        """Send the result of a block that is one frame, if it can be had at once; else `None`."""

    async def process(self, run: FrameRun) -> list[Outcome]:
        """Return outcomes that cover each frame of `run` once, in order.

        Calls start in frame order and may finish in any; the stream restores the order. Waiting
        here is the back-pressure: the stream then blocks or drops, as its client chose. The call
        is cancelled if the stream dies. An exception turns the run into a "failed" gap.
        """


class Backend(Protocol):
    async def start(self) -> None:
        """Called before the server listens. An `InputError` stops it with that message."""

    async def close(self) -> None:
        """Called after the last stream has ended."""

    def status(self) -> BackendStatus:
        """The latest known state, without waiting."""

    def open(self, spec: StreamSpec, notify: Callable[[str], None]) -> Submitter:
        """Admit a stream, or raise `InputError`. `notify` sends its client a notice at once."""
