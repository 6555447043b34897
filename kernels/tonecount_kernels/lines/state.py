"""A line, and the baseband copy that it is fitted on.

A line is pieces(u) · exp(level·u + j·omega·t + j·Σ phases[k]·u^k), with t in samples from the
frame's centre and u = 2t/N. A glide has one constant piece. Otherwise `level` is 0, and each piece
is silent or a complex polynomial.
"""

from typing import Annotated

import numpy as np

from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.compiler.structs import Complexes, Indices, Matrix, Shape, Struct, Vector
from tonecount_kernels.layout import Array

BLOCKS = 64  # across the frame, so a line is followed to 32 bins on each side
MOST_BLOCKS = 2 * BLOCKS  # a short line's blocks are cut finer
MAX_DEGREE = 8
MAX_PIECES = 24
PIECE_TERMS = 4

LINE = np.dtype(
    [
        ("omega", np.float64),
        ("level", np.float64),
        ("degree", np.int64),  # of the phase: 1 is steady, 2 drifts, more wanders
        ("phases", np.float64, MAX_DEGREE + 1),  # from the power 2 on
        ("is_glide", np.bool_),
        ("pieces", np.int64),
        ("cuts", np.int64, MAX_PIECES + 1),  # each piece's first sample, then the frame's length
        ("terms", np.int64, MAX_PIECES),
        ("origins", np.float64, MAX_PIECES),  # the u from which each polynomial counts
        ("coefficients", np.complex128, MAX_PIECES * PIECE_TERMS),
        ("parameters", np.int64),  # real ones, beyond a steady tone's three
        ("price", np.float64),  # the nats that they cost
        ("shift", np.float64),  # the mean frequency of the pieces
        ("wander_shift", np.float64),  # and of the phases: with omega, they make the line's
        ("spread", np.float64),  # the variance of its frequency, for unit noise
        ("follows_noise", np.bool_),  # its level is the noise's, as under a window
        ("is_borrowed", np.bool_),
        # What `measure_line` finds. Times are in samples.
        ("power", np.float64),  # the mean over the frame
        ("plateau", np.float64),  # the mean power, weighted by power
        ("peak", np.float64),
        ("steady_share", np.float64),  # of its energy, which a steady tone would explain
        ("centre", np.float64),
        ("start", np.float64),
        ("stop", np.float64),
        ("decay", np.float64),
        ("step_at", np.float64),  # 0 if it has no abrupt step
        ("step", np.complex128),  # the ratio across that
    ],
    align=True,
)

# Rows of `Baseband.drafts`.
GLIDE, ATTEMPT, PIECES, BORROWED = range(4)


class Baseband(Struct):
    """A series near one frequency, as a weighted mean for each block of samples."""

    parts: int
    length: int  # of the frame
    delay: int  # the order of the noise filter, by which the series is shorter
    taps: Complexes
    sample_weights: Vector
    is_uneven: bool  # they follow a noise level that changes slowly
    gain: complex  # of the filter, at the line

    count: int
    edges: Indices  # in the series
    times: Vector  # as u
    weights: Vector  # a value's energy is its weight times its power
    values: Matrix  # with only exp(j·omega·t) taken out
    misses: Matrix  # what the line leaves of them
    noise: float  # the energy that is worth one nat here
    tone_price: float
    parameter_price: float  # nats, on top of a free envelope's least price


class Rival(Struct):
    """The account that a line is to beat."""

    rss: float
    gain: float  # the energy that it explains
    saving: float  # its price, beyond one tone's
    noise_share: float  # of a residual's energy, which is worth one nat
    least_noise: float
    least_price: float  # of a free envelope
    lender: int  # the line whose envelope may be borrowed; negative if there is none
    is_top: bool  # no stronger tone is near, whose hump this might be
    may_wait: bool  # the search goes on, so a line that rings need not be cut yet
    is_content: bool  # with a simple envelope, for now
    most_price: float  # that any envelope could pay, and still win


class Tracer(Struct):
    """Room to try envelopes in."""

    drafts: Annotated[Array, Shape(LINE, 1)]
    carrier: Matrix
    wave: Matrix
    residual: Matrix
    turned: Matrix  # the baseband's values, on the carrier that is being tried
    sums: Matrix
    lower: Matrix
    costs: Matrix
    starts: Indices
    spent: float  # operations, since the caller last cleared it


def allocate_baseband(
    base: Baseband, tracer: Tracer, length: int, parts: int, taps: Array, weights: Array
) -> None:
    """For series that lie behind the filter `taps` and have these weights, which are shared."""
    base.parts, base.length, base.taps, base.sample_weights = parts, length, taps, weights
    room = MOST_BLOCKS + 2 * LANES
    base.edges, tracer.starts = np.zeros((2, room), np.int64)
    base.times, base.weights = aligned(2, room)
    base.values, base.misses, tracer.turned, tracer.costs = aligned(4, 2, room)
    tracer.drafts = np.zeros(4, LINE)
    tracer.carrier, tracer.wave, tracer.residual = aligned(3, 2, length + 3 * LANES)
    tracer.sums = aligned(2 * MAX_DEGREE + 1, room)
    tracer.lower = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1))
