"""Stopping an estimate from another thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tonecount_kernels.layout import Integers


class Halted(Exception):
    """The call's `Halt` was set, so it has no result."""


class Halt:
    """Pass one as `halt=`. Once any thread sets it, such calls stop and raise `Halted`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._flags: dict[int, Integers] = {}
        self._is_set = False

    def set(self) -> None:
        with self._lock:
            self._is_set = True
            for flag in self._flags.values():
                flag[0] = 1

    def is_set(self) -> bool:
        return self._is_set

    @contextmanager
    def _raising(self, flag: Integers) -> Iterator[None]:
        """While this lasts, `set` raises a flag that a running kernel polls."""
        with self._lock:
            self._flags[id(flag)], flag[0] = flag, self._is_set
        try:
            yield
        finally:
            with self._lock:
                was_raised = self._flags.pop(id(flag))[0]
                flag[0] = 0
        if was_raised:
            raise Halted("the estimate was halted")
