"""What a watcher is shown of one frame: its spectrum, or a cube's range-Doppler map."""

from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from tonecount import Halt, InputError, radar
from tonecount.framing import FrameRun
from tonecount.internal.columns import tracks_in
from tonecount.options import parse_options
from tonecount.tracks import TrackedBatch
from tonecount_service._base.fields import WatchFields
from tonecount_service._streams.waterfall import shown_of, span_of
from tonecount_service._work.counters import Counter, RadarCounter, ToneCounter, samples_of
from tonecount_service._work.outcomes import Counted

_MOST_POINTS, _MOST_VALUES = 2**20, 2**22  # in a whole spectrum, and over all its channels
_FINEST = 8  # points for each of a frame's bins


class View(Protocol):
    programs: tuple[str, ...]

    def __call__(self, run: FrameRun, counted: Counted | None, halt: Halt) -> dict[str, Any]:
        """A message's keys, from a run of one frame and the columns that answered it."""


def view_of(counter: Counter, fields: WatchFields) -> View:
    if not isinstance(counter, RadarCounter):
        return _SpectrumView(cast(ToneCounter, counter), fields)
    if fields.band:
        raise InputError("a radar stream's map has no band", "band")
    return _MapView(counter.detector)


class _MapView:
    programs: tuple[str, ...] = ()

    def __init__(self, detector: radar.Detector) -> None:
        self._config, self._remove_static = detector.config, detector.options.remove_static

    def __call__(self, run: FrameRun, counted: Counted | None, halt: Halt) -> dict[str, Any]:
        cube = run.frames().reshape(self._config.shape)
        picture = radar.range_doppler_map(cube, self._config, remove_static=self._remove_static)
        result = None
        if counted:  # a worker of another release sends only text
            scene = cast(radar.Scenes, counted.columns)[run.first_frame - counted.first_frame]
            result = scene.to_dict("tones")
        return {"type": "map", **picture.to_dict(), "result": result}


class _SpectrumView:
    def __init__(self, counter: ToneCounter, fields: WatchFields) -> None:
        self._counter, self._points, self._band = counter, fields.points, None
        is_narrowed = counter.options.search_band or counter.options.demodulate
        self.programs = counter.programs + ("bands",) * bool(is_narrowed)
        names = fields.compare.split(",") if fields.compare else []
        self._compare = parse_options({"compare": names}).compare or []
        if fields.band:
            display = shown_of(counter)
            self._band = low, high = span_of(display, fields.band)
            bottom, top = display.span
            finest = min(_FINEST * display.length, _MOST_POINTS, _MOST_VALUES // counter.channels)
            whole = int(min((fields.points - 1) * ((top - bottom) / (high - low)), finest))
            spare_bits = max(whole.bit_length() - 4, 0)  # a round size transforms far faster
            self._points = whole >> spare_bits << spare_bits

    def __call__(self, run: FrameRun, counted: Counted | None, halt: Halt) -> dict[str, Any]:
        samples = samples_of(run)[0]
        samples = samples[0] if self._counter.kind == ToneCounter.kind else samples
        spectrum = self._estimator.spectrum(samples, self._points, halt=halt)
        result = self._estimator(samples, halt=halt).to_dict()
        if counted and isinstance(counted.columns, TrackedBatch):
            row = run.first_frame - counted.first_frame
            result["tracks"] = tracks_in(counted.columns, row)
        shown = slice(None)
        if self._band:
            start, stop = np.searchsorted(spectrum.frequency, self._band)
            shown = slice(start, stop) if stop - start > 1 else slice(max(start - 1, 0), stop + 1)
        return {
            "type": "spectrum",
            "frequency": np.ascontiguousarray(spectrum.frequency[shown]),
            "power_db": spectrum.power_db[shown].round(2),
            "floor_db": spectrum.floor_db[shown].round(2),
            "result": result,
        }

    @cached_property
    def _estimator(self) -> Any:
        """The stream's estimator, deciding also by those criteria that its options allow."""
        estimator = self._counter.estimator
        for name in self._compare:
            options = estimator.options
            try:
                compare = list(dict.fromkeys([*(options.compare or ()), name]))
                extended = type(estimator)(**{**options.given(), "compare": compare})
                extended.check(*self._counter.shape)
            except InputError:
                continue
            estimator = extended
        return estimator
