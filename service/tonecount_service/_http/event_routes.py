"""The route for events: a list, or server-sent events that go on live."""

import asyncio
from collections.abc import AsyncIterator

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.sse import KEEPALIVE_COMMENT, EventSourceResponse, format_sse_event
from starlette.types import Receive, Scope, Send

from tonecount import InputError
from tonecount.internal.times import microseconds
from tonecount_service._base.fields import MAX_INDEX, EventFields, query_of
from tonecount_service._history.following import Cursor
from tonecount_service._history.journal import Journal
from tonecount_service._history.records import Choice
from tonecount_service._http.replies import EventList
from tonecount_service._service import Service

router = APIRouter(tags=["events"])

HISTORY_HEADERS = "Tonecount-History", "Tonecount-Forgotten"
_LIVE = "text/event-stream"
_PING_SECONDS = 10.0  # well within the time after which proxies and clients give up on silence
_RETRY_MILLISECONDS = 1000


@router.get(
    "/v1/events",
    response_model=EventList,
    summary="List or follow what has happened",
    responses={200: {"content": {_LIVE: {"schema": {"type": "string"}}}}},
)
async def list_events(request: Request) -> Response:
    """In the order of their ids. With `Accept: text/event-stream` it goes on live."""
    service, fields = Service.of(request), EventFields.parse({}, query_of(request))
    journal = service.recorder.journal
    since, until = (microseconds(each) if each else None for each in (fields.since, fields.until))
    choice = Choice(fields.stream, fields.type, since, until)
    if _LIVE in request.headers.get("accept", "").lower():
        cursor = Cursor(journal, choice, await _start(request, journal, choice, fields))
        return _Following(service, cursor)
    if fields.last is None:
        events = await journal.find(choice, fields.after, fields.limit)
    else:
        events = await journal.find(choice, fields.after, fields.last, last=True)
        events = events[: fields.limit] if "limit" in fields.model_fields_set else events
    body = '{"events":[' + ",".join(event.json for event in events) + "]}"
    return Response(body, headers=_headers(journal), media_type="application/json")


def _headers(journal: Journal) -> dict[str, str]:
    about = zip(HISTORY_HEADERS, (journal.name, str(journal.forgotten)), strict=True)
    return {**dict(about), "Cache-Control": "no-store"}


async def _start(request: Request, journal: Journal, choice: Choice, fields: EventFields) -> int:
    """A browser that reconnects repeats its query, so the header overrules it."""
    after, newest = fields.after, journal.newest
    if seen := request.headers.get("last-event-id", "").strip():
        if not (seen.isascii() and seen.isdecimal() and len(seen) <= len(str(MAX_INDEX))):
            raise InputError("Last-Event-ID must be an event's id", "Last-Event-ID")
        after = int(seen)
    if after > newest:
        return 0  # that id is from another history, so all of this one is news
    if seen or fields.last is None:
        return after
    latest = await journal.find(choice, after, fields.last, last=True)
    return latest[0].id - 1 if latest else newest


class _Following(EventSourceResponse):
    def __init__(self, service: Service, cursor: Cursor) -> None:
        headers = _headers(service.recorder.journal) | {"X-Accel-Buffering": "no"}  # for nginx
        super().__init__(_messages(cursor), headers=headers)
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._service.watching():
            await super().__call__(scope, receive, send)


async def _messages(cursor: Cursor) -> AsyncIterator[bytes]:
    # With no data this is no event, but it tells a follower where to resume even before its first.
    yield format_sse_event(id=str(cursor.after), retry=_RETRY_MILLISECONDS)
    loop = asyncio.get_running_loop()
    ping_at = loop.time() + _PING_SECONDS
    while not cursor.is_finished:
        try:
            async with asyncio.timeout_at(ping_at):
                await cursor.wait()
        except TimeoutError:
            ping_at = loop.time() + _PING_SECONDS
            yield KEEPALIVE_COMMENT
        events, notice = await cursor.read()
        if notice:
            text = orjson.dumps({"type": "notice", "message": notice}).decode()
            yield format_sse_event(event="notice", data_str=text)
        if events:
            yield b"".join(format_sse_event(data_str=e.json, id=str(e.id)) for e in events)
        await asyncio.sleep(0)  # nothing above need have waited
