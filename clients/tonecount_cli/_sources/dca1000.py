"""The raw data port of Texas Instruments' DCA1000 capture card."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples
from tonecount.files._frames import Framing
from tonecount_cli._sources.datagrams import parse_address, receive
from tonecount_cli._sources.sequencer import Packet, in_order
from tonecount_cli._sources.source import Source
from tonecount_cli._sources.wire import Packing, wire_source

_FACTORY_ADDRESS = "dca1000://192.168.33.30"
_DATA_PORT = 4098
_HEADER_BYTES = 10  # a 32-bit sequence number, then the 48-bit count of the bytes sent before


def chirp_packing(datatype: str, chirp_length: int, receivers: int, lanes: int) -> Packing:
    """The unit is one chirp of every receiver, so a loss costs whole chirps."""
    if datatype not in ("ci16_le", "ri16_le"):
        raise InputError("a DCA1000 sends ci16_le, or ri16_le from a real converter", "datatype")
    parts, words = 2 if datatype == "ci16_le" else 1, Datatype.parse("ri16_le")
    if lanes == 2 and parts == 2 and chirp_length % 2:
        raise InputError("two lanes carry samples in pairs: --frame-length must be even")
    if receivers > 4 or (lanes == 4 and receivers != 4):
        raise InputError(
            "--channel-count is at most 4, and four lanes always carry 4", "channel_count"
        )

    def decode(data: bytes) -> Samples:
        if lanes == 4:  # I of each receiver, then Q of each
            planes = words.decode(data).reshape(-1, parts, 4).swapaxes(0, 1)
        else:  # I0 I1 Q0 Q1, and each receiver's chirp after the one before
            pairs = words.decode(data).reshape(-1, parts, parts).swapaxes(0, 1)
            chirps = pairs.reshape(parts, -1, receivers, chirp_length)
            planes = chirps.swapaxes(2, 3).reshape(parts, -1, receivers)
        samples: Samples = planes[0] + 1j * planes[1] if parts == 2 else planes[0]
        return samples

    channels = Channels.numbered(receivers, parts == 2)
    return Packing(datatype, channels, 2 * parts * receivers * chirp_length, chirp_length, decode)


def _packets(datagrams: Iterable[tuple[bytes, int] | None]) -> Iterator[Packet | None]:
    for datagram in datagrams:
        if datagram is None:
            yield None
        elif len(data := datagram[0]) > _HEADER_BYTES:
            yield int.from_bytes(data[4:_HEADER_BYTES], "little"), data[_HEADER_BYTES:]


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    if args.frame_length is None:
        raise InputError("a DCA1000 needs --frame-length: the samples in a chirp", "frame_length")
    if args.hop is not None:
        raise InputError("--hop does not apply to a DCA1000: each chirp is a frame", "hop")
    lanes = args.lanes or 2
    receivers = args.channel_count or (4 if lanes == 4 else 1)
    chirp_length = Framing.from_flags(args, rate, 0).frame_length
    packing = chirp_packing(args.datatype or "ci16_le", chirp_length, receivers, lanes)
    url = args.source if "://" in args.source else _FACTORY_ADDRESS
    pieces = in_order(_packets(receive(*parse_address(url, _DATA_PORT), args.idle_timeout)))
    source = wire_source(url, pieces, packing, args, rate, can_wait=False)
    if args.lanes is None or (args.channel_count is None and lanes == 2):
        source.notes.append(
            f"assumed: {lanes} lanes (--lanes) and {receivers} of 4 receivers (--channel-count)"
        )
    if source.is_complex and not args.swap_iq:
        source.notes.append("assumed: I first. The mmWave SDK's firmware sends Q first (--swap-iq)")
    return source
