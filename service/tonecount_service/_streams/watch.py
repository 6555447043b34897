"""One watcher: a copy of a stream's messages, and spectra of its newest frames."""

import asyncio
import time
from functools import partial
from typing import Any, cast

import numpy as np

from tonecount import Estimator, Halt, Halted, InputError
from tonecount.framing import FrameRun
from tonecount.options import parse_options
from tonecount_service._base import metrics
from tonecount_service._base.fields import WatchFields
from tonecount_service._base.meter import Meter
from tonecount_service._base.tasks import all_of
from tonecount_service._streams.audience import Seat
from tonecount_service._streams.stream import Stream
from tonecount_service._transport.uvicorn_internals import Link
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import ToneCounter
from tonecount_service._work.outcomes import encode
from tonecount_service._work.pools import Pool
from tonecount_service._work.watchdog import Timed

# However long the frames are, a watcher's spectra take at most this share of one thread's time.
_MAX_DUTY = 0.25


def listing(stream: Stream) -> dict[str, Any]:
    return {
        **stream.describe(),
        **stream.tally.progress(),
        "watchers": len(stream.audience.seats),
        "center_frequency": stream.spec.counter.options.center_frequency,
        "core_share": round(stream.spec.core.rate(), 4),
    }


class Watch:
    def __init__(self, link: Link, stream: Stream, fields: WatchFields, pool: Pool) -> None:
        if fields.spectrum and not isinstance(stream.spec.counter, ToneCounter):
            raise InputError("this kind of stream has no spectrum", "spectrum")
        self._pool, self._core = pool, Meter()
        self._link = link
        self._stream = stream
        self._audience = stream.audience
        self._fields = fields
        self._compare = parse_options(
            {"compare": fields.compare.split(",") if fields.compare else []}
        ).compare

    async def run(self) -> dict[str, Any]:
        """Follow the stream to its end, and return the fields of `done`."""
        self._link.discard_input()
        seat = self._audience.admit(self._fields.results)
        try:
            await self._link.send_text(encode(type="ready", **listing(self._stream)))
            spectra = [self._send_spectra(seat)] if self._fields.spectrum else []
            await all_of(self._send_messages(seat), *spectra)
        finally:
            self._audience.seats.discard(seat)
        return {**self._stream.tally.totals(), "reason": self._audience.end_reason}

    async def _send_messages(self, seat: Seat) -> None:
        while True:
            seat.has_message.clear()
            while message := seat.next_message():
                await self._link.send_text(message)
            if self._audience.end_reason:
                return
            await seat.has_message.wait()

    async def _send_spectra(self, seat: Seat) -> None:
        pool = self._pool
        estimator = await pool.run(partial(_comparing, self._stream.spec, self._compare or []))
        shown, due = None, 0.0
        while True:
            seat.has_frame.clear()
            newest, ended = self._audience.newest, self._audience.end_reason
            if newest is None or newest[1] == shown:
                if ended:
                    return
                await seat.has_frame.wait()
            elif not ended and (pause := due - time.monotonic()) > 0:
                await asyncio.sleep(min(pause, 0.25))  # in steps, to notice the stream's end
            else:
                started, shown = time.monotonic(), newest[1]
                halt = Halt()
                view = await pool.run(
                    partial(self._view, estimator, *newest, halt), self._core, halt
                )
                due = started + max(1 / self._fields.rate, (time.monotonic() - started) / _MAX_DUTY)
                if view:
                    metrics.SPECTRA.inc()
                    progress = self._stream.tally.progress()
                    await self._link.send_text(encode(type="spectrum", **view, **progress))

    def _view(self, estimator: Estimator, run: FrameRun, frame: int, halt: Halt) -> dict[str, Any]:
        """Empty if it takes more work than a frame may have."""
        index = frame - run.first_frame
        samples = run.part(index, index + 1).frames()[0]
        try:
            # The frame is counted twice, for its floor and for its result.
            with Timed((self._core,), 2 * self._stream.spec.max_work, halt.set):
                spectrum = estimator.spectrum(samples, self._fields.points, halt=halt)
                result = estimator(samples, halt=halt)
        except Halted:
            return {}
        return {
            "frame": frame,
            "first_sample": frame * run.hop,
            "frequency": np.ascontiguousarray(spectrum.frequency),
            "power_db": spectrum.power_db.round(2),
            "floor_db": spectrum.floor_db.round(2),
            "result": result.to_dict(),
        }


def _comparing(spec: StreamSpec, criteria: list[str]) -> Estimator:
    """The stream's estimator, deciding also by those of `criteria` that its options allow."""
    estimator = cast(ToneCounter, spec.counter).estimator
    for name in criteria:
        options = estimator.options
        try:
            compare = list(dict.fromkeys([*(options.compare or ()), name]))
            extended = Estimator(**{**options.given(), "compare": compare})
            extended.check(spec.frame_length, spec.datatype.is_complex)
        except InputError:
            continue
        estimator = extended
    return estimator
