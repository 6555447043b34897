"""As much of WebSocket framing (RFC 6455, section 5.2) as a block of samples and a result need."""

import struct

WHOLE_BINARY = 0x82  # a first byte: FIN, no extension, a binary message
MASKED = 0x80
MASK_BYTES = 4
HEARTBEAT = b"\x8a\x00"  # a pong that nobody asked for, which needs no answer (section 5.5.3)

_WHOLE_TEXT = 0x81
_TWO_BYTES, _EIGHT_BYTES = 126, 127  # lengths that say where the true one is


def locate_payload(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the payload of the frame at `at` starts and ends; `None` if its header is cut short."""
    if at + 2 > len(data):
        return None
    second = data[at + 1]
    length, start = second & ~MASKED, at + 2
    if length >= _TWO_BYTES:
        start += 2 if length == _TWO_BYTES else 8
        length = int.from_bytes(data[at + 2 : start])
    if second & MASKED:
        start += MASK_BYTES
    return (start, start + length) if start <= len(data) else None


def text_header(length: int) -> bytes:
    """What a server puts before a whole message of so many bytes of UTF-8."""
    if length < _TWO_BYTES:
        return struct.pack("!BB", _WHOLE_TEXT, length)
    if length < 2**16:
        return struct.pack("!BBH", _WHOLE_TEXT, _TWO_BYTES, length)
    return struct.pack("!BBQ", _WHOLE_TEXT, _EIGHT_BYTES, length)
