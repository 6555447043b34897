"""One running stream: samples in, and an outcome for every frame out, in order.

    link -> inlet -> backlog -> `depth` workers -> submitter -> order -> step, writer
    -> client, watchers
                                                                                 -> chronicle

Whatever arrives during one kernel call gathers in the backlog, and becomes the next call's batch.
A block of just one frame that finds the stream idle is answered first, and booked afterwards.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NoReturn

from tonecount import InputError
from tonecount.framing import FrameRun
from tonecount_service._base import metrics
from tonecount_service._base.fields import LossFields, StreamFields
from tonecount_service._base.json_body import parse_object
from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import LAST_READ_SECONDS, MAX_BODY_BYTES, Settings
from tonecount_service._base.tasks import first_of
from tonecount_service._events.chronicle import Chronicle
from tonecount_service._streams.audience import Audience
from tonecount_service._streams.backlog import Backlog, Entry
from tonecount_service._streams.description import described, sender_of
from tonecount_service._streams.inlet import Inlet, SpoolRoom
from tonecount_service._streams.tally import Tally
from tonecount_service._streams.waterfall import Waterfall
from tonecount_service._streams.writer import Writer
from tonecount_service._transport.uvicorn_internals import Link
from tonecount_service._work import programs
from tonecount_service._work.backend import Backend, StreamSpec
from tonecount_service._work.counters import RadarCounter
from tonecount_service._work.outcomes import (
    Counted,
    Gap,
    Message,
    Outcome,
    Results,
    encode,
    frames_of,
)
from tonecount_service._work.pools import Pools

_MAX_CONTROL_CHARACTERS = 8192
# While a batch is under way, small blocks gather in the socket: waking for each costs half a frame.
_SMALL_BLOCK_BYTES = 16 * 1024
_GATHER_SECONDS = 0.001
_NOTICE_SECONDS = 10.0  # a client that is held back hears nothing else, and may give up on silence


class Stream:
    def __init__(
        self,
        link: Link,
        fields: StreamFields,
        spec: StreamSpec,
        settings: Settings,
        pools: Pools,
        spool: SpoolRoom,
        chronicle: Chronicle | None = None,
    ) -> None:
        self.spec = spec
        self.name = fields.name
        self.sender = sender_of(spec, fields)
        self.tally = Tally()
        self.audience = Audience(settings.queue_bytes)
        self._settings = settings
        self.chronicle, self._has_begun = chronicle, False
        self._writer = Writer(spec, pools, self.tally.smoother, fields.smooth, chronicle)
        self._waterfall = None
        if fields.waterfall:
            self._waterfall = Waterfall(spec.counter, fields.waterfall, pools.spectra, spec.core)
        self._step_notice: str | None = None
        self._link = link
        self._inlet = Inlet(link, self._receive, spool)
        self._fields = fields
        self._started = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        shape = spec.datatype, spec.frame_length, spec.hop
        self._backlog = Backlog(*shape, fields.first_frame, settings.queue_bytes)
        self._drops = fields.overflow == "drop"
        self._has_work = asyncio.Event()
        self._workers = 0
        self._under_way = 0  # entries that workers have taken and not yet answered
        self._last_turn: asyncio.Event | None = None
        self._notices: deque[bytes] = deque(maxlen=8)
        self._has_notice = asyncio.Event()
        self._active_at = time.monotonic()
        # Why no more samples are accepted: "end", "shutdown", or the client's mistake.
        self._ending: str | Exception | None = None

    @property
    def queued_bytes(self) -> int:
        return self._backlog.size

    def describe(self, **middle: object) -> dict[str, Any]:
        return described(self.spec, self._fields, started=self._started, **middle)

    async def run(
        self, backend: Backend, stopping: asyncio.Event, **private: object
    ) -> dict[str, Any]:
        """Serve the stream to its end, and return the fields of `done`.

        The `private` keys go in the sender's `ready`, and to no watcher.
        """
        self._submitter = backend.open(self.spec, self._notify)
        names = {"stream": self.spec.id, "stream_name": self.name}
        shape = {"datatype": self.spec.datatype.name, "frame_length": self.spec.frame_length}
        logger.info("stream started", extra=names | shape)
        if self.chronicle:
            self.chronicle.connect(self._fields, self.spec, self.describe())
        reason = "disconnect"
        try:
            reason = await self._serve(stopping, private)
            return {**self.tally.totals(), **self._backlog.leftovers(), "reason": reason}
        finally:
            self._inlet.close()
            del self._submitter  # it may refer back to us, which would keep our memory in use
            self.audience.close(reason)
            if self.chronicle:
                may_resume = bool(self.spec.step) and reason == "disconnect"
                self.chronicle.disconnect(reason, may_resume=may_resume)
            logger.info("stream ended", extra={**names, **self.tally.totals(), "reason": reason})

    async def _serve(self, stopping: asyncio.Event, private: dict[str, object]) -> str:
        limits = {"max_block_bytes": MAX_BODY_BYTES, "idle_timeout": self._settings.idle_timeout}
        ready = self.describe(**limits) | private | self.sender
        await self._link.send_text(encode(type="ready", **ready))
        self._inlet.open()
        await first_of(
            self._work_until_finished(),
            self._send_notices(),
            self._tell_of_compiling(),
            self._watch_for_silence(),
            self._wait_out_shutdown(stopping),
        )
        if unanswered := self._unanswered():
            first = self._fields.first_frame + self.tally.frames
            reason = "the server stopped before it reached these frames"
            await self._deliver(Gap(first, unanswered, "shutdown", reason))
        if self._waterfall and (rows := self._waterfall.last_message()):
            await self._link.send_text(rows)
        if isinstance(self._ending, Exception):
            raise self._ending
        return str(self._ending)

    def _unanswered(self) -> int:
        return self._backlog.end_frame() - self._fields.first_frame - self.tally.frames

    def _finish(self, ending: str | Exception) -> None:
        """Accept no more samples. The frames already accepted are still answered."""
        self._ending = ending
        if ending == "end":
            self._inlet.hold(False)  # so that samples after it are heard, and refused
        else:
            self._inlet.close()
        self._has_work.set()

    def _receive(self, message: bytes | str, is_alone: bool) -> None:
        self._active_at = now = time.monotonic()
        if not self._has_begun and message and self.chronicle:
            self._has_begun = True
            self.chronicle.begin()
        is_idle = is_alone and not (self._under_way or self._ending or self._waterfall)
        if is_idle and isinstance(message, bytes) and not (self._fields.smooth or self.spec.clock):
            frame = self._backlog.frame_filled_by(message)
            if frame is not None and (
                sent := self._submitter.answer(message, frame, self._link.write_text)
            ):
                return self._book(message, sent, now)
        try:
            self._accept(message, now)
        except Exception as mistake:
            self._finish(mistake)
        self._has_work.set()
        if self._under_way and len(message) < _SMALL_BLOCK_BYTES:
            self._link.rest(_GATHER_SECONDS)
        if self._drops:
            self._shed(now)
        elif self._backlog.is_full and not self._ending:
            self._inlet.hold(True)

    def _book(self, block: bytes, sent: Results, arrived: float) -> None:
        metrics.STREAM_BYTES.inc(len(block))
        self.tally.smoother.add(sent.last_count or 0, sent.confidence)
        self._account_for(sent, self._backlog.pass_on(block))
        metrics.STREAM_SECONDS.observe(self._active_at - arrived)

    def _shed(self, now: float) -> None:
        self._backlog.shed(now - self._settings.drop_after)

    def _accept(self, message: bytes | str, now: float) -> None:
        if self._ending == "end" and message:
            raise InputError('nothing may follow {"type": "end"}')
        if self._ending:
            return
        if not isinstance(message, str):
            metrics.STREAM_BYTES.inc(len(message))
            return self._backlog.add(message, now)
        if len(message) > _MAX_CONTROL_CHARACTERS:
            raise InputError("expected a short text message; samples go in binary messages")
        control = parse_object(message.encode(), "a text message")
        if control.get("type") == "end":
            if isinstance(self.spec.counter, RadarCounter) and (rest := self._rest_of_frame()):
                self._backlog.lose(rest, "the stream ended inside this cube", now)
            self._finish("end")
        elif control.get("type") == "gap":
            loss = LossFields.parse(control)
            self._backlog.lose(loss.samples or self._rest_of_frame(), loss.reason, now)
        else:
            raise InputError('expected binary samples, or text of type "gap" or "end"', "type")

    def _rest_of_frame(self) -> int:
        """After a break of unknown length, a sender of whole frames starts a new one."""
        return self._backlog.rest_of_frame() if self.spec.counter.is_blocked else 0

    async def _work_until_finished(self) -> None:
        try:
            async with asyncio.TaskGroup() as workers:
                self._hire(workers)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    def _hire(self, workers: asyncio.TaskGroup) -> None:
        while self._workers < max(1, self._submitter.depth):
            self._workers += 1
            workers.create_task(self._work(workers))

    async def _work(self, workers: asyncio.TaskGroup) -> None:
        while self._workers <= max(1, self._submitter.depth) and (
            entry := await self._next_entry()
        ):
            self._under_way += 1
            self._hire(workers)
            # Batches may finish in any order, so each waits for the one before it to be sent.
            previous, turn = self._last_turn, asyncio.Event()
            self._last_turn = turn
            item = entry.item
            outcomes = [] if isinstance(item, Gap) else await self._process(item)
            if previous:
                await previous.wait()
            if isinstance(item, Gap):
                await self._deliver(item)
            else:
                for outcome in outcomes:
                    await self._answer(outcome, item)
            turn.set()
            self._under_way -= 1
            if isinstance(item, FrameRun):
                metrics.STREAM_SECONDS.observe(self._active_at - entry.arrived)
            # Nothing above need have waited, and other streams must get their turns.
            await asyncio.sleep(0)
        self._workers -= 1

    async def _next_entry(self) -> Entry | None:
        while True:
            if self._drops:
                self._shed(time.monotonic())
            entry = self._backlog.take(min(self._submitter.max_frames, self._writer.max_frames))
            if not self._backlog.is_full:
                self._inlet.hold(False)  # which may deliver more
            if entry or (self._ending and not self._backlog.size):
                return entry
            if not self._backlog.size:
                self._has_work.clear()
            await self._has_work.wait()

    async def _process(self, run: FrameRun) -> list[Outcome]:
        try:
            if self._drops and (obstacle := await programs.obstacle(self.spec.programs)):
                return [Gap(run.first_frame, run.count, "overflow", obstacle)]
            await programs.loaded(self.spec.programs)
            return await self._submitter.process(run)
        except Exception as error:
            return [self._failure(run.first_frame, run.count, error)]

    async def _answer(self, outcome: Outcome, run: FrameRun) -> None:
        try:
            messages, counted = await self._writer.messages(outcome, run)
        except Exception as error:
            messages, counted = [self._failure(outcome.first_frame, outcome.frames, error)], None
        for message in messages:
            await self._deliver(message, run, counted)
            if self._waterfall and isinstance(message, Results):
                async for rows in self._waterfall.messages(frames_of(message, run)):
                    if rows:
                        await self._link.send_text(rows)
        if self.spec.step and (notice := self.spec.step.notice) and notice != self._step_notice:
            self._step_notice = notice
            self._notify(notice)

    def _failure(self, first_frame: int, frames: int, error: Exception) -> Gap:
        if isinstance(error, InputError):
            # The options are at fault, so every later frame would fail in the same way.
            self._finish(error)
            return Gap(first_frame, frames, "failed", str(error))
        logger.error("a batch failed", exc_info=error, extra={"stream": self.spec.id})
        reason = "the server failed on these frames; its log has the cause"
        return Gap(first_frame, frames, "failed", reason)

    async def _deliver(
        self, message: Message, run: FrameRun | None = None, counted: Counted | None = None
    ) -> None:
        await self._link.send_text(message.text())
        self._account_for(message, run, counted)

    def _account_for(
        self, message: Message, run: FrameRun | None, counted: Counted | None = None
    ) -> None:
        self._active_at = time.monotonic()
        self.tally.add(message)
        self.audience.publish(message)
        if self.chronicle:
            self.chronicle.note(message, counted)
        if run and isinstance(message, Results):
            self.audience.show(message, run, counted)
            if counted and counted.track_count is not None:
                last = message.first_frame + message.frames - 1 - counted.first_frame
                self.tally.track_count = int(counted.track_count[last])

    def _notify(self, text: str) -> None:
        self._notices.append(encode(type="notice", message=text))
        self._has_notice.set()
        self.audience.notify(self._notices[-1])

    async def _send_notices(self) -> NoReturn:
        while True:
            await self._has_notice.wait()
            self._has_notice.clear()
            while self._notices:
                await self._link.send_text(self._notices.popleft())

    async def _tell_of_compiling(self) -> None:
        """It ends only by raising why the kernels cannot be loaded."""
        while obstacle := await programs.obstacle(self.spec.programs):
            self._notify(f"results are held up because {obstacle}")
            with suppress(TimeoutError):
                async with asyncio.timeout(_NOTICE_SECONDS):
                    await programs.loaded(self.spec.programs)
                self._notify("the kernels are ready")
        await asyncio.Future()

    async def _watch_for_silence(self) -> NoReturn:
        timeout = self._settings.idle_timeout
        while True:
            # A client that is waiting for its results is not idle.
            idle = 0 if self._unanswered() else time.monotonic() - self._active_at
            if idle >= timeout:
                raise Problem(
                    408, f"nothing was sent for {timeout:g} s; an empty block keeps a stream open"
                )
            await asyncio.sleep(timeout - idle)

    async def _wait_out_shutdown(self, stopping: asyncio.Event) -> None:
        await stopping.wait()
        await asyncio.sleep(LAST_READ_SECONDS)
        self._finish(self._ending or "shutdown")
        await asyncio.sleep(self._settings.shutdown_timeout)
