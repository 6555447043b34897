"""Entry points that compile and load together. Each estimator is a program of its own."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numba import types

from tonecount_kernels.compiler.cache import cache_folder, compile_lock, is_cached
from tonecount_kernels.compiler.progress import reporting

WHOLE = types.int64
BYTES = types.Array(types.uint8, 1, "C", readonly=True)
VECTOR, MATRIX, STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
COLUMNS = MATRIX, STACK, STACK, MATRIX, STACK  # `layout.Columns`, unpacked


class Program:
    def __init__(self, name: str, entry_points: dict[Any, tuple[Any, ...]]) -> None:
        """Each entry point has one signature."""
        self._name, self.entry_points = name, entry_points
        self._loading = threading.Lock()
        self._is_loaded = False

    def load(self, on_compile: Callable[[str], object] | None = None) -> None:
        """Load the machine code from the cache, or compile it and tell `on_compile` how it goes."""
        if self._is_loaded:
            return
        with self._loading, ExitStack() as stack:
            folder = cache_folder(next(iter(self.entry_points)).__module__)
            if on_compile is not None and not all(map(is_cached, self.entry_points)):
                on_compile(
                    f"Compiling the {self._name} kernels for this processor, which can take a few "
                    f"minutes. It is done once: they are kept in {folder}."
                )
                stack.enter_context(reporting(self._name, on_compile))
            stack.enter_context(compile_lock(folder))
            for dispatcher, signature in self.entry_points.items():
                if not dispatcher.signatures:
                    dispatcher.compile(signature)
                    dispatcher.disable_compile()
            self._is_loaded = True
