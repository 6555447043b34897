"""Rows for a waterfall: the mean power of consecutive frames, on a fixed axis."""

import math
from collections.abc import AsyncIterator
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tonecount import InputError
from tonecount.framing import FrameRun
from tonecount.internal.displays import Display, display_of
from tonecount_service._base.fields import Band, WaterfallFields
from tonecount_service._base.meter import Meter
from tonecount_service._work.counters import Counter, ToneCounter, samples_of
from tonecount_service._work.outcomes import encode
from tonecount_service._work.pools import Pool
from tonecount_service._work.watchdog import Timed

_PADDING = 2  # so that a tone between two bins loses under 0.4 dB
_CHUNK_SAMPLES = 2**17  # transformed in one turn on a thread
_MESSAGE_POINTS = 100_000  # at up to 8 bytes each, a message stays under 1 MiB
_DEPTH = 1e-20  # of a row's peak, or of full scale in silence: the least power that is shown


def shown_of(counter: ToneCounter) -> Display:
    return display_of(counter.estimator, *counter.shape, is_whole=True)


def span_of(display: Display, band: Band | None) -> Band:
    """The frequencies that the frames hold, or those of them in `band`."""
    low, high = display.span
    if band and (band[1] <= low or band[0] >= high):
        raise InputError(f"band lies outside the stream's {low:g} to {high:g} Hz", "band")
    return (max(band[0], low), min(band[1], high)) if band else (low, high)


class Waterfall:
    """Row k covers the frames from k × `frames` on. It takes valid frames in their order."""

    def __init__(self, counter: Counter, fields: WaterfallFields, pool: Pool, core: Meter) -> None:
        if not isinstance(counter, ToneCounter):
            raise InputError("a radar stream has no waterfall; watch its map", "waterfall")
        self._counter, self._row_frames = counter, fields.frames
        self._pool, self._core = pool, core
        self._display = display = shown_of(counter)
        self._size = _PADDING * display.length
        self._spacing = display.sample_rate / self._size
        low, high = (edge - display.shift for edge in span_of(display, fields.band))
        top = self._size // 2 - display.is_complex
        first = min(math.floor(low / self._spacing), top)
        self._bins = range(first, min(math.ceil(high / self._spacing), top) + 1)
        self._pooled = -(-len(self._bins) // fields.points)
        self._row, self._frames, self._sum = 0, 0, cast(NDArray[np.float64], 0.0)

    async def messages(self, run: FrameRun) -> AsyncIterator[bytes | None]:
        """The rows that these frames complete, after each piece of the work: perhaps none."""
        by_samples = _CHUNK_SAMPLES // (run.frame_length * self._counter.channels)
        by_points = _MESSAGE_POINTS * self._pooled // len(self._bins) - 1
        for part in run.split(max(1, min(by_samples, by_points * self._row_frames))):
            yield await self._pool.run(partial(self._add, part), self._core)

    def last_message(self) -> bytes | None:
        return self._message(self._closed_row())

    @cached_property
    def _window(self) -> NDArray[np.float64]:
        length, is_complex = self._display.length, self._display.is_complex
        window = np.hanning(length + 2)[1:-1]
        return cast(NDArray[np.float64], window * ((1 if is_complex else 2) / window.sum()))

    def _add(self, run: FrameRun) -> bytes | None:
        with Timed((self._core,)):
            powers = np.zeros((run.count, len(self._bins)))
            transform = np.fft.fft if self._display.is_complex else np.fft.rfft
            bins = np.arange(self._bins.start, self._bins.stop)
            for channel in self._display.frames(samples_of(run)).swapaxes(0, 1):
                values = transform(channel * self._window, self._size).take(bins, axis=1)
                powers += values.real**2 + values.imag**2
            powers /= self._counter.channels * self._row_frames  # no sum of them overflows
            rows, start = [], 0
            while start < run.count:
                row, into = divmod(run.first_frame + start, self._row_frames)
                if row != self._row:
                    rows += self._closed_row()
                share = powers[start : start + self._row_frames - into]
                self._row, self._sum = row, self._sum + share.sum(axis=0)
                self._frames, start = self._frames + len(share), start + len(share)
                if into + len(share) == self._row_frames:
                    rows += self._closed_row()
            return self._message(rows)

    def _closed_row(self) -> list[dict[str, Any]]:
        if not self._frames:
            return []
        # Each point keeps its strongest bin, so that no tone falls between points.
        power = np.maximum.reduceat(self._sum, np.arange(0, len(self._bins), self._pooled))
        power *= self._row_frames / self._frames
        decibels = 10 * np.log10(np.maximum(power, _DEPTH * power.max() or _DEPTH))
        row = {"first_frame": self._row * self._row_frames, "frames": self._frames}
        self._frames, self._sum = 0, cast(NDArray[np.float64], 0.0)
        return [row | {"power_db": decibels.round(1)}]

    def _message(self, rows: list[dict[str, Any]]) -> bytes | None:
        if not rows:
            return None
        low = self._display.shift + (self._bins.start + (self._pooled - 1) / 2) * self._spacing
        axis = {"low": low, "step": self._pooled * self._spacing}
        return encode(type="waterfall", **axis, row_frames=self._row_frames, rows=rows)
