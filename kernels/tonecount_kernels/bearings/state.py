"""An array's geometry and noise, and room to fit plane waves to it. `workspace` fills them.

A wave's `aim` is the unit vector towards its source, on the axes of the array's present shape.
"""

from typing import Annotated

import numpy as np

from tonecount_kernels.compiler.structs import (
    Complexes,
    Indices,
    Matrix,
    Shape,
    Stack,
    Struct,
    Vector,
)
from tonecount_kernels.layout import ARRIVAL_FIELDS, DIRECTION_FIELDS, Array

# What an array can tell of an aim: the sine from a line's broadside; a bearing on the horizon; the
# two cosines along a plane, on its front side; and any direction at all.
LINE, HORIZON, PLANE, SPHERE = range(4)

POINTS_A_LOBE = 4  # of the scan, from a beam's peak to its first null
MOST_POINTS = 2**16
MOST_LOBES = 32  # that are kept of those which fit alike

# The rms error of a calibrated channel's gain and phase (0.9 dB, or 6°). What errors of this size
# would explain is not counted as another wave, unless that wave explains it far better.
TOLERANCE = 0.1
CALIBRATED = 0.052  # radians, or 3°: the rms error of phase that is left in a good array
TIE = 2.0  # nats: lobes that fit within this of each other cannot be told apart

# A row of `arrivals` is one of the results, and then its energy over the noise.
ENERGY = ARRIVAL_FIELDS
# A row of `lobes` is an aim, the nats that it leaves, and those with what speaks against it.
MISFIT, RANK = 3, 4
# A row of `choices` is a direction, the nats by which it fits worse than the best lobe, and a point
# whose distance from another's is the rms difference of their paths to the channels.
HANDICAP, PATH = DIRECTION_FIELDS, DIRECTION_FIELDS + 1

ComplexMatrix = Annotated[Array, Shape(np.complex128, 2)]
ComplexStack = Annotated[Array, Shape(np.complex128, 3)]


class Sensors(Struct):
    """The channels in one frame. Set the first four fields, and call `prepare_sensors`."""

    states: Indices  # `layout.SOUND`, or a fault
    gains: Complexes  # what a wave of unit strength puts in each channel, but for its path
    covariance: ComplexMatrix  # of the noise in the amplitudes: its lower half
    is_correlated: bool  # otherwise only the diagonal is read

    count: int
    rank: int  # of the channels that take part
    factors: ComplexStack  # Cholesky's: of the noise, and of the noise with the channels' errors
    is_loaded: bool  # the second is in use
    loading: float  # the power of those errors, beside a wave of unit strength
    boost: float  # on what that one whitens, so that the noise alone still has a variance of 1
    shares: Vector
    relation: Complexes


class Aperture(Struct):
    """Prepare `sensors`, set `amplitudes`, call `find_arrivals`, and read `arrivals`."""

    sensors: Sensors
    amplitudes: Complexes
    arrivals: Matrix  # the strongest first
    fit: float  # the share of the energy that they explain
    is_poor: bool  # they leave more than noise and a calibrated array's errors would

    has_places: bool
    wavelength: float  # for all frequencies, or 0
    wave_speed: float
    center_frequency: float
    delays: Vector
    rarity: float  # −ln of the chance of counting a wave that is only noise
    narrow: int  # the shape that tells one angle
    wide: int  # and the one that tells two, unless the array is straight
    is_upright: bool  # the line tells an elevation, and no bearing
    # For each shape:
    axes: Stack  # in rows, as x, y and z
    places: Stack  # each channel's from the middle, along each axis
    extents: Matrix
    front: Vector  # straight ahead, as x, y and z
    moments: Matrix  # from a direction to its PATH

    shape: int
    angles: int  # of each wave
    wavenumber: float
    sharpness: Vector  # the lobes in a unit of aim, along each axis
    rows: int  # of the scan
    columns: int
    responses: Complexes  # the sensors' gains, with their delays

    values: Complexes  # the amplitudes, whitened
    energy: float
    signal: float  # about the mean of a channel's share of it, which its errors are a part of
    residual: Complexes
    spare: Complexes
    rss: float
    aims: Stack  # for each count of waves
    trial: Matrix
    waves: ComplexMatrix  # whitened, as are their derivatives
    slopes: ComplexMatrix
    gram: ComplexMatrix
    lower: ComplexMatrix
    strengths: Complexes
    shadows: ComplexMatrix  # of each slope on the orthonormal waves
    pulls: Vector
    curvature: Matrix
    damped: Matrix
    curvature_lower: Matrix
    step: Vector
    misfits: Vector
    beam: Vector
    lane_aims: Matrix
    lanes: Matrix
    lobes: Matrix
    lobe_count: int
    lobe_noise: float  # the variance that they are compared against

    # For each line of the frame, the directions that fit it alike, with the likeliest first:
    choices: Stack
    choice_counts: Indices
    blurs: Vector  # the variance of its PATH
    loudness: Vector  # ln of its energy
    scores: Vector
