"""The UDP datagrams in a packet capture: pcap as tcpdump writes it, or Wireshark's pcapng."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from tonecount._errors import InputError

# Byte orders by the first bytes: a magic number for µs or for ns, and the major version.
_CLASSIC = {b"\xd4\xc3\xb2\xa1\2\0": "<", b"\x4d\x3c\xb2\xa1\2\0": "<"}
_CLASSIC |= {b"\xa1\xb2\xc3\xd4\0\2": ">", b"\xa1\xb2\x3c\x4d\0\2": ">"}
_SECTION = b"\n\r\r\n"
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
_LARGEST_RECORD = 2**24  # bytes: a larger length is damage
# By link type: where it names the protocol, if it does, and the length of its header. They are
# BSD's loopback, Ethernet, raw IP twice, and the two forms that Linux gives to `tcpdump -i any`.
_LINKS = {0: (None, 4), 1: (12, 14), 101: (None, 0), 228: (None, 0), 113: (14, 16), 276: (0, 20)}
_IPV4, _VLAN_TAGS, _UDP = b"\x08\0", (b"\x81\0", b"\x88\xa8"), 17
_Frames = Iterator[tuple[int, bytes]]  # each with its link type


class Datagram(NamedTuple):
    port: int
    """That it was sent to."""
    data: bytes
    is_whole: bool


def is_packet_capture(head: bytes) -> bool:
    return head[:6] in _CLASSIC or (head[:4] == _SECTION and head[8:12] in _SECTION_ORDERS)


def _damaged(file: BinaryIO) -> InputError:
    return InputError(f"the packet capture is damaged near byte {file.tell():,}")


def _classic(file: BinaryIO) -> _Frames:
    header = file.read(24).ljust(24, b"\0")
    order = _CLASSIC[header[:6]]
    link = struct.unpack_from(f"{order}I", header, 20)[0] & 0xFFFF  # the rest describes checksums
    while len(record := file.read(16)) == 16:
        if (size := struct.unpack_from(f"{order}I", record, 8)[0]) > _LARGEST_RECORD:
            raise _damaged(file)
        if len(frame := file.read(size)) == size:  # a recorder that is killed cuts the last short
            yield link, frame


def _next_generation(file: BinaryIO) -> _Frames:
    order, links = "<", list[int]()
    while len(head := file.read(12)) == 12:
        if head[:4] == _SECTION:
            order, links = _SECTION_ORDERS.get(head[8:], order), []
        kind, size = struct.unpack_from(f"{order}II", head)
        if not 12 <= size <= _LARGEST_RECORD or size % 4:
            raise _damaged(file)
        if len(block := head + file.read(size - 12)) < size:
            return
        try:
            if kind == _INTERFACE:
                links.append(struct.unpack_from(f"{order}H", block, 8)[0])
            elif kind == _SIMPLE_PACKET:
                yield links[0], block[12:-4]
            elif kind == _ENHANCED_PACKET:
                interface, _, _, captured = struct.unpack_from(f"{order}4I", block, 8)
                yield links[interface], block[28 : 28 + captured]
        except (IndexError, struct.error):
            raise _damaged(file) from None


def _udp(link: int, frame: bytes) -> Datagram | None:
    if link not in _LINKS:
        return None
    named_at, start = _LINKS[link]
    if named_at is not None:
        protocol = frame[named_at : named_at + 2]
        while protocol in _VLAN_TAGS:
            protocol, start = frame[start + 2 : start + 4], start + 4
        if protocol != _IPV4:
            return None
    header = frame[start : start + 20]
    if len(header) < 20 or header[0] >> 4 != 4 or header[9] != _UDP:
        return None
    start += 4 * (header[0] & 15)
    is_later_fragment = int.from_bytes(header[6:8]) & 0x1FFF
    if is_later_fragment or len(frame) < start + 8:
        return None
    port, size = struct.unpack_from(">HH", frame, start + 2)
    return Datagram(port, frame[start + 8 : start + size], len(frame) >= start + size)


def datagrams(file: BinaryIO) -> Iterator[Datagram]:
    """Those sent over IPv4, from the start of a file for which `is_packet_capture` holds."""
    file.seek(0)
    frames = _next_generation if file.read(4) == _SECTION else _classic
    file.seek(0)
    return filter(None, (_udp(link, frame) for link, frame in frames(file)))
