"""Running the stages from Python, for the tracker and for pictures. The search has its own."""

import numpy as np

from tonecount_kernels.band.stages import narrow_frames
from tonecount_kernels.band.state import Band, allocate_band
from tonecount_kernels.compiler.program import BYTES, MATRIX, WHOLE, Program
from tonecount_kernels.layout import Array, Frames, Source

PROGRAM = Program(
    "narrow band",
    {narrow_frames: (WHOLE[::1], BYTES, WHOLE, WHOLE, WHOLE, MATRIX)},
)


class Engine:
    """For one thread at a time."""

    def __init__(self, source: Source, channels: int) -> None:
        PROGRAM.load()
        self._band, last = Band(), source.stages[-1]
        allocate_band(self._band, source, channels)
        self._table = self._band.pack()
        self._shape = channels, last.outputs
        self._dtype = np.complex128 if last.gives_complex else np.float64

    def run(self, frames: Frames, count: int, is_interleaved: bool = False) -> Array:
        """[frames, channels, samples]."""
        rows = np.empty((count, *self._shape), self._dtype)
        values = rows.reshape(count, np.prod(self._shape)).view(np.float64)
        narrow_frames(self._table, *frames, int(is_interleaved), values)
        return rows
