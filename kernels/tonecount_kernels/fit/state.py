"""What the kernels work on. `count.workspace` allocates it, and docs/auto.md has the model.

Frequencies are radians a sample. A series is two rows, I and Q, that end in zeros; a real one uses
only the first. Evidence and prices are in nats.
"""

from typing import Annotated

import numpy as np

from tonecount_kernels.band.state import Band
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
from tonecount_kernels.numerics.fft import Fft

BLOCK = 128  # samples handled at a time, so that a few lines' waves stay in the first-level cache
MAX_DEGREE = 8  # of a line's phase and of its log level
MAX_TERMS = 32  # of a free envelope, which then covers 10 bins on each side
MAX_FILTER_ORDER = 32
MAX_RIVALS = 6  # steady tones that compete with one line
STRETCHES = 64  # of the frame, over which the noise's level is judged
NO_ENVELOPE = -1
BASELINE = 0  # the line at 0 Hz, which is never counted

START, STOP, JUMP = range(3)  # a line's edges
DATA, SERIES, TARGET, RESIDUAL = range(4)  # rows of `Frame.rows`
TERM, FREQUENCY, BEND, RATIO, PLACE, WIDTH = range(6)  # what an unknown is

LINE = np.dtype(
    [
        ("omega", np.float64),
        ("low", np.float64),  # the limits of omega
        ("high", np.float64),
        ("centre", np.float64),  # its own time is v = (n − centre) / half
        ("half", np.float64),
        ("bends", np.complex128, MAX_DEGREE + 1),  # log level + j·phase, on Chebyshev's T(v)
        ("level_degree", np.int64),
        ("phase_degree", np.int64),  # 1 if it does not drift
        ("places", np.float64, 3),  # the middle of each edge
        ("widths", np.float64, 3),  # 0 where it has none
        ("ratio", np.complex128),  # across its jump
        ("terms", np.int64),  # of its free envelope, beyond the first
        ("envelope", np.int64),  # one that the user gave
        ("middle", np.float64),  # its mean frequency
        ("reach", np.float64),  # the bins that it covers on each side of that
        ("isolation", np.float64),  # the share of its energy that no other line could explain
        ("spread", np.float64),  # the variance of omega, times its strength
        ("debt", np.float64),  # about the energy that refitting it would gain
        ("price", np.float64),
        ("floor", np.float64),  # the noise beside it, over the frame's
        ("rank", np.float64),
        ("over_fewer", np.float64),  # in prices of a tone: its region's lead over fewer lines,
        ("over_more", np.float64),  # and over more
        ("chance", np.float64),  # that it is a line of its own
        ("gain", np.float64),  # the filter's for its power, when that was last measured
        ("seen_at", np.float64),  # the noise there at its region's last visit; 0 for never
        ("visits", np.int64),
        ("turn", np.int64),  # of the search, at the last visit
        ("column", np.int64),  # its first vector in the equations
        ("slopes", np.int64),  # and that of its derivatives
        ("is_probe", np.bool_),  # its peak was hardly above those around it
        ("is_sketched", np.bool_),  # its last visit left its finer shape for later
        ("is_new", np.bool_),  # the filter was fitted with it in the residual, so it stays for now
        ("is_vouched", np.bool_),  # the floor beside it is other tones, so it pays no more
        ("in_cluster", np.bool_),  # it is one of many close tones that leave nothing between them
        ("is_held", np.bool_),  # it is subtracted, but no longer fitted or counted
        ("is_unsought", np.bool_),  # it is held since the options or another pulse exclude it
        ("is_left", np.bool_),  # it is held for the options alone, and stays in the residual
        ("marked", np.bool_),
    ],
    align=True,
)

CHANNEL = np.dtype(
    [
        ("source", np.int64),  # its number in the frame
        ("scale", np.float64),
        ("mean", np.complex128),
        ("energy", np.float64),  # of its series
        ("precision", np.float64),  # the variance of one value's rounding error
        ("known", np.float64),  # the given variance of one value, or 0
        ("weight", np.float64),  # the nats in a unit of its energy
        ("variance", np.float64),  # of a sample's noise, ahead of the filter and the mixing
    ],
    align=True,
)

# What follows from a steady member's frequency, kept until that changes.
CARRIER = np.dtype(
    [
        ("omega", np.float64),
        ("half_step", np.complex128),  # exp(j·omega/2)
        ("half_frame", np.complex128),  # exp(j·omega·length/2)
        ("block_step", np.complex128),
        ("gain", np.complex128),  # of the filter
        ("phasor", np.complex128),  # at the start of the current block
    ],
    align=True,
)

# A real unknown that the channels share. Its derivative is factor · amplitude · the vector.
UNKNOWN = np.dtype(
    [(name, np.int64) for name in ("line", "vector", "kind", "index")]
    + [("factor", np.complex128), ("crowding", np.float64), ("is_pinned", np.bool_)],
    align=True,
)

Lines = Annotated[Array, Shape(LINE, 1)]


class Plan(Struct):
    """The settings, which no kernel writes."""

    channels: int
    sample_rate: float
    max_order: int
    capacity: int  # lines in the fit, counted or not
    rules: Matrix  # a `layout.Rule` in each row, then its `rule_chances`
    uses_auto: bool
    log_false_alarm: float
    weights: Matrix  # of the signs, for each question of `count.odds`
    given_variance: float  # 0 if unknown
    adaptive: bool
    channel_noise: int
    allows_covariance: bool
    follows_changes: bool  # lines may have shapes
    follows_level: bool  # the samples may have weights and a gain
    most_work: float
    weakest_ratio: float  # of amplitudes, from the dynamic range; 0 for no limit
    has_band: bool
    band_low: float
    band_high: float
    candidates: Matrix  # the limits of each one's omega, and a given frequency as it was written
    is_given: bool
    envelopes: Stack  # scaled to unit power
    envelope_scales: Vector
    time_spreads: Vector  # the rms duration of each envelope
    is_joint: bool  # the results have the channels' columns
    calibration: Complexes
    delays: Vector


class Frame(Struct):
    """The samples, and what makes their noise white."""

    parts: int  # 1 for real samples, 2 for IQ
    frame_length: int
    fit_offset: bool
    cut_before: float  # samples that a narrow band's filter took from the frame's start,
    cut: float  # and from both ends
    is_interleaved: bool
    allows_missing: bool  # NaN marks a missing sample, not a bad frame
    decoded: Vector
    rows: Annotated[Array, Shape(np.float64, 4)]  # [DATA to RESIDUAL, channel, part, sample]
    source: int  # DATA, or SERIES if whitening changes it
    scratch: Stack  # three series
    live: int  # the channels that were taken in
    rank: int  # and those of them whose noise does not repeat the others'
    channels: Annotated[Array, Shape(CHANNEL, 1)]
    faults: Indices  # of every channel
    is_clipped: bool
    missing: int
    lead_in: int  # of them, the zeros that the frame starts with,
    lead_out: int  # and ends with
    lost: Indices  # the others: how many, the first, and the one after the last
    present: Vector  # 1 or 0 for each sample, if any is missing
    filter: Complexes
    filter_order: int
    length: int  # of the whitened series: frame_length − filter_order
    is_weighted: bool
    roots: Vector  # of the whitened samples' weights, whose mean is 1
    count: int  # of the samples that have a weight
    unevenness: float  # about the highest sidelobe that the weights give a tone


class Noise(Struct):
    """What is known of the noise, and room to measure it."""

    thresholds: Matrix  # kept answers: the question's four numbers, then the level
    cells: Vector  # of the spectrum, around a line
    ranked: Vector
    reflections: Complexes
    is_click: Vector
    weights: Vector
    roots: Vector  # running sums over the stretches: of the powers' fourth roots,
    counts: Vector  # and of the samples
    is_cut: Indices
    levels: Vector
    contrast: float  # of the highest level to the lowest
    aside: Indices  # the samples that were set aside: how many, the first, and the one after
    has_window: bool
    window_kind: int
    window_period: int
    step_at: int  # the first sample after the gain's step; 0 if there is none
    step: float
    is_mixed: bool  # the channels are combined, so that their noise is independent
    is_correlated: bool
    mixing: ComplexMatrix  # from the combined channels back to the frame's
    products: ComplexMatrix
    lower: ComplexMatrix
    column: Complexes


class Model(Struct):
    """The lines, and what they leave. Past the capacity lie the lines of trials, then backups."""

    lines: Lines
    amplitudes: Annotated[Array, Shape(np.complex128, 3)]  # [line, term, channel]
    uniques: Matrix  # [line, channel]: the energy that only this line explains
    size: int
    rss: Vector  # of each channel
    free: float  # the degrees of freedom in one channel's residual
    members: Indices  # the lines that are being fitted
    member_count: int
    target: int  # the row that they are fitted to
    is_synced: bool  # the residual is the target less the members
    tolerance: float  # nats that a refinement may leave
    holds_apart: bool  # close tones stop where the noise hides their gap
    halt: Indices  # another thread sets its one element to stop the work
    spent: float  # operations on this frame, scaled to about a nanosecond each
    was_cut_short: bool


class Equations(Struct):
    """Normal equations. A vector v stands for two real columns, v and j·v; the channels follow."""

    linear: int  # vectors with an amplitude in each channel
    vectors: int  # and with the derivatives
    gram: Matrix  # its upper half
    upper: Matrix  # the Cholesky factor of the linear rows, then the Schur complement
    inverse_pivots: Vector
    solution: Matrix
    left: Vector  # each channel's energy, with the best amplitudes
    unknowns: Annotated[Array, Shape(UNKNOWN, 1)]
    count: int
    curvature: Matrix
    lower: Matrix  # its Cholesky factor, with the diagonal inverted
    pulls: Vector
    projections: Vector
    step: Vector
    carriers: Annotated[Array, Shape(CARRIER, 1)]
    tables: Stack  # each carrier over one block
    sums: ComplexMatrix
    blocks: Stack  # each vector over one block
    is_zero: Indices  # in that block


class Spectrum(Struct):
    """What a tone would gain at each frequency, with a guard point at each end."""

    fft: Fft
    pairs: Fft  # of half the size, for real samples
    twiddles: Annotated[Array, Shape(np.float32, 2)]
    grid: int  # points around the whole circle
    points: int  # of them in `power`
    power: Singles
    single: Singles  # that of one channel or one beam
    plain: Singles  # of the samples themselves, under a taper
    has_plain: bool
    sums: Singles
    is_current: bool
    is_flat: bool
    peaks: Matrix  # rows of a frequency and a height, from the highest
    peak_count: int
    listed: complex  # the band of `power` that they were taken from, as its two ends; else 0


class Search(Struct):
    """The state of `auto`'s search."""

    refused: Matrix  # peaks that did not pay, as in `Spectrum.peaks`
    refusals: int
    is_crowded: bool  # the probes have proved to be tones
    has_hump: bool  # close peaks have proved to be no cluster of tones
    probe_failures: int  # visits to them that found no changing line
    minds_clicks: bool  # shapes wait until any have been set aside
    has_colour: bool  # a filter has been tried
    turn: int
    step_trials: int
    last_seed: float  # of a brief line: its frequency plus its time
    count: int  # of the lines in the region
    omega: float  # the middle of the region that is being explained,
    reach: float  # and its bins on each side
    clear_bins: float  # to the nearest line outside it that is about as strong
    has_baseline: bool
    floor: float  # there, over the frame's, and at least 1
    level: float  # the same as an energy
    tone_price: float
    best: float  # the objective of the best account so far
    best_price: float
    best_by_count: Vector  # and of the best with each number of lines
    gate_share: float  # of the plain tone's energy, that a gate promises
    least_room: float  # a rival of this price is always tried
    best_count: int  # its lines; −1 for the model's own
    excess: float  # what it leaves above the floor
    gains: Vector
    amplitude: float  # of the line that the baseband lacks
    blocks: Stack  # of the baseband
    basis: Matrix  # Chebyshev's polynomials there
    bends: Complexes
    lengths: Indices  # of the spectrograms' segments
    stages: Annotated[Array, Shape(np.int64, 3)]
    stage_counts: Indices
    roots: Annotated[Array, Shape(np.complex64, 2)]
    orders: Annotated[Array, Shape(np.int64, 2)]
    windows: Matrix
    cells: Singles
    powers: Singles


class Table(Struct):
    """The fit of each order."""

    base: int  # the lines that come ahead of the counted ones
    last: int
    likelihoods: Vector
    prices: Vector  # summed up to each order
    scores: Vector
    is_barred: Indices  # it counts a tone below the dynamic range
    refusals: Indices  # the flag that says what its last tone's price was set by
    omegas: Matrix
    values: Complexes  # a line's amplitude in each live channel
    envelope: ComplexMatrix  # of a line, at a few points; and its terms
    frequencies: Vector
    signs: Matrix  # of each line, which its chances follow from
    law: Vector  # of the true count


class Given(Struct):
    """Given frequencies: an orthonormal basis, and the triangle that leads back to the tones."""

    needs_basis: bool
    basis: Stack
    triangle: Matrix
    sampled: int  # if not 0, only so many samples of the residual were made


class Fit(Struct):
    """One thread's workspace."""

    plan: Plan
    frame: Frame
    noise: Noise
    model: Model
    equations: Equations
    spectrum: Spectrum
    search: Search
    table: Table
    given: Given
    aperture: Aperture
    band: Band


open_fit = opener(Fit)
