"""uvicorn's WebSocket connection, with a direct line to the stream that runs on it.

ASGI hands over messages through a queue and a task, which costs much of a short frame's time. It
also reports a disconnect only to a reader, and under back-pressure nothing is reading. A block of
samples that arrives in one piece skips the `websockets` parser too; all else goes through it.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any

from starlette.websockets import WebSocket
from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import OPEN

from tonecount_service._transport.connections import Supervised
from tonecount_service._transport.wire import (
    MASK_BYTES,
    MASKED,
    WHOLE_BINARY,
    locate_payload,
    text_header,
)

_STATE_KEY = "tonecount.link"
_UNSENT_BYTES = 128 * 1024
_LARGE_READ_BYTES = 128 * 1024
_NO_BLOCK = -1, b""


# It takes a message, and whether that came alone while the client can be written to at once.
Listener = Callable[[bytes | str, bool], None]


class Link(Supervised, WebSocketsSansIOProtocol):
    _listener: Listener | None = None
    _held = _resting = False
    _lone_block = _NO_BLOCK  # the size and header of the last read, if the next may be the same
    _cut_header = b""
    _owed = 0  # bytes of the frame that the parser is in the middle of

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
        self.transport.write(text_header(len(text)) + text)

    async def send_text(self, *pieces: bytes | memoryview) -> None:
        """Send one message, which is these pieces of UTF-8."""
        await self.writable.wait()
        if self.disconnected or self.conn.state is not OPEN or self.transport.is_closing():
            raise ClientDisconnected
        self.transport.writelines([text_header(sum(map(len, pieces))), *pieces])

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.lost = asyncio.Event()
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
        length, header = self._lone_block
        if len(data) == length and data.startswith(header) and self._listener:
            start = len(header) + MASK_BYTES
            block = apply_mask(data[start:], data[len(header) : start])
            return self._listener(block, self.writable.is_set())
        self._lone_block = _NO_BLOCK
        if not self.handshake_initiated:
            return super().data_received(data)
        at = 0
        if self._cut_header:
            data, self._cut_header = self._cut_header + data, b""
        elif self._owed:
            at = min(self._owed, len(data))
            self._owed -= at
            super().data_received(data[:at])
        while at < len(data) and not self.transport.is_closing():
            if (payload := locate_payload(data, at)) is None:
                self._cut_header = data[at:]
                break
            start, end = payload
            is_block = data[at] == WHOLE_BINARY and data[at + 1] & MASKED and not self.frames
            if is_block and end <= len(data) and self._listener:
                block = apply_mask(data[start:end], data[start - MASK_BYTES : start])
                if is_alone := at == 0 and end == len(data) <= _LARGE_READ_BYTES:
                    self._lone_block = end, data[: start - MASK_BYTES]
                self._listener(block, is_alone and self.writable.is_set())
            else:
                self._owed = max(end - len(data), 0)
                super().data_received(data[at:end])
            at = end
        if len(data) > _LARGE_READ_BYTES and self._listener:
            # The loop would go on reading this socket many times before it looked at another.
            self.rest(0)

    def send_receive_event_to_app(self) -> None:
        if self._listener is None:
            return super().send_receive_event_to_app()
        data, self.frames = b"".join(self.frames), []
        is_text = self.curr_msg_data_type == "text"
        self._listener(data.decode(errors="replace") if is_text else data, False)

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
