"""SigMF's sample formats, such as `cu8` and `rf32_le`."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError

__all__ = ["DATATYPE_NAMES", "Datatype", "sigmf_name"]

_COMPONENTS = {"i8": "i1", "u8": "u1"} | {
    f"{kind}{bits}_{order}": f"{mark}{kind}{bits // 8}"
    for kind, bits in (("f", 32), ("f", 64), ("i", 16), ("i", 32), ("u", 16), ("u", 32))
    for order, mark in (("le", "<"), ("be", ">"))
}

DATATYPE_NAMES = tuple(prefix + component for prefix in "rc" for component in _COMPONENTS)

_WORDS = {"complex64": "cf32", "complex128": "cf64", "cfile": "cf32"}
_WORDS |= {"uint": "u", "int": "i", "float": "f"}
# SigMF and SoapySDR put the c before the kind of number, and UHD after it.
_SPELLING = re.compile(r"([cr]?)([fisu])(c?)(\d+)[_-]?([lb]e)?")


def sigmf_name(name: str) -> str:
    """SigMF's name for what other tools call `cs16`, `sc16`, `S16_LE`, `int16` or `complex64`.

    The byte order is little-endian unless it is given. An unknown name is returned as it is.
    """
    spelling = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], name.strip().lower())
    if not (match := _SPELLING.fullmatch(spelling)):
        return name
    before, kind, after, bits, order = match.groups()
    found = f"{before or after or 'r'}{kind.replace('s', 'i')}{bits}"
    found += f"_{order or 'le'}" * (bits != "8")
    return found if found in DATATYPE_NAMES and not (before and after) else name


def _advice(name: str) -> str:
    """Only the spelling and the byte order are mended: another width would misread in silence."""
    for candidate in (name, re.sub(r"(?i)(?<=\d)[_ -]?[elb]{1,2}$", "", name)):
        if (meant := sigmf_name(candidate)) in DATATYPE_NAMES:
            return f"did you mean {meant!r}?"
    return "a name is r or c, then i8 or u8, or i16, u16, i32, u32, f32 or f64 with _le or _be"


@dataclass(frozen=True)
class Datatype:
    """A sample format. Integers stand for values in [−1, 1), as in sigmf-python."""

    name: str
    is_complex: bool
    _component: np.dtype[Any]

    @classmethod
    def parse(cls, name: str) -> "Datatype":
        """The format with this SigMF name, or `InputError`."""
        if not isinstance(name, str) or name not in DATATYPE_NAMES:
            shown = name[:40] if isinstance(name, str) else type(name).__name__
            raise InputError(f"unknown SigMF datatype {shown!r}; {_advice(shown)}", "datatype")
        return cls(name, name[0] == "c", np.dtype(_COMPONENTS[name[1:]]))

    @cached_property
    def sample_bytes(self) -> int:
        return self._component.itemsize * (2 if self.is_complex else 1)

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self._component.itemsize - 1)

    def decode(self, data: bytes | bytearray | memoryview) -> NDArray[Any]:
        """Samples as float64 or complex128. Raises `InputError` if the last one is cut short."""
        size = memoryview(data).nbytes
        if size % self.sample_bytes:
            raise InputError(
                f"{size} bytes are no whole number of {self.name} samples, "
                f"which take {self.sample_bytes} bytes each",
                "datatype",
            )
        stored = np.frombuffer(data, self._component)
        if self._component.kind == "f":
            with np.errstate(invalid="ignore"):  # a signalling NaN is reported with its frame
                values = stored.astype(np.float64)
        else:
            values = stored * (1 / self._full_scale)
            if self._component.kind == "u":
                values -= 1
        return values.view(np.complex128) if self.is_complex else values

    def encode(self, samples: ArrayLike) -> bytes:
        """The inverse of `decode`. Integer formats round and clip, as a converter does."""
        if np.iscomplexobj(samples) and not self.is_complex:
            raise InputError(
                f"complex samples do not fit the real datatype {self.name}", "datatype"
            )
        dtype = np.complex128 if self.is_complex else np.float64
        values = np.ascontiguousarray(samples, dtype).view(np.float64)
        if self._component.kind != "f":
            if np.isnan(values).any():
                raise InputError(f"NaN does not fit the datatype {self.name}", "samples")
            scale = self._full_scale
            values = np.clip(np.rint(values * scale), -scale, scale - 1)
            values += scale * (self._component.kind == "u")
        return values.astype(self._component).tobytes()
