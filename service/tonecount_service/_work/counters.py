"""What the pipeline asks of an estimator: to turn frames into columns."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from numpy.typing import NDArray

from tonecount import Batch, Detail, Estimator, Halt, Options
from tonecount._streaming import packing
from tonecount.framing import FrameRun


class Columns(Protocol):
    """The results of a run, with a row for each frame. `tonecount.Batch` is the model."""

    @property
    def count(self) -> NDArray[Any]: ...
    @property
    def valid(self) -> NDArray[Any]: ...
    def problem(self, index: int) -> str | None: ...
    def _texts(
        self, detail: Detail, frames: range, lead: bytes = ..., labels: NDArray[Any] = ...
    ) -> Iterator[memoryview]:
        """These frames' JSON objects, each opened by `lead` with a row of `labels` in it."""


class Counter(Protocol):
    """An estimator for frames of one shape. Several threads may call it at once."""

    kind: str  # its key in `COUNTERS`
    options: Options

    def work(self, frames: int) -> float:
        """A generous guess of the seconds that so many frames take, planning included."""

    def count(self, run: FrameRun, halt: Halt) -> Columns:
        """Raise `Halted` soon after `halt` is set."""

    def pack(self, columns: Any, detail: Detail) -> bytes: ...
    def unpack(self, data: memoryview, frames: int, detail: Detail) -> Columns:
        """Undo what `pack` did in a worker, or raise `ValueError`."""


class ToneCounter:
    kind = "tones"

    def __init__(self, options: dict[str, Any], frame_length: int, is_complex: bool) -> None:
        self.estimator = Estimator(**options)
        self.options = self.estimator.options
        self._shape = frame_length, is_complex

    def work(self, frames: int) -> float:
        return self.estimator.work(*self._shape, frames)

    def count(self, run: FrameRun, halt: Halt) -> Batch:
        return self.estimator.estimate_batch(run, skip_invalid=True, halt=halt)

    def pack(self, columns: Batch, detail: Detail) -> bytes:
        return packing.pack(columns, detail)

    def unpack(self, data: memoryview, frames: int, detail: Detail) -> Batch:
        return packing.unpack(data, frames, detail, self.estimator, self._shape)


# How a worker builds a stream's counter, from its options and its frames' length and kind.
COUNTERS: dict[str, Callable[[dict[str, Any], int, bool], Counter]] = {"tones": ToneCounter}
