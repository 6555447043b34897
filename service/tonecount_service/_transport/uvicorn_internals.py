"""All that leans on uvicorn's internals. A test fails when those that it uses change."""

import asyncio
import contextlib
import signal
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import uvicorn
from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from starlette.types import ASGIApp
from starlette.websockets import WebSocket, WebSocketDisconnect
from uvicorn.loops.auto import auto_loop_factory
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import OPEN

from tonecount import InputError
from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import LAST_READ_SECONDS, MAX_BODY_BYTES, MIB, Settings

_STATE_KEY = "tonecount.link"
_UNSENT_BYTES = 128 * 1024
_LARGE_READ_BYTES = 128 * 1024
_JOINED_SHARE = 0.25  # of a queue: the most that blocks are joined to, so that it can shed a burst
_MAX_HEAD_SECONDS = 30.0
_REFUSED_HEAD_SECONDS = 1.0  # a connection over the limit stays just long enough to be told
_STALL_SECONDS = 0.75
# Time for the last messages and the closing handshakes, after the work's own deadline.
_FAREWELL_SECONDS = 2.0

# It takes a message, and whether that came alone while the client can be written to at once.
Listener = Callable[[bytes | str, bool], None]


def runner() -> asyncio.Runner:
    """For the fastest event loop that is installed."""
    return asyncio.Runner(loop_factory=auto_loop_factory())


class Supervised(asyncio.Protocol):
    """A connection that the server inspects a few times a second."""

    settings: ClassVar[Settings]
    transport: asyncio.Transport
    _unsent = 0
    _stalled_since: float | None = None

    def resume_writing(self) -> None:
        self._stalled_since = None
        super().resume_writing()

    def inspect(self, now: float) -> None:
        """Cut off a client that has stopped reading. A close would wait for it for ever."""
        before, self._unsent = self._unsent, self.transport.get_write_buffer_size()
        if self._unsent < before or not self._unsent:
            self._stalled_since = None
        elif self._stalled_since is None:
            self._stalled_since = now
        elif now - self._stalled_since > self.settings.idle_timeout:
            metrics.STALLED_CONNECTIONS.inc()
            logger.warning("cut off a client that stopped reading")
            self.transport.abort()


class HttpProtocol(Supervised, HttpToolsProtocol):
    """Adds what uvicorn lacks: limits on connections and headers, and declining an upgrade."""

    _refused = False
    _head_bytes: int | None = None  # of a request whose head has not ended

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._head_patience = min(_MAX_HEAD_SECONDS, self.settings.idle_timeout)
        if len(self.connections) > self.settings.max_connections:
            metrics.REFUSED_CONNECTIONS.inc()
            self._refused, self._head_patience = True, _REFUSED_HEAD_SECONDS
            problem = Problem(503, "too many connections are open (--max-connections)")
            self.app = response = problem.response()
            response.headers["Connection"] = "close"
        self._head_due = time.monotonic() + self._head_patience

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > MIB:
                return self.send_400_response("The request's headers are too large.")
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except HttpParserError:
                logger.warning("invalid HTTP request")
                return self.send_400_response("Invalid HTTP request received.")
            except HttpParserUpgrade as upgrade:
                if not self._should_upgrade():
                    return
                if self._get_upgrade() == b"websocket" and not self._refused:
                    return self.handle_websocket_upgrade()
                data = self._decline_upgrade() + data[upgrade.args[0] :]

    def _should_upgrade(self) -> bool:
        """True for any offer, so that uvicorn does not start the request with an empty body."""
        return any(name == b"upgrade" for name, _ in self.headers)

    def _decline_upgrade(self) -> bytes:
        """The head without its offer, for a new parser: httptools skips the body after an offer."""
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's has
        return b"\r\n".join([*lines, b"", b""])

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        self._head_due = time.monotonic() + self._head_patience
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        self._head_due = time.monotonic() + max(self._head_patience, self.settings.keep_alive)
        super().on_response_complete()

    def inspect(self, now: float) -> None:
        super().inspect(now)
        # uvicorn times only the silence between requests, not one whose head never ends.
        if (not self.cycle or self.cycle.response_complete) and now > self._head_due:
            self.transport.close()


class Link(Supervised, WebSocketsSansIOProtocol):
    """A WebSocket connection, with a direct line to the stream that runs on it.

    Through ASGI's queue and task, short frames would only just keep the stream's rate. ASGI also
    tells of a disconnect only to a reader, and never that the client has stopped reading.
    """

    _listener: Listener | None = None
    on_stall: Callable[[], None] | None = None  # called while the client reads nothing
    _held = _resting = False
    _block_bytes = _messages = 0  # in `_blocks`, and in the read under way

    @staticmethod
    def of(websocket: WebSocket) -> "Link":
        link: Link = websocket.scope["state"][_STATE_KEY]
        return link

    def listen(self, listener: Listener) -> None:
        """Pass on each message as it arrives, starting with those that are already waiting."""
        self._listener = listener
        self.hold(False)
        while not self.queue.empty():
            message = self.queue.get_nowait()
            if message["type"] == "websocket.receive":
                listener(message.get("text") or message.get("bytes") or b"", False)

    def discard_input(self) -> None:
        """Discard what else arrives: to close with input unread would reset the connection."""
        self.listen(lambda message, is_alone: None)

    def hold(self, held: bool) -> None:
        """Stop reading the socket, so that the client's sends wait, or start again."""
        self._held = held
        self._update_reading()

    def rest(self, seconds: float) -> None:
        """Read nothing more for so long, unless already resting."""
        if not self._resting:
            self._resting = True
            self._update_reading()
            self.loop.call_later(seconds, self._wake)

    def write_text(self, text: bytes) -> None:
        """Send with no wait, as a listener may for a message that came alone."""
        self.conn.send_text(text)
        self.transport.writelines(self.conn.data_to_send())

    async def send_text(self, text: bytes) -> None:
        """Send one message, which is in UTF-8."""
        await self.writable.wait()
        if not self._is_open():
            raise WebSocketDisconnect
        self.write_text(text)

    def inspect(self, now: float) -> None:
        super().inspect(now)
        if self._stalled_since is not None:
            if self.on_stall and now - self._stalled_since > _STALL_SECONDS:
                self.on_stall()
        elif self._held and self._is_open():
            # A client's leaving is not heard while we do not read. A write to it fails, and a pong
            # needs no answer.
            self.conn.send_pong(b"")
            self.transport.writelines(self.conn.data_to_send())

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.lost = asyncio.Event()
        self._most_joined = int(_JOINED_SHARE * self.settings.queue_bytes)
        self._blocks: list[bytes] = []  # of the read under way, and not yet passed on
        self.app_state = {**self.app_state, _STATE_KEY: self}
        # A slow reader may need long to reach the close, and closing first could reset the
        # connection with its last results still on the way.
        self.close_timeout = max(self.close_timeout, self.settings.idle_timeout)
        # Keep megabytes of ageing results out of the kernel, where they could not be dropped.
        with contextlib.suppress(AttributeError, OSError):
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES
            )

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.lost.set()

    def data_received(self, data: bytes) -> None:
        self._messages = 0
        super().data_received(data)
        is_large = len(data) > _LARGE_READ_BYTES
        self._pass_on_blocks(is_alone=self._messages == 1 and not is_large)
        if is_large and self._listener:
            # The loop would go on reading this socket many times before it looked at another.
            self.rest(0)

    def send_receive_event_to_app(self) -> None:
        if self._listener is None:
            return super().send_receive_event_to_app()
        data, self.frames = b"".join(self.frames), []
        is_text = self.curr_msg_data_type == "text"
        self._messages += 1
        if is_text or self._block_bytes + len(data) > self._most_joined:
            self._pass_on_blocks(is_alone=False)
        if is_text:
            return self._listener(data.decode(errors="replace"), False)
        self._blocks.append(data)
        self._block_bytes += len(data)

    def _pass_on_blocks(self, is_alone: bool) -> None:
        """As one, which is quicker: where a block ends means nothing to a stream."""
        if self._blocks and self._listener:
            data, self._blocks, self._block_bytes = b"".join(self._blocks), [], 0
            self._listener(data, is_alone and self.writable.is_set() and self._is_open())

    def _is_open(self) -> bool:
        return self.conn.state is OPEN and not (self.disconnected or self.transport.is_closing())

    def _wake(self) -> None:
        self._resting = False
        self._update_reading()

    def _update_reading(self) -> None:
        paused = self._held or self._resting
        if paused != self.read_paused and not self.transport.is_closing():
            self.read_paused = paused
            if paused:
                self.transport.pause_reading()
            else:
                self.transport.resume_reading()


class Server(uvicorn.Server):
    """Serves until SIGTERM or Ctrl-C, then calls `on_stop` and lets the connections finish."""

    def __init__(self, app: ASGIApp, settings: Settings, on_stop: Callable[[], None]) -> None:
        self._settings = Supervised.settings = settings
        self._on_stop = on_stop
        config = uvicorn.Config(
            app,
            http=HttpProtocol,
            ws=Link,
            ws_max_size=MAX_BODY_BYTES,
            # Noise does not compress, and trying costs more than estimating it.
            ws_per_message_deflate=False,
            # Under back-pressure a pong waits behind the samples, so its delay means nothing.
            ws_ping_timeout=None,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive,
            timeout_graceful_shutdown=1,
            ssl_certfile=settings.ssl_certfile,
            ssl_keyfile=settings.ssl_keyfile,
            ssl_keyfile_password=settings.ssl_keyfile_password,
            ssl_ca_certs=settings.ssl_ca_certs,
            ssl_cert_reqs=ssl.CERT_REQUIRED if settings.ssl_ca_certs else ssl.CERT_NONE,
        )
        try:
            config.load()
        except OSError as error:
            raise InputError(f"cannot load the TLS files: {error}", "ssl_certfile") from None
        super().__init__(config)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)

    def abort(self) -> None:
        self.should_exit = self.force_exit = True

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # uvicorn would raise the signal again, and a clean stop would look like a kill

    async def on_tick(self, counter: int) -> bool:
        if counter % 5 == 0:
            now = time.monotonic()
            for connection in self._connections():
                connection.inspect(now)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._on_stop()
        for listener in self.servers:
            listener.close()
        if self._connections():
            await asyncio.sleep(LAST_READ_SECONDS)
        # uvicorn would close the WebSockets at once, so they are given their time first.
        deadline = time.monotonic() + self._settings.shutdown_timeout + _FAREWELL_SECONDS
        while self._connections() and time.monotonic() < deadline and not self.force_exit:
            for connection in self._connections():
                if isinstance(connection, HttpProtocol):
                    connection.shutdown()
            await asyncio.sleep(0.02)
        for connection in self._connections():
            connection.transport.abort()
        await super().shutdown(sockets)

    def _connections(self) -> list[Supervised]:
        return [each for each in self.server_state.connections if isinstance(each, Supervised)]
