"""A worker: pulls batches, estimates them, stores the answers, and only then acknowledges."""

import asyncio
import secrets
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field

import orjson
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api
from nats.js.errors import APIError

from tonecount import InputError
from tonecount_service._base.logs import logger
from tonecount_service._base.meter import Meter
from tonecount_service._base.tasks import first_of
from tonecount_service._cluster import messages
from tonecount_service._cluster.broker import Broker, Job
from tonecount_service._cluster.evaluator import Evaluator
from tonecount_service._cluster.messages import Failure, Heartbeat, Item, MessageError, Withdrawal
from tonecount_service._cluster.queues import WORKERS, Link
from tonecount_service._cluster.settings import BrokerSettings
from tonecount_service._work.pools import SHORT_BUDGET

MAX_DELIVERIES = 3
_RETRY_DELAY = 0.2
_HEARTBEAT_INTERVAL = 1.0
_PULL_SECONDS = 0.5  # a pull is always left to expire, so this is how long stopping may take
_STANDING_PULL = orjson.dumps({"batch": 1, "expires": int(_PULL_SECONDS * 1e9)})
_GLANCE = orjson.dumps({"batch": 1, "no_wait": True})
_GLANCE_INTERVAL = 0.05
_NOTHING_THERE = api.StatusCode.NO_MESSAGES, api.StatusCode.REQUEST_TIMEOUT
_BROKER_TIMEOUT = 5.0
_ANSWER_PART_BYTES = 2**20
_MOST_IN_HAND = 16  # for each thread


@dataclass
class _Held:
    message: Msg
    since: float = field(default_factory=time.monotonic)
    spent: Meter = field(default_factory=Meter)
    withdrawn: asyncio.Event = field(default_factory=asyncio.Event)
    is_counted: bool = False


class Worker:
    def __init__(self, settings: BrokerSettings, threads: int) -> None:
        self._id = f"{socket.gethostname()[:64]}-{secrets.token_hex(4)}"
        self._threads = threads
        self._broker = Broker(settings, f"tonecount worker {self._id}")
        self._evaluator = Evaluator(threads)

    async def run(self) -> None:
        """Work until `stop`. Raises `InputError` if the broker refuses us at the start."""
        logger.info("worker started", extra={"worker": self._id, "threads": self._threads})
        await self._broker.run(self._attach, fail_if_refused=True)
        logger.info("worker stopped", extra={"worker": self._id})

    def stop(self) -> None:
        """Take no more batches, and finish those in hand."""
        logger.info("worker stopping", extra={"worker": self._id})
        self._broker.stopping.set()

    async def _attach(self, link: Link) -> list[Job]:
        ack_wait = await link.join_workers()
        shift = _Shift(link, self._evaluator, self._threads, self._id)
        await link.client.subscribe(link.heartbeat_subject, cb=shift.hear)
        return shift.jobs(ack_wait, self._broker.stopping)


class _Shift:
    """A worker's time on one connection. Batches in hand when it breaks are delivered again."""

    def __init__(self, link: Link, evaluator: Evaluator, threads: int, worker: str) -> None:
        self._link = link
        self._evaluator = evaluator
        self._threads = threads
        self._worker = worker
        self._pulled: asyncio.Queue[_Held] = asyncio.Queue()
        self._in_hand: dict[str, _Held] = {}
        self._has_room = asyncio.Event()

    def jobs(self, ack_wait: float, stopping: asyncio.Event) -> list[Job]:
        handlers = [self._handle() for _ in range(_MOST_IN_HAND * self._threads)]
        return [self._pull(stopping), self._report(ack_wait), *handlers]

    async def hear(self, message: Msg) -> None:
        with suppress(MessageError):  # most are other workers' heartbeats
            keys = messages.unpack(Withdrawal, message.data)[0].batches
            for held in self._in_hand.values():
                if self._link.work.key(held.message) in keys:
                    held.withdrawn.set()

    async def _pull(self, stopping: asyncio.Event) -> None:
        client = self._link.client
        inbox = await client.subscribe(client.new_inbox())
        while not stopping.is_set():
            self._has_room.clear()
            request = self._request()
            if request and (message := await self._fetch(inbox, request)):
                await self._accept(message)
            elif request != _STANDING_PULL:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_GLANCE_INTERVAL):
                        await self._has_room.wait()
        await self._pulled.join()
        self._threads = 0
        await self._beat()
        await client.flush()

    def _request(self) -> bytes | None:
        """How to ask for another batch, if there is room for one."""
        if len(self._in_hand) >= _MOST_IN_HAND * self._threads:
            return None
        taken = [held.since for held in self._in_hand.values() if not held.is_counted]
        if len(taken) < self._threads:
            return _STANDING_PULL
        # A busy worker takes only what no idle one has asked for: one batch more than its threads,
        # so that none waits for the broker. Slow batches do not count, or the queue would stop.
        slow_before = time.monotonic() - SHORT_BUDGET
        return _GLANCE if sum(since > slow_before for since in taken) <= self._threads else None

    async def _fetch(self, inbox: Subscription, request: bytes) -> Msg | None:
        # Not nats-py's fetch: it can leave a pull open after it returns, and the batch that then
        # arrives would use up its deliveries unseen.
        subject = f"{api.DEFAULT_PREFIX}.CONSUMER.MSG.NEXT.{self._link.work.name}.{WORKERS}"
        await self._link.client.publish(subject, request, reply=inbox.subject)
        message = await inbox.next_msg(_PULL_SECONDS + _BROKER_TIMEOUT)
        if message.reply:
            return message
        if (message.headers or {}).get(api.Header.STATUS) not in _NOTHING_THERE:
            APIError.from_msg(message)
        return None

    async def _accept(self, message: Msg) -> None:
        self._in_hand[message.reply] = held = _Held(message)
        # A batch that comes again may be what killed the last worker. It runs alone, so that no
        # other batch is given up with it.
        suspect = message.metadata.num_delivered > 1
        if suspect:
            await self._pulled.join()
        self._pulled.put_nowait(held)
        if suspect:
            await self._pulled.join()

    async def _handle(self) -> None:
        work, answers = self._link.work, self._link.answers
        while True:
            held = await self._pulled.get()
            message = held.message
            answer = await first_of(self._answer(held), _nothing_once(held.withdrawn))
            held.is_counted = True
            self._has_room.set()
            if answer:
                limit = min(answers.payload_limit, _ANSWER_PART_BYTES)
                seconds = None if isinstance(answer[0], Failure) else held.spent.total
                for part in messages.encode_answer(answer, limit, seconds):
                    await answers.store(work.key(message), part)
            del self._in_hand[message.reply]
            await (message.nak(_RETRY_DELAY) if answer is None else message.ack())
            self._pulled.task_done()

    async def _answer(self, held: _Held) -> list[Item] | None:
        """No answer leaves the batch to another, perhaps better worker."""
        delivery = held.message.metadata.num_delivered
        about = {"batch": self._link.work.key(held.message), "delivery": delivery}
        if delivery > MAX_DELIVERIES:
            reason = "each time, the worker died or lost the broker before it had answered"
            logger.error("batch failed", extra={**about, "why": reason})
        else:
            try:
                return await self._evaluator.answer(held.message.data, held.spent)
            except Exception as error:
                foreseen = isinstance(error, InputError | MessageError)
                reason = str(error) if foreseen else f"the worker raised {type(error).__name__}"
                logger.error("batch failed", extra={**about, "why": reason}, exc_info=not foreseen)
            if delivery < MAX_DELIVERIES:
                return None
        return [Failure(f"given up after {MAX_DELIVERIES} deliveries: {reason}")]

    async def _report(self, ack_wait: float) -> None:
        while True:
            await self._beat()
            for held in list(self._in_hand.values()):
                await held.message.in_progress()
            await asyncio.sleep(min(_HEARTBEAT_INTERVAL, ack_wait / 5))

    async def _beat(self) -> None:
        spent = {
            self._link.work.key(held.message): round(held.spent.total, 3)
            for held in self._in_hand.values()
            if held.spent.total > SHORT_BUDGET
        }
        heartbeat = messages.pack(
            Heartbeat, worker=self._worker, threads=self._threads, spent=spent
        )
        await self._link.client.publish(self._link.heartbeat_subject, heartbeat)


async def _nothing_once(withdrawn: asyncio.Event) -> list[Item]:
    await withdrawn.wait()
    return []
