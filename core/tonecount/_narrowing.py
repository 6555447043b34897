"""Planning the stages that take a narrow band, or a band's power, out of each frame.

A frame is filtered on its own, so that any thread or worker can count it. The filter's length is
lost to the count, half at each end.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._samples import rows_as_frames
from tonecount.options import Options
from tonecount_kernels.layout import Floats, Settings, Source, Stage

_STOP_DB = 160.0  # a 16-bit converter's range, and what a long frame adds to it
_LEAK = 2 * 10 ** (-_STOP_DB / 20)  # Kaiser's formula is only so good
_MARGIN = 0.25  # of the band, for the filter's two edges
_LEAST_MARGIN = 400  # bins: the filter then takes 3% of the frame
_LEAST_STEP = 8  # a smaller gain is not worth those samples
# An edge is nearly a normal distribution's, and has half the power this far inside its middle.
_HALF_POWER_DEVIATIONS = 0.545
_EDGE_SHARE = 0.9  # of the margin, since that moves it outwards

_POWER_STOP_DB = 80.0  # a power has far less range than a spectrum
_POWER_EDGE, _LEAST_POWER_EDGE = 1 / 16, 40  # of the band, and in bins: an eighth of the frame
_POWER_ROOM = 1.5  # times the band: its power's aliases then stay above half of it


def _window(width: float, stop_db: float) -> Floats:
    """Kaiser's, for an edge that is so many cycles a sample wide."""
    return np.kaiser(math.ceil((stop_db - 7.95) / (14.36 * width)) + 1, 0.1102 * (stop_db - 8.7))


def _low_pass(window: Floats, cutoff: float) -> Floats:
    taps = window * np.sinc(2 * cutoff * (np.arange(len(window)) - (len(window) - 1) / 2))
    return np.asarray(taps / taps.sum())


def _stage(length: int, is_complex: bool, cycles: float, step: int, taps: Floats) -> Stage:
    """With its outputs in the middle of the frame."""
    steps, spare = divmod(length - len(taps), step)
    return Stage(length, is_complex, cycles, step, taps, spare // 2, steps + 1)


def _lead(stage: Stage) -> float:
    """The sample that its first output stands for."""
    return stage.first + (len(stage.taps) - 1) / 2


def _band_stage(
    length: int, is_complex: bool, low: float, high: float, least_step: int
) -> Stage | None:
    """Its aliases add up to an even power, so that white noise stays white."""
    margin = max(_MARGIN * (high - low), _LEAST_MARGIN / length)
    # A band that nearly holds 0 Hz is not mixed, so that the offset stays what it is.
    middle = 0.0 if low - margin < 0 < high + margin else (low + high) / 2
    step = int(1 / (2 * max(high - middle, middle - low) + margin))
    if step < least_step:
        return None
    window = _window(_EDGE_SHARE * margin, _STOP_DB)
    deviation = 1 / (math.sqrt(2 * math.pi) * window.sum())
    taps = _low_pass(window, 0.5 / step + _HALF_POWER_DEVIATIONS * deviation)
    taps *= 2 if middle and not is_complex else 1  # half of a real tone lies at −f
    return _stage(length, is_complex, middle, step, taps)._replace(leak=_LEAK)


def _power_stage(options: Options, length: int, is_complex: bool) -> Stage:
    low, high = (edge / options.sample_rate for edge in options.demodulate or ())
    edge = max(_POWER_EDGE * (high - low), _LEAST_POWER_EDGE / length)
    if length < (least := round(2 * _LEAST_POWER_EDGE / (high - low))):
        raise InputError(
            f"too few samples: to demodulate a band of {(high - low) * options.sample_rate:g}, a "
            f"frame needs at least {least}, got {length}",
            "demodulate",
        )
    if not is_complex:  # the edges must not reach the offset, or the mirror image
        low, high = max(low, edge / 2), min(high, 0.5 - edge / 2)
    taps = _low_pass(_window(edge, _POWER_STOP_DB), (high - low) / 2)
    taps *= 1 if is_complex else math.sqrt(2)  # so that it is a real signal's mean square
    step = max(int(1 / (_POWER_ROOM * (high - low + edge))), 1)
    return _stage(length, is_complex, (low + high) / 2, step, taps)._replace(takes_power=True)


def _demodulated(options: Options, length: int, is_complex: bool) -> tuple[Options, Source]:
    stage = _power_stage(options, length, is_complex)
    rate, (low, high) = options.sample_rate / stage.step, options.demodulate or (0, 0)
    changes: dict[str, Any] = {"sample_rate": rate, "center_frequency": None}
    if not (options.frequencies or options.bands or options.search_band):
        changes["search_band"] = [0.0, (high - low) / 2]
    lead = _lead(stage) / options.sample_rate
    source = Source((stage,), round(length / stage.step), False, rate, 0.0, lead, 1.0, False)
    return options.model_copy(update=changes), source


def narrowed(
    options: Options, length: int, is_complex: bool, is_needed: bool
) -> tuple[Options, Source | None]:
    """The options for the frames that are counted, and the stages that make those, if any do.

    A named criterion's penalty depends on the frame's length, so it counts the whole frame unless
    the stages are needed.
    """
    source = None
    if options.demodulate:
        options, source = _demodulated(options, length, is_complex)
        length, is_complex = source.stages[0].outputs, False
    has_envelopes = options.amplitude_envelopes or options.phase_envelopes
    is_wanted = is_needed or source or options.criterion == "auto"
    if not options.search_band or has_envelopes or not is_wanted:
        return options, source
    rate, (low, high) = options.sample_rate, options.search_band
    least_step = 2 if is_needed or source else _LEAST_STEP
    if not (stage := _band_stage(length, is_complex, low / rate, high / rate, least_step)):
        return options, source
    source = source or Source((), length, is_complex, rate, 0.0, 0.0, 1.0, False)
    source = replace(
        source,
        stages=(*source.stages, stage),
        shift=stage.cycles * rate,
        lead=source.lead + _lead(stage) / rate,
        noise_gain=float(stage.taps @ stage.taps),
        reports_mean=options.fit_offset and stage.cycles != 0 and not source.stages,
    )
    changes = {
        "sample_rate": rate / stage.step,
        "search_band": [low - source.shift, high - source.shift],
        "fit_offset": options.fit_offset and stage.cycles == 0,
        "noise_variance": options.noise_variance and options.noise_variance * source.noise_gain,
    }
    return options.model_copy(update=changes), source


class Narrower:
    """Runs the stages for whoever needs the counted frames. For one thread at a time."""

    def __init__(self, source: Source, channels: int) -> None:
        from tonecount_kernels.band.engine import Engine

        self._engine = Engine(source, channels)

    def __call__(self, frames: NDArray[Any]) -> NDArray[Any]:
        """From and to [frames, channels, samples]."""
        return self._engine.run(rows_as_frames(frames.reshape(len(frames), -1)), len(frames))


class Display:
    """The frames that a plan counts, for pictures of them. For one thread at a time."""

    def __init__(self, settings: Settings) -> None:
        self.length, self.is_complex = settings.frame_length, settings.is_complex
        self.sample_rate, self._source = settings.sample_rate, settings.source
        self.shift = self._source.shift if self._source else 0.0
        half = self.sample_rate / 2
        self.span = self.shift - half * self.is_complex, self.shift + half
        self.band = settings.search_band and tuple(self.shift + e for e in settings.search_band)
        self._narrower: Narrower | None = None

    def frames(self, frames: NDArray[Any]) -> NDArray[Any]:
        """From and to [frames, channels, samples]."""
        if self._source:
            self._narrower = self._narrower or Narrower(self._source, frames.shape[1])
        return self._narrower(frames) if self._narrower else frames


def drawn_span(source: Source) -> range:
    """The counted samples, some beyond the frame's own, that `described` needs of a model."""
    stage = source.stages[-1]
    reach = 0 if stage.takes_power else len(stage.taps) // stage.step + 2
    return range(-reach, stage.outputs + reach)


def _widened(stage: Stage, drawn: NDArray[Any], start: int) -> NDArray[Any]:
    """Undo a band's stage, for lines inside the band that are drawn from the output `start` on."""
    taps = np.zeros(-(-len(stage.taps) // stage.step) * stage.step)
    taps[: len(stage.taps)] = stage.taps * (stage.step / stage.taps.sum())
    phases = taps.reshape(-1, stage.step)[::-1]
    # Each output adds its multiple of the taps, from the first sample that it weighed.
    skipped = -(stage.first + (start + len(phases) - 1) * stage.step)
    wide = np.stack([sliding_window_view(row, len(phases)) @ phases for row in drawn])
    wide = wide.reshape(len(drawn), -1)[:, skipped : skipped + stage.length]
    return np.asarray(wide * np.exp(2j * np.pi * stage.cycles * np.arange(stage.length)))


def described(
    source: Source, rows: NDArray[Any], drawn: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The signal that a frame's results describe, and their model at its rate."""
    first, last = source.stages[0], source.stages[-1]
    if first.takes_power:
        rows = Narrower(replace(source, stages=(first,)), len(rows))(rows[np.newaxis])[0]
    if not last.takes_power:
        drawn = _widened(last, drawn, drawn_span(source).start)
    return rows, drawn + (np.nanmean(rows, axis=1, keepdims=True) if source.reports_mean else 0)
