"""The detector: validate and plan once, then run the kernels on cubes."""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tonecount._counting import check_threads
from tonecount._engines import KeptEngines
from tonecount._errors import InputError
from tonecount._halt import Halt
from tonecount._results import Detail
from tonecount._results.doppler import LIGHT_SPEED
from tonecount._results.utc import Clock, Time
from tonecount.framing import FrameRun
from tonecount.radar import _scenes
from tonecount.radar._config import Config, as_config
from tonecount.radar._cubes import as_cube, as_numbers, as_singles, conditioned, run_as_cubes
from tonecount.radar._options import Options
from tonecount.radar._results import Scene
from tonecount.radar._scenes import Scenes
from tonecount_kernels.radar.layout import NOISE_VARIANCE, Columns, Settings

if TYPE_CHECKING:
    from tonecount_kernels.radar.engine import Engine

_KEPT_PLANS = 2
_LARGEST_KEPT = 2**20  # samples: `detect` holds no larger workspace after it returns
# Generous seconds of one core: to plan, for each sample, and for each point in each channel.
_PLANNING, _EACH_SAMPLE, _EACH_POINT = 0.03, 4e-8, 5e-5


class Detector:
    """Finds targets with a fixed config and options, which are the keywords of `detect`.

    It plans once for each shape of cube, may be shared between threads, and releases the GIL.
    """

    def __init__(self, config: Config | Mapping[str, Any], **options: Any) -> None:
        self.config = as_config(config)
        self.options = Options(**options)
        self._engines: KeptEngines[tuple[tuple[int, ...], bool], Engine] = KeptEngines(_KEPT_PLANS)

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self.options.given().items())
        return f"Detector({self.config.given()}{given})"

    def __getstate__(self) -> dict[str, Any]:
        return {"config": self.config.given(), "options": self.options.given()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Detector.__init__(self, state["config"], **state["options"])

    def detect(self, cube: ArrayLike, *, halt: Halt | None = None) -> Scene:
        """Find the targets in one cube: [loops, transmitters × receivers, samples], real or IQ."""
        return self._run(as_cube(cube)[np.newaxis], 1, halt)[0]

    __call__ = detect

    def detect_batch(
        self,
        cubes: ArrayLike | FrameRun,
        *,
        threads: int = 1,
        skip_invalid: bool = False,
        halt: Halt | None = None,
        start_time: Time | None = None,
    ) -> Scenes:
        """The same for each cube of a 4-D array, or each frame of a `FrameRun`.

        `threads` never changes a result. A cube that holds NaN raises `InputError`, unless
        `skip_invalid` is set: then it is marked in `Scenes.valid`. Setting `halt` stops the call,
        within a cube too, with `Halted`. With `start_time`, that of cube 0, each scene has `utc`.
        """
        check_threads(threads)
        first_cube = cubes.first_frame if isinstance(cubes, FrameRun) else 0
        clock = Clock.of_cubes(start_time, self.config.frame_period, first_cube)
        is_run = isinstance(cubes, FrameRun)
        array = run_as_cubes(cubes, self.config) if is_run else as_numbers(cubes, "cubes")  # type: ignore[arg-type]
        if array.ndim != 4:
            raise InputError(
                f"cubes must be [cubes, loops, channels, samples], got the shape {array.shape}",
                "cubes",
            )
        scenes = self._run(array, threads, halt)
        scenes._clock = clock
        if not skip_invalid and not (valid := scenes.valid).all():
            first = int(valid.argmin())
            raise InputError(f"cubes[{first}]: {scenes.problem(first)}", "cubes")
        return scenes

    def check(self, is_complex: bool) -> None:
        """Raise `InputError` now if cubes of the config's shape cannot be worked on."""
        self._settings(self.config.shape, is_complex)

    def work(self, cubes: int = 1) -> float:
        """A generous guess of the seconds that one core needs for cubes of the config's shape."""
        loops, channels, samples = self.config.shape
        each = _EACH_SAMPLE * loops * samples + _EACH_POINT * self.options.max_order
        return _PLANNING + cubes * channels * each

    def pack(self, scenes: Scenes, detail: Detail = "full") -> bytes:
        """The results as bytes, for a process with the same release and options to `unpack`."""
        return _scenes.pack(scenes)

    def unpack(self, data: bytes | memoryview, cubes: int, detail: Detail = "full") -> Scenes:
        """Undo `pack`, or raise `ValueError`."""
        return _scenes.unpack(data, cubes, self.options.max_order)

    def _run(self, cubes: np.ndarray[Any, Any], threads: int, halt: Halt | None) -> Scenes:
        engine = self._engine(cubes.shape[1:], cubes.dtype.kind == "c")
        columns = Columns.allocate(self.options.max_order, len(cubes))
        guard = None if halt is None else halt._raising

        def run(index: int) -> None:
            cube, gain = conditioned(cubes[index])
            engine.run(as_singles(cube), columns.rows(index, index + 1), guard)
            columns.summary[index, NOISE_VARIANCE] *= gain**-2

        if threads == 1:
            for index in range(len(cubes)):
                run(index)
        else:
            with ThreadPoolExecutor(threads, "tonecount") as pool:
                list(pool.map(run, range(len(cubes))))
        return Scenes(columns, self.config.frame_period)

    def _settings(self, shape: tuple[int, ...], is_complex: bool) -> Settings:
        config, options = self.config.fitted_to(shape, is_complex), self.options
        loops, channels, samples = shape
        gains = options.calibration or [[1.0, 0.0]] * channels
        if options.calibration is not None and len(options.calibration) != channels:
            raise InputError(
                f"calibration holds {len(options.calibration)} gains, for {channels} channels",
                "calibration",
            )
        if options.remove_static and loops == 1:
            raise InputError("remove_static needs more than one loop in a cube", "remove_static")
        furthest = config.replace(passband=1).max_range
        if (options.min_range or 0) >= furthest:
            raise InputError(
                f"min_range is {options.min_range:g}, but the ranges end at {furthest:.4g} m",
                "min_range",
            )
        duration = loops * config.loop_period
        return Settings(
            loops=loops,
            transmitters=config.transmitters,
            receivers=channels // config.transmitters,
            samples=samples,
            is_complex=is_complex,
            range_bin=config.range_resolution,
            range_bias=config.range_bias,
            velocity_bin=config.wavelength / (2 * duration),
            frequency_bin=config.sample_rate / samples,
            sweep=config.bandwidth * config.wavelength / LIGHT_SPEED,
            coupling=samples / config.sample_rate / duration,
            geometry=config._geometry(),
            calibration=np.array([complex(*gain) for gain in gains]) * config._gains(),
            **options.model_dump(exclude={"calibration"}),
        )

    def _engine(self, shape: tuple[int, ...], is_complex: bool) -> "Engine":
        key = shape, is_complex
        if engine := self._engines.get(key):
            return engine
        settings = self._settings(shape, is_complex)
        from tonecount_kernels.radar.engine import PROGRAM, Engine

        PROGRAM.load(logging.getLogger("tonecount").warning)
        return self._engines.add(key, lambda: Engine(settings))


_recent: list[Detector] = []


def detect(cube: ArrayLike, config: Config | Mapping[str, Any], **options: Any) -> Scene:
    """Find the points and targets in one cube.

    `cube` is [loops, transmitters × receivers, samples], real or IQ, and is never modified. The
    keywords are the fields of `radar.Options`. Raises `InputError` for what cannot be used.
    """
    array, detector = as_cube(cube), Detector(config, **options)
    for last in _recent[:]:  # planning costs several cubes
        if (last.config, last.options) == (detector.config, detector.options):
            detector = last
    _recent[:] = [detector] if array.size <= _LARGEST_KEPT else []
    return detector.detect(array)


def warm_up(on_compile: Callable[[str], object] | None = None) -> None:
    """Load the radar kernels now, so that the first cube does not wait for them.

    If they must be compiled, `on_compile` gets a message first, and then one every ten seconds
    from another thread.
    """
    from tonecount_kernels.radar.engine import PROGRAM

    PROGRAM.load(on_compile)
