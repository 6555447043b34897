"""A thread that keeps reading a source, and the bounded queue behind it."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from tonecount.internal.files import Framing
from tonecount_cli._sources.source import Block, Hole, Tuning

OVERFLOW = "the counting fell behind the source"
_JOINED_SAMPLES = 2**17
_JOINED_FRAMES = 8  # however long they are, so that each thread gets one
_QUEUE_SECONDS = 1.0
_QUEUE_SAMPLES = (2**16, 2**22)  # the least and the most


def on_grid(blocks: Iterable[Block], framing: Framing, frames: int | None) -> Iterator[Block]:
    """Give each seam the length that starts a new frame after it, and end after `frames`."""
    position, limit = 0, framing.samples_in(frames) if frames else 2**63
    for block in blocks:
        if isinstance(block, Tuning):
            yield block
            continue
        if isinstance(block, Hole):
            overlaps = framing.frame_length > framing.hop
            length = block.length or -position % framing.hop or framing.hop * overlaps
            block = Hole(length := min(length, limit - position), block.reason)
        else:
            length = len(block := block[: limit - position])
        position += length
        if length:
            yield block
        if position == limit:
            return


def _joined(blocks: deque[Block], most: int) -> Iterator[Block]:
    """Empty the queue, joining small blocks so that their frames are counted in one call."""
    while blocks:
        first = blocks.popleft()
        if isinstance(first, Hole | Tuning):
            yield first
            continue
        arrays, size = [first], len(first)
        while blocks and size < most and isinstance(following := blocks[0], np.ndarray):
            arrays.append(following)
            size += len(blocks.popleft())
        yield np.concatenate(arrays)


class Intake:
    """Iterate for all that has arrived so far.

    When the queue is full, `drop` turns new samples into a hole; otherwise the source waits.
    """

    def __init__(
        self, blocks: Iterable[Block], framing: Framing, *, drop: bool, channels: int = 1
    ) -> None:
        least, most = (samples // channels for samples in _QUEUE_SAMPLES)
        wanted = _QUEUE_SECONDS * framing.sample_rate if framing.sample_rate else most
        self._capacity = max(least, min(most, wanted), 4 * framing.frame_length)
        self._joined = max(_JOINED_SAMPLES // channels, _JOINED_FRAMES * framing.frame_length)
        self._drop = drop
        self.received = 0
        """The samples so far, lost ones included."""
        self._queue: deque[Block] = deque()
        self._queued = 0  # samples
        self._tuning: Tuning | None = None  # it waits for samples, so that holes still merge
        self._changed = threading.Condition()
        self._has_ended = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._read, args=[blocks], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Take no more from the source. What is queued still comes. Safe in a signal handler."""
        self._has_ended = True

    def close(self) -> None:
        """Stop, and let a read in progress end before its file is closed."""
        self.stop()
        self._thread.join(0.25)  # a silent pipe or socket would keep it for ever

    def _read(self, blocks: Iterable[Block]) -> None:
        try:
            for block in blocks:
                with self._changed:
                    while self._queued >= self._capacity and not (self._drop or self._has_ended):
                        self._changed.wait(0.1)
                    if self._has_ended:
                        return
                    self._put(block)
                    self._changed.notify_all()
        except Exception as error:
            self._failure = None if self._has_ended else error
        finally:
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()

    def _put(self, block: Block) -> None:
        if isinstance(block, Tuning):
            self._tuning = block
            return
        length = block.length if isinstance(block, Hole) else len(block)
        self.received += length
        if self._queued >= self._capacity and self._drop:
            block = Hole(length, OVERFLOW)
        last = self._queue[-1] if self._queue else None
        if not isinstance(block, Hole):
            self._queued += length
            if self._tuning is not None:
                self._queue.append(self._tuning)
                self._tuning = None
        elif isinstance(last, Hole) and last.reason == block.reason:
            block = Hole(last.length + length, block.reason)
            self._queue.pop()
        self._queue.append(block)

    def __iter__(self) -> Iterator[Block]:
        while True:
            with self._changed:
                while not (self._queue or self._has_ended):
                    self._changed.wait(0.1)
                taken, self._queue, self._queued = self._queue, deque(), 0
                self._changed.notify_all()
            if not taken:
                break
            yield from _joined(taken, self._joined)
        if self._failure:
            raise self._failure
