"""The routes for streams: sending one, listing them, and watching one."""

import asyncio
import math
import secrets
from typing import Any

from fastapi import APIRouter, Request, WebSocket, WebSocketDisconnect

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount_service._base.fields import (
    StreamFields,
    WatchFields,
    blaming,
    parse_with_options,
    query_of,
)
from tonecount_service._base.json_body import parse_object
from tonecount_service._base.problems import Problem
from tonecount_service._base.tasks import first_of
from tonecount_service._http.replies import StreamList
from tonecount_service._service import Service
from tonecount_service._streams.stream import Stream
from tonecount_service._streams.watch import Watch, listing
from tonecount_service._transport.socket import converse
from tonecount_service._transport.uvicorn_internals import Link
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import ToneCounter

router = APIRouter(tags=["streams"])

_MAX_OPENING_SECONDS = 30.0
_OPENING_EXAMPLE = '{"datatype": "cf32_le", "frame_length": 1024}'


@router.get("/v1/streams", response_model=StreamList, summary="List the running streams")
async def list_streams(request: Request) -> dict[str, Any]:
    """Oldest first. The WebSocket `/v1/watch?stream=ID_OR_NAME` follows one of them."""
    return {"streams": [listing(stream) for stream in Service.of(request).streams.values()]}


@router.websocket("/v1/stream")
async def send_stream(socket: WebSocket) -> None:
    await converse(socket, _run_stream)


@router.websocket("/v1/watch")
async def watch_stream(socket: WebSocket) -> None:
    await converse(socket, _run_watch)


async def _run_stream(socket: WebSocket) -> dict[str, Any]:
    service = Service.of(socket)
    if socket.query_params:
        raise InputError("a stream's settings go in its first message, not in the query", "query")
    fields, spec = await first_of(_refuse_when_stopping(service), _negotiate(service, socket))
    if len(service.streams) >= service.settings.max_streams:
        raise Problem(503, f"{len(service.streams)} streams are running, the limit (--max-streams)")
    shared = service.settings, service.pools.serialising, service.spool_room
    stream = Stream(Link.of(socket), fields, spec, *shared)
    service.streams[spec.id] = stream
    try:
        return await stream.run(service.backend, service.stopping)
    finally:
        del service.streams[spec.id]


async def _refuse_when_stopping(service: Service) -> tuple[StreamFields, StreamSpec]:
    await service.stopping.wait()
    raise Problem(503, "the server is stopping")


async def _negotiate(service: Service, socket: WebSocket) -> tuple[StreamFields, StreamSpec]:
    patience = min(_MAX_OPENING_SECONDS, service.settings.idle_timeout)
    try:
        async with asyncio.timeout(patience):
            message = await socket.receive()
    except TimeoutError:
        raise Problem(408, f"expected {_OPENING_EXAMPLE} within {patience:g} s") from None
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    if (opening := message.get("text")) is None:
        raise InputError(f"the first message must be text, such as {_OPENING_EXAMPLE}")
    agreed = await service.parse(lambda: _parse_opening(service, opening), len(opening))
    await service.warm.wait()
    return agreed


def _parse_opening(service: Service, opening: str) -> tuple[StreamFields, StreamSpec]:
    values = parse_object(opening.encode(), "the first message")
    fields, options = parse_with_options(StreamFields, values, {})
    datatype = Datatype.parse(fields.datatype)
    counter = ToneCounter(options.given(), fields.frame_length, datatype.is_complex)
    with blaming("frame_length"):
        service.check_work(counter.work(1), "lower frame_length or max_order", "frame_length")
    form = datatype, fields.frame_length, fields.step, fields.detail, fields.overflow
    patience = service.settings.drop_after if fields.overflow == "drop" else math.inf
    limits: dict[str, Any] = {"max_work": service.settings.max_work, "patience": patience}
    return fields, StreamSpec(secrets.token_hex(6), counter, *form, **limits)


async def _run_watch(socket: WebSocket) -> dict[str, Any]:
    service = Service.of(socket)
    fields = WatchFields.parse({}, query_of(socket))
    named = (each for each in reversed(service.streams.values()) if each.name == fields.stream)
    stream = service.streams.get(fields.stream) or next(named, None)
    if stream is None:
        raise Problem(404, "no running stream has this id or name; see /v1/streams", "stream")
    if service.watchers >= service.settings.max_watchers:
        raise Problem(503, f"{service.watchers} watchers are connected, the limit (--max-watchers)")
    service.watchers += 1
    try:
        return await Watch(Link.of(socket), stream, fields, service.pools.spectra).run()
    finally:
        service.watchers -= 1
