"""The limits on connections that uvicorn lacks: their number, and how long they may stall."""

import asyncio
import time
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import MIB, Settings

_MAX_HEAD_SECONDS = 30.0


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
    _refused = False
    _head_bytes: int | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._busy_at = time.monotonic()
        if len(self.connections) > self.settings.max_connections:
            metrics.REFUSED_CONNECTIONS.inc()
            self._refused = True
            problem = Problem(503, "too many connections are open (--max-connections)")
            self.app = response = problem.response()
            response.headers["Connection"] = "close"

    def _should_upgrade(self) -> bool:
        return not self._refused and super()._should_upgrade()

    def _unsupported_upgrade_warning(self) -> None:
        """Not worth a line: the request is answered as plain HTTP."""

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > MIB:
                return self.send_400_response("The request's headers are too large.")
        super().data_received(data)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        self._busy_at = time.monotonic()
        super().on_response_complete()

    def inspect(self, now: float) -> None:
        super().inspect(now)
        # uvicorn times only the wait between requests, not one whose head never ends.
        patience = 1.0 if self._refused else min(_MAX_HEAD_SECONDS, self.settings.idle_timeout)
        if (not self.cycle or self.cycle.response_complete) and now - self._busy_at > patience:
            self.transport.close()
