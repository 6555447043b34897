"""HDF5 files, through h5py. MATLAB 7.3 and netCDF-4 are such files."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tonecount._errors import InputError
from tonecount._extras import require
from tonecount._units import without_prefixes
from tonecount.files._channels import Samples
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables.variables import Variable, from_variables

_BLOCK = 2**20  # values
_MATLAB_NUMBERS = (b"double", b"single", b"int", b"uint")


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _number(value: Any) -> float | None:
    """An attribute's value, if it is one number, which may be text such as `48 kHz`."""
    with suppress(ValueError):
        return float(without_prefixes(_text(value))) if np.size(value) == 1 else None
    return None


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


def _unpacked(block: Samples, dataset: Any) -> Samples:
    """Apply netCDF's attributes for packed and missing values."""
    fill, missing, scale, offset = (
        _number(dataset.attrs.get(name))
        for name in ("_FillValue", "missing_value", "scale_factor", "add_offset")
    )
    marks = [mark for mark in (fill, missing) if mark is not None]
    if not marks and scale is None and offset is None:
        return block
    is_missing = np.isin(block, np.array(marks).astype(block.dtype))
    return np.where(
        is_missing,
        np.nan,
        block.astype(np.result_type(block, np.float64)) * (scale or 1) + (offset or 0),
    )


def _variable(dataset: Any, field: str | None, is_matlab: bool, resources: ExitStack) -> Variable:
    def values(block: Samples) -> Samples:
        if field is None and block.dtype.names:
            return np.asarray(block["real"] + 1j * block["imag"])
        return _unpacked(block if field is None else block[field], dataset)

    @cache
    def load() -> Samples:
        try:
            array = spill(map(values, _blocks(dataset)), resources).reshape(dataset.shape)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{dataset.name} cannot be read: {str(error)[:200]}") from None
        return array.T if is_matlab else array  # HDF5 holds MATLAB's axes in reverse

    unit = dataset.attrs.get("units", dataset.attrs.get("unit", ""))
    shape = dataset.shape[::-1] if is_matlab else dataset.shape
    return Variable(shape, load, _text(unit).partition(" since ")[0])


def _attributes(prefix: str, item: Any) -> Iterator[tuple[str, Variable]]:
    for name in item.attrs:
        with suppress(OSError, TypeError):  # of a type that h5py cannot read
            if (value := _number(item.attrs[name])) is not None and math.isfinite(value):
                yield prefix + _text(name), Variable.of(np.array(value))


def _fields(dataset: Any, is_matlab: bool) -> list[str | None]:
    """The numeric fields of a table, or None alone for a dataset of plain or complex numbers."""
    kind, attributes = dataset.dtype, dataset.attrs
    declared = _text(attributes.get("MATLAB_class", "double")).encode()
    is_placeholder = "not a netCDF variable" in _text(attributes.get("NAME", ""))
    if not dataset.size or is_placeholder or "MATLAB_empty" in attributes:
        return []
    if is_matlab and not declared.startswith(_MATLAB_NUMBERS):
        return []
    if kind.kind in "iufc" or kind.names == ("real", "imag"):
        return [None]
    return [name for name in kind.names or () if kind[name].kind in "iufc"]


def variables(path: Path, resources: ExitStack, *, is_matlab: bool) -> dict[str, Variable]:
    """The datasets, and the attributes that are numbers, as `group/dataset.attribute`."""
    purpose = "a MATLAB 7.3 file" if is_matlab else "an HDF5 file"
    h5py = require("h5py", extra="hdf5", purpose=purpose)
    found: dict[str, Variable] = {}

    def visit(place: Any, item: Any) -> None:
        name = _text(place).replace("/", "." if is_matlab else "/")
        if is_matlab and (name.startswith("#") or "MATLAB_sparse" in item.parent.attrs):
            return  # MATLAB's own bookkeeping
        if not is_matlab:
            found.update(_attributes(f"{name}.", item))
        for field in _fields(item, is_matlab) if isinstance(item, h5py.Dataset) else ():
            found[name if field is None else f"{name}.{field}"] = _variable(
                item, field, is_matlab, resources
            )

    try:
        file = resources.enter_context(h5py.File(path, "r"))
        found.update(_attributes("", file))
        file.visititems(visit)  # follows no link to another file, and enters no loop
    except Exception as error:  # a damaged file raises almost any type
        kind = "MATLAB" if is_matlab else "HDF5"
        raise InputError(f"not a readable {kind} file: {str(error)[:200]}") from None
    return found


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    found = variables(path, resources, is_matlab=False)
    return from_variables("HDF5", found, hints, rows_are_frames=True)
