"""Reading parts of a batch's columns, without the objects of all its frames."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tonecount._batch import _NO_LABELS
from tonecount._results import Detail
from tonecount.radar import Scenes
from tonecount.tracks import TrackedBatch

__all__ = ["Writable", "ids_and_seen", "json_texts", "tracks_in"]


class Writable(Protocol):
    """What `json_texts` takes: any of the library's batches."""

    def _texts(
        self, detail: Detail, frames: range, lead: bytes, labels: NDArray[Any]
    ) -> Iterator[memoryview]: ...


def json_texts(
    columns: Writable,
    detail: Detail,
    frames: range,
    lead: bytes = b"{",
    labels: NDArray[Any] = _NO_LABELS,
) -> Iterator[memoryview]:
    """These frames' JSON objects, each opened by `lead` with a row of `labels` in it."""
    return columns._texts(detail, frames, lead, labels)


def tracks_in(columns: TrackedBatch | Scenes, frame: int) -> list[dict[str, Any]]:
    """One frame's lines, or one cube's objects, as JSON values."""
    if isinstance(columns, TrackedBatch):
        return columns._read(frame, "full")
    return columns._tracks(frame, [], "full")  # type: ignore[no-any-return]


def ids_and_seen(columns: TrackedBatch) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Of each frame's tracks in turn."""
    return columns._ids_and_seen()
