"""The server's side of the queues: every batch is kept, and sent again, until it is answered."""

import asyncio
import itertools
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from nats.aio.msg import Msg
from nats.js.errors import APIError

from tonecount_service._base.logs import logger
from tonecount_service._base.meter import Meter
from tonecount_service._cluster import messages, metrics
from tonecount_service._cluster.broker import Broker, Job
from tonecount_service._cluster.messages import AnswerParts, Failure, Heartbeat, MessageError
from tonecount_service._cluster.queues import Link
from tonecount_service._cluster.settings import BrokerSettings

_DEFAULT_PAYLOAD_LIMIT = 2**20
_SENDERS = 4  # each waits a round trip for the broker to confirm a batch
_AUDIT_INTERVAL = 0.5
_FULL_QUEUE_RETRY = 0.02
_WORKER_SILENCE = 4.0


@dataclass(frozen=True)
class TooLarge:
    """The broker that is there now takes less than the batch was cut for."""


@dataclass
class Ticket:
    """A batch that is waiting for its answer."""

    number: int
    message: bytes
    answer: asyncio.Future[list[messages.Item] | TooLarge]
    core: Meter
    spent: float = 0.0  # of a worker's processor time
    parts: AnswerParts = field(default_factory=AnswerParts)
    sent: bool = False
    sequence: int | None = None  # in the work queue, once the broker has confirmed it

    def note_spent(self, seconds: float) -> None:
        self.core.add(seconds - self.spent)
        self.spent = seconds


class Dispatcher:
    def __init__(self, settings: BrokerSettings) -> None:
        self._id = secrets.token_hex(8)
        self.broker = Broker(settings, f"tonecount server {self._id}")
        self.payload_limit = _DEFAULT_PAYLOAD_LIMIT
        self.queued_batches = 0
        self.refusal: str | None = None  # why the work queue took no more, if it did not
        self._tickets: dict[str, Ticket] = {}
        self._busy_streams: Counter[str] = Counter()
        self._numbers = itertools.count()
        self._unsent: asyncio.PriorityQueue[tuple[int, str]] = asyncio.PriorityQueue()
        self._withdrawn: dict[str, int] = {}
        self._workers: dict[str, tuple[int, float]] = {}  # threads, and when last heard

    @property
    def backlog(self) -> int:
        return len(self._tickets)

    @property
    def workers(self) -> int:
        return len(self._workers)

    @property
    def threads(self) -> int:
        return sum(threads for threads, _ in self._workers.values())

    def depth(self, is_slow: bool) -> int:
        """The batches that one stream may have under way. More would only wait in the queue."""
        # For each thread one waiting, one being estimated and one written out; two on the wire.
        # Slow ones need no such lead, and would stand in front of other streams' batches.
        useful, least = (self.threads + 1, 1) if is_slow else (3 * self.threads + 2, 2)
        return max(least, math.ceil(useful / max(1, len(self._busy_streams))))

    @property
    def outage(self) -> str | None:
        """Why no batch can be answered now, if none can."""
        if self.broker.problem or self._workers:
            return self.broker.problem
        return "no worker is running: start one with `tonecount worker --nats URL`"

    async def run(self) -> None:
        await self.broker.run(self._attach)

    @contextmanager
    def submit(self, stream: str, message: bytes, core: Meter) -> Iterator[Ticket]:
        """Leaving the block before the answer has come withdraws the batch."""
        number = next(self._numbers)
        key = f"{self._id}.{number}"
        ticket = Ticket(number, message, asyncio.get_running_loop().create_future(), core)
        self._tickets[key] = ticket
        self._unsent.put_nowait((number, key))
        self._busy_streams[stream] += 1
        try:
            yield ticket
        finally:
            self._busy_streams[stream] -= 1
            if not self._busy_streams[stream]:
                del self._busy_streams[stream]
            del self._tickets[key]
            if ticket.sequence and not ticket.answer.done():
                self._withdrawn[key] = ticket.sequence

    def _unanswered(self, key: str) -> Ticket | None:
        ticket = self._tickets.get(key)
        return ticket if ticket and not ticket.answer.done() else None

    async def _attach(self, link: Link) -> list[Job]:
        self.payload_limit = link.work.payload_limit
        await link.client.subscribe(link.heartbeat_subject, cb=self._hear_worker)
        await link.receive_answers(self._id, partial(self._take_answer, link))
        return [self._watch(link), *(self._send(link) for _ in range(_SENDERS))]

    async def _send(self, link: Link) -> None:
        while True:
            number, key = await self._unsent.get()
            if not (ticket := self._unanswered(key)):
                continue
            if len(ticket.message) > self.payload_limit:
                ticket.answer.set_result(TooLarge())
                continue
            try:
                ticket.sequence = await link.work.store(key, ticket.message)
            except APIError as error:
                self.refusal = f"the broker's work queue is full ({error.description})"
                self._unsent.put_nowait((number, key))
                await asyncio.sleep(_FULL_QUEUE_RETRY)
            except BaseException:
                ticket.sent = True  # or perhaps not: the next connection's audit will tell
                raise
            else:
                ticket.sent, self.refusal = True, None
                if key not in self._tickets and not ticket.answer.done():
                    self._withdrawn[key] = ticket.sequence

    async def _take_answer(self, link: Link, message: Msg) -> None:
        if ticket := self._unanswered(link.answers.key(message)):
            try:
                answer = ticket.parts.add(message.data)
            except MessageError as error:
                answer = [Failure(f"a worker's answer was unreadable: {error}")]
            if answer is not None:
                ticket.note_spent(ticket.parts.seconds or ticket.spent)
                ticket.answer.set_result(answer)
        else:
            metrics.SURPLUS_ANSWERS.inc()
        await message.ack()

    async def _hear_worker(self, message: Msg) -> None:
        with suppress(MessageError):  # a worker that we cannot read cannot read our batches
            heartbeat, _ = messages.unpack(Heartbeat, message.data)
            for key, seconds in heartbeat.spent.items():
                if ticket := self._unanswered(key):
                    ticket.note_spent(seconds)
            known = self._workers.pop(heartbeat.worker, None)
            if heartbeat.threads:
                self._workers[heartbeat.worker] = heartbeat.threads, time.monotonic()
            if bool(known) != bool(heartbeat.threads):
                about = {"worker": heartbeat.worker, "threads": heartbeat.threads}
                logger.info("worker left" if known else "worker joined", extra=about)

    async def _watch(self, link: Link) -> None:
        try:
            while True:
                await self._audit(link)
                if self.broker.stopping.is_set():
                    break
                self._forget_silent_workers()
                await self.broker.pause(_AUDIT_INTERVAL)
            await link.jetstream.delete_consumer(link.answers.name, self._id)
        finally:
            self._workers.clear()

    async def _audit(self, link: Link) -> None:
        """Send again what the broker has lost, and take back what nobody waits for.

        A worker stores the answer before the batch leaves the work queue, and we take an answer
        before it leaves its queue. So a batch that is in neither, asked in this order, is lost.
        """
        sent = [key for key, ticket in self._tickets.items() if ticket.sent]
        withdrawn, self._withdrawn = self._withdrawn, {}
        waiting, totals = await link.work.contents(self._id)
        answered, _ = await link.answers.contents(self._id)
        await link.jetstream.consumer_info(link.answers.name, self._id)  # raises if it is gone
        self.queued_batches = totals.messages
        metrics.QUEUED_BYTES.set(totals.bytes)
        for key in sent:
            if key not in waiting and key not in answered and (ticket := self._unanswered(key)):
                ticket.sent, ticket.sequence = False, None
                self._unsent.put_nowait((ticket.number, key))
                metrics.RESENT_BATCHES.inc()
        for key in waiting & withdrawn.keys():
            with suppress(APIError):  # a worker has finished it meanwhile
                await link.jetstream.delete_msg(link.work.name, withdrawn[key])
            # Only now, so that no worker can take it after the news.
            withdrawal = messages.pack(messages.Withdrawal, batches=[key])
            await link.client.publish(link.heartbeat_subject, withdrawal)

    def _forget_silent_workers(self) -> None:
        for worker, (_, heard) in list(self._workers.items()):
            if time.monotonic() - heard > _WORKER_SILENCE:
                del self._workers[worker]
                logger.warning("worker went silent", extra={"worker": worker})
