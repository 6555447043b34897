"""Publishing the history's events to an MQTT broker, each at least once and in order.

The publisher is one more follower. While the broker is away, the events wait in the history.
"""

import asyncio
import secrets
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tonecount import InputError
from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._history.following import Cursor
from tonecount_service._history.journal import Journal
from tonecount_service._history.mqtt_address import MqttAddress
from tonecount_service._history.records import Choice

_AT_LEAST_ONCE = 1
_KEEP_ALIVE_SECONDS = 15  # a silent broker is given up, and our will is read, within twice this
_RETRY_SECONDS = 1, 5  # at first, and at most
_FAREWELL_SECONDS = 1.0  # for the last events, and again for the goodbye


class Publisher:
    def __init__(self, url: str, ca_file: str | None, journal: Journal) -> None:
        self.problem: str | None = "not connected yet"
        self._address = address = MqttAddress.parse(url)
        self._journal = journal
        self._unacknowledged: set[int] = set()
        self._changed = asyncio.Event()
        self._is_refused = self._is_closing = False
        name = f"tonecount{secrets.token_hex(6)}"  # within the 23 letters that any broker takes
        self._client = client = Client(CallbackAPIVersion.VERSION2, name)
        if address.user is not None:
            client.username_pw_set(address.user, address.password)
        if address.is_secure:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise InputError(f"--mqtt-ca: cannot use {ca_file}: {error.strerror}") from None
        elif ca_file:
            raise InputError("--mqtt-ca needs an mqtts:// URL", "mqtt_ca")
        client.will_set(address.status_topic, "offline", _AT_LEAST_ONCE, retain=True)
        client.reconnect_delay_set(*_RETRY_SECONDS)
        metrics.MQTT_CONNECTED.set_function(lambda: self.problem is None)

    def start(self) -> None:
        client, loop = self._client, asyncio.get_running_loop()

        def later(call: Callable[..., None], *arguments: Any) -> None:
            """paho calls from a thread of its own."""
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(call, *arguments)

        client.on_connect = lambda _c, _u, _f, reason, _p: later(self._on_answer, reason)
        # paho gives no cause, but calls this while it handles the exception.
        client.on_connect_fail = lambda *_: later(self._report, _cause(sys.exception()))
        client.on_disconnect = lambda *_: later(self._on_disconnect)
        client.on_publish = lambda _c, _u, number, *_: later(self._on_acknowledgement, number)
        client.connect_async(self._address.host, self._address.port, _KEEP_ALIVE_SECONDS)
        client.loop_start()
        self._task = asyncio.create_task(self._publish())

    async def close(self) -> None:
        journal = self._journal
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                await self._until(lambda: journal.published == journal.newest or bool(self.problem))
        self._task.cancel()
        self._is_closing = True
        if journal.published != journal.newest:
            logger.warning("events were not published", extra={"after": journal.published})
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                if not self.problem:
                    self._send(self._address.status_topic, "offline", retain=True)
                    await self._until(lambda: not self._unacknowledged)
                    self._client.disconnect()
                    await self._until(lambda: bool(self.problem))

    async def _publish(self) -> NoReturn:
        cursor = Cursor(self._journal, Choice(), self._journal.published or 0)
        while True:
            await self._until(lambda: not (self.problem or cursor.is_finished))
            await cursor.wait()
            events, notice = await cursor.read()
            if notice:
                logger.error("some events cannot be published", extra={"why": notice})
            for event in events:
                self._send(self._address.topic(event.stream, event.type), event.json)
            await self._until(lambda: not self._unacknowledged)  # paho sends them again if need be
            metrics.PUBLISHED_EVENTS.inc(len(events))
            self._journal.published = cursor.after
            self._changed.set()

    def _send(self, topic: str, payload: str, *, retain: bool = False) -> None:
        self._unacknowledged.add(self._client.publish(topic, payload, _AT_LEAST_ONCE, retain).mid)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    def _on_answer(self, reason: Any) -> None:
        self._is_refused = reason.is_failure
        if not (reason.is_failure or self._is_closing):
            self._send(self._address.status_topic, "online", retain=True)
        self._report(f"the broker refused: {str(reason).lower()}" if reason.is_failure else None)

    def _on_disconnect(self) -> None:
        if not self._is_refused:
            self._report("the broker closed the connection, or fell silent")
        self._is_refused = False

    def _on_acknowledgement(self, number: int) -> None:
        self._unacknowledged.discard(number)
        self._changed.set()

    def _report(self, problem: str | None) -> None:
        broker = {"broker": f"{self._address.host}:{self._address.port}"}
        if problem is None:
            logger.info("connected to MQTT", extra=broker)
        elif problem != self.problem and not self._is_closing:
            logger.warning("cannot publish to MQTT", extra=broker | {"why": problem})
        self.problem = problem
        self._changed.set()


def _cause(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted ({error.verify_message}): see --mqtt-ca"
    return f"the broker is unreachable: {getattr(error, 'strerror', None) or error}"
