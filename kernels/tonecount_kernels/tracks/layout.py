"""What goes into the tracker and what comes out. Importing this loads no numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tonecount_kernels.layout import Array, Floats, Integers

# Columns of `Living.rows`.
ID, FREQUENCY, FREQUENCY_STD, RATE, SNR_DB, FIRST_FRAME, SEEN, FAMILY, HARMONIC = range(9)
BEARING, BEARING_STD = 9, 10  # degrees; NaN without positions
TRACK_FIELDS = 11

MIN_FRAME_LENGTH = 32  # a shorter frame has too few bins to measure a floor beside a line


class Geometry(NamedTuple):
    """What bearings need."""

    positions: Floats  # [channels, 2]
    calibration: Array  # [channels], complex
    wavelength: float
    wave_speed: float  # or 0, for one wavelength at all frequencies
    center_frequency: float
    shortest_wavelength: float


@dataclass(frozen=True)
class Plan:
    """Everything that is fixed from frame to frame. Frequencies are in `sample_rate`'s unit."""

    frame_length: int
    hop: int
    is_complex: bool
    channels: int
    sample_rate: float
    false_tracks: float
    max_tracks: int
    fit_offset: bool
    dynamic_range_db: float | None
    bands: Floats | None  # [·, 2]: where tracks may be
    geometry: Geometry | None


class Living(NamedTuple):
    """The tracks of a run of frames: each frame's in turn, by rising id."""

    bounds: Integers  # [frames + 1]: frame k has the rows from bounds[k] to bounds[k + 1]
    rows: Floats  # [·, TRACK_FIELDS]

    def part(self, start: int, stop: int) -> "Living":
        bounds = self.bounds[start : stop + 1]
        return Living(bounds - bounds[0], self.rows[bounds[0] : bounds[-1]])

    @classmethod
    def joined(cls, parts: list["Living"]) -> "Living":
        if len(parts) == 1:
            return parts[0]
        counts = np.concatenate([[0], *(np.diff(part.bounds) for part in parts)])
        rows = np.concatenate([np.empty((0, TRACK_FIELDS)), *(part.rows for part in parts)])
        return cls(counts.cumsum(), rows)
