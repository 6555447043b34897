"""The engines that an estimator keeps, one for each shape of frame."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Shape = TypeVar("Shape")
Engine = TypeVar("Engine")


class KeptEngines(Generic[Shape, Engine]):
    """At most so many, since each holds a workspace. Threads may share it."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._engines: dict[Shape, Engine] = {}
        self._adding = threading.Lock()
        self.get = self._engines.get

    def add(self, shape: Shape, make: Callable[[], Engine]) -> Engine:
        """This shape's engine, made unless another thread came first. The oldest makes room."""
        with self._adding:
            if shape not in self._engines:
                if len(self._engines) >= self._most:
                    del self._engines[next(iter(self._engines))]
                self._engines[shape] = make()
            return self._engines[shape]
