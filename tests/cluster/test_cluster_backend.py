"""The backend and a worker in this process, for cases that are hard to bring about in a server."""

import asyncio
from contextlib import asynccontextmanager

import nats
import pytest

from tests.cluster.captures import Capture
from tests.cluster.rig import TIMEOUT, NatsServer
from tonecount.framing import Framer
from tonecount_service._cluster import messages
from tonecount_service._cluster.backend import NatsBackend
from tonecount_service._cluster.messages import Packed
from tonecount_service._cluster.settings import BrokerSettings
from tonecount_service._cluster.worker import Worker
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import COUNTERS, ToneCounter
from tonecount_service._work.outcomes import Results
from toy_streams import PeakCounter, assert_a_step_reads_columns_in_order

pytestmark = pytest.mark.cluster


@pytest.fixture
def settings(tmp_path):
    with NatsServer(tmp_path, "max_payload: 10000") as broker:
        yield BrokerSettings(nats=(broker.url,))


def submitter_and_run(backend, capture, stream="s"):
    run = Framer("cf64_le", capture.frame_length).push(capture.data)
    counter = ToneCounter({}, run.frame_length, True)
    spec = StreamSpec(stream, counter, run.datatype, run.frame_length, run.hop, "full", "block")
    return backend.open(spec, lambda notice: None), run


@asynccontextmanager
async def started(backend):
    await backend.start()
    try:
        async with asyncio.timeout(TIMEOUT):
            yield
    finally:
        await backend.close()


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


def test_batches_cut_before_the_brokers_limit_was_known_are_cut_again_or_named(settings):
    short, long = Capture.of(7), Capture.of(2, 1024)
    expected = short.expected()

    async def process():
        backend, worker = NatsBackend(settings), Worker(settings, threads=1)
        submitters = [submitter_and_run(backend, capture) for capture in (short, long)]
        working = asyncio.create_task(worker.run())
        async with started(backend):
            answers = [await submitter.process(run) for submitter, run in submitters]
        worker.stop()
        await working
        return answers

    pieces, (gap,) = asyncio.run(process())
    assert [piece.frames for piece in pieces] == [2, 2, 2, 1]
    assert [result for piece in pieces for result in piece.columns.to_dicts()] == [
        {key: result[key] for key in result if key not in ("frame", "first_sample")}
        for result in expected
    ]
    assert (gap.first_frame, gap.frames, gap.code) == (0, 2, "failed")
    assert "the broker takes 10000" in gap.reason


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (b"noise", "a worker's answer was unreadable"),
        (messages.encode_answer([Results(1, 2, b"[{},{}]")], 1000)[0], "for other frames"),
        (messages.encode_answer([Results(0, 1, b"[{}]")], 1000)[0], "for other frames"),
        (messages.encode_answer([Packed(0, 2, bytes(999))], 2000)[0], "not the columns"),
    ],
    ids=["noise", "shifted", "short", "no columns"],
)
def test_a_wrong_answer_becomes_a_gap(settings, answer, reason):
    async def process():
        backend = NatsBackend(settings)
        submitter, run = submitter_and_run(backend, Capture.of(2))
        async with started(backend), await nats.connect(settings.addresses) as client:
            batches = await client.subscribe("tonecount.work.>")
            await client.flush()
            outcomes = asyncio.create_task(submitter.process(run))
            subject = (await batches.next_msg(TIMEOUT)).subject
            await client.publish(subject.replace(".work.", ".answers."), answer)
            return await outcomes

    (gap,) = asyncio.run(process())
    assert (gap.first_frame, gap.frames, gap.code) == (0, 2, "failed")
    assert reason in gap.reason


def test_a_step_reads_the_columns_that_workers_of_another_estimator_computed(settings, monkeypatch):
    monkeypatch.setitem(COUNTERS, "peaks", PeakCounter)

    async def stream():
        backend, workers = NatsBackend(settings), [Worker(settings, threads=1) for _ in range(2)]
        working = asyncio.gather(*(worker.run() for worker in workers))
        async with started(backend):
            await assert_a_step_reads_columns_in_order(backend)
        for worker in workers:
            worker.stop()
        await working

    asyncio.run(stream())


def test_batches_follow_the_time_that_workers_report(tmp_path):
    async def sizes(settings):
        backend = NatsBackend(settings)
        submitter, run = submitter_and_run(backend, Capture.of(2, 16))
        async with started(backend), await nats.connect(settings.addresses) as client:
            batches = await client.subscribe("tonecount.work.>")
            await client.flush()
            seen = []
            for seconds in 2 * 0.0011, None, 0.0, 60.0:
                (answer,) = messages.encode_answer([Results(0, 2, b"[{},{}]")], 1000, seconds)
                for _ in range(8):
                    outcomes = asyncio.create_task(submitter.process(run))
                    subject = (await batches.next_msg(TIMEOUT)).subject
                    await client.publish(subject.replace(".work.", ".answers."), answer)
                    await outcomes
                seen.append(submitter.max_frames)
            return seen

    with NatsServer(tmp_path) as broker:
        assert asyncio.run(sizes(BrokerSettings(nats=(broker.url,)))) == [45, 45, 1024, 1]


def test_busy_streams_share_what_the_workers_can_use(settings):
    async def depths():
        backend = NatsBackend(settings)
        submitters = [submitter_and_run(backend, Capture.of(1), stream) for stream in "abc"]
        async with started(backend), await nats.connect(settings.addresses) as client:
            await until(lambda: backend.status().ready)
            heartbeat = messages.pack(messages.Heartbeat, worker="w", threads=11)
            await client.publish("tonecount.workers", heartbeat)
            await until(lambda: "threads: 11" in backend.status().detail)
            waiting, seen = [], []
            for submitter, run in submitters:
                waiting.append(asyncio.create_task(submitter.process(run)))
                await asyncio.sleep(0)
                seen.append(submitter.depth)
            for task in waiting:
                task.cancel()
            await asyncio.wait(waiting)
            return [*seen, submitter.depth]

    assert asyncio.run(depths()) == [35, 18, 12, 35]
