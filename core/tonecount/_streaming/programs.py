"""The kernels that compile on first use, by name."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from tonecount._errors import InputError

# Each one's subpackage of the kernels, and its name in the engine there.
_PLACES = {
    "joint": ("count", "PROGRAM"),  # which one channel needs too
    "tracks": ("tracks", "PROGRAM"),
    "array-tracks": ("tracks", "ARRAY_PROGRAM"),  # those with bearings
    "radar": ("radar", "PROGRAM"),
    "bands": ("band", "PROGRAM"),  # a narrow band's tracks and pictures; counting has its own
    "residuals": ("count", "DRAWING"),
    "surveys": ("families", "PROGRAM"),
}
NAMES = tuple(_PLACES)


def chosen(names: Iterable[str], field: str) -> tuple[str, ...]:
    """A user's choice, in which `all` stands for every one."""
    names = tuple(names)
    for name in names:
        if name not in (*NAMES, "all"):
            raise InputError(f"expected all or some of {', '.join(NAMES)}, got {name!r}", field)
    return NAMES if "all" in names else names


def is_compiled(name: str) -> bool:
    """Whether `load` will find its machine code in the cache."""
    from tonecount_kernels.compiler.cache import is_cached

    return all(map(is_cached, _program(name).entry_points))


def load(name: str, on_compile: Callable[[str], object] | None = None) -> None:
    _program(name).load(on_compile)


def _program(name: str) -> Any:
    package, program = _PLACES[name]
    return getattr(import_module(f"tonecount_kernels.{package}.engine"), program)
