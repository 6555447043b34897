"""GNU Radio's UDP sink."""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from tonecount import InputError
from tonecount.internal.files import Packet, in_order
from tonecount_cli._sources.datagrams import parse_address, receive
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.wire import Packing, wire_source
from tonecount_cli._terminal import say

_Datagram = tuple[bytes, int] | None
# The second is a 64-bit number and a 16-bit size, which the compiler pads.
_HEADER_BYTES = {"sequence": 8, "sequence-size": 16}
_PROBED_PACKETS = 4
_HIGHEST_SEQUENCE = 2**44  # years of packets at any speed


def _until_end(datagrams: Iterable[_Datagram]) -> Iterator[_Datagram]:
    """An empty datagram ends the flowgraph. Before any samples it is left over from another."""
    has_started = False
    for datagram in datagrams:
        if datagram is None:
            if has_started:
                yield None
        elif datagram[0]:
            has_started = True
            yield datagram
        elif has_started:
            return


def _sequence(data: bytes) -> int:
    return int.from_bytes(data[:8], "little")


def detect_header(packets: list[bytes]) -> str:
    numbers = [_sequence(data) for data in packets]
    is_counting = 0 < max(numbers) < min(_HIGHEST_SEQUENCE, min(numbers) + 1000)
    is_constant = 2 * len(set(numbers)) <= len(numbers)
    if not is_counting or is_constant or min(map(len, packets)) <= 8:
        return "none"
    has_size = all(int.from_bytes(data[8:10], "little") == len(data) for data in packets)
    return "sequence-size" if has_size else "sequence"


def _numbered(datagrams: Iterable[_Datagram], header_bytes: int) -> Iterator[Packet | None]:
    size, first = 0, 1  # GNU Radio counts from 1, and some other senders from 0
    for datagram in datagrams:
        if datagram is None:
            yield None
            continue
        number, payload = _sequence(datagram[0]), datagram[0][header_bytes:]
        size = size or len(payload)
        if not (number < _HIGHEST_SEQUENCE and 0 < len(payload) <= size):
            raise InputError(
                f"a datagram of {len(datagram[0])} bytes has no sequence number, or is longer "
                "than the first: check the sink's header, and give --udp-header",
                "udp_header",
            )
        first = min(first, number)
        yield (number - first) * size, payload


def _plain(datagrams: Iterable[_Datagram]) -> Iterator[bytes | Hole]:
    for data, dropped in filter(None, datagrams):
        if dropped:
            yield Hole(dropped * len(data), "the socket's buffer overflowed")
        yield data


def payloads(datagrams: Iterable[_Datagram], header: str | None) -> Iterator[bytes | Hole]:
    datagrams = _until_end(datagrams)
    if header is None:
        first = list(itertools.islice(filter(None, datagrams), _PROBED_PACKETS))
        if not first:
            return
        header = detect_header([data for data, _ in first])
        unseen = ", so packets lost on the network go unnoticed" * (header == "none")
        say(f"packet header: {header}{unseen} (--udp-header sets it)")
        datagrams = itertools.chain(first, datagrams)
    if header == "none":
        yield from _plain(datagrams)
    else:
        yield from in_order(_numbered(datagrams, _HEADER_BYTES[header]))


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    pieces = payloads(receive(*parse_address(args.source), args.idle_timeout), args.udp_header)
    return wire_source(args.source, pieces, Packing.from_flags(args), args, rate, can_wait=False)
