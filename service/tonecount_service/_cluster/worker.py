"""A worker: pulls batches, estimates them, stores the answers, and only then acknowledges."""

import asyncio
import secrets
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import NamedTuple

import orjson
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError

import tonecount
from tonecount import Estimator, InputError
from tonecount_service._base.logs import logger
from tonecount_service._cluster import messages
from tonecount_service._cluster.broker import Broker, Job
from tonecount_service._cluster.messages import Failure, Heartbeat, MessageError
from tonecount_service._cluster.queues import WORKERS, Link
from tonecount_service._cluster.settings import BrokerSettings
from tonecount_service._work.outcomes import Outcome, outcomes_of
from tonecount_service._work.pacer import timed

MAX_DELIVERIES = 3
_RETRY_DELAY = 0.2
_HEARTBEAT_INTERVAL = 1.0
_PULL_SECONDS = 0.5  # a pull is always left to expire, so this is how long stopping may take
_PULL = orjson.dumps({"batch": 1, "expires": int(_PULL_SECONDS * 1e9)})
_BROKER_TIMEOUT = 5.0
_ANSWER_PART_BYTES = 2**20
_SHORT_FRAME = 2**13


class _Pools(NamedTuple):
    """Two, so that the next batch is estimated while the last one is written out."""

    estimating: ThreadPoolExecutor
    serialising: ThreadPoolExecutor


class Worker:
    def __init__(self, settings: BrokerSettings, threads: int) -> None:
        self._id = f"{socket.gethostname()[:64]}-{secrets.token_hex(4)}"
        self._threads = threads
        self._broker = Broker(settings, f"tonecount worker {self._id}")
        self._pools = _Pools(
            ThreadPoolExecutor(threads, "tonecount estimating"),
            ThreadPoolExecutor(threads, "tonecount serialising"),
        )

    async def run(self) -> None:
        """Work until `stop`. Raises `InputError` if the broker refuses us at the start."""
        logger.info("worker started", extra={"worker": self._id, "threads": self._threads})
        with self._pools.estimating, self._pools.serialising:
            await self._broker.run(self._attach, fail_if_refused=True)
        logger.info("worker stopped", extra={"worker": self._id})

    def stop(self) -> None:
        """Take no more batches, and finish those in hand."""
        logger.info("worker stopping", extra={"worker": self._id})
        self._broker.stopping.set()

    async def _attach(self, link: Link) -> list[Job]:
        ack_wait = await link.join_workers()
        shift = _Shift(link, self._pools, self._threads, self._id)
        return shift.jobs(ack_wait, self._broker.stopping)


class _Shift:
    """A worker's time on one connection. Batches in hand when it breaks are delivered again."""

    def __init__(self, link: Link, pools: _Pools, threads: int, worker: str) -> None:
        self._link = link
        self._pools = pools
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

    async def _answer(self, message: Msg) -> tuple[list[Outcome] | Failure | None, float | None]:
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
        return Failure(f"given up after {MAX_DELIVERIES} deliveries: {reason}"), None

    async def _evaluate(self, batch: bytes) -> tuple[list[Outcome], float]:
        on = asyncio.get_running_loop().run_in_executor
        try:
            serialise, seconds = await on(self._pools.estimating, timed, partial(_estimate, batch))
        finally:
            self._room.release()
        outcomes, more = await on(self._pools.serialising, timed, serialise)
        return outcomes, seconds + more

    async def _report(self, ack_wait: float) -> None:
        while True:
            await self._beat()
            for message in list(self._in_hand.values()):
                await message.in_progress()
            await asyncio.sleep(min(_HEARTBEAT_INTERVAL, ack_wait / 5))

    async def _beat(self) -> None:
        heartbeat = messages.pack(Heartbeat, worker=self._worker, threads=self._threads)
        await self._link.client.publish(self._link.heartbeat_subject, heartbeat)


def _estimate(message: bytes) -> Callable[[], list[Outcome]]:
    """Run the kernels, and return what is left to do."""
    batch, run = messages.decode_batch(message)
    if batch.software != tonecount.__version__:
        _warn_of_other_release(batch.software)
    kept = _for_short_frames if run.frame_length <= _SHORT_FRAME else _for_long_frames
    estimator = kept(orjson.dumps(batch.options), run.frame_length, run.datatype.is_complex)
    return partial(outcomes_of, estimator.estimate_batch(run, skip_invalid=True), run, batch.detail)


def _new_estimator(options: bytes, *_shape: int) -> Estimator:
    return Estimator(**orjson.loads(options))


# Each estimator holds the plan for one shape of frame, and a plan grows with the frame.
_for_short_frames = lru_cache(maxsize=128)(_new_estimator)
_for_long_frames = lru_cache(maxsize=4)(_new_estimator)


@cache
def _warn_of_other_release(software: str) -> None:
    logger.warning(
        "a server runs another release, so results may differ from its own",
        extra={"server": software, "worker": tonecount.__version__},
    )
