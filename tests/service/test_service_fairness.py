"""One client cannot take the server from the others. The hard frames here never end."""

import itertools
import json
import signal
import socket as sockets
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest
from wire import (
    END,
    PATIENCE,
    RAW,
    assert_accounted,
    assert_problem,
    exchange,
    frames_in,
    gaps_in,
    metric,
    open_stream,
    raw_connection,
    read,
    read_to_end,
    results_in,
    send_in_background,
    two_tones,
    wait_until,
)

import tonecount
from hard_frames import FOR_EVER, PRELUDE, costing, is_at_rest
from servers import running_server

ENDLESS = costing(FOR_EVER)


@pytest.fixture(scope="module")
def unlimited():
    flags = "--threads", 1, "--max-work", FOR_EVER, "--queue-bytes", 100_000, "--drop-after", 1
    with running_server(*flags, prelude=PRELUDE) as server:
        yield server
        assert '"level": "error"' not in server.log()


@pytest.fixture
def server(unlimited):
    """After each test its clients have left, and so all work must stop."""
    yield unlimited
    wait_until(lambda: metric(unlimited, "tonecount_streams") == backlog(unlimited) == 0)
    wait_until(lambda: is_at_rest(unlimited.process))


@pytest.fixture(scope="module")
def limited():
    with running_server("--max-work", 0.3, prelude=PRELUDE) as server:
        yield server
        assert '"level": "error"' not in server.log()


def backlog(server):
    return httpx.get(f"{server.url}/readyz", timeout=PATIENCE).json()["backend"]["backlog"]


def post(server, content, route="estimate?"):
    url = f"{server.url}/v1/{route}&datatype=rf64_le"
    return httpx.post(url, content=content, headers=RAW, timeout=PATIENCE)


def post_and_stay(server, body, target="estimate?datatype=rf64_le", kind=RAW["Content-Type"]):
    head = f"POST /v1/{target} HTTP/1.1\r\nHost: localhost\r\nContent-Type: {kind}\r\n"
    return raw_connection(server, f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)


def answer_each(socket, frames):
    for frame in frames:
        socket.send(frame)
        assert read(socket)["type"] == "results"


def test_a_light_stream_and_requests_are_answered_beside_endless_frames(server):
    with ExitStack() as stack:
        for _ in range(3):
            hard = stack.enter_context(open_stream(server))
            # Cheap frames first, so that the hard ones start where cheap ones run.
            answer_each(hard, [costing(0)] * 20)
            for _ in range(4):
                hard.send(ENDLESS)
        for _ in range(2):
            stack.enter_context(post_and_stay(server, ENDLESS))
        wait_until(lambda: backlog(server) >= 5)
        with open_stream(server, overflow="drop") as light:
            answer_each(light, [costing(0)] * 30)
        assert post(server, costing(0)).json()["count"] == 1
        assert post(server, costing(0.15)).status_code == 200
        assert len(results_in(exchange(server, [costing(0.15, 0)]))) == 2


def test_a_hard_frame_in_the_kernels_is_halted_and_then_gets_the_right_answer(server):
    # No mark here: many tones and a high order are slow by themselves.
    settings = {"frame_length": 16384, "criterion": "gic", "max_order": 40, "detail": "tones"}
    samples = two_tones(16384)
    (result,) = results_in(exchange(server, [samples.tobytes()], **settings))
    expected = tonecount.estimate(samples, criterion="gic", max_order=40).to_dict("tones")
    assert result == {"frame": 0, "first_sample": 0, **expected}


def test_the_kernels_stop_within_a_frame_when_its_client_leaves(server):
    target = "estimate?datatype=rf64_le&criterion=gic&max_order=64"
    with post_and_stay(server, two_tones(2**20).tobytes(), target):
        wait_until(lambda: backlog(server) == 1 and not is_at_rest(server.process))
        before = metric(server, "process_cpu_seconds_total")
    wait_until(lambda: is_at_rest(server.process))
    assert metric(server, "process_cpu_seconds_total") - before < 3


def test_a_simulation_stops_when_its_client_leaves(server):
    scenario = {"frame_length": 4096, "frequencies": [0.1, 0.2], "amplitudes": [1]}
    body = json.dumps({"scenario": scenario, "criterion": "aic", "trials": 10**7}).encode()
    before = metric(server, "process_cpu_seconds_total")
    with post_and_stay(server, body, "analysis/simulate", "application/json"):
        wait_until(lambda: metric(server, "process_cpu_seconds_total") > before + 0.5)
        assert not is_at_rest(server.process)


def test_a_client_that_is_held_back_is_seen_to_leave(server):
    with open_stream(server) as socket:
        sender = send_in_background(socket, itertools.repeat(ENDLESS * 100))
        wait_until(lambda: metric(server, "tonecount_queued_bytes") > 100_000)
        socket.socket.shutdown(sockets.SHUT_RDWR)
        sender.join(PATIENCE)
    # Sooner than the pings would tell.
    wait_until(lambda: metric(server, "tonecount_streams") == 0, patience=15)


def test_a_drop_stream_gives_up_the_rest_of_a_batch_that_turns_out_slow(server):
    with open_stream(server, overflow="drop") as socket:
        answer_each(socket, [costing(0)] * 20)
        socket.send(costing(*[0.05] * 400))
        socket.send(END)
        messages = read_to_end(socket)
    assert frames_in(messages) == list(range(20, 420))
    assert 0 < len(results_in(messages)) < 50
    assert {gap["code"] for gap in gaps_in(messages)} == {"overflow"}


def test_each_streams_share_of_a_core_shows_within_a_frame(server):
    def listed():
        streams = httpx.get(f"{server.url}/v1/streams", timeout=PATIENCE).json()["streams"]
        return [stream["core_share"] for stream in streams]

    with open_stream(server) as quiet, open_stream(server) as hard:
        hard.send(ENDLESS)
        wait_until(lambda: listed()[1] > 0.01)
        assert listed()[0] == 0
        assert listed()[1] < 1.1
        assert metric(server, "tonecount_stream_core_share", stream=hard.ready["id"]) > 0
        assert metric(server, "tonecount_stream_core_share", stream=quiet.ready["id"]) == 0
    wait_until(lambda: "core_share{" not in httpx.get(f"{server.url}/metrics").text)


def test_a_request_stops_at_the_limit_within_a_frame_or_over_many(limited):
    assert_problem(post(limited, ENDLESS), 413, cause="--max-work")
    many = post(limited, costing(*[0.03] * 100), "batch?frame_length=64")
    assert_problem(many, 413, cause="--max-work")
    assert post(limited, costing(0.02)).status_code == 200


def test_a_streams_frame_stops_at_the_limit_and_takes_no_other_with_it(limited):
    messages = exchange(limited, [costing(0, 0, FOR_EVER, 0.15, 0)])
    assert_accounted(messages, 5)
    (gap,) = gaps_in(messages)
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (2, 1, "failed")
    assert "0.3 s of one core, the limit (--max-work)" in gap["reason"]


def test_requests_left_at_the_shutdown_deadline_get_a_503():
    head = b"POST /v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
    with (
        running_server("--shutdown-timeout", 0.2, prelude=PRELUDE) as server,
        raw_connection(server, head) as uploading,
        ThreadPoolExecutor() as pool,
    ):
        counting = pool.submit(post, server, ENDLESS)
        wait_until(lambda: backlog(server) == 1)
        server.process.send_signal(signal.SIGTERM)
        assert_problem(counting.result(), 503, cause="--shutdown-timeout")
        assert uploading.recv(100).startswith(b"HTTP/1.1 503")
        assert server.process.wait(PATIENCE) == 0
        assert '"level": "error"' not in server.log()
