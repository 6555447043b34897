"""The estimator of one channel."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount import _planning
from tonecount._batch import Batch
from tonecount._counting import Counting, Shape, check_threads, checked
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._results import Estimate
from tonecount._results.utc import Time
from tonecount._samples import Recorded, as_samples, run_as_frames, stated_by, unbroken
from tonecount._spectrum import Spectrum
from tonecount.framing import FrameRun
from tonecount.options import Options
from tonecount_kernels.layout import Settings


class Estimator(Counting[Options, Batch]):
    """Counts tones with fixed options, which are the keywords of `estimate`.

    It plans once for each frame length, may be shared between threads, and releases the GIL.
    """

    _options_type, _batch_type, _most_kept = Options, Batch, 2**14

    def estimate(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> Estimate:
        """Count the tones in one frame: a 1-D array, real or complex. See `estimate_batch`."""
        return self._count_one(as_samples(samples, 1), allow_missing, halt)

    __call__ = estimate

    def estimate_batch(
        self,
        frames: ArrayLike | FrameRun,
        *,
        threads: int = 1,
        skip_invalid: bool = False,
        allow_missing: bool = False,
        halt: Halt | None = None,
        start_time: Time | None = None,
    ) -> Batch:
        """Count the tones in each row of a 2-D array, or each frame of a `FrameRun`.

        `threads` never changes a result. A frame that holds NaN raises `InputError`, unless
        `skip_invalid` is set: then it is marked in `Batch.valid`. With `allow_missing`, NaN marks a
        missing sample, and a frame is counted from the rest if it lacks at most a quarter. Setting
        `halt` stops the call, within a frame too, with `Halted`. With `start_time`, that of the
        first sample, each result has `utc`.
        """
        check_threads(threads)
        if isinstance(frames, FrameRun) and threads == 1 and (stored := run_as_frames(frames)):
            shape = frames.frame_length, frames.datatype.is_complex
            batch = self._count_stored(stored, shape, frames.count, allow_missing, halt)
        else:
            rows = frames.frames() if isinstance(frames, FrameRun) else as_samples(frames, 2)
            batch = self._count_rows(rows, threads, allow_missing, halt)
        return checked(batch, skip_invalid, frames, start_time, self.options)

    def spectrum(
        self, samples: ArrayLike, points: int = 1024, *, halt: Halt | None = None
    ) -> Spectrum:
        """One frame's spectrum, and the noise floor that its count was judged against."""
        return self._spectrum(as_samples(samples, 1), points, halt)

    def residual(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> NDArray[Any]:
        """The frame less its counted tones, each with its whole shape, and its offset or baseline.

        With `demodulate` it is what they leave of the band's power, which has fewer samples.
        """
        return self._residual(as_samples(samples, 1), allow_missing, halt)

    def check(self, frame_length: int, is_complex: bool) -> None:
        """Raise `InputError` now if these options cannot work on such frames."""
        self._planned((frame_length, is_complex))

    def work(self, frame_length: int, is_complex: bool, frames: int = 1) -> float:
        """A generous guess of the seconds that one core needs for such frames of steady tones.

        For `auto`, speech, wander or a narrow hump of noise can take up to 100 times as long.
        """
        return _planning.work(self._planned((frame_length, is_complex)), frames)

    def _plan(self, shape: Shape, narrows: bool = True) -> Settings:
        return _planning.plan(self.options, shape[0], shape[1], narrows)

    def _blank_batch(self, frames: int, frame_length: int, is_complex: bool) -> Batch:
        return self._batch_of(self._planned((frame_length, is_complex)), frames)


def _one_frame(recording: Recorded) -> NDArray[Any]:
    if recording.samples.ndim > 1:
        raise InputError(
            f"the recording has {len(recording.samples)} channels: read it with channel, average "
            "or iq, or use estimate_joint",
            "samples",
        )
    return unbroken(recording)


def estimate(samples: ArrayLike | Recorded, **options: Any) -> Estimate:
    """Count the tones in one frame.

    `samples` is a 1-D array, real or complex, and is never modified. The keywords are the fields
    of `tonecount.Options`. Raises `InputError` for samples or options that cannot be used.
    What `read` returns is one frame, with its rate, its centre and its missing samples.

    >>> estimate(np.cos(0.9 * np.arange(64))).count
    1
    """
    if not isinstance(samples, np.ndarray) and isinstance(samples, Recorded):
        frame = _one_frame(samples)
        return Estimator(**stated_by(samples, options)).estimate(frame, allow_missing=True)
    frame = as_samples(samples, 1)
    return Estimator._for_call(options, len(frame)).estimate(frame)


def estimate_batch(
    frames: ArrayLike,
    *,
    threads: int = 1,
    skip_invalid: bool = False,
    start_time: Time | None = None,
    **options: Any,
) -> Batch:
    """Count the tones in each row of a 2-D array: see `Estimator.estimate_batch`.

    >>> estimate_batch([np.cos(0.9 * np.arange(64)), np.zeros(64)]).count
    array([1, 0])
    """
    rows = as_samples(frames, 2)
    estimator = Estimator._for_call(options, rows.shape[1])
    return estimator.estimate_batch(
        rows, threads=threads, skip_invalid=skip_invalid, start_time=start_time
    )


def warm_up(on_compile: Callable[[str], object] | None = None) -> None:
    """Load the kernels now, so that the first frame does not wait for them.

    If they must be compiled, `on_compile` gets a message first, and then one every ten seconds
    from another thread.
    """
    from tonecount_kernels.count import engine
    from tonecount_kernels.json import writer

    engine.PROGRAM.load(on_compile)
    writer.PROGRAM.load()
    estimate(np.cos(np.arange(64.0)))
