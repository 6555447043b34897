"""Cubes as they are given, checked and converted for the kernels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._errors import InputError
from tonecount.framing import FrameRun
from tonecount.radar._config import Config

_LARGEST_OFFSET = 100  # times the rest of the first chirps: beyond it, rounding raises the floor
_SMALLEST, _LARGEST = 1e-25, float(np.finfo(np.float32).max)


def as_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked samples, which a cube cannot leave out", name)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be an array whose rows are equally long", name) from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold real or complex numbers, got {array.dtype}", name)
    return array


def as_cube(cube: ArrayLike) -> NDArray[Any]:
    """One channel may come as [loops, samples]."""
    array = as_numbers(cube, "cube")
    return array[:, np.newaxis] if array.ndim == 2 else array


def run_as_cubes(run: FrameRun, config: Config) -> NDArray[Any]:
    """Each frame of the run is a cube, with its samples in the order of the cube's axes."""
    loops, channels, samples = config.shape
    if run.frame_length != loops * channels * samples:
        raise InputError(
            f"a frame holds {run.frame_length} samples, but the config's cube holds "
            f"{loops} × {channels} × {samples} = {loops * channels * samples}",
            "frame_length",
        )
    return run.frames().reshape(-1, loops, channels, samples)


def conditioned(cube: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """Without an offset or a scale that single precision would lose the echoes to; and the gain."""
    with np.errstate(over="ignore", invalid="ignore"):
        chirps = cube[0].astype(np.result_type(cube, float))
        offsets = chirps.mean(axis=1, keepdims=True)
        size, spread = abs(offsets).max(), abs(chirps - offsets).max()
        if _LARGEST_OFFSET * spread < size < _LARGEST:
            cube = cube - offsets
        if spread < _SMALLEST and 0 < (largest := float(abs(cube).max())) < _SMALLEST:
            gain = 1 / max(largest, np.finfo(float).tiny)
            return cube * np.float64(gain), gain
    return cube, 1.0


def as_singles(cube: NDArray[Any]) -> NDArray[np.float32]:
    """Flat, with I and Q interleaved. What is too large becomes infinity, and is refused so."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.require(
            cube, np.complex64 if cube.dtype.kind == "c" else np.float32, ["C", "A"]
        )
    return values.reshape(-1).view(np.float32)
