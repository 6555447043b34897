"""Quantities as people read and write them."""

import math

PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1.0}
PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}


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
