"""An array's geometry, and room to fit plane waves to it.

A wave has one coordinate, its `aim`: for a line of channels the sine of its angle from broadside,
and for a plane the bearing itself.
"""

import math
from typing import Annotated

import numpy as np

from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.structs import Complexes, Matrix, Shape, Struct, Vector
from tonecount_kernels.layout import MAX_ARRIVALS, Array

POINTS_A_LOBE = 4  # of the scan, from a beam's peak to its first null
MOST_POINTS = 2**15

# The rms error of a calibrated channel's gain and phase (0.9 dB, or 6°). What errors of this size
# would explain is not counted as another wave, unless that wave explains it far better.
TOLERANCE = 0.1

_STRAIGHT = 1e-3  # of its length: an array no thicker than this is a line

ARRIVAL = np.dtype(
    [
        ("bearing", np.float64),  # degrees from +y towards +x
        ("spread", np.float64),  # its standard deviation
        ("amplitude", np.complex128),  # at the middle of the array
    ],
    align=True,
)

ComplexMatrix = Annotated[Array, Shape(np.complex128, 2)]


class Aperture(Struct):
    """Set `amplitudes` and the noise, call `find_arrivals`, and read `arrivals`."""

    amplitudes: Complexes
    weights: Vector  # 1 ÷ the noise's standard deviation in each amplitude; 0 leaves a channel out
    is_correlated: bool  # then `whitener` stands for the weights, which only say who takes part
    whitener: ComplexMatrix  # lower triangular: it makes the amplitudes' noise white, of variance 1
    arrivals: Annotated[Array, Shape(ARRIVAL, 1)]  # the strongest first
    is_ambiguous: bool  # another bearing fits one of them as well

    channels: int
    is_line: bool
    broadside: float  # of a line, as a bearing in radians
    across: Vector  # each channel's place from the middle: along the line, or x
    ahead: Vector  # and y
    extent: float
    rarity: float  # −ln of the chance of counting a wave that is only noise
    wavenumber: float

    values: Complexes  # the amplitudes, whitened
    residual: Complexes
    rss: float
    aims: Matrix  # a row for each count of waves
    trial: Vector
    waves: ComplexMatrix  # whitened, as are their derivatives
    slopes: ComplexMatrix
    gram: ComplexMatrix
    lower: ComplexMatrix
    strengths: Complexes
    shadows: ComplexMatrix  # of each slope on the orthonormal waves
    curvature: Matrix
    curvature_lower: Matrix
    step: Vector
    misfits: Vector
    beam: Vector
    lanes: Matrix


def allocate_aperture(
    aperture: Aperture, positions: Array, false_alarm: float, shortest_wavelength: float
) -> None:
    """`positions` is [channels, 2], in the wavelength's unit, and may have no rows."""
    channels = aperture.channels = len(positions)
    places = positions - positions.mean(axis=0) if channels else np.zeros((1, 2))
    axis = np.linalg.svd(places, full_matrices=False)[2][0]
    axis = axis * np.sign(axis[0]) if abs(axis[0]) > 1e-9 else np.array([0.0, -1.0])
    along, beside = places @ axis, places @ np.array([-axis[1], axis[0]])
    aperture.is_line = bool(np.ptp(beside) <= _STRAIGHT * np.ptp(along))
    aperture.broadside = math.atan2(-axis[1], axis[0]) if aperture.is_line else 0.0
    aperture.across = along if aperture.is_line else places[:, 0].copy()
    aperture.ahead = 0 * along if aperture.is_line else places[:, 1].copy()
    aperture.extent = math.hypot(np.ptp(along), np.ptp(beside))
    aperture.rarity = -math.log(false_alarm)

    most = MAX_ARRIVALS
    aperture.amplitudes, aperture.values, aperture.residual = np.zeros((3, channels), complex)
    aperture.weights, aperture.whitener = np.ones(channels), np.eye(channels, dtype=complex)
    aperture.arrivals = np.zeros(most, ARRIVAL)
    aperture.aims = np.zeros((most + 1, most))
    aperture.trial, aperture.step, aperture.misfits = np.zeros((3, most + 1))
    aperture.waves, aperture.slopes = np.zeros((2, most, channels), complex)
    aperture.gram, aperture.lower, aperture.shadows = np.zeros((3, most, most), complex)
    aperture.strengths = np.zeros(most, complex)
    aperture.curvature, aperture.curvature_lower = np.zeros((2, most, most))
    lobes = 2 * math.pi * aperture.extent / shortest_wavelength
    aperture.beam = np.zeros(int(min(POINTS_A_LOBE * lobes, MOST_POINTS)) + 6 * LANES)
    aperture.lanes = np.zeros((2, (channels + most) * LANES))
