"""The client's exceptions, and the server's problem details as one of them."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson

from tonecount import InputError, LimitError

log = logging.getLogger("tonecount_client")

# Idle, too many requests, and a server or its proxy that is busy or restarting.
_PASSING_STATUSES = frozenset({408, 429, 502, 503, 504})


class ClientError(Exception):
    """A call failed for a reason other than its input, which raises `tonecount.InputError`."""


class ConnectionFailed(ClientError):
    """The server could not be reached, or stopped answering."""


class FinalConnectionFailure(ConnectionFailed):
    """A failure that another try would only repeat."""


class ServerError(ClientError):
    """The server refused. `status` is the HTTP status, and `problem` its RFC 9457 details."""

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(status, problem)
        self.status = status
        self.problem = dict(problem)

    def __str__(self) -> str:
        return f"the server answered {self.status}: {_cause(self.problem)}"


class AuthenticationError(ServerError):
    """The token is missing or wrong."""


def from_problem(status: int, problem: Mapping[str, Any]) -> Exception:
    if status in (400, 413, 415, 422):
        kind = LimitError if status == 413 else InputError
        return kind(_cause(problem), problem.get("field"))
    return (AuthenticationError if status in (401, 403) else ServerError)(status, problem)


def from_reply(status: int, body: bytes | bytearray) -> Exception:
    """The exception for a refusal, even one from a proxy that sends no problem details."""
    try:
        problem = orjson.loads(body)
    except orjson.JSONDecodeError:
        problem = None
    title = next((known.phrase for known in HTTPStatus if known == status), None)
    return from_problem(status, {"title": title} | (problem if isinstance(problem, dict) else {}))


def may_pass(error: Exception) -> bool:
    """Whether the same call may succeed a little later."""
    if isinstance(error, ServerError):
        return error.status in _PASSING_STATUSES
    return isinstance(error, ConnectionFailed) and not isinstance(error, FinalConnectionFailure)


def _cause(problem: Mapping[str, Any]) -> str:
    return str(problem.get("detail") or problem.get("title") or "no reason given")
