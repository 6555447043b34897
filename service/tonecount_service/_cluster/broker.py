"""Staying connected to the broker."""

import asyncio
import ssl
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

import nats.errors
import nats.js.errors
from nats.aio.client import Client

from tonecount import InputError
from tonecount_service._base.logs import logger
from tonecount_service._base.tasks import first_of
from tonecount_service._cluster.credentials import connect_options
from tonecount_service._cluster.queues import Link, NoRoom, open_link
from tonecount_service._cluster.settings import BrokerSettings

Job = Coroutine[Any, Any, None]

_FIRST_RETRY = 0.1
_LONGEST_RETRY = 2.0
_CREDENTIAL_FLAGS = "--nats, --nats-creds, --nats-nkey and --nats-cert"
_NOT_PERMITTED = "permissions violation"
_FAULTS = (nats.errors.Error, OSError, InputError, NoRoom)  # a timeout is an OSError too
_NOT_TLS = "WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"  # OpenSSL's words for plain text


class _NoGreeting(Exception):
    """The broker took the connection, but it and we differ on who speaks first."""


class Broker:
    """Every connection starts from nothing, because a restarted broker may have lost the queues."""

    def __init__(self, settings: BrokerSettings, client_name: str) -> None:
        connect_options(settings)  # a bad file is reported before anything starts
        self.stopping = asyncio.Event()
        self.problem: str | None = "the broker is not connected yet"
        self.connections = 0
        self._settings = settings
        self._client_name = client_name
        self._tls_first = False

    async def run(
        self, attach: Callable[[Link], Awaitable[list[Job]]], *, fail_if_refused: bool = False
    ) -> None:
        """Run `attach`'s jobs on each new connection, until one returns because of `stopping`.

        With `fail_if_refused`, a broker that will not have us at the start is an `InputError`.
        """
        delay = _FIRST_RETRY
        while not self.stopping.is_set():
            started = time.monotonic()
            try:
                await self._connect_either_way(attach)
            except Exception as error:
                if not isinstance(error, _FAULTS):
                    logger.exception("unexpected error on the broker's connection")
                problem, refused = _explain(error)
                addresses = ", ".join(self._settings.addresses)
                if refused and fail_if_refused and not self.connections:
                    raise InputError(f"{addresses}: {problem}", "nats") from None
                if problem != self.problem:
                    logger.warning("broker unavailable", extra={"at": addresses, "why": problem})
                lasted = time.monotonic() - started > _LONGEST_RETRY
                delay = _FIRST_RETRY if lasted else min(2 * delay, _LONGEST_RETRY)
                self.problem = problem
                await self.pause(delay)

    async def pause(self, seconds: float) -> None:
        """Sleep, but not once it is time to stop."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.stopping.wait()

    async def _connect_either_way(self, attach: Callable[[Link], Awaitable[list[Job]]]) -> None:
        """A broker greets and then starts TLS, or with `handshake_first` is silent until TLS is up.

        Nothing says which beforehand, so the order that worked last is tried first.
        """
        for _ in range(2):
            with suppress(_NoGreeting):
                return await self._connect_and_run(attach)
            self._tls_first = not self._tls_first
        raise TimeoutError

    async def _connect_and_run(self, attach: Callable[[Link], Awaitable[list[Job]]]) -> None:
        reported: list[Exception] = []
        admitted = False
        client, closed = Client(), asyncio.Event()

        async def on_error(error: Exception) -> None:
            reported[:] = [error]
            if _NOT_PERMITTED in str(error):  # the broker stays connected, and ignores the request
                closed.set()

        async def on_close() -> None:
            closed.set()

        async def watch() -> None:
            await closed.wait()
            raise client.last_error or nats.errors.ConnectionClosedError

        try:
            await client.connect(
                name=self._client_name,
                error_cb=on_error,
                closed_cb=on_close,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                tls_handshake_first=self._tls_first,
                pending_size=0,  # what we send is bounded, and a forced flush ignores cancellation
                **connect_options(self._settings),
            )
            admitted = True
            reported.clear()  # about addresses that were passed over
            jobs = await attach(await open_link(client, self._settings))
            self.problem = None
            self.connections += 1
            url = client.connected_url
            logger.info("broker connected", extra={"at": url and url.geturl()})
            await first_of(*jobs, watch())
        except _FAULTS as error:
            if isinstance(error, ConnectionError) and client.client_id and not admitted:
                # It greeted us and hung up. The reset often overtakes the reason that it gave.
                raise nats.errors.AuthorizationError from None
            # nats-py reports the cause on the side, and then raises something vaguer.
            cause = reported[-1] if reported else error
            is_plain_text = getattr(cause, "reason", None) in _NOT_TLS and self._tls_first
            if not client.client_id and (is_plain_text or isinstance(error, TimeoutError)):
                raise _NoGreeting from None
            raise cause from None
        finally:
            with suppress(*_FAULTS):
                async with asyncio.timeout(_LONGEST_RETRY):
                    await client.close()


def _explain(error: Exception) -> tuple[str, bool]:
    """What went wrong, in words that hold no secret, and whether trying again is pointless."""
    text = str(error).removeprefix("nats: ").strip("'")
    if isinstance(error, InputError):
        return text, True
    if isinstance(error, NoRoom):
        return text, error.is_lasting
    if isinstance(error, ssl.SSLCertVerificationError):
        why = error.verify_message
        return f"the broker's certificate is not trusted ({why}): see --nats-ca", True
    if isinstance(error, ssl.SSLError):
        return f"TLS with the broker failed ({error.reason}): see --nats-cert", True
    if isinstance(error, nats.errors.SecureConnWantedError):
        return "TLS was asked for, but the broker offers none", True
    if "authorization" in text.lower() or "authentication" in text.lower():
        return f"the broker refused the credentials: see {_CREDENTIAL_FLAGS}", True
    if _NOT_PERMITTED in text:
        return f"the broker's user lacks a permission: {text}", True
    if isinstance(error, nats.js.errors.APIError):
        if error.description:
            return f"JetStream refused: {error.description}", False
        return "JetStream does not answer: is nats-server running with --jetstream?", False
    if isinstance(error, nats.js.errors.NoStreamResponseError):
        return "the broker has lost a queue", False
    if isinstance(error, TimeoutError):
        return "the broker does not answer", False
    if isinstance(error, ConnectionRefusedError):
        return "the broker is unreachable: connection refused", False
    return f"the broker is unreachable: {text or type(error).__name__}", False
