"""The records that the radar kernels share. `workspace` fills them.

Places are in bins of the cube's DFT, and amplitudes are those of a signature of unit energy. A
cell is LANES complex values along the range, and a block is the LANES range bins that it covers.
"""

from typing import Annotated

import numpy as np

from tonecount_kernels.bearings.state import Aperture, ComplexMatrix
from tonecount_kernels.compiler.structs import (
    Complexes,
    Indices,
    Matrix,
    Shape,
    Singles,
    Struct,
    Vector,
    opener,
)
from tonecount_kernels.layout import Array

Rows = Annotated[Array, Shape(np.float32, 2)]
Tables = Annotated[Array, Shape(np.float32, 3)]
Phasors = Annotated[Array, Shape(np.complex64, 1)]
IndexRows = Annotated[Array, Shape(np.int64, 2)]

MAX_MEMBERS = 4  # points that are fitted together
MAX_PATCH_ROWS, MAX_PATCH_BLOCKS = 48, 8
TABLE_STEPS = 16  # in a bin
TABLE_MARGIN = 24  # bins beyond an axis
MAX_TWIST = 12.0  # radians, or 7.6 range bins crossed: beyond it, the series loses its digits
MAX_TERMS = 40
NEAR_ECHOES = 3  # leakage and reflectors, which may explain the nearest bins without a ring

# A point's phase is π·(range·x + doppler·y) + twist·x·y, where x runs from −1 to 1 along a chirp,
# and y along the cube. Its twist is what its Doppler implies, plus its `bend`.
RANGE, DOPPLER, BEND = range(3)
POINT = np.dtype(
    [
        ("range", np.float64),
        ("doppler", np.float64),
        ("bend", np.float64),
        ("is_free", np.bool_),  # its bend is fitted
        ("has_slips", np.bool_),
        ("is_polished", np.bool_),
        ("reach", np.float64),  # its amplitude over what may be left unsubtracted
        ("gain", np.float64),  # the nats that admitted it
        ("own_gain", np.float64),  # those that its neighbours could not make up where they are
        ("power", np.float64),  # summed over the channels
        ("range_variance", np.float64),
        ("doppler_variance", np.float64),
        ("amplitude_variance", np.float64),
    ],
    align=True,
)
SEED = np.dtype([("range", np.float64), ("doppler", np.float64), ("height", np.float64)])


class Axis(Struct):
    """A DFT along one axis, with a factor for each input and each output."""

    size: int  # of the FFT
    roots: Phasors
    stages: IndexRows
    before: Phasors
    picks: IndexRows  # where each output is left: one row for all strips, or a row for each
    after: Annotated[Array, Shape(np.complex64, 2)]
    chirp: Phasors  # for Bluestein's convolution, where the length has large factors
    order: Indices


class Plan(Struct):
    loops: int
    samples: int
    channels: int
    transmitters: int
    is_complex: bool
    bins: int  # of range that are searched
    blocks: int
    still_row: int  # the row of zero Doppler
    twist_rate: float  # radians for each Doppler bin
    coupling: float
    range_bin: float
    range_bias: float
    velocity_bin: float
    frequency_bin: float
    nearest: float  # the counted ranges, in bins
    furthest: float
    leakage_bins: float
    counts_leakage: bool
    remove_static: bool
    max_order: int
    dynamic_range: float  # as a ratio of powers below 1
    group_distance: float
    group_velocity: float
    calibration: Complexes
    squints: Vector  # the range bins by which each channel's path can differ from the middle's
    # For each number of live channels, whose summed power in a cell has a gamma distribution:
    prices: Vector
    medians: Vector
    cuts: Vector  # above which a cell is not taken for noise
    kept_means: Vector
    # [TABLE_STEPS, derivative, bin]: Dirichlet's kernel along each axis.
    range_table: Tables
    doppler_table: Tables


class Transforms(Struct):
    to_doppler: Axis
    to_range: Axis
    to_loops: Axis
    to_samples: Axis
    fine_doppler: Axis
    fine_range: Axis
    cells: Singles
    spare: Singles
    tile: Singles
    turned: Rows  # a channel, between its two transforms
    plane: Rows


class Cube(Struct):
    """The samples, and what the points leave of their DFT."""

    time: Tables  # [channel, block of samples, a cell for each loop]
    bursts: Annotated[Array, Shape(np.bool_, 3)]  # which of those cells are set aside
    burst_count: int
    burst_powers: Matrix
    residual: Rows  # [block, a cell for each row and channel]
    power: Rows  # [block, LANES values for each row], summed over the channels
    bar: Rows  # the power at which a cell is tried
    fine: Rows  # the finer map: [LANES Doppler steps, LANES values for each range step]
    fine_rows: int
    fine_columns: int
    seeds: Annotated[Array, Shape(SEED, 1)]
    plain: Rows  # [row, range bin]: the windowed map, before any point is subtracted
    strip: Rows  # I and Q of one of its rows, after a block of room
    peaks: Annotated[Array, Shape(SEED, 1)]
    peak_count: int
    scale: float
    energy: float  # of the whole DFT, before any point is subtracted
    channel_scales: Vector  # which make their noise equal; 0 for a dead one
    live: int


class Floor(Struct):
    """The noise in one channel's cell, for each range bin."""

    lowest: float
    typical: float
    noise: Vector
    levels: Vector  # raised by their own uncertainty
    clutter: Vector  # the most that the still row can add to a cell, summed over the channels
    inverse: Singles
    weights: Rows  # the roots of the weights: for the rows that move, and for the still one
    sums: Vector
    counts: Vector
    scratch: Vector


class Stills(Struct):
    """The mean chirp and its echoes. Each row holds a cell for each block."""

    basis: Rows  # orthonormal, in I and in Q: the shapes of a receiver's ring
    basis_size: int  # that are projected out
    shares: Annotated[Array, Shape(np.complex64, 2)]  # of each shape, in two rows
    mask: Singles  # 1 for the bins that are fitted
    rest: Rows  # for each channel
    ring: Rows
    ring_bins: float  # from zero range, in which a ring hides what stands still
    powers: Singles
    count: int
    places: Vector
    gains: Vector
    amplitudes: ComplexMatrix  # [echo, channel]
    slips: Matrix
    waves: Tables


class Points(Struct):
    count: int
    records: Annotated[Array, Shape(POINT, 1)]
    amplitudes: ComplexMatrix  # [point, channel]
    slips: Matrix  # the range bins by which each channel lies off the point
    range_factors: Rows  # a signature's terms, at the bins that are in use
    doppler_factors: Rows
    doppler_slopes: Rows
    coefficients: Vector
    singles: Phasors


class Patch(Struct):
    """A few points, and the cells around them, on which they are fitted together."""

    size: int
    members: Indices  # of `Points`, or −1 for a new one
    places: Matrix  # [member, RANGE, DOPPLER or BEND]
    saved: Matrix
    is_free: Annotated[Array, Shape(np.bool_, 1)]
    is_crowded: Annotated[Array, Shape(np.bool_, 1)]
    first_row: int
    row_count: int
    blocks: Indices
    block_count: int
    cell_count: int
    expected: float  # the cost of noise alone
    before: float  # the cost of the residual as it stands
    energy: float  # of the data, roughly
    cost: float
    cancelling: float  # the members' energies, summed, over that of their sum or of the cube
    data: Rows  # weighted, with the members put back
    rest: Rows  # what they leave of it, and a spare row
    waves: Tables  # [member, its signature and three derivatives, cells]
    gram: ComplexMatrix
    lower: ComplexMatrix
    amplitudes: ComplexMatrix  # [channel, member]
    products: ComplexMatrix
    shadows: ComplexMatrix
    pulls: Matrix  # the gradient, as `places`
    unknowns: IndexRows
    unknown_count: int
    curvature: Matrix
    curvature_lower: Matrix
    step: Vector
    scratch: Vector
    complex_scratch: Complexes


class Radar(Struct):
    plan: Plan
    transforms: Transforms
    cube: Cube
    floor: Floor
    stills: Stills
    points: Points
    patch: Patch
    aperture: Aperture
    found: Matrix  # every arrival, as a row of the results
    price: float
    next_gain: float  # the best that did not pay
    trials_left: int
    flags: int
    halt: Indices  # another thread sets its one element to stop the work


open_radar = opener(Radar)
