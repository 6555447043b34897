"""Putting numbered packets in order, with a hole for each that never comes."""

from collections.abc import Iterable, Iterator

from tonecount.files._packets.holes import Hole

Packet = tuple[int, bytes]
"""The position of a payload among the sender's bytes, and the payload."""

_REORDER_PACKETS = 32  # how many may overtake a packet before it counts as lost
_REMEMBERED_PACKETS = 1024
LOST = "packets were lost"
RESTART = Hole(0, "the sender started again")


class _Sequencer:
    def __init__(self) -> None:
        self._next: int | None = None
        self._early: dict[int, bytes] = {}
        self._recent: dict[int, int | None] = {}  # by position: the hash, until a pause

    def add(self, position: int, payload: bytes) -> Iterator[bytes | Hole]:
        if self._next is not None and position < self._next:
            if self._is_stale(self._next - position, position, payload):
                return
            yield from self._release(0)
            yield RESTART
            self._next, self._recent = None, {}
        self._early[position] = payload
        yield from self._release(_REORDER_PACKETS)

    def _is_stale(self, behind: int, position: int, payload: bytes) -> bool:
        """Whether an old position is a copy or a latecomer, rather than a sender's new start."""
        if position in self._recent:
            return self._recent[position] == hash(payload)
        return position > 0 and behind < _REMEMBERED_PACKETS * len(payload)

    def pause(self) -> Iterator[bytes | Hole]:
        """Nothing more is on its way: no latecomer, and no copy."""
        yield from self._release(0)
        self._recent = dict.fromkeys(self._recent)

    def _release(self, keep: int) -> Iterator[bytes | Hole]:
        """Pass on what is in order, and stop waiting while more than `keep` packets are held."""
        while self._early:
            position = self._next if self._next in self._early else min(self._early)
            if position != (self._next or 0):
                if len(self._early) <= keep:
                    return
                if self._next is None:
                    yield Hole(position, "")  # sent before this command started: not lost
                elif position > self._next:
                    yield Hole(position - self._next, LOST)
                else:
                    del self._early[position]  # it overlaps bytes that are already passed on
                    continue
            payload = self._early.pop(position)
            self._next = position + len(payload)
            self._recent[position] = hash(payload)
            if len(self._recent) > _REMEMBERED_PACKETS:
                del self._recent[next(iter(self._recent))]
            yield payload


def in_order(packets: Iterable[Packet | None]) -> Iterator[bytes | Hole]:
    """The payloads by position. `None` marks a pause, after which nothing is waited for."""
    sequencer = _Sequencer()
    for packet in packets:
        yield from sequencer.pause() if packet is None else sequencer.add(*packet)
    yield from sequencer.pause()
