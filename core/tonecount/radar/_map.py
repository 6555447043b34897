"""The range-Doppler map, for display. Detection does not use it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._counting import check_whole_number
from tonecount._errors import InputError
from tonecount.radar._config import MAX_SAMPLES, Config, as_config
from tonecount.radar._cubes import as_cube

_DEPTH = 1e-14  # of the strongest cell: the lowest power that is shown


@dataclass(frozen=True, slots=True)
class RangeDopplerMap:
    """`power_db[velocity, range]`, in dB over the median cell, with the centre of each cell."""

    range_m: NDArray[np.float64]
    velocity_mps: NDArray[np.float64]
    power_db: NDArray[np.float64]

    def to_dict(self) -> dict[str, Any]:
        """As JSON values, with the power in whole dB."""
        return {
            "range_m": self.range_m.tolist(),
            "velocity_mps": self.velocity_mps.tolist(),
            "power_db": np.rint(self.power_db).astype(int).tolist(),
        }


def _pooled(power: NDArray[Any], centres: NDArray[Any], most: int) -> tuple[Any, Any]:
    """At most so many rows, each the maximum of those that it replaces, so that no peak is lost."""
    step = -(-len(power) // most)
    starts = np.arange(0, len(power), step)
    spacing = centres[1] - centres[0] if step > 1 else 0.0
    return np.maximum.reduceat(power, starts), centres[starts] + spacing * (step - 1) / 2


def range_doppler_map(
    cube: ArrayLike,
    config: Config | Mapping[str, Any],
    *,
    remove_static: bool = False,
    ranges: int = 256,
    velocities: int = 128,
) -> RangeDopplerMap:
    """A cube's Hann-windowed power, summed over its channels, in at most so many cells."""
    check_whole_number(ranges, "ranges", MAX_SAMPLES)
    check_whole_number(velocities, "velocities", MAX_SAMPLES)
    array = as_cube(cube)
    fitted = as_config(config).fitted_to(array.shape, array.dtype.kind == "c")
    if not np.isfinite(array).all():
        raise InputError("cube: the cube holds NaN or infinity", "cube")
    loops, _, samples = array.shape
    values = array - array.mean(axis=0 if remove_static else (0, 2), keepdims=True)
    values /= max(np.abs(values).max(), np.finfo(values.dtype).tiny)  # whose inverse is finite
    values *= np.outer(np.hanning(loops + 2)[1:-1], np.hanning(samples + 2)[1:-1])[:, np.newaxis]
    bins = samples if fitted.is_complex else (samples + 1) // 2
    spectrum = np.fft.fft(np.fft.fft(values)[:, :, :bins], axis=0)
    power = np.fft.fftshift((spectrum.real**2 + spectrum.imag**2).sum(axis=1), 0).astype(float)
    power = np.maximum(power, _DEPTH * power.max() or 1)
    power /= np.median(power)
    speeds = np.fft.fftshift(np.fft.fftfreq(loops, fitted.loop_period)) * fitted.wavelength / 2
    power, speeds = _pooled(power, speeds, velocities)
    power, distances = _pooled(power.T, np.arange(bins) * fitted.range_resolution, ranges)
    return RangeDopplerMap(distances - fitted.range_bias, speeds, 10 * np.log10(power.T))
