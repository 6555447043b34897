"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import faulthandler
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from tonecount._errors import InputError
from tonecount._extras import require
from tonecount.files._channels import Samples
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables.arrays import from_variables

_BLOCK = 2**20  # values
_Variables = Iterator[tuple[str, Samples]]


def _flatten(name: str, stored: Any, declared: Any) -> _Variables:
    """Numeric arrays, with the fields of a struct as `name.field`."""
    if not isinstance(stored, np.ndarray):
        return
    if stored.dtype.names and stored.size == 1:
        for field in stored.dtype.names:
            yield from _flatten(f"{name}.{field}", stored[field].item(), declared[field].item())
    elif stored.dtype.kind == "O" and stored.size <= 64:
        for index, cells in enumerate(zip(stored.flat, declared.flat, strict=True)):
            yield from _flatten(f"{name}{{{index + 1}}}", *cells)
    else:
        yield name, stored if stored.dtype.kind == "c" else declared


def _classic(path: Path) -> _Variables:
    # MATLAB stores whole doubles as small integers, which must not be scaled like a converter's.
    # mat_dtype restores the declared type, but drops imaginary parts: so both readings are needed.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        stored = scipy.io.loadmat(file)
        declared = scipy.io.loadmat(file, mat_dtype=True)
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
    for name in stored:
        for full_name, array in _flatten(name, stored[name], declared[name]):
            is_double = is_version_4 and array.dtype.kind in "iu"  # its only numeric type
            if not name.startswith("__"):
                yield full_name, array.astype(np.float64) if is_double else array


def _load_classic(path: Path) -> dict[str, Samples]:
    return dict(_classic(path))


def _blocks(dataset: Any) -> Iterator[Samples]:
    """The values in stored order, a bounded number at a time."""
    for lead in np.ndindex(*dataset.shape[:-1]) if dataset.shape[-1] > _BLOCK else [None]:
        length = len(dataset) if lead is None else dataset.shape[-1]
        step = max(1, _BLOCK * len(dataset) // dataset.size) if lead is None else _BLOCK
        for start in range(0, length, step):
            block = dataset[(*(lead or ()), slice(start, start + step))].ravel()
            yield block["real"] + 1j * block["imag"] if block.dtype.names else block


def _hdf5(group: Any, prefix: str, resources: ExitStack) -> _Variables:
    for name, item in group.items():
        if name.startswith("#") or item is None:  # MATLAB's own bookkeeping
            continue
        if hasattr(item, "items"):
            if "MATLAB_sparse" not in item.attrs:
                yield from _hdf5(item, f"{prefix}{name}.", resources)
            continue
        declared = bytes(item.attrs.get("MATLAB_class", b"double"))
        is_numeric = declared.startswith((b"double", b"single", b"int", b"uint"))
        if is_numeric and item.shape and item.size and "MATLAB_empty" not in item.attrs:
            # HDF5 holds MATLAB's axes in reverse.
            yield prefix + name, spill(_blocks(item), resources).reshape(item.shape).T


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"# Created"):
        raise InputError("this is Octave's text format: in Octave, write it with save -v7")
    try:
        # The version field decides: the text before it may well say 7.0.
        if head[124:] in (b"\0\2IM", b"\2\0MI") or head.startswith(b"\x89HDF"):
            h5py = require("h5py", extra="hdf5", purpose="a MATLAB 7.3 file")
            with h5py.File(path, "r") as group:
                variables = dict(_hdf5(group, "", resources))
        else:
            # One wrong byte can crash SciPy's reader, so it gets a process of its own.
            with ProcessPoolExecutor(1, initializer=faulthandler.disable) as pool:
                variables = pool.submit(_load_classic, path).result()
    except InputError:
        raise
    except BrokenExecutor:
        raise InputError("not a readable MATLAB file: it is damaged, or too large") from None
    except Exception as error:  # a damaged file raises almost any type in these libraries
        raise InputError(f"not a readable MATLAB file: {str(error)[:200]}") from None
    return from_variables("MATLAB", variables, hints, rows_are_frames=False)
