"""Redirects that hold behind any proxy, because they name no scheme, host or prefix."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class RelativeRedirectMiddleware:
    """Starlette mends a trailing slash with a whole URL, as this server sees it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_relative(message: Message) -> None:
            if message["type"] == "http.response.start" and 300 <= message["status"] < 400:
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    target = urlsplit(headers["location"])._replace(scheme="", netloc="").geturl()
                    way_to_root = "/".join([".."] * (scope["raw_path"].count(b"/") - 1)) or "."
                    headers["location"] = way_to_root + target
            await send(message)

        await self._app(scope, receive, send_relative if scope["type"] == "http" else send)
