"""A server's events: page by page, or live and across reconnections."""

from collections import deque
from collections.abc import AsyncGenerator
from typing import Any

import httpx
import orjson

from tonecount_client._endpoint import Endpoint, Patience
from tonecount_client._errors import ClientError, ConnectionFailed, log, may_pass
from tonecount_client._records import Event

_PATH = "/v1/events"
_EVENTS_A_PAGE = 1000
_LEAST_SILENCE_SECONDS = 30.0  # three of the server's pings


class Feed:
    """Reads only when asked to: the events wait in the server's history, not here."""

    def __init__(
        self, endpoint: Endpoint, query: dict[str, Any], limit: int | None, follows: bool
    ) -> None:
        self.events: deque[Event] = deque()
        self.follows = follows
        self._endpoint, self._query = endpoint, query
        self._left = float("inf") if limit is None else limit
        self._history: str | None = None
        self._reply: httpx.Response | None = None
        self._messages: AsyncGenerator[dict[bytes, bytes], None] | None = None

    async def open(self) -> None:
        if self.follows:
            await self._endpoint.persist(self._connect)

    async def close(self) -> None:
        self._left = 0
        await self._disconnect()

    async def wait(self) -> bool:
        """Wait for an event. Return `False` after the last."""
        while not self.events and self._left > 0:
            await (self._listen() if self.follows else self._read_page())
        return bool(self.events)

    async def _read_page(self) -> None:
        query = self._query | {"limit": (wanted := int(min(self._left, _EVENTS_A_PAGE)))}
        reply = await self._endpoint.persist(
            lambda: self._endpoint.exchange("GET", _PATH, params=query)
        )
        if 0 < query.get("after", 0) < int(reply.headers.get("tonecount-forgotten", 0)):
            log.warning("some events after %d are no longer kept", query["after"])
        page = self._endpoint.parsed(reply)["events"]
        for message in page:
            self._take(message)
        if len(page) < wanted:
            self._left = 0

    async def _listen(self) -> None:
        patience = Patience(self._endpoint.retry_for)
        while self._left > 0:
            try:
                return await self._receive()
            except ClientError as error:
                if self._left <= 0:
                    return
                if not may_pass(error):
                    raise
                if self._reply:
                    log.warning("%s; reconnecting to %s", error, self._endpoint.url)
                    patience = Patience(self._endpoint.retry_for)
                await self._disconnect()
                if not await patience.pause():
                    raise

    async def _receive(self) -> None:
        if self._messages is None:
            return await self._connect()
        message = await anext(self._messages, None)
        if message is None:
            raise ConnectionFailed("the server has stopped sending events")
        if message.get(b"event") == b"notice":
            log.warning("%s", orjson.loads(message[b"data"])["message"])
        elif b"event" not in message and b"data" in message:
            self._take(orjson.loads(message[b"data"]))

    async def _connect(self) -> None:
        self._reply = reply = await self._endpoint.exchange(
            "GET",
            _PATH,
            stream=True,
            params=self._query,
            headers={"Accept": "text/event-stream"},
            timeout=max(self._endpoint.timeout, _LEAST_SILENCE_SECONDS),
        )
        known, self._history = self._history, reply.headers.get("tonecount-history")
        if self._history is None:
            await self._disconnect()
            raise ClientError(f"{self._endpoint.url} did not answer as a tonecount server does")
        if known not in (None, self._history):
            log.warning("the server has a new history, whose ids start again")
            self._go_on_after(0)
            await self._disconnect()
            return await self._connect()
        if known:
            log.warning("reconnected to %s", self._endpoint.url)
        self._messages = _messages_in(reply)
        if first := await anext(self._messages, None):  # which says where it starts
            self._go_on_after(int(first[b"id"]))

    async def _disconnect(self) -> None:
        reply, self._reply, self._messages = self._reply, None, None
        if reply:
            await reply.aclose()

    def _take(self, message: dict[str, Any]) -> None:
        self.events.append(Event(message))
        self._left -= 1
        self._go_on_after(message["id"])

    def _go_on_after(self, number: int) -> None:
        self._query["after"] = number
        self._query.pop("last", None)


async def _messages_in(reply: httpx.Response) -> AsyncGenerator[dict[bytes, bytes], None]:
    """Each message's fields. httpx's own lines would also break at a U+2028 inside JSON."""
    rest = b""
    try:
        async for chunk in reply.aiter_bytes():
            *messages, rest = (rest + chunk).split(b"\n\n")
            for message in messages:
                yield dict(line.partition(b": ")[::2] for line in message.split(b"\n"))
    except httpx.RequestError as error:
        raise ConnectionFailed("the connection to the server was lost") from error
