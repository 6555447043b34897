"""Input that went missing, and what it costs."""

from collections.abc import Iterator
from typing import NamedTuple


class Hole(NamedTuple):
    """Input that is missing. Its `length` is in bytes among bytes, and in samples among samples.

    A length of 0 is a seam: nothing is missing, but no frame may reach across it.
    """

    length: int
    reason: str


class WholeUnits:
    """Gathers bytes, in any cuts, into units of one size: samples, chirps or cubes."""

    def __init__(self, unit_bytes: int) -> None:
        self._unit, self._waiting, self._to_skip = unit_bytes, bytearray(), 0

    @property
    def leftover_bytes(self) -> int:
        return len(self._waiting)

    def add(self, piece: bytes | Hole) -> Iterator[bytes | Hole]:
        """Whole units, and holes that have grown to the units they touch, and count those.

        A hole with no reason only says how far into the sender's bytes the pieces start.
        """
        unit, waiting = self._unit, self._waiting
        if isinstance(piece, Hole):
            # A break of unknown length costs a unit, and the bytes after it start a new frame.
            missing = len(waiting) + piece.length - self._to_skip if piece.length else unit
            units = max(0, -(-missing // unit))
            self._waiting, self._to_skip = bytearray(), units * unit - missing
            if units and piece.reason:
                yield Hole(units, piece.reason)
            if not piece.length:
                yield piece
            return
        waiting += piece[self._to_skip :]
        self._to_skip = max(0, self._to_skip - len(piece))
        if whole := len(waiting) - len(waiting) % unit:
            yield bytes(waiting[:whole])
            del waiting[:whole]
