"""Arrays, tracks and radar from the clients."""

import asyncio

import numpy as np
import pytest

import tonecount
from served_scenes import ARRAY, CONFIG, CUBE_SAMPLES, channels, cubes, relay_of_lines
from servers import running_server
from tonecount import InputError, radar
from tonecount_client import AsyncClient, Client, Gap, Lost, RadarSnapshot, Snapshot, WaterfallRow


def words_of(samples):
    return np.rint(np.stack([samples.real, samples.imag], axis=-1) * 1000).astype(np.int16)


def values_of(words):
    return (words[..., 0] + 1j * words[..., 1]) / 2**15


def test_joint_counts_are_the_librarys(client):
    samples = channels(192)
    expected = tonecount.estimate_joint(samples, **ARRAY)
    assert client.estimate_joint(samples, **ARRAY) == expected
    assert client.estimate_joint(samples.T.tobytes(), datatype="cf64_le", **ARRAY) == expected
    words = words_of(samples)
    assert client.estimate_joint(words, datatype="ci16_le") == tonecount.estimate_joint(
        values_of(words)
    )
    frames = samples.reshape(4, 3, 64).swapaxes(0, 1)
    batch = list(tonecount.estimate_joint_batch(frames, **ARRAY))
    assert client.estimate_joint_batch(frames, **ARRAY) == batch
    assert client.estimate_joint_batch(samples, frame_length=64, **ARRAY) == batch
    assert client.estimate_batch(frames, channel_count=4, **ARRAY) == batch


def test_options_too_long_for_a_query_go_in_json(client):
    rng = np.random.default_rng(0)
    samples = np.cos(0.9 * np.arange(128)) + 0.1 * rng.normal(size=(64, 128))
    options = {
        "positions": rng.random((64, 2)),
        "wavelength": 1,
        "calibration": rng.random((64, 2)),
    }
    expected = tonecount.estimate_joint(samples, **options)
    assert client.estimate_joint(samples, **options) == expected
    assert client.estimate_joint_batch([samples], **options) == [expected]


def test_the_asyncio_client_finds_targets_and_tracks(server):
    (cube,), samples = cubes(1), relay_of_lines(60)

    async def ask():
        async with AsyncClient(server.url) as client:
            return await asyncio.gather(
                client.detect(cube, CONFIG, remove_static=True),
                client.detect(words_of(cube), CONFIG.given(), datatype="ci16_le"),
                client.estimate_batch(samples, frame_length=64, track=True),
            )

    moving, from_words, tracked = asyncio.run(ask())
    assert moving == radar.detect(cube, CONFIG, remove_static=True)
    assert from_words == radar.detect(values_of(words_of(cube)), CONFIG)
    assert [len(each.tracks) for each in tracked] == tonecount.track(samples, 64).count.tolist()


@pytest.mark.parametrize(
    ("layout", "cuts"), [("interleaved", [1, 100, 333]), ("blocks", [64, 256])]
)
def test_a_stream_takes_rows_of_channels(client, layout, cuts):
    samples = channels(64 * 8)
    settings = {"datatype": "cf64_le", "frame_length": 64, "channel_layout": layout}
    with client.stream(**settings, **ARRAY) as stream:
        with pytest.raises(InputError, match="a row for each of 4 channels"):
            stream.send(samples.T)
        events = list(stream.feed([*np.split(samples, cuts, axis=1), Lost(samples=64)]))
    expected = client.estimate_joint_batch(samples, frame_length=64, **ARRAY)
    assert [event.estimate for event in events[:-1]] == expected
    assert (events[-1].first_frame, events[-1].code) == (8, "lost")


def through_a_cut(link, stream, blocks):
    """The link dies with the second block answered, but its answers unread."""
    events = iter(stream)
    stream.send(blocks[0])
    first = next(events)
    stream.send(blocks[1])
    link.cut()
    stream.send(blocks[2])
    stream.end()
    return [first, *events]


def test_tracks_are_the_same_across_a_reconnection(client, link):
    samples = relay_of_lines(150)
    with (
        Client(link.url) as flaky,
        flaky.stream(datatype="rf64_le", frame_length=64, track=True) as stream,
    ):
        events = through_a_cut(link, stream, np.split(samples, [3000, 6000]))
    assert stream.summary.reconnects == 1
    expected = client.estimate_batch(samples, frame_length=64, track=True)
    assert [event.tracks for event in events] == [each.tracks for each in expected]


def test_targets_keep_their_ids_across_a_reconnection(link):
    with (
        Client(link.url) as flaky,
        flaky.stream(datatype="cf32_le", radar=CONFIG, track=True, detail="tones") as stream,
    ):
        events = through_a_cut(link, stream, np.split(cubes(9), [3, 6]))
    assert stream.summary.reconnects == 1
    assert [[target.id for target in event.scene.targets] for event in events] == [[0, 1]] * 9


def test_a_server_that_forgot_the_tracks_reuses_no_id(caplog):
    samples = relay_of_lines(90)
    with (
        running_server() as first,
        Client(first.url, retry_for=300) as client,
        client.stream(datatype="rf64_le", frame_length=64, track=True) as stream,
    ):
        events = iter(stream)
        stream.send(samples[: 64 * 25])
        before = {track.id for _ in range(25) for track in next(events).tracks}
        first.stop()
        with running_server(port=first.port):
            stream.send(samples[64 * 25 :])
            stream.end()
            after = {track.id for event in events for track in event.tracks}
    assert (before, min(after)) == ({0, 1}, 2)
    assert "new ids" in caplog.text


def test_a_batch_of_cubes_has_the_librarys_objects(client):
    sent, detector = cubes(4), radar.Detector(CONFIG)
    assert client.detect_batch(sent, CONFIG) == [*detector.detect_batch(sent)]
    expected = [*radar.TargetTracker(CONFIG).update(detector.detect_batch(sent))]
    assert [track.range_m for track in expected[3].tracks] == pytest.approx([3, 7.45], abs=0.1)
    assert client.detect_batch(sent, CONFIG, track=True) == expected
    assert client.detect_batch(sent.tobytes(), CONFIG, datatype="cf32_le", track=True) == expected
    with client.stream(datatype="cf32_le", radar=CONFIG, track=True) as stream:
        assert [result.scene for result in stream.feed(sent)] == expected


def test_a_radar_stream_and_its_watcher(client):
    sent = cubes(3)
    blocks = [sent[0], Lost(samples=CUBE_SAMPLES), sent[2], sent[0].tobytes()[:80]]
    with (
        client.stream(datatype="cf32_le", radar=CONFIG, name="cubes") as stream,
        client.watch("cubes", spectrum=True, results=False) as watch,
    ):
        with pytest.raises(InputError, match="the config's shape"):
            stream.send(sent[0].T)
        events = list(stream.feed(blocks))
        *_, snapshot = watch
    assert [isinstance(event, Gap) for event in events] == [False, True, False, True]
    assert (stream.summary.dropped, watch.info.radar) == (2, CONFIG.given())
    assert events[2].scene == radar.detect(sent[2], CONFIG)
    assert isinstance(snapshot, RadarSnapshot)
    assert snapshot.scene.targets == events[2].scene.targets
    assert snapshot.map.to_dict() == radar.range_doppler_map(sent[2], CONFIG).to_dict()


def test_a_watch_zooms_and_yields_rows(client):
    with (
        client.stream(datatype="rf64_le", frame_length=64, name="rows") as stream,
        client.watch("rows", spectrum=True, results=False, band=(0.05, 0.2), waterfall=8) as watch,
    ):
        list(stream.feed([relay_of_lines(20)]))
        events = list(watch)
    rows = [event for event in events if isinstance(event, WaterfallRow)]
    assert [(row.first_frame, row.frames) for row in rows] == [(0, 8), (8, 8), (16, 4)]
    for curve in rows[0], next(each for each in events if isinstance(each, Snapshot)).spectrum:
        assert curve.frequency[curve.power_db.argmax()] == pytest.approx(0.7 / 2 / np.pi, abs=0.005)
