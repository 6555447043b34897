"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import json
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # which loads scipy.io only where it is used, in the child

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._formats import hdf5
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._tables.variables import Variable, from_variables, holds_numbers, loaded

_CHILD = (
    "import json, sys; sys.path[:], path = json.loads(sys.argv[1]); "
    f"from {__name__} import _report; _report(path)"
)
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
    elif stored.dtype.kind == "c" and declared.dtype.kind in "iu":  # as version 7.3 holds them
        pairs = np.empty(stored.shape, [("r", declared.dtype), ("i", declared.dtype)])
        pairs["r"], pairs["i"] = stored.real, stored.imag
        yield name, pairs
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


def _report(path: str) -> None:
    """The child's work: write the numeric arrays, or why there are none, to standard output."""
    outcome: dict[str, Samples] | str
    try:
        outcome = {name: array for name, array in _classic(Path(path)) if holds_numbers(array)}
    except Exception as error:  # a damaged file raises almost any type
        outcome = str(error)[:200]
    pickle.dump(outcome, sys.stdout.buffer)


def _load_apart(path: Path) -> dict[str, Samples]:
    """One wrong byte can crash SciPy's reader, so it gets a process of its own."""
    # Not multiprocessing, which may run the calling program's main module again.
    command = [sys.executable, "-P", "-c", _CHILD, json.dumps([sys.path, str(path)], default=str)]
    child = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    outcome = "it is damaged, or too large" if child.returncode else pickle.loads(child.stdout)
    if isinstance(outcome, str):
        raise InputError(f"not a readable MATLAB file: {outcome}")
    return dict(outcome)


def variables(path: Path, resources: ExitStack) -> dict[str, Variable]:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"# Created"):
        raise InputError("this is Octave's text format: in Octave, write it with save -v7")
    # The version field decides: the text before it may well say 7.0.
    if head[124:] in (b"\0\2IM", b"\2\0MI") or head.startswith(b"\x89HDF"):
        return hdf5.variables(path, resources, is_matlab=True)
    return loaded(_load_apart(path))


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    return from_variables("MATLAB", variables(path, resources), hints, rows_are_frames=False)
