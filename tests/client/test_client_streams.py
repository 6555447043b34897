"""Streams through a real server."""

import asyncio
import itertools
import threading
import time

import numpy as np
import pytest
from client_signals import STREAM, N, check_numbering, frames_in, numbered_frames, wait_until

import tonecount
from tonecount import InputError
from tonecount.framing import frame_view
from tonecount_client import AsyncClient, ClientError, Gap, Lost, Result, Summary


@pytest.mark.parametrize("hop", [N, 17, 150])
def test_results_equal_the_librarys_however_the_blocks_are_cut(client, hop):
    samples = numbered_frames(20).ravel()
    data = samples.tobytes() + b"abc"
    options = {"criterion": "gic", "max_order": 3}
    expected = list(tonecount.estimate_batch(frame_view(samples, N, hop), **options))
    with client.stream(datatype="cf32_le", frame_length=N, hop=hop, **options) as stream:
        events = list(stream.feed(data[n : n + 333] for n in range(0, len(data), 333)))
    assert [event.estimate for event in events] == expected
    leftover = len(samples) - (len(expected) - 1) * hop - N
    assert stream.summary == Summary(len(expected), 0, leftover, 3, 0)


def test_sending_more_than_the_window_without_reading(client):
    frames = numbered_frames(10_000)
    with client.stream(**STREAM) as stream:
        stream.send(frames.ravel())
        events = stream.poll()
        stream.end()
        check_numbering(events + list(stream), 10_000)
        with pytest.raises(ClientError, match="ended"):
            stream.send(frames[0])


def test_a_source_may_reuse_its_buffer(client):
    def source(buffer):
        for frame in numbered_frames(200):
            buffer[:] = frame
            yield buffer

    with client.stream(**STREAM) as stream:
        check_numbering(list(stream.feed(source(np.empty(N, np.complex64)))), 200)


@pytest.mark.parametrize(("start", "stop"), [(1024, 1536), (1027, 1029), (1021, 2051)])
def test_no_frame_is_stitched_across_lost_bytes(client, start, stop):
    data = numbered_frames(8).tobytes()
    blocks = [data[:start], Lost(bytes=stop - start, reason="a packet"), data[stop:]]
    with client.stream(**STREAM) as stream:
        events = list(stream.feed(blocks))
    check_numbering(events, 8)
    assert frames_in(events, Gap) == list(range(start // 512, (stop - 1) // 512 + 1))
    assert all("a packet" in event.reason for event in events if isinstance(event, Gap))


def test_a_frame_with_nan_is_a_gap(client):
    frames = numbered_frames(3)
    frames[1, 5] = np.nan
    with client.stream(**STREAM) as stream:
        events = list(stream.feed(frames))
    check_numbering(events, 3)
    assert (events[1].code, stream.summary.dropped) == ("invalid", 1)


def test_a_failing_source_raises_after_its_frames(client):
    def source():
        yield from numbered_frames(5)
        raise OSError("unplugged")

    events = []
    with client.stream(**STREAM) as stream, pytest.raises(OSError, match="unplugged"):
        events.extend(stream.feed(source()))
    check_numbering(events, 5)


def test_a_slow_reader_holds_the_source_back(client):
    pulled = itertools.count()
    block = bytes(8 * 16 * 2048)
    with client.stream(datatype="cf32_le", frame_length=16, detail="count") as stream:
        events = stream.feed(block for _ in zip(range(1000), pulled, strict=False))
        next(events)
        wait_until(lambda: stream.summary.frames >= 4096)
        time.sleep(0.5)
        assert stream.summary.frames < 20_000
        assert next(pulled) < 150


def test_ending_does_not_wait_for_a_silent_source(client):
    released = threading.Event()

    def source():
        yield numbered_frames(4).ravel()
        released.wait()

    with client.stream(**STREAM) as stream:
        first = next(stream.feed(source()))
        stream.end()
        check_numbering([first, *stream], 4)
    released.set()


def test_closing_early_still_accounts_for_every_frame(client):
    with client.stream(**STREAM) as stream:
        stream.send(numbered_frames(3000).ravel())
    check_numbering(stream.poll(), 3000)


def test_the_asyncio_client_takes_both_kinds_of_source(server):
    frames = numbered_frames(50)

    async def source():
        for frame in frames:
            yield frame

    async def collect(client, blocks):
        async with client.stream(**STREAM) as stream:
            return [event async for event in stream.feed(blocks)]

    async def main():
        async with AsyncClient(server.url) as client:
            return await asyncio.gather(collect(client, source()), collect(client, frames))

    for events in asyncio.run(main()):
        check_numbering(events, 50)
        assert all(isinstance(event, Result) for event in events)


@pytest.mark.parametrize(
    ("settings", "field"),
    [({"datatype": "cf32"}, "datatype"), ({"hop": 0}, "hop"), ({"detail": "all"}, "detail")],
)
def test_bad_settings_are_refused_on_opening(client, settings, field):
    with pytest.raises(InputError) as raised, client.stream(**STREAM | settings):
        pass
    assert raised.value.field == field


def test_a_stream_must_be_opened(client):
    with pytest.raises(ClientError, match="`with` block"):
        client.stream(**STREAM).send(b"")


@pytest.mark.parametrize(
    "length", [{}, {"samples": -1}, {"samples": 1, "bytes": 8}, {"bytes": 0.5}]
)
def test_a_loss_needs_one_length(length):
    with pytest.raises(InputError):
        Lost(**length)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_smoothed_count_outlasts_an_odd_frame(client, smooth):
    frames = numbered_frames(12)
    frames[[6, 11]] += np.exp(-1j * np.arange(N)).astype(np.complex64)
    with client.stream(**STREAM | {"detail": "count"}, smooth=smooth, name="smooth") as stream:
        events = []
        for sent, frame in enumerate(frames, 1):  # the server answers a lone frame at once
            stream.send(frame)
            wait_until(lambda sent=sent: events.extend(stream.poll()) or len(events) == sent)
        (listed,) = [each for each in client.streams() if each.name == "smooth"]
    assert [event.count for event in events] == [1] * 6 + [2] + [1] * 4 + [2]
    assert [event.smoothed_count for event in events] == [1 if smooth else None] * 12
    assert all(0 < event.confidence == event.estimate.confidence for event in events)
    assert (listed.count, listed.smoothed_count) == (2, 1)
