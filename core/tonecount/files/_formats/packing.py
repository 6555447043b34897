"""netCDF's attributes for packed, unsigned and missing values, which HDF5 files borrow."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tonecount._units import without_prefixes
from tonecount.files._channels import Samples
from tonecount.files._tables.values import Stored, complex_fields
from tonecount.files._tables.variables import Variable


def as_text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _number(value: Any) -> float | None:
    """An attribute's value, if it is one number, which may be text such as `48 kHz`."""
    with suppress(ValueError):
        return float(without_prefixes(as_text(value))) if np.size(value) == 1 else None
    return None


def numbers_among(prefix: str, attributes: Mapping[str, Any]) -> Iterator[tuple[str, Variable]]:
    for name in attributes:
        with suppress(OSError, TypeError):  # of a type that h5py cannot read
            if (value := _number(attributes[name])) is not None and math.isfinite(value):
                yield prefix + as_text(name), Variable.of(np.array(value))


class Unpacking:
    """Turns blocks of the type `kind` into values. `unwritten` fills what was never written."""

    def __init__(self, kind: np.dtype[Any], attributes: Mapping[str, Any], unwritten: Any) -> None:
        unit = attributes.get("units", attributes.get("unit", ""))
        self.unit = as_text(unit).partition(" since ")[0]
        self._fields = complex_fields(kind)
        self._written = self._meant = kind[0] if self._fields else kind
        sign = {"true": "u", "false": "i"}.get(as_text(attributes.get("_Unsigned")).lower())
        if sign and self._written.kind in "iu":
            self._meant = np.dtype(f"{sign}{self._written.itemsize}")
        self._scale = _number(attributes.get("scale_factor"))
        self._offset = _number(attributes.get("add_offset"))
        # Every value of a byte may be a sample, and 0 is what HDF5 fills with if it is not told.
        fill = attributes.get("_FillValue")
        if fill is None and kind.itemsize > 1:
            fill = [each for each in self._numbers(unwritten) if each]
        self._marks = [*self._numbers(fill), *self._numbers(attributes.get("missing_value"))]
        limits = self._numbers(attributes.get("valid_range"))
        self._lowest = [*self._numbers(attributes.get("valid_min")), *limits[:1]]
        self._highest = [*self._numbers(attributes.get("valid_max")), *limits[1:2]]

    @np.errstate(all="ignore")
    def _numbers(self, value: Any) -> Samples:
        """An attribute's values, in the terms of the samples."""
        values = np.ravel([] if value is None else value)
        values = values[values.dtype.names[0]] if values.dtype.names else values
        if values.dtype.kind not in "iufc":
            values = np.array([each for each in map(_number, values) if each is not None])
        values = values.real[np.isfinite(values.real)]
        if self._written.kind in "fc":
            return np.asarray(values.astype(np.finfo(self._written).dtype))
        if values.dtype.kind == self._written.kind != self._meant.kind:
            return np.asarray(values.astype(self._meant))
        return np.asarray(values)

    @property
    def _is_packed(self) -> bool:
        return self._scale is not None or self._offset is not None

    @property
    def stored(self) -> Stored:
        """Integers are a converter's, unless the file says what they stand for."""
        return None if self._is_packed else self._meant

    @np.errstate(all="ignore")
    def __call__(self, block: Samples) -> Samples:
        parts = [block[name] for name in self._fields] if self._fields else [block]
        parts = [part.astype(self._meant, copy=False) for part in parts]
        values: Samples = parts[0] + 1j * parts[1] if self._fields else parts[0]
        if not (self._marks or self._lowest or self._highest or self._is_packed):
            return values
        is_missing = np.logical_and.reduce([np.isin(part.real, self._marks) for part in parts])
        for part in parts:
            for limit in self._lowest:
                is_missing |= part.real < limit
            for limit in self._highest:
                is_missing |= part.real > limit
        values = values.astype(np.result_type(values, np.float64)) * (self._scale or 1)
        offset = (self._offset or 0) * (1 + 1j if self._fields else 1)
        return np.where(is_missing, np.nan, values + offset)
