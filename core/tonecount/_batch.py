"""The results of many frames, kept as columns."""

import operator
from collections.abc import Iterator
from dataclasses import Field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import orjson
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._results import Advisory, Estimate, Order, Tone
from tonecount._results.advisories import advisories, advisory_values
from tonecount._results.doppler import Doppler
from tonecount._results.fields import Detail, check_detail, reader, scalars
from tonecount._results.json import WORDS, write_rows
from tonecount._results.stored import widened
from tonecount._results.tables import Table, nested_table
from tonecount._results.utc import Clock, utc_text
from tonecount.options import Options
from tonecount_kernels import layout
from tonecount_kernels.layout import Columns, Integers, Settings

Row = list[Any]
_FEW_FRAMES = 2  # for which dictionaries are quicker than setting up the templates
_JSON_FRAMES = 128  # written at a time, so that their text stays in the processor's cache
_NO_LABELS = np.empty((0, 0), np.int64)
_REFUSALS = {
    0: None,
    layout.REFUSED_BY_NOISE: "noise",
    layout.REFUSED_BY_FLOOR: "floor",
    layout.REFUSED_BY_RANGE: "dynamic_range",
}
_PROBLEMS = {
    layout.STATUS_NOT_FINITE: "holds NaN or infinity",
    layout.STATUS_TOO_LARGE: (
        f"holds a value beyond ±{layout.MAX_MAGNITUDE:g}, before or after any calibration"
    ),
}


class Batch:
    """The results of `estimate_batch`: arrays with a row for each frame. `[i]` is an `Estimate`.

    The tones' columns have the shape [frames, max_order], with NaN past each frame's count.
    The orders' columns have the shape [frames, max_order + 1] and are indexed by order, with NaN
    where an order was not considered. `count` is −1 for a frame that `skip_invalid` passed over.
    `confidence` is each frame's, and `tone_confidence` its tones'.
    """

    _has_templates = True  # its JSON has one shape for each count, table and set of warnings

    _doppler: Doppler | None = None
    _clock: Clock | None = None
    _first_frame, _hop = 0, 1  # until the estimator knows better

    def __init__(
        self,
        columns: Columns,
        settings: Settings,
        criteria: tuple[str, ...],
        options: Options | None = None,
    ) -> None:
        self._columns, source = columns, settings.source
        self._is_complex = (source or settings).is_complex
        self._described_rate = (source or settings).sample_rate
        self._hop = source.stages[0].length if source else settings.frame_length
        self._min_order = settings.rules[0].min_order
        self._compared = criteria[1:]
        self._sample_rate = (options or settings).sample_rate
        self._center = settings.center_frequency
        if options and options.carrier:  # a speed is no sum of cells, as a template needs
            self._doppler, self._has_templates = options._doppler(self._is_complex), False
        self._unset = self._lacks()
        self.criterion = criteria[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_sample_rate": 1.0, "_center": None})
        vars(self).update(state)
        self._unset = self._lacks()
        channels = state.get("channel_count", 0)
        self._columns = widened(self._columns, len(self._compared), channels, Estimate, Tone)

    def _set_clock(self, clock: Clock) -> None:
        self._clock, self._has_templates = clock, False  # a time is no sum of cells either
        self._unset = self._lacks()

    def _lacks(self) -> tuple[str, ...]:
        """What some fields need, and this batch does not have."""
        lacked: tuple[str, ...] = "track", "smooth", "channels", "positions"
        lacked += ("carrier",) * (self._doppler is None) + ("start_time",) * (self._clock is None)
        return *lacked, *["center_frequency"] * (self._center is None)

    if TYPE_CHECKING:  # a property for each field that has a column: see the end of this file

        def __getattr__(self, name: str) -> NDArray[Any]: ...

    @property
    def valid(self) -> NDArray[np.bool_]:
        return np.asarray(self._columns.summary[:, layout.STATUS] == layout.STATUS_OK)

    @property
    def absolute_frequency(self) -> NDArray[Any]:
        """NaN without `center_frequency`."""
        return np.asarray(self.frequency + (np.nan if self._center is None else self._center))

    @property
    def velocity_mps(self) -> NDArray[Any]:
        """NaN without `carrier`."""
        doppler, frequency = self._doppler, self.frequency
        return np.asarray(doppler.velocity(frequency) if doppler else frequency + np.nan)

    @property
    def utc(self) -> NDArray[np.str_] | None:
        """When each frame starts; `None` without `start_time`."""
        return self._clock.texts(self._first_frame + np.arange(len(self))) if self._clock else None

    @property
    def offset(self) -> NDArray[Any]:
        in_phase, quadrature = self._columns.summary.T[layout.OFFSET_I : layout.OFFSET_Q + 1]
        return np.asarray(in_phase + 1j * quadrature if self._is_complex else in_phase)

    @property
    def comparison(self) -> dict[str, Integers]:
        counts = self._columns.summary.T[layout.SUMMARY_FIELDS :].astype(np.int64)
        return dict(zip(self._compared, counts, strict=True))

    def problem(self, index: int) -> str | None:
        """Why a frame has no result, or `None` if it has one."""
        problem = _PROBLEMS.get(int(self._columns.summary[index, layout.STATUS]))
        return None if problem is None else f"the frame {problem}"

    def __len__(self) -> int:
        return len(self._columns.summary)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Batch(frames={len(self)}, criterion={self.criterion!r}, count={self.count})"

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        summary = self._columns.summary[operator.index(index)].tolist()
        if summary[layout.STATUS] != layout.STATUS_OK:
            raise InputError(f"samples: {self.problem(index)}", "samples")
        estimate: Estimate = reader(Estimate, None, self._unset)(self, [(index, summary)])[0]
        return estimate

    def to_dicts(self, detail: Detail = "full") -> list[dict[str, Any] | None]:
        """Each frame's `Estimate.to_dict`, built straight from the columns; `None` if invalid."""
        check_detail(detail)
        rows = self._columns.summary.tolist()
        valid = [pair for pair in enumerate(rows) if pair[1][layout.STATUS] == layout.STATUS_OK]
        results = iter(reader(Estimate, detail, self._unset)(self, valid))
        return [next(results) if row[layout.STATUS] == layout.STATUS_OK else None for row in rows]

    def to_json(self, detail: Detail = "full") -> list[bytes | None]:
        """The same as `to_dicts`, with each result as JSON text in UTF-8."""
        check_detail(detail)
        return [bytes(text) or None for text in self._texts(detail, range(len(self)))]

    def to_table(self, hop: int | None = None) -> Table:
        """Flat columns for `pandas.DataFrame`: a row for each tone, or for a frame with none.

        `time` is a frame's start, if frames are `hop` samples apart: by default a `FrameRun`'s own
        hop, or else a frame's length.
        """
        results = self.to_dicts("tones")
        return nested_table(results, self._times(hop), "tones", scalars(Tone, self._unset))

    def _times(self, hop: int | None, first_frame: int | None = None) -> list[dict[str, Any]]:
        first = self._first_frame if first_frame is None else first_frame
        seconds = (hop or self._hop) / self._sample_rate
        return [{"frame": each, "time": each * seconds} for each in range(first, first + len(self))]

    def _texts(
        self, detail: Detail, frames: range, lead: bytes = b"{", labels: Integers = _NO_LABELS
    ) -> Iterator[memoryview]:
        """These frames' JSON. If all are valid, a row of `labels` may fill the `lead` of each."""
        if len(self) <= _FEW_FRAMES or not self._has_templates:
            rows = self._columns.rows(frames.start, frames.stop)
            for at, result in enumerate(self._like(rows, frames.start).to_dicts(detail)):
                opening = lead % tuple(labels[at].tolist()) if len(labels) else lead
                yield memoryview(opening + orjson.dumps(result)[1:] if result else b"")
            return
        kind = self._is_complex, self._min_order, self.criterion, self._compared, self._center
        for at in range(0, len(frames), _JSON_FRAMES):
            part = slice(at, at + _JSON_FRAMES)
            columns = self._columns.rows(frames[part].start, frames[part].stop)
            words = partial(self._words, start=frames[part].start)
            yield from write_rows(columns, detail, self._read, kind, lead, labels[part], words)

    def _words(self, frame: int, start: int = 0) -> bytes:
        summary = self._columns.summary[start + frame].tolist()
        return orjson.dumps(self._warnings(start + frame, summary, "full"))

    def _read(self, columns: Columns, detail: Detail) -> dict[str, Any] | None:
        """The result in columns of slots, which stand for those of a frame."""
        return self._like(columns).to_dicts(detail)[0]

    def _like(self, columns: Columns, start: int = 0) -> "Batch":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _columns=columns, _first_frame=self._first_frame + start)
        return other

    # The fields that are more than a column, as JSON values or, with no `detail`, as objects.

    def _tones(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        rows = self._columns.tones[frame, : int(summary[layout.COUNT])].tolist()
        return reader(Tone, detail, self._unset)(self, enumerate(rows))

    def _utc(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        return self._clock and utc_text(self._clock.at(self._first_frame + frame % len(self)))

    def _absolute_frequency(self, number: int, tone: Row, detail: Detail | None) -> Any:
        return tone[layout.FREQUENCY] + self._center

    def _velocity_mps(self, number: int, tone: Row, detail: Detail | None) -> Any:
        return self._doppler and self._doppler.velocity(tone[layout.FREQUENCY])

    def _orders(self, frame: int, summary: Row, detail: Detail | None) -> list[Any]:
        last = int(summary[layout.LAST_ORDER])
        table = self._columns.orders[frame, : last + 1].tolist()
        frequencies = self._columns.order_frequencies[frame, : last * (last + 1) // 2].tolist()
        flags = int(summary[layout.FLAGS]) & layout.REFUSALS
        rows, previous, refusal = [], 0.0, _REFUSALS[flags] if self.criterion == "auto" else None
        for order, (likelihood, penalty, score, chance) in enumerate(table):
            if order >= self._min_order:
                fitted = frequencies[order * (order - 1) // 2 : order * (order + 1) // 2]
                # Adding 0 leaves no −0.
                why = refusal if order == summary[layout.COUNT] + 1 else None
                stated = chance if self.criterion == "auto" and chance == chance else None
                gain = likelihood - previous
                row = order, likelihood, gain, penalty, score + 0.0, fitted, why, stated
                rows.append(dict(zip(Order.__slots__, row, strict=True)) if detail else Order(*row))
            previous = likelihood
        return rows

    def _criterion(self, frame: int, summary: Row, detail: Detail | None) -> str:
        return self.criterion

    def _offset(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        parts = summary[layout.OFFSET_I : layout.OFFSET_Q + 1]
        return (parts if detail else complex(*parts)) if self._is_complex else parts[0]

    def _comparison(self, frame: int, summary: Row, detail: Detail | None) -> dict[str, int]:
        counts = summary[layout.SUMMARY_FIELDS :]
        return dict(zip(self._compared, map(round, counts), strict=True)) if counts else {}

    def _warnings(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        if not (flags := int(summary[layout.FLAGS]) & ~layout.REFUSALS):
            return []
        if not flags & layout.PLACED_FLAGS:
            return advisory_values(flags, (), self._sample_rate) if detail else [*advisories(flags)]
        if self._columns.places.dtype == object:
            return orjson.Fragment(WORDS)
        values = advisory_values(flags, self._columns.places[frame].tolist(), self._sample_rate)
        return values if detail else [Advisory(**each) for each in values]


def _column(array: str, field: Field[Any]) -> property:
    def read(batch: Batch) -> Any:
        column = getattr(batch._columns, array)[..., field.metadata["column"]]
        return column.astype(np.int64) if array == "summary" and field.type is int else column

    return property(read, doc=field.metadata["description"])


def add_columns(batch: type[Batch], array: str, kind: Any, needs: str | None = None) -> None:
    """A property for each of the record's fields that is a column, and needs just this."""
    for field in fields(kind):
        if field.metadata["column"] is not None and field.metadata["needs"] == needs:
            is_taken = array == "tones" and field.name in Estimate.__slots__
            setattr(batch, "tone_" * is_taken + field.name, _column(array, field))


for _array, _kind in ("summary", Estimate), ("tones", Tone), ("orders", Order):
    add_columns(Batch, _array, _kind)
