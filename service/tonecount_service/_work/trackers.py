"""The step that gives lines or targets their ids. It gets columns in stream order."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from tonecount import Batch, radar
from tonecount.framing import FrameRun
from tonecount.internal.columns import ids_and_seen, tracks_in
from tonecount.internal.inputs import check_frames
from tonecount.tracks import Follower, TrackOptions
from tonecount_service._base import metrics
from tonecount_service._work.counters import Counter, RadarCounter, ToneCounter, samples_of
from tonecount_service._work.outcomes import Counted, Tracks

# Generous: the seconds for a sample of one channel, and for a frame or a cube besides.
_SAMPLE_SECONDS, _FRAME_SECONDS, _CUBE_SECONDS = 1e-7, 2e-5, 3e-3
# What a tracker holds: for each sample of a frame, and in its tables and recent results.
_SAMPLE_BYTES, _FIXED_BYTES = 60, 2_500_000
_BEARINGS_BYTES = 1_000_000  # the finest scan, and each track's aliases
_TARGET_BYTES = 100_000  # its id and its track, in each cube that may come again
_ENVELOPE_BYTES = 32  # for each number in the options' lists


class Step(Protocol):
    frame_seconds: float  # a generous guess
    notice: str | None  # something that the stream's operator should know, once there is

    def __call__(self, counted: Counted, run: FrameRun) -> Counted:
        """The columns of these frames, with more added. Frames that never come are a gap."""


class Tracker:
    """It checks its options at once, and needs its `programs` only from the first call."""

    programs: tuple[str, ...] = ()
    frame_seconds: float
    size = _FIXED_BYTES
    most_births: int  # in one frame
    # Called with `first_id`. It holds no counter, whose workspaces must go with their connection.
    _build: Callable[..., Any]
    notice: str | None = None

    def __init__(self) -> None:
        self.first_id = 0
        self._engine: Any = None
        # A connection's last call may still be running when the next connection takes over.
        self._lock = threading.Lock()

    @property
    def has_begun(self) -> bool:
        return self._engine is not None or self._lock.locked()

    def standing(self, first_frame: int) -> tuple[bool, int]:
        """Whether it can carry on from this frame, and the lowest id that it has not used."""
        with self._lock:
            if self._engine is None:
                return False, self.first_id
            return self._engine.can_resume(first_frame), self._engine.next_id

    def __call__(self, counted: Counted, run: FrameRun) -> Counted:
        with self._lock:
            if self._engine is None:
                self._engine = self._build(first_id=self.first_id)
            first_unused = self._engine.next_id
            tracked = self._follow(counted, run)
            metrics.STARTED_TRACKS.inc(self._engine.next_id - first_unused)
            return tracked

    def _follow(self, counted: Counted, run: FrameRun) -> Counted:
        raise NotImplementedError


class LineTracker(Tracker):
    def __init__(self, counter: ToneCounter, hop: int, tracking: TrackOptions) -> None:
        super().__init__()
        options, channels = counter.options, counter.channels
        has_bearings = channels > 1 and getattr(options, "positions", None) is not None
        self.programs = ("array-tracks" if has_bearings else "tracks",)
        self.programs += ("bands",) * bool(options.search_band or options.demodulate)
        self._build = partial(
            Follower, options, *counter.shape, hop=hop, channels=channels, tracking=tracking
        )
        check_frames(counter.shape[0], hop)
        samples = counter.shape[0] * counter.channels
        self.frame_seconds = _FRAME_SECONDS + _SAMPLE_SECONDS * samples
        envelopes = options.amplitude_envelopes, options.phase_envelopes
        numbers = sum(np.size(row) for rows in envelopes for row in rows or ())
        self.size += _SAMPLE_BYTES * samples + _ENVELOPE_BYTES * numbers
        self.size += _BEARINGS_BYTES * has_bearings
        self.most_births = tracking.max_tracks

    def _follow(self, counted: Counted, run: FrameRun) -> Counted:
        follower: Follower = self._engine
        refused, batch = follower.refused, cast(Batch, counted.columns)
        tracked = follower.follow(samples_of(run), batch, run.first_frame)
        if follower.refused > refused:
            metrics.REFUSED_TRACKS.inc(follower.refused - refused)
            self.notice = (
                f"the tracks reached max_tracks, {self.most_births}, so a line got none: raise it, "
                "or narrow the search with search_band or dynamic_range_db"
            )
        tracks = Tracks(tracked.track_count, *ids_and_seen(tracked), partial(tracks_in, tracked))
        return replace(counted, columns=tracked, track_count=tracks.counts, tracks=tracks)


class TargetTracker(Tracker):
    frame_seconds = _CUBE_SECONDS

    def __init__(self, counter: RadarCounter) -> None:
        super().__init__()
        self._build = partial(radar.TargetTracker, counter.detector.config)
        self.most_births = counter.options.max_order
        self.size += _TARGET_BYTES * self.most_births

    def _follow(self, counted: Counted, run: FrameRun) -> Counted:
        scenes = self._engine.update(counted.columns, run.first_frame)
        cubes = [tracks_in(scenes, cube) for cube in range(len(scenes))]
        ids, seen = (
            np.array([each[key] for cube in cubes for each in cube], int) for key in ("id", "seen")
        )
        tracks = Tracks(np.array([*map(len, cubes)]), ids, seen, cubes.__getitem__)
        return replace(counted, columns=scenes, track_count=scenes.target_count, tracks=tracks)


def tracker_for(counter: Counter, hop: int, tracking: TrackOptions) -> Tracker:
    if isinstance(counter, RadarCounter):
        return TargetTracker(counter)
    return LineTracker(cast(ToneCounter, counter), hop, tracking)
