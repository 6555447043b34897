"""The lives of a stream's tracks, lines and radar objects alike: start, path and end."""

import bisect
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount.internal.times import MICROSECONDS, utc_text
from tonecount_service._events.notes import Note, Stamp
from tonecount_service._work.outcomes import Counted, Tracks

_MOST_POINTS = 64  # in a path, however long the track lives
_IN_A_PATH = (
    *("frequency", "absolute_frequency", "x_m", "y_m", "z_m", "range_m"),
    *("bearing_deg", "elevation_deg", "velocity_mps", "snr_db"),
)


class _Sighting(NamedTuple):
    frame: int
    time: int
    track: dict[str, Any]

    def point(self) -> dict[str, Any]:
        known = (name for name in _IN_A_PATH if self.track.get(name) is not None)
        place = {"frame": self.frame, "time": utc_text(self.time)}
        return place | {name: self.track[name] for name in known}


class _Life:
    """Its path has a point every `stride` frames, and every other one goes when it is full."""

    def __init__(self, first: _Sighting) -> None:
        self.path, self.last = [first], first
        self.due, self._stride = first.frame + 1, 1

    def see(self, now: _Sighting) -> None:
        if now.track["seen"]:
            self.last = now
        if now.frame >= self.due:
            self.path.append(now)
            if len(self.path) == _MOST_POINTS:
                self.path, self._stride = self.path[::2], 2 * self._stride
            self.due = max(self.path[-1].frame + self._stride, now.frame + 1)

    def ending(self, known_at: int, reason: str, *, with_path: bool = True) -> Note:
        """It ended when it was last seen, and not when the tracker gave up waiting for it."""
        first, last = self.path[0], self.last
        path = [each for each in (self.path if with_path else [first]) if each.frame < last.frame]
        details = {
            "track": last.track,
            "path": [each.point() for each in (*path, last)],
            "duration": (last.time - first.time) / MICROSECONDS,
            "reason": reason,
        }
        return Note(known_at, "track_ended", last.frame, last.time, details)


class Lives:
    """`follow` runs on the stream's writing thread, and the rest on the event loop."""

    def __init__(self, stamp: Stamp) -> None:
        self._stamp = stamp
        self._living: dict[int, _Life] = {}
        self._notes: deque[Note] = deque()
        self._next_frame = 0  # those before it come again after a reconnection
        self._lock = threading.Lock()

    def follow(self, counted: Counted, tracks: Tracks) -> None:
        """Only the frames at which something happens are read, since reading is slow."""
        origin, rows = counted.first_frame, _turning_rows(tracks)
        row = max(self._next_frame - origin, 0)
        while row < counted.frames:
            states = tracks.read(row)
            with self._lock:
                self._see(origin + row, states)
                due = min((life.due for life in self._living.values()), default=2**62)
            at = bisect.bisect_right(rows, row)
            row = min(due - origin, rows[at] if at < len(rows) else counted.frames)

    def take(self, end_frame: float) -> Iterator[Note]:
        """What the frames before this one have shown."""
        while self._notes and self._notes[0].known_at < end_frame:
            yield self._notes.popleft()

    def end(self, reason: str) -> list[Note]:
        with self._lock:
            lives, self._living = self._living.values(), {}
            return [life.ending(self._next_frame, reason) for life in lives]

    def endings(self, reason: str) -> list[Note]:
        """Short forms of what `take` and `end` would give now."""
        with self._lock:
            lives, frame = self._living.values(), self._next_frame
            return [*self._notes, *(life.ending(frame, reason, with_path=False) for life in lives)]

    def _see(self, frame: int, states: list[dict[str, Any]]) -> None:
        if frame < self._next_frame:
            return
        self._next_frame, time = frame + 1, self._stamp(frame)
        for gone in sorted(self._living.keys() - {state["id"] for state in states}):
            self._notes.append(self._living.pop(gone).ending(frame, "gone"))
        for state in states:
            if life := self._living.get(state["id"]):
                life.see(_Sighting(frame, time, state))
            else:
                self._living[state["id"]] = _Life(_Sighting(frame, time, state))
                self._notes.append(Note(frame, "track_started", frame, time, {"track": state}))


def _turning_rows(tracks: Tracks) -> list[int]:
    """The last row, and those on both sides of any change in who lives or who is seen."""
    counts = tracks.counts
    if len(counts) == 1:
        return [0]
    marks: NDArray[Any] = 2 * tracks.ids + tracks.seen
    rows = np.repeat(np.arange(len(counts)), counts)
    differs = np.diff(counts, prepend=counts[0], append=-1) != 0
    differs[rows[marks != marks[np.arange(len(marks)) - counts[rows]]]] = True
    return np.flatnonzero(differs[:-1] | differs[1:]).tolist()
