"""The history as the event loop sees it. An event is numbered and offered at once, and saved later.

So neither the counting nor a follower ever waits for the disk.
"""

import asyncio
import math
import secrets
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any, TypeVar

from tonecount import InputError
from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import MIB, Settings
from tonecount_service._history.records import Choice, Draft, Event
from tonecount_service._history.store import Endings, Marks, Store, Unavailable

T = TypeVar("T")

_MEMORY_BYTES = 16 * MIB  # of a history with no file: some 40,000 events
_MOST_UNSAVED_BYTES = 32 * MIB
_EVENT_BYTES = 300  # of the objects around an event's text
_EVENTS_A_WRITE = 2000
# A follower may have seen ids that were never saved, so the file sets these aside beforehand.
_RESERVED_IDS = 10**6


class Journal:
    def __init__(self, settings: Settings) -> None:
        limit = settings.history_bytes
        self._store = Store(
            settings.history, limit if settings.history else min(limit, _MEMORY_BYTES)
        )
        self._thread = ThreadPoolExecutor(1, "tonecount history")
        # Ids start again with each history in memory, and by this a follower can tell.
        self.name = "file" if settings.history else f"memory-{secrets.token_hex(6)}"
        self.is_lasting = settings.history is not None
        self.newest = 0  # the last id given out
        self.forgotten = 0  # the highest id that is kept no longer
        self.published: int | None = None  # the last id that the MQTT broker took
        self.problem: str | None = None  # why nothing can be saved at the moment
        self.is_finished = False  # no more events will come
        self._reserved = 0.0
        self._unsaved: deque[Event] = deque()
        self._unsaved_bytes = 0
        self._saved = math.inf  # no higher id is in the store
        self._saved_marks: Marks = {}
        self._endings: dict[str, list[Draft]] = {}  # unsaved too
        self._is_losing = False
        self._changed = asyncio.Event()
        metrics.HISTORY_READY.set_function(lambda: self.problem is None)
        metrics.HISTORY_BYTES.set_function(lambda: self._store.size)
        metrics.UNSAVED_EVENTS.set_function(lambda: len(self._unsaved))

    async def open(self, *, publishes: bool) -> None:
        """Raises `InputError` for a file that is refused. One that is full or locked can wait."""
        try:
            past = await self._call(self._store.begin)
            self.newest = past.marks.get("reserved") or 0
            published = past.marks.get("published")
            self.published = (
                (self.newest if published is None else published) if publishes else None
            )
            await self._take_over(*past)
        except Unavailable as trouble:
            self._report(str(trouble))
            self._leave_reservation()
            if publishes and self.published is None:
                self.published = self.newest
                logger.warning("any events that an earlier run left unpublished will stay so")

    async def _take_over(self, marks: Marks, endings: Endings) -> None:
        self.newest = max(self.newest, marks.get("reserved") or 0)
        self.forgotten = max(self.forgotten, marks.get("forgotten") or 0)
        self._saved = self._unsaved[0].id - 1 if self._unsaved else self.newest
        try:
            await self._write([], {})
        finally:
            for key, drafts in endings.items():
                self.set_ending(key, [])
                for draft in drafts:
                    self.add(draft)

    def add(self, draft: Draft) -> None:
        if self.newest >= self._reserved:
            self._leave_reservation()
        self.newest += 1
        self._unsaved.append(event := draft.numbered(self.newest))
        self._unsaved_bytes += _size(event)
        metrics.EVENTS[draft.type].inc()
        while self._unsaved_bytes > _MOST_UNSAVED_BYTES:
            self._lose_oldest()
        self._wake()

    def set_ending(self, key: str, drafts: list[Draft]) -> None:
        """The events that the next server is to add, should this one die."""
        self._endings[key] = drafts

    def finish(self) -> None:
        self.is_finished = True
        self._wake()

    async def wait_beyond(self, after: int) -> None:
        """Until there is a later event, or there will be none."""
        while self.newest <= after and not self.is_finished:
            await self._changed.wait()

    async def find(
        self, choice: Choice, after: int, limit: int, *, last: bool = False
    ) -> list[Event]:
        """The first `limit` events beyond the id `after`, or the `last`. Oldest first."""
        beyond = [*takewhile(lambda event: event.id > after, reversed(self._unsaved))]
        found = [*filter(choice.takes, reversed(beyond))]
        high = int(min(self._saved, beyond[-1].id - 1 if beyond else self.newest))
        wanted = limit - len(found) if last else limit
        if after < high and wanted > 0:
            try:
                saved = await self._call(self._store.find, choice, after + 1, high, wanted, last)
            except (Unavailable, InputError) as trouble:
                raise Problem(503, f"the history cannot be read: {_cause(trouble)}") from None
            found = (saved[::-1] if last else saved) + found
        return found[max(0, len(found) - limit) :] if last else found[:limit]

    async def save(self) -> None:
        """Write what has come. If that fails, it stays in memory for the next call."""
        try:
            if not self._store.has_begun:
                await self._take_over(*await self._call(self._store.begin))
            left, endings = self.newest, dict(self._endings)
            while len(events := self._oldest_up_to(left)) == _EVENTS_A_WRITE:
                await self._write(events, {})
            if events or endings or self._marks() != self._saved_marks:
                await self._write(events, endings)
        except (Unavailable, InputError) as trouble:
            self._report(_cause(trouble))
        else:
            self._report(None)

    async def close(self) -> None:
        await self.save()
        if self._unsaved:
            logger.error("events were not saved", extra={"events": len(self._unsaved)})
        elif self._store.has_begun:
            with suppress(Unavailable):  # the next server then skips the reserved ids
                await self._call(self._store.write, [], self._marks(reserve=0), {})
        await self._call(self._store.close)

    def _oldest_up_to(self, last: int) -> list[Event]:
        return [event for event in islice(self._unsaved, _EVENTS_A_WRITE) if event.id <= last]

    def _marks(self, reserve: int = _RESERVED_IDS) -> Marks:
        reserved = self.newest + reserve
        return {"reserved": reserved, "forgotten": self.forgotten, "published": self.published}

    async def _write(self, events: list[Event], endings: Endings) -> None:
        marks = self._marks()
        removed = await self._call(self._store.write, events, marks, endings)
        self.forgotten = max(self.forgotten, removed)
        self._saved_marks, self._reserved = marks, marks["reserved"] or 0
        self._saved = events[-1].id if events else self._saved
        while events and self._unsaved and self._unsaved[0].id <= self._saved:
            self._unsaved_bytes -= _size(self._unsaved.popleft())
        for key, drafts in endings.items():
            if self._endings.get(key) is drafts:
                del self._endings[key]

    def _leave_reservation(self) -> None:
        """With no ids set aside, the clock gives some that no earlier server can have used."""
        if self._reserved < math.inf:
            self.newest, self._reserved = max(self.newest, time.time_ns() // 1000), math.inf

    def _lose_oldest(self) -> None:
        event = self._unsaved.popleft()
        self._unsaved_bytes -= _size(event)
        self.forgotten = event.id
        metrics.LOST_EVENTS.inc()
        if not self._is_losing:
            self._is_losing = True
            logger.error("too many events wait to be saved, and the oldest are being lost")

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            logger.error("the history cannot be written", extra={"why": problem})
        elif self.problem and not problem:
            logger.info("the history is being written again")
        self.problem, self._is_losing = problem, self._is_losing and bool(problem)

    def _wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def _call(self, job: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(job, *arguments))


def _size(event: Event) -> int:
    return _EVENT_BYTES + len(event.json)


def _cause(trouble: Exception) -> str:
    """A refusal names the file, which is not for those with no token."""
    return str(trouble) if isinstance(trouble, Unavailable) else "the file is not a usable history"
