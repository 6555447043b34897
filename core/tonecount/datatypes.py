"""SigMF's sample formats, such as `cu8` and `rf32_le`, and 24-bit ones named like them."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError

__all__ = ["DATATYPE_NAMES", "PACKED_NAMES", "Datatype", "sigmf_name"]

_COMPONENTS = {"i8": "i1", "u8": "u1"} | {
    f"{kind}{bits}_{order}": f"{mark}{kind}{bits // 8}"
    for kind, bits in (("f", 32), ("f", 64), ("i", 16), ("i", 32), ("u", 16), ("u", 32))
    for order, mark in (("le", "<"), ("be", ">"))
}

DATATYPE_NAMES = tuple(prefix + component for prefix in "rc" for component in _COMPONENTS)
"""SigMF's names."""

# NumPy has no 24-bit number, so these are opaque, and are read as the top of a 32-bit one.
_TRIPLE = np.dtype("V3")
_PACKED = {f"{kind}24_{order}": _TRIPLE.str for kind in "iu" for order in ("le", "be")}

PACKED_NAMES = tuple(prefix + component for prefix in "rc" for component in _PACKED)
"""The names of 24-bit integers in three bytes each, which SigMF lacks."""

_NAMES = DATATYPE_NAMES + PACKED_NAMES

_WORDS = {"complex64": "cf32", "complex128": "cf64", "cfile": "cf32"}
_WORDS |= {"uint": "u", "int": "i", "float": "f"}
# SigMF and SoapySDR put the c before the kind of number, and UHD after it.
_SPELLING = re.compile(r"([cr]?)([fisu])(c?)(\d+)(_3)?[_-]?([lb]e)?")


def sigmf_name(name: str) -> str:
    """SigMF's name for what other tools call `cs16`, `sc16`, `S16_LE`, `int16` or `complex64`.

    The byte order is little-endian unless it is given. An unknown name is returned as it is.
    """
    spelling = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], name.strip().lower())
    if not (match := _SPELLING.fullmatch(spelling)):
        return name
    before, kind, after, bits, three_bytes, order = match.groups()
    found = f"{before or after or 'r'}{kind.replace('s', 'i')}{bits}"
    found += f"_{order or 'le'}" * (bits != "8")
    # ALSA's S24_3LE takes three bytes, but its S24_LE and U24_LE take four.
    known = PACKED_NAMES if three_bytes else _NAMES if before else DATATYPE_NAMES
    return found if found in known and not (before and after) else name


def _advice(name: str) -> str:
    """Only the spelling and the byte order are mended: another width would misread in silence."""
    for candidate in (name, re.sub(r"(?i)(?<=\d)[_ -]?[elb]{1,2}$", "", name)):
        if (meant := sigmf_name(candidate)) in _NAMES:
            return f"did you mean {meant!r}?"
    if "24" in name:
        return "24 bits in three bytes are ri24_le or ci24_le, and in four, ri32_le or ci32_le"
    return (
        "a name is r or c, then i8 or u8, or i16, u16, i24, u24, i32, u32, f32 or f64 "
        "with _le or _be"
    )


@dataclass(frozen=True)
class Datatype:
    """A sample format. Integers stand for values in [−1, 1), as in sigmf-python."""

    name: str
    is_complex: bool
    _component: np.dtype[Any]

    @classmethod
    def parse(cls, name: str) -> "Datatype":
        """The format with this SigMF name, or `InputError`."""
        if not isinstance(name, str) or name not in _NAMES:
            shown = name[:40] if isinstance(name, str) else type(name).__name__
            raise InputError(f"unknown SigMF datatype {shown!r}; {_advice(shown)}", "datatype")
        return cls(name, name[0] == "c", np.dtype((_COMPONENTS | _PACKED)[name[1:]]))

    @cached_property
    def sample_bytes(self) -> int:
        return self._component.itemsize * (2 if self.is_complex else 1)

    @cached_property
    def _word(self) -> np.dtype[Any]:
        """The number that holds a component."""
        return np.dtype(_COMPONENTS[self.name[1:].replace("24", "32")])

    def _top_bytes(self, words: NDArray[Any]) -> NDArray[np.uint8]:
        """A view of the three most significant bytes of each word."""
        octets = words.view(np.uint8).reshape(-1, 4)
        return octets[:, :3] if self.name.endswith("_be") else octets[:, 1:]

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
        if self._component == _TRIPLE:
            words = np.zeros(len(stored), self._word)
            self._top_bytes(words)[:] = stored.view(np.uint8).reshape(-1, 3)
            stored = words
        if stored.dtype.kind == "f":
            with np.errstate(invalid="ignore"):  # a signalling NaN is reported with its frame
                values = stored.astype(np.float64)
        else:
            values = stored * 2.0 ** (1 - 8 * stored.itemsize)
            if stored.dtype.kind == "u":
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
            scale = 2.0 ** (8 * self._component.itemsize - 1)
            values = np.clip(np.rint(values * scale), -scale, scale - 1)
            values += scale * (self._word.kind == "u")
        if self._component == _TRIPLE:
            return self._top_bytes((values * 2**8).astype(self._word).ravel()).tobytes()
        return values.astype(self._component).tobytes()
