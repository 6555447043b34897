"""The workspaces of one plan: one for each thread that is using it at once."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, NamedTuple, TypeVar

from tonecount_kernels.compiler.structs import Struct
from tonecount_kernels.layout import Integers

State = TypeVar("State", bound=Struct)

# Takes the flag that halts the kernels, and may raise it while its context lasts.
Guard = Callable[[Integers], AbstractContextManager[None]]


class Workspace(NamedTuple, Generic[State]):
    state: State  # owns the memory that the table points to
    table: Integers


class Workspaces(Generic[State]):
    def __init__(self, allocate: Callable[[], State]) -> None:
        self._allocate = allocate
        self.idle: list[Workspace[State]] = []

    def take(self) -> Workspace[State]:
        """Append it to `idle` when it is done with."""
        try:
            return self.idle.pop()
        except IndexError:
            state = self._allocate()
            return Workspace(state, state.pack())
