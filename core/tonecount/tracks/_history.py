"""Tracks through time: a set of arrays for each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._results import Track
from tonecount._results.doppler import Doppler
from tonecount._results.fields import keys
from tonecount._results.stored import relaid, restorable
from tonecount._results.tables import Table
from tonecount._results.utc import Clock
from tonecount_kernels.layout import (
    BEARING,
    BEARING_STD,
    ELEVATION,
    ELEVATION_STD,
    Floats,
    Integers,
)
from tonecount_kernels.tracks import layout
from tonecount_kernels.tracks.layout import Living


@restorable
@dataclass(frozen=True, slots=True, eq=False, repr=False)
class History:
    """One track, with a value in each array for each of the `frames` that it lived in.

    The fields are those of `tonecount.Track`. `family` and `harmonic` are those of the last frame
    in which it was seen. `ambiguous_bearings_deg` has a row for each frame, padded with NaN.
    `times` are the frames' starts, in seconds.
    """

    id: int
    frames: Integers
    frequency: Floats
    frequency_std: Floats
    snr_db: Floats
    rate: Floats
    seen: NDArray[np.bool_]
    first_frame: int
    family: int
    harmonic: int
    bearing_deg: Floats | None
    bearing_std_deg: Floats | None
    absolute_frequency: Floats | None
    elevation_deg: Floats | None = None
    elevation_std_deg: Floats | None = None
    ambiguous_bearings_deg: Floats | None = None
    velocity_mps: Floats | None = None
    times: Floats | None = None

    def __repr__(self) -> str:
        frames = f"frames={self.frames[0]}..{self.frames[-1]}"
        span = f"frequency={self.frequency[0]:.6g}..{self.frequency[-1]:.6g}"
        return f"History(id={self.id}, {frames}, {span}, snr_db={np.median(self.snr_db):.1f})"


def restored(living: Living) -> Living:
    """A release's pickled rows end with the bearing's deviation."""
    stored = range(living.rows.shape[1])
    return living._replace(rows=relaid(living.rows, stored, layout.TRACK_FIELDS))


class Tracking:
    """The tracks of some frames.

    `frames` holds their numbers, and `count` the confirmed tracks in each. `tracks` has a `History`
    for each track that lived in any of them, by rising id.
    """

    _doppler: Doppler | None = None
    _clock: Clock | None = None
    _hop_seconds = 1.0

    def __init__(
        self,
        frames: Integers,
        living: Living,
        center: float | None,
        doppler: Doppler | None = None,
        hop_seconds: float = 1.0,
        clock: Clock | None = None,
    ) -> None:
        self._doppler, self._hop_seconds, self._clock = doppler, hop_seconds, clock
        self.frames = frames
        self.count = np.diff(living.bounds)
        self._living, self._center = living, center
        self._tracks: list[History] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _living=restored(state["_living"]))

    def __repr__(self) -> str:
        return f"Tracking(frames={len(self.frames)}, tracks={len(self.tracks)})"

    @classmethod
    def joined(cls, parts: Iterable["Tracking"]) -> "Tracking":
        """The results of a tracker's successive blocks, as one."""
        pieces = list(parts)
        frames = np.concatenate([np.empty(0, np.int64), *(each.frames for each in pieces)])
        living = Living.joined([each._living for each in pieces])
        for each in pieces:
            if len(each.frames) or each is pieces[-1]:
                return cls(
                    frames, living, each._center, each._doppler, each._hop_seconds, each._clock
                )
        return cls(frames, living, None)

    def to_table(self) -> Table:
        """Flat columns for `pandas.DataFrame`: a row for each track in each frame, by time."""
        frames, rows = self.frames.repeat(self.count), self._living.rows
        table: Table = {"frame": frames, "time": frames * self._hop_seconds}
        for field in keys(Track):
            if isinstance(column := field.metadata["column"], int):
                kind = field.type if field.type in (int, bool) else float
                if kind is not float or not field.metadata["needs"] or self._has(column):
                    table[field.name] = rows[:, column].astype(kind)
        if self._center is not None:
            table["absolute_frequency"] = table["frequency"] + self._center
        if self._doppler:
            table["velocity_mps"] = self._doppler.velocity(table["frequency"])
        return table | {"utc": self._clock.texts(frames)} if self._clock else table

    @property
    def utc(self) -> NDArray[np.str_] | None:
        """When each of `frames` starts; `None` without `start_time`."""
        return self._clock.texts(self.frames) if self._clock else None

    def _has(self, column: int) -> bool:
        return not np.isnan(self._living.rows[:, column]).all()

    @property
    def tracks(self) -> list[History]:
        if self._tracks is None:
            order = self._living.rows[:, layout.ID].argsort(kind="stable")
            columns = self._living.rows[order].T
            frames = self.frames.repeat(self.count)[order]
            edges = np.flatnonzero(np.diff(columns[layout.ID], prepend=-1, append=-1))
            spans = map(slice, edges[:-1], edges[1:])
            self._tracks = [self._history(frames[span], columns[:, span].copy()) for span in spans]
        return self._tracks

    def _history(self, frames: Integers, columns: Floats) -> History:
        seen, frequency = columns[layout.SEEN] > 0, columns[layout.FREQUENCY]
        last = columns[:, -1 - seen[::-1].argmax()]
        direction = columns[layout.DIRECTION :]
        has_bearing, has_elevation = (
            not np.isnan(direction[at]).all() for at in (BEARING, ELEVATION)
        )
        return History(
            id=int(last[layout.ID]),
            frames=frames,
            frequency=frequency,
            frequency_std=columns[layout.FREQUENCY_STD],
            snr_db=columns[layout.SNR_DB],
            rate=columns[layout.RATE],
            seen=seen,
            first_frame=int(last[layout.FIRST_FRAME]),
            family=int(last[layout.FAMILY]),
            harmonic=int(last[layout.HARMONIC]),
            bearing_deg=direction[BEARING] if has_bearing else None,
            bearing_std_deg=direction[BEARING_STD] if has_bearing else None,
            absolute_frequency=None if self._center is None else frequency + self._center,
            elevation_deg=direction[ELEVATION] if has_elevation else None,
            elevation_std_deg=direction[ELEVATION_STD] if has_elevation else None,
            ambiguous_bearings_deg=columns[layout.AMBIGUOUS_BEARINGS :].T if has_bearing else None,
            velocity_mps=self._doppler and self._doppler.velocity(frequency),
            times=frames.astype(float) * self._hop_seconds,
        )
