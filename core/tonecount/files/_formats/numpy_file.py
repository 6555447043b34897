"""`.npy` and `.npz` files, mapped into memory rather than loaded."""

import shutil
import tokenize
import warnings
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import scratch_folder
from tonecount.files._tables.arrays import from_array
from tonecount.files._tables.variables import Variable, from_variables, loaded

_OBJECTS = "it holds Python objects, which are never loaded: save an array of numbers"


def mapped(path: Path) -> Samples:
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            return np.asarray(np.lib.format.open_memmap(path, "r"))
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError) as error:
        cause = "it was cut short" if "mmap length" in str(error) else str(error)[:200]
        cause = _OBJECTS if "Python objects" in cause else cause
        raise InputError(f"not a readable NumPy array: {cause}") from None


def variables(path: Path, resources: ExitStack) -> dict[str, Variable]:
    folder, arrays = scratch_folder(resources), {}
    try:
        with zipfile.ZipFile(path) as archive:
            for index, name in enumerate(archive.namelist()):
                with archive.open(name) as member, (folder / str(index)).open("wb") as copy:
                    shutil.copyfileobj(member, copy)
                try:
                    arrays[name.removesuffix(".npy")] = mapped(folder / str(index))
                except InputError as error:
                    if _OBJECTS not in str(error):
                        raise InputError(f"{name}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(f"not a readable .npz file: {error}") from None
    return loaded(arrays)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if is_archive:
        return from_variables("NumPy", variables(path, resources), hints, rows_are_frames=True)
    if hints.variable is not None:
        raise InputError("--variable does not apply: a .npy file holds one array", "variable")
    array = mapped(path)
    kind = "NumPy records" if array.dtype.names else f"NumPy {array.dtype.name}"
    return from_array(kind, array, hints, {}, rows_are_frames=True)
