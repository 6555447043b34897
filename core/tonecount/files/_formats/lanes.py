"""The order in which Texas Instruments' radars send samples, and their capture cards save them."""

from collections.abc import Callable
from typing import NamedTuple

from tonecount._errors import InputError
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples


class Chirps(NamedTuple):
    channels: Channels
    chirp_bytes: int
    """Of one chirp of every receiver."""
    decode: Callable[[bytes], Samples]
    """Whole chirps, into the shape [samples, receivers]."""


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
        Channels.numbered(receivers, parts == 2), 2 * parts * receivers * chirp_length, decode
    )
