"""What goes into the tracker and what comes out. Importing this loads no numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tonecount_kernels.layout import (
    DIRECTION_FIELDS,
    MAX_AMBIGUOUS,
    Array,
    Floats,
    Geometry,
    Integers,
    Source,
)

# Columns of `Living.rows`.
ID, FREQUENCY, FREQUENCY_STD, RATE, SNR_DB, FIRST_FRAME, SEEN, FAMILY, HARMONIC = range(9)
DIRECTION = 9  # it and the bearings that fit as well are NaN without positions
AMBIGUOUS_BEARINGS = DIRECTION + DIRECTION_FIELDS
TRACK_FIELDS = AMBIGUOUS_BEARINGS + MAX_AMBIGUOUS

MIN_FRAME_LENGTH = 32  # a shorter frame has too few bins to measure a floor beside a line


@dataclass(frozen=True)
class Plan:
    """Everything that is fixed from frame to frame. Frequencies are in `sample_rate`'s unit."""

    frame_length: int
    hop: float
    is_complex: bool
    channels: int
    sample_rate: float
    false_tracks: float
    max_tracks: int
    fit_offset: bool
    dynamic_range_db: float | None
    bands: Floats | None  # [·, 2]: where tracks may be
    geometry: Geometry | None
    calibration: Array  # [channels], complex
    source: Source | None = None  # the rest then describes the frames that its stages give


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
