"""From the bytes of a pipe or a socket to a source."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tonecount import InputError
from tonecount._units import counted
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples, choose_mixer
from tonecount.files._frames import Framing, settle_tuning, usual_frame_length
from tonecount.files._recording import Stated
from tonecount_cli._sources.source import Block, Hole, Piece, Source, Tuning, exact_datatype
from tonecount_cli._terminal import say


class Packing(NamedTuple):
    """How samples lie in bytes. A unit is the least that can be decoded alone."""

    datatype: str
    channels: Channels
    unit_bytes: int
    unit_samples: int
    decode: Callable[[bytes], Samples]
    """Whole units, into the shape [samples, channels]."""

    @classmethod
    def interleaved(cls, name: str, channels: int) -> "Packing":
        datatype = Datatype.parse(name)
        return cls(
            name,
            Channels.numbered(channels, datatype.is_complex),
            datatype.sample_bytes * channels,
            1,
            lambda data: datatype.decode(data).reshape(-1, channels),
        )

    @classmethod
    def from_flags(cls, args: argparse.Namespace) -> "Packing":
        if args.datatype is None:
            raise InputError(
                "raw samples need --datatype: cf32_le (GNU Radio's complex), rf32_le (its float), "
                "cu8 (rtl_sdr), ci8 (HackRF), ri16_le (arecord -t raw -f S16_LE), ...",
                "datatype",
            )
        return cls.interleaved(args.datatype, args.channel_count or 1)


def unpack(pieces: Iterable[Piece], packing: Packing) -> Iterator[Block]:
    """Samples from bytes in any cuts. A hole grows to the whole units that it touches."""
    unit, waiting, to_skip = packing.unit_bytes, bytearray(), 0
    for piece in pieces:
        if isinstance(piece, Tuning):
            yield piece
            continue
        if isinstance(piece, Hole):
            # A break of unknown length costs a unit, and the bytes after it start a new frame.
            missing = len(waiting) + piece.length - to_skip if piece.length else unit
            units = max(0, -(-missing // unit))
            waiting, to_skip = bytearray(), units * unit - missing
            if units and piece.reason:
                yield Hole(units * packing.unit_samples, piece.reason)
            if not piece.length:
                yield piece
            continue
        waiting += piece[to_skip:]
        to_skip = max(0, to_skip - len(piece))
        if whole := len(waiting) - len(waiting) % unit:
            yield packing.decode(bytes(waiting[:whole]))
            del waiting[:whole]
    if waiting:
        say(f"left out {counted(len(waiting), 'byte')} at the end, too few for a sample or chirp")


def wire_source(
    title: str,
    pieces: Iterable[Piece],
    packing: Packing,
    args: argparse.Namespace,
    given_rate: float | None,
    *,
    can_wait: bool,
    stated_rate: Stated | None = None,
) -> Source:
    """In `pieces`, a hole with no reason only says how far into the sender's bytes they start."""
    notes: list[str] = []
    mixer = choose_mixer(packing.channels, args)
    rate, center = settle_tuning(stated_rate, None, given_rate, args.center_frequency, notes)
    blocks = unpack(pieces, packing)
    return Source(
        f"{title}, {packing.datatype}",
        Framing.from_flags(args, rate, usual_frame_length(rate)),
        center,
        exact_datatype(mixer, packing.datatype),
        (each if isinstance(each, Hole | Tuning) else mixer(each) for each in blocks),
        can_wait,
        [*notes, *filter(None, [mixer.note])],
    )
