"""What every live source offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from tonecount.internal.files import Framing, Mixer, Samples, StatedTime, settle_start_time
from tonecount.internal.files import Hole as Hole
from tonecount.internal.times import microseconds

Overflow = Literal["block", "drop"]


class Tuning(NamedTuple):
    """The centre frequency of the samples that follow. A hole or a seam comes before a change."""

    center_frequency: float | None


Piece = bytes | Hole | Tuning
Block = Samples | Hole | Tuning


@dataclass
class Source:
    title: str
    framing: Framing
    center_frequency: float | None
    """At the start."""
    datatype: str
    """A SigMF name that holds the signal without loss, for the way to a server."""
    blocks: Iterator[Block]
    """The signal. Sockets open at the first `next`."""
    can_wait: bool = True
    """Whether the sender is held back, and loses nothing, when the blocks are not read."""
    notes: list[str] = field(default_factory=list)
    channel_names: Sequence[str] = ()
    """For a joint count, whose blocks are [samples, channels]."""
    start_time: int | None = None
    """When its results' `time` is 0, if a flag or a file says: in microseconds from 1970."""

    def settle_start_time(self, stated: StatedTime | None, given: datetime | None) -> None:
        start = settle_start_time(stated, given, self.framing.sample_rate, self.notes)
        self.start_time = microseconds(start) if start else None

    @property
    def channel_count(self) -> int | None:
        return len(self.channel_names) or None

    @property
    def is_complex(self) -> bool:
        return self.datatype.startswith("c")


def exact_datatype(mixer: Mixer, stored: str | None = None) -> str:
    """The smallest datatype known to hold what `mixer` makes from samples of the type `stored`."""
    component = "f64_le" if stored is None or mixer.averages else stored[1:]
    return ("c" if mixer.is_complex else "r") + component
