"""A stream's frames between their arrival and their estimation: framed, in order, and bounded."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple, cast

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount.internal.streaming import GridFramer
from tonecount_service._base.fields import MAX_INDEX
from tonecount_service._work.outcomes import Gap, too_late

# Blocks that arrive within this time are framed as one run, and share the first one's age.
_GATHER_SECONDS = 0.05
# About what the objects around an entry take, so that entries with no samples count too.
_ENTRY_BYTES = 512


class Entry(NamedTuple):
    item: FrameRun | Gap
    arrived: float

    @property
    def size(self) -> int:
        return _ENTRY_BYTES + (len(self.item.data) if isinstance(self.item, FrameRun) else 0)


class Backlog:
    """Bytes go in, and runs and gaps come out that cover each frame once. It never waits."""

    def __init__(
        self, datatype: Datatype, frame_length: int, hop: int, first_frame: int, capacity: int
    ) -> None:
        self._capacity = max(capacity, 2 * frame_length * datatype.sample_bytes)
        _check_sample(first_frame * hop, "first_frame")
        self._grid = GridFramer(datatype, frame_length, hop, first_frame)
        self._tile_bytes = self._grid.hop_bytes if hop == frame_length else None
        self._entries: deque[Entry] = deque()
        self._entry_bytes = 0
        self._unframed = bytearray()
        self._unframed_since = 0.0

    @property
    def size(self) -> int:
        return self._entry_bytes + len(self._unframed)

    @property
    def is_full(self) -> bool:
        return self.size > self._capacity

    def end_frame(self) -> int:
        """The number after that of the last frame accepted so far."""
        self._frame()
        return self._grid.end_frame

    def leftovers(self) -> dict[str, int]:
        self._frame()
        return {
            "leftover_samples": self._grid.leftover_samples,
            "leftover_bytes": self._grid.position % self._grid.sample_bytes,
        }

    def rest_of_frame(self) -> int:
        """The samples that a frame which has begun still lacks. Frames must not overlap."""
        self._frame()
        grid = self._grid
        return -(-(-grid.position % grid.frame_bytes) // grid.sample_bytes)

    def add(self, block: bytes, now: float) -> None:
        if now - self._unframed_since > _GATHER_SECONDS or len(self._unframed) > self._capacity / 4:
            self._frame()
        if not self._unframed:
            self._unframed_since = now
        self._unframed += block

    def lose(self, samples: int, reason: str, now: float) -> None:
        """Samples are missing here. Frames keep their grid, and those on the hole become a gap."""
        self._frame()
        whole, cut = divmod(self._grid.position, self._grid.sample_bytes)
        _check_sample(whole + samples, "samples")
        if spoilt := self._grid.lose(samples * self._grid.sample_bytes - cut):
            self._append(Entry(Gap(spoilt.start, len(spoilt), "lost", reason), now))

    def take(self, max_frames: int) -> Entry | None:
        """The oldest gap, or the oldest frames: all that arrived together, up to `max_frames`."""
        if not self._entries:
            self._frame()
        if not self._entries:
            return None
        item, arrived = entry = self._pop_up_to(max_frames)
        # What is left of a cut run would cost a call or a message for a few frames.
        if isinstance(item, FrameRun) and 2 * item.count < max_frames and self._follows(item):
            more = self._pop_up_to(max_frames - item.count).item
            return Entry(_joined(item, cast(FrameRun, more)), arrived)
        return entry

    def _pop_up_to(self, max_frames: int) -> Entry:
        item, arrived = entry = self._pop()
        if isinstance(item, Gap) or item.count <= max_frames:
            return entry
        self._put_back(Entry(item.part(max_frames, item.count), arrived))
        return Entry(item.part(0, max_frames), arrived)

    def _follows(self, run: FrameRun) -> bool:
        """Whether the oldest entry carries on from this run, with no samples between them."""
        is_run = bool(self._entries) and isinstance(self._entries[0].item, FrameRun)
        return is_run and run.hop <= run.frame_length

    def frame_filled_by(self, block: bytes) -> int | None:
        """The number of the frame that this block is, if it is just one and nothing is waiting."""
        if len(block) != self._tile_bytes or self._entries or self._unframed:
            return None
        frame, into = divmod(self._grid.position, len(block))
        return None if into or frame < self._grid.first_clean else frame

    def pass_on(self, block: bytes) -> FrameRun | None:
        """Count a block that filled a frame, and has been answered."""
        return self._grid.push(block)

    def shed(self, oldest: float) -> None:
        """Turn into one gap what arrived before `oldest`, and the oldest of what does not fit."""
        if self._unframed_since < oldest:
            self._frame()
        entries, dropped = self._entries, []
        # The newest entry is dropped only for its age: one large block alone is no overload.
        while entries and (
            entries[0].arrived < oldest or (self.is_full and (len(entries) > 1 or self._unframed))
        ):
            dropped.append(self._pop())
        if len(dropped) == 1 and isinstance(dropped[0].item, Gap):
            self._put_back(dropped[0])  # alone, it keeps its own reason
        elif dropped:
            first, last = dropped[0].item.first_frame, dropped[-1].item
            end = last.first_frame + (last.count if isinstance(last, FrameRun) else last.frames)
            gap = too_late(first, end - first)
            # Older than any deadline, so that the next drop extends this gap.
            self._put_back(Entry(gap, -math.inf))

    def _frame(self) -> None:
        if self._unframed:
            run, self._unframed = self._grid.push(self._unframed), bytearray()
            if run:
                self._append(Entry(run, self._unframed_since))

    def _append(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._entry_bytes += entry.size

    def _put_back(self, entry: Entry) -> None:
        self._entries.appendleft(entry)
        self._entry_bytes += entry.size

    def _pop(self) -> Entry:
        entry = self._entries.popleft()
        self._entry_bytes -= entry.size
        return entry


def _joined(first: FrameRun, second: FrameRun) -> FrameRun:
    own = memoryview(first.data)[: first.count * first.hop * first.datatype.sample_bytes]
    return replace(first, count=first.count + second.count, data=b"".join((own, second.data)))


def _check_sample(sample: int, field: str) -> None:
    if sample > MAX_INDEX:
        raise InputError(f"{field} puts the stream beyond sample 2^53", field)
