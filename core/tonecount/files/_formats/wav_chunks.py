"""The chunks before the samples of a WAV file or stream."""

import os
import struct
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from tonecount.files._formats.broadcast_wave import BEXT_BYTES
from tonecount.files._stereo import AUXI_BYTES

_KEPT_BYTES = {b"fmt ": 40, b"ds64": 16, b"auxi": AUXI_BYTES, b"kiwi": 10, b"bext": BEXT_BYTES}
_SEE_DS64 = 2**32 - 1


class WavHeader(NamedTuple):
    form: bytes
    auxi: bytes
    data_bytes: int
    """As the header claims."""
    kiwi: bytes = b""
    """A KiwiSDR's stamp of the first samples."""
    bext: bytes = b""

    @property
    def pads_24_bits(self) -> bool:
        """Whether it is plain PCM that claims 24 bits, and gives each sample four bytes."""
        code, channels, _, _, unit, bits = struct.unpack_from("<HHIIHH", self.form.ljust(16))
        return bool((code, bits, unit) == (1, 24, 4 * channels))


def fills_low_bytes(data: bytes) -> bool:
    """Whether words hold 24 bits as ALSA's S24_LE does, with the sign or zeros above them.

    Other recorders use the same header for the three high bytes, as the format means it.
    """
    words = np.frombuffer(data, "<i4", len(data) // 4)
    return bool(((words >= -(2**23)) & (words < 2**24)).all())


LOW_BYTES_NOTE = "the 24 bits are in the low three of four bytes, as from arecord -f S24_LE"


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"


def trailing_bext(file: IO[bytes], data_end: int) -> bytes:
    """Some editors append the chunk, so as not to move the samples."""
    file.seek(min(data_end + data_end % 2, file.seek(0, os.SEEK_END)))
    while len(heading := file.read(8)) == 8 and heading[:4].strip().isalnum():
        name, size = struct.unpack("<4sI", heading)
        if name == b"bext":
            return file.read(min(size, BEXT_BYTES))
        file.seek(size + size % 2, os.SEEK_CUR)
    return b""


def read_header(read: Callable[[int], bytes], skip: Callable[[int], object]) -> WavHeader | None:
    """Consume a header, as far as the first sample. None if it is no whole WAV header."""
    if not is_wav(read(12)):
        return None
    chunks = dict.fromkeys(_KEPT_BYTES, b"")
    while len(heading := read(8)) == 8 and any(heading[:4]):
        name, size = struct.unpack("<4sI", heading)
        if name == b"data":
            if size == _SEE_DS64 and len(chunks[b"ds64"]) == 16:
                size = int.from_bytes(chunks[b"ds64"][8:], "little")
            return WavHeader(
                chunks[b"fmt "], chunks[b"auxi"], size, chunks[b"kiwi"], chunks[b"bext"]
            )
        content = read(min(size, _KEPT_BYTES.get(name, 0)))
        if name in chunks:
            chunks[name] = content
        skip(size + size % 2 - len(content))
    return None
