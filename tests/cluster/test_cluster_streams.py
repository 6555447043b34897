"""A healthy cluster, whose broker takes only small messages."""

import json

import httpx
import numpy as np
import pytest

from tests.cluster.captures import Capture
from tests.cluster.rig import NatsServer, Worker, metric, open_stream, wait_until
from tests.servers import running_server
from tonecount_service._cluster.messages import AnswerParts

pytestmark = pytest.mark.cluster

MAX_PAYLOAD = 20_000


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with NatsServer(tmp_path_factory.mktemp("nats"), f"max_payload: {MAX_PAYLOAD}") as broker:
        yield broker


@pytest.fixture(scope="module")
def server(broker, tmp_path_factory):
    with (
        Worker(tmp_path_factory.mktemp("worker"), "--nats", broker.url, "--threads", 2) as worker,
        running_server(env={"TONECOUNT_NATS": broker.url}) as server,
    ):
        worker.connected()
        yield server


@pytest.mark.parametrize(
    ("capture", "detail"),
    [
        (Capture.of(200), "full"),
        (Capture.of(300, hop=3, sample_rate=2.4e6, center_frequency=1e9, compare=["bic"]), "tones"),
        (Capture.of(40, 64, hop=1000, criterion="pmep-ir", params={"kappa": 0.2}), "count"),
        (Capture.of(9, 64, frequencies=[0.111], amplitude_envelopes=[[1, 0.5] * 32]), "full"),
    ],
    ids=["plain", "overlapping", "spaced", "envelopes"],
)
def test_results_are_those_of_the_library(server, capture, detail):
    with open_stream(server, detail=detail, **capture.settings) as stream:
        stream.send(capture.data)
        assert stream.read_until("done")["dropped"] == 0
    assert stream.results == capture.expected(detail)


def test_one_result_may_be_larger_than_a_message(server):
    frequencies = list(np.linspace(-0.45, 0.45, 64))
    capture = Capture.of(6, criterion="bic", frequencies=frequencies)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        stream.read_until("done")
    assert stream.results == capture.expected()
    assert len(str(stream.results[0])) > 2 * MAX_PAYLOAD


def test_streams_with_different_options_do_not_mix(server):
    first, second = Capture.of(100, max_order=1), Capture.of(101, sample_rate=8.0)
    with (
        open_stream(server, **first.settings) as one,
        open_stream(server, **second.settings) as other,
    ):
        one.send(first.data)
        other.send(second.data)
        one.read_until("done")
        other.read_until("done")
    assert (one.results, other.results) == (first.expected(), second.expected())


def test_a_frame_with_nan_is_a_gap_among_results(server):
    capture = Capture.of(20)
    capture.samples[5 * 256 + 9] = np.nan
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        stream.read_until("done")
    (gap,) = stream.of_type("gap")
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (5, 1, "invalid")
    assert stream.frames == list(range(20))
    assert stream.results == capture.expected()


def test_the_longest_frame_that_is_admitted_fits_and_a_longer_one_is_refused(server):
    capture = Capture.of(3, 1224)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        stream.read_until("done")
    assert stream.results == capture.expected()
    with open_stream(server, "error", datatype="cf64_le", frame_length=1225) as stream:
        (error,) = stream.messages
    assert (error["status"], error["field"]) == (413, "frame_length")
    assert f"the broker takes {MAX_PAYLOAD}: raise its max_payload" in error["detail"]


def test_readiness_and_metrics_show_the_workers_and_an_empty_queue(server):
    wait_until(lambda: metric(server, "broker_worker_threads") == 2)
    wait_until(lambda: metric(server, "broker_queued_batches") == 0)
    assert httpx.get(f"{server.url}/readyz", trust_env=False).json()["backend"] == {
        "name": "nats",
        "ready": True,
        "detail": "workers: 1, threads: 2, batches in the queue: 0",
        "backlog": 0,
    }


def test_a_server_of_the_first_release_is_answered_in_text(server, broker):
    capture = Capture.of(3)
    header = {"type": "tonecount.batch", "version": 1, "software": "0.1.0", "stream": "s"}
    header |= {"first_frame": 0, "first_sample": 0, "frames": 3, "detail": "tones", "options": {}}

    async def exchange(jetstream):
        batch = json.dumps(header | capture.settings).encode() + b"\n" + capture.data
        await jetstream.publish("tonecount.work.old.1", batch)
        answers = await jetstream.subscribe("tonecount.answers.old.1")
        return (await answers.next_msg(60)).data

    _, line, results = broker.call(exchange).split(b"\n")
    assert json.loads(line).items() >= {"type": "results", "frames": 3, "last_count": 2}.items()
    assert json.loads(results) == capture.expected("tones")


def test_a_batch_from_a_later_release_is_answered_with_the_reason(server, broker):
    async def exchange(jetstream):
        await jetstream.publish("tonecount.work.x.1", b'{"type":"tonecount.batch","version":9}\n')
        answers = await jetstream.subscribe("tonecount.answers.x.1")
        return (await answers.next_msg(60)).data

    reason = AnswerParts().add(broker.call(exchange))[0].reason
    assert reason.startswith("given up after 3 deliveries")
    assert "got version 9" in reason
