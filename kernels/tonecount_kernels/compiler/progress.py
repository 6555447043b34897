"""Signs of life while a program compiles, which on a busy machine takes several minutes."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

REPORT_SECONDS = 10.0


class _Tally(event.Listener):  # type: ignore[misc]
    functions = 0

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, _: Any) -> None:
        self.functions += 1


@contextmanager
def reporting(name: str, say: Callable[[str], object]) -> Iterator[None]:
    """Say from a thread how far it has come, and, if anything was said, when it is done."""
    started, done, tally = time.monotonic(), threading.Event(), _Tally()

    def report() -> None:
        while not done.wait(REPORT_SECONDS):
            state = f"{tally.functions} functions so far"
            if not tally.functions:
                state = "waiting for the first function, or for another process"
            say(f"Still compiling the {name} kernels: {time.monotonic() - started:.0f} s, {state}.")

    thread = threading.Thread(target=report, name="tonecount progress", daemon=True)
    thread.start()
    try:
        with event.install_listener("numba:compile", tally):
            yield
    finally:
        done.set()
        thread.join()
    if (seconds := time.monotonic() - started) > REPORT_SECONDS:
        say(f"The {name} kernels took {seconds:.0f} s.")
