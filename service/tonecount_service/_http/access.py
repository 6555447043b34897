"""Who may use the server: the Host, Origin and bearer-token checks."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import Settings, is_loopback

HEALTH_PATHS = ("/healthz", "/readyz")

_MONITORING_PATHS = (*HEALTH_PATHS, "/metrics")
_PAGES = ("/", "/docs", "/docs/")
_PAGE_FILES = "/static/"
_USUAL_PORTS = {"http": ":80", "https": ":443"}
_SHOWN_CHARACTERS = 80  # of a Host, so that the cure is not cut off


class AccessMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings, token: str | None) -> None:
        self._app = app
        self._token = token and token.encode()
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._checks_host = is_loopback(settings.host) or bool(self._hosts)
        self._origins = {origin.lower() for origin in settings.allowed_origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        problem = self._refusal(scope, headers)
        if problem is None:
            return await self._app(scope, receive, send)
        if problem.status_code == 401 and _is_browser_visit(scope, headers):
            return await self._app(scope, receive, _as_unauthorized(send))
        if scope["type"] == "websocket":
            # A browser shows nobody the answer. The detail is left out, since it quotes headers.
            about = {"status": problem.status_code, "field": problem.field}
            logger.info("websocket refused", extra=about)
        await problem.response()(scope, receive, send)

    def _refusal(self, scope: Scope, headers: Headers) -> Problem | None:
        host = headers.get("host", "").lower()
        # A web page can point its own name at 127.0.0.1, but it cannot choose the Host header.
        if self._checks_host and not self._knows(host, scope["path"]):
            cause = f"unknown Host; the server's --allowed-hosts can add it. {_advice(host)}"
            return Problem(400, cause, "Host")
        # Browsers let any page open a WebSocket or send a POST, so CORS alone stops neither.
        origin = headers.get("origin", "").lower()
        if origin and scope.get("method") not in ("GET", "HEAD") and not self._admits(origin, host):
            cause = f"foreign Origin; the server's --allowed-origins can add it. {_advice(host)}"
            return Problem(403, cause, "Origin")
        path = scope["path"]
        if not self._token or path in HEALTH_PATHS or path.startswith(_PAGE_FILES):
            return None
        offered = _offered_token(scope, headers)
        if offered is None:
            return Problem(401, "send the header Authorization: Bearer TOKEN", "Authorization")
        if not hmac.compare_digest(offered, self._token):
            return Problem(401, "the token is wrong", "Authorization")
        return None

    def _admits(self, origin: str, host: str) -> bool:
        """A proxy may end TLS, so either scheme is our own, and may spell out its usual port."""
        own = {f"{scheme}://{host.removesuffix(port)}" for scheme, port in _USUAL_PORTS.items()}
        return origin in {f"http://{host}", f"https://{host}", *own, *self._origins}

    def _knows(self, host: str, path: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name) or name in self._hosts:
            return True
        # Probes and scrapes come by address, or with no Host. A web page's own name is neither.
        return path in _MONITORING_PATHS and (not host or _is_address(name))


def _advice(host: str) -> str:
    return (
        f"The Host arrived as {host[:_SHOWN_CHARACTERS]!r}. If a proxy changed it, make it pass on "
        "the client's, with its port (nginx: proxy_set_header Host $http_host), and list that name "
        "in --allowed-hosts"
    )


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _offered_token(scope: Scope, headers: Headers) -> bytes | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip().encode("latin-1")
    # The subprotocol list is the one header of a WebSocket that a browser's script can set.
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith("bearer."):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix("bearer.") + "==")
            except ValueError:
                return b""
    return None


def _is_browser_visit(scope: Scope, headers: Headers) -> bool:
    return (
        scope.get("method") == "GET"
        and scope["path"] in _PAGES
        and "text/html" in headers.get("accept", "")
    )


def _as_unauthorized(send: Send) -> Send:
    """Send a page, which holds no data, as the body of the 401, so it can ask for the token."""

    async def send_unauthorized(message: Message) -> None:
        if message["type"] == "http.response.start" and message["status"] == 200:
            message["status"] = 401
            MutableHeaders(scope=message)["WWW-Authenticate"] = "Bearer"
        await send(message)

    return send_unauthorized
