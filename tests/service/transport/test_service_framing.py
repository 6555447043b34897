"""WebSocket frames that are cut, mixed and broken on their way to a stream."""

import json
import socket
import time
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri
from wire import END, PATIENCE, assert_accounted, results_in, two_tones

FRAME = two_tones(64).tobytes()


def masked(opcode, payload, fin=True):
    return Frame(opcode, payload, fin).serialize(mask=True)


class RawStream:
    """A stream whose bytes on the socket the test chooses."""

    def __init__(self, server, connection):
        self.connection = connection
        self.protocol = ClientProtocol(parse_uri(server.ws_url + "/v1/stream"), max_size=None)
        self.protocol.send_request(self.protocol.connect())
        connection.sendall(b"".join(self.protocol.data_to_send()))
        self.events = self._events()
        assert next(self.events).status_code == 101
        opening = {"datatype": "rf64_le", "frame_length": 64, "detail": "tones"}
        connection.sendall(masked(Opcode.TEXT, json.dumps(opening).encode()))
        assert json.loads(next(self.events).data)["type"] == "ready"

    def _events(self):
        while data := self.connection.recv(1 << 16):
            self.protocol.receive_data(data)
            yield from self.protocol.events_received()

    def send_apart(self, pieces):
        for piece in pieces:
            self.connection.sendall(piece)
            time.sleep(0.001)  # so that most arrive in reads of their own

    def until_close(self):
        frames = []
        for frame in self.events:
            if frame.opcode is Opcode.CLOSE:
                return frames, self.protocol.close_rcvd.code
            frames.append(frame)
        raise AssertionError("the connection ended with no close frame")


@contextmanager
def raw_stream(server):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield RawStream(server, connection)


def messages_in(frames):
    return [json.loads(frame.data) for frame in frames if frame.opcode is Opcode.TEXT]


@pytest.mark.parametrize("seed", range(6))
def test_samples_come_through_however_the_frames_are_cut(service, seed):
    rng = np.random.default_rng(seed)
    wire = [
        masked(Opcode.BINARY, FRAME),
        masked(Opcode.BINARY, FRAME[:100]) + masked(Opcode.BINARY, FRAME[100:]),
        masked(Opcode.BINARY, b"") + masked(Opcode.BINARY, FRAME),
        masked(Opcode.BINARY, FRAME[:9], fin=False)
        + masked(Opcode.PING, b"between")
        + masked(Opcode.CONT, FRAME[9:]),
    ]
    kinds = rng.integers(0, len(wire), 40)
    parts = [wire[kind] for kind in kinds] + [masked(Opcode.BINARY, FRAME * 130)]
    data = b"".join(parts) + masked(Opcode.TEXT, END.encode())
    starts = np.cumsum([len(part) for part in parts])
    # Between frames, inside their headers, and anywhere.
    cuts = [starts, starts + rng.integers(1, 8, len(starts)), rng.integers(0, len(data), 20)]
    edges = sorted({0, len(data), *(cut for each in cuts for cut in each if rng.random() < 0.6)})
    with raw_stream(service) as stream:
        stream.send_apart(data[start:stop] for start, stop in pairwise(edges))
        frames, code = stream.until_close()
    messages = messages_in(frames)
    assert_accounted(messages, 170)
    assert len({json.dumps(result["tones"]) for result in results_in(messages)}) == 1
    assert results_in(messages)[0]["count"] == 2
    assert sum(frame.opcode is Opcode.PONG for frame in frames) == np.sum(kinds == 3)
    assert code == 1000


def test_a_close_in_the_same_read_as_a_block_ends_the_stream_quietly(service):
    block = masked(Opcode.BINARY, FRAME)
    with raw_stream(service) as stream:
        for _ in range(20):  # after which blocks are answered as they are read
            stream.send_apart([block])
            next(stream.events)
        stream.send_apart([block + masked(Opcode.CLOSE, b"")])
        assert stream.until_close() == ([], 1005)
    assert '"level": "error"' not in service.log()


@pytest.mark.parametrize(
    "pieces",
    [
        [Frame(Opcode.BINARY, FRAME).serialize(mask=False)],
        [masked(Opcode.BINARY, b"", fin=False), masked(Opcode.BINARY, FRAME)],
        [b"\xc2" + masked(Opcode.BINARY, FRAME)[1:]],
    ],
    ids=["no mask", "a message inside another", "a reserved bit"],
)
def test_a_block_that_breaks_the_protocol_closes_the_connection(service, pieces):
    with raw_stream(service) as stream:
        stream.send_apart([masked(Opcode.BINARY, FRAME)] * 3 + pieces)
        frames, code = stream.until_close()
    assert code == 1002
    assert len(results_in(messages_in(frames))) <= 3
