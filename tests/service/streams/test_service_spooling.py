"""Clients that cannot read while their send waits."""

import socket as sockets
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wire import (
    END,
    assert_accounted,
    exchange,
    metric,
    open_stream,
    read_to_end,
    send_in_background,
    two_tones,
    wait_until,
)

from servers import running_server
from tonecount_service._streams import inlet
from tonecount_service._streams.inlet import Inlet, SpoolRoom

# Cheap frames, whose results fill the buffers on their way back long before the samples end.
SETTINGS = {"frame_length": 1024, "frequencies": np.linspace(0.02, 0.48, 8).tolist()}
SETTINGS |= {"criterion": "gic"}
BLOCK = two_tones(2**17).tobytes()  # 1 MiB


def test_48_mb_from_a_second_thread_of_the_threaded_client(service):
    assert_accounted(exchange(service, [BLOCK] * 48, **SETTINGS), 48 * 128)


def test_a_client_may_send_all_before_it_reads(service):
    with open_stream(service, {"max_queue": 1}, **SETTINGS) as socket:
        for message in [*[BLOCK] * 40, END]:
            socket.send(message)
        assert metric(service, "tonecount_queued_bytes") < 6 * 2**20
        assert_accounted(read_to_end(socket), 40 * 128)
    assert metric(service, "tonecount_spooled_bytes") == 0


def test_the_files_are_bounded_and_go_with_their_stream():
    with running_server("--spool-bytes", 2 * 2**20) as server:
        with open_stream(server, {"max_queue": 1}, **SETTINGS) as socket:
            sender = send_in_background(socket, [BLOCK] * 200)
            wait_until(lambda: metric(server, "tonecount_spooled_bytes") >= 2 * 2**20)
            sender.join(1.5)
            assert sender.is_alive()
            assert metric(server, "tonecount_spooled_bytes") < 3 * 2**20
            socket.socket.shutdown(sockets.SHUT_RDWR)
        wait_until(lambda: metric(server, "tonecount_spooled_bytes") == 0)


def no_disk(**options):
    raise OSError(30, "Read-only file system")


@pytest.mark.parametrize("opener", [inlet.tempfile.TemporaryFile, no_disk])
@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.one_of(st.binary(max_size=9), st.text(max_size=9), st.booleans(), st.none())),
    st.integers(0, 100),
)
def test_every_message_arrives_once_and_in_order(opener, steps, size):
    def deliver(message, is_alone):
        delivered.append(message)
        if len(message) % 3 == 0:
            door.hold(True)

    delivered, room = [], SpoolRoom(size)
    link = SimpleNamespace(hold=lambda held: None)
    link.listen = lambda listener: setattr(link, "receive", listener)
    door = Inlet(link, deliver, room)
    door.open()
    with mock.patch.object(inlet.tempfile, "TemporaryFile", opener):
        for step in steps:
            if step is None:
                link.on_stall()
            elif isinstance(step, bool):
                door.hold(step)
            else:
                link.receive(step, False)
        for _ in steps:
            door.hold(False)
    assert delivered == [step for step in steps if isinstance(step, bytes | str)]
    assert room.free == size
