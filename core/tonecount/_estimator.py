"""The estimator: validate and plan once, then run the kernels on frames."""

import logging
import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount import _planning
from tonecount._batch import Batch
from tonecount._engines import KeptEngines
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._results import Estimate
from tonecount._samples import as_samples, rows_as_frames, run_as_frames
from tonecount._spectrum import Spectrum, display_spectrum
from tonecount.framing import FrameRun
from tonecount.options import parse_options
from tonecount_kernels.layout import Columns, Settings

if TYPE_CHECKING:
    from tonecount_kernels.single.engine import Engine

_KEPT_PLANS = 4
_LONGEST_KEPT = 2**14  # samples: the functions hold no larger workspace after they return
_MAX_THREADS = 256
_CHUNK_SAMPLES = 2**16  # converted at a time, so that the copy stays in the processor's cache


class Estimator:
    """Counts tones with fixed options, which are the keywords of `estimate`.

    It plans once for each frame length, may be shared between threads, and releases the GIL.
    """

    def __init__(self, **options: Any) -> None:
        self.options = parse_options(options)
        self._criteria = (self.options.criterion, *dict.fromkeys(self.options.compare or ()))
        self._engines: KeptEngines[tuple[int, bool], Engine] = KeptEngines(_KEPT_PLANS)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.options.given().items())
        return f"Estimator({given})"

    def __getstate__(self) -> dict[str, Any]:
        return {"options": self.options.given()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Estimator.__init__(self, **state["options"])

    def estimate(
        self, samples: ArrayLike, *, allow_missing: bool = False, halt: Halt | None = None
    ) -> Estimate:
        """Count the tones in one frame: a 1-D array, real or complex. See `estimate_batch`."""
        frame = as_samples(samples, 1)
        engine = self._engine(len(frame), frame.dtype.kind == "c")
        columns = Columns.allocate(engine.settings, 1)
        engine.run(
            rows_as_frames(frame[np.newaxis]),
            columns,
            None if halt is None else halt._raising,
            allow_missing,
        )
        return Batch(columns, engine.settings, self._criteria)[0]

    __call__ = estimate

    def estimate_batch(
        self,
        frames: ArrayLike | FrameRun,
        *,
        threads: int = 1,
        skip_invalid: bool = False,
        allow_missing: bool = False,
        halt: Halt | None = None,
    ) -> Batch:
        """Count the tones in each row of a 2-D array, or each frame of a `FrameRun`.

        `threads` never changes a result. A frame that holds NaN raises `InputError`, unless
        `skip_invalid` is set: then it is marked in `Batch.valid`. With `allow_missing`, NaN marks a
        missing sample, and a frame is counted from the rest if it lacks at most a quarter. Setting
        `halt` stops the call, within a frame too, with `Halted`.
        """
        _check_whole_number(threads, "threads", _MAX_THREADS)
        controls = None if halt is None else halt._raising, allow_missing
        if isinstance(frames, FrameRun) and threads == 1 and (stored := run_as_frames(frames)):
            engine = self._engine(frames.frame_length, frames.datatype.is_complex)
            columns = Columns.allocate(engine.settings, frames.count)
            engine.run(stored, columns, *controls)
        else:
            rows = frames.frames() if isinstance(frames, FrameRun) else as_samples(frames, 2)
            engine = self._engine(rows.shape[1], rows.dtype.kind == "c")
            columns = Columns.allocate(engine.settings, len(rows))
            _run_in_chunks(engine, rows, columns, threads, *controls)
        batch = Batch(columns, engine.settings, self._criteria)
        if not skip_invalid and not (valid := batch.valid).all():
            first = int(valid.argmin())
            raise InputError(f"frames[{first}]: {batch.problem(first)}", "frames")
        return batch

    def spectrum(
        self, samples: ArrayLike, points: int = 1024, *, halt: Halt | None = None
    ) -> Spectrum:
        """One frame's spectrum, and the noise floor that its count was judged against."""
        _check_whole_number(points, "points", 2**20)
        frame = as_samples(samples, 1)
        engine = self._engine(len(frame), frame.dtype.kind == "c")
        columns = Columns.allocate(engine.settings, 1)
        variance, whitening = engine.run_with_floor(
            rows_as_frames(frame[np.newaxis]), columns, None if halt is None else halt._raising
        )
        Batch(columns, engine.settings, self._criteria)[0]  # raises for an invalid frame
        return display_spectrum(frame, self.options.sample_rate, points, variance, whitening)

    def check(self, frame_length: int, is_complex: bool) -> None:
        """Raise `InputError` now if these options cannot work on such frames."""
        self._settings(frame_length, is_complex)

    def work(self, frame_length: int, is_complex: bool, frames: int = 1) -> float:
        """A generous guess of the seconds that one core needs for such frames of steady tones.

        For `auto`, speech, wander or a narrow hump of noise can take up to 100 times as long.
        """
        return _planning.work(self._settings(frame_length, is_complex), frames)

    def _settings(self, frame_length: int, is_complex: bool) -> Settings:
        if engine := self._engines.get((frame_length, is_complex)):
            return engine.settings
        return _planning.plan(self.options, frame_length, is_complex)

    def _engine(self, frame_length: int, is_complex: bool) -> "Engine":
        key = frame_length, is_complex
        if engine := self._engines.get(key):
            return engine
        settings = self._settings(frame_length, is_complex)
        from tonecount_kernels.single.engine import PROGRAM, Engine

        PROGRAM.load(logging.getLogger("tonecount").warning)
        return self._engines.add(key, lambda: Engine(settings))


def _check_whole_number(value: int, name: str, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} must be a whole number, got {type(value).__name__}", name)
    if not 1 <= value <= highest:
        raise InputError(f"{name} must be from 1 to {highest}, got {value}", name)


def _run_in_chunks(
    engine: "Engine", rows: NDArray[Any], columns: Columns, threads: int, *controls: Any
) -> None:
    if threads == 1 and rows.size <= _CHUNK_SAMPLES:
        return engine.run(rows_as_frames(rows), columns, *controls)
    step = max(1, min(_CHUNK_SAMPLES // rows.shape[1], -(-len(rows) // threads)))
    starts = iter(range(0, len(rows), step))

    def drain() -> None:
        for start in starts:  # shared, so that a thread with easy frames takes more of them
            engine.run(
                rows_as_frames(rows[start : start + step]),
                columns.rows(start, start + step),
                *controls,
            )

    if threads == 1 or len(rows) <= step:
        drain()
        return
    with ThreadPoolExecutor(threads - 1, "tonecount") as pool:
        others = [pool.submit(drain) for _ in range(threads - 1)]
        drain()
        for other in others:
            other.result()


_recent: dict[bytes, Estimator] = {}


def _estimator_for(options: dict[str, Any], frame_length: int) -> Estimator:
    """The estimator of the last call, if its options were the same: planning costs ten frames."""
    if frame_length > _LONGEST_KEPT:
        return Estimator(**options)
    try:
        key = pickle.dumps(options)  # by value, and 1 is not True
    except Exception:
        return Estimator(**options)  # which says what is wrong with them
    estimator = _recent.get(key)
    if estimator is None:
        estimator = Estimator(**options)
        _recent.clear()
        _recent[key] = estimator
    return estimator


def estimate(samples: ArrayLike, **options: Any) -> Estimate:
    """Count the tones in one frame.

    `samples` is a 1-D array, real or complex, and is never modified. The keywords are the fields
    of `tonecount.Options`. Raises `InputError` for samples or options that cannot be used.

    >>> estimate(np.cos(0.9 * np.arange(64))).count
    1
    """
    frame = as_samples(samples, 1)
    return _estimator_for(options, len(frame)).estimate(frame)


def estimate_batch(
    frames: ArrayLike, *, threads: int = 1, skip_invalid: bool = False, **options: Any
) -> Batch:
    """Count the tones in each row of a 2-D array: see `Estimator.estimate_batch`.

    >>> estimate_batch([np.cos(0.9 * np.arange(64)), np.zeros(64)]).count
    array([1, 0])
    """
    rows = as_samples(frames, 2)
    estimator = _estimator_for(options, rows.shape[1])
    return estimator.estimate_batch(rows, threads=threads, skip_invalid=skip_invalid)


def warm_up(on_compile: Callable[[str], object] | None = None) -> None:
    """Load the kernels now, so that the first frame does not wait for them.

    If they are not cached yet, `on_compile` is called with a message before they are compiled.
    """
    from tonecount_kernels.json import writer
    from tonecount_kernels.single import engine

    engine.PROGRAM.load(on_compile)
    writer.PROGRAM.load()
    estimate(np.cos(np.arange(64.0)))
