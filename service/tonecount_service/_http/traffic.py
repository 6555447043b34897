"""What surrounds every HTTP request: limits on its body and memory, a metric and a log line."""

import asyncio
import logging
import time

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem, as_problem
from tonecount_service._base.settings import MAX_BODY_BYTES, MIB, Settings
from tonecount_service._base.tasks import Deadlines

# FastAPI parses these bodies on the event loop, so they must be small.
_ANALYSIS_PREFIX = "/v1/analysis"
_CLIENT_LEFT = 499
_STOPPED = "the server stopped before it had the answer (--shutdown-timeout); try again"
_RESERVE = "tonecount.reserve"


def reserve_memory(request: Request, size: int) -> None:
    """Count `size` bytes against the server's budget until the reply is sent, or raise a 503."""
    request.scope[_RESERVE](size)


class TrafficMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings, deadlines: Deadlines) -> None:
        self._app = app
        self._deadlines = deadlines
        self._settings = settings
        self._reserved = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = time.perf_counter()
        status = None
        held = 0

        def reserve(size: int) -> None:
            nonlocal held
            # Small requests always pass, so large ones cannot lock them out; so does a lone one.
            crowded = held < self._reserved > self._settings.max_request_memory - size
            if crowded and held + size > MIB:
                raise Problem(503, "too many large requests are under way; try again shortly")
            held += size
            self._reserved += size

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            if status is None and (status := message.get("status")):
                self._deadlines.release(deadline)  # a reply that has begun is not cut short here
            await send(message)

        scope[_RESERVE] = reserve
        try:
            async with asyncio.timeout(None) as deadline:
                self._deadlines.hold(deadline)
                await self._app(scope, self._limited(scope, receive), send_noting_status)
        except ClientDisconnect:
            pass
        except Exception as error:
            problem = Problem(503, _STOPPED) if deadline.expired() else as_problem(error)
            if status is None:
                await problem.response()(scope, receive, send_noting_status)
        finally:
            self._deadlines.release(deadline)
            self._reserved -= held
            _record(scope, status or _CLIENT_LEFT, time.perf_counter() - started)

    def _limited(self, scope: Scope, receive: Receive) -> Receive:
        limit = MIB if scope["path"].startswith(_ANALYSIS_PREFIX) else MAX_BODY_BYTES
        declared = int(Headers(scope=scope).get("content-length", 0))
        received, complete = 0, False

        def check(size: int) -> None:
            if size > limit:
                raise Problem(413, f"the body is larger than {limit // MIB} MiB", "body")

        async def receive_limited() -> Message:
            nonlocal received, complete
            if complete:
                return await receive()
            check(declared)
            try:
                async with asyncio.timeout(self._settings.idle_timeout):
                    message = await receive()
            except TimeoutError:
                raise Problem(408, "the body stopped arriving", "body") from None
            size = len(message.get("body", b""))
            received, complete = received + size, not message.get("more_body")
            check(received)
            scope[_RESERVE](size)
            return message

        return receive_limited


def _record(scope: Scope, status: int, seconds: float) -> None:
    # The route's pattern, not the path or query: those are the client's text, and may hold a token.
    route = getattr(scope.get("route"), "path", "other")
    metrics.REQUESTS.labels(route, status).inc()
    metrics.REQUEST_SECONDS.labels(route).observe(seconds)
    # Probes and scrapes would drown the rest.
    routine = scope["method"] in ("GET", "HEAD") and (status < 400 or route == "/readyz")
    logger.log(
        logging.DEBUG if routine else logging.INFO,
        "request",
        extra={
            "method": scope["method"],
            "route": route,
            "status": status,
            "seconds": round(seconds, 6),
            "client": (scope.get("client") or (None,))[0],
        },
    )
