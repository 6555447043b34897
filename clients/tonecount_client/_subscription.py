"""A watch on someone else's stream that outlives its connections."""

import asyncio
from collections import deque
from dataclasses import replace
from typing import Any

from tonecount_client._endpoint import Endpoint, Patience
from tonecount_client._errors import ClientError, ServerError, log, may_pass
from tonecount_client._records import (
    Gap,
    Result,
    StreamInfo,
    Watched,
    events_in,
    pictures_in,
    record,
    span,
)
from tonecount_client._socket import Socket


class Subscription:
    """Reads only when asked to, so a slow reader gets the server's gaps and no backlog."""

    def __init__(self, endpoint: Endpoint, query: dict[str, Any]) -> None:
        self.events: deque[Watched] = deque()
        self._endpoint = endpoint
        self._query = query
        self._info: StreamInfo | None = None
        self._socket: Socket | None = None
        self._next_frame: int | None = None
        self._finished = False

    @property
    def info(self) -> StreamInfo:
        if self._info is None:
            raise ClientError("the watch is not open: use it in a `with` block")
        return self._info

    async def open(self) -> None:
        await self._endpoint.persist(self._connect)

    async def close(self) -> None:
        self._finished = True
        await self._disconnect()

    async def wait(self) -> bool:
        """Wait for an event. Return `False` when the stream has ended."""
        while not (self.events or self._finished):
            if self._socket is None:
                await self._resume()
                continue
            try:
                message = await self._socket.receive()
            except ClientError as error:
                if not may_pass(error):
                    raise
                if not self._finished:
                    log.warning("%s; reconnecting to %s", error, self._endpoint.url)
                await self._disconnect()
                await asyncio.sleep(0.05)
                continue
            if message["type"] == "done":
                # A sender that was cut off comes back under its name, but with a new id.
                self._finished = message.get("reason") == "end" or not self._by_name
                await self._disconnect()
            self.events.extend(pictures_in(message))
            for event in events_in(message):
                self._take(event)
        return bool(self.events)

    @property
    def _by_name(self) -> bool:
        return bool(self._query["stream"] != self.info.id)

    async def _connect(self) -> None:
        self._socket = await self._endpoint.open_socket("/v1/watch", self._query)
        try:
            ready = await self._socket.receive()
        except BaseException:
            await self._disconnect()
            raise
        if self._info and self._info.id != ready["id"] and not ready["first_frame"]:
            self._next_frame = None  # not resumed: a new stream, which counts from 0 again
        self._info = record(StreamInfo, ready)

    async def _disconnect(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            await socket.close()

    async def _resume(self) -> None:
        by_name = self._by_name
        patience = Patience(self._endpoint.retry_for)
        while not self._finished:
            try:
                return await self._connect()
            except ClientError as error:
                absent = isinstance(error, ServerError) and error.status == 404
                if not (absent or may_pass(error)):
                    raise
                if (absent and not by_name) or not await patience.pause():
                    if not absent:
                        raise
                    log.warning("the watched stream is gone")
                    self._finished = True

    def _take(self, event: Result | Gap) -> None:
        covered = span(event)
        expected = covered.start if self._next_frame is None else self._next_frame
        if covered.stop <= expected:
            return  # the sender resent a frame that this watcher has already seen
        if covered.start > expected:
            missed = covered.start - expected
            self.events.append(Gap(expected, missed, "missed while reconnecting", "connection"))
        elif isinstance(event, Gap):
            event = replace(event, first_frame=expected, frames=covered.stop - expected)
        self.events.append(event)
        self._next_frame = covered.stop
