"""Trackers that outlive their connections, for clients that come back with their secret."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import NoReturn

from tonecount_service._base import metrics
from tonecount_service._base.fields import MAX_FIRST_ID, StreamFields
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import MIB, Settings
from tonecount_service._events.chronicle import Chronicle
from tonecount_service._work.pools import Pool
from tonecount_service._work.trackers import Tracker

_MOST_KEPT_BYTES = 256 * MIB
_MOST_FINISHED = 16  # their clients seldom come back
_SECRET_BYTES = 24


@dataclass(eq=False)
class Claim:
    """One connection's hold on a tracker."""

    secret: str
    tracker: Tracker
    settings: bytes  # a later connection must have the same
    sender: str | None = None
    chronicle: Chronicle | None = None  # its tracks end when the tracker goes
    resumed: bool = False
    is_finished: bool = False  # its client sent `end`, and comes back only if `done` was lost
    wanted: asyncio.Event = field(default_factory=asyncio.Event)
    released: asyncio.Event = field(default_factory=asyncio.Event)

    async def until_superseded(self) -> NoReturn:
        await self.wanted.wait()
        raise Problem(409, "another connection has resumed this stream", "resume")

    def end_tracks(self) -> None:
        if self.chronicle:
            self.chronicle.close()
        self.chronicle = None


class Keeper:
    """Used from the event loop only."""

    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._settings, self._pool = settings, pool
        self._claims: dict[str, Claim] = {}
        self._expiries: dict[str, asyncio.TimerHandle] = {}  # of those released, oldest first
        metrics.KEPT_TRACKERS.set_function(lambda: len(self._expiries))

    @asynccontextmanager
    async def claim(
        self, fields: StreamFields, fresh: Tracker, settings: bytes
    ) -> AsyncIterator[Claim]:
        """The tracker that `fields.resume` names, if it can carry on, and otherwise `fresh`."""
        # A client often knows that its connection is dead long before the server does.
        while (last := self._claims.get(fields.resume or "")) and not last.released.is_set():
            last.wanted.set()
            await last.released.wait()
        # Without `first_id`, skip all the ids that the earlier frames could have used.
        first_id = min(fields.first_frame * fresh.most_births, MAX_FIRST_ID)
        fresh.first_id = first_id if fields.first_id is None else fields.first_id
        if last is None:
            claim = Claim(secrets.token_urlsafe(_SECRET_BYTES), fresh, settings)
        else:
            self._forget(last.secret)
            claim = Claim(last.secret, last.tracker, last.settings, last.sender, last.chronicle)
        self._claims[claim.secret] = claim
        try:
            if last:
                kept = last.tracker
                fits, next_id = await self._pool.run(lambda: kept.standing(fields.first_frame))
                claim.resumed = fits and settings == last.settings
                if not claim.resumed:
                    fresh.first_id = max(next_id, fields.first_id or 0)
                    claim.tracker, claim.settings = fresh, settings
                if not (claim.resumed and fields.events):
                    claim.end_tracks()
            if fields.resume:
                metrics.RESUMPTIONS["kept" if claim.resumed else "lost"].inc()
            yield claim
        finally:
            self._keep(claim)

    def _keep(self, claim: Claim) -> None:
        claim.released.set()
        if not claim.tracker.has_begun:
            self._claims.pop(claim.secret).end_tracks()
            return
        loop, seconds = asyncio.get_running_loop(), self._settings.keep_tracks
        if claim.wanted.is_set():
            seconds = max(seconds, 1.0)  # its successor is waiting
        self._expiries[claim.secret] = loop.call_later(seconds, self._give_up, claim)
        self._trim()

    def _trim(self) -> None:
        """Those of finished streams go first, and then the oldest."""
        kept = [self._claims[secret] for secret in self._expiries]
        kept.sort(key=lambda each: not each.is_finished)
        size = sum(each.tracker.size for each in kept)
        surplus = max(
            len(kept) - self._settings.max_streams,
            sum(each.is_finished for each in kept) - _MOST_FINISHED,
        )
        for place, each in enumerate(kept):
            if place >= surplus and size <= _MOST_KEPT_BYTES:
                return
            size -= each.tracker.size
            self._give_up(each)

    def _give_up(self, claim: Claim) -> None:
        self._forget(claim.secret)
        claim.end_tracks()

    def _forget(self, secret: str) -> None:
        self._expiries.pop(secret).cancel()
        del self._claims[secret]
