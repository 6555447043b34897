"""Everything that the joint kernels work on. `workspace` allocates it.

A series is [2, samples], with I and Q in rows that end in zeros. A row of channels is laid out
the same way, so that lanes serve for both. Only the live channels have rows.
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
    Stack,
    Struct,
    Vector,
    opener,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.state import LINE, Baseband, Rival, Tracer
from tonecount_kernels.noise.autoregression import Lattice
from tonecount_kernels.noise.levels import Levels
from tonecount_kernels.numerics.fft import Fft

NO_LINE = -1
ROUND, TRIAL = range(2)  # the snapshots of a model
KEPT_PRICES = 256
UNLIMITED = 1e300

TONE = np.dtype(
    [
        ("omega", np.float64),  # of its carrier, if it is a line
        ("low", np.float64),  # its limits; they are equal if it may not move
        ("high", np.float64),
        ("previous", np.float64),
        ("slot", np.int64),  # of its wave and its sums
        ("line", np.int64),
        ("leverage", np.float64),  # the variance of its amplitudes, for unit noise
        ("strength", np.float64),  # in nats, were it alone
        ("gain", np.float64),  # the nats that the others could not make up for
        ("floor", np.float64),  # the noise beside it, over the frame's
        ("price", np.float64),
        ("rank", np.float64),
        ("is_new", np.bool_),  # no line has been tried on it
        ("is_tested", np.bool_),  # the fit has been tried without it, or with it split
        ("is_merged", np.bool_),  # it stands for two that ran together
        ("is_ramp", np.bool_),  # the rest of those two, which is not counted
        ("marked", np.bool_),
    ],
    align=True,
)
Tones = Annotated[Array, Shape(TONE, 1)]

CHANNEL = np.dtype(
    [
        ("source", np.int64),  # its number in the frame
        ("scale", np.float64),
        ("power", np.float64),  # about its mean
        ("precision", np.float64),  # the variance of its rounding error
        ("is_gauged", np.bool_),  # that allows for a converter's steps
        ("known", np.float64),  # the given variance
        ("variance", np.float64),  # of the series' noise
        ("raw_variance", np.float64),  # and ahead of the filter
        ("order", np.int64),
        ("amplification", np.float64),  # of white noise, by its filter
    ],
    align=True,
)

SLOT = np.dtype(
    [
        ("omega", np.float64),
        ("line", np.int64),
        ("is_made", np.bool_),
        ("half_step", np.complex128),
        ("half_frame", np.complex128),
    ],
    align=True,
)


class Plan(Struct):
    """The settings."""

    channels: int
    parts: int
    length: int
    sample_rate: float
    first: int  # tone: 1 if the offset comes ahead of it
    max_order: int
    capacity: int  # tones, the offset and the uncounted ones included
    rules: Matrix  # `Rule`, and then a ln of a chance if that is negative
    log_false_alarm: float
    given_variance: float
    adaptive: bool
    channel_noise: int
    allows_covariance: bool
    follows_changes: bool
    follows_level: bool
    weakest_ratio: float
    band_low: float
    band_high: float
    has_band: bool
    candidates: Matrix  # low and high in radians, and a given frequency as it was given
    is_given: bool
    calibration: Complexes
    has_positions: bool
    wavelength: float
    wave_speed: float
    center_frequency: float
    most_work: float


class Frame(Struct):
    """The samples, and what has been done to them to make their noise white."""

    is_interleaved: bool
    allows_missing: bool
    decoded: Vector
    raw: Stack
    series: Stack  # filtered, and times the root of the weights
    live: int
    channels: Annotated[Array, Shape(CHANNEL, 1)]
    faults: Indices  # of every channel
    is_clipped: bool  # so many channels are that they stay in
    times: Vector  # u, from −1 to 1
    present: Vector
    missing: int
    weights: Vector
    roots: Vector
    is_weighted: bool
    has_levels: bool
    contrast: float
    aside: Indices  # the samples that were set aside: how many, the first, and the one after
    count: int  # of the samples that have a weight
    mass: float  # their sum
    delay: int  # the highest order of a filter
    taps: ComplexMatrix
    reflections: ComplexMatrix
    scratch: Matrix


class Noise(Struct):
    """The residual's covariance between channels."""

    is_correlated: bool
    is_unwhitened: bool  # it is correlated, but taken as independent
    rank: int
    is_exact: bool  # only rounding error is left
    products: ComplexMatrix  # the lower half; only its diagonal if it is independent
    trial: ComplexMatrix
    lower: ComplexMatrix
    unmixing: Stack  # the columns of the matrix that whitens it
    column: Complexes
    inverse_deviations: Vector
    likelihood: float
    prices: Matrix  # kept answers: the question's four numbers, then the level


class Model(Struct):
    """The tones, and the least-squares fit of their amplitudes."""

    size: int
    tones: Tones
    saved: Annotated[Array, Shape(TONE, 2)]
    saved_sizes: Indices
    slots: Annotated[Array, Shape(SLOT, 1)]
    waves: Stack
    sums: Stack  # with each channel, for each slot: Σ conj(wave)·series, then the same times u
    gram: ComplexMatrix  # of the columns: a real tone is a wave and its conjugate
    lower: ComplexMatrix
    firsts: Stack  # the same products, times u
    seconds: Stack  # and times u²
    projections: Stack  # on the orthonormal columns
    amplitudes: Stack
    whitened: Stack
    row: Stack
    column: ComplexMatrix
    curvature: Matrix
    curvature_lower: Matrix
    step: Vector
    residual: Stack
    tolerance: float


class Spectrum(Struct):
    """The residual's whitened power in nats, summed over channels, from −π to π."""

    grid: int
    power: Singles
    single: Singles
    is_current: bool
    is_uneven: bool
    unevenness: float  # in standard deviations
    window: Vector
    peaks: Matrix  # their frequencies, and their heights
    refused: Vector
    refusals: int


class Lines(Struct):
    """Envelopes, each traced on the beam towards its tone. An entry is never rewritten."""

    count: int
    failures: int  # of the trials on an uneven floor, since the noise was last judged
    pool: Annotated[Array, Shape(LINE, 1)]
    base: Baseband
    tracer: Tracer
    rival: Rival
    target: Matrix


class Table(Struct):
    """The fit of each order."""

    base: int  # the tones that come ahead of the counted ones
    last: int
    likelihoods: Vector
    prices: Vector  # summed up to each order
    scores: Vector
    is_out_of_range: Indices
    omegas: Matrix
    frequencies: Vector


class Effort(Struct):
    halt: Indices
    spent: float  # about a nanosecond each
    patience: float  # the present stage stops at this much
    was_cut_short: bool


class Joint(Struct):
    plan: Plan
    frame: Frame
    noise: Noise
    model: Model
    spectrum: Spectrum
    lines: Lines
    table: Table
    effort: Effort
    fft: Fft
    levels: Levels
    lattice: Lattice
    aperture: Aperture


open_joint = opener(Joint)
