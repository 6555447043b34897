"""Running the radar kernels from Python, with a workspace for each thread that is using them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from numba import types
from numpy.typing import NDArray

from tonecount_kernels.compiler.program import MATRIX, VECTOR, WHOLE, Program
from tonecount_kernels.layout import Integers
from tonecount_kernels.radar.cubes import detect_cube
from tonecount_kernels.radar.layout import Columns, Settings
from tonecount_kernels.radar.state import Radar
from tonecount_kernels.radar.workspace import allocate

_VALUES = types.Array(types.float32, 1, "C", readonly=True)
PROGRAM = Program(
    "radar", "about half a minute", {detect_cube: (WHOLE[::1], _VALUES, VECTOR, MATRIX, MATRIX)}
)


class Engine:
    """The kernels, planned for one kind of cube. Any number of threads may call it at once."""

    def __init__(self, settings: Settings) -> None:
        PROGRAM.load()
        self.settings = settings
        self._idle: list[tuple[Radar, Integers]] = []

    def run(
        self,
        values: NDArray[np.float32],
        columns: Columns,
        guard: Callable[[Integers], AbstractContextManager[None]] | None = None,
    ) -> None:
        """Fill the first row of `columns` from a flat cube. `guard` may raise the halting flag."""
        try:
            radar, table = self._idle.pop()
        except IndexError:
            radar = allocate(self.settings)
            table = radar.pack()
        try:
            with nullcontext() if guard is None else guard(radar.halt):
                detect_cube(table, values, *(column[0] for column in columns))
        finally:
            self._idle.append((radar, table))
