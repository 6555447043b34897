"""What the joint kernels add to the shared layout. Importing this loads no numba."""

from dataclasses import dataclass

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.bearings import MAX_ARRIVALS
from tonecount_kernels.layout import Array, Columns, Settings

ADAPTIVE, INDEPENDENT, CORRELATED = range(3)

# A row of `Columns.tones` goes on with its arrivals (NaN past their number), then each channel's
# amplitude, and then each channel's phase.
ARRIVALS = layout.TONE_FIELDS
BEARING, BEARING_STD, ARRIVAL_AMPLITUDE = range(3)
ARRIVAL_FIELDS = 3
CHANNEL_AMPLITUDES = ARRIVALS + MAX_ARRIVALS * ARRIVAL_FIELDS

# `Columns.places` goes on with a row for each channel. The level is in dB over the median's.
CHANNEL_ROWS = layout.PLACE_KINDS
CHANNEL_FAULT, CHANNEL_VARIANCE, CHANNEL_LEVEL = range(3)
SOUND, DEAD, STUCK, CLIPPING, NOISY = range(5)

FLAG_FAULTY_CHANNEL = 1 << 20
FLAG_AMBIGUOUS_BEARING = 1 << 21
FLAG_CORRELATED_NOISE = 1 << 22


@dataclass(frozen=True, kw_only=True)
class JointSettings(Settings):
    channels: int
    channel_noise: int
    allows_covariance: bool  # the frame is long enough to measure one
    # For each rule: the ln of the chance of a false tone that its constant stands for, or None.
    rule_chances: tuple[float | None, ...]
    positions: Array | None  # [channels, 2]
    wavelength: float | None
    wave_speed: float | None
    calibration: Array  # [channels], complex

    @property
    def shortest_wavelength(self) -> float:
        if self.wave_speed is None:
            return self.wavelength or 1.0
        highest = self.sample_rate / 2 if self.frequencies is None else abs(self.frequencies).max()
        return float(self.wave_speed / max(abs(self.center_frequency or 0.0) + highest, 1e-30))

    def columns(self, frames: int) -> Columns:
        return Columns.allocate(self, frames)._replace(
            tones=np.empty((frames, self.max_order, CHANNEL_AMPLITUDES + 2 * self.channels)),
            places=np.zeros((frames, CHANNEL_ROWS + self.channels, layout.PLACE_FIELDS)),
        )
