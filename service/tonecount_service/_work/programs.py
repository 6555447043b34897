"""Loading the kernels that only some clients need, while the others are served.

The compiler holds the GIL while it works. So a child process compiles into the cache, and a
thread of this one only loads the result.
"""

import asyncio
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future

from tonecount.internal.streaming import programs
from tonecount_service._base import metrics
from tonecount_service._base.logs import logger

# Its input closes when its parent ends, in whatever way, and then it ends too.
_CHILD = """
import os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
if hasattr(os, "nice"):
    os.nice(5)
from tonecount.internal.streaming import programs
programs.load(sys.argv[1])
"""
_one_child = threading.Lock()  # a compiler takes a core, and more memory than the server


class _Loading:
    def __init__(self, name: str) -> None:
        self.name = name
        self.examined: Future[None] = Future()  # it is loaded, or is known to need compiling
        self.loaded: Future[None] = Future()
        for future in self.examined, self.loaded:
            future.set_running_or_notify_cancel()  # so that a client that leaves cannot cancel it
        threading.Thread(target=self._run, name=f"tonecount {name} kernels", daemon=True).start()

    def _run(self) -> None:
        started = time.perf_counter()
        try:
            if not programs.is_compiled(self.name):
                self.examined.set_result(None)
                self._compile()
            programs.load(self.name)
        except Exception as error:
            self.loaded.set_exception(error)
        else:
            seconds = round(time.perf_counter() - started, 2)
            logger.info("kernels loaded", extra={"kernels": self.name, "seconds": seconds})
            self.loaded.set_result(None)
        if not self.examined.done():
            self.examined.set_result(None)

    def _compile(self) -> None:
        logger.info("compiling kernels", extra={"kernels": self.name})
        command = [sys.executable, "-P", "-c", _CHILD, self.name]
        try:
            with (
                metrics.COMPILING.track_inprogress(),
                _one_child,
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                ) as child,
            ):
                problem = child.wait() and f"exit status {child.returncode}"
        except OSError as error:
            problem = str(error)
        if problem:
            about = {"kernels": self.name, "why": problem}
            logger.warning("the compiler's process failed, so this one compiles", extra=about)


_loadings: dict[str, _Loading] = {}  # used from the event loop only


def _started(names: Iterable[str]) -> list[_Loading]:
    for name in names:
        if name not in _loadings:
            _loadings[name] = _Loading(name)
    return [_loadings[name] for name in names]


async def obstacle(names: tuple[str, ...]) -> str | None:
    """Load those that are cached. Return why the others will take long, if there are any."""
    waiting = []
    for loading in _started(names):
        if not loading.examined.done():
            await asyncio.wrap_future(loading.examined)
        if loading.loaded.done():
            loading.loaded.result()
        else:
            waiting.append(loading.name)
    if not waiting:
        return None
    return (
        f"the {' and '.join(waiting)} kernels are being compiled, once for this machine "
        "(`tonecount compile` does it ahead)"
    )


async def loaded(names: tuple[str, ...]) -> None:
    for loading in _started(names):
        if not loading.loaded.done():
            await asyncio.wrap_future(loading.loaded)
        loading.loaded.result()
