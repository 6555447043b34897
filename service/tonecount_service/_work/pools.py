"""The server's threads.

A kernel call cannot be interrupted, so each kind of long work has its own threads, and none of it
can stand in the queue of short calls on which real-time streams depend.
"""

import asyncio
import contextlib
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from tonecount_service._base.problems import Problem

T = TypeVar("T")

_BACKGROUND_NICENESS = 5


def _lower_priority() -> None:
    # Only on Linux does this apply to the calling thread and not to the whole process.
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


class Pool:
    def __init__(
        self, name: str, threads: int, *, background: bool = True, max_jobs: float = math.inf
    ) -> None:
        self._name = name
        self._max_jobs = max_jobs
        self.jobs: set[Future[Any]] = set()
        self._executor = ThreadPoolExecutor(
            threads, f"tonecount {name}", _lower_priority if background else None
        )

    async def run(self, job: Callable[[], T]) -> T:
        """Run `job` on a thread. Cancelling the call withdraws a job that has not started."""
        if len(self.jobs) >= self._max_jobs:
            raise Problem(503, f"too many {self._name} are waiting; try again shortly")
        future = self._executor.submit(job)
        self.jobs.add(future)
        future.add_done_callback(self.jobs.discard)
        return await asyncio.wrap_future(future)


class Pools:
    def __init__(self, threads: int) -> None:
        self.short_calls = Pool("short calls", threads, background=False)
        self.serialising = Pool("serialising", threads, background=False)
        self.long_frames = Pool("long frames", 4 * threads)
        self.long_requests = Pool("long requests", max(2, threads), max_jobs=32 * threads)
        self.parsing = Pool("large bodies", 2)
        self.analyses = Pool("analyses", 2, max_jobs=32)
        self.spectra = Pool("spectra", 2)

    @property
    def busy(self) -> bool:
        return any(pool.jobs for pool in vars(self).values())
