"""The estimator of several channels: the same search, with the shapes and options of an array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount import _estimator
from tonecount._counting import Counting, Shape, check_threads, checked
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._results import Estimate
from tonecount._results.utc import Time
from tonecount._samples import Recorded, run_as_frames, stated_by, unbroken
from tonecount._spectrum import Spectrum
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.joint import _planning
from tonecount.joint._batch import JointBatch
from tonecount.joint._options import JointOptions, stated_channels
from tonecount.joint._raw import ChannelDatatype, datatype_of
from tonecount.joint._samples import as_channels
from tonecount_kernels.layout import Settings


class JointEstimator(Counting[JointOptions, JointBatch]):
    """Counts tones over several channels with fixed options, the keywords of `estimate_joint`.

    It plans once for each shape of frame, may be shared between threads, and releases the GIL.
    """

    _options_type, _batch_type, _most_kept = JointOptions, JointBatch, 2**17

    def estimate(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> Estimate:
        """Count the tones in one frame, [channels, samples]. See `estimate_batch`."""
        return self._count_one(as_channels(samples, 2), allow_missing, halt)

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
    ) -> JointBatch:
        """Count [frames, channels, samples], or a `FrameRun` in a format from `datatype`.

        The keywords are those of `Estimator.estimate_batch`. A sample that one channel lacks is
        left out of them all.
        """
        check_threads(threads)
        if isinstance(frames, FrameRun):
            raw = datatype_of(frames)
            if threads == 1 and (stored := run_as_frames(frames)):
                shape = raw.channel_count, frames.frame_length, raw.is_complex
                controls = allow_missing, halt, raw.channel_layout == "interleaved"
                batch = self._count_stored(stored, shape, frames.count, *controls)
                return checked(batch, skip_invalid, frames, start_time, self.options)
            rows = raw.decode_frames(frames.data, frames.frame_length, frames.hop)
        else:
            rows = as_channels(frames, 3)
        batch = self._count_rows(rows, threads, allow_missing, halt)
        return checked(batch, skip_invalid, frames, start_time, self.options)

    def spectrum(
        self, samples: ArrayLike, points: int = 1024, halt: Halt | None = None
    ) -> Spectrum:
        """The mean of the live channels' calibrated spectra, and of their noise floors."""
        return self._spectrum(as_channels(samples, 2), points, halt)

    def residual(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> NDArray[Any]:
        """As `Estimator.residual`, for each channel, in the samples' own units."""
        return self._residual(as_channels(samples, 2), allow_missing, halt)

    def datatype(self, datatype: Datatype | str) -> ChannelDatatype:
        """The format of raw frames with these options' channels, for a `Framer` or a `FrameRun`."""
        return ChannelDatatype.of(datatype, self._channels(None), self.options.channel_layout)

    def check(self, frame_length: int, is_complex: bool, channels: int | None = None) -> None:
        """Raise `InputError` now if these options cannot work on such frames."""
        self._planned((self._channels(channels), frame_length, is_complex))

    def work(
        self, frame_length: int, is_complex: bool, frames: int = 1, channels: int | None = None
    ) -> float:
        """A generous guess of the seconds that one core needs for such frames of steady tones."""
        return _planning.work(
            self._planned((self._channels(channels), frame_length, is_complex)), frames
        )

    def _channels(self, channels: int | None) -> int:
        if channels is None:
            channels = next(iter(stated_channels(self.options).values()), None)
        if channels is None:
            raise InputError("raw samples of several channels need channel_count", "channel_count")
        return channels

    def _plan(self, shape: Shape, narrows: bool = True) -> Settings:
        return _planning.plan(self.options, shape[0], shape[1], shape[2], narrows)

    def _blank_batch(self, frames: int, frame_length: int, is_complex: bool) -> JointBatch:
        shape = self._channels(None), frame_length, is_complex
        return self._batch_of(self._planned(shape), frames)


def _with_options(options: dict[str, Any]) -> JointEstimator:
    """Pickles of a released `JointEstimator` call this."""
    return JointEstimator(**options)


def estimate_joint(samples: ArrayLike | Recorded, **options: Any) -> Estimate:
    """Count the tones that several channels share. A tone counts once.

    `samples` is [channels, N], real or complex, and is never modified. The keywords are the fields
    of `tonecount.JointOptions`. Raises `InputError` for samples or options that cannot be used.

    >>> wave = np.exp(1j * (0.9 * np.arange(64) + np.pi * 0.5 * np.arange(4)[:, None]))
    >>> tone, = estimate_joint(wave, positions=[0, 1, 2, 3], wavelength=2).tones
    >>> round(tone.bearing_deg, 3)
    30.0
    """
    if not isinstance(samples, np.ndarray) and isinstance(samples, Recorded):
        estimator = JointEstimator(**stated_by(samples, options))
        return estimator.estimate(np.atleast_2d(unbroken(samples)), allow_missing=True)
    frame = as_channels(samples, 2)
    return JointEstimator._for_call(options, frame.size).estimate(frame)


def estimate_joint_batch(
    frames: ArrayLike,
    *,
    threads: int = 1,
    skip_invalid: bool = False,
    start_time: Time | None = None,
    **options: Any,
) -> JointBatch:
    """Count each of [frames, channels, N]: see `JointEstimator.estimate_batch`."""
    rows = as_channels(frames, 3)
    estimator = JointEstimator._for_call(options, rows.shape[1] * rows.shape[2])
    return estimator.estimate_batch(
        rows, threads=threads, skip_invalid=skip_invalid, start_time=start_time
    )


def warm_up(on_compile: Callable[[str], object] | None = None) -> None:
    """The same as `tonecount.warm_up`: one channel and several have the same kernels."""
    _estimator.warm_up(on_compile)
    estimate_joint(np.cos(np.arange(128.0)).reshape(2, 64))
