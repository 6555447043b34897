"""A batch with each frame's living tracks, and those as JSON."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._batch import Batch
from tonecount._results import Estimate, Track
from tonecount._results.directions import ambiguous_bearings
from tonecount._results.fields import Detail, check_detail, keys, reader
from tonecount._results.json import NUMBER, WHOLE, numbers_text
from tonecount._results.tables import Table
from tonecount.options import Options
from tonecount.tracks._history import Tracking, restored
from tonecount_kernels.layout import END_MARK, Integers
from tonecount_kernels.tracks import layout
from tonecount_kernels.tracks.layout import Living

_NO_LABELS = np.empty((0, 0), np.int64)
_JSON_FRAMES = 128  # written at a time, so that their text stays in the processor's cache
_CLOSING = b"]}" + bytes([END_MARK])
_NEEDS = "center_frequency", "positions", "carrier"
_ALIASES = range(layout.AMBIGUOUS_BEARINGS, layout.TRACK_FIELDS)


@cache
def _templates(unset: tuple[str, ...]) -> tuple[list[bytes], list[int], list[str]]:
    """The columns that fill a track's text, and their names; and before them, the texts.

    A track has the text at twice the number of its ambiguous bearings, plus 1 if it is seen.
    """
    items, columns, names = [], list[int](), list[str]()
    for field in keys(Track):
        if field.metadata["needs"] in unset:
            continue
        mark, column = WHOLE if field.type is int else NUMBER, field.metadata["column"]
        own = [layout.FREQUENCY if column is None else column]
        if field.type is bool:
            mark, own = b"%(seen)s", []
        elif field.name == "ambiguous_bearings_deg":
            mark, own = b"[%(aliases)s]", [*_ALIASES]
        items.append(b'"' + field.name.encode() + b'":' + mark)
        columns, names = columns + own, names + [field.name] * len(own)
    text = b"{" + b",".join(items) + b"}"
    texts = [
        text % {b"seen": seen, b"aliases": b",".join([NUMBER] * count)}
        for count in range(len(_ALIASES) + 1)
        for seen in (b"false", b"true")
    ]
    return texts, columns, names


class TrackedBatch:
    """A `Batch` whose results also have `tracks`. It has all of the batch's own columns."""

    def __init__(
        self,
        batch: Batch,
        living: Living,
        first_frame: int,
        options: Options,
        hop: int | None = None,
    ) -> None:
        self.batch, self.first_frame, self._living = batch, first_frame, living
        self._center, self._hop = batch._center, hop
        self._unset = tuple(name for name in _NEEDS if name in batch._unset)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_hop": None} | state, _living=restored(state["_living"]))
        self._unset = tuple(name for name in _NEEDS if name in self.batch._unset)

    def __getattr__(self, name: str) -> Any:
        if name == "batch" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.batch, name)

    def __len__(self) -> int:
        return len(self.batch)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Estimate:
        return replace(self.batch[index], tracks=self.tracks(index))

    @property
    def count(self) -> NDArray[Any]:
        """Of each frame's tones, as without tracks."""
        return self.batch.count

    @property
    def valid(self) -> NDArray[np.bool_]:
        return self.batch.valid

    def problem(self, index: int) -> str | None:
        return self.batch.problem(index)

    @property
    def track_count(self) -> Integers:
        return np.diff(self._living.bounds)

    def tracks(self, index: int) -> list[Track]:
        """Those that live in one frame, by rising id."""
        return self._read(range(len(self))[index], None)

    def tracking(self) -> Tracking:
        """The same tracks, each with its arrays."""
        frames, batch = self.first_frame + np.arange(len(self)), self.batch
        seconds = (self._hop or batch._hop) / batch._sample_rate
        return Tracking(frames, self._living, self._center, batch._doppler, seconds)

    def to_table(self) -> Table:
        """That of `tracking()`. The tones' is `batch.to_table()`."""
        return self.tracking().to_table()

    def to_dicts(self, detail: Detail = "full") -> list[dict[str, Any] | None]:
        results = enumerate(self.batch.to_dicts(detail))
        return [each and each | {"tracks": self._read(index, detail)} for index, each in results]

    def to_json(self, detail: Detail = "full") -> list[bytes | None]:
        check_detail(detail)
        texts = zip(self._texts(detail, range(len(self))), self.valid, strict=True)
        return [bytes(text) if is_valid else None for text, is_valid in texts]

    def _read(self, frame: int, detail: Detail | None) -> list[Any]:
        rows = self._living.rows[slice(*self._living.bounds[frame : frame + 2])].tolist()
        return reader(Track, detail, self._unset)(self, enumerate(rows))  # type: ignore[no-any-return]

    def _ids_and_seen(self) -> tuple[Integers, NDArray[np.bool_]]:
        """Of each frame's tracks in turn."""
        rows = self._living.rows
        return rows[:, layout.ID].astype(np.int64), rows[:, layout.SEEN] > 0

    def _absolute_frequency(self, number: int, row: list[Any], detail: Detail | None) -> Any:
        return row[layout.FREQUENCY] + self._center

    def _velocity_mps(self, number: int, row: list[Any], detail: Detail | None) -> Any:
        return self.batch._doppler and self.batch._doppler.velocity(row[layout.FREQUENCY])

    def _ambiguous_bearings_deg(self, number: int, row: list[Any], detail: Detail | None) -> Any:
        return ambiguous_bearings(row, layout.AMBIGUOUS_BEARINGS)

    def _texts(
        self, detail: Detail, frames: range, lead: bytes = b"{", labels: Integers = _NO_LABELS
    ) -> Iterator[memoryview]:
        """The batch's texts serve as templates, with marks for the tracks' numbers added."""
        from tonecount_kernels.json import writer

        forms, columns, names = _templates(self._unset)
        for at in range(0, len(frames), _JSON_FRAMES):
            part = frames[at : at + _JSON_FRAMES]
            bounds, rows = self._living.part(part.start, part.stop)
            numbers = rows.take(columns, axis=1)
            if self._center is not None:
                numbers[:, names.index("absolute_frequency")] += self._center
            if doppler := self.batch._doppler:
                numbers[:, names.index("velocity_mps")] = doppler.velocity(
                    rows[:, layout.FREQUENCY]
                )
            chosen = (rows[:, layout.SEEN] > 0).astype(int)
            if "positions" not in self._unset:
                is_absent = np.isnan(numbers) & np.isin(columns, _ALIASES)
                numbers, chosen = (
                    numbers[~is_absent],
                    chosen + 2 * (len(_ALIASES) - is_absent.sum(1)),
                )
            tracks = [forms[each] for each in chosen.tolist()]
            texts = self.batch._texts(detail, part, lead, labels[at : at + _JSON_FRAMES])
            templates = [
                b"".join((text[:-1], b',"tracks":[', b",".join(tracks[start:stop]), _CLOSING))
                for text, (start, stop) in zip(texts, pairwise(bounds.tolist()), strict=True)
            ]
            yield from writer.spliced(templates, numbers_text(numbers.ravel()), b"[]")
