"""Tracking samples that come whole, or block by block."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError
from tonecount._estimator import Estimator
from tonecount._halt import Halt
from tonecount._results import Track
from tonecount._results.utc import Clock, Time
from tonecount._samples import Recorded, stated_by
from tonecount.joint import JointEstimator, JointOptions
from tonecount.joint._samples import as_rows
from tonecount.options import Options, parse_options, reject_unknown
from tonecount.tracks._batch import TrackedBatch
from tonecount.tracks._follower import Follower
from tonecount.tracks._history import Tracking
from tonecount.tracks._options import TrackOptions, check_frames
from tonecount_kernels.tracks.layout import Living

_CHUNK_SAMPLES = 2**17  # counted at a time, so that the frames' own results never pile up


class Tracker:
    """Follows the lines in a stream of samples, however it is cut into blocks.

    The keywords are those of `track`. Frame k starts at sample k × `hop`. It keeps less than a
    frame of samples and no history, and is for one thread at a time.
    """

    def __init__(
        self,
        frame_length: int = 256,
        hop: int | None = None,
        *,
        threads: int = 1,
        skip_invalid: bool = False,
        allow_missing: bool = False,
        start_time: Time | None = None,
        **options: Any,
    ) -> None:
        check_frames(frame_length, hop)
        self.frame_length, self.hop = int(frame_length), int(hop or frame_length)
        reject_unknown(options, [*JointOptions.model_fields, *TrackOptions.model_fields])
        own = {name: options.pop(name) for name in TrackOptions.model_fields if name in options}
        self.tracking = TrackOptions.parse(own)
        is_joint = not options.keys() <= Options.model_fields.keys()
        self.options = parse_options(options, JointOptions if is_joint else Options)
        self._clock = Clock.of(start_time, self.hop, self.options)
        self._given = self.options.given()
        self._threads, self._skip_invalid = threads, skip_invalid
        self._allow_missing = allow_missing
        self._follower: Follower | None = None
        self._latest: TrackedBatch | None = None
        self._next_frame = 0
        self._position = 0  # the samples that have come or are lost
        self._waiting: NDArray[Any] | None = None  # from the next frame's first sample on

    def __repr__(self) -> str:
        return f"Tracker(frame_length={self.frame_length}, hop={self.hop}, count={self.count})"

    @property
    def tracks(self) -> list[Track]:
        """Those that live in the latest frame, by rising id."""
        return self._latest.tracks(-1) if self._latest else []

    @property
    def count(self) -> int:
        return len(self.tracks)

    def push(self, samples: ArrayLike, *, halt: Halt | None = None) -> Tracking:
        """Take a block, [n] or [channels, n], and return the tracks of the frames it completes.

        A frame that holds NaN raises `InputError`, unless `allow_missing` lets it be counted from
        the rest or `skip_invalid` makes it a gap. After that error, or a halt, the frames of the
        block that were not followed count as a gap.
        """
        block = self._checked(samples)
        if not block.shape[1]:
            return self._tracking([])
        follower = self._follower or self._start(block)
        kept = block[:, max(self._next_frame * self.hop - self._position, 0) :]
        if self._waiting is not None and self._waiting.shape[1]:
            kept = np.concatenate([self._waiting, kept], axis=1)
        first, count = self._next_frame, max((kept.shape[1] - self.frame_length) // self.hop + 1, 0)
        self._position += block.shape[1]
        self._next_frame += count
        self._waiting = kept[:, count * self.hop :].copy()
        if not count:
            return self._tracking([])
        frames = sliding_window_view(kept, self.frame_length, axis=1)[:, :: self.hop].swapaxes(0, 1)
        parts, step = [], max(1, _CHUNK_SAMPLES * self._threads // frames[0].size)
        for start in range(0, count, step):
            rows = frames[start : start + step]
            batch = self._estimator.estimate_batch(
                rows if isinstance(self._estimator, JointEstimator) else rows[:, 0],
                threads=self._threads,
                skip_invalid=True,
                allow_missing=self._allow_missing,
                halt=halt,
            )
            if not (self._skip_invalid or batch.valid.all()):
                bad = int(batch.valid.argmin())
                raise InputError(
                    f"samples: in frame {first + start + bad}, {batch.problem(bad)}; set "
                    "skip_invalid to coast over such frames",
                    "samples",
                )
            self._latest = follower.follow(rows, batch, first + start, halt=halt)
            parts.append(self._latest.tracking())
        return self._tracking(parts)

    __call__ = push

    def gap(self, samples: int) -> None:
        """So many samples were lost. Tracks coast over the frames that they belonged to."""
        if isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 0:
            raise InputError("a gap must be a whole number of samples, 0 or more", "samples")
        if samples:
            self._position += int(samples)
            self._next_frame = max(self._next_frame, -(-self._position // self.hop))
            self._waiting = None

    def _tracking(self, parts: list[Tracking]) -> Tracking:
        center = self.options.center_frequency
        joined = Tracking.joined(
            parts or [Tracking(np.empty(0, np.int64), Living.joined([]), center)]
        )
        joined._clock = self._clock
        return joined

    def _checked(self, samples: ArrayLike) -> NDArray[Any]:
        block = as_rows(samples)
        if self._follower is not None and block.size:
            channels, is_complex = self._follower._shape[0], self._follower._is_complex
            if (len(block), block.dtype.kind == "c") != (channels, is_complex):
                kind = "IQ" if is_complex else "real"
                raise InputError(
                    f"samples must stay as they began, {channels} × {kind}; got "
                    f"{len(block)} × {block.dtype.name}",
                    "samples",
                )
        return block

    def _start(self, block: NDArray[Any]) -> Follower:
        is_complex = block.dtype.kind == "c"
        if len(block) > 1 or isinstance(self.options, JointOptions):
            joint = JointEstimator(**self._given)
            joint.check(self.frame_length, is_complex, len(block))
            self._estimator: Estimator | JointEstimator = joint
        else:
            self._estimator = Estimator._for_call(self._given, self.frame_length)
            self._estimator.check(self.frame_length, is_complex)
        self._follower = Follower(
            self.options,
            self.frame_length,
            is_complex,
            hop=self.hop,
            channels=len(block),
            tracking=self.tracking,
        )
        return self._follower


def track(
    samples: ArrayLike | Recorded, frame_length: int = 256, hop: int | None = None, **options: Any
) -> Tracking:
    """Follow the lines in a recording, [n] or [channels, n], using only the past at each frame.

    The keywords are those of `estimate_batch` (of `estimate_joint_batch` for several channels),
    and the fields of `TrackOptions`. What `read` returns brings its rate, its centre, its gaps and
    its missing samples.

    >>> noise = np.random.default_rng(1).normal(size=20_000)
    >>> result = track(0.25 * np.cos(0.9 * np.arange(20_000)) + noise)
    >>> int(result.count[-1]), len(result.tracks)
    (1, 1)
    """
    if isinstance(samples, Recorded):
        own: dict[str, Any] = {"allow_missing": True, "skip_invalid": True}
        own["start_time"] = samples.start_time
        tracker, parts = Tracker(frame_length, hop, **own | stated_by(samples, options)), []
        for start, stop, lost in samples._stretches():
            # No frame may span a break, even one of unknown length.
            tracker.gap(max(lost, int(start > 0)))
            parts.append(tracker.push(samples.samples[..., start:stop]))
        result, samples = Tracking.joined(parts), samples.samples
    else:
        result = Tracker(frame_length, hop, **options).push(samples)
    if not len(result.frames):
        raise InputError(
            f"too few samples: a frame needs {frame_length}, got the shape {np.shape(samples)}",
            "samples",
        )
    return result


def warm_up(on_compile: Callable[[str], object] | None = None, *, bearings: bool = False) -> None:
    """Load the tracker's kernels now: see `tonecount.warm_up`, which leaves them out.

    Tracks of an array with `positions` use other kernels, which `bearings` loads in their place.
    """
    from tonecount_kernels.tracks.engine import ARRAY_PROGRAM, PROGRAM

    (ARRAY_PROGRAM if bearings else PROGRAM).load(on_compile)
