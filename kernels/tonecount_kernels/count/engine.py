"""Running the kernels from Python: one plan, and a workspace for each thread that is using it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tonecount_kernels.compiler.program import BYTES, COLUMNS, STACK, WHOLE, Program
from tonecount_kernels.compiler.workspaces import Guard, Workspace, Workspaces
from tonecount_kernels.count.frames import count_frames
from tonecount_kernels.count.leftover import draw_model
from tonecount_kernels.count.workspace import allocate
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.layout import (
    FLOAT64,
    STATUS,
    STATUS_OK,
    Array,
    Columns,
    Frames,
    Integers,
    Settings,
)

PROGRAM = Program("counting", {count_frames: (WHOLE[::1], BYTES, WHOLE, WHOLE, *COLUMNS)})
DRAWING = Program("residual", {draw_model: (WHOLE[::1], WHOLE, STACK)})

_ALLOWS_MISSING = Fit.slot("frame", "allows_missing")
_IS_INTERLEAVED = Fit.slot("frame", "is_interleaved")


class Floor(NamedTuple):
    """A channel's noise, as a filter and the variance of what that leaves."""

    channel: int
    variance: float
    whitening: Array


class Engine:
    """The kernels, planned for one kind of frame. Any number of threads may call it at once."""

    def __init__(self, settings: Settings, effort: float = 1.0) -> None:
        """`effort` scales a frame's ceiling of work."""
        PROGRAM.load()
        self.settings = settings
        planned = allocate(settings, effort=effort)
        self.workspaces = Workspaces(partial(allocate, settings, planned, effort))
        self.workspaces.idle.append(Workspace(planned, planned.pack()))
        if settings.frequencies is not None:  # plan the basis before any other thread shares it
            self.run(Frames(np.empty(0, np.uint8), FLOAT64, 0), Columns.allocate(settings, 0))

    def _take(self, allow_missing: bool = False, is_interleaved: bool = False) -> Workspace[Fit]:
        space = self.workspaces.take()
        space.table[_ALLOWS_MISSING], space.table[_IS_INTERLEAVED] = allow_missing, is_interleaved
        return space

    def _call(
        self, space: Workspace[Fit], frames: Frames, columns: Columns, guard: Guard | None
    ) -> None:
        if guard is None:
            count_frames(space.table, *frames, *columns)
            return
        with guard(space.state.model.halt):
            count_frames(space.table, *frames, *columns)

    def run(
        self,
        frames: Frames,
        columns: Columns,
        guard: Guard | None = None,
        allow_missing: bool = False,
        is_interleaved: bool = False,
    ) -> None:
        """Fill `columns` with the results of as many frames as it has rows."""
        space = self._take(allow_missing, is_interleaved)
        try:
            self._call(space, frames, columns, guard)
        finally:
            self.workspaces.idle.append(space)

    def bind(self, frames: Frames, columns: Columns) -> tuple[Callable[[], None], Integers]:
        """`run` on these arrays as a call with no steps in Python, and the flag that halts it."""
        space = self._take()
        bound = partial(count_frames, space.table, *frames, *columns)
        vars(bound)["space"] = space  # which it keeps
        return bound, space.state.model.halt

    def run_with_model(
        self, frame: Frames, columns: Columns, guard: Guard | None, allow_missing: bool, span: range
    ) -> Array:
        """Run one frame, and return what it reports as [channels, these samples], complex."""
        DRAWING.load()
        space = self._take(allow_missing)
        try:
            self._call(space, frame, columns, guard)
            drawn = np.zeros((len(span), space.state.plan.channels, 2))
            if columns.summary[0, STATUS] == STATUS_OK:
                draw_model(space.table, span.start, drawn)
            return drawn.view(np.complex128)[..., 0].T
        finally:
            self.workspaces.idle.append(space)

    def run_with_floors(self, frame: Frames, columns: Columns, guard: Guard | None) -> list[Floor]:
        """Run one frame, and return each live channel's floor."""
        space = self._take()
        try:
            self._call(space, frame, columns, guard)
            taken, read = space.state.frame, partial(Fit.read, space.table, "frame")
            channels = taken.channels[: read("live")]
            variances = np.maximum(channels["variance"], taken.parts * channels["precision"])
            whitening = taken.filter[: read("filter_order") + 1].copy()
            white = variances * (taken.parts / (2 * channels["weight"][:1] * variances[:1]))
            levels = zip(channels["source"].tolist(), white * channels["scale"] ** 2, strict=True)
            return [Floor(source, variance, whitening) for source, variance in levels]
        finally:
            self.workspaces.idle.append(space)
