"""The recent rate of something that comes in pieces: frames, or seconds of a core."""

import math
import threading
import time

_FADING_SECONDS = 2.0


class Meter:
    """Each amount fades with its age. Any thread may add to it."""

    def __init__(self) -> None:
        self.total = 0.0
        # It orders meters by their faded amounts, and does not change as they all fade.
        self.rank = -math.inf
        self._faded = 0.0
        self._started = self._updated = time.monotonic()
        self._lock = threading.Lock()

    def add(self, amount: float) -> None:
        if amount <= 0:
            return
        with self._lock:
            now = time.monotonic()
            self.total += amount
            self._faded, self._updated = self._faded_at(now) + amount, now
            self.rank = math.log(self._faded) + now / _FADING_SECONDS

    def rate(self) -> float:
        """The amount a second, averaged over about two seconds."""
        with self._lock:
            now = time.monotonic()
            # A young meter has not filled the averaging window yet.
            window = -_FADING_SECONDS * math.expm1(-max(now - self._started, 0.1) / _FADING_SECONDS)
            return self._faded_at(now) / window

    def _faded_at(self, now: float) -> float:
        return self._faded * math.exp((self._updated - now) / _FADING_SECONDS)
