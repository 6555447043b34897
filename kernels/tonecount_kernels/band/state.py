"""The stages between a frame's bytes and the samples that are counted, and their buffers."""

from typing import Annotated

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.compiler.structs import Matrix, Shape, Stack, Struct, Vector
from tonecount_kernels.layout import Array, Source
from tonecount_kernels.numerics.scalars import TAU

_PIECE = 2**15  # samples taken at a time, which stay in the second-level cache
_PIECE_FILTERS = 4  # or so many filters' lengths, as pieces overlap by one

Bytes = Annotated[Array, Shape(np.uint8, 1)]

# What the samples of each channel were like, before the stage.
HEARD = np.dtype(
    [
        ("mean", np.complex128),
        ("power", np.float64),
        ("rounding", np.float64),  # the variance of a converter's steps, in each part
        ("is_clipped", np.bool_),
    ],
    align=True,
)


class Stage(Struct):
    """A `layout.Stage`, at work. One that is not used has no outputs."""

    length: int
    parts: int
    omega: float
    step: int
    first: int
    count: int
    at_a_time: int  # outputs
    takes_power: bool
    leak: float
    span: int  # of the taps, which are padded with zeros to whole lanes
    taps: Vector
    decoded: Vector
    rows: Matrix
    heard: Annotated[Array, Shape(HEARD, 1)]
    output: Stack  # [channel, sample, part]
    output_bytes: Bytes


class Band(Struct):
    first: Stage
    second: Stage
    taken: Bytes  # the output of the last that is used
    length: int  # of the frames that come in, as are the next two
    is_complex: bool
    sample_rate: float
    shift: float
    lead: float
    noise_gain: float
    reports_mean: bool


def _allocate_stage(stage: Stage, planned: layout.Stage | None, channels: int) -> None:
    is_used = planned is not None
    planned = planned or layout.Stage(0, False, 0.0, 1, np.zeros(0), 0, 0)
    stage.length, stage.parts, stage.step = planned.length, 1 + planned.is_complex, planned.step
    stage.omega, stage.first, stage.count = TAU * planned.cycles, planned.first, planned.outputs
    stage.takes_power, stage.leak, stage.span = planned.takes_power, planned.leak, len(planned.taps)
    stage.taps = aligned(stage.span)
    stage.taps[: stage.span] = planned.taps
    stage.at_a_time = max(_PIECE // channels, _PIECE_FILTERS * stage.span) // stage.step + 1
    most = min((stage.at_a_time + 1) * stage.step + stage.span, stage.length) + 2 * LANES
    stage.decoded = np.zeros(is_used * most * stage.parts * channels)
    stage.rows, stage.heard = aligned(2, is_used * most), np.zeros(channels, HEARD)
    stage.output = np.zeros((channels, stage.count, 1 + planned.gives_complex))
    stage.output_bytes = stage.output.reshape(-1).view(np.uint8)


def allocate_band(band: Band, source: Source | None, channels: int) -> None:
    first, second, *_ = *(source.stages if source else ()), None, None
    _allocate_stage(band.first, first, channels)
    _allocate_stage(band.second, second, channels)
    band.taken, band.noise_gain = (band.second if second else band.first).output_bytes, 1.0
    if source:
        band.length, band.is_complex = source.frame_length, source.is_complex
        band.sample_rate, band.shift, band.lead = source.sample_rate, source.shift, source.lead
        band.noise_gain, band.reports_mean = source.noise_gain, source.reports_mean
