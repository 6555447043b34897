"""Running the kernels from Python: one plan, and a workspace for each thread that is using it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount_kernels.compiler.program import BYTES, COLUMNS, WHOLE, Program
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.layout import FLOAT64, Columns, Frames, Integers, Settings
from tonecount_kernels.single.frames import count_frames
from tonecount_kernels.single.workspace import allocate

PROGRAM = Program(
    "counting", "about a minute", {count_frames: (WHOLE[::1], BYTES, WHOLE, WHOLE, *COLUMNS)}
)


# Takes the flag that halts the kernels, and may raise it while its context lasts.
Guard = Callable[[Integers], AbstractContextManager[None]]

_ALLOWS_MISSING = Fit.slot("frame", "allows_missing")


class _Workspace(NamedTuple):
    fit: Fit  # owns the memory that the table points to
    table: Integers


class Engine:
    """The kernels, planned for one kind of frame. Any number of threads may call it at once."""

    def __init__(self, settings: Settings) -> None:
        PROGRAM.load()
        self.settings = settings
        self._planned = allocate(settings)
        self._idle = [_Workspace(self._planned, self._planned.pack())]
        if settings.frequencies is not None:  # plan the basis before any other thread shares it
            self.run(Frames(np.empty(0, np.uint8), FLOAT64, 0), Columns.allocate(settings, 0))

    def _take(self) -> _Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            fit = allocate(self.settings, self._planned)
            return _Workspace(fit, fit.pack())

    def _call(
        self, space: _Workspace, frames: Frames, columns: Columns, guard: Guard | None
    ) -> None:
        if guard is None:
            count_frames(space.table, *frames, *columns)
            return
        with guard(space.fit.effort.halt):
            count_frames(space.table, *frames, *columns)

    def run(
        self,
        frames: Frames,
        columns: Columns,
        guard: Guard | None = None,
        allow_missing: bool = False,
    ) -> None:
        """Fill `columns` with the results of as many frames as it has rows."""
        space = self._take()
        space.table[_ALLOWS_MISSING] = allow_missing
        try:
            self._call(space, frames, columns, guard)
        finally:
            space.table[_ALLOWS_MISSING] = False
            self._idle.append(space)

    def bind(self, frames: Frames, columns: Columns) -> Callable[[], None]:
        """`run` on these arrays as a call with no steps in Python. It keeps a workspace."""
        space = self._take()
        bound = partial(count_frames, space.table, *frames, *columns)
        vars(bound)["space"] = space
        return bound

    def run_with_floor(
        self, frame: Frames, columns: Columns, guard: Guard | None = None
    ) -> tuple[float, NDArray[np.complex128]]:
        """Run one frame; return the variance of its whitened noise, and the whitening filter."""
        space = self._take()
        try:
            self._call(space, frame, columns, guard)
            order = Fit.read(space.table, "frame", "filter_order")
            variance = Fit.read(space.table, "floor", "white_variance")
            return variance, space.fit.frame.filter[: order + 1].copy()
        finally:
            self._idle.append(space)
