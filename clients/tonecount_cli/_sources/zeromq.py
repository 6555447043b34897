"""GNU Radio's ZeroMQ sinks: PUB, PUSH and REP."""

import argparse
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount.internal.files import LOST, RESTART
from tonecount.internal.text import require
from tonecount_cli._sources import gnuradio_tags
from tonecount_cli._sources.datagrams import parse_address
from tonecount_cli._sources.gnuradio_tags import Message
from tonecount_cli._sources.receiver_tags import Receiver
from tonecount_cli._sources.silence import POLL_SECONDS, Silence
from tonecount_cli._sources.source import Hole, Piece, Source
from tonecount_cli._sources.wire import Packing, wire_source
from tonecount_cli._terminal import say

_Received = bytes | Hole
"""A hole is a broken connection."""

_PROBED_MESSAGES = 3
_REQUESTED_ITEMS = (2**15).to_bytes(4, sys.byteorder)


def _connect(zmq: Any, context: Any, endpoint: str, kind: str, key: str) -> tuple[Any, Any]:
    """The socket, and one that reports its broken connections."""
    # A DEALER is a REQ that may ask again when its sink has gone with the last request.
    socket = context.socket({"sub": zmq.SUB, "pull": zmq.PULL, "req": zmq.DEALER}[kind])
    socket.ipv6 = "[" in endpoint
    if kind == "sub":
        socket.subscribe(os.fsencode(key))
    monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {error.strerror}", "source") from None
    return socket, monitor


def _receive(zmq: Any, endpoint: str, args: argparse.Namespace) -> Iterator[_Received]:
    kind, context = args.zmq_socket or "sub", zmq.Context()
    hint = "is the flowgraph running, and does --zmq-socket (sub, pull or req) match its sink?"
    try:
        socket, monitor = _connect(zmq, context, endpoint, kind, args.zmq_key or "")
        say(f"connecting to {endpoint} as {kind.upper()}")
        silence, should_ask, was_cut = Silence(args.idle_timeout, hint), kind == "req", False
        while True:
            if should_ask:
                socket.send_multipart([b"", _REQUESTED_ITEMS])
                should_ask = False
            # What the old connection delivered is read first, so that the hole falls after it.
            ready, _, _ = zmq.select([socket, monitor], [], [], POLL_SECONDS)
            if socket not in ready:
                if ready:
                    monitor.recv_multipart()
                    should_ask, was_cut = kind == "req", True
                if silence.is_too_long():
                    return
                continue
            if was_cut:
                yield Hole(0, "the connection to the sink broke")
            silence.broken()
            should_ask, was_cut = kind == "req", False
            yield socket.recv_multipart()[-1]  # a key is a part of its own
    finally:
        context.destroy(linger=0)


def _item_bytes(before: Message, after: Message) -> int:
    """The size of an item, which may be a vector. A loss between the two makes it seem less."""
    items = after.offset - before.offset
    return len(before.items) // items if items > 0 and len(before.items) % items == 0 else 0


def _placed(messages: Iterator[Message], least_item: int, receiver: Receiver) -> Iterator[Piece]:
    """The items, with a hole wherever their offsets jump. ZeroMQ drops, but never reorders."""
    first = list(itertools.islice(messages, _PROBED_MESSAGES))
    item = max([least_item, *itertools.starmap(_item_bytes, itertools.pairwise(first))])
    before: Message | None = None
    for message in itertools.chain(first, messages):
        missing = -1
        if before:
            item = max(item, _item_bytes(before, message))
            missing = (message.offset - before.offset) * item - len(before.items)
        if missing > 0:
            yield Hole(missing, LOST)
        elif missing < 0:
            if before:
                yield RESTART
                yield receiver.restart()
            yield from [Hole(message.offset * item, "")] if message.offset else []
        yield from receiver.pieces(message, item)
        before = message


def payloads(
    messages: Iterable[_Received], packing: Packing, rate: float | None, center: float | None
) -> Iterator[Piece]:
    messages = iter(messages)
    first = next((each for each in messages if isinstance(each, bytes) and each), None)
    if first is None:
        return
    messages = itertools.chain([first], messages)
    if gnuradio_tags.has_header(first):
        # GNU Radio has a complex float, but sends complex integers as two items.
        datatype = Datatype.parse(packing.datatype)
        is_split = datatype.is_complex and datatype.name[1] != "f"
        tagged = (each for each in messages if isinstance(each, bytes) and each)
        yield from _placed(
            map(gnuradio_tags.parse, tagged),
            datatype.sample_bytes // (1 + is_split),
            Receiver(packing.unit_bytes, rate, center),
        )
    else:
        say("the sink passes no tags, so dropped messages, overflows and retunes go unnoticed")
        yield from messages


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    zmq = require("zmq", extra="zmq", purpose="a ZeroMQ source")
    if args.zmq_key is not None and args.zmq_socket not in (None, "sub"):
        raise InputError("--zmq-key applies to --zmq-socket sub only", "zmq_key")
    endpoint = args.source
    if not endpoint.startswith("ipc://"):
        host, port = parse_address(endpoint)
        host = "127.0.0.1" if host == "*" else host  # copied from the sink, which binds to it
        endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    packing = Packing.from_flags(args)
    pieces = payloads(_receive(zmq, endpoint, args), packing, rate, args.center_frequency)
    can_wait = args.zmq_socket in ("pull", "req")
    return wire_source(args.source, pieces, packing, args, rate, can_wait=can_wait)
