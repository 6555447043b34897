"""The threads, and whose turn it is on them.

Each kind of long work has its own threads, so that none of it can stand in the queue of short
calls on which real-time streams depend.
"""

import asyncio
import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeVar

from tonecount import Halt
from tonecount_service._base.meter import Meter
from tonecount_service._base.problems import Problem

T = TypeVar("T")

SHORT_BUDGET = 0.1  # seconds for a short call
_BACKGROUND_NICENESS = 5
_RANK = attrgetter("client.rank")


def _lower_priority() -> None:
    # Only on Linux does this apply to the calling thread and not to the whole process.
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


@dataclass(eq=False, slots=True)
class _Job:
    call: Callable[[], Any]
    client: Meter
    future: Future[Any]
    started: float = math.inf


class Pool:
    """The next thread goes to the client that has lately had least, and to its oldest job.

    Threads beyond the first `cores` are for clients that have no job running, in place of jobs
    that have run for `patience` seconds. So not even a job that will not stop holds them up.
    """

    def __init__(
        self,
        name: str,
        threads: int,
        *,
        cores: int | None = None,
        patience: float = 0.0,
        background: bool = True,
        max_jobs: float = math.inf,
    ) -> None:
        self._name = name
        self._threads, self._cores, self._max_jobs = threads, cores or threads, max_jobs
        self._patience = patience
        self._next_look: asyncio.TimerHandle | None = None
        self._anyone = Meter()
        self._lock = threading.Lock()
        self._waiting: list[_Job] = []
        self._running: set[_Job] = set()
        self._executor = ThreadPoolExecutor(
            threads, f"tonecount {name}", _lower_priority if background else None
        )

    @property
    def jobs(self) -> int:
        return len(self._waiting) + len(self._running)

    async def run(
        self, call: Callable[[], T], client: Meter | None = None, halt: Halt | None = None
    ) -> T:
        """Make the call on a thread. Cancelling withdraws it, or sets `halt` if it has started."""
        if self.jobs >= self._max_jobs:
            raise Problem(503, f"too many {self._name} are waiting; try again shortly")
        future: Future[T] = Future()
        job = _Job(call, client or self._anyone, future)
        with self._lock:
            self._waiting.append(job)
        self._start_jobs()
        try:
            return await asyncio.wrap_future(future)
        except asyncio.CancelledError:
            with self._lock, contextlib.suppress(ValueError):
                self._waiting.remove(job)
            if halt:
                halt.set()
            raise

    def _start_jobs(self) -> None:
        with self._lock:
            for job in iter(self._choose, None):
                self._executor.submit(self._work, job)
        if self._waiting and self._patience and not self._next_look:
            self._next_look = asyncio.get_running_loop().call_later(self._patience / 2, self._look)

    def _look(self) -> None:
        self._next_look = None
        self._start_jobs()

    def _choose(self) -> _Job | None:
        running, eligible, now = self._running, self._waiting, time.monotonic()
        if not eligible or len(running) >= self._threads:
            return None
        if len(running) >= self._cores:
            if sum(now - job.started < self._patience for job in running) >= self._cores:
                return None
            served = {job.client for job in running}
            eligible = [job for job in eligible if job.client not in served]
        if chosen := min(eligible, key=_RANK, default=None):
            self._waiting.remove(chosen)
            running.add(chosen)
            chosen.started = now
        return chosen

    def _work(self, job: _Job | None) -> None:
        while job:
            if job.future.set_running_or_notify_cancel():
                try:
                    job.future.set_result(job.call())
                except Exception as error:
                    job.future.set_exception(error)
            with self._lock:
                self._running.remove(job)
                job = self._choose()


class Pools:
    def __init__(self, threads: int) -> None:
        self.short_calls = Pool(
            "short calls", 4 * threads, cores=threads, patience=SHORT_BUDGET, background=False
        )
        self.serialising = Pool("serialising", threads, background=False)
        self.long_frames = Pool("long frames", 4 * threads, cores=threads)
        self.long_requests = Pool("long requests", max(4, 2 * threads), max_jobs=32 * threads)
        self.parsing = Pool("large bodies", 2)
        self.analyses = Pool("analyses", 2, max_jobs=32)
        self.spectra = Pool("spectra", 4)

    @property
    def busy(self) -> bool:
        return any(pool.jobs for pool in vars(self).values())
