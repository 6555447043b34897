"""Arrays, tracks and radar through a real broker, on a worker that compiles when first asked."""

import httpx
import pytest

from served_scenes import (
    ARRAY,
    CONFIG,
    channels,
    compiler_waiting_for,
    cubes,
    relay_of_lines,
    unplaced,
)
from tests.cluster.rig import TIMEOUT, NatsServer, Worker, metric, open_stream
from tests.servers import running_server
from tonecount import radar

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("compiler") / "finished"


@pytest.fixture(scope="module")
def server(tmp_path_factory, gate):
    folder, prelude = tmp_path_factory.mktemp("cluster"), compiler_waiting_for(gate)
    with (
        NatsServer(folder, "max_payload: 40000") as broker,
        Worker(folder, "--nats", broker.url, "--threads", 2, prelude=prelude) as worker,
        running_server("--nats", broker.url) as server,
    ):
        worker.connected()
        yield server


def streamed(server, data, **settings):
    with open_stream(server, **settings) as stream:
        stream.send(data)
        assert stream.read_until("done")["dropped"] == 0
    return unplaced(stream.results)


def last_streams_tracks(server):
    """By its events: where each track started, and how it was last seen."""
    events = httpx.get(f"{server.url}/v1/events").json()["events"]
    own = [each for each in events if each["stream"] == events[-1]["stream"] and "track" in each]
    ends = {each["track"]["id"]: each["track"] for each in own if each["type"] == "track_ended"}
    starts = (each for each in own if each["type"] == "track_started")
    return {each["track"]["id"]: (each["frame"], ends[each["track"]["id"]]) for each in starts}


def tracks_in(results):
    seen = (track for result in results for track in result["tracks"] if track["seen"])
    return {track["id"]: (track["first_frame"], track) for track in seen}


def test_a_compiling_worker_serves_the_others_and_then_the_radar(server, gate):
    sent = cubes(7)
    with open_stream(server, datatype="cf32_le", radar=CONFIG.given(), track=True) as waiting:
        waiting.send(sent.tobytes())
        while "radar kernels are being compiled" not in waiting.read_until("notice")["message"]:
            pass
        tones = streamed(server, relay_of_lines(30).tobytes(), datatype="rf64_le", frame_length=64)
        assert len(tones) == 30
        gate.touch()
        assert waiting.read_until("done")["dropped"] == 0
    expected = radar.TargetTracker(CONFIG).update(radar.Detector(CONFIG).detect_batch(sent))
    assert unplaced(waiting.results) == expected.to_dicts()
    assert last_streams_tracks(server) == tracks_in(expected.to_dicts()) != {}
    assert metric(server, "broker_failed_batches_total") == 0


@pytest.mark.parametrize(
    ("samples", "settings"),
    [
        (relay_of_lines(300), {"datatype": "rf64_le", "hop": 50, "detail": "count"}),
        (channels(64 * 40).T, {"datatype": "cf64_le", "hop": 50, **ARRAY}),
        (
            channels(64 * 40).reshape(4, 40, 64).swapaxes(0, 1),
            {"datatype": "cf64_le", "channel_count": 4, "channel_layout": "blocks"},
        ),
        (relay_of_lines(300), {"datatype": "rf64_le", "sample_rate": 8000, "carrier": 24e9}),
    ],
    ids=["one channel", "interleaved", "blocks", "speeds"],
)
def test_results_and_tracks_are_those_of_a_local_batch(server, gate, samples, settings):
    gate.touch()
    settings = {"frame_length": 64, "track": True, **settings}
    query = {name: str(value) for name, value in settings.items()}
    batch = httpx.post(
        f"{server.url}/v1/batch", content=samples.tobytes(), params=query, timeout=TIMEOUT
    ).json()["results"]
    assert len(batch[-1]["tracks"]) == 2
    assert streamed(server, samples.tobytes(), **settings) == batch
    assert last_streams_tracks(server) == tracks_in(batch)
