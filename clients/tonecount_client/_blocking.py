"""The blocking client: a face on the asyncio client, with no logic of its own."""

import functools
from collections.abc import Callable, Coroutine, Generator, Iterable, Iterator
from typing import Any, Concatenate, Generic, Literal, ParamSpec, Self, TypeVar, overload

from tonecount_client._asynchronous import (
    AsyncClient,
    AsyncStream,
    AsyncWatch,
    Channel,
    StreamState,
    drain,
)
from tonecount_client._endpoint import Verify
from tonecount_client._feed import Feed
from tonecount_client._portal import Portal
from tonecount_client._records import Event, Gap, Result, StreamInfo, Watched
from tonecount_client._session import Block, Session

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Event = TypeVar("_Event")


def _blocking(
    method: Callable[Concatenate[Any, _P], Coroutine[Any, Any, _T]],
) -> Callable[Concatenate[Any, _P], _T]:
    """The coroutine method as a blocking one, with the same signature and docstring."""

    @functools.wraps(method)
    def call(self: "Client | Stream", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return self._portal.run(method(self._inner, *args, **kwargs))

    return call


def _opening(
    method: Callable[Concatenate[Any, _P], Any], face: Callable[[Any, Portal], _T]
) -> Callable[Concatenate[Any, _P], _T]:
    """The method that makes a stream or a watch, with a blocking face on what it returns."""

    @functools.wraps(method)
    def call(self: "Client", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return face(method(self._inner, *args, **kwargs), self._portal)

    return call


class _BlockingChannel(Generic[_Event]):
    def __init__(self, inner: Channel[_Event], portal: Portal) -> None:
        self._inner = inner
        self._source = inner._source
        self._portal = portal

    def __enter__(self) -> Self:
        self._portal.run(self._inner.__aenter__())
        return self

    def __exit__(self, *_: object) -> None:
        if self._portal.is_open:
            self._portal.run(self._inner.__aexit__())

    def __iter__(self) -> Iterator[_Event]:
        # Events are taken on this thread, so Ctrl-C during the wait loses none.
        while self._portal.run(self._source.wait()):
            yield from drain(self._inner._events)


class Stream(StreamState, _BlockingChannel[Result | Gap]):
    """Samples in; a `Result` or a `Gap` out for every frame, once and in order.

    `with` opens it, and leaving the block closes it at once. `for` yields the events until the
    stream has ended. One thread may send while another iterates. See `AsyncStream` for the rest.
    """

    _inner: AsyncStream
    _source: Session

    send = _blocking(AsyncStream.send)
    end = _blocking(AsyncStream.end)

    def feed(self, blocks: Iterable[Block]) -> Iterator[Result | Gap]:
        """Send the blocks while yielding the events. `blocks` is read on a thread of its own."""
        self._portal.run(self._source.start_feeding(blocks))
        try:
            yield from self
        finally:
            self._portal.start(self._inner.end())


class Watch(_BlockingChannel[Watched]):
    """Another client's stream, from now on. Open it with `with`, and iterate."""

    _inner: AsyncWatch

    @property
    def info(self) -> StreamInfo:
        return self._inner.info


class Client:
    """A tonecount server. It is thread-safe, and takes the arguments of `AsyncClient`."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        verify: Verify = True,
        timeout: float = 60.0,
        retry_for: float = 30.0,
    ) -> None:
        self._inner = AsyncClient(
            url, token=token, verify=verify, timeout=timeout, retry_for=retry_for
        )
        self._portal = Portal()

    wait_until_ready = _blocking(AsyncClient.wait_until_ready)
    estimate = _blocking(AsyncClient.estimate)
    estimate_batch = _blocking(AsyncClient.estimate_batch)
    survey = _blocking(AsyncClient.survey)
    estimate_joint = _blocking(AsyncClient.estimate_joint)
    estimate_joint_batch = _blocking(AsyncClient.estimate_joint_batch)
    detect = _blocking(AsyncClient.detect)
    detect_batch = _blocking(AsyncClient.detect_batch)
    criteria = _blocking(AsyncClient.criteria)
    analysis = _blocking(AsyncClient.analysis)
    streams = _blocking(AsyncClient.streams)
    stream = _opening(AsyncClient.stream, Stream)
    watch = _opening(AsyncClient.watch, Watch)

    @overload
    def events(self, *, follow: Literal[False] = False, **choice: Any) -> list[Event]: ...
    @overload
    def events(self, *, follow: Literal[True], **choice: Any) -> Generator[Event, None, None]: ...
    def events(self, *, follow: bool = False, **choice: Any) -> Iterable[Event]:
        """A list, or with `follow` a generator that goes on live: see `AsyncClient.events`."""
        feed = self._inner.events(follow=follow, **choice)._feed
        self._portal.run(feed.open())
        return self._read(feed) if follow else [*self._read(feed)]

    def _read(self, feed: Feed) -> Generator[Event, None, None]:
        try:
            while self._portal.run(feed.wait()):
                yield from drain(feed.events)
        finally:
            self._portal.start(feed.close())

    @property
    def url(self) -> str:
        return self._inner.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections, with those of any open stream or watch."""
        if self._portal.is_open:
            self._portal.run(self._inner.close())
            self._portal.close()
