"""What goes into the kernels and what comes out. Importing this loads no numba."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Array = NDArray[Any]

# How a rule scores the orders. Its three parameters follow each name.
RULE_AUTO = 0  # none: the false-alarm rate is a setting
RULE_LINEAR = 1  # the penalty of one tone
RULE_PMEP_C = 2  # kappa1, kappa2, kappa3; PMEP-IR is (0, kappa, 1)
RULE_PMEP_I = 3  # kappa
RULE_EEF = 4
RULE_GMDL = 5
RULE_NMDL = 6
RULE_RRT = 7  # alpha

# How the values of a frame are stored. Integers stand for values in [−1, 1).
FLOAT64, FLOAT32, INT16, INT8, UINT8 = range(5)
ENCODINGS = {np.dtype(code): kind for kind, code in enumerate(("f8", "f4", "i2", "i1", "u1"))}

# Columns of `Columns.summary`.
STATUS, COUNT, LAST_ORDER, NOISE_VARIANCE, OFFSET_I, OFFSET_Q, FLAGS, FAMILY_COUNT = range(8)
CONFIDENCE, SUMMARY_FIELDS = 8, 9  # NaN for a named criterion, like the other chances
STATUS_OK, STATUS_NOT_FINITE, STATUS_TOO_LARGE = range(3)

# Squares of larger samples, and so the noise variance, would not fit a float64.
MAX_MAGNITUDE = 1e150

# Columns of `Columns.tones`.
FREQUENCY, AMPLITUDE, PHASE, SNR_DB, FREQUENCY_STD, DRIFT_RATE, DECAY_RATE = range(7)
START, STOP = 7, 8  # seconds from the frame's first sample; NaN where it runs to the frame's edge
FAMILY, HARMONIC, TONE_CONFIDENCE = 9, 10, 11
TONE_FIELDS = 12

# Columns of `Columns.orders`.
LOG_LIKELIHOOD, PENALTY, SCORE, PROBABILITY = range(4)
ORDER_FIELDS = 4

# Bits of the FLAGS column.
FLAG_MAX_ORDER = 1
FLAG_CLIPPING = 2
FLAG_MIRROR_IMAGE = 4
FLAG_CLOSE_PAIR = 8
FLAG_LEVEL_CHANGE = 16
FLAG_COLOURED_RESIDUAL = 32
FLAG_SET_ASIDE = 64
FLAG_GAIN_STEP = 128
FLAG_PHASE_JUMP = 256
FLAG_WORK_LIMIT = 512
FLAG_UNEXPLAINED_PEAK = 1024
FLAG_FAULTY_CHANNEL = 1 << 20
FLAG_AMBIGUOUS_BEARING = 1 << 21
FLAG_CORRELATED_NOISE = 1 << 22
FLAG_POOR_ARRAY_FIT = 1 << 23
# These are no warnings. They say what refused the order after the count.
REFUSED_BY_FLOOR = 1 << 24
REFUSED_BY_RANGE = 1 << 25
REFUSED_BY_NOISE = 1 << 26
REFUSALS = REFUSED_BY_FLOOR | REFUSED_BY_RANGE | REFUSED_BY_NOISE

# Rows of `Columns.places`, each of which holds only while the flag of its name is raised.
PLACE_SET_ASIDE, PLACE_GAIN_STEP, PLACE_PHASE_JUMP, PLACE_PEAK = range(4)
PLACE_KINDS = 4
PLACED_FLAGS = FLAG_SET_ASIDE | FLAG_GAIN_STEP | FLAG_PHASE_JUMP | FLAG_UNEXPLAINED_PEAK

# Their columns. Times are in seconds from the frame's first sample, and equal for an instant. The
# size is the number of samples set aside between them, the step in dB, or the jump in radians.
# A peak has only a size, which is its frequency.
PLACE_START, PLACE_STOP, PLACE_SIZE = range(3)
PLACE_FIELDS = 3

# A direction, in degrees, as arrivals, tracks and a radar's echoes all hold it. An angle that the
# array cannot tell is NaN.
BEARING, BEARING_STD, ELEVATION, ELEVATION_STD = range(4)
DIRECTION_FIELDS = 4
ARRIVAL_AMPLITUDE, ARRIVAL_FIELDS = DIRECTION_FIELDS, DIRECTION_FIELDS + 1
MAX_ARRIVALS = 6
MAX_AMBIGUOUS = 7  # other bearings that fit as well

# In a joint count, a row of `Columns.tones` goes on with these, and then each channel's phase. The
# lists are NaN past their ends.
ARRIVALS = TONE_FIELDS
AMBIGUOUS_BEARINGS = ARRIVALS + MAX_ARRIVALS * ARRIVAL_FIELDS
ARRAY_FIT = AMBIGUOUS_BEARINGS + MAX_AMBIGUOUS
CHANNEL_AMPLITUDES = ARRAY_FIT + 1

# And `Columns.places` goes on with a row for each channel. The level is in dB over the median's.
CHANNEL_ROWS = PLACE_KINDS
CHANNEL_FAULT, CHANNEL_VARIANCE, CHANNEL_LEVEL = range(3)
SOUND, DEAD, STUCK, CLIPPING, NOISY, COPIED, DEPENDENT = range(7)

# The noise between channels.
ADAPTIVE, INDEPENDENT, CORRELATED = range(3)

# Bytes that JSON text never holds, which stand in a template for what is spliced in, and its end.
NUMBER_MARK, WHOLE_MARK, LABEL_MARK, END_MARK = range(4)
# A step to a number is (array, cell, a cell to subtract or −1, a constant to add). After a frame's:
LAST_STEP = (-1, -1, -1, 0)


class Rule(NamedTuple):
    """A criterion with its parameters settled."""

    kind: int
    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    min_order: int = 0


class Geometry(NamedTuple):
    """Where an array's channels are, and when they sample: all that directions need."""

    positions: Floats  # [channels, 3], in the wavelength's unit
    delays: Floats  # [channels]: how late each is sampled, in the inverse of the frequencies' unit
    # For all frequencies, or 0. It is negative where the phase grows with the path, as in a beat.
    wavelength: float
    wave_speed: float = 0.0
    center_frequency: float = 0.0


@dataclass(frozen=True)
class Channels:
    """What a joint count adds to the settings."""

    count: int
    noise: int
    allows_covariance: bool  # the frame is long enough to measure one
    # For each rule: the ln of the chance of a false tone that its constant stands for, or 0.
    rule_chances: tuple[float, ...]
    calibration: Array  # [count], complex
    delays: Floats  # [count]
    geometry: Geometry | None = None


class Stage(NamedTuple):
    """A mixer, a filter and a decimator. Output m weighs the samples from first + m·step on."""

    length: int  # of what comes in
    is_complex: bool
    cycles: float  # a sample, of the mixer
    step: int
    taps: Floats
    first: int
    outputs: int
    takes_power: bool = False  # they are then the squared magnitudes
    leak: float = 0.0  # the most amplitude that it leaves of what it should stop

    @property
    def gives_complex(self) -> bool:
        return (self.is_complex or self.cycles != 0) and not self.takes_power


@dataclass(frozen=True)
class Source:
    """The frames that come in, where stages turn them into those that are counted."""

    stages: tuple[Stage, ...]  # one or two
    # The signal that the results describe: the frames, or after demodulation their power.
    frame_length: int
    is_complex: bool
    sample_rate: float
    shift: float  # its frequency at the counted frames' 0
    lead: float  # seconds from its first sample to theirs
    noise_gain: float  # the variance of its white noise in them, over that in it
    reports_mean: bool  # as the offset, which they do not hold


@dataclass(frozen=True)
class Settings:
    """Everything that is fixed from frame to frame. Frequencies are in `sample_rate`'s unit.

    With a `source`, the rest describes the frames that its stages give.
    """

    frame_length: int
    is_complex: bool
    sample_rate: float
    max_order: int
    rules: tuple[Rule, ...]  # the first decides; the others are compared with it
    false_alarm: float
    noise_variance: float | None
    adaptive: bool
    fit_offset: bool
    dynamic_range_db: float | None
    frequencies: Floats | None  # [candidates]
    bands: Floats | None  # [candidates, 2]
    search_band: tuple[float, float] | None
    envelopes: NDArray[np.complex128] | None  # [1 or candidates, frame_length]: e·exp(jψ)
    center_frequency: float | None = None
    channels: Channels | None = None  # of a joint count, whose results have more columns
    source: Source | None = None


class Frames(NamedTuple):
    """Frames as they lie in memory, with I and Q interleaved. They may overlap."""

    stored: NDArray[np.uint8]  # contiguous, and aligned for the encoding
    encoding: int
    hop_bytes: int


class Columns(NamedTuple):
    """The results of a run of frames."""

    summary: Floats  # [frames, SUMMARY_FIELDS + compared rules]
    tones: Floats  # [frames, max_order, TONE_FIELDS], NaN past the count
    orders: Floats  # [frames, max_order + 1, ORDER_FIELDS], NaN where not evaluated
    order_frequencies: Floats  # [frames, ·]: order k's k values start at k(k − 1)/2
    # [frames, PLACE_KINDS, PLACE_FIELDS]. The default is for batches that were pickled without it.
    places: Floats = np.empty((0, PLACE_KINDS, PLACE_FIELDS))

    @classmethod
    def allocate(cls, settings: Settings, frames: int) -> "Columns":
        order, channels = settings.max_order, settings.channels.count if settings.channels else 0
        fields = CHANNEL_AMPLITUDES + 2 * channels if channels else TONE_FIELDS
        return cls(
            np.empty((frames, SUMMARY_FIELDS + len(settings.rules) - 1)),
            np.empty((frames, order, fields)),
            np.empty((frames, order + 1, ORDER_FIELDS)),
            np.empty((frames, order * (order + 1) // 2)),
            np.zeros((frames, PLACE_KINDS + channels, PLACE_FIELDS)),
        )

    def rows(self, start: int, stop: int) -> "Columns":
        return Columns(*(column[start:stop] for column in self))
