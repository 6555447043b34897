"""The results of many cubes, kept as columns."""

import operator
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._results import Order
from tonecount._results.fields import Detail, check_detail, reader, scalars, to_values
from tonecount._results.stored import relaid
from tonecount._results.tables import Table, nested_table
from tonecount._results.utc import Clock, utc_text
from tonecount.radar._advisories import advisories
from tonecount.radar._results import Point, Scene, Target, TargetTrack
from tonecount_kernels.layout import STATUS_OK, Floats, Integers
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.layout import Columns

Row = list[Any]
_NO_LABELS = np.empty((0, 0), np.int64)
# Today's columns of what a release pickled.
_RELEASED_ECHO = [
    *(layout.RANGE, layout.VELOCITY, layout.BEARING, layout.RANGE_STD, layout.VELOCITY_STD),
    *(layout.BEARING_STD, layout.X, layout.Y, layout.SNR_DB, layout.TARGET),
]
_RELEASED_POINT = [*_RELEASED_ECHO, layout.INCREMENT, layout.BEAT_FREQUENCY]
_RELEASED_TARGET = [
    *(*_RELEASED_ECHO, layout.RANGE_EXTENT, layout.VELOCITY_EXTENT, layout.BEARING_EXTENT),
    *(layout.POINT_COUNT, layout.ID),
]


class Scenes:
    """The results of `Detector.detect_batch`, with a row for each cube. `[i]` is a `Scene`.

    The counts are −1 for a cube that `skip_invalid` passed over.
    """

    _followed: list[Floats] | None = None  # each cube's tracks, once a tracker has seen them

    _period: float | None = None
    _clock: Clock | None = None  # by which its first cube is number 0

    def __init__(self, columns: Columns, period: float | None = None) -> None:
        self._columns, self._period = columns, period

    @property
    def _unset(self) -> tuple[str, ...]:
        return ("track",) * (self._followed is None) + ("start_time",) * (self._clock is None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        summary, points, targets = state["_columns"]
        summary = np.pad(summary, [(0, 0), (0, layout.SUMMARY_FIELDS - summary.shape[1])])
        points = relaid(points, _RELEASED_POINT, layout.POINT_FIELDS)
        targets = relaid(targets, _RELEASED_TARGET, layout.TARGET_FIELDS)
        vars(self).update(state, _columns=Columns(summary, points, targets))

    @property
    def count(self) -> Integers:
        return self._columns.summary[:, layout.COUNT].astype(np.int64)

    @property
    def target_count(self) -> Integers:
        return self._columns.summary[:, layout.TARGET_COUNT].astype(np.int64)

    @property
    def utc(self) -> NDArray[np.str_] | None:
        """When each cube starts; `None` without `start_time`."""
        return self._clock.texts(np.arange(len(self))) if self._clock else None

    @property
    def valid(self) -> NDArray[np.bool_]:
        return np.asarray(self._columns.summary[:, layout.STATUS] == STATUS_OK)

    def problem(self, index: int) -> str | None:
        """Why a cube has no result, or `None` if it has one."""
        if self._columns.summary[index, layout.STATUS] == STATUS_OK:
            return None
        return "the cube holds NaN, infinity or a value beyond ±3e38"

    def __len__(self) -> int:
        return len(self._columns.summary)

    def __iter__(self) -> Iterator[Scene]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Scenes(cubes={len(self)}, count={self.count}, target_count={self.target_count})"

    def __getitem__(self, index: int) -> Scene:
        if problem := self.problem(operator.index(index)):
            raise InputError(f"cube: {problem}", "cube")
        scene: Scene = self._read(index, None)
        return scene

    def to_dicts(self, detail: Detail = "full") -> list[dict[str, Any] | None]:
        """Each cube's `Scene.to_dict`, built straight from the columns; `None` if invalid."""
        check_detail(detail)
        return [self._read(cube, detail) if ok else None for cube, ok in enumerate(self.valid)]

    def to_json(self, detail: Detail = "full") -> list[bytes | None]:
        """The same as `to_dicts`, with each result as JSON text in UTF-8."""
        return [orjson.dumps(result) if result else None for result in self.to_dicts(detail)]

    def to_table(self, rows: Literal["targets", "points", "tracks"] = "targets") -> Table:
        """Flat columns for `pandas.DataFrame`: a row for each of `rows`, or for a cube with none.

        `time` is a cube's start. It is NaN if the config has no `frame_period`.
        """
        kinds = {"targets": Target, "points": Point, "tracks": TargetTrack}
        if rows not in kinds or (rows == "tracks" and self._followed is None):
            raise InputError("rows must be targets, points or, after a tracker, tracks", "rows")
        period = self._period or np.nan
        leads = [{"frame": cube, "time": cube * period} for cube in range(len(self))]
        return nested_table(self.to_dicts("tones"), leads, rows, scalars(kinds[rows], self._unset))

    def _texts(
        self, detail: Detail, frames: range, lead: bytes = b"{", labels: Integers = _NO_LABELS
    ) -> Iterator[memoryview]:
        """These cubes' JSON. If all are valid, a row of `labels` may fill the `lead` of each."""
        for at, cube in enumerate(frames):
            if self.problem(cube):
                yield memoryview(b"")
                continue
            opening = lead % tuple(labels[at].tolist()) if len(labels) else lead
            yield memoryview(opening + orjson.dumps(self._read(cube, detail))[1:])

    def _read(self, cube: int, detail: Detail | None) -> Any:
        summary = self._columns.summary[cube].tolist()
        return reader(Scene, detail, self._unset)(self, [(cube, summary)])[0]

    # The fields that are more than a column, as JSON values or, with no `detail`, as objects.

    def _points(self, cube: int, summary: Row, detail: Detail | None) -> Any:
        rows = self._columns.points[cube, : int(summary[layout.COUNT])].tolist()
        return reader(Point, detail, self._unset)(self, enumerate(rows))

    def _targets(self, cube: int, summary: Row, detail: Detail | None) -> Any:
        rows = self._columns.targets[cube, : int(summary[layout.TARGET_COUNT])].tolist()
        return reader(Target, detail, self._unset)(self, enumerate(rows))

    def _utc(self, cube: int, summary: Row, detail: Detail | None) -> Any:
        return self._clock and utc_text(self._clock.at(cube % len(self)))

    def _id(self, number: int, target: Row, detail: Detail | None) -> int:
        return int(target[layout.ID])

    def _tracks(self, cube: int, summary: Row, detail: Detail | None) -> Any:
        if self._followed is None:
            return None
        return reader(TargetTrack, detail, ())(self, enumerate(self._followed[cube].tolist()))

    def _orders(self, cube: int, summary: Row, detail: Detail | None) -> list[Any]:
        points = self._columns.points[cube, : int(summary[layout.COUNT])]
        increments = [0.0, *points[:, layout.INCREMENT].tolist()]
        if summary[layout.NEXT_INCREMENT] > 0:  # the best that did not pay its price
            increments.append(summary[layout.NEXT_INCREMENT])
        beats = points[:, layout.BEAT_FREQUENCY].tolist()
        rows, likelihood = [], 0.0
        for order, increment in enumerate(increments):
            likelihood += increment
            penalty = order * summary[layout.PRICE]
            row = order, likelihood, increment, penalty, penalty - likelihood, beats[:order]
            names = Order.__slots__
            rows.append(
                dict(zip(names, (*row, None, None), strict=True)) if detail else Order(*row)
            )
        return rows

    def _warnings(self, cube: int, summary: Row, detail: Detail | None) -> Any:
        raised = advisories(summary)
        return to_values(raised) if detail else raised


def pack(scenes: Scenes) -> bytes:
    """The rows that are in use, for another process that runs the same release."""
    summary, points, targets = scenes._columns
    rows = np.arange(points.shape[1])
    used = points[rows < scenes.count[:, None]], targets[rows < scenes.target_count[:, None]]
    return b"".join(each.tobytes() for each in (summary, *used))


def unpack(data: bytes | memoryview, cubes: int, max_order: int) -> Scenes:
    """Undo `pack`, or raise `ValueError`."""
    values = np.frombuffer(data)
    columns = Columns.allocate(max_order, cubes)
    summary, values = np.split(values, [columns.summary.size])
    columns.summary[:] = summary.reshape(columns.summary.shape)
    counts = columns.summary[:, [layout.COUNT, layout.TARGET_COUNT]]
    if not np.isfinite(columns.summary).all() or (counts > max_order).any():
        raise ValueError("these are not the columns of such cubes")
    for column, count in zip(columns[1:], counts.T, strict=True):
        used = np.arange(max_order) < count[:, None]
        rows, values = np.split(values, [np.count_nonzero(used) * column.shape[2]])
        column[used] = rows.reshape(np.count_nonzero(used), column.shape[2])
    if len(values):
        raise ValueError("these are not the columns of such cubes")
    return Scenes(columns)
