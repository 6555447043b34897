"""The packets of Texas Instruments' DCA1000 capture card."""

from tonecount.files._packets.sequencer import Packet

DATA_PORT = 4098
PAYLOAD_BYTES = 1456  # of every packet but a capture's last
_HEADER_BYTES = 10  # a 32-bit sequence number, then the 48-bit count of the bytes sent before


def card_packet(datagram: bytes) -> Packet | None:
    """`None` for a datagram that is too short to hold samples."""
    if len(datagram) <= _HEADER_BYTES:
        return None
    return int.from_bytes(datagram[4:_HEADER_BYTES], "little"), datagram[_HEADER_BYTES:]
