"""Running the kernels from Python: one plan, and a workspace for each thread that is using it."""

import threading
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from tonecount_kernels import text, workspace
from tonecount_kernels.compiler import cache_folder, compile_lock, is_cached
from tonecount_kernels.frames import count_frames
from tonecount_kernels.layout import FLOAT64, Columns, Floats, Frames, Integers, Settings
from tonecount_kernels.state import Fit

_MATRIX, _STACK = types.float64[:, ::1], types.float64[:, :, ::1]
_COLUMNS = _MATRIX, _STACK, _STACK, _MATRIX
_BYTES, _WHOLE = types.Array(types.uint8, 1, "C", readonly=True), types.int64
_ENTRY_POINTS: dict[Any, tuple[Any, ...]] = {
    text.list_numbers: (*_COLUMNS, types.boolean, _WHOLE, types.float64[::1]),
    text.splice: (_BYTES, _BYTES, _BYTES, types.uint8[::1], _WHOLE[::1]),
    count_frames: (_WHOLE[::1], _BYTES, _WHOLE, _WHOLE, *_COLUMNS),
}
_PADDING = b"," * text.BLOCK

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


def numbers_of(columns: Columns, is_complex: bool, first_order: int) -> Floats:
    """See `text.list_numbers`."""
    load()
    summary, tones, orders, frequencies = columns
    numbers = np.empty(summary.size + tones.size + 2 * orders.size + frequencies.size)
    return numbers[: text.list_numbers(*columns, is_complex, first_order, numbers)]


def spliced(templates: list[bytes], numbers: bytes, labels: bytes) -> list[memoryview]:
    """The text of each template, with its marks filled from these two JSON arrays."""
    load()
    sources = [
        np.frombuffer(b"".join([*pieces, _PADDING]), np.uint8)
        for pieces in (templates, [memoryview(numbers)[1:-1]], [memoryview(labels)[1:-1]])
    ]
    whole = np.empty(sum(map(len, sources)), np.uint8)
    bounds = np.zeros(len(templates) + 1, np.int64)
    text.splice(sources[0], sources[1], sources[2], whole, bounds[1:])
    view = whole.data
    return [view[start:stop] for start, stop in pairwise(bounds.tolist())]


class _Workspace(NamedTuple):
    fit: Fit  # owns the memory that the table points to
    table: Integers


class Engine:
    """The kernels, planned for one kind of frame. Any number of threads may call it at once."""

    def __init__(self, settings: Settings) -> None:
        load()
        self.settings = settings
        self._planned = workspace.allocate(settings)
        self._idle = [_Workspace(self._planned, self._planned.pack())]
        if settings.frequencies is not None:  # plan the basis before any other thread shares it
            self.run(Frames(np.empty(0, np.uint8), FLOAT64, 0), Columns.allocate(settings, 0))

    def _take(self) -> _Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            fit = workspace.allocate(self.settings, self._planned)
            return _Workspace(fit, fit.pack())

    def run(self, frames: Frames, columns: Columns) -> None:
        """Fill `columns` with the results of as many frames as it has rows."""
        space = self._take()
        count_frames(space.table, *frames, *columns)
        self._idle.append(space)

    def bind(self, frames: Frames, columns: Columns) -> Callable[[], None]:
        """`run` on these arrays as a call with no steps in Python. It keeps a workspace."""
        space = self._take()
        bound = partial(count_frames, space.table, *frames, *columns)
        vars(bound)["space"] = space
        return bound

    def run_with_floor(
        self, frame: Frames, columns: Columns
    ) -> tuple[float, NDArray[np.complex128]]:
        """Run one frame; return the variance of its whitened noise, and the whitening filter."""
        space = self._take()
        count_frames(space.table, *frame, *columns)
        taps = space.fit.filter[: Fit.read(space.table, "filter_order") + 1].copy()
        variance: float = Fit.read(space.table, "white_variance")
        self._idle.append(space)
        return variance, taps
