"""The account of lost frames: frame k starts at sample k × hop, lost samples included."""

from dataclasses import replace

from tonecount.datatypes import Datatype
from tonecount.framing import Framer, FrameRun


class Grid:
    """Where a stream has got to, and which frames its holes have spoilt."""

    def __init__(
        self, sample_bytes: int, frame_length: int, hop: int, first_frame: int = 0
    ) -> None:
        self.sample_bytes = sample_bytes
        self.frame_bytes = frame_length * sample_bytes
        self.hop_bytes = hop * sample_bytes
        self.position = first_frame * self.hop_bytes  # in bytes, lost ones included
        self.first_clean = first_frame  # the first frame that starts after the last hole

    @property
    def complete(self) -> int:
        """The frames whose last sample has come or is lost."""
        return max(0, (self.position - self.frame_bytes) // self.hop_bytes + 1)

    def lose(self, size: int) -> range:
        """Pass over so many missing bytes. Return the frames that this hole adds to the spoilt."""
        first = max(self.first_clean, self.complete)
        self.position += size
        self.first_clean = max(first, -(-self.position // self.hop_bytes))
        return range(first, self.first_clean)


class GridFramer(Grid):
    """Cuts the frames that touch no hole, and numbers them on the grid."""

    def __init__(
        self, datatype: Datatype, frame_length: int, hop: int, first_frame: int = 0
    ) -> None:
        super().__init__(datatype.sample_bytes, frame_length, hop, first_frame)
        self._framer = Framer(datatype, frame_length, hop)

    @property
    def end_frame(self) -> int:
        """The number after that of the last frame that was cut or spoilt."""
        return self.first_clean + self._framer.frames

    @property
    def leftover_samples(self) -> int:
        return self._framer.leftover_samples

    def push(self, block: bytes | bytearray) -> FrameRun | None:
        spoilt = self.first_clean * self.hop_bytes - self.position
        self.position += len(block)
        run = self._framer.push(block[spoilt:] if spoilt > 0 else block)
        if run is None or not self.first_clean:
            return run
        first = self.first_clean + run.first_frame
        return replace(run, first_frame=first, first_sample=first * run.hop)

    def lose(self, size: int) -> range:
        self._framer = Framer(self._framer.datatype, self._framer.frame_length, self._framer.hop)
        return super().lose(size)
