"""Long work on behalf of an HTTP request: bounded, and given up when the client leaves."""

from collections.abc import Callable, Coroutine
from typing import Any, NoReturn, TypeVar

from starlette.requests import ClientDisconnect, Request

from tonecount_service._base.tasks import first_of
from tonecount_service._service import Service

T = TypeVar("T")


async def run_heavy(request: Request, job: Callable[[], T], *, seconds: float) -> T:
    """Run an analysis, which takes at most `seconds` of one core, away from the streams."""
    service = Service.of(request)
    service.check_work(seconds, "ask for less, or use the library or the command instead")
    await service.warm.wait()
    return await while_connected(request, service.pools.analyses.run(job))


async def while_connected(request: Request, work: Coroutine[Any, Any, T]) -> T:
    """Await `work`, or cancel it if the client leaves. The body must have been read."""

    async def departure() -> NoReturn:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        raise ClientDisconnect

    return await first_of(work, departure())
