"""What the kernels work on: one frame's fit, with every buffer that it needs.

Frequencies are radians a sample. Time runs from the frame's centre, as t in samples or as u in
[−1, 1]. A series is two rows, I and Q; a real one uses only the first. Evidence is in nats.
"""

from typing import Annotated

import numpy as np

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
from tonecount_kernels.numerics.cholesky import Equations
from tonecount_kernels.numerics.fft import Fft

BLOCK = 128  # samples handled at a time: a few tones' carriers then stay in the first-level cache
PIECE = 2048  # samples that are taken in at a time
STRIDE = 32  # four times LANES
WEIGHT_STRETCHES = 32
SCOUT_DELAYS = 0, 1, 3, 9  # any two aliases differ in phase by a fifth of a turn at one of them
NO_ENVELOPE = NO_LINE = -1
NO_FREQUENCY = 1e9


# A steady tone is amplitude · exp(j·omega·t), times its known envelope if it has one. Row 0 of
# `Model.tones` is the baseline: amplitude + slope·u. A tone that changes is a line in the pool.
TONE = np.dtype(
    [
        ("amplitude", np.complex128),
        ("slope", np.complex128),
        ("omega", np.float64),
        ("low", np.float64),  # the limits of omega
        ("high", np.float64),
        ("price", np.float64),  # the evidence that it must bring to be worth its place
        ("debt", np.float64),  # the energy that refitting it would probably gain
        ("energy", np.float64),  # of its own waveform
        ("strength", np.float64),  # the same, less what close tones cancel
        ("unique", np.float64),  # the energy that no other tone could explain
        ("spread", np.float64),  # the variance of omega, for unit noise
        ("reach", np.float64),  # the bins that a line covers to either side
        ("traced_at", np.float64),  # the RSS when it was last tried as a line; 0 if that is void
        ("trials", np.int64),  # that it has had as a line
        ("line", np.int64),
        ("parameters", np.int64),  # of its line, beyond a steady tone's three
        ("envelope", np.int64),
        ("column", np.int64),  # of its amplitude in the normal equations
        ("active", np.bool_),  # the next refinement may change it
        ("marked", np.bool_),  # scratch, for whichever step is running
        ("tried", np.bool_),
        ("outside_floor", np.bool_),  # the noise filter was fitted without it
        ("has_slope", np.bool_),  # of the baseline
        ("is_clear", np.bool_),  # it stands so far above any floor that it must be counted
        ("is_vague", np.bool_),  # its peak was hardly above those around it
        ("was_cut", np.bool_),  # its line has been tried with a free envelope
        ("was_offered", np.bool_),  # to a line nearby, as part of its skirt
        ("was_split", np.bool_),  # steady tones have had their chance against its line
    ],
    align=True,
)

# What is derived from one tone's frequency, kept until that changes.
CARRIER = np.dtype(
    [
        ("half_step", np.complex128),  # exp(j·omega/2)
        ("half_frame", np.complex128),  # exp(j·omega·length/2)
        ("block_step", np.complex128),
        ("gain", np.complex128),  # of the noise filter
        ("phasor", np.complex128),  # scratch: at the start of the current block
        ("sum", np.complex128),  # of residual · conj(carrier)
        ("moment", np.complex128),  # the same, weighted by u
        ("omega", np.float64),
        ("column", np.int64),  # of its frequency in the normal equations; 0 if it has none
    ],
    align=True,
)

# A steady tone on its way into a series: its weight at the start of the current block.
TERM = np.dtype([("weight", np.complex128), ("tone", np.int64)], align=True)

# One part's extreme values, and whether two pieces of the frame share them.
RAILS = np.dtype(
    [("low", np.float64), ("high", np.float64), ("low_twice", np.bool_), ("high_twice", np.bool_)],
    align=True,
)

# A threshold, with all that it depends on apart from the settings.
THRESHOLD = np.dtype(
    [(name, np.float64) for name in ("level", "width")]
    + [(name, np.int64) for name in ("freedom", "length", "values", "envelope")],
    align=True,
)
KEPT_THRESHOLDS = 32

SNAPSHOT = np.dtype([("rss", np.float64), ("price", np.float64), ("size", np.int64)], align=True)

# Snapshot slots. From FIRST_ROW on they hold the table: one fit for each order.
BEST, TRIAL, SPARE, STEP, LOWEST, FIRST_ROW = range(6)

RAW, BARE, DERIVED = range(3)  # rows of `Frame.series`
PLAIN, WEIGHTED = range(2)  # and of `Model.residuals`


class Plan(Struct):
    """The settings, which no kernel writes."""

    sample_rate: float
    max_order: int
    capacity: int  # tones in the fit, counted or not
    rules: Matrix  # a `layout.Rule` in each row
    uses_auto: bool
    log_false_alarm: float
    given_variance: float  # 0 if unknown
    adaptive: bool
    follows_changes: bool  # tones may be lines, and samples missing
    follows_level: bool  # the samples are weighed
    fft_work: float  # the operations of the frame's FFT, as the unit of its budgets
    most_work: float  # for one frame, in the unit of `Effort.spent`
    weakest_ratio: float  # of amplitudes, from the dynamic range; 0 for no limit
    has_band: bool
    band_low: float
    band_high: float
    bands: Matrix
    frequencies: Matrix  # each given frequency, as the user wrote it and as omega
    envelopes: Stack  # scaled to unit power
    envelope_scales: Vector
    time_spreads: Vector  # the rms duration of each envelope


class Frame(Struct):
    """The samples, divided by `scale`, and the series that the tones are fitted to."""

    parts: int  # 1 for real samples, 2 for IQ
    fit_offset: bool
    decoded: Vector  # one piece
    raw: Matrix
    frame_length: int
    scale: float
    raw_energy: float
    raw_mean: complex
    allows_missing: bool  # NaN marks a missing sample, not a bad frame
    missing: int
    lead_in: int  # of them, the zeros that the frame starts with,
    lead_out: int  # and ends with
    present: Annotated[Array, Shape(np.bool_, 1)]  # each sample, if any is missing
    rails: Annotated[Array, Shape(RAILS, 1)]
    precision: float  # the variance of one value's rounding error
    known_variance: float  # of one value; 0 if unknown
    filter: Complexes
    filter_order: int
    length: int  # frame_length − filter_order
    series: Stack  # RAW is `raw`; BARE is that less the lines; DERIVED is that filtered
    source: int  # which of them the tones are fitted to
    series_energy: float
    is_weighted: bool
    weights: Vector  # of the series' samples: all 1, unless it is weighted
    stretch_weights: Vector
    lost_values: int  # by which the weights shorten the series, in effect


class Floor(Struct):
    """What is known of the noise."""

    lattice: Lattice
    white_variance: float  # of a filtered sample, in the unit of the input
    coloured_variance: float
    coloured_offset: complex
    has_levels: bool  # the weights follow an uneven level
    had_levels: bool  # so did those of the frame itself, which are kept while it is filtered
    raw_weights: Vector
    is_crowded: bool  # the vague peaks that were probed have proved to be tones
    had_collision: bool  # two tones that ran together were taken as one
    cells: Vector  # of the spectrum, around a tone
    ranked: Vector
    window: Vector  # through which brief lines are looked for


class Model(Struct):
    """The tones, and what they leave."""

    tones: Annotated[Array, Shape(TONE, 1)]
    size: int
    spent: int  # parameters of what was fitted and then taken out of the data
    residuals: Stack
    residual: Matrix  # the plain one
    synced: bool  # `residual` belongs to `tones`
    sampled: int  # if not 0, only so many samples of `residual` were made
    rss: float
    residual_sum: complex
    residual_moment: complex
    target: Matrix  # the residual, with the tones that are being refitted put back


class Effort(Struct):
    """How exact the fit must be, and what it may cost."""

    tolerance: float  # nats
    halt: Indices  # another thread sets its one element to stop the work
    holds_apart: bool  # close tones stop where the noise hides their gap
    slack: float  # energy that a refinement may leave, while far more is still unexplained
    spent: float  # operations on this frame, scaled to about a nanosecond each
    limit: float
    patience: float  # trials that have not been paying stop here
    was_cut_short: bool  # some work was left undone for the limit
    goal: float  # during a trial, about the RSS that it must reach; else 0


class Table(Struct):
    """Snapshots of the model: one for each order, and those that trials go back to."""

    saved: Annotated[Array, Shape(TONE, 2)]
    snapshots: Annotated[Array, Shape(SNAPSHOT, 1)]
    last_row: int
    rows_valid: bool  # the search's own path is still the table
    rows_were_valid: bool  # before the trial
    likelihoods: Vector
    scores: Vector
    unsorted: Vector  # a row's frequencies
    thresholds: Annotated[Array, Shape(THRESHOLD, 1)]


class Waves(Struct):
    """The tones that a refinement works on, and their waveforms."""

    members: Indices  # the baseline, then the active tones
    member_count: int
    members_steady: bool
    has_everyone: bool
    carriers: Annotated[Array, Shape(CARRIER, 1)]
    terms: Annotated[Array, Shape(TERM, 1)]
    blocks: Stack  # each carrier over one block
    ramp: Vector  # 0, 1, 2, ...
    lane_bits: Matrix  # each bit of each lane's number
    block: Matrix  # of a tone with its envelope
    jacobian: Stack


class Spectrum(Struct):
    """The residual's spectrum, in units of its mean."""

    twiddles: Annotated[Array, Shape(np.float32, 2)]
    grid: int  # points around the whole circle
    points: int  # of them in `power`
    power: Singles
    summits: Singles  # the highest of each STRIDE points
    unit: float  # the energy that a power of 1 stands for
    size: int  # tones in the fit when it was taken; −1 once it is useless
    kept_size: int  # the same before the trial, if that has taken no spectrum
    is_tested: bool
    is_flat: bool


class Scouting(Struct):
    """A long frame's scout."""

    stride: int  # 0 if there is none
    scout: Indices  # a packed `Fit`
    series: Stack  # at each delay
    amplitudes: Annotated[Array, Shape(np.complex128, 2)]  # of each tone at each delay
    omegas: Matrix


class Given(Struct):
    """Given frequencies: an orthonormal basis, and the triangle that leads back to the tones."""

    needs_basis: bool
    basis: Stack
    triangle: Matrix
    filtered_basis: Stack
    filtered_triangle: Matrix
    odd: Matrix  # part of the series


class Lines(Struct):
    """The tones that change. They are taken out of the series before steady ones are fitted."""

    pool: Annotated[Array, Shape(LINE, 1)]  # never rewritten, so that snapshots can point into it
    count: int
    is_subtracted: Annotated[Array, Shape(np.bool_, 1)]
    is_wanted: Annotated[Array, Shape(np.bool_, 1)]
    is_kept: Annotated[Array, Shape(np.bool_, 1)]  # subtracted for good, though no tone has it
    failures: int  # trials since the last one that paid well
    has_moved: bool  # the last trial changed its line
    base: Baseband
    tracer: Tracer
    rival: Rival


class Fit(Struct):
    """One thread's workspace, for the steps that need most of it. The others take their records."""

    plan: Plan
    frame: Frame
    floor: Floor
    model: Model
    effort: Effort
    table: Table
    waves: Waves
    equations: Equations
    fft: Fft
    spectrum: Spectrum
    scouting: Scouting
    given: Given
    lines: Lines
    levels: Levels


open_fit = opener(Fit)
