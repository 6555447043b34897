"""The raw data port of Texas Instruments' DCA1000 capture card."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from tonecount import InputError
from tonecount.internal.files import DATA_PORT, Framing, Packet, card_packet, in_order, lane_order
from tonecount_cli._sources.datagrams import parse_address, receive
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.wire import Packing, wire_source

_FACTORY_ADDRESS = "dca1000://192.168.33.30"


def chirp_packing(datatype: str, chirp_length: int, receivers: int, lanes: int) -> Packing:
    """The unit is one chirp of every receiver, so a loss costs whole chirps."""
    return Packing(datatype, *lane_order(datatype, chirp_length, receivers, lanes))


def _packets(datagrams: Iterable[tuple[bytes, int] | None]) -> Iterator[Packet | None]:
    for datagram in datagrams:
        if datagram is None:
            yield None
        elif packet := card_packet(datagram[0]):
            yield packet


def listen(source: str, idle_timeout: float | None) -> tuple[str, Iterator[bytes | Hole]]:
    """The address that `source` stands for, and the card's bytes in their order."""
    url = source if "://" in source else _FACTORY_ADDRESS
    return url, in_order(_packets(receive(*parse_address(url, DATA_PORT), idle_timeout)))


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    if args.frame_length is None:
        raise InputError("a DCA1000 needs --frame-length: the samples in a chirp", "frame_length")
    if args.hop is not None:
        raise InputError("--hop does not apply to a DCA1000: each chirp is a frame", "hop")
    lanes = args.lanes or 2
    receivers = args.channel_count or (4 if lanes == 4 else 1)
    chirp_length = Framing.from_flags(args, rate, 0).frame_length
    packing = chirp_packing(args.datatype or "ci16_le", chirp_length, receivers, lanes)
    url, pieces = listen(args.source, args.idle_timeout)
    source = wire_source(url, pieces, packing, args, rate, can_wait=False)
    if args.lanes is None or (args.channel_count is None and lanes == 2):
        source.notes.append(
            f"assumed: {lanes} lanes (--lanes) and {receivers} of 4 receivers (--channel-count)"
        )
    if source.is_complex and not args.swap_iq:
        source.notes.append("assumed: I first. The mmWave SDK's firmware sends Q first (--swap-iq)")
    return source
