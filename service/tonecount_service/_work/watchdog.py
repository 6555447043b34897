"""Timing calls while they run, and stopping those that overrun.

Time is the calling thread's processor time where the system tells it, so that waiting for a core
or for the GIL is not taken for cost.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from tonecount_service._base.meter import Meter

_TICK_SECONDS = 0.02  # by which a call may overrun
_WAKING_TICKS = 50  # after which the thread sleeps if no call is running

_running: set["Timed"] = set()
_awake = threading.Event()
_lock = threading.Lock()


class _OwnClock(threading.local):
    def __init__(self) -> None:
        """A clock of this thread that other threads can read."""
        self.read: Callable[[], float] = time.perf_counter
        if hasattr(time, "pthread_getcpuclockid"):
            clock = time.pthread_getcpuclockid(threading.get_ident())
            self.read = partial(time.clock_gettime, clock)


_clock = _OwnClock()


class Timed:
    """A block whose time goes to `meters` as it passes. Beyond `budget`, `stop` is called."""

    __slots__ = ("_budget", "_meters", "_read", "_started", "_stop", "seconds")

    def __init__(
        self,
        meters: Sequence[Meter],
        budget: float = math.inf,
        stop: Callable[[], None] = lambda: None,
    ) -> None:
        self._meters, self._budget, self._stop = meters, budget, stop
        self.seconds = 0.0

    def __enter__(self) -> Self:
        self._read = _clock.read
        self._started = self._read()
        _running.add(self)
        if not _awake.is_set():
            _awake.set()
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            _running.discard(self)
            self._charge()

    def _charge(self) -> None:
        before, self.seconds = self.seconds, self._read() - self._started
        for meter in self._meters:
            meter.add(self.seconds - before)

    def _inspect(self) -> None:
        self._charge()
        if self.seconds > self._budget:
            self._stop()


def _watch() -> None:
    while _awake.wait():
        for _ in range(_WAKING_TICKS):
            time.sleep(_TICK_SECONDS)
            with _lock:
                for call in list(_running):
                    call._inspect()
        # A call that starts now is either seen here, or finds the event clear and sets it.
        _awake.clear()
        if _running:
            _awake.set()


threading.Thread(target=_watch, name="tonecount watchdog", daemon=True).start()
