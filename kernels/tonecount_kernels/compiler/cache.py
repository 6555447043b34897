"""Where machine code is kept: in a folder for each processor and each version of a program."""

import atexit
import gc
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, codegen

_PACKAGE = Path(__file__).parents[1]
_PRIVATE_ROOT = "_TONECOUNT_PRIVATE_CACHE"  # a temporary folder, which child processes share
_IMPORT = re.compile(rb"^from tonecount_kernels([\w.]*) import (\w*)", re.MULTILINE)


def is_cached(function: Callable[..., Any]) -> bool:
    module = function.__module__.rpartition(".")[2]
    return any(cache_folder(function.__module__).glob(f"{module}.{function.__name__}-*.nbc"))


@contextmanager
def compile_lock(folder: Path) -> Iterator[None]:
    """Let processes that start together compile once between them, where files can be locked."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(stack.enter_context(open(folder / "compiling.lock", "a")), fcntl.LOCK_EX)
        if gc.isenabled():  # the compiler makes millions of objects, and keeps most of them
            gc.disable()
            stack.callback(gc.enable)
        yield


def sources_of(module: str) -> dict[Path, bytes]:
    """The text of a module of the kernels, and of all those that it imports."""
    found: dict[Path, bytes] = {}
    waiting = [module.partition(".")[2]]
    while waiting:
        place = _PACKAGE.joinpath(*waiting.pop().split("."))
        for path in place.with_suffix(".py"), place / "__init__.py":
            if path not in found and path.is_file():
                found[path] = path.read_bytes()
                for package, name in _IMPORT.findall(found[path]):
                    waiting += [package.decode(), f"{package.decode()}.{name.decode()}"]
    return found


def _fingerprint(module: str) -> str:
    digest = hashlib.sha256()
    for _, text in sorted(sources_of(module).items()):
        digest.update(text)
    machine = (
        numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(),
        numba.config.CPU_FEATURES or codegen.get_host_cpu_features(),
        numba.config.BOUNDSCHECK,
    )
    versions = sys.version_info[:2], numba.__version__
    digest.update(repr((machine, versions)).encode())
    return digest.hexdigest()[:20]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def cache_folder(module: str) -> Path:
    """The first of the usual places that holds this module's entry points, else can be written."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = (
        os.environ.get("TONECOUNT_CACHE_DIR"),
        os.environ.get("NUMBA_CACHE_DIR"),
        os.path.join(user_cache, "tonecount") if os.path.isabs(user_cache) else None,
        os.environ.get(_PRIVATE_ROOT),
    )
    name = _fingerprint(module)
    folders = [Path(root, name) for root in roots if root]
    for folder in folders:
        with suppress(OSError):
            if any(folder.glob("*.nbc")):
                return folder
    for folder in filter(_is_writable, folders):
        return folder
    private = os.environ[_PRIVATE_ROOT] = tempfile.mkdtemp(prefix="tonecount-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    Path(private, name).mkdir()
    return Path(private, name)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, module: str) -> None:
        self._module = module

    def get_cache_path(self) -> str:
        return str(cache_folder(self._module))

    def get_source_stamp(self) -> str:
        return cache_folder(self._module).name

    def get_disambiguator(self) -> str:
        return "entry"

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator":
        return cls(function.__module__)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """numba's own cache misses changes to callees in other files, and needs a writable folder."""

    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first load all that it needs to compile, which is a sixth of a server's start.
        return self._load_overload(signature, context)
