"""Running the radar kernels from Python, with a workspace for each thread that is using them."""

from contextlib import nullcontext
from functools import partial

import numpy as np
from numba import types
from numpy.typing import NDArray

from tonecount_kernels.compiler.program import MATRIX, VECTOR, WHOLE, Program
from tonecount_kernels.compiler.workspaces import Guard, Workspaces
from tonecount_kernels.radar.cubes import detect_cube
from tonecount_kernels.radar.layout import Columns, Settings
from tonecount_kernels.radar.workspace import allocate

_VALUES = types.Array(types.float32, 1, "C", readonly=True)
PROGRAM = Program("radar", {detect_cube: (WHOLE[::1], _VALUES, VECTOR, MATRIX, MATRIX)})


class Engine:
    """The kernels, planned for one kind of cube. Any number of threads may call it at once."""

    def __init__(self, settings: Settings) -> None:
        PROGRAM.load()
        self.settings = settings
        self._workspaces = Workspaces(partial(allocate, settings))

    def run(
        self,
        values: NDArray[np.float32],
        columns: Columns,
        guard: Guard | None = None,
    ) -> None:
        """Fill the first row of `columns` from a flat cube. `guard` may raise the halting flag."""
        radar, table = space = self._workspaces.take()
        try:
            with nullcontext() if guard is None else guard(radar.halt):
                detect_cube(table, values, *(column[0] for column in columns))
        finally:
            self._workspaces.idle.append(space)
