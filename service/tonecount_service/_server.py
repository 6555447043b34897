"""The server's life: listen, warm up, and stop without losing accepted frames."""

import asyncio
import gc
import logging
import os
import socket
import sys

from tonecount import InputError
from tonecount_service._app import create_app
from tonecount_service._base import logs
from tonecount_service._base.logs import logger
from tonecount_service._base.settings import Settings
from tonecount_service._service import Service
from tonecount_service._transport.uvicorn_internals import Server, runner
from tonecount_service._work.backend import Backend

# The event loop gives up the GIL at every socket call, and by default would wait 5 ms to get it
# back from a thread that is running Python.
_SWITCH_INTERVAL = 0.0005


def serve(settings: Settings, backend: Backend | None = None) -> int:
    """Serve until SIGTERM or Ctrl-C, and return the exit status."""
    logs.configure(settings.log_level, settings.log_format)
    service = Service(settings, backend)
    server = Server(create_app(service), settings, service.stop)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    with runner() as loop:
        status = loop.run(_live(service, server, _listen(settings)))
    if service.pools.busy:
        # A compilation or an abandoned kernel call cannot be interrupted, and Python would wait.
        logging.shutdown()
        os._exit(status)
    return status


def _listen(settings: Settings) -> socket.socket:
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
    return listener


async def _live(service: Service, server: Server, listener: socket.socket) -> int:
    await service.backend.start()
    await service.recorder.start()
    host, port = listener.getsockname()[:2]
    scheme = "https" if service.settings.ssl_certfile else "http"
    url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
    logger.info("listening", extra={"url": url})
    warming = asyncio.create_task(_warm_up(service, server))
    await server.serve([listener])
    await service.recorder.close()
    await service.backend.close()
    logger.info("stopped")
    return warming.result() if warming.done() else 0


async def _warm_up(service: Service, server: Server) -> int:
    try:
        await service.warm_up()
    except Exception:
        logger.exception("the kernels could not be loaded")
        server.abort()
        return 1
    # numba leaves many lasting objects, and each full collection would stop the streams.
    gc.freeze()
    return 0
