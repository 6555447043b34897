"""Entry points that compile and load together. Each estimator is a program of its own."""

import threading
from collections.abc import Callable
from typing import Any

from numba import types

from tonecount_kernels.compiler.cache import cache_folder, compile_lock, is_cached

WHOLE = types.int64
BYTES = types.Array(types.uint8, 1, "C", readonly=True)
VECTOR, MATRIX, STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
COLUMNS = MATRIX, STACK, STACK, MATRIX, STACK  # `layout.Columns`, unpacked


class Program:
    def __init__(self, name: str, duration: str, entry_points: dict[Any, tuple[Any, ...]]) -> None:
        """`duration` says how long compiling takes. Each entry point has one signature."""
        self._name, self._duration, self.entry_points = name, duration, entry_points
        self._loading = threading.Lock()
        self._is_loaded = False

    def load(self, on_compile: Callable[[str], object] | None = None) -> None:
        """Load the machine code from the cache, or compile it after telling `on_compile`."""
        if self._is_loaded:
            return
        with self._loading:
            folder = cache_folder(next(iter(self.entry_points)).__module__)
            if on_compile is not None and not all(map(is_cached, self.entry_points)):
                on_compile(
                    f"Compiling the {self._name} kernels for this processor. This takes "
                    f"{self._duration}, once: they are kept in {folder}."
                )
            with compile_lock(folder):
                for dispatcher, signature in self.entry_points.items():
                    if not dispatcher.signatures:
                        dispatcher.compile(signature)
                        dispatcher.disable_compile()
            self._is_loaded = True
