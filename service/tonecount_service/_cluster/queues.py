"""The two JetStream streams of a namespace, their subjects and their consumers.

A batch travels on NAMESPACE.work.SERVER.NUMBER and its answer on NAMESPACE.answers.SERVER.NUMBER,
so even an unreadable batch can be answered, and a server can list what the broker holds of its own.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError

from tonecount_service._cluster.settings import BrokerSettings

WORKERS = "workers"  # the consumer that all workers share

_MIB = 2**20
_QUEUE_BYTES = 256 * _MIB
# A worker that is silent for this long loses its batches to another. A busy one keeps reporting.
_ACK_WAIT = 5.0
# These only clear up after a server that died: a live one sends again whatever has expired.
_WORK_LIFETIME = 600.0
_ANSWER_LIFETIME = 60.0
# JetStream's codes for a queue that does not fit: in memory, on disk, in the account's largest
# stream; and in a cluster, whose brokers may also just not be up yet.
_NO_ROOM, _NO_PEERS = (10028, 10047, 10122), (10005, 10023)
_NAME_IN_USE = 10058
# Memory is enough, since a server keeps each batch until it has the answer.
_STORES = {api.StorageType.MEMORY: "in memory", api.StorageType.FILE: "on disk"}


class NoRoom(Exception):
    """None of the broker's stores takes a queue."""

    def __init__(self, text: str, is_lasting: bool) -> None:
        super().__init__(text)
        self.is_lasting = is_lasting


@dataclass(frozen=True)
class Queue:
    jetstream: JetStreamContext
    name: str
    prefix: str
    payload_limit: int

    async def store(self, key: str, message: bytes) -> int:
        """Return the message's sequence number once the broker has stored it."""
        return (await self.jetstream.publish(f"{self.prefix}.{key}", message)).seq

    def key(self, message: Msg) -> str:
        """The SERVER.NUMBER of a message from this queue."""
        return message.subject.removeprefix(f"{self.prefix}.")

    async def contents(self, server: str) -> tuple[set[str], api.StreamState]:
        """The keys of one server's messages, and the totals of all servers."""
        info = await self.jetstream.stream_info(self.name, f"{self.prefix}.{server}.*")
        subjects = info.state.subjects or {}
        return {subject.removeprefix(f"{self.prefix}.") for subject in subjects}, info.state


@dataclass(frozen=True)
class Link:
    """One connection to a broker on which the queues exist."""

    client: Client
    jetstream: JetStreamContext
    work: Queue
    answers: Queue
    heartbeat_subject: str

    async def join_workers(self) -> float:
        """Return the seconds after which a silent worker's batch is delivered again."""
        try:
            info = await self.jetstream.consumer_info(self.work.name, WORKERS)
        except NotFoundError:
            # Workers count the deliveries: the broker's own limit would tell the server nothing.
            info = await self.jetstream.add_consumer(
                self.work.name, durable_name=WORKERS, ack_wait=_ACK_WAIT, max_ack_pending=-1
            )
        return info.config.ack_wait or _ACK_WAIT

    async def receive_answers(self, server: str, take: Callable[[Msg], Awaitable[None]]) -> None:
        inbox = self.client.new_inbox()
        # The consumer's own limit bounds what can be waiting here.
        await self.client.subscribe(inbox, cb=take, pending_bytes_limit=0)
        with suppress(NotFoundError):  # left from the server's last connection
            await self.jetstream.delete_consumer(self.answers.name, server)
        await self.jetstream.add_consumer(
            self.answers.name,
            name=server,
            filter_subject=f"{self.answers.prefix}.{server}.*",
            deliver_subject=inbox,
            max_ack_pending=32,
            inactive_threshold=_ANSWER_LIFETIME,
        )


async def _create(jetstream: JetStreamContext, config: api.StreamConfig) -> api.StreamConfig:
    """In the first store that has room."""
    refusals = {}
    for storage, place in _STORES.items():
        try:
            return (await jetstream.add_stream(replace(config, storage=storage))).config
        except APIError as error:
            if error.err_code not in (*_NO_ROOM, *_NO_PEERS, _NAME_IN_USE):
                raise
            refusals[place] = error
        with suppress(NotFoundError):  # another process has made it meanwhile, and taken the room
            return (await jetstream.stream_info(config.name or "")).config
    reasons = " or ".join(f"{place} ({error.description})" for place, error in refusals.items())
    raise NoRoom(
        f"the broker has no room for the queue {config.name}, of {(config.max_bytes or 0) / _MIB:g}"
        f" MiB, {reasons}: see its max_memory_store and max_file_store, and the account's limits",
        all(error.err_code in _NO_ROOM for error in refusals.values()),
    )


async def open_link(client: Client, settings: BrokerSettings) -> Link:
    """Create the queues if they are missing. An operator's own are used as found."""
    jetstream = client.jetstream()
    namespace = settings.nats_namespace

    async def open_queue(
        kind: str, lifetime: float, discard: api.DiscardPolicy, size: int | None = None
    ) -> Queue:
        name, prefix = f"{namespace}-{kind}", f"{namespace}.{kind}"
        try:
            config = (await jetstream.stream_info(name)).config
        except NotFoundError:
            wanted = api.StreamConfig(
                name=name,
                subjects=[f"{prefix}.*.*"],
                retention=api.RetentionPolicy.WORK_QUEUE,
                max_bytes=size or _QUEUE_BYTES,
                max_age=lifetime,
                discard=discard,
                num_replicas=settings.nats_replicas or 1,
            )
            config = await _create(jetstream, wanted)
        asked = {"max_bytes": size, "num_replicas": settings.nats_replicas}
        changes = {key: new for key, new in asked.items() if new and new != getattr(config, key)}
        if changes:
            config = (await jetstream.update_stream(config, **changes)).config
        limits = client.max_payload, config.max_msg_size or 0, (config.max_bytes or 0) // 2
        return Queue(jetstream, name, prefix, min(limit for limit in limits if limit > 0))

    size = round(settings.nats_queue_mib * _MIB) if settings.nats_queue_mib else None
    work = await open_queue("work", _WORK_LIFETIME, api.DiscardPolicy.NEW, size)
    # Answers that nobody collects must not stop the workers, so here the oldest give way.
    answers = await open_queue("answers", _ANSWER_LIFETIME, api.DiscardPolicy.OLD)
    return Link(client, jetstream, work, answers, f"{namespace}.workers")
