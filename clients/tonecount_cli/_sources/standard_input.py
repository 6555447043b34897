"""Standard input: raw samples, or a WAV stream such as `arecord` writes."""

import argparse
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tonecount import InputError
from tonecount.files._channels import Samples
from tonecount.files._recording import Stated
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.wire import Packing, wire_source

_READ_BYTES = 2**18
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {(_PCM, 1): "ru8", (_PCM, 2): "ri16_le", (_PCM, 3): "ri32_le", (_PCM, 4): "ri32_le"}
_DATATYPES |= {(_FLOAT, 4): "rf32_le", (_FLOAT, 8): "rf64_le"}
_TRAILERS = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"smpl", b"bext", b"iXML", b"PEAK", b"JUNK")


class _Pipe:
    """Unbuffered reads: Python cannot exit while a thread waits in a buffered one."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._ahead = descriptor, b""

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := os.read(self._descriptor, _READ_BYTES)):
            self._ahead += more
        return self._ahead[:size]

    def pieces(self, limit: int = sys.maxsize) -> Iterator[bytes]:
        """The next `limit` bytes, as they arrive."""
        while limit and self.peek(1):
            piece, self._ahead = self._ahead[:limit], self._ahead[limit:]
            limit -= len(piece)
            yield piece

    def skip(self, size: int) -> None:
        for _ in self.pieces(size):
            pass

    def at_wav(self) -> bool:
        head = self.peek(12)
        return head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE"


def _read_header(pipe: _Pipe) -> tuple[bytes, int]:
    """The format chunk, and the size that the data chunk claims."""
    pipe.skip(12)
    form = b""
    while len(header := pipe.peek(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        pipe.skip(8)
        if name == b"data" and len(form) >= 16:
            return form, size
        if name == b"fmt ":
            form = pipe.peek(min(size, 40))
        pipe.skip(size + size % 2)
    raise InputError("the WAV stream ends before its format and its samples")


def _packing(form: bytes) -> tuple[Packing, int]:
    """The packing and the sample rate."""
    code, channels, rate, _, unit, _ = struct.unpack_from("<HHIIHH", form)
    if code == _EXTENSIBLE:
        code = int.from_bytes(form[24:26], "little")
    width = unit // max(1, channels)
    if (code, width) not in _DATATYPES or width * channels != unit:
        raise InputError(
            f"the WAV stream has format {code} with {unit} bytes for {channels} channels: "
            "only integer PCM and floats can be streamed, as from arecord -f S16_LE"
        )
    packing = Packing.interleaved(_DATATYPES[code, width], channels)
    decode = packing.decode

    def widen(data: bytes) -> Samples:
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return decode(np.pad(triples, ((0, 0), (1, 0))).tobytes())

    if width == 3:
        packing = packing._replace(unit_bytes=unit, decode=widen)
    if channels == 2:
        stereo = replace(packing.channels, names=["left", "right"], default="average")
        packing = packing._replace(channels=stereo)
    return packing, rate


def _wav_samples(pipe: _Pipe, form: bytes, size: int) -> Iterator[bytes | Hole]:
    """A recorder cannot know its length, so `size` counts only if another chunk starts there."""
    while True:
        yield from pipe.pieces(size)
        if size % 2 and pipe.peek(5)[1:] in (*_TRAILERS, b"RIFF", b""):
            pipe.skip(1)
        while (header := pipe.peek(8))[:4] in _TRAILERS:
            size = int.from_bytes(header[4:], "little")
            pipe.skip(8 + size + size % 2)
        if not pipe.at_wav():
            yield from pipe.pieces()
            return
        next_form, size = _read_header(pipe)
        if next_form[:16] != form[:16]:
            raise InputError("a second WAV stream follows the first, in another format")
        yield Hole(0, "a new WAV stream began")


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads standard input: pipe samples into the command", "source")
    pipe = _Pipe(sys.stdin.fileno())
    if args.datatype is not None:
        Packing.from_flags(args)  # a mistyped name is reported without waiting for samples
    if not pipe.peek(1):
        raise InputError("standard input ended before any sample", "source")
    if not pipe.at_wav():
        packing = Packing.from_flags(args)
        return wire_source("standard input", pipe.pieces(), packing, args, rate, can_wait=True)
    if args.datatype is not None or args.channel_count is not None:
        raise InputError("a WAV stream states its format: leave out --datatype and --channel-count")
    form, size = _read_header(pipe)
    packing, stated = _packing(form)
    return wire_source(
        "WAV on standard input",
        _wav_samples(pipe, form, size),
        packing,
        args,
        rate,
        can_wait=True,
        stated_rate=Stated(stated, "the header"),
    )
