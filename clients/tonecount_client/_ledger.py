"""A stream's account of which samples are sent and which frames are answered. No I/O."""

from collections import deque
from dataclasses import dataclass

from tonecount.internal.streaming import Grid
from tonecount_client._records import Gap, Lost

# The most that waits for an answer, beyond one frame.
_WINDOW_BYTES = 16 << 20
_WINDOW_FRAMES = 8192
MESSAGE_BYTES = 256 << 10


@dataclass(slots=True)
class _Stretch:
    """The bytes from `start` to `stop` of the stream, or the reason why they are missing."""

    start: int
    stop: int
    content: bytearray | str


class Ledger:
    """Keeps the input of every unanswered frame, so that a new connection can start there.

    Positions count bytes from the stream's start, lost ones included. A hole always covers whole
    samples: the parts of a sample that a loss has cut belong to the hole.
    """

    def __init__(self, sample_bytes: int, frame_length: int, hop: int) -> None:
        self.answered = 0  # frames
        self._grid = grid = Grid(sample_bytes, frame_length, hop)
        self._sample, self._frame, self._hop = sample_bytes, grid.frame_bytes, grid.hop_bytes
        ahead = min(_WINDOW_BYTES, _WINDOW_FRAMES * self._hop)
        self._window = self._frame + max(ahead, 4 * min(self._hop, self._frame))
        self._stretches: deque[_Stretch] = deque()
        self._held = 0  # bytes of data in the stretches
        self._sent = 0

    @property
    def room(self) -> int:
        """The bytes that may be added now. Answers make more."""
        return max(0, self._window - self._held)

    @property
    def complete(self) -> int:
        """The frames whose last sample has been added or lost."""
        return self._grid.complete

    @property
    def leftover(self) -> tuple[int, int]:
        """The samples, and then the bytes, after the last frame."""
        frames = max(self.complete, self.answered)
        framed = (frames - 1) * self._hop + self._frame if frames else 0
        return divmod(max(0, self._grid.position - framed), self._sample)

    def add(self, data: bytes) -> None:
        last = self._stretches[-1] if self._stretches else None
        start = max(self._grid.position, last.stop if last else 0, self.answered * self._hop)
        kept = data[start - self._grid.position :]
        self._grid.position += len(data)
        if not kept:
            return
        self._held += len(kept)
        if last and isinstance(last.content, bytearray):
            last.content += kept
            last.stop = self._grid.position
        else:
            self._stretches.append(_Stretch(start, self._grid.position, bytearray(kept)))

    def lose(self, lost: Lost) -> None:
        start = self._grid.position - self._grid.position % self._sample
        self._grid.lose(int(lost.bytes) + int(lost.samples) * self._sample)
        stop = self._grid.position + -self._grid.position % self._sample
        last = self._stretches[-1] if self._stretches else None
        if last and isinstance(last.content, bytearray):
            self._held -= last.stop - start
            del last.content[start - last.start :]
            last.stop = start
        elif last and last.content == lost.reason:
            last.stop = stop
            return
        self._stretches.append(_Stretch(last.stop if last else start, stop, lost.reason))
        self._forget()

    def next_message(self) -> bytes | Lost | None:
        """What to send next on the current connection: whole samples, a hole, or nothing yet."""
        unsent = None
        for stretch in reversed(self._stretches):
            if stretch.stop <= self._sent:
                break
            if stretch.stop > stretch.start:
                unsent = stretch
        if unsent is None:
            return None
        start = self._sent
        if start < unsent.start:
            # No frame needs what is forgotten here, but the server has to count it.
            self._sent = unsent.start
            return Lost(samples=(self._sent - start) // self._sample)
        if isinstance(unsent.content, str):
            self._sent = unsent.stop
            return Lost(samples=(self._sent - start) // self._sample, reason=unsent.content)
        self._sent = min(unsent.stop - unsent.stop % self._sample, start + MESSAGE_BYTES)
        return bytes(unsent.content[start - unsent.start : self._sent - unsent.start]) or None

    def settle(self, frames: int) -> None:
        """Record that the next `frames` frames have their result or their gap."""
        self.answered += frames
        self._forget()

    def abandon(self, reason: str) -> Gap | None:
        """Give up the complete frames that have no answer."""
        gap = Gap(self.answered, self.complete - self.answered, reason, "connection")
        if gap.frames <= 0:
            return None
        self.settle(gap.frames)
        return gap

    def rewind(self) -> None:
        """Start a new connection, whose first frame is `answered`."""
        self._sent = self.answered * self._hop

    def _forget(self) -> None:
        needed = self.answered * self._hop
        while self._stretches and (first := self._stretches[0]).start < needed:
            cut = min(needed, first.stop) - first.start
            first.start += cut
            if isinstance(first.content, bytearray):
                del first.content[:cut]
                self._held -= cut
            if first.start == first.stop:
                self._stretches.popleft()
