"""One watcher: a copy of a stream's messages, views of its newest frames, and a waterfall."""

import asyncio
import time
from functools import partial
from typing import Any

from tonecount import Halt, Halted
from tonecount_service._base import metrics
from tonecount_service._base.fields import WatchFields, WaterfallFields
from tonecount_service._base.meter import Meter
from tonecount_service._base.tasks import all_of
from tonecount_service._streams.audience import Answered, Seat
from tonecount_service._streams.stream import Stream
from tonecount_service._streams.views import view_of
from tonecount_service._streams.waterfall import Waterfall
from tonecount_service._transport.uvicorn_internals import Link
from tonecount_service._work import programs
from tonecount_service._work.lost_values import lost_value
from tonecount_service._work.outcomes import encode
from tonecount_service._work.pools import Pool
from tonecount_service._work.watchdog import Timed

# However long the frames are, a watcher's views take at most this share of one thread's time, and
# so does its waterfall.
_MAX_DUTY = 0.25
_NAP_SECONDS = 0.25  # a long wait is taken in steps, to notice the stream's end


def listing(stream: Stream) -> dict[str, Any]:
    return {
        **stream.describe(**stream.tally.progress(), watchers=len(stream.audience.seats)),
        "core_share": round(stream.spec.core.rate(), 4),
        **stream.tally.latest(),
        **stream.sender,
        "time": stream.chronicle.time if stream.chronicle else None,
    }


class Watch:
    def __init__(self, link: Link, stream: Stream, fields: WatchFields, pool: Pool) -> None:
        self._pool, self._core, self._rows_core = pool, Meter(), Meter()
        self._link = link
        self._stream = stream
        self._audience = stream.audience
        self._fields = fields
        self._view = view_of(stream.spec.counter, fields)
        self._waterfall = None
        if fields.waterfall:
            rows = WaterfallFields(frames=fields.waterfall, points=fields.points, band=fields.band)
            self._waterfall = Waterfall(stream.spec.counter, rows, pool, self._rows_core)

    async def run(self) -> dict[str, Any]:
        """Follow the stream to its end, and return the fields of `done`."""
        self._link.discard_input()
        seat = self._audience.admit(self._fields.results, self._waterfall is not None)
        try:
            await self._link.send_text(encode(type="ready", **listing(self._stream)))
            views = [self._send_views(seat)] if self._fields.spectrum else []
            rows = [self._send_rows(seat, self._waterfall)] if self._waterfall else []
            await all_of(self._send_messages(seat), *views, *rows)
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

    async def _send_rows(self, seat: Seat, waterfall: Waterfall) -> None:
        spent = 0.0
        while run := await seat.next_run(self._audience):
            async for message in waterfall.messages(run):
                if message:
                    await self._link.send_text(message)
                last, spent = self._rows_core.total - spent, self._rows_core.total
                await asyncio.sleep(last * (1 / _MAX_DUTY - 1))
        if message := waterfall.last_message():
            await self._link.send_text(message)

    async def _can_view(self) -> bool:
        """In a cluster, only watchers make a server load the kernels that count."""
        names = self._view.programs
        if obstacle := await programs.obstacle(names):
            notice = encode(type="notice", message=f"spectra are held up because {obstacle}")
            await self._link.send_text(notice)
        while await programs.obstacle(names):
            if self._audience.end_reason:
                return False
            await asyncio.sleep(_NAP_SECONDS)
        return True

    async def _send_views(self, seat: Seat) -> None:
        if not await self._can_view():
            return
        shown, due = None, 0.0
        while True:
            seat.has_frame.clear()
            newest, ended = self._audience.newest, self._audience.end_reason
            if newest is None or newest.frame == shown:
                if ended:
                    return
                await seat.has_frame.wait()
            elif not ended and (pause := due - time.monotonic()) > 0:
                await asyncio.sleep(min(pause, _NAP_SECONDS))
            else:
                started, shown = time.monotonic(), newest.frame
                halt = Halt()
                view = await self._pool.run(partial(self._look, newest, halt), self._core, halt)
                due = started + max(1 / self._fields.rate, (time.monotonic() - started) / _MAX_DUTY)
                if view and (problem := lost_value(encode(**view))):
                    cause = f"frame {shown} is not shown, because {problem}"
                    await self._link.send_text(encode(type="notice", message=cause))
                elif view:
                    metrics.SPECTRA.inc()
                    tally = self._stream.tally
                    progress = tally.progress() | tally.latest()
                    await self._link.send_text(encode(**view, **progress))

    def _look(self, newest: Answered, halt: Halt) -> dict[str, Any]:
        """Empty if it takes more work than a frame may have."""
        index = newest.frame - newest.run.first_frame
        run = newest.run.part(index, index + 1)
        try:
            # The frame is counted twice, for its floor and for its result.
            with Timed((self._core,), 2 * self._stream.spec.max_work, halt.set):
                view = self._view(run, newest.counted, halt)
        except Halted:
            return {}
        place = {"frame": newest.frame, "first_sample": newest.frame * run.hop}
        return {"type": view["type"], **place, **view}
