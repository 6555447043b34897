"""Reading a history from some id on, and then as it grows."""

import asyncio

from tonecount_service._base.problems import Problem
from tonecount_service._history.journal import Journal
from tonecount_service._history.records import Choice, Event

_EVENTS_A_READ = 200
_RETRY_SECONDS = 1.0


class Cursor:
    """A reader's place. It holds no events, so a slow reader costs nothing and misses nothing."""

    def __init__(self, journal: Journal, choice: Choice, after: int) -> None:
        self.after = after
        self._journal, self._choice = journal, choice
        # Who starts at the beginning asks only for what is kept.
        self._known_loss = 0 if after else journal.forgotten

        self._is_held_up = False

    @property
    def is_finished(self) -> bool:
        return self._journal.is_finished and (
            self._is_held_up or self.after >= self._journal.newest
        )

    async def wait(self) -> None:
        await self._journal.wait_beyond(self.after)

    async def read(self) -> tuple[list[Event], str | None]:
        """The next events, which may be none, and a notice if some are gone or out of reach."""
        journal, newest, notice = self._journal, self._journal.newest, None
        try:
            events = await journal.find(self._choice, self.after, _EVENTS_A_READ)
        except Problem as trouble:
            if self._is_held_up:
                await asyncio.sleep(_RETRY_SECONDS)
            notice, self._is_held_up = None if self._is_held_up else trouble.detail, True
            return [], notice
        self._is_held_up = False
        if journal.forgotten > max(self.after, self._known_loss):
            self._known_loss = journal.forgotten
            notice = f"some events after {self.after} are no longer kept"
        self.after = events[-1].id if len(events) == _EVENTS_A_READ else max(newest, self.after)
        return events, notice
