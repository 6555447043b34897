"""The routes for streams: sending one, listing them, and watching one."""

import asyncio
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Request, WebSocket, WebSocketDisconnect

from tonecount import InputError
from tonecount_service._base.fields import WatchFields, query_of
from tonecount_service._base.problems import Problem
from tonecount_service._base.tasks import first_of
from tonecount_service._events.chronicle import Chronicle
from tonecount_service._http.replies import StreamList
from tonecount_service._service import Service
from tonecount_service._streams.opening import Opening, parse_opening
from tonecount_service._streams.resumption import Claim
from tonecount_service._streams.stream import Stream
from tonecount_service._streams.watch import Watch, listing
from tonecount_service._transport.socket import converse
from tonecount_service._transport.uvicorn_internals import Link
from tonecount_service._work import programs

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
    opening = await first_of(_refuse_when_stopping(service), _negotiate(service, socket))
    if opening.tracker is None:
        return await _admit(service, socket, opening)
    async with service.keeper.claim(opening.fields, opening.tracker, opening.digest) as claim:
        claim.sender = opening.fields.sender or claim.sender or opening.spec.id
        opening = opening._replace(
            fields=opening.fields.model_copy(update={"sender": claim.sender}),
            spec=replace(opening.spec, step=claim.tracker),
        )
        done = await first_of(_admit(service, socket, opening, claim), claim.until_superseded())
        claim.is_finished = done["reason"] == "end"
        return done


async def _admit(
    service: Service, socket: WebSocket, opening: Opening, claim: Claim | None = None
) -> dict[str, Any]:
    fields, spec = opening.fields, opening.spec
    if len(service.streams) >= service.settings.max_streams:
        raise Problem(503, f"{len(service.streams)} streams are running, the limit (--max-streams)")
    shared = service.settings, service.pools, service.spool_room
    chronicle, private = claim.chronicle if claim else None, {}
    if fields.events:
        chronicle = chronicle or Chronicle(service.recorder.journal, fields, spec)
        service.recorder.keep(chronicle)
    if claim:
        claim.chronicle, private = chronicle, {"resume": claim.secret, "resumed": claim.resumed}
    with service.running(Stream(Link.of(socket), fields, spec, *shared, chronicle)) as stream:
        return await stream.run(service.backend, service.stopping, **private)


async def _refuse_when_stopping(service: Service) -> Opening:
    await service.stopping.wait()
    raise Problem(503, "the server is stopping")


async def _negotiate(service: Service, socket: WebSocket) -> Opening:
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
    agreed = await service.parse(lambda: parse_opening(opening, service.settings), len(opening))
    await service.warm.wait()
    names = agreed.spec.counter.programs if service.counts_streams else ()
    names += agreed.tracker.programs if agreed.tracker else ()
    await programs.obstacle(names)  # those in the cache are loaded before `ready`
    return agreed._replace(spec=replace(agreed.spec, programs=names))


async def _run_watch(socket: WebSocket) -> dict[str, Any]:
    service = Service.of(socket)
    fields = WatchFields.parse({}, query_of(socket))
    named = (each for each in reversed(service.streams.values()) if each.name == fields.stream)
    stream = service.streams.get(fields.stream) or next(named, None)
    if stream is None:
        raise Problem(404, "no running stream has this id or name; see /v1/streams", "stream")
    with service.watching():
        return await Watch(Link.of(socket), stream, fields, service.pools.spectra).run()
