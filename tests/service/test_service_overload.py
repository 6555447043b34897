import signal
import time
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from wire import (
    END,
    PATIENCE,
    RAW,
    assert_accounted,
    assert_problem,
    close_code,
    dial,
    exchange,
    frames_in,
    gaps_in,
    metric,
    open_stream,
    raw_connection,
    read,
    read_to_end,
    reset,
    results_in,
    send_in_background,
    two_tones,
    wait_until,
)

from servers import running_server

# Cheap frames with long results, which soon fill every buffer on the way to a slow reader.
WORDY = {"frequencies": np.linspace(0.02, 0.48, 16).tolist(), "criterion": "gic"}
SLOW_READER = {"max_queue": 1}
# A short block that stands for minutes of work.
HEAVY = {"frame_length": 8192, "hop": 1, "criterion": "gic", "max_order": 16, "detail": "count"}
HEAVY_BLOCK = two_tones(60_000).tobytes()
BLOCK = two_tones(6400).tobytes()
QUEUE_BYTES = 100_000
MOST_QUEUED = QUEUE_BYTES + len(BLOCK) + 2**18  # and one read of the socket


@pytest.fixture(scope="module")
def small():
    flags = ["--queue-bytes", QUEUE_BYTES, "--threads", 1, "--max-request-memory", 5 * 2**20]
    with running_server(*flags, "--drop-after", 0.2, "--shutdown-timeout", 0) as server:
        yield server
        assert '"level": "error"' not in server.log()


@pytest.fixture(scope="module")
def impatient():
    flags = ["--max-streams", 2, "--max-watchers", 0, "--max-connections", 8, "--max-work", 1]
    with running_server(*flags, env={"TONECOUNT_IDLE_TIMEOUT": "1"}) as server:
        yield server
        assert '"level": "error"' not in server.log()


def wait_until_stalled(server):
    def is_still():
        before = metric(server, "tonecount_frames_total")
        time.sleep(0.2)
        return metric(server, "tonecount_frames_total") == before

    wait_until(lambda: metric(server, "tonecount_queued_bytes") > QUEUE_BYTES and is_still())


def test_block_loses_nothing_to_a_stalled_reader_and_others_are_served(small):
    with open_stream(small, SLOW_READER, **WORDY) as socket:
        send_in_background(socket, [BLOCK] * 60 + [END])
        wait_until_stalled(small)
        assert metric(small, "tonecount_queued_bytes") < MOST_QUEUED
        assert len(results_in(exchange(small, [BLOCK]))) == 100
        messages = read_to_end(socket)
    assert_accounted(messages, 6000)
    assert not gaps_in(messages)


def test_drop_keeps_taking_samples_from_a_stalled_reader(small):
    with open_stream(small, SLOW_READER, overflow="drop", **WORDY) as socket:
        sender = send_in_background(socket, [BLOCK] * 1000)
        sender.join(PATIENCE)
        assert not sender.is_alive()
        assert metric(small, "tonecount_queued_bytes") < MOST_QUEUED
        socket.send(END)
        messages = read_to_end(socket)
    assert_accounted(messages, 100_000)
    assert {gap["code"] for gap in gaps_in(messages)} == {"overflow"}
    assert metric(small, "tonecount_gap_frames_total", code="overflow") >= messages[-1]["dropped"]


def test_drop_gives_up_frames_that_have_waited_too_long(small):
    with open_stream(small, overflow="drop", **HEAVY) as socket:
        socket.send(HEAVY_BLOCK)
        messages = [read(socket)]
        while not gaps_in(messages):
            messages.append(read(socket))
        socket.send(END)
        messages += read_to_end(socket)
    assert_accounted(messages, 60_000 - 8191)
    assert len(results_in(messages)) < 1000


def test_heavy_clients_do_not_starve_a_light_one(small):
    def post_until_cut_off():
        query = "datatype=rf64_le&frame_length=8192&hop=32&criterion=gic&detail=count"
        head = f"POST /v1/batch?{query} HTTP/1.1\r\nHost: localhost\r\n"
        head += f"Content-Length: {len(HEAVY_BLOCK)}\r\n\r\n"
        return raw_connection(small, head.encode() + HEAVY_BLOCK)

    with open_stream(small, **HEAVY) as heavy, post_until_cut_off():
        heavy.send(HEAVY_BLOCK)
        read(heavy)
        assert len(results_in(exchange(small, [BLOCK] * 3))) == 300
        reply = httpx.post(f"{small.url}/v1/estimate", json={"samples": [0] * 64}, timeout=PATIENCE)
        assert reply.json()["count"] == 0
        assert httpx.get(f"{small.url}/v1/streams").json()["streams"][0]["frames"] < 50_000
        reset(heavy)


def test_abrupt_disconnects_leak_nothing(small):
    wait_until(lambda: metric(small, "tonecount_streams") == 0)
    files = metric(small, "process_open_fds")
    with ExitStack() as stack:
        streams = [stack.enter_context(open_stream(small, SLOW_READER, **HEAVY)) for _ in range(5)]
        watcher = stack.enter_context(dial(small, f"/v1/watch?stream={streams[0].ready['id']}"))
        for socket in streams:
            socket.send(HEAVY_BLOCK)
        for socket in [watcher, dial(small).__enter__(), *streams]:
            reset(socket)
    gauges = ["streams", "watchers", "queued_bytes", "backend_backlog_batches"]
    wait_until(lambda: not any(metric(small, f"tonecount_{name}") for name in gauges))
    wait_until(lambda: metric(small, "process_open_fds") <= files)


def test_large_requests_share_a_memory_budget_and_small_ones_always_pass(small):
    url = f"{small.url}/v1/batch?datatype=cu8&frame_length=64&hop=10000000"

    def post(size):
        return httpx.post(url, content=bytes(size), headers=RAW, timeout=PATIENCE)

    head = b"POST /v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000\r\n\r\n"
    with raw_connection(small, head + bytes(5 * 2**20)):
        wait_until(lambda: post(2**21).status_code == 503)
        assert post(1024).status_code == 200
    wait_until(lambda: post(2**23).status_code == 200)


def test_silent_clients_are_told_and_cut_off(impatient):
    post = b"POST /v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
    with (
        dial(impatient) as unopened,
        open_stream(impatient) as opened,
        raw_connection(impatient, b"GET /healthz HT") as half_head,
        raw_connection(impatient, post) as half_body,
    ):
        for socket in (unopened, opened):
            assert (read(socket)["status"], close_code(socket)) == (408, 1008)
        assert half_head.recv(100) == b""
        assert half_body.recv(100).startswith(b"HTTP/1.1 408")


def test_empty_blocks_keep_a_stream_open(impatient):
    with open_stream(impatient) as socket:
        for _ in range(30):
            socket.send(b"")
            time.sleep(0.05)
        socket.send(END)
        assert read(socket)["type"] == "done"


def test_a_reader_that_never_reads_is_cut_off(impatient):
    with open_stream(impatient, SLOW_READER, hop=1, **WORDY) as socket:
        socket.send(BLOCK * 10)
        wait_until(lambda: metric(impatient, "tonecount_stalled_connections_total") == 1)
        wait_until(lambda: metric(impatient, "tonecount_streams") == 0)
        reset(socket)


def test_streams_watchers_and_work_have_limits(impatient):
    def refusal(path, opening=None):
        with dial(impatient, path) as socket:
            if opening:
                socket.send(opening)
            return read(socket)["status"], close_code(socket)

    long_frames = '{"datatype": "cu8", "frame_length": 1048576, "max_order": 64}'
    assert refusal("/v1/stream", long_frames) == (413, 1008)
    with open_stream(impatient, **HEAVY) as first:
        first.send(HEAVY_BLOCK)
        with open_stream(impatient, name="busy", **HEAVY) as second:
            second.send(HEAVY_BLOCK)
            assert refusal("/v1/stream", '{"datatype": "cu8", "frame_length": 64}') == (503, 1013)
            assert refusal("/v1/watch?stream=busy") == (503, 1013)
            reset(second)
        reset(first)


def test_connections_have_a_limit(impatient):
    with httpx.Client() as client, ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(raw_connection(impatient))
        assert_problem(client.get(f"{impatient.url}/healthz"), 503, cause="--max-connections")
        with pytest.raises(InvalidStatus, match="503"):
            dial(impatient).__enter__()
    impatient.wait_for("/healthz")


def test_sigterm_finishes_the_frames_and_requests_already_accepted():
    head = "POST /v1/batch?datatype=rf64_le&frame_length=64 HTTP/1.1\r\nHost: localhost\r\n"
    head += f"Content-Length: {len(BLOCK)}\r\nExpect: 100-continue\r\n\r\n"
    with (
        running_server() as server,
        open_stream(server, **HEAVY) as socket,
        dial(server, f"/v1/watch?stream={socket.ready['id']}") as watcher,
        raw_connection(server, head.encode()) as request,
    ):
        read(watcher)
        assert request.recv(100).startswith(b"HTTP/1.1 100")
        socket.send(HEAVY_BLOCK[: 8 * (8191 + 150)])
        messages = [read(socket)]
        server.process.send_signal(signal.SIGTERM)
        messages += read_to_end(socket)
        assert (messages[-1]["reason"], close_code(socket)) == ("shutdown", 1012)
        assert read_to_end(watcher)[-1]["reason"] == "shutdown"
        request.sendall(BLOCK)
        with request.makefile("rb") as reply:
            assert reply.read().count(b'"count":2') == 100
        assert server.process.wait(PATIENCE) == 0
    assert_accounted(messages, 150)
    assert not gaps_in(messages)


def test_frames_left_at_the_shutdown_deadline_are_a_gap():
    with (
        running_server("--shutdown-timeout", 0.1) as server,
        open_stream(server, **HEAVY) as socket,
    ):
        socket.send(HEAVY_BLOCK)
        messages = [read(socket)]
        server.process.send_signal(signal.SIGINT)
        messages += read_to_end(socket)
        assert server.process.wait(PATIENCE) == 0
    assert frames_in(messages) == list(range(60_000 - 8191))
    assert [gap["code"] for gap in gaps_in(messages)] == ["shutdown"]
