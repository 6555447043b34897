"""Every error as RFC 9457 problem details, which name the cause and never echo samples."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from tonecount import InputError, LimitError
from tonecount_service._base.logs import logger

MEDIA_TYPE = "application/problem+json"

_MAX_DETAIL = 1000
_MAX_FIELD = 100
# RFC 9110's names, which Python's own table has only from 3.13.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Problem(HTTPException):
    def __init__(
        self,
        status: int,
        detail: str,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(status, _clipped(detail, _MAX_DETAIL), headers or _HEADERS.get(status))
        self.field = field and _clipped(field, _MAX_FIELD)

    def members(self) -> dict[str, Any]:
        """All but `type`, which on a WebSocket is the message's own."""
        return {
            "title": _TITLES.get(self.status_code) or HTTPStatus(self.status_code).phrase,
            "status": self.status_code,
            "detail": self.detail,
            "field": self.field,
        }

    def response(self) -> Response:
        body = orjson.dumps({"type": "about:blank", **self.members()})
        return Response(body, self.status_code, self.headers, MEDIA_TYPE)


def as_problem(error: Exception) -> Problem:
    """What to tell the client. An unforeseen error is logged, and its text kept from the reply."""
    match error:
        case Problem():
            return error
        case InputError():
            return Problem(413 if isinstance(error, LimitError) else 422, str(error), error.field)
        case RequestValidationError():
            return _from_validation(error.errors()[0])
        case HTTPException(status_code=404):
            return Problem(404, "there is no such route; /docs lists them")
        case HTTPException(status_code=405):
            return Problem(405, "the route does not take this method", headers=error.headers)
        case HTTPException():
            return Problem(error.status_code, error.detail, headers=error.headers)
    logger.error("unexpected error", exc_info=error)
    return Problem(500, "the server failed unexpectedly; its log has the cause")


def install(app: FastAPI) -> None:
    async def reply(request: Request, error: Exception) -> Response:
        return as_problem(error).response()

    for kind in (HTTPException, InputError, RequestValidationError):
        app.add_exception_handler(kind, reply)


def _from_validation(error: Mapping[str, Any]) -> Problem:
    context = error.get("ctx", {})
    if error["type"] == "json_invalid":
        return Problem(400, f"the body is not valid JSON: {context.get('error')}")
    if isinstance(context.get("error"), InputError):
        return as_problem(context["error"])
    field = ".".join(str(part) for part in error["loc"][1:])
    if not field and isinstance(error.get("input"), bytes):
        return Problem(415, "send the body with Content-Type: application/json")
    cause = error["msg"].removeprefix("Value error, ")
    return Problem(422, f"{field or 'the body'}: {cause}", field or None)


def _clipped(text: str, length: int) -> str:
    """Short enough to send, and free of the lone surrogates that UTF-8 cannot hold."""
    text = text if len(text) <= length else text[:length] + "…"
    return text.encode(errors="replace").decode()
