"""The asyncio client. The blocking client runs this same code on a thread of its own."""

import asyncio
import weakref
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Generic, Literal, Self, TypeVar
from urllib.parse import quote

from tonecount import Detail, Estimate, InputError, Survey
from tonecount.framing import Framer
from tonecount.internal.times import Time
from tonecount.options import parse_options
from tonecount.radar import Scene
from tonecount_client._encoding import Samples
from tonecount_client._endpoint import Endpoint, Patience, Verify
from tonecount_client._errors import ClientError, ConnectionFailed, may_pass
from tonecount_client._feed import Feed
from tonecount_client._options import Radar, as_times, for_cubes, for_frames
from tonecount_client._records import (
    CriterionInfo,
    Event,
    Gap,
    Result,
    StreamInfo,
    Summary,
    Watched,
    record,
)
from tonecount_client._requests import (
    batch_request,
    frame_request,
    joint_batch_request,
    joint_request,
    json_request,
    radar_request,
    survey_request,
)
from tonecount_client._session import Block, Session
from tonecount_client._subscription import Subscription

_Event = TypeVar("_Event")


def drain(events: deque[_Event]) -> Iterator[_Event]:
    """Take the events one by one, so that a reader who stops early leaves the rest in place."""
    with suppress(IndexError):
        while True:
            yield events.popleft()


class Channel(Generic[_Event]):
    _source: Session | Subscription
    _events: deque[_Event]

    async def __aenter__(self) -> Self:
        await self._source.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._source.close()

    async def __aiter__(self) -> AsyncIterator[_Event]:
        while await self._source.wait():
            for event in drain(self._events):
                yield event


class StreamState:
    """What both kinds of stream can tell without waiting."""

    _source: Session

    @property
    def id(self) -> str:
        """The server's id of the current connection, by which it can be watched."""
        return self._source.id

    @property
    def connected(self) -> bool:
        """`False` while it is reconnecting, and after its end."""
        return self._source.connected

    @property
    def summary(self) -> Summary:
        """The totals so far, which are final when the iteration ends."""
        return self._source.summary

    def poll(self) -> list[Result | Gap]:
        """The events that have arrived, without waiting."""
        return list(drain(self._source.events))


class AsyncStream(StreamState, Channel[Result | Gap]):
    """Samples in; a `Result` or a `Gap` out for every frame, once and in order.

    `async with` opens it, and leaving the block closes it at once. `async for` yields the events
    until the stream has ended.
    """

    _source: Session

    def __init__(self, session: Session) -> None:
        self._source, self._events = session, session.events

    async def feed(
        self, blocks: Iterable[Block] | AsyncIterable[Block]
    ) -> AsyncIterator[Result | Gap]:
        """Send the blocks while yielding the events, in bounded memory, then end the stream.

        If `blocks` raises, the frames before that are still yielded, and then it is raised here.
        """
        await self._source.start_feeding(blocks)
        try:
            async for event in self:
                yield event
        finally:
            await self.end()

    async def send(self, block: Block) -> None:
        """Send bytes, an array or a `Lost`. It waits while too much is unanswered."""
        await self._source.send(block)

    async def end(self) -> None:
        """Say that no more samples follow. Iterate afterwards for the remaining events."""
        await self._source.end()


class AsyncWatch(Channel[Watched]):
    """Another client's stream, from now on. Open it with `async with`, and iterate."""

    _source: Subscription

    def __init__(self, subscription: Subscription) -> None:
        self._source, self._events = subscription, subscription.events

    @property
    def info(self) -> StreamInfo:
        """The watched stream, as it was when this watch last connected."""
        return self._source.info


class AsyncEvents:
    """A server's events. `await` gives them as a list, and `async for` one by one."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed

    async def __aiter__(self) -> AsyncIterator[Event]:
        try:
            await self._feed.open()
            while await self._feed.wait():
                for event in drain(self._feed.events):
                    yield event
        finally:
            await self._feed.close()

    def __await__(self) -> Generator[Any, None, list[Event]]:
        return self._listed().__await__()

    async def _listed(self) -> list[Event]:
        return [event async for event in self]


class AsyncClient:
    """A tonecount server, for asyncio. Close it, or use it in `async with`.

    `url` and `token` default to `TONECOUNT_URL` (else http://127.0.0.1:8000) and
    `TONECOUNT_TOKEN`. `verify` is a bool, a CA file or an `SSLContext`. `timeout` is the longest
    silence of the server, and `retry_for` the longest outage, that it sits out, in seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        verify: Verify = True,
        timeout: float = 60.0,
        retry_for: float = 30.0,
    ) -> None:
        self._endpoint = Endpoint(url, token, verify, timeout, retry_for)
        self._channels: weakref.WeakSet[Session | Subscription | Feed] = weakref.WeakSet()

    @property
    def url(self) -> str:
        return self._endpoint.url

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connections, with those of any open stream or watch."""
        await asyncio.gather(*(channel.close() for channel in self._channels))
        await self._endpoint.close()

    async def wait_until_ready(self, timeout: float = 120.0) -> None:
        """Wait for a server that is still starting, or compiling its kernels."""
        patience = Patience(timeout)
        while True:
            try:
                await self._endpoint.request("GET", "/readyz")
                return
            except ClientError as error:
                if not may_pass(error):
                    raise
                if not await patience.pause():
                    raise ConnectionFailed(f"not ready after {timeout:g} s: {error}") from error

    async def estimate(
        self, /, samples: Samples, *, datatype: str | None = None, **options: Any
    ) -> Estimate:
        """Count the tones in one frame: a 1-D array, or raw bytes with their SigMF `datatype`."""
        request = frame_request(samples, datatype, options)
        return Estimate.from_dict(await self._call("POST", "/v1/estimate", **request))

    async def estimate_batch(
        self,
        /,
        frames: Samples,
        *,
        datatype: str | None = None,
        frame_length: int | None = None,
        hop: int | None = None,
        **options: Any,
    ) -> list[Estimate]:
        """Count the tones in each row of a 2-D array, in one request.

        With `frame_length`, it takes a 1-D array or raw bytes, and counts each whole frame in them.
        With `track=True`, each result has the `tracks` that live in its frame.
        """
        request = batch_request(frames, datatype, frame_length, hop, options)
        reply = await self._call("POST", "/v1/batch", **request)
        return [Estimate.from_dict(result) for result in reply["results"]]

    async def survey(
        self, /, samples: Samples, *, datatype: str | None = None, **options: Any
    ) -> Survey:
        """List the lines of a recording, [n] or [channels, n], as `tonecount.survey` does."""
        request = survey_request(samples, datatype, options)
        return Survey.from_dict(await self._call("POST", "/v1/survey", **request))

    async def estimate_joint(
        self, /, samples: Samples, *, datatype: str | None = None, **options: Any
    ) -> Estimate:
        """Count the tones that channels share: [channels, N], or raw bytes with `channel_count`."""
        request = joint_request(samples, datatype, options)
        return Estimate.from_dict(await self._call("POST", "/v1/joint", **request))

    async def estimate_joint_batch(
        self,
        /,
        frames: Samples,
        *,
        datatype: str | None = None,
        frame_length: int | None = None,
        hop: int | None = None,
        **options: Any,
    ) -> list[Estimate]:
        """Count each of [frames, channels, N], in one request. It takes `track=True` too.

        With `frame_length`, it takes [channels, n] or raw bytes, and counts each whole frame.
        """
        request = joint_batch_request(frames, datatype, frame_length, hop, options)
        reply = await self._call("POST", "/v1/batch", **request)
        return [Estimate.from_dict(result) for result in reply["results"]]

    async def detect(
        self, /, cube: Samples, config: Radar, *, datatype: str | None = None, **options: Any
    ) -> Scene:
        """Find the targets in one radar cube, as `tonecount.radar.detect` does."""
        request = radar_request(cube, config, datatype, options, many=False)
        return Scene.from_dict(await self._call("POST", "/v1/radar", **request))

    async def detect_batch(
        self, /, cubes: Samples, config: Radar, *, datatype: str | None = None, **options: Any
    ) -> list[Scene]:
        """Find the targets in each cube of an array, or of raw bytes, in one request.

        With `track=True`, targets have their object's `id`, and each scene has `tracks`.
        """
        request = radar_request(cubes, config, datatype, options, many=True)
        reply = await self._call("POST", "/v1/radar/batch", **request)
        return [Scene.from_dict(result) for result in reply["results"]]

    async def criteria(self) -> dict[str, CriterionInfo]:
        """The server's criteria, by name."""
        reply = await self._call("GET", "/v1/criteria")
        return {each["name"]: record(CriterionInfo, each) for each in reply["criteria"]}

    async def analysis(self, route: str, /, **body: Any) -> dict[str, Any]:
        """Post the keywords to `/v1/analysis/{route}`, and return the reply's JSON."""
        path = f"/v1/analysis/{quote(route, safe='')}"
        return dict(await self._call("POST", path, **json_request(body)))

    async def streams(self) -> list[StreamInfo]:
        """The streams that are running on the server."""
        reply = await self._call("GET", "/v1/streams")
        return [record(StreamInfo, each) for each in reply["streams"]]

    def events(
        self,
        *,
        stream: str | None = None,
        type: str | Sequence[str] | None = None,
        since: Time | None = None,
        until: Time | None = None,
        after: int | None = None,
        limit: int | None = None,
        last: int | None = None,
        follow: bool = False,
    ) -> AsyncEvents:
        """What has happened in the server's streams, oldest first: all, or `limit` events.

        `after` is an event's id, and `last` starts so many events before the end. With `follow` it
        goes on live, and misses nothing when it has to reconnect.
        """
        if limit is not None and not (isinstance(limit, int) and limit > 0):
            raise InputError("limit must be a whole number above 0", "limit")
        types = type if type is None or isinstance(type, str) else ",".join(type)
        query = {"stream": stream, "type": types, "after": after, "last": last}
        given = {name: value for name, value in query.items() if value is not None}
        feed = Feed(self._endpoint, given | as_times(since=since, until=until), limit, follow)
        self._channels.add(feed)
        return AsyncEvents(feed)

    def stream(
        self,
        /,
        *,
        datatype: str,
        frame_length: int | None = None,
        hop: int | None = None,
        name: str | None = None,
        detail: Detail = "full",
        overflow: Literal["block", "drop"] = "block",
        resend: bool | None = None,
        radar: Radar | None = None,
        smooth: bool = False,
        hold: float | None = None,
        events: bool = True,
        **options: Any,
    ) -> AsyncStream:
        """A stream of frames, which a `with` block opens.

        After a lost connection, unanswered frames are sent again if `resend` is true, and become
        a `Gap` if it is false. By default it is true for `overflow="block"`.

        `channel_count` makes it a joint count, and `track=True` follows its lines. With a `radar`
        config, a frame is a cube and the options are the radar's. With `smooth`, each result has a
        `smoothed_count`, and with `start_time` a `utc`. A count is an event once it has lasted
        `hold` seconds. With `events=False` the server's history gets none.
        """
        given = for_frames(options) if radar is None else for_cubes(radar, options)
        frame_length = given.get("frame_length") if frame_length is None else frame_length
        if frame_length is None:
            raise InputError("a stream needs a frame_length, or a radar config", "frame_length")
        framing = Framer(datatype, frame_length, hop)  # checks all three
        opening = given | {
            "datatype": framing.datatype.name,
            "frame_length": int(framing.frame_length),
            "hop": int(framing.hop),
            "detail": detail,
            "overflow": overflow,
        }
        # Only what is asked for is sent, since an older server refuses keys that it does not know.
        wishes = {
            "name": name,
            "smooth": smooth or None,
            "hold": hold,
            "events": None if events else False,
        }
        opening |= {key: value for key, value in wishes.items() if value is not None}
        session = Session(
            self._endpoint, opening, overflow == "block" if resend is None else resend
        )
        self._channels.add(session)
        return AsyncStream(session)

    def watch(
        self,
        stream: str,
        *,
        results: bool = True,
        spectrum: bool = False,
        points: int | None = None,
        rate: float | None = None,
        compare: Sequence[str] | None = None,
        band: tuple[float, float] | None = None,
        waterfall: int | None = None,
    ) -> AsyncWatch:
        """A watch on the stream with this name or id, which a `with` block opens.

        With `spectrum`, it also yields up to `rate` `Snapshot`s a second, of `points` points and
        with the counts of the criteria in `compare`; for radar, `RadarSnapshot`s. With `waterfall`,
        it yields a `WaterfallRow` for so many frames. `band` zooms both in, in Hz.
        """
        query = {
            "stream": stream,
            "results": results,
            "spectrum": spectrum,
            "points": points,
            "rate": rate,
            "band": None if band is None else ":".join(map(str, band)),
            "waterfall": waterfall,
            "compare": ",".join(parse_options({"compare": compare}).compare or ()) or None,
        }
        given = {name: value for name, value in query.items() if value is not None}
        subscription = Subscription(self._endpoint, given)
        self._channels.add(subscription)
        return AsyncWatch(subscription)

    async def _call(self, method: str, path: str, **request: Any) -> Any:
        # Every route is a pure function of its request, so any of them can be repeated.
        return await self._endpoint.persist(lambda: self._endpoint.request(method, path, **request))
