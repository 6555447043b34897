"""The joint estimator: validate and plan once, then run the kernels on frames."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount import _estimator
from tonecount._engines import KeptEngines
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._results import Estimate
from tonecount._samples import rows_as_frames, run_as_frames
from tonecount._spectrum import Spectrum, display_spectrum
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.joint import _planning
from tonecount.joint._alone import AloneEngine
from tonecount.joint._batch import JointBatch
from tonecount.joint._options import JointOptions, stated_channels
from tonecount.joint._raw import ChannelDatatype, datatype_of
from tonecount.joint._samples import as_channels, as_rows
from tonecount.joint._spectrum import mean_spectrum
from tonecount.options import parse_options
from tonecount_kernels.joint.layout import JointSettings
from tonecount_kernels.layout import Columns

if TYPE_CHECKING:
    from tonecount_kernels.joint.engine import Engine

_KEPT_PLANS = 4
_MOST_KEPT = 2**17  # samples in a frame: the functions hold no larger workspace after they return
_Shape = tuple[int, int, bool]  # channels, samples, and whether they are IQ


class JointEstimator:
    """Counts tones over several channels with fixed options, the keywords of `estimate_joint`.

    It plans once for each shape of frame, may be shared between threads, and releases the GIL.
    """

    def __init__(self, **options: Any) -> None:
        self.options = parse_options(options, JointOptions)
        self._criteria = (self.options.criterion, *dict.fromkeys(self.options.compare or ()))
        self._engines: KeptEngines[_Shape, Engine | AloneEngine] = KeptEngines(_KEPT_PLANS)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.options.given().items())
        return f"JointEstimator({given})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_options, (self.options.given(),)

    def estimate(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> Estimate:
        """Count the tones in one frame, [channels, samples]. See `estimate_batch`."""
        frames = as_channels(samples, 2)[np.newaxis]
        return self.estimate_batch(
            frames, skip_invalid=True, allow_missing=allow_missing, halt=halt
        )[0]

    __call__ = estimate

    def estimate_batch(
        self,
        frames: ArrayLike | FrameRun,
        *,
        threads: int = 1,
        skip_invalid: bool = False,
        allow_missing: bool = False,
        halt: Halt | None = None,
    ) -> JointBatch:
        """Count [frames, channels, samples], or a `FrameRun` in a format from `datatype`.

        The keywords are those of `Estimator.estimate_batch`. A sample that one channel lacks is
        left out of them all.
        """
        _estimator._check_whole_number(threads, "threads", _estimator._MAX_THREADS)
        controls = None if halt is None else halt._raising, allow_missing
        if isinstance(frames, FrameRun):
            raw = datatype_of(frames)
            if threads == 1 and (stored := run_as_frames(frames)):
                engine = self._engine((raw.channel_count, frames.frame_length, raw.is_complex))
                columns = engine.settings.columns(frames.count)
                engine.run(stored, columns, *controls, raw.channel_layout == "interleaved")
                return self._finish(columns, engine.settings, skip_invalid)
            frames = raw.decode_frames(frames.data, frames.frame_length, frames.hop)
        rows = as_channels(frames, 3)
        engine = self._engine((rows.shape[1], rows.shape[2], rows.dtype.kind == "c"))
        columns = engine.settings.columns(len(rows))
        _estimator._run_in_chunks(cast(Any, engine), as_rows(rows), columns, threads, *controls)
        return self._finish(columns, engine.settings, skip_invalid)

    def spectrum(
        self, samples: ArrayLike, points: int = 1024, halt: Halt | None = None
    ) -> Spectrum:
        """The mean of the live channels' calibrated spectra, and of their noise floors."""
        _estimator._check_whole_number(points, "points", 2**20)
        frame = as_channels(samples, 2)
        engine = self._engine((len(frame), frame.shape[1], frame.dtype.kind == "c"))
        columns, guard = engine.settings.columns(1), None if halt is None else halt._raising
        floors = engine.run_with_floors(rows_as_frames(frame.reshape(1, -1)), columns, guard)
        JointBatch(columns, engine.settings, self._criteria)[0]  # raises for an invalid frame
        gains = np.abs(engine.settings.calibration)
        rate = self.options.sample_rate
        return mean_spectrum(
            [
                display_spectrum(frame[at] / gains[at], rate, points, level / gains[at] ** 2, taps)
                for at, level, taps in floors
            ]
        )

    def datatype(self, datatype: Datatype | str) -> ChannelDatatype:
        """The format of raw frames with these options' channels, for a `Framer` or a `FrameRun`."""
        return ChannelDatatype.of(datatype, self._channels(None), self.options.channel_layout)

    def check(self, frame_length: int, is_complex: bool, channels: int | None = None) -> None:
        """Raise `InputError` now if these options cannot work on such frames."""
        self._settings(frame_length, is_complex, channels)

    def work(
        self, frame_length: int, is_complex: bool, frames: int = 1, channels: int | None = None
    ) -> float:
        """A generous guess of the seconds that one core needs for such frames of steady tones."""
        return _planning.work(self._settings(frame_length, is_complex, channels), frames)

    def _channels(self, channels: int | None) -> int:
        if channels is None:
            channels = next(iter(stated_channels(self.options).values()), None)
        if channels is None:
            raise InputError("raw samples of several channels need channel_count", "channel_count")
        return channels

    def _settings(
        self, length: int, is_complex: bool, channels: int | None = None
    ) -> JointSettings:
        shape = self._channels(channels), length, is_complex
        engine = self._engines.get(shape)
        return engine.settings if engine else _planning.plan(self.options, *shape)

    def _blank_batch(self, frames: int, frame_length: int, is_complex: bool) -> JointBatch:
        settings = self._settings(frame_length, is_complex)
        return JointBatch(settings.columns(frames), settings, self._criteria)

    def _finish(self, columns: Columns, settings: JointSettings, skip_invalid: bool) -> JointBatch:
        batch = JointBatch(columns, settings, self._criteria)
        if not skip_invalid and not (valid := batch.valid).all():
            first = int(valid.argmin())
            raise InputError(f"frames[{first}]: {batch.problem(first)}", "frames")
        return batch

    def _engine(self, shape: _Shape) -> "Engine | AloneEngine":
        if engine := self._engines.get(shape):
            return engine
        engine = _new_engine(_planning.plan(self.options, *shape))
        return self._engines.add(shape, lambda: engine)


def _new_engine(settings: JointSettings) -> "Engine | AloneEngine":
    announce = logging.getLogger("tonecount").warning
    if settings.channels == 1:
        from tonecount_kernels.single import engine as single

        single.PROGRAM.load(announce)
        return AloneEngine(settings, single.Engine(settings))
    from tonecount_kernels.joint import engine

    engine.PROGRAM.load(announce)
    return engine.Engine(settings)


def _with_options(options: dict[str, Any]) -> JointEstimator:
    return JointEstimator(**options)


@lru_cache(maxsize=1)
def _recent(pickled_options: bytes) -> JointEstimator:
    return JointEstimator(**pickle.loads(pickled_options))


def _estimator_for(options: dict[str, Any], frames: NDArray[Any]) -> JointEstimator:
    """The estimator of the last call, if its options were the same: planning costs ten frames."""
    with suppress(pickle.PickleError, TypeError, AttributeError, RecursionError):
        if frames.shape[-1] * frames.shape[-2] <= _MOST_KEPT:
            return _recent(pickle.dumps(options))  # by value, and 1 is not True
    return JointEstimator(**options)


def estimate_joint(samples: ArrayLike, **options: Any) -> Estimate:
    """Count the tones that several channels share. A tone counts once.

    `samples` is [channels, N], real or complex, and is never modified. The keywords are the fields
    of `tonecount.JointOptions`. Raises `InputError` for samples or options that cannot be used.

    >>> wave = np.exp(1j * (0.9 * np.arange(64) + np.pi * 0.5 * np.arange(4)[:, None]))
    >>> tone, = estimate_joint(wave, positions=[0, 1, 2, 3], wavelength=2).tones
    >>> round(tone.bearing_deg, 3)
    30.0
    """
    frame = as_channels(samples, 2)
    return _estimator_for(options, frame).estimate(frame)


def estimate_joint_batch(
    frames: ArrayLike, *, threads: int = 1, skip_invalid: bool = False, **options: Any
) -> JointBatch:
    """Count each of [frames, channels, N]: see `JointEstimator.estimate_batch`."""
    rows = as_channels(frames, 3)
    estimator = _estimator_for(options, rows)
    return estimator.estimate_batch(rows, threads=threads, skip_invalid=skip_invalid)


def warm_up(on_compile: Callable[[str], object] | None = None) -> None:
    """Load the joint kernels now: see `tonecount.warm_up`, which loads those for one channel."""
    from tonecount_kernels.joint import engine

    engine.PROGRAM.load(on_compile)
    estimate_joint(np.cos(np.arange(128.0)).reshape(2, 64))
