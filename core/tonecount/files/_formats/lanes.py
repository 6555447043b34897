"""Channels that come a frame at a time: in blocks, or on the lanes of Texas Instruments' radars."""

from collections.abc import Callable
from typing import NamedTuple

from tonecount._errors import InputError
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples


class Chirps(NamedTuple):
    channels: Channels
    chirp_bytes: int
    """Of one chirp of every receiver."""
    chirp_length: int
    decode: Callable[[bytes], Samples]
    """Whole chirps, into the shape [samples, receivers]."""


def block_order(name: str, frame_length: int | None, channels: int) -> Chirps:
    """A frame of each channel in turn."""
    if not frame_length:
        raise InputError(
            "--channel-layout blocks needs --frame-length: the samples in a block", "frame_length"
        )
    datatype = Datatype.parse(name)

    def decode(data: bytes) -> Samples:
        blocks = datatype.decode(data).reshape(-1, channels, frame_length)
        return blocks.swapaxes(1, 2).reshape(-1, channels)

    size = datatype.sample_bytes * channels * frame_length
    return Chirps(Channels.numbered(channels, datatype.is_complex), size, frame_length, decode)


def lane_order(datatype: str, chirp_length: int, receivers: int, lanes: int) -> Chirps:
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

    return Chirps(
        Channels.numbered(receivers, parts == 2),
        2 * parts * receivers * chirp_length,
        chirp_length,
        decode,
    )
