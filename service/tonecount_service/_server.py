"""Running the app under uvicorn: start, warm up, and stop without losing accepted frames."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import time
from collections.abc import Iterator

import uvicorn

from tonecount import InputError
from tonecount_service._app import create_app
from tonecount_service._base import logs
from tonecount_service._base.logs import logger
from tonecount_service._base.settings import MAX_BODY_BYTES, Settings
from tonecount_service._service import LAST_READ_SECONDS, Service
from tonecount_service._transport.connections import HttpProtocol, Supervised
from tonecount_service._transport.link import Link
from tonecount_service._work.backend import Backend

# Time for the last messages and the closing handshakes, after the work's own deadline.
_FAREWELL_SECONDS = 2.0
# The event loop gives up the GIL at every socket call, and by default would wait 5 ms to get it
# back from a thread that is running Python.
_SWITCH_INTERVAL = 0.0005


def serve(settings: Settings, backend: Backend | None = None) -> int:
    """Serve until SIGTERM or Ctrl-C, and return the exit status."""
    logs.configure(settings.log_level, settings.log_format)
    service = Service(settings, backend)
    server = _Server(_configure(service), service)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    server.run(_listen(settings))
    if service.pools.busy:
        # A compilation or an abandoned kernel call cannot be interrupted, and Python would wait.
        logging.shutdown()
        os._exit(server.status)
    return server.status


def _configure(service: Service) -> uvicorn.Config:
    settings = Supervised.settings = service.settings
    config = uvicorn.Config(
        create_app(service),
        http=HttpProtocol,
        ws=Link,
        ws_max_size=MAX_BODY_BYTES,
        # Noise does not compress, and trying costs more than estimating it.
        ws_per_message_deflate=False,
        # Under back-pressure a pong waits behind the client's samples, so its delay means nothing.
        ws_ping_timeout=None,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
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
    return config


def _listen(settings: Settings) -> list[socket.socket]:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {settings.host!r} port {settings.port}: {cause}; "
            "choose another --host or --port",
            "port",
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return [listener]


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service
        self.status = 0

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        # uvicorn would raise the signal again at the end, and a clean stop would look like a kill.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await self._service.backend.start()
        await super().startup(sockets)
        for listener in sockets or ():
            host, port = listener.getsockname()[:2]
            scheme = "https" if self.config.ssl else "http"
            url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
            logger.info("listening", extra={"url": url})
        self._warming = asyncio.create_task(self._warm_up())

    async def _warm_up(self) -> None:
        try:
            await self._service.warm_up()
        except Exception:
            logger.exception("the kernels could not be loaded")
            self.status, self.should_exit, self.force_exit = 1, True, True
        # numba leaves a great many lasting objects, and each full collection would stop the
        # streams while it walked them.
        gc.freeze()

    async def on_tick(self, counter: int) -> bool:
        if counter % 5 == 0:
            now = time.monotonic()
            for connection in self._connections():
                connection.inspect(now)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        service = self._service
        logger.info("stopping", extra={"streams": len(service.streams)})
        service.stopping.set()
        for listener in self.servers:
            listener.close()
        if self._connections():
            await asyncio.sleep(LAST_READ_SECONDS)
        # uvicorn would close the WebSockets at once, so they are given their time first.
        deadline = time.monotonic() + service.settings.shutdown_timeout + _FAREWELL_SECONDS
        while self._connections() and time.monotonic() < deadline and not self.force_exit:
            for connection in self._connections():
                if isinstance(connection, HttpProtocol):
                    connection.shutdown()
            await asyncio.sleep(0.02)
        for connection in self._connections():
            connection.transport.abort()
        await super().shutdown(sockets)
        await service.backend.close()
        logger.info("stopped")

    def _connections(self) -> list[Supervised]:
        return [each for each in self.server_state.connections if isinstance(each, Supervised)]
