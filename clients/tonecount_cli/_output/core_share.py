"""The share of a core that counting a stream takes, kept fresh for the live table."""

import threading
import time
from collections.abc import Callable

_INTERVAL = 1.0

Probe = Callable[[], float | None]


def of_this_process() -> Probe:
    """Each call gives the processor time since the last, over the time that has passed."""
    last = time.monotonic(), time.process_time()

    def probe() -> float:
        nonlocal last
        (then, before), last = last, (time.monotonic(), time.process_time())
        return (last[1] - before) / (last[0] - then)

    return probe


class CoreShare:
    """Asks on a thread of its own, since a server may be slow to answer, or away."""

    def __init__(self, probe: Probe, interval: float = _INTERVAL) -> None:
        self.value: float | None = None
        self._stopped = threading.Event()
        threading.Thread(target=self._follow, args=(probe, interval), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _follow(self, probe: Probe, interval: float) -> None:
        while not self._stopped.wait(interval):
            try:
                self.value = probe()
            except Exception:  # the stream itself reports a server that is gone
                self.value = None
