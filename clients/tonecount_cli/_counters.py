"""From frames to records, in this process."""

import os
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from tonecount import Advisory, Batch, Detail
from tonecount.internal.files import Framing, Samples, without_absent_channels
from tonecount.internal.results import to_values, where
from tonecount.radar import Detector, TargetTracker
from tonecount.tracks import Follower, TrackOptions
from tonecount_cli._job import AnyEstimator
from tonecount_cli._records import Record, gap

_BATCH_SECONDS = 0.5
_BATCH_SAMPLES = 2**19
_MOST_FRAMES = 4096
_MOST_THREADS = 8  # by default


class Counter(Protocol):
    batch_frames: int
    """How many frames to pass at once, so that progress shows and Ctrl-C is heard."""

    def __call__(self, frames: Samples, first_frame: int, first_sample: int) -> list[Record]: ...


class _Results(Protocol):
    def to_dicts(self, detail: Detail) -> list[Record | None]: ...
    def problem(self, index: int) -> str | None: ...


def thread_count(given: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return given or min(_MOST_THREADS, cores or 1)


def _records(
    batch: _Results, detail: Detail, first_frame: int, first_sample: int, hop: int
) -> list[Record]:
    records: list[Record] = []
    for index, result in enumerate(batch.to_dicts(detail)):
        frame = first_frame + index
        if result is not None:
            records.append({"frame": frame, "first_sample": first_sample + index * hop, **result})
        elif records and records[-1].get("reason") == batch.problem(index):
            records[-1]["frames"] += 1
        else:
            records.append(gap(frame, 1, "invalid", batch.problem(index) or ""))
    return records


class FrameCounter:
    """Counts tones, and with `tracking` follows them: frames that are passed over are a gap."""

    def __init__(
        self,
        estimator: AnyEstimator,
        framing: Framing,
        is_complex: bool,
        detail: Detail,
        threads: int | None,
        tracking: TrackOptions | None = None,
        allow_missing: bool = False,
        on_batch: Callable[[Batch], object] | None = None,
    ) -> None:
        """With `allow_missing`, a frame with a few NaN is counted from the rest, and warned of."""
        self._allow_missing, self._on_batch = allow_missing, on_batch
        self._estimator, self._hop, self._detail = estimator, framing.hop, detail
        self._threads, length = thread_count(threads), framing.frame_length
        channels = getattr(estimator.options, "channel_count", 1)
        self._follower = tracking and Follower(
            estimator.options,
            length,
            is_complex,
            hop=framing.hop,
            channels=channels,
            tracking=tracking,
        )
        in_time = int(_BATCH_SECONDS / estimator.work(length, is_complex, 1000) * 1000)
        in_memory = _BATCH_SAMPLES // (channels * max(length, framing.hop))
        self.batch_frames = max(1, min(self._threads * max(1, in_time), in_memory, _MOST_FRAMES))

    def __call__(self, frames: Samples, first_frame: int, first_sample: int) -> list[Record]:
        if self._allow_missing and frames.ndim == 3:
            frames = without_absent_channels(frames)
        batch = self._estimator.estimate_batch(
            frames, threads=self._threads, skip_invalid=True, allow_missing=self._allow_missing
        )
        if self._on_batch:
            self._on_batch(batch)
        results = self._follower.follow(frames, batch, first_frame) if self._follower else batch
        records = _records(results, self._detail, first_frame, first_sample, self._hop)
        if self._allow_missing:
            absent: Any = np.isnan(frames).reshape(len(frames), -1, frames.shape[-1]).any(axis=1)
            lacking = {*(first_frame + np.flatnonzero(absent.any(axis=1))).tolist()}
            for record in records:
                if record.get("frame") in lacking:
                    record["warnings"].append(self._missing(absent[record["frame"] - first_frame]))
        return records

    def _missing(self, is_absent: Samples) -> Any:
        absent, rate = np.flatnonzero(is_absent).tolist(), self._estimator.options.sample_rate
        start, stop = absent[0] / rate, absent[-1] / rate
        message = (
            f"Some samples are missing ({len(absent)} {where(start, stop, rate)}), and the tones "
            "come from the rest."
        )
        return to_values(Advisory("missing_samples", message, start, stop))


class CubeCounter:
    """Finds a radar's targets. A frame is a cube, with its samples in the order of its axes."""

    def __init__(
        self, detector: Detector, detail: Detail, threads: int | None, *, track: bool
    ) -> None:
        self._detector, self._detail = detector, detail
        self._tracker = TargetTracker(detector.config) if track else None
        self.batch_frames = self._threads = thread_count(threads)

    def __call__(self, frames: Samples, first_frame: int, first_sample: int) -> list[Record]:
        cubes = frames.reshape(-1, *self._detector.config.shape)
        threads = min(self._threads, len(cubes))
        scenes = self._detector.detect_batch(cubes, threads=threads, skip_invalid=True)
        if self._tracker:
            self._tracker.update(scenes, first_frame)
        return _records(scenes, self._detail, first_frame, first_sample, frames.shape[1])
