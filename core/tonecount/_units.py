"""Quantities as people read and write them."""

import math
import re

PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1.0}
PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}
_EXPONENTS = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
# A small m is left out: people type it for mega, and it means milli.
_PREFIXED = re.compile(
    r"(?<![\w.])(\d+\.?\d*|\.\d+)(?:[eE]([-+]?\d{1,3}))? ?([kKMG]?)(?i:hz|sa?/s|sps)?(?![\w.])"
)


def without_prefixes(text: str) -> str:
    """The text with each quantity such as `2.4M`, `48k` or `433.92 MHz` as a plain number."""

    def plain(match: re.Match[str]) -> str:
        return repr(float(f"{match[1]}e{int(match[2] or 0) + _EXPONENTS[match[3]]}"))

    return _PREFIXED.sub(lambda match: plain(match) + " " * match[0].endswith(" "), text)


def with_prefix(value: float, unit: str, digits: int = 7) -> str:
    """`44.1 kS/s`, for example."""
    prefix = ""
    for name, scale in PREFIXES.items():
        if abs(value) >= scale * (1 - 1e-9):
            prefix = name
    return f"{value / PREFIXES[prefix]:.{digits}g} {prefix}{unit}"


def to_resolution(value: float, resolution: float) -> str:
    """`value` with the digits that `resolution` justifies."""
    resolution = max(resolution, abs(value) * 1e-12, 1e-12)
    return f"{value:z,.{max(0, math.ceil(-math.log10(resolution)))}f}"


def counted(number: int, noun: str) -> str:
    """`1 frame` or `1,024 frames`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
