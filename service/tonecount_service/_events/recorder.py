"""All the streams' chronicles, their history, and its publisher: started and stopped together."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from tonecount.internal.text import require
from tonecount_service._base.logs import logger
from tonecount_service._base.settings import Settings
from tonecount_service._events.chronicle import Chronicle
from tonecount_service._history.journal import Journal

if TYPE_CHECKING:
    from tonecount_service._history.mqtt import Publisher

_SAVE_SECONDS = 0.25  # with the write itself, the most that a crash loses


class Recorder:
    def __init__(self, settings: Settings) -> None:
        self.journal = Journal(settings)
        self.publisher: Publisher | None = None
        self._chronicles: dict[Chronicle, None] = {}  # a set that keeps its order
        self._closing = asyncio.Event()
        if settings.mqtt:
            require("paho.mqtt", extra="mqtt", purpose="--mqtt")
            from tonecount_service._history import mqtt

            self.publisher = mqtt.Publisher(settings.mqtt, settings.mqtt_ca, self.journal)

    async def start(self) -> None:
        await self.journal.open(publishes=self.publisher is not None)
        if self.publisher:
            self.publisher.start()
        self._saving = asyncio.create_task(self._keep_saving())

    def keep(self, chronicle: Chronicle) -> None:
        """Until it is no longer open."""
        self._chronicles[chronicle] = None

    def finish(self) -> None:
        """No stream runs any more, and none will come back."""
        for chronicle in self._chronicles:
            chronicle.close()
        self.journal.finish()

    async def close(self) -> None:
        self.finish()
        if self.publisher:
            await self.publisher.close()
        self._closing.set()
        await self._saving
        self._tick()
        await self.journal.close()

    def _tick(self) -> None:
        for chronicle in self._chronicles:
            chronicle.tick()
        self._chronicles = {each: None for each in self._chronicles if each.is_open}

    async def _keep_saving(self) -> None:
        while not self._closing.is_set():
            try:
                self._tick()
                await self.journal.save()
            except Exception:
                logger.exception("events could not be saved")
            with suppress(TimeoutError):
                async with asyncio.timeout(_SAVE_SECONDS):
                    await self._closing.wait()
