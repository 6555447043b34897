"""Hard frames on workers: they hold up no other stream, and stop when they should."""

import time
from contextlib import ExitStack
from functools import partial

import httpx
import pytest

from tests.cluster.rig import TIMEOUT, NatsServer, Worker, metric, open_stream, wait_until
from tests.hard_frames import FOR_EVER, PRELUDE, costing, is_at_rest
from tests.servers import running_server

pytestmark = pytest.mark.cluster

FRAMES = {"datatype": "rf64_le", "frame_length": 64}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with NatsServer(tmp_path_factory.mktemp("nats")) as broker:
        yield broker


@pytest.fixture(scope="module")
def workers(broker, tmp_path_factory):
    start = partial(Worker, tmp_path_factory.mktemp("w"), "--nats", broker.url, prelude=PRELUDE)
    with start() as one, start() as other:
        yield [one.connected().process, other.connected().process]


@pytest.fixture(scope="module")
def unlimited(broker, workers):
    with running_server("--nats", broker.url, "--max-work", FOR_EVER) as server:
        wait_until(lambda: metric(server, "broker_workers") == 2)
        yield server


@pytest.fixture
def server(unlimited, workers):
    """After each test its clients have left, and so the workers must stop."""
    yield unlimited
    wait_until(lambda: all(map(is_at_rest, workers)))
    wait_until(lambda: metric(unlimited, "broker_queued_batches") == 0)


def shares(server):
    reply = httpx.get(f"{server.url}/v1/streams", trust_env=False, timeout=TIMEOUT)
    return [stream["core_share"] for stream in reply.json()["streams"]]


def answer_each(stream, count):
    for _ in range(count):
        stream.websocket.send(costing(0))
        stream.read_until("results")


def test_a_busy_worker_leaves_batches_to_an_idle_one(server, workers):
    with open_stream(server, **FRAMES) as first, open_stream(server, **FRAMES) as second:
        first.websocket.send(costing(FOR_EVER))
        wait_until(lambda: shares(server)[0] > 0)  # which its worker's heartbeat tells
        answer_each(second, 10)
        assert shares(server)[1] < shares(server)[0]
        second.websocket.send(costing(FOR_EVER))
        wait_until(lambda: not any(map(is_at_rest, workers)))


def test_a_light_stream_is_answered_while_every_worker_has_endless_frames(server):
    with ExitStack() as stack:
        for _ in range(2):
            hard = stack.enter_context(open_stream(server, **FRAMES))
            for _ in range(6):
                hard.websocket.send(costing(FOR_EVER))
                time.sleep(0.01)  # so that they are several batches
        wait_until(lambda: all(shares(server)))
        with open_stream(server, overflow="drop", **FRAMES) as light:
            answer_each(light, 10)
        assert light.frames == list(range(10))
        assert not light.of_type("gap")


def test_a_worker_stops_a_frame_at_the_servers_limit(broker, workers):
    with (
        running_server("--nats", broker.url, "--max-work", 0.3) as server,
        open_stream(server, **FRAMES) as stream,
    ):
        stream.send(costing(0, FOR_EVER, 0))
        stream.read_until("done")
    (gap,) = stream.of_type("gap")
    assert (stream.frames, gap["first_frame"], gap["frames"]) == ([0, 1, 2], 1, 1)
    assert "(--max-work)" in gap["reason"]
