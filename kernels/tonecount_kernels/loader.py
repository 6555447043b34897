"""The kernels that Python calls, and loading their machine code."""

import threading
from collections.abc import Callable
from typing import Any

from numba import types

from tonecount_kernels import text
from tonecount_kernels.compiler import cache_folder, compile_lock, is_cached
from tonecount_kernels.frames import count_frames

_MATRIX, _STACK = types.float64[:, ::1], types.float64[:, :, ::1]
_COLUMNS = _MATRIX, _STACK, _STACK, _MATRIX
_BYTES, _WHOLE = types.Array(types.uint8, 1, "C", readonly=True), types.int64
_ENTRY_POINTS: dict[Any, tuple[Any, ...]] = {
    text.list_numbers: (*_COLUMNS, types.boolean, _WHOLE, types.float64[::1]),
    text.splice: (_BYTES, _BYTES, _BYTES, types.uint8[::1], _WHOLE[::1]),
    count_frames: (_WHOLE[::1], _BYTES, _WHOLE, _WHOLE, *_COLUMNS),
}

_loading = threading.Lock()
_loaded = threading.Event()


def load(on_compile: Callable[[str], object] | None = None) -> None:
    """Load the machine code from the cache, or compile it after telling `on_compile`."""
    if _loaded.is_set():
        return
    with _loading:
        if on_compile is not None and not is_cached(count_frames):
            on_compile(
                "Compiling the kernels for this processor. This takes about a minute, once: "
                f"they are kept in {cache_folder()}."
            )
        with compile_lock():
            for dispatcher, signature in _ENTRY_POINTS.items():
                if not dispatcher.signatures:
                    dispatcher.compile(signature)
                    dispatcher.disable_compile()
        _loaded.set()
