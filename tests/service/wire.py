"""The protocol spoken by hand, with none of the project's client code."""

import json
import socket as sockets
import struct
import threading
import time
from contextlib import contextmanager, suppress

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

PATIENCE = 120
END = json.dumps({"type": "end"})
RAW = {"Content-Type": "application/octet-stream"}


def two_tones(samples, is_complex=False, seed=0):
    """Tones at 0.11 and 0.29 cycles a sample, in weak noise and within ±1."""
    rng = np.random.default_rng(seed)
    turns = 2j * np.pi * np.arange(samples)
    noise = 0.01 * (rng.normal(size=samples) + 1j * rng.normal(size=samples))
    signal = 0.4 * np.exp(0.11 * turns) + 0.3 * np.exp(0.29 * turns + 1j) + noise
    return signal if is_complex else signal.real.copy()


def dial(server, path="/v1/stream", **options):
    return connect(server.ws_url + path, ping_interval=None, open_timeout=PATIENCE, **options)


def reset(socket):
    socket.socket.setsockopt(sockets.SOL_SOCKET, sockets.SO_LINGER, struct.pack("ii", 1, 0))
    socket.close_socket()


def raw_connection(server, text=b""):
    connection = sockets.create_connection(("127.0.0.1", server.port), timeout=PATIENCE)
    connection.sendall(text)
    return connection


def read(socket):
    return json.loads(socket.recv(PATIENCE))


@contextmanager
def open_stream(server, connection=None, **settings):
    with dial(server, **(connection or {})) as socket:
        socket.send(json.dumps({"datatype": "rf64_le", "frame_length": 64, **settings}))
        socket.ready = read(socket)
        assert socket.ready["type"] == "ready", socket.ready
        yield socket


def read_to_end(socket):
    messages = [read(socket)]
    while messages[-1]["type"] not in ("done", "error"):
        messages.append(read(socket))
    return messages


def close_code(socket):
    with suppress(ConnectionClosed):
        assert socket.recv(PATIENCE) is None, "a message came after the last"
    return socket.close_code


def send_in_background(socket, messages):
    def send():
        with suppress(ConnectionClosed):
            for message in messages:
                socket.send(message)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    return sender


def exchange(server, messages, **settings):
    with open_stream(server, **settings) as socket:
        send_in_background(socket, [*messages, END])
        return read_to_end(socket)


def results_in(messages):
    return [result for each in messages if each["type"] == "results" for result in each["results"]]


def gaps_in(messages):
    return [each for each in messages if each["type"] == "gap"]


def frames_in(messages):
    """The frames' numbers, as results and gaps announce them."""
    numbers = []
    for message in messages:
        if message["type"] == "results":
            numbers += [result["frame"] for result in message["results"]]
        elif message["type"] == "gap":
            numbers += range(message["first_frame"], message["first_frame"] + message["frames"])
    return numbers


def assert_accounted(messages, frames):
    assert frames_in(messages) == list(range(frames))
    assert messages[-1]["type"] == "done"
    assert messages[-1]["frames"] == frames
    assert messages[-1]["dropped"] == frames - len(results_in(messages))


def assert_problem(reply, status, field=None, cause=""):
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    problem = reply.json()
    assert (problem["status"], problem["field"]) == (status, field), problem
    assert cause in problem["detail"]
    assert len(reply.content) < 600


_scraper = httpx.Client(timeout=PATIENCE)


def metric(server, name, headers=None, **labels):
    text = _scraper.get(server.url + "/metrics", headers=headers).text
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
