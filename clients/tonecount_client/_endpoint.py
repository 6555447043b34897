"""Where the server is, how to be let in, and how long to keep trying."""

import asyncio
import ipaddress
import os
import random
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, Literal, TypeVar

import httpx
import orjson
from websockets import InvalidStatus, WebSocketException
from websockets.asyncio.client import connect

from tonecount import InputError
from tonecount_client._errors import (
    ClientError,
    ConnectionFailed,
    FinalConnectionFailure,
    from_reply,
    may_pass,
)
from tonecount_client._socket import Socket

Verify = bool | str | os.PathLike[str] | ssl.SSLContext

_DEFAULT_URL = "http://127.0.0.1:8000"
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_T = TypeVar("_T")


class Patience:
    """The time left to get over one outage, which starts at the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = None
        self._delay = 0.05

    async def pause(self) -> bool:
        """Wait before another try, or return `False` if the time is up."""
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        left = self._deadline - time.monotonic()
        if left <= 0:
            return False
        # Jitter keeps many clients from returning to a restarted server in step.
        await asyncio.sleep(min(left, self._delay * random.uniform(0.5, 1)))
        self._delay = min(2 * self._delay, 2.0)
        return True


class Endpoint:
    def __init__(
        self, url: str | None, token: str | None, verify: Verify, timeout: float, retry_for: float
    ) -> None:
        if not timeout > 0:
            raise InputError("timeout must be above 0 seconds", "timeout")
        if not retry_for >= 0:
            raise InputError("retry_for must be 0 or more seconds", "retry_for")
        self.timeout = timeout
        self.retry_for = retry_for
        self._url = _parse_url(url or os.environ.get("TONECOUNT_URL") or _DEFAULT_URL)
        self._headers = _credentials(os.environ.get("TONECOUNT_TOKEN") if token is None else token)
        self._tls = _tls_context(verify) if self._url.scheme == "https" else None
        self._reached = False
        self._use_proxy = not _is_loopback(self._url.host)
        self._http = httpx.AsyncClient(
            base_url=self._url,
            headers=self._headers,
            verify=self._tls or False,
            timeout=timeout,
            trust_env=self._use_proxy,
        )

    @property
    def url(self) -> str:
        return str(self._url).rstrip("/")

    async def close(self) -> None:
        await self._http.aclose()

    async def persist(self, attempt: Callable[[], Awaitable[_T]]) -> _T:
        """Repeat `attempt` through passing trouble. A server never reached is a wrong address."""
        patience = Patience(self.retry_for)
        while True:
            try:
                return await attempt()
            except ClientError as error:
                if not (self._reached and may_pass(error) and await patience.pause()):
                    raise

    async def request(self, method: str, path: str, **request: Any) -> Any:
        """One HTTP exchange, with the reply's JSON or an exception."""
        return self.parsed(await self.exchange(method, path, **request))

    async def exchange(
        self, method: str, path: str, *, stream: bool = False, **request: Any
    ) -> httpx.Response:
        """A successful reply. With `stream`, its body is still to be read, and it to be closed."""
        if self._http.is_closed:
            raise ClientError("the client is closed")
        try:
            message = self._http.build_request(method, path, **request)
            reply = await self._http.send(message, stream=stream)
            if not reply.is_success:
                await reply.aread()
        except httpx.ReadTimeout as error:
            raise FinalConnectionFailure(
                f"{self.url} did not answer within timeout={self.timeout:g} s"
            ) from error
        except httpx.RequestError as error:
            raise self._unreachable(error) from error
        self._reached = True
        if not reply.is_success:
            raise from_reply(reply.status_code, reply.content)
        return reply

    def parsed(self, reply: httpx.Response) -> Any:
        try:
            return orjson.loads(reply.content)
        except orjson.JSONDecodeError:
            raise ClientError(f"{self.url} did not answer as a tonecount server does") from None

    async def open_socket(self, path: str, query: dict[str, Any] | None = None) -> Socket:
        address = httpx.URL("ws" + self.url.removeprefix("http") + path, params=query)
        proxy: Literal[True] | None = True if self._use_proxy else None
        try:
            connection = await connect(
                str(address),
                additional_headers=self._headers,
                ssl=self._tls,
                proxy=proxy,
                compression=None,
                max_size=None,
                open_timeout=self.timeout,
                close_timeout=1,
                ping_interval=None,  # `Socket` pings, and only when the server is silent
            )
        except InvalidStatus as refusal:
            self._reached = True
            raise from_reply(refusal.response.status_code, refusal.response.body) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from error
        self._reached = True
        return Socket(connection, self.timeout)

    def _unreachable(self, error: BaseException) -> ConnectionFailed:
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ssl.SSLCertVerificationError):
                return FinalConnectionFailure(
                    f"the certificate of {self.url} is not trusted ({cause.verify_message}): "
                    "pass its CA's file as verify"
                )
            if isinstance(cause, ConnectionRefusedError):
                return ConnectionFailed(
                    f"nothing is listening at {self.url}: is `tonecount serve` running?"
                )
            cause = cause.__cause__ or cause.__context__
        return ConnectionFailed(f"cannot reach {self.url}: {str(error) or type(error).__name__}")


def _parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
        usable = url.host and (url.port or 0) < 1 << 16 and url.scheme in _SCHEMES
    except httpx.InvalidURL:
        usable = False
    if not usable or url.userinfo or url.query or url.fragment:
        # The text is not repeated, in case it holds a password.
        raise InputError(f"the server's address must look like {_DEFAULT_URL}", "url")
    return url.copy_with(scheme=_SCHEMES[url.scheme])


def _credentials(token: str | None) -> dict[str, str]:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("the token must be printable ASCII", "token")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _tls_context(verify: Verify) -> ssl.SSLContext:
    if isinstance(verify, ssl.SSLContext):
        return verify
    if isinstance(verify, bool):
        return httpx.create_ssl_context(verify=verify)
    try:
        return ssl.create_default_context(cafile=verify)
    except OSError as error:
        raise InputError(
            f"cannot read certificates from {os.fspath(verify)!r}: {error.strerror}", "verify"
        ) from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
