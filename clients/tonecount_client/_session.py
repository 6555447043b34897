"""A stream that outlives its connections."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterable, Callable, Iterable, Iterator
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import Any

from tonecount.datatypes import Datatype
from tonecount.joint import ChannelDatatype
from tonecount.radar import Config
from tonecount_client._encoding import Samples, as_bytes, channels_as_bytes, cubes_as_bytes
from tonecount_client._endpoint import Endpoint, Patience
from tonecount_client._errors import ClientError, ConnectionFailed, log, may_pass
from tonecount_client._ledger import MESSAGE_BYTES, Ledger
from tonecount_client._options import format_of
from tonecount_client._records import Gap, Lost, Result, Summary, events_in, span
from tonecount_client._relay import relay
from tonecount_client._socket import Socket

Block = Samples | Lost

# `feed` stops pulling its source while this many events are unread.
_MAX_UNREAD = 4096
_LONGEST_REASON = 500  # the server ends a stream for a text message that is too long


class Session:
    """Sends, receives and reconnects in the background. `events` may be emptied from any thread."""

    def __init__(self, endpoint: Endpoint, opening: dict[str, Any], resend: bool) -> None:
        self.events: deque[Result | Gap] = deque()
        self.connected = False
        self.id = ""
        self._endpoint = endpoint
        self._opening = opening
        self._resend = resend
        self._datatype = format_of(Datatype.parse(opening["datatype"]), opening)
        self._cube = Config(**opening["radar"]).shape if "radar" in opening else None
        # What a new connection needs to keep the tracks' ids, or at least to reuse none.
        self._tracks: dict[str, Any] = {"first_id": 0} if opening.get("track") else {}
        self._sender: str | None = None  # by which the server knows us again
        self._began: float | None = None  # when the first sample was taken in
        self._ledger = Ledger(self._datatype.sample_bytes, opening["frame_length"], opening["hop"])
        self._changed = asyncio.Event()
        self._turn = asyncio.Lock()  # keeps each block whole among concurrent senders
        self._runner: asyncio.Task[None] | None = None
        self._feeder: asyncio.Task[None] | None = None
        self._keep_alive: float | None = None
        self._ended = False
        self._finished = False
        self._failure: Exception | None = None
        self._dropped = 0
        self._reconnects = 0

    @property
    def summary(self) -> Summary:
        ledger = self._ledger
        return Summary(ledger.answered, self._dropped, *ledger.leftover, self._reconnects)

    async def open(self) -> None:
        if self._runner is not None or self._finished:
            raise ClientError("a stream opens only once")
        socket = await self._endpoint.persist(self._connect)
        self._runner = asyncio.create_task(self._run(socket))
        await asyncio.sleep(0)  # let it take charge of the socket before anything can cancel it

    async def close(self) -> None:
        self._finished = True
        tasks = [task for task in (self._feeder, self._runner) if task is not None]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._abandon("the stream was closed before the answer came")

    async def send(self, block: Block) -> None:
        self._check_open()
        await self._accept(self._encode(block))

    async def end(self) -> None:
        if self._feeder is not None:
            self._feeder.cancel()
        async with self._turn:
            self._ended = True
        self._changed.set()

    async def start_feeding(self, blocks: Iterable[Block] | AsyncIterable[Block]) -> None:
        self._check_open()
        if self._feeder is not None:
            raise ClientError("a stream is fed only once")
        self._feeder = asyncio.create_task(self._feed(blocks))

    async def wait(self) -> bool:
        """Wait for an event. At the end, return `False` or raise what ended the stream."""
        self._check_started()
        self._changed.set()  # the reader has caught up, which a held-back feeder is waiting for
        await self._until(lambda: bool(self.events) or self._finished)
        if not self.events and self._failure is not None:
            raise self._failure
        return bool(self.events)

    def _check_started(self) -> None:
        if self._runner is None:
            raise ClientError("the stream is not open: use it in a `with` block")

    def _check_open(self) -> None:
        self._check_started()
        if self._finished or self._ended:
            raise self._failure or ClientError("the stream has ended")

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    def _encode(self, block: Block) -> bytes | Lost:
        if isinstance(block, Lost):
            return block
        if isinstance(self._datatype, ChannelDatatype):
            return channels_as_bytes(block, self._datatype, self._opening["frame_length"])
        if self._cube:
            return cubes_as_bytes(block, self._datatype, self._cube)
        return as_bytes(block, self._datatype)

    def _pieces(self, block: Block) -> Iterator[bytes | Lost]:
        whole = self._encode(block)
        if isinstance(whole, Lost):
            yield whole
        else:
            yield from (whole[i : i + MESSAGE_BYTES] for i in range(0, len(whole), MESSAGE_BYTES))

    async def _accept(self, block: bytes | Lost) -> None:
        if block and self._began is None:
            self._began = time.monotonic()
        async with self._turn:
            if isinstance(block, Lost):
                self._check_open()
                self._ledger.lose(block)
                self._took_input()
                return
            taken = 0
            while taken < len(block):
                await self._until(lambda: self._ledger.room > 0 or self._finished)
                self._check_open()
                piece = block[taken : taken + self._ledger.room]
                self._ledger.add(piece)
                taken += len(piece)
                self._took_input()

    def _took_input(self) -> None:
        if not (self.connected or self._resend):
            self._abandon()
        self._changed.set()

    async def _feed(self, blocks: Iterable[Block] | AsyncIterable[Block]) -> None:
        async def accept(piece: bytes | Lost) -> None:
            await self._until(lambda: len(self.events) < _MAX_UNREAD)
            await self._accept(piece)

        try:
            if isinstance(blocks, AsyncIterable):
                async for block in blocks:
                    for piece in self._pieces(block):
                        await accept(piece)
                    await asyncio.sleep(0)
            else:
                # Encoding on the source's thread copies each block before its buffer is reused.
                pieces = relay(piece for block in blocks for piece in self._pieces(block))
                async with aclosing(pieces):
                    async for piece in pieces:
                        await accept(piece)
        except Exception as error:
            self._failure = self._failure or error
        finally:
            self._ended = True
            self._changed.set()

    async def _connect(self) -> Socket:
        socket = await self._endpoint.open_socket("/v1/stream")
        try:
            # From here on the first frame is fixed, so nothing more may be abandoned.
            self.connected = True
            self._ledger.rewind()
            await socket.send(self._opening | self._tracks | self._place())
            ready = await socket.receive()
        except BaseException:
            self.connected = False
            await socket.close()
            raise
        self.id, self._sender = ready["id"], ready.get("sender")
        if self._tracks:
            if self._tracks["first_id"] and not ready["resumed"]:
                log.warning("the server no longer has this stream's tracks, so they get new ids")
            self._tracks["resume"] = ready["resume"]
        self._keep_alive = ready["idle_timeout"] / 3 if ready.get("idle_timeout") else None
        return socket

    def _place(self) -> dict[str, Any]:
        """Where a connection carries on. A server that gave no `sender` would refuse the rest."""
        place = {"first_frame": self._ledger.answered}
        age = None if self._began is None else time.monotonic() - self._began
        return place | {"sender": self._sender, "age": age} if self._sender else place

    async def _run(self, first: Socket) -> None:
        socket: Socket | None = first
        patience = Patience(self._endpoint.retry_for)
        try:
            while True:
                answered = self._ledger.answered
                try:
                    if socket is None:
                        socket = await self._connect()
                        answered = self._ledger.answered
                        self._reconnects += 1
                        log.warning("reconnected to %s", self._endpoint.url)
                    return await self._exchange(socket)
                except ClientError as error:
                    # A task group that is failing can swallow the cancellation from `close`.
                    if self._finished or not may_pass(error):
                        raise
                    if socket is not None:
                        log.warning("%s; reconnecting to %s", error, self._endpoint.url)
                        # A server that takes frames but never answers one is still out.
                        if self._ledger.answered > answered or answered >= self._ledger.complete:
                            patience = Patience(self._endpoint.retry_for)
                    socket = None
                    self._took_input()
                    if not await patience.pause():
                        raise
        except Exception as error:
            self._failure = error
            self._abandon()
        finally:
            self._finished = True
            if self._feeder is not None:
                self._feeder.cancel()
            self._changed.set()

    async def _exchange(self, socket: Socket) -> None:
        """Use one connection until the stream is done."""
        try:
            async with asyncio.TaskGroup() as tasks:
                sender = tasks.create_task(self._transmit(socket))
                while (message := await socket.receive())["type"] != "done":
                    self._deliver(events_in(message))
                sender.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self.connected = False
            await socket.close()
        if not self._ended or self._ledger.answered < self._ledger.complete:
            raise ConnectionFailed("the server is shutting down")

    async def _transmit(self, socket: Socket) -> None:
        while True:
            message = self._ledger.next_message()
            if message is None:
                if self._ended:
                    await socket.send({"type": "end"})
                    return
                self._changed.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._keep_alive):
                        await self._changed.wait()
                    continue
                message = b""  # a silent source is not a dead client
            if not await socket.send(_hole(message) if isinstance(message, Lost) else message):
                return

    def _deliver(self, events: list[Result | Gap]) -> None:
        frames = self._ledger.answered
        for event in events:
            covered = span(event)
            if covered.start != frames:
                raise ClientError(f"expected frame {frames}, but the server sent {covered.start}")
            frames = covered.stop
        if self._tracks:
            self._tracks["first_id"] = max(self._tracks["first_id"], _next_id(events))
        self._dropped += sum(event.frames for event in events if isinstance(event, Gap))
        self._ledger.settle(frames - self._ledger.answered)
        self.events.extend(events)
        self._changed.set()

    def _abandon(self, reason: str = "the connection to the server was lost") -> None:
        if (gap := self._ledger.abandon(reason)) is None:
            return
        self._dropped += gap.frames
        # A long outage is one unread gap. Popping first is safe beside a reader on another thread.
        with suppress(IndexError):
            last = self.events.pop()
            if isinstance(last, Gap) and (last.code, last.reason) == (gap.code, reason):
                gap = replace(last, frames=last.frames + gap.frames)
            else:
                self.events.append(last)
        self.events.append(gap)


def _next_id(events: list[Result | Gap]) -> int:
    results = (event.to_dict() for event in events)
    tracked = (result.get(kind) or () for result in results for kind in ("tracks", "targets"))
    return 1 + max((each["id"] for many in tracked for each in many), default=-1)


def _hole(lost: Lost) -> dict[str, Any]:
    return {"type": "gap", "samples": lost.samples, "reason": lost.reason[:_LONGEST_REASON]}
