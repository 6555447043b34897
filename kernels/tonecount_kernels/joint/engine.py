"""Running the joint kernels from Python, with a workspace for each thread that is using them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from tonecount_kernels.compiler.program import BYTES, COLUMNS, WHOLE, Program
from tonecount_kernels.joint.frames import count_joint_frames
from tonecount_kernels.joint.layout import JointSettings
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.joint.workspace import allocate
from tonecount_kernels.layout import Array, Columns, Frames, Integers

_SIGNATURE = WHOLE[::1], BYTES, WHOLE, WHOLE, *COLUMNS
PROGRAM = Program("joint", "under a minute", {count_joint_frames: _SIGNATURE})

_ALLOWS_MISSING = Joint.slot("frame", "allows_missing")
_IS_INTERLEAVED = Joint.slot("frame", "is_interleaved")


class _Workspace(NamedTuple):
    joint: Joint  # owns the memory that the table points to
    table: Integers


class Engine:
    """The kernels, planned for one kind of frame. Any number of threads may call it at once."""

    def __init__(self, settings: JointSettings) -> None:
        PROGRAM.load()
        self.settings = settings
        self._idle: list[_Workspace] = []
        self._idle.append(self._take())

    def _take(self) -> _Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            joint = allocate(self.settings)
            return _Workspace(joint, joint.pack())

    def run(
        self,
        frames: Frames,
        columns: Columns,
        guard: Callable[[Integers], AbstractContextManager[None]] | None = None,
        allow_missing: bool = False,
        is_interleaved: bool = False,
    ) -> None:
        """Fill `columns` with the results of as many frames as it has rows."""
        space = self._take()
        space.table[_ALLOWS_MISSING], space.table[_IS_INTERLEAVED] = allow_missing, is_interleaved
        try:
            with nullcontext() if guard is None else guard(space.joint.effort.halt):
                count_joint_frames(space.table, *frames, *columns)
        finally:
            self._idle.append(space)

    def run_with_floors(
        self,
        frame: Frames,
        columns: Columns,
        guard: Callable[..., AbstractContextManager[None]] | None,
    ) -> list[tuple[int, float, Array]]:
        """Run one frame. Returns each live channel's number, whitened variance and filter."""
        space = self._take()
        space.table[_ALLOWS_MISSING] = space.table[_IS_INTERLEAVED] = False
        try:
            with nullcontext() if guard is None else guard(space.joint.effort.halt):
                count_joint_frames(space.table, *frame, *columns)
            taken, live = space.joint.frame, Joint.read(space.table, "frame", "live")
            return [
                (
                    own["source"],
                    own["variance"] * own["scale"] ** 2,
                    np.r_[1, taps[1 : own["order"] + 1]],
                )
                for own, taps in zip(taken.channels[:live], taken.taps, strict=False)
            ]
        finally:
            self._idle.append(space)
