"""From the bytes of a pipe or a socket to a source."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount.internal.files import (
    Channels,
    Framing,
    Samples,
    Stated,
    WholeUnits,
    block_order,
    choose_mixer,
    settle_tuning,
    usual_frame_length,
)
from tonecount.internal.text import counted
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
        channels, span = args.channel_count or 1, args.frame_length
        if args.channel_layout == "blocks":
            length = span.amount if span and span.unit == "samples" else None
            return cls(args.datatype, *block_order(args.datatype, length, channels))
        return cls.interleaved(args.datatype, channels)


def unpack(pieces: Iterable[Piece], packing: Packing) -> Iterator[Block]:
    """Samples from bytes in any cuts. A hole grows to the whole units that it touches."""
    units = WholeUnits(packing.unit_bytes)
    for piece in pieces:
        if isinstance(piece, Tuning):
            yield piece
            continue
        for each in units.add(piece):
            if isinstance(each, Hole):
                yield Hole(each.length * packing.unit_samples, each.reason)
            else:
                yield packing.decode(each)
    if spare := units.leftover_bytes:
        say(f"left out {counted(spare, 'byte')} at the end, too few for a sample or chirp")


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
        Framing.from_flags(args, rate, usual_frame_length(rate, args)),
        center,
        exact_datatype(mixer, packing.datatype),
        (each if isinstance(each, Hole | Tuning) else mixer(each) for each in blocks),
        can_wait,
        [*notes, *filter(None, [mixer.note])],
        mixer.rows,
    )
