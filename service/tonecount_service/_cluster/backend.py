"""The stream backend of `tonecount serve --nats`."""

import asyncio
import time
from collections.abc import Callable

import orjson

from tonecount import LimitError
from tonecount.framing import FrameRun
from tonecount_service._base.logs import logger
from tonecount_service._cluster import metrics
from tonecount_service._cluster.dispatcher import Dispatcher, Ticket, TooLarge
from tonecount_service._cluster.messages import (
    HEADER_BYTES,
    Deferred,
    Failure,
    Item,
    Packed,
    encode_batch,
)
from tonecount_service._cluster.settings import BrokerSettings
from tonecount_service._work.backend import BackendStatus, StreamSpec, Submitter
from tonecount_service._work.outcomes import Counted, Gap, Outcome, Results
from tonecount_service._work.pools import SHORT_BUDGET

# A message costs about as much as forty ordinary frames, so a batch should hold many. These keep
# it short enough that other streams get their turn, and its answer a reasonable size.
_BATCH_SECONDS = 0.05
_BATCH_BYTES = 2**20
_BATCH_FRAMES = 1024
# Longer than a worker's heartbeat, so that a server that has just connected has heard them all.
_PATIENCE = 2.0
_NOTICE_INTERVAL = 10.0
_DEFERRAL_SECONDS = 1.0
_OTHER_FRAMES = "a worker answered for other frames than it was sent"


class NatsBackend:
    def __init__(self, settings: BrokerSettings) -> None:
        self._dispatcher = dispatcher = Dispatcher(settings)
        metrics.WORKERS.set_function(lambda: dispatcher.workers)
        metrics.WORKER_THREADS.set_function(lambda: dispatcher.threads)
        metrics.QUEUED_BATCHES.set_function(lambda: dispatcher.queued_batches)

    async def start(self) -> None:
        self._running = asyncio.create_task(self._dispatcher.run())

    async def close(self) -> None:
        self._dispatcher.broker.stopping.set()
        await self._running

    def status(self) -> BackendStatus:
        dispatcher = self._dispatcher
        # Ready without workers: the queue takes batches, and only streams need them.
        ready = dispatcher.broker.problem is None
        return BackendStatus(
            "nats", ready, dispatcher.outage or _load(dispatcher), dispatcher.backlog
        )

    def open(self, spec: StreamSpec, notify: Callable[[str], None]) -> Submitter:
        return _BrokerSubmitter(self._dispatcher, spec, notify)


def _load(dispatcher: Dispatcher) -> str:
    return (
        f"workers: {dispatcher.workers}, threads: {dispatcher.threads}, "
        f"batches in the queue: {dispatcher.queued_batches}"
    )


class _BrokerSubmitter:
    def __init__(
        self, dispatcher: Dispatcher, spec: StreamSpec, notify: Callable[[str], None]
    ) -> None:
        self._dispatcher = dispatcher
        self._spec = spec
        self._notify = notify
        self._options = orjson.dumps(spec.counter.given())
        self._held_up = False
        self._noticed = 0.0
        if error := self._oversize():
            raise error
        # A generous guess, until workers have said what these frames take.
        self._frame_seconds = spec.counter.work(2) - spec.counter.work(1)

    @property
    def depth(self) -> int:
        return self._dispatcher.depth(is_slow=self._frame_seconds > SHORT_BUDGET)

    @property
    def max_frames(self) -> int:
        spec = self._spec
        room = min(_BATCH_BYTES, self._dispatcher.payload_limit - self._overhead)
        fitting = (room // spec.datatype.sample_bytes - spec.frame_length) // spec.hop + 1
        in_time = int(_BATCH_SECONDS / max(self._frame_seconds, _BATCH_SECONDS / _BATCH_FRAMES))
        return max(1, min(fitting, in_time))

    def answer(self, block: bytes, frame: int, send: Callable[[bytes], None]) -> None:
        """Every frame goes through the broker."""

    async def process(self, run: FrameRun) -> list[Outcome]:
        while isinstance(outcomes := await self._attempt(run), Deferred):
            self._announce(outcomes.reason)
            if self._spec.overflow == "drop":
                return [Gap(run.first_frame, run.count, "overflow", outcomes.reason)]
            await asyncio.sleep(_DEFERRAL_SECONDS)
        return outcomes

    async def _attempt(self, run: FrameRun) -> list[Outcome] | Deferred:
        drops = self._spec.overflow == "drop"
        if drops and self._held_up and (outage := self._dispatcher.outage):
            return [Gap(run.first_frame, run.count, "overflow", outage)]
        message = encode_batch(self._spec, self._options, run)
        with self._dispatcher.submit(self._spec.id, message, self._spec.core) as ticket:
            started = time.monotonic()
            while not (await asyncio.wait([ticket.answer], timeout=_PATIENCE))[0]:
                # Busy workers are no reason to drop a stored batch: under a steady overload
                # every batch would be dropped just as its turn came.
                if obstacle := self._obstacle(ticket):
                    self._announce(obstacle)
                    if drops:
                        return [Gap(run.first_frame, run.count, "overflow", obstacle)]
                elif time.monotonic() - started > _NOTICE_INTERVAL:
                    self._announce("the workers are busy")
        answer = ticket.answer.result()
        if isinstance(answer, list) and isinstance(answer[0], Deferred):
            return answer[0]
        if (seconds := ticket.parts.seconds) is not None:
            self._frame_seconds += (seconds / run.count - self._frame_seconds) * 0.75
        if self._held_up and not self._dispatcher.outage:
            self._held_up = False
            self._notify("the workers are answering again")
        if isinstance(answer, TooLarge):
            if error := self._oversize():
                return self._give_up(run, str(error))
            return [
                item for part in run.split(self.max_frames) for item in await self.process(part)
            ]
        try:
            return self._read(answer, run)
        except ValueError as error:
            return self._give_up(run, str(error))

    def _read(self, items: list[Item], run: FrameRun) -> list[Outcome]:
        spec, frame, end = self._spec, run.first_frame, run.first_frame + run.count
        outcomes: list[Outcome] = []
        for item in items:
            if isinstance(item, Failure | Deferred):
                raise ValueError(item.reason)
            if item.first_frame != frame or not 0 < item.frames <= end - frame:
                raise ValueError(_OTHER_FRAMES)
            if isinstance(item, Results) and spec.step:
                raise ValueError("this stream needs workers of the server's own release")
            if isinstance(item, Packed):
                columns = spec.counter.unpack(memoryview(item.data), item.frames, spec.detail)
                outcomes.append(Counted(frame, item.frames, columns))
            else:
                outcomes.append(item)
            frame += item.frames
        if frame != end:
            raise ValueError(_OTHER_FRAMES)
        return outcomes

    @property
    def _overhead(self) -> int:
        return HEADER_BYTES + len(self._options)

    def _oversize(self) -> LimitError | None:
        spec, limit = self._spec, self._dispatcher.payload_limit
        frame_bytes = spec.frame_length * spec.datatype.sample_bytes
        if frame_bytes + self._overhead <= limit:
            return None
        return LimitError(
            f"a frame of {spec.frame_length} {spec.datatype.name} samples with its options needs a "
            f"message of {frame_bytes + self._overhead} bytes, and the broker takes {limit}: raise "
            "its max_payload (and --nats-queue-mib to twice that), or use a shorter frame",
            "frame_length",
        )

    def _obstacle(self, ticket: Ticket) -> str | None:
        return self._dispatcher.outage or (None if ticket.sent else self._dispatcher.refusal)

    def _announce(self, obstacle: str) -> None:
        now = time.monotonic()
        if not self._held_up or now - self._noticed >= _NOTICE_INTERVAL:
            self._held_up, self._noticed = True, now
            self._notify(f"results are held up because {obstacle}")

    def _give_up(self, run: FrameRun, reason: str) -> list[Outcome]:
        metrics.FAILED_BATCHES.inc()
        logger.error("batch given up", extra={"stream": self._spec.id, "why": reason})
        return [Gap(run.first_frame, run.count, "failed", reason)]
