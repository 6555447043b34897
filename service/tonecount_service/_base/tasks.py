"""Racing coroutines against each other, and against a deadline."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_CANCEL_SECONDS = 0.05


class Deadlines:
    """Timeouts that all end at one moment, which is not known when they start."""

    def __init__(self) -> None:
        self._when: float | None = None
        self._timeouts: set[asyncio.Timeout] = set()

    def hold(self, timeout: asyncio.Timeout) -> None:
        self._timeouts.add(timeout)
        timeout.reschedule(self._when)

    def release(self, timeout: asyncio.Timeout) -> None:
        if timeout in self._timeouts:
            self._timeouts.remove(timeout)
            with suppress(RuntimeError):  # it has ended
                timeout.reschedule(None)

    def end_in(self, seconds: float) -> None:
        self._when = asyncio.get_running_loop().time() + seconds
        for timeout in self._timeouts:
            timeout.reschedule(self._when)


async def first_of(*coroutines: Coroutine[Any, Any, T]) -> T:
    """The result, or the error, of whichever ends first. The others are cancelled and awaited."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return min(done, key=tasks.index).result()
    finally:
        await _cancel(tasks)


async def all_of(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Wait for all. Unlike a TaskGroup, it raises the first error itself and not a group."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        await asyncio.gather(*tasks)
    finally:
        await _cancel(tasks)


async def _cancel(tasks: list[asyncio.Task[T]]) -> None:
    # Again and again: nats-py's wait_for swallows a cancellation that meets a reply.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CANCEL_SECONDS)
    await asyncio.gather(*tasks, return_exceptions=True)
