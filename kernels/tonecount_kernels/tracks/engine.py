"""Running the tracker from Python."""

from functools import partial

import numpy as np

from tonecount_kernels.compiler.program import BYTES, MATRIX, STACK, WHOLE, Program
from tonecount_kernels.layout import Columns, Frames
from tonecount_kernels.tracks.directions import follow_with_bearings
from tonecount_kernels.tracks.frames import follow_frames
from tonecount_kernels.tracks.layout import TRACK_FIELDS, Living, Plan
from tonecount_kernels.tracks.state import Tracker
from tonecount_kernels.tracks.workspace import allocate, allocate_directions

_NEXT_ID, _REFUSED = Tracker.slot("tracks", "next_id"), Tracker.slot("tracks", "refused")
_SIGNATURE = WHOLE[::1], BYTES, WHOLE, WHOLE, WHOLE, WHOLE, MATRIX, STACK, STACK, WHOLE[::1], MATRIX
PROGRAM = Program("tracking", {follow_frames: _SIGNATURE})
ARRAY_PROGRAM = Program("bearing tracking", {follow_with_bearings: (WHOLE[::1], *_SIGNATURE)})


def program_for(plan: Plan) -> Program:
    return PROGRAM if plan.geometry is None else ARRAY_PROGRAM


class Engine:
    """One stream's tracker, for one thread at a time."""

    def __init__(self, plan: Plan, first_id: int = 0) -> None:
        program_for(plan).load()
        self._plan = plan
        self._tracker = allocate(plan, first_id)  # owns the memory that the table points to
        self._table = self._tracker.pack()
        self._living = 0
        self._follow = partial(follow_frames, self._table)
        if plan.geometry is not None:
            self._directions = allocate_directions(plan)
            self._follow = partial(follow_with_bearings, self._directions.pack(), self._table)

    @property
    def next_id(self) -> int:
        return int(self._table[_NEXT_ID])

    @property
    def refused(self) -> int:
        """How often a line found `max_tracks` reached."""
        return int(self._table[_REFUSED])

    def run(self, frames: Frames, channel_bytes: int, first_frame: int, counted: Columns) -> Living:
        """Follow as many frames as were counted. Their samples are floats."""
        summary, tones, places = counted.summary, counted.tones, counted.places
        bounds, rows = np.zeros(len(summary) + 1, np.int64), np.empty((0, TRACK_FIELDS))
        done = 0
        while done < len(summary):
            room = (len(summary) - done) * (self._living + 2) + self._plan.max_tracks
            kept, rows = rows[: bounds[done]], np.empty((bounds[done] + room, TRACK_FIELDS))
            rows[: len(kept)] = kept
            samples = frames.stored[done * frames.hop_bytes :], frames.encoding, frames.hop_bytes
            results = summary[done:], tones[done:], places[done:], bounds[done:], rows
            done += self._follow(*samples, channel_bytes, first_frame + done, *results)
            self._living = int(bounds[done] - bounds[done - 1])
        return Living(bounds, rows[: bounds[-1]])
