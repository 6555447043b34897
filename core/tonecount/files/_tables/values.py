"""Stored numbers as samples."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Samples

_WRAP = 2**16
# Unsigned words may be read as signed or not, and either way they are whole numbers of 2⁻¹⁵.
_EXACT = {"i1": "ri8", "u1": "ri16_le", "i2": "ri16_le", "u2": "ri16_le", "i4": "ri32_le"}
_EXACT |= {"f2": "rf32_le", "f4": "rf32_le", "c8": "cf32_le"}
_COMPLEX_FIELDS = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q")]

Stored = np.dtype[Any] | None
"""The file's own type, if its integers became floats in order to be complex or missing."""


class Decoder(Protocol):
    def __call__(self, values: Samples, stored: Stored = None) -> Samples:
        """As float64 or complex128."""


def complex_fields(kind: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and the imaginary field, if a record is just a complex number."""
    names = {name.lower(): name for name in kind.names or () if kind[name].kind in "iuf"}
    pair = next((each for each in _COMPLEX_FIELDS if names.keys() == {*each}), None)
    return (names[pair[0]], names[pair[1]]) if pair and len(kind.names or ()) == 2 else None


def exact_datatype(stored: Sequence[np.dtype[Any]]) -> str | None:
    """A SigMF name that holds what the decoder makes of these types, if they share one."""
    names = {_EXACT.get(each.str[1:]) for each in stored}
    return names.pop() if len(names) == 1 else None


def _parts(values: Samples) -> Samples:
    """Real numbers, with I and Q along a new last axis."""
    parts = [values.real, values.imag] if values.dtype.kind == "c" else [values]
    with np.errstate(all="ignore"):
        return np.stack(parts, axis=-1).astype(np.float64)


def _unwrap(parts: Samples) -> Samples:
    return np.where(parts >= _WRAP // 2, parts - _WRAP, parts)


def _could_be_wrapped(values: Samples) -> bool:
    parts = _parts(values)
    parts = parts[np.isfinite(parts)]
    return bool(((parts >= 0) & (parts < _WRAP) & (parts == np.rint(parts))).all())


def _looks_wrapped(values: Samples) -> bool:
    """Whether the values are far tamer as int16: small negative numbers lie near 65535."""
    stored = _parts(values[np.isfinite(values)])
    if len(np.unique(stored)) < 5:  # rails of a clipped converter
        return False
    signed = _unwrap(stored)
    roughness = [np.abs(np.diff(parts, axis=0)).mean() for parts in (signed, stored)]
    return bool(2 * signed.std() < stored.std() or 2 * roughness[0] < roughness[1])


def choose_decoder(
    heads: Sequence[Samples],
    signed: bool | None,
    notes: list[str],
    types: Sequence[np.dtype[Any]] = (),
) -> Decoder:
    """Chosen by each channel's head. `types` are those in the file, if the heads have others."""
    types = types or [head.dtype for head in heads]
    possible = all(map(_could_be_wrapped, heads))
    if signed and not possible:
        raise InputError("--signed needs whole numbers from 0 to 65535", "signed")
    is_wide = all(each.itemsize > 1 for each in types)
    if signed is None and possible and is_wide and any(map(_looks_wrapped, heads)):
        signed = True
        notes.append(
            "the values look like int16 stored as 0 to 65535, and are read as signed "
            "(--no-signed takes them as they are)"
        )

    def full_scale(kind: np.dtype[Any]) -> float | None:
        # 64-bit integers come from no converter: they are just NumPy's default.
        is_scaled = kind.kind in "iu" and kind.itemsize <= 4
        return 2.0 ** (15 if signed else 8 * kind.itemsize - 1) if is_scaled else None

    if scaled := [kind for kind in types if full_scale(kind)]:
        notes.append(f"{scaled[0].name} values are scaled to ±1")

    def decode(values: Samples, stored: Stored = None) -> Samples:
        kind = values.dtype if stored is None else stored
        parts = _unwrap(_parts(values)) if signed else _parts(values)
        if scale := full_scale(kind):
            parts = parts / scale - (kind.kind == "u" and not signed)
        parts = np.ascontiguousarray(parts)
        return (parts.view(np.complex128) if values.dtype.kind == "c" else parts)[..., 0]

    return decode
