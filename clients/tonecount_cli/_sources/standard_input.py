"""Standard input: raw samples, or a WAV stream such as `arecord` writes."""

import argparse
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from tonecount import InputError
from tonecount.internal.files import (
    IQ_NOTE,
    JUDGED_SAMPLES,
    LOW_BYTES_NOTE,
    Break,
    Samples,
    Stated,
    WavHeader,
    broadcast_wave,
    fills_low_bytes,
    is_wav,
    kiwi,
    looks_like_iq,
    may_be_iq,
    read_header,
    settle_tuning,
    sound_channels,
)
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.wire import Packing, wire_source
from tonecount_cli._terminal import say

_READ_BYTES = 2**18
_WATCHED_BLOCKS = 64  # judged for being IQ, after which the question costs nothing more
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

    def read(self, size: int) -> bytes:
        return b"".join(self.pieces(size))

    def skip(self, size: int) -> None:
        for _ in self.pieces(size):
            pass

    def at_wav(self) -> bool:
        return is_wav(self.peek(12))


def _read_header(pipe: _Pipe) -> WavHeader:
    header = read_header(pipe.read, pipe.skip)
    if header is None or len(header.form) < 16:
        raise InputError("the WAV stream ends before its format and its samples")
    return header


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
    return packing, rate


def _from_low_bytes(packing: Packing) -> Packing:
    """The same packing for arecord's S24_LE, until a sample reaches into the highest byte."""
    is_low = True

    def decode(data: bytes) -> Samples:
        nonlocal is_low
        if is_low and not (is_low := fills_low_bytes(data)):
            say("  the samples reach into the fourth byte after all, and are now read so")
        return packing.decode((np.frombuffer(data, "<i4") << 8).tobytes() if is_low else data)

    return packing._replace(decode=decode)


def _kiwi_samples(blocks: kiwi.Blocks, unit_bytes: int) -> Iterator[bytes | Hole]:
    for each in blocks:
        if isinstance(each, Break):
            yield Hole(round(each.lost or 0) * unit_bytes, "the receiver lost samples")
        else:
            yield each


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
        next_form, _, size, *_ = _read_header(pipe)
        if next_form[:16] != form[:16]:
            raise InputError("a second WAV stream follows the first, in another format")
        yield Hole(0, "a new WAV stream began")


def _watched(packing: Packing, args: argparse.Namespace) -> Packing:
    """The same packing, which says once if two unmarked channels look like I and Q."""
    left, waiting = _WATCHED_BLOCKS, np.empty((0, 2))

    def decode(data: bytes) -> Samples:
        nonlocal left, waiting
        block = packing.decode(data)
        if left and len(waiting := np.vstack([waiting, block])) >= JUDGED_SAMPLES:
            left -= 1
            if looks_like_iq(waiting):
                left = 0
                say(f"  {IQ_NOTE}")
            waiting = waiting[:0]
        return block

    return packing._replace(decode=decode) if may_be_iq(packing.channels, args) else packing


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads standard input: pipe samples into the command", "source")
    pipe = _Pipe(sys.stdin.fileno())
    if args.datatype is not None:
        Packing.from_flags(args)  # a mistyped name is reported without waiting for samples
    if not pipe.peek(1):
        raise InputError("standard input ended before any sample", "source")
    if not pipe.at_wav():
        packing = _watched(Packing.from_flags(args), args)
        return wire_source("standard input", pipe.pieces(), packing, args, rate, can_wait=True)
    if args.datatype or args.channel_count or args.channel_layout:
        raise InputError("a WAV stream states its format: leave out --datatype and --channel-count")
    header = _read_header(pipe)
    packing, stated = _packing(header.form)
    count = len(packing.channels.names)
    channels, center = sound_channels(count, header.auxi, is_iq=bool(header.kiwi))
    if header.pads_24_bits:
        packing = _from_low_bytes(packing)
    if header.kiwi:
        pieces = _kiwi_samples(kiwi.Blocks(header, pipe.read), packing.unit_bytes)
    else:
        pieces = _wav_samples(pipe, header.form, header.data_bytes)
    source = wire_source(
        "WAV on standard input",
        pieces,
        _watched(packing._replace(channels=channels), args),
        args,
        rate,
        can_wait=True,
        stated_rate=Stated(stated, "the header"),
    )
    source.notes += [LOW_BYTES_NOTE] * header.pads_24_bits
    source.settle_start_time(broadcast_wave.start_time(header.bext, stated), args.start_time)
    given = args.center_frequency
    _, source.center_frequency = settle_tuning(None, center, stated, given, source.notes)
    return source
