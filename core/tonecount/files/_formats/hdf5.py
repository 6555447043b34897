"""HDF5 files, through h5py. MATLAB 7.3 and netCDF-4 are such files."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tonecount._errors import InputError
from tonecount._extras import require
from tonecount.files._breaks import Break, with_breaks
from tonecount.files._channels import Samples
from tonecount.files._formats.packing import Unpacking, as_text, numbers_among
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables.labels import find_pairs
from tonecount.files._tables.values import complex_fields
from tonecount.files._tables.variables import Variable, from_variables

_BLOCK = 2**20  # values
_MATLAB_NUMBERS = (b"double", b"single", b"int", b"uint")


def _blocks(dataset: Any) -> Iterator[Samples]:
    """The values in stored order, a bounded number at a time."""
    if not dataset.shape:
        yield np.atleast_1d(dataset[()])
        return
    for lead in np.ndindex(*dataset.shape[:-1]) if dataset.shape[-1] > _BLOCK else [None]:
        length = len(dataset) if lead is None else dataset.shape[-1]
        step = max(1, _BLOCK * len(dataset) // dataset.size) if lead is None else _BLOCK
        for start in range(0, length, step):
            yield dataset[(*(lead or ()), slice(start, start + step))].ravel()


def _variable(dataset: Any, field: str | None, is_matlab: bool, resources: ExitStack) -> Variable:
    kind, unwritten = dataset.dtype, None
    with suppress(OSError, TypeError, RuntimeError):  # some writers leave it undefined
        unwritten = dataset.fillvalue if field is None else dataset.fillvalue[field]
    unpack = Unpacking(kind if field is None else kind[field], dataset.attrs, unwritten)

    @cache
    def load() -> Samples:
        try:
            blocks = (each if field is None else each[field] for each in _blocks(dataset))
            array = spill(map(unpack, blocks), resources).reshape(dataset.shape)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{dataset.name} cannot be read: {str(error)[:200]}") from None
        return array.T if is_matlab else array  # HDF5 holds MATLAB's axes in reverse

    shape = dataset.shape[::-1] if is_matlab else dataset.shape
    return Variable(shape, load, unpack.unit, unpack.stored)


def _fields(dataset: Any, is_matlab: bool) -> list[str | None]:
    """The numeric fields of a table, or None alone for a dataset of plain or complex numbers."""
    kind, attributes = dataset.dtype, dataset.attrs
    declared = as_text(attributes.get("MATLAB_class", "double")).encode()
    is_placeholder = "not a netCDF variable" in as_text(attributes.get("NAME", ""))
    if not dataset.size or is_placeholder or "MATLAB_empty" in attributes:
        return []
    if is_matlab and not declared.startswith(_MATLAB_NUMBERS):
        return []
    # A table of two columns, such as I and Q, is paired later, and keeps their names.
    names = list(kind.names or ())
    is_table = dataset.ndim == 1 and names != ["real", "imag"] and find_pairs(names)
    if kind.kind in "iufc" or (complex_fields(kind) and not is_table):
        return [None]
    return [name for name in names if kind[name].kind in "iufc"]


def variables(path: Path, resources: ExitStack, *, is_matlab: bool) -> dict[str, Variable]:
    """The datasets, and the attributes that are numbers, as `group/dataset.attribute`."""
    purpose = "a MATLAB 7.3 file" if is_matlab else "an HDF5 file"
    h5py = require("h5py", extra="hdf5", purpose=purpose)
    found: dict[str, Variable] = {}

    def visit(place: Any, item: Any) -> None:
        name = as_text(place).replace("/", "." if is_matlab else "/")
        if is_matlab and (name.startswith("#") or "MATLAB_sparse" in item.parent.attrs):
            return  # MATLAB's own bookkeeping
        if not is_matlab:
            found.update(numbers_among(f"{name}.", item.attrs))
        for field in _fields(item, is_matlab) if isinstance(item, h5py.Dataset) else ():
            found[name if field is None else f"{name}.{field}"] = _variable(
                item, field, is_matlab, resources
            )

    try:
        file = resources.enter_context(h5py.File(path, "r"))
        found.update(numbers_among("", file.attrs))
        file.visititems(visit)  # follows no link to another file, and enters no loop
    except Exception as error:  # a damaged file raises almost any type
        kind = "MATLAB" if is_matlab else "HDF5"
        raise InputError(f"not a readable {kind} file: {str(error)[:200]}") from None
    return found


def _digital_rf(found: dict[str, Variable], hints: ReadingHints) -> OpenFile:
    """A file of `rf_data`, whose index gives the true and the stored start of each run."""
    index = found.pop("rf_data_index").load()
    above, below = (
        found.get(f"rf_data.sample_rate_{each}") for each in ("numerator", "denominator")
    )
    if above and below and below.load():
        found = {"rf_data.sample_rate": Variable.of(above.load() / below.load())} | found
    hints = replace(hints, layout=hints.layout or "channel-columns")
    recording = from_variables("Digital RF", found, hints, rows_are_frames=False)
    runs = index.tolist() if index.ndim == 2 and index.shape[1] == 2 else []
    jumps = sorted((b[1], (b[0] - a[0]) - (b[1] - a[1])) for a, b in pairwise(runs))
    breaks = [Break(int(at), lost if lost > 0 else None) for at, lost in jumps if lost]
    return with_breaks(recording, breaks, hints.sample_rate)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    found = variables(path, resources, is_matlab=False)
    if {"rf_data", "rf_data_index"} <= found.keys() and hints.variable in (None, "rf_data"):
        return _digital_rf(found, hints)
    return from_variables("HDF5", found, hints, rows_are_frames=True)
