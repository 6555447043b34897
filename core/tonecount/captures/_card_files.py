"""What is saved of a DCA1000's stream: `adc_data.bin`, or a capture of its packets."""

import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, groupby, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.captures._board import Board
from tonecount.captures._capture import CubeHints, Cubes, OpenCapture, between
from tonecount.files._packets import pcap
from tonecount.files._packets.dca1000 import DATA_PORT, PAYLOAD_BYTES, card_packet
from tonecount.files._packets.holes import Hole
from tonecount.files._packets.sequencer import Packet, in_order
from tonecount.radar import Config

_READ_BYTES = 256 * PAYLOAD_BYTES
_FIRST_PART = re.compile(r"(.*_Raw_)0(\.bin)", re.I)  # TI's recorder starts another at each GiB
# With its sequence numbers on, it saves each packet after its number, length and position.
_SAVED_HEADER = struct.Struct("<IIIH")
_ZERO_FILLED = "packets were lost, and the recorder wrote zeros for them"
_LISTED_PORTS = 5


def _parts(path: Path) -> list[Path]:
    if not (match := _FIRST_PART.fullmatch(path.name)):
        return [path]
    names = (path.with_name(f"{match[1]}{number}{match[2]}") for number in count())
    return list(takewhile(Path.exists, names))


def _plain_pieces(parts: list[Path], offset: int) -> Iterator[bytes | Hole]:
    """The bytes from `offset` on, with a hole for each packet's worth of zeros."""
    skipped = offset % PAYLOAD_BYTES
    offset -= skipped
    for path in parts:
        with path.open("rb") as file:
            file.seek(offset)
            while data := file.read(_READ_BYTES):
                starts = range(0, len(data) - PAYLOAD_BYTES + 1, PAYLOAD_BYTES)
                words = np.frombuffer(data, np.uint64, len(starts) * PAYLOAD_BYTES // 8)
                has_samples: Any = words.reshape(-1, PAYLOAD_BYTES // 8).any(axis=1).tolist()
                stop = 0
                for is_kept, run in groupby([*has_samples, True]):
                    start, stop = stop + skipped, stop + PAYLOAD_BYTES * len([*run])
                    yield data[start:stop] if is_kept else Hole(stop - start, _ZERO_FILLED)
                    skipped = 0
        offset = max(0, offset - path.stat().st_size)


def _saved_packets(parts: list[Path]) -> Iterator[Packet]:
    for path in parts:
        with path.open("rb") as file:
            while len(header := file.read(_SAVED_HEADER.size)) == _SAVED_HEADER.size:
                _, size, low, high = _SAVED_HEADER.unpack(header)
                if not 0 < size < 2**16:
                    raise InputError(f"the packet near byte {file.tell():,} is damaged")
                if len(payload := file.read(size)) == size:
                    yield low + (high << 32), payload


def _has_headers(path: Path) -> bool:
    with path.open("rb") as file:
        number, size, low, high = _SAVED_HEADER.unpack(file.read(14).ljust(14, b"\0"))
    return bool(size == PAYLOAD_BYTES and low + (high << 32) == (number - 1) * size)


def _from_packets(
    kind: str, packets: Callable[[], Iterator[Packet]], board: Board, hints: CubeHints
) -> OpenCapture:
    first, end, longest, last_size = 2**63, 0, PAYLOAD_BYTES, 0
    for position, payload in packets():
        first, longest = min(first, position), max(longest, len(payload))
        if position >= end:
            end, last_size = position + len(payload), len(payload)
    size, notes = board.cube_bytes, [board.note]
    whole = end // size + -first // size
    if last_size < longest or end < size:  # only the capture's end makes the card send less
        board.check_size(end, hints)
    if whole < 1:
        raise InputError(f"the packets hold no whole cube of {size:,} bytes", "config")
    for spare, where in ((-first % size, "start"), (end % size, "end")):
        if spare:
            notes.append(f"left out {counted(spare, 'byte')} at the {where}, too few for a cube")

    def cubes_from(start: int) -> Cubes:
        return between(board.cubes(in_order(packets())), start)

    return OpenCapture(kind, board.config, board.datatype, whole, cubes_from, notes)


def read_saved(path: Path, config: Config, hints: CubeHints) -> OpenCapture:
    hints.allow("a DCA1000's saved samples", "lanes")
    board, parts = Board(config, hints), _parts(path)
    kind = "DCA1000 samples" + f" in {len(parts)} files" * (len(parts) > 1)
    if _has_headers(path):
        return _from_packets(f"{kind} with headers", lambda: _saved_packets(parts), board, hints)
    size = sum(part.stat().st_size for part in parts)
    board.check_size(size, hints)
    return OpenCapture(
        kind,
        board.config,
        board.datatype,
        size // board.cube_bytes,
        lambda start: board.cubes(_plain_pieces(parts, start * board.cube_bytes)),
        [board.note],
    )


def _captured_packets(path: Path, port: int) -> Iterator[Packet]:
    ports: Counter[int] = Counter()
    with path.open("rb") as file:
        for datagram in pcap.datagrams(file):
            if datagram.port != port:
                ports[datagram.port] += 1
            elif not datagram.is_whole:
                raise InputError("the packets were cut short: capture them whole (tcpdump -s 0)")
            elif packet := card_packet(datagram.data):
                ports[port] += 1
                yield packet
    if not ports[port]:
        others = ", ".join(str(each) for each, _ in ports.most_common(_LISTED_PORTS))
        advice = f": give --port, from {others}" if others else ", and no UDP over IPv4 at all"
        raise InputError(f"there are no samples for UDP port {port}{advice}", "port")


def read_captured(path: Path, config: Config, hints: CubeHints) -> OpenCapture:
    hints.allow("a packet capture", "lanes", "port")
    board, port = Board(config, hints), hints.port or DATA_PORT
    return _from_packets("DCA1000 packets", lambda: _captured_packets(path, port), board, hints)
