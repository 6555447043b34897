"""What the estimators of one channel and of several share: they differ in the shapes they take."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from tonecount._batch import Batch
from tonecount._engines import KeptEngines
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._narrowing import Display, described, drawn_span
from tonecount._results import Estimate
from tonecount._results.utc import Clock, Time
from tonecount._samples import rows_as_frames
from tonecount._spectrum import Spectrum, display_spectrum, mean_spectrum
from tonecount.framing import FrameRun
from tonecount.options import Options, parse_options
from tonecount_kernels.layout import STATUS, STATUS_NOT_FINITE, Columns, Frames, Settings

if TYPE_CHECKING:
    from tonecount_kernels.count.engine import Engine

Chosen = TypeVar("Chosen", bound=Options)
Results = TypeVar("Results", bound=Batch)
Shape = tuple[Any, ...]  # a frame's, and then whether it is IQ

_KEPT_PLANS = 4
_MAX_THREADS = 256
_MOST_POINTS = 2**20
_CHUNK_SAMPLES = 2**16  # converted at a time, so that the copy stays in the processor's cache

_recent: dict[type, tuple[bytes, Any]] = {}


class Counting(Generic[Chosen, Results]):
    """It plans once for each shape of frame, and runs the kernels."""

    _options_type: type[Chosen]
    _batch_type: type[Results]
    _most_kept: ClassVar[int]  # samples: the functions hold no larger workspace after they return
    _effort = 1.0  # of a frame's usual ceiling of work

    def __init__(self, **options: Any) -> None:
        self.options = parse_options(options, self._options_type)
        self._criteria = (self.options.criterion, *dict.fromkeys(self.options.compare or ()))
        self._engines: KeptEngines[Shape, Engine] = KeptEngines(_KEPT_PLANS)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.options.given().items())
        return f"{type(self).__name__}({given})"

    def __getstate__(self) -> dict[str, Any]:
        return {"options": self.options.given()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Counting.__init__(self, **state["options"])

    @classmethod
    def _for_call(cls, options: dict[str, Any], frame_samples: int) -> Self:
        """That of the last call, if its options were the same: planning costs ten frames."""
        if frame_samples > cls._most_kept:
            return cls(**options)
        try:
            key = pickle.dumps(options)  # by value, and 1 is not True
        except Exception:
            return cls(**options)  # which says what is wrong with them
        kept = _recent.get(cls)
        if kept is None or kept[0] != key:
            kept = _recent[cls] = key, cls(**options)
        estimator: Self = kept[1]
        return estimator

    def _plan(self, shape: Shape, narrows: bool = True) -> Settings:
        raise NotImplementedError

    def _planned(self, shape: Shape) -> Settings:
        engine = self._engines.get(shape)
        return engine.settings if engine else self._plan(shape)

    def _engine(self, shape: Shape, narrows: bool = True) -> "Engine":
        key = shape if narrows else (*shape, "whole")
        if engine := self._engines.get(key):
            return engine
        settings = self._plan(shape, narrows)
        from tonecount_kernels.count.engine import PROGRAM, Engine

        PROGRAM.load(logging.getLogger("tonecount").warning)
        return self._engines.add(key, lambda: Engine(settings, self._effort))

    def _whole_engine(self, shape: Shape) -> "Engine":
        """That for the whole frame, if a band is taken out of it only to save time."""
        engine = self._engine(shape)
        if engine.settings.source and not self._plan(shape, narrows=False).source:
            return self._engine(shape, narrows=False)
        return engine

    def _run(
        self,
        shape: Shape,
        frames: Frames,
        columns: Columns,
        allow_missing: bool,
        halt: Halt | None,
        is_interleaved: bool = False,
    ) -> None:
        engine, guard = self._engine(shape), halt._raising if halt else None
        engine.run(frames, columns, guard, allow_missing, is_interleaved)
        if not (allow_missing and engine.settings.source):
            return
        # A band's filter spreads each missing sample, and scattered ones leave it nothing.
        for frame in np.flatnonzero(columns.summary[:, STATUS] == STATUS_NOT_FINITE).tolist():
            own = frames._replace(stored=frames.stored[frame * frames.hop_bytes :])
            row = columns.rows(frame, frame + 1)
            self._whole_engine(shape).run(own, row, guard, allow_missing, is_interleaved)

    def _batch_of(self, settings: Settings, frames: int) -> Results:
        return self._batch_type(
            Columns.allocate(settings, frames), settings, self._criteria, self.options
        )

    def _count_one(self, frame: NDArray[Any], allow_missing: bool, halt: Halt | None) -> Estimate:
        shape = *frame.shape, frame.dtype.kind == "c"
        batch = self._batch_of(self._engine(shape).settings, 1)
        self._run(shape, rows_as_frames(frame.reshape(1, -1)), batch._columns, allow_missing, halt)
        return batch[0]

    def _count_stored(
        self,
        stored: Frames,
        shape: Shape,
        count: int,
        allow_missing: bool,
        halt: Halt | None,
        is_interleaved: bool = False,
    ) -> Results:
        batch = self._batch_of(self._engine(shape).settings, count)
        self._run(shape, stored, batch._columns, allow_missing, halt, is_interleaved)
        return batch

    def _count_rows(
        self, frames: NDArray[Any], threads: int, allow_missing: bool, halt: Halt | None
    ) -> Results:
        shape, size = (*frames.shape[1:], frames.dtype.kind == "c"), frames[:1].size or 1
        batch = self._batch_of(self._engine(shape).settings, len(frames))
        step = max(1, min(_CHUNK_SAMPLES // size, -(-len(frames) // threads)))
        starts = iter(range(0, len(frames), step))

        def drain() -> None:
            for start in starts:  # shared, so that a thread with easy frames takes more of them
                rows = rows_as_frames(frames[start : start + step].reshape(-1, size))
                self._run(
                    shape, rows, batch._columns.rows(start, start + step), allow_missing, halt
                )

        if threads == 1 or len(frames) <= step:
            drain()
            return batch
        with ThreadPoolExecutor(threads - 1, "tonecount") as pool:
            others = [pool.submit(drain) for _ in range(threads - 1)]
            drain()
            for other in others:
                other.result()
        return batch

    def _spectrum(
        self,
        frame: NDArray[Any],
        points: int,
        halt: Halt | None,
        is_whole: bool = True,
        of_residual: bool = False,
    ) -> Spectrum:
        check_whole_number(points, "points", _MOST_POINTS)
        shape = *frame.shape, frame.dtype.kind == "c"
        engine = self._whole_engine(shape) if is_whole else self._engine(shape)
        batch, stored = self._batch_of(engine.settings, 1), rows_as_frames(frame.reshape(1, -1))
        floors = engine.run_with_floors(stored, batch._columns, halt._raising if halt else None)
        batch[0]  # raises for an invalid frame
        channels, rate = engine.settings.channels, engine.settings.sample_rate
        display = Display(engine.settings)
        rows = display.frames(np.atleast_2d(frame)[np.newaxis])[0]
        if of_residual:
            span = range(display.length)
            drawn = engine.run_with_model(stored, batch._columns, None, False, span)
            rows = rows - (drawn if display.is_complex else drawn.real)
        gains = np.abs(channels.calibration) if channels else np.ones(1)
        spectrum = mean_spectrum(
            [
                display_spectrum(rows[at] / gains[at], rate, points, level / gains[at] ** 2, taps)
                for at, level, taps in floors
            ]
        )
        return spectrum._replace(frequency=spectrum.frequency + display.shift)

    def _residual(
        self, frame: NDArray[Any], allow_missing: bool, halt: Halt | None
    ) -> NDArray[Any]:
        shape, rows = (*frame.shape, frame.dtype.kind == "c"), np.atleast_2d(frame)
        stored, guard = rows_as_frames(frame.reshape(1, -1)), halt._raising if halt else None
        for choose in self._engine, self._whole_engine:  # as `_run` does
            engine = choose(shape)
            source, batch = engine.settings.source, self._batch_of(engine.settings, 1)
            span = drawn_span(source) if source else range(frame.shape[-1])
            drawn = engine.run_with_model(stored, batch._columns, guard, allow_missing, span)
            if batch.valid[0]:
                break
        batch[0]  # raises for an invalid frame
        if source:
            rows, drawn = described(source, rows, drawn)
        left = rows - (drawn if rows.dtype.kind == "c" else drawn.real)
        return np.asarray(left if frame.ndim > 1 else left[0])


def check_threads(threads: int) -> None:
    check_whole_number(threads, "threads", _MAX_THREADS)


def checked(
    batch: Results, skip_invalid: bool, frames: object, start_time: Time | None, options: Options
) -> Results:
    if isinstance(frames, FrameRun):
        batch._first_frame, batch._hop = frames.first_frame, frames.hop
    if clock := Clock.of(start_time, batch._hop, options):
        batch._set_clock(clock)
    if not skip_invalid and not (valid := batch.valid).all():
        first = int(valid.argmin())
        raise InputError(f"frames[{first}]: {batch.problem(first)}", "frames")
    return batch


def check_whole_number(value: int, name: str, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} must be a whole number, got {type(value).__name__}", name)
    if not 1 <= value <= highest:
        raise InputError(f"{name} must be from 1 to {highest}, got {value}", name)
