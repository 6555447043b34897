"""Three brokers, of which one is lost."""

import httpx
import pytest

from tests.cluster.captures import Capture
from tests.cluster.rig import TIMEOUT, NatsServer, Worker, open_stream, three_brokers, wait_until
from tests.servers import running_server
from tonecount_service._cluster.queues import open_link
from tonecount_service._cluster.settings import BrokerSettings

pytestmark = pytest.mark.cluster

QUEUES = "tonecount-work", "tonecount-answers"


@pytest.fixture
def brokers(tmp_path):
    with three_brokers(tmp_path) as trio:
        yield trio


def test_a_stream_outlives_the_broker_that_leads_its_queue(brokers, tmp_path):
    async def leader_once_all_is_copied(jetstream):
        infos = [await jetstream.stream_info(name) for name in QUEUES]
        infos += [each for name in QUEUES for each in await jetstream.consumers_info(name)]
        followers = [[each.current for each in info.cluster.replicas or ()] for info in infos]
        return followers == [[True, True]] * 4 and infos[0].cluster.leader

    async def replicas_before_and_after_the_setting(jetstream):
        seen = []
        for replicas in (None, 3):
            settings = BrokerSettings(
                (brokers["a"].url,), nats_namespace="older", nats_replicas=replicas
            )
            await open_link(jetstream._nc, settings)
            seen.append((await jetstream.stream_info("older-work")).config.num_replicas)
        return seen

    urls = ",".join(broker.url for broker in brokers.values())
    flags = "--nats", urls, "--nats-replicas", 3
    capture = Capture.of(200)
    half = len(capture.data) // 2
    with (
        Worker(tmp_path, *flags) as worker,
        running_server(*flags) as server,
        open_stream(server, **capture.settings) as stream,
    ):
        worker.connected()
        leader = wait_until(lambda: brokers["a"].call(leader_once_all_is_copied))
        assert brokers["a"].call(replicas_before_and_after_the_setting) == [1, 3]
        stream.send(capture.data[:half], end=False).join()
        stream.read_until("results")
        brokers[leader].kill()
        stream.send(capture.data[half:])
        assert stream.read_until("done")["dropped"] == 0
    assert stream.results == capture.expected()


def test_replicas_on_a_lone_broker_are_refused_with_the_reason(tmp_path):
    with (
        NatsServer(tmp_path) as broker,
        running_server("--nats", broker.url, "--nats-replicas", 3, wait_ready=False) as server,
    ):
        url = f"{server.url}/readyz"
        wait_until(lambda: "replicas" in httpx.get(url, trust_env=False, timeout=TIMEOUT).text)
        assert httpx.get(url, trust_env=False, timeout=TIMEOUT).status_code == 503
