"""The header that GNU Radio's ZeroMQ sinks put before their items when they pass tags."""

import struct
from typing import NamedTuple

from tonecount import InputError

_HEADER = struct.Struct("<HBQQ")  # magic, version, the first item's offset, the number of tags
_MAGIC, _VERSION = 0x5FF0, 1

# Serialised polymorphic types (PMTs), by their first byte. Their numbers are big-endian.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    offset: int
    key: bytes
    numbers: list[float]
    """The real numbers in its value, however they are nested."""


class Message(NamedTuple):
    offset: int
    """Of the first item, among all that the sink has had."""
    items: bytes
    tags: list[Tag]


def has_header(message: bytes) -> bool:
    if len(message) < _HEADER.size:
        return False
    magic, version, offset, tags = _HEADER.unpack_from(message)
    return bool((magic, version) == (_MAGIC, _VERSION) and offset < 2**56 and tags < len(message))


def _read_value(message: bytes, at: int) -> tuple[list[float], int]:
    """The numbers in the value at `at`, and where it ends."""
    numbers: list[float] = []
    values = 1
    while values:
        kind, at, values = message[at], at + 1, values - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            values += 2
        elif kind in _SEQUENCES:
            values += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif kind == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element & 0x7F]
        else:
            if kind in _NUMBERS:
                numbers += struct.unpack_from(_NUMBERS[kind], message, at)
            at += _FIXED_BYTES[kind]
    return numbers, at


def _read_tag(message: bytes, at: int) -> tuple[Tag, int]:
    """An offset, then three values: a key, the tag's own, and the block that made it."""
    offset, key_at = struct.unpack_from("<Q", message, at)[0], at + 8
    _, value_at = _read_value(message, key_at)
    key = message[key_at + 3 : value_at] if message[key_at] == _SYMBOL else b""
    numbers, source_at = _read_value(message, value_at)
    return Tag(offset, key, numbers), _read_value(message, source_at)[1]


def parse(message: bytes) -> Message:
    if not has_header(message):
        raise InputError("the sink has stopped passing tags: start this command again")
    _, _, offset, count = _HEADER.unpack_from(message)
    at, tags = _HEADER.size, []
    try:
        for _ in range(count):
            tag, at = _read_tag(message, at)
            tags.append(tag)
    except (LookupError, struct.error):
        at = len(message) + 1
    if at > len(message):
        raise InputError("a message's stream tags cannot be read: turn off the sink's Pass Tags")
    return Message(offset, message[at:], tags)
