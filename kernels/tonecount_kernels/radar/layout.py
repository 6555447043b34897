"""What goes into the radar kernels and what comes out. Importing this loads no numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount_kernels import layout
from tonecount_kernels.layout import Floats, Geometry

# Columns of `Columns.summary`. The first two are those of every estimator.
STATUS, COUNT, TARGET_COUNT, NOISE_VARIANCE, FLAGS, PRICE, NEXT_INCREMENT, BLANKED = range(8)
PEAK_RANGE, PEAK_VELOCITY = range(8, 10)  # with FLAG_UNEXPLAINED_PEAK
SUMMARY_FIELDS = 10

# Columns that `Columns.points` and `Columns.targets` share, and then each one's own.
RANGE, RANGE_STD, VELOCITY, VELOCITY_STD, DIRECTION = range(5)
BEARING, BEARING_STD = DIRECTION + layout.BEARING, DIRECTION + layout.BEARING_STD
ELEVATION, ELEVATION_STD = DIRECTION + layout.ELEVATION, DIRECTION + layout.ELEVATION_STD
X, Y, Z, SNR_DB, TARGET = range(8, 13)
INCREMENT, BEAT_FREQUENCY = range(13, 15)
POINT_FIELDS = 15
RANGE_EXTENT, VELOCITY_EXTENT, BEARING_EXTENT, ELEVATION_EXTENT, POINT_COUNT, ID = range(13, 19)
TARGET_FIELDS = 19
MEASURES = RANGE, VELOCITY, BEARING, ELEVATION  # each has its deviation after it, and an extent

# Bits of the FLAGS column.
FLAG_MAX_ORDER = 1
FLAG_WORK_LIMIT = 2
FLAG_INTERFERENCE = 4
FLAG_IQ_SWAPPED = 8
FLAG_LANES_MISREAD = 16
FLAG_UNSIGNED = 32
FLAG_DEAD_CHANNEL = 64
FLAG_UNEXPLAINED_PEAK = 128


@dataclass(frozen=True)
class Settings:
    """Everything that is fixed from cube to cube. Bins are those of the cube's DFT."""

    loops: int
    transmitters: int
    receivers: int
    samples: int
    is_complex: bool
    range_bin: float  # metres
    range_bias: float  # metres that the board adds to every range
    velocity_bin: float  # m/s
    frequency_bin: float  # Hz
    sweep: float  # the bandwidth over its centre: the range bins crossed for each Doppler bin
    coupling: float  # the range bins that each Doppler bin adds to a beat frequency
    geometry: Geometry  # in wavelengths and in loops
    calibration: NDArray[np.complex128]  # [channels]
    false_alarm: float
    max_order: int
    dynamic_range_db: float | None
    min_range: float | None
    max_range: float | None
    remove_static: bool
    group_distance: float
    group_velocity: float

    @property
    def channels(self) -> int:
        return self.transmitters * self.receivers


class Columns(NamedTuple):
    """The results of a run of cubes. Rows past a count hold NaN."""

    summary: Floats  # [cubes, SUMMARY_FIELDS]
    points: Floats  # [cubes, max_order, POINT_FIELDS], strongest first
    targets: Floats  # [cubes, max_order, TARGET_FIELDS], strongest first

    @classmethod
    def allocate(cls, max_order: int, cubes: int) -> "Columns":
        return cls(
            np.full((cubes, SUMMARY_FIELDS), np.nan),
            np.full((cubes, max_order, POINT_FIELDS), np.nan),
            np.full((cubes, max_order, TARGET_FIELDS), np.nan),
        )

    def rows(self, start: int, stop: int) -> "Columns":
        return Columns(*(column[start:stop] for column in self))
