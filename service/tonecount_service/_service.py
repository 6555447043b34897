"""The state that the routes share, and its life: warming, ready, stopping."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, TypeVar

import orjson
from starlette.requests import HTTPConnection

from tonecount import warm_up
from tonecount.framing import FrameRun
from tonecount.internal.streaming import chosen
from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.meter import Meter
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import LAST_READ_SECONDS, Settings
from tonecount_service._base.tasks import Deadlines
from tonecount_service._events.recorder import Recorder
from tonecount_service._streams.inlet import SpoolRoom
from tonecount_service._streams.resumption import Keeper
from tonecount_service._streams.stream import Stream
from tonecount_service._work import programs
from tonecount_service._work.backend import Backend, BackendStatus
from tonecount_service._work.counters import Counter, Recipe
from tonecount_service._work.local import LocalBackend
from tonecount_service._work.pacer import Pacer
from tonecount_service._work.pools import Pools

T = TypeVar("T")
State = Literal["ready", "warming", "stopping", "unavailable"]

_INLINE_PARSE_BYTES = 64 * 1024
_KEPT_PACERS = 16
_ENVELOPES = "amplitude_envelopes", "phase_envelopes"
# The samples in the largest frame whose plan is kept. A cube's plan is small for its size.
_MAX_KEPT_SAMPLES = {"tones": 2**14, "joint": 2**16, "radar": 2**18}


class Service:
    def __init__(self, settings: Settings, backend: Backend | None = None) -> None:
        self.settings = settings
        self.pools = Pools(settings.threads)
        self.backend: Backend = backend or LocalBackend(self.pools, settings.threads)
        self.counts_streams = backend is None
        self.streams: dict[str, Stream] = {}
        self.keeper = Keeper(settings, self.pools.parsing)
        self.recorder = Recorder(settings)
        self.watchers = 0
        self.spool_room = SpoolRoom(settings.spool_bytes)
        self.counting_requests = 0
        # Requests take their turns as one client, or a flood of new ones would always come first.
        self.requests_core = Meter()
        self.warm = asyncio.Event()
        self.stopping = asyncio.Event()
        self.request_deadlines = Deadlines()
        self._pacers: dict[tuple[object, ...], tuple[Counter, Pacer]] = {}  # oldest use first

        metrics.READY.set_function(lambda: self.state == "ready")
        metrics.STREAMS.set_function(lambda: len(self.streams))
        metrics.WATCHERS.set_function(lambda: self.watchers)
        metrics.TRACKS.set_function(
            lambda: sum(stream.tally.track_count or 0 for stream in self.streams.values())
        )
        metrics.QUEUED_BYTES.set_function(
            lambda: sum(stream.queued_bytes for stream in self.streams.values())
        )
        metrics.BACKEND_READY.set_function(lambda: self.backend.status().ready)
        metrics.BACKEND_BACKLOG.set_function(lambda: self.status().backlog)

    @staticmethod
    def of(connection: HTTPConnection) -> "Service":
        service: Service = connection.app.state.service
        return service

    @property
    def state(self) -> State:
        if self.stopping.is_set():
            return "stopping"
        if not self.warm.is_set():
            return "warming"
        return "ready" if self.backend.status().ready else "unavailable"

    def status(self) -> BackendStatus:
        status = self.backend.status()
        return replace(status, backlog=status.backlog + self.counting_requests)

    async def warm_up(self) -> None:
        started = time.perf_counter()
        await self.pools.short_calls.run(lambda: warm_up(on_compile=logger.info))
        await programs.loaded(chosen(self.settings.preload, "preload"))
        self.warm.set()
        logger.info("ready", extra={"seconds": round(time.perf_counter() - started, 2)})

    def stop(self) -> None:
        logger.info("stopping", extra={"streams": len(self.streams)})
        self.stopping.set()
        self.request_deadlines.end_in(LAST_READ_SECONDS + self.settings.shutdown_timeout)
        self._finish_events()

    def _finish_events(self) -> None:
        """Followers are let go only when they can have had every stream's end."""
        if self.stopping.is_set() and not self.streams:
            self.recorder.finish()

    @contextmanager
    def running(self, stream: Stream) -> Iterator[Stream]:
        self.streams[stream.spec.id] = stream
        try:
            yield stream
        finally:
            del self.streams[stream.spec.id]
            self._finish_events()

    @contextmanager
    def watching(self) -> Iterator[None]:
        if self.watchers >= self.settings.max_watchers:
            raise Problem(
                503, f"{self.watchers} watchers are connected, the limit (--max-watchers)"
            )
        self.watchers += 1
        try:
            yield
        finally:
            self.watchers -= 1

    async def parse(self, job: Callable[[], T], size: int) -> T:
        """Run a job whose cost grows with a message's size, off the event loop if that is large."""
        return job() if size <= _INLINE_PARSE_BYTES else await self.pools.parsing.run(job)

    async def pacer_for(
        self, recipe: Recipe, run: FrameRun, is_tracked: bool
    ) -> tuple[Counter, Pacer]:
        """An estimator for a request. Small ones are kept, with their plans, for the next."""
        shape = run.frame_length, run.datatype.is_complex
        samples = run.frame_length * getattr(run.datatype, "channel_count", 1)

        def build() -> tuple[Counter, Pacer]:
            counter = recipe.counter(*shape)
            pools = self.pools.short_calls, self.pools.long_requests
            return counter, Pacer(counter, samples, *pools, shared=True)

        if not recipe.options.model_fields_set.isdisjoint(_ENVELOPES):
            return await self.pools.parsing.run(build)
        if samples > _MAX_KEPT_SAMPLES[recipe.kind]:
            return build()
        key = orjson.dumps(recipe.given()), *shape, is_tracked
        pacer = self._pacers.pop(key) if key in self._pacers else build()
        self._pacers[key] = pacer
        if len(self._pacers) > _KEPT_PACERS:
            del self._pacers[next(iter(self._pacers))]
        return pacer
