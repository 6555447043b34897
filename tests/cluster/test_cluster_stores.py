"""Brokers with no memory store, as NATS's Helm chart sets them up, and with no room at all."""

import pytest
from nats.js.api import StorageType

from tests.cluster.captures import Capture
from tests.cluster.rig import (
    TIMEOUT,
    NatsServer,
    Worker,
    open_stream,
    problem,
    three_brokers,
    wait_until,
)
from tests.servers import running_server
from tonecount_client import Client, ConnectionFailed

pytestmark = pytest.mark.cluster

DISK_ONLY = "jetstream { max_memory_store: 0, max_file_store: 10Gi }\n"
ACCOUNT = """
    no_auth_user: ann
    accounts {{ site {{ users: [{{user: ann}}], jetstream {{ {limits} }} }} }}
"""


async def stores(jetstream):
    infos = [await jetstream.stream_info(f"tonecount-{kind}") for kind in ("work", "answers")]
    return [info.config.storage for info in infos]


def test_a_stream_is_counted_on_disk_and_outlives_a_restart(tmp_path):
    capture = Capture.of(200)
    half = len(capture.data) // 2
    with (
        NatsServer(tmp_path, DISK_ONLY) as broker,
        Worker(tmp_path, "--nats", broker.url),
        running_server("--nats", broker.url) as server,
        open_stream(server, **capture.settings) as stream,
    ):
        stream.send(capture.data[:half], end=False).join()
        stream.read_until("results")
        broker.kill()
        broker.start()
        stream.send(capture.data[half:])
        stream.read_until("done")
        assert broker.call(stores) == [StorageType.FILE] * 2
    assert stream.results == capture.expected()


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ("", [StorageType.MEMORY] * 2),
        ("jetstream { max_memory_store: 300MB }", [StorageType.MEMORY, StorageType.FILE]),
        (ACCOUNT.format(limits="max_mem: 0, max_file: 1G"), [StorageType.FILE] * 2),
        (ACCOUNT.format(limits="mem_max_stream_bytes: 1M"), [StorageType.FILE] * 2),
    ],
    ids=["plenty", "room for one", "an account with no memory", "an account of small streams"],
)
def test_each_queue_goes_where_it_fits(tmp_path, config, expected):
    with NatsServer(tmp_path, config) as broker:
        assert problem(broker.url) is None
        assert broker.call(stores) == expected


def test_a_cluster_of_brokers_with_no_memory_store(tmp_path):
    with three_brokers(tmp_path, DISK_ONLY) as brokers:
        wait_until(lambda: problem(brokers["a"].url, nats_replicas=3) is None)
        assert brokers["a"].call(stores) == [StorageType.FILE] * 2


def test_with_no_room_a_worker_exits_and_a_client_is_told_why(tmp_path):
    reason = r"no room for the queue tonecount-work, of 256 MiB.*max_file_store"
    with (
        NatsServer(tmp_path, "jetstream { max_memory_store: 1MB, max_file_store: 1MB }") as broker,
        Worker(tmp_path, "--nats", broker.url) as worker,
        running_server("--nats", broker.url, wait_ready=False) as server,
        Client(server.url) as client,
    ):
        assert worker.process.wait(TIMEOUT) == 2
        assert "on disk (insufficient storage resources available)" in worker.log()
        wait_until(lambda: '"event": "ready"' in server.log())
        with pytest.raises(ConnectionFailed, match=reason):
            client.wait_until_ready(0.1)
