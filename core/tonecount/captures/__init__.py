"""An FMCW radar's cubes from its files: TI's captures, Infineon's recordings, and arrays."""

from tonecount.captures._reading import Capture, read_cubes

__all__ = ["Capture", "read_cubes"]
