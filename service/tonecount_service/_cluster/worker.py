"""A worker: pulls batches, estimates them, stores the answers, and only then acknowledges."""

import asyncio
import secrets
import socket
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial

import orjson
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError

import tonecount
from tonecount import InputError
from tonecount_service._base.logs import logger
from tonecount_service._cluster import messages
from tonecount_service._cluster.broker import Broker, Job
from tonecount_service._cluster.messages import Failure, Heartbeat, Item, MessageError, Packed
from tonecount_service._cluster.queues import WORKERS, Link
from tonecount_service._cluster.settings import BrokerSettings
from tonecount_service._work.counters import COUNTERS, Counter
from tonecount_service._work.outcomes import Counted, written
from tonecount_service._work.pacer import timed

MAX_DELIVERIES = 3
_RETRY_DELAY = 0.2
_HEARTBEAT_INTERVAL = 1.0
_PULL_SECONDS = 0.5  # a pull is always left to expire, so this is how long stopping may take
_PULL = orjson.dumps({"batch": 1, "expires": int(_PULL_SECONDS * 1e9)})
_BROKER_TIMEOUT = 5.0
_ANSWER_PART_BYTES = 2**20
_SHORT_FRAME = 2**13


class Worker:
    def __init__(self, settings: BrokerSettings, threads: int) -> None:
        self._id = f"{socket.gethostname()[:64]}-{secrets.token_hex(4)}"
        self._threads = threads
        self._broker = Broker(settings, f"tonecount worker {self._id}")
        self._pool = ThreadPoolExecutor(threads, "tonecount estimating")

    async def run(self) -> None:
        """Work until `stop`. Raises `InputError` if the broker refuses us at the start."""
        logger.info("worker started", extra={"worker": self._id, "threads": self._threads})
        with self._pool:
            await self._broker.run(self._attach, fail_if_refused=True)
        logger.info("worker stopped", extra={"worker": self._id})

    def stop(self) -> None:
        """Take no more batches, and finish those in hand."""
        logger.info("worker stopping", extra={"worker": self._id})
        self._broker.stopping.set()

    async def _attach(self, link: Link) -> list[Job]:
        ack_wait = await link.join_workers()
        shift = _Shift(link, self._pool, self._threads, self._id)
        return shift.jobs(ack_wait, self._broker.stopping)


class _Shift:
    """A worker's time on one connection. Batches in hand when it breaks are delivered again."""

    def __init__(self, link: Link, pool: ThreadPoolExecutor, threads: int, worker: str) -> None:
        self._link = link
        self._pool = pool
        self._threads = threads
        self._worker = worker
        # For batches yet to be estimated: one more than the threads, so that none of them waits
        # for the broker, and no more, so that another worker can have the rest.
        self._room = asyncio.Semaphore(threads + 1)
        self._pulled: asyncio.Queue[Msg] = asyncio.Queue()
        self._in_hand: dict[str, Msg] = {}

    def jobs(self, ack_wait: float, stopping: asyncio.Event) -> list[Job]:
        # As many again may be on their way back.
        handlers = [self._handle() for _ in range(2 * (self._threads + 1))]
        return [self._pull(stopping), self._report(ack_wait), *handlers]

    async def _pull(self, stopping: asyncio.Event) -> None:
        # Not nats-py's fetch: it can leave a pull open after it returns, and the batch that then
        # arrives would use up its deliveries unseen.
        client = self._link.client
        subject = f"{api.DEFAULT_PREFIX}.CONSUMER.MSG.NEXT.{self._link.work.name}.{WORKERS}"
        inbox = await client.subscribe(client.new_inbox())
        while True:
            await self._room.acquire()
            if stopping.is_set():
                break
            await client.publish(subject, _PULL, reply=inbox.subject)
            message = await inbox.next_msg(_PULL_SECONDS + _BROKER_TIMEOUT)
            if message.reply:
                await self._accept(message)
            elif (message.headers or {}).get(api.Header.STATUS) == api.StatusCode.REQUEST_TIMEOUT:
                self._room.release()
            else:
                APIError.from_msg(message)
        await self._pulled.join()
        self._threads = 0
        await self._beat()
        await client.flush()

    async def _accept(self, message: Msg) -> None:
        self._in_hand[message.reply] = message
        # A batch that comes again may be what killed the last worker. It runs alone, so that no
        # other batch is given up with it.
        suspect = message.metadata.num_delivered > 1
        if suspect:
            await self._pulled.join()
        self._pulled.put_nowait(message)
        if suspect:
            await self._pulled.join()

    async def _handle(self) -> None:
        work, answers = self._link.work, self._link.answers
        while True:
            message = await self._pulled.get()
            answer, seconds = await self._answer(message)
            if answer is not None:
                limit = min(answers.payload_limit, _ANSWER_PART_BYTES)
                for part in messages.encode_answer(answer, limit, seconds):
                    await answers.store(work.key(message), part)
            del self._in_hand[message.reply]
            await (message.nak(_RETRY_DELAY) if answer is None else message.ack())
            self._pulled.task_done()

    async def _answer(self, message: Msg) -> tuple[list[Item] | None, float | None]:
        """The answer and its cost. No answer leaves the batch to another, perhaps better worker."""
        delivery = message.metadata.num_delivered
        about = {"batch": self._link.work.key(message), "delivery": delivery}
        if delivery > MAX_DELIVERIES:
            self._room.release()
            reason = "each time, the worker died or lost the broker before it had answered"
            logger.error("batch failed", extra={**about, "why": reason})
        else:
            try:
                return await self._evaluate(message.data)
            except Exception as error:
                foreseen = isinstance(error, InputError | MessageError)
                reason = str(error) if foreseen else f"the worker raised {type(error).__name__}"
                logger.error("batch failed", extra={**about, "why": reason}, exc_info=not foreseen)
            if delivery < MAX_DELIVERIES:
                return None, None
        return [Failure(f"given up after {MAX_DELIVERIES} deliveries: {reason}")], None

    async def _evaluate(self, batch: bytes) -> tuple[list[Item], float]:
        on = asyncio.get_running_loop().run_in_executor
        try:
            return await on(self._pool, timed, partial(_estimate, batch))
        finally:
            self._room.release()

    async def _report(self, ack_wait: float) -> None:
        while True:
            await self._beat()
            for message in list(self._in_hand.values()):
                await message.in_progress()
            await asyncio.sleep(min(_HEARTBEAT_INTERVAL, ack_wait / 5))

    async def _beat(self) -> None:
        heartbeat = messages.pack(Heartbeat, worker=self._worker, threads=self._threads)
        await self._link.client.publish(self._link.heartbeat_subject, heartbeat)


def _estimate(message: bytes) -> list[Item]:
    batch, run = messages.decode_batch(message)
    if is_foreign := batch.software != tonecount.__version__:
        _warn_of_other_release(batch.software)
    kept = _for_short_frames if run.frame_length <= _SHORT_FRAME else _for_long_frames
    shape = run.frame_length, run.datatype.is_complex
    counter = kept(batch.counter, orjson.dumps(batch.options), *shape)
    columns = counter.count(run)
    if batch.columns and not is_foreign:
        return [Packed(run.first_frame, run.count, counter.pack(columns, batch.detail))]
    # Another release lays its columns out in another way, and any release reads text.
    return [*written(Counted(run.first_frame, run.count, columns), batch.detail, run.hop)]


def _new_counter(kind: str, options: bytes, frame_length: int, is_complex: bool) -> Counter:
    if kind not in COUNTERS:
        raise MessageError(f"this worker has no counter of the kind {kind!r:.40}")
    return COUNTERS[kind](orjson.loads(options), frame_length, is_complex)


# Each counter holds the plan for one shape of frame, and a plan grows with the frame.
_for_short_frames = lru_cache(maxsize=128)(_new_counter)
_for_long_frames = lru_cache(maxsize=4)(_new_counter)


@cache
def _warn_of_other_release(software: str) -> None:
    logger.warning(
        "a server runs another release, so results may differ from its own",
        extra={"server": software, "worker": tonecount.__version__},
    )
