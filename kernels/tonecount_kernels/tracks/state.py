"""All that a tracker remembers, and its scratch. None of it grows."""

from typing import Annotated

import numpy as np

from tonecount_kernels.compiler.structs import (
    Indices,
    Matrix,
    Shape,
    Singles,
    Stack,
    Struct,
    Vector,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import Fft

SingleRows = Annotated[Array, Shape(np.float32, 2)]
SingleStack = Annotated[Array, Shape(np.float32, 3)]
ComplexRows = Annotated[Array, Shape(np.complex128, 2)]

# Values of `Grid.watched`. Noise beside DC has no known law, so only counted tones matter there.
UNWATCHED, TONES_ONLY, WATCHED = range(3)

# Columns of `Tracks.table`.
NUMBER = 0  # the id, or TENTATIVE
BORN, SCORE, PRESENCE, UNSEEN, LOOKS_SEEN, SNR = range(1, 7)
PLACE, VARIANCE, SPEED = 7, 8, 9  # over all the modes
CLAIM = 10  # the detection that it has in this frame, or one of the values below
KIN, HARMONIC, NEXT_KIN, NEXT_HARMONIC, VOTES = range(11, 16)
SEAT = 16  # its row of `Channels.signatures`
ROUGHNESS = 17  # how much its level changes from frame to frame, from 0 to 1
HOME = 18  # where it last stayed for long
CLUTTER = 19  # the stray peaks that are expected about it in this frame, a bin
AVERAGING = 20  # the variance of its signature, as a share of one frame's
# When it was last found: also its speed then, and the bins that it may have moved unnoticed.
LAST_FRAME, LAST_PLACE, LAST_SWEEP, LAST_PACE, LAST_SLACK = range(21, 26)
MODES = 26
# Columns of each mode of motion, from MODES on.
CHANCE, AT, RATE, AT_AT, AT_RATE, RATE_RATE, EVIDENCE, PULL, PULL_SQUARED = range(9)
MODE_FIELDS, MODE_COUNT = 9, 3
TABLE_FIELDS = MODES + MODE_COUNT * MODE_FIELDS
TENTATIVE = -1
UNCLAIMED, HIDDEN, MASKED = -1, -2, -3  # the last two: by a line that it crosses, and by the floor

# Columns of `Detections.table`.
WHERE, SPREAD, SWEEP, OWNER = range(4)
POWER, LEVEL = 4, 5  # over the floor of this frame; and the line's own over the slow floor
SHARE = 6  # a counted tone's, of the power in the bins that it sweeps through
DETECTION_FIELDS = 7


class Grid(Struct):
    """The frames, and the points at which their spectra are taken."""

    length: int
    parts: int
    size: int  # points in the whole circle
    points: int  # that are kept: half of them for real samples
    density: float  # points in a bin
    cell: int  # points in a cell, of about four bins
    look: float  # that a frame is worth
    stride: float  # frame lengths from one frame to the next
    sample_rate: float
    frame_rate: float
    # For a narrow band, what takes the frames to the signal that the results describe.
    shift: float  # bins
    snr_gain: float
    whole: int  # its bins
    is_whole_complex: bool
    watched: Annotated[Array, Shape(np.int8, 1)]


class Spectrum(Struct):
    removes_offset: bool
    taper: int
    contrast: float  # lately, of the highest point to the lowest floor
    tapers: Matrix
    leaks: SingleRows  # for each taper, the most that a line leaks so many points away
    widths: Vector  # of each taper's main lobe, against the untapered one
    gains: Vector  # the share of a line's SNR that each keeps
    values: Stack  # [channels, parts, samples]
    twiddles: SingleRows
    series: SingleStack  # [channels, parts, points]
    power: Singles


class Channels(Struct):
    count: int
    freedom: float  # how many independent channels the summed power behaves like
    amplification: float  # the most by which whitening raises what the channels do not share
    states: Indices  # the faults that the latest count found
    variances: Vector  # of that power, in each of a few bands
    covariance: ComplexRows
    factor: ComplexRows
    whitened: SingleStack
    signatures: ComplexRows
    spare: ComplexRows


class Floor(Struct):
    looks: float
    due: float
    noisiness: float  # the variance of `average` as a share of one look's
    lowest: float
    gain: float
    filling: float  # the mean of `average` over the slow floor, against that in white noise
    average: Singles
    lately: Singles  # the same over fewer looks, with the lines left in
    inverse: Singles  # of the slow floor
    bridged: Singles  # the power over the slow floor, with the known lines cut out
    extra: Singles  # the floor in this frame over the slow one, from surges and leakage
    whitened: Singles
    cells: Singles
    medians: Singles
    recent: Singles
    surges: Singles
    sums: Vector
    fit: Matrix


class Faint(Struct):
    birth: float
    mass: SingleRows


class Detections(Struct):
    count: int
    threshold: float  # nats, for a peak that no frame counted
    strongest: float  # the highest power of this frame's tones
    table: Matrix
    peaks: Indices
    litter: Vector  # in each cell, the recent detections that led nowhere, a bin and a look
    wakes: Vector  # in each cell, the fading level of the lines that swept through it


class Tracks(Struct):
    count: int
    most: int  # that are confirmed
    next_id: int
    next_kin: int
    refused: int
    price: float  # the evidence that confirms a line
    cap: float  # on one look's
    rarity: float  # exp(−cap)
    least_share: float  # of the strongest tone's power, for a track to start
    table: Matrix
    affinity: Matrix
    kin_due: float
    kin_tones: Matrix
    kin_summary: Vector
    kin_members: Indices
    kin_labels: Indices


class Tracker(Struct):
    frame: int
    grid: Grid
    fft: Fft
    spectrum: Spectrum
    channels: Channels
    floor: Floor
    faint: Faint
    detections: Detections
    tracks: Tracks
