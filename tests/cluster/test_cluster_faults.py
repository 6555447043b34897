"""Workers and brokers that come, go and misbehave under a running stream."""

from contextlib import ExitStack, suppress

import httpx
import pytest
from nats.js import api
from nats.js.errors import BadRequestError

from tests.cluster.captures import Capture
from tests.cluster.rig import TIMEOUT, NatsServer, Worker, metric, open_stream, wait_until
from tests.servers import running_server

pytestmark = pytest.mark.cluster

WORK = "tonecount-work"
# Frames too long for two to share a message, so that each is a batch.
LONG = 33_000
RAISE, CRASH, STALL = 101.0, 102.0, 103.0
# A worker in which a batch's first sample can set off a fault.
FAULTY = f"""
import os, time, tonecount
def estimate_batch(estimator, run, real=tonecount.Estimator.estimate_batch, **options):
    mark = run.frames()[0, 0]
    if mark == {RAISE}:
        raise MemoryError
    if mark == {CRASH}:
        os._exit(9)
    if mark == {STALL}:
        print("stalling", flush=True)
        while os.path.exists(os.environ.get("STALL_WHILE", "")):
            time.sleep(0.01)
    return real(estimator, run, **options)
tonecount.Estimator.estimate_batch = estimate_batch
"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with NatsServer(tmp_path_factory.mktemp("nats")) as broker:
        yield broker


@pytest.fixture(scope="module")
def server(broker):
    with running_server("--nats", broker.url, "--nats-queue-mib", 2) as server:
        yield server


@pytest.fixture
def start_worker(broker, server, tmp_path):
    """Starts workers, which a broker gives up on after a second of silence instead of five."""
    wait_until(lambda: metric(server, "backend_ready"))
    broker.call(lambda js: js.add_consumer(WORK, durable_name="workers", ack_wait=1))
    with ExitStack() as stack:

        def start(stall_while=""):
            env = {"STALL_WHILE": str(stall_while)}
            worker = Worker(tmp_path, "--nats", broker.url, prelude=FAULTY, env=env)
            return stack.enter_context(worker)

        yield start


@pytest.fixture
def latch(tmp_path):
    (path := tmp_path / "latch").touch()
    return path


def marked(mark, frames=5):
    capture = Capture.of(frames, LONG, max_order=2)
    capture.samples[LONG] = mark
    return capture


def readiness(server):
    return httpx.get(f"{server.url}/readyz", trust_env=False, timeout=TIMEOUT)


def queued(broker):
    return broker.call(lambda js: js.stream_info(WORK)).state.messages


def test_with_no_workers_drop_announces_gaps_and_block_waits_for_one(server, broker, start_worker):
    wait_until(lambda: "no worker is running" in readiness(server).json()["backend"]["detail"])
    capture = Capture.of(300)
    with (
        open_stream(server, **capture.settings) as blocking,
        open_stream(server, overflow="drop", **capture.settings) as dropping,
    ):
        blocking.send(capture.data)
        dropping.send(capture.data)
        assert dropping.read_until("done")["dropped"] == 300
        assert "no worker is running" in blocking.read_until("notice")["message"]
        assert readiness(server).json()["backend"]["backlog"] > 0
        assert metric(server, "broker_queued_batches") > 0
        start_worker()
        blocking.read_until("done")
    assert dropping.frames == list(range(300))
    assert any("no worker is running" in gap["reason"] for gap in dropping.of_type("gap"))
    assert blocking.results == capture.expected()
    assert "answering again" in blocking.of_type("notice")[-1]["message"]


def test_a_client_that_leaves_takes_its_batches_out_of_the_queue(server, broker):
    wait_until(lambda: queued(broker) == 0)
    capture = Capture.of(4)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data, end=False)
        wait_until(lambda: queued(broker) > 0)
    wait_until(lambda: queued(broker) == 0)
    assert metric(server, "backend_backlog_batches") == 0


def test_a_worker_killed_in_a_batch_loses_it_to_one_added_meanwhile(server, start_worker, latch):
    doomed = start_worker(stall_while=latch)
    capture = marked(STALL)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        wait_until(lambda: "stalling" in doomed.log())
        start_worker().connected()
        doomed.kill()
        stream.read_until("done")
    assert stream.results == capture.expected()


def test_a_full_queue_drops_or_pushes_back_and_a_slow_worker_keeps_its_batch(
    server, broker, start_worker, latch
):
    worker = start_worker(stall_while=latch).connected()
    slow, capture = marked(STALL, frames=8), Capture.of(1, LONG)
    with open_stream(server, **slow.settings) as blocking:
        blocking.send(slow.data)
        wait_until(lambda: "stalling" in worker.log() and queued(broker) == 3)
        with open_stream(server, overflow="drop", **capture.settings) as dropping:
            dropping.send(capture.data)
            gap = dropping.read_until("gap")
        latch.unlink()
        blocking.read_until("done")
    assert (gap["code"], gap["frames"]) == ("overflow", 1)
    assert "work queue is full" in gap["reason"]
    assert blocking.results == slow.expected()
    assert worker.log().count("stalling") == 1


def test_sigterm_lets_a_worker_finish_the_batch_in_hand(server, broker, start_worker, latch):
    worker = start_worker(stall_while=latch)
    capture = Capture.of(1, LONG, max_order=2)
    capture.samples[0] = STALL
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        wait_until(lambda: "stalling" in worker.log())
        worker.process.terminate()
        wait_until(lambda: "worker stopping" in worker.log())
        latch.unlink()
        stream.read_until("done")
    assert stream.results == capture.expected()
    assert worker.process.wait(TIMEOUT) == 0
    assert queued(broker) == 0
    wait_until(lambda: "worker left" in server.log())


@pytest.mark.parametrize(
    ("mark", "workers", "reason"),
    [(RAISE, 1, "the worker raised MemoryError"), (CRASH, 4, "the worker died")],
    ids=["raises", "kills"],
)
def test_a_poison_batch_becomes_a_gap_and_takes_no_other_with_it(
    server, start_worker, mark, workers, reason
):
    failed = metric(server, "broker_failed_batches_total")
    pool = [start_worker() for _ in range(workers)]
    capture = marked(mark)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        stream.read_until("done")
    (gap,) = stream.of_type("gap")
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (1, 1, "failed")
    assert gap["reason"].startswith("given up after 3 deliveries")
    assert reason in gap["reason"]
    assert stream.results == [result for result in capture.expected() if result["frame"] != 1]
    assert sum(worker.process.poll() is None for worker in pool) == 1
    assert metric(server, "broker_failed_batches_total") == failed + 1


def test_a_batch_delivered_twice_is_reported_once_and_a_lost_one_is_sent_again(
    server, broker, start_worker
):
    async def repeat_one_and_lose_the_other(jetstream):
        state = (await jetstream.stream_info(WORK)).state
        first = await jetstream.get_msg(WORK, state.first_seq)
        await jetstream.publish(first.subject, first.data)
        await jetstream.delete_msg(WORK, state.last_seq)

    surplus = metric(server, "broker_surplus_answers_total")
    resent = metric(server, "broker_resent_batches_total")
    wait_until(lambda: queued(broker) == 0)
    capture = Capture.of(2, LONG, max_order=2)
    with open_stream(server, **capture.settings) as stream:
        stream.send(capture.data)
        wait_until(lambda: queued(broker) == 2)
        broker.call(repeat_one_and_lose_the_other)
        start_worker()
        stream.read_until("done")
    assert stream.results == capture.expected()
    assert metric(server, "broker_resent_batches_total") == resent + 1
    wait_until(lambda: metric(server, "broker_surplus_answers_total") > surplus)


def test_a_broker_that_restarts_empty_and_then_from_disk_loses_no_frame(
    server, broker, start_worker, latch
):
    async def move_queues_to_disk(jetstream):
        for name in (WORK, "tonecount-answers"):
            config = (await jetstream.stream_info(name)).config
            # A server may put its own queue in the place of the deleted one first.
            while config.storage != api.StorageType.FILE:
                await jetstream.delete_stream(name)
                with suppress(BadRequestError):
                    config = (await jetstream.add_stream(config, storage="file")).config

    worker = start_worker(stall_while=latch)
    capture = marked(STALL)
    for restart in range(2):
        latch.touch()
        stalls = worker.log().count("stalling")
        with open_stream(server, **capture.settings) as stream:
            stream.send(capture.data)
            wait_until(lambda stalls=stalls: worker.log().count("stalling") > stalls)
            broker.kill()
            # Until the loss is noticed, an earlier complaint about the moved queues may stand.
            wait_until(lambda: "the broker" in readiness(server).json()["backend"]["detail"])
            assert readiness(server).status_code == 503
            latch.unlink()
            broker.start()
            stream.read_until("done")
        assert stream.results == capture.expected()
        wait_until(lambda: readiness(server).status_code == 200)
        if restart == 0:
            broker.call(move_queues_to_disk)
    assert broker.call(lambda js: js.stream_info(WORK)).config.storage == api.StorageType.FILE
