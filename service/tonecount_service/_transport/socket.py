"""The life of a WebSocket: accept, converse, then a last message and a close."""

import contextlib
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn

from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketDisconnected

from tonecount_service._base.logs import logger
from tonecount_service._base.problems import as_problem
from tonecount_service._base.tasks import first_of
from tonecount_service._transport.uvicorn_internals import Link

_DEPARTURES = (WebSocketDisconnect, WebSocketDisconnected)

_SUBPROTOCOL = "tonecount"
_NORMAL, _POLICY_VIOLATION, _SERVICE_RESTART = 1000, 1008, 1012
_CLOSE_CODES = {500: 1011, 503: 1013}


async def converse(
    socket: WebSocket, conversation: Callable[[WebSocket], Coroutine[Any, Any, dict[str, Any]]]
) -> None:
    """Run a conversation, which returns the fields of `done`. Its error is sent as `error`."""
    link = Link.of(socket)
    with contextlib.suppress(*_DEPARTURES):
        await socket.accept(_SUBPROTOCOL if _SUBPROTOCOL in socket.scope["subprotocols"] else None)
        try:
            summary = await first_of(conversation(socket), _departure(link))
            last_message = {"type": "done", **summary}
            code = _SERVICE_RESTART if summary["reason"] == "shutdown" else _NORMAL
        except _DEPARTURES:
            raise
        except Exception as error:
            problem = as_problem(error)
            fields = {"status": problem.status_code, "field": problem.field}
            logger.info("websocket error", extra={"route": socket.scope["path"], **fields})
            last_message = {"type": "error", **problem.members()}
            code = _CLOSE_CODES.get(problem.status_code, _POLICY_VIOLATION)
        link.discard_input()
        await socket.send_json(last_message)
        await socket.close(code)


async def _departure(link: Link) -> NoReturn:
    await link.lost.wait()
    raise WebSocketDisconnect
