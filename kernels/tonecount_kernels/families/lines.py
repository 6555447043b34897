"""The tones that have no family yet, in a table on the stack: in bins, by distance from 0."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from tonecount_kernels import layout
from tonecount_kernels.compiler import inline_kernel, kernel, nan_safe_kernel
from tonecount_kernels.layout import Array

MOST_LINES = 256  # any more tones than this are left as families of their own

# Columns of the table.
INDEX, SIGN, DISTANCE, VARIANCE, AMPLITUDE, START, STOP = range(7)
ROOM = 7  # the bins that there are for each unrelated tone, about here
PROMISE = 8  # the evidence for the best family that starts here
TRIAL, TRIAL_HARMONIC = 9, 10  # the last comb that claimed it, and as which harmonic
_FIELDS = 11

_FAR = 1e100

# The lines of one source wander together, but each fit weights the frame in its own way. So their
# means miss the whole ratio by a little more than noise explains, and more if they plainly drift.
_WANDER = 0.002  # bins
_SHARE_OF_DRIFT = 0.02
_EDGE = 0.25  # bins: a real tone this near half the sample rate may lie anywhere within them


def _new_table(_: Any) -> Any:
    """Memory that is not cleared, and lasts until the calling kernel returns."""
    kind = types.float64[:, ::1]

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), MOST_LINES * _FIELDS)
        shape, strides = (
            [context.get_constant(types.intp, each) for each in pair]
            for pair in ((MOST_LINES, _FIELDS), (8 * _FIELDS, 8))
        )
        populate_array(table, data, shape, strides, itemsize=strides[1], meminfo=None)
        return table._getvalue()

    return kind(), write


new_table = intrinsic(_new_table)


@inline_kernel
def aliased(place: float, length: float) -> float:
    """The same frequency within ± half the sample rate."""
    return float(place - length * np.rint(place * (1 / length)))


@nan_safe_kernel
def _or(value: float, default: float) -> float:
    return value if value == value else default


@nan_safe_kernel
def read_lines(
    tones: Array, sample_rate: float, length: float, is_complex: bool, lines: Array
) -> None:
    seconds = length / sample_rate
    for index in range(len(lines)):  # PROMISE is free until they are sorted
        lines[index, PROMISE] = _or(aliased(tones[index, layout.FREQUENCY] * seconds, length), 0.0)
    for index in range(len(lines)):
        place, rank = lines[index, PROMISE], 0
        for other in range(len(lines)):
            distance = abs(lines[other, PROMISE])
            rank += (distance < abs(place)) | ((distance == abs(place)) & (other < index))
        spread = tones[index, layout.FREQUENCY_STD] * seconds
        drift = _or(tones[index, layout.DRIFT_RATE], 0.0) * seconds * seconds * _SHARE_OF_DRIFT
        lines[rank, INDEX], lines[rank, TRIAL] = index, 0
        lines[rank, SIGN], lines[rank, DISTANCE] = 1 - 2 * (is_complex & (place < 0)), abs(place)
        lines[rank, VARIANCE] = _or(spread, length) ** 2 + drift * drift + _WANDER**2
        if not is_complex and abs(place) > length / 2 - _EDGE:
            lines[rank, VARIANCE] += _EDGE**2
        lines[rank, AMPLITUDE] = tones[index, layout.AMPLITUDE]
        lines[rank, START] = _or(tones[index, layout.START], 0.0)
        lines[rank, STOP] = _or(tones[index, layout.STOP], seconds)


@inline_kernel
def _gap(lines: Array, index: int, other: int) -> float:
    is_there = 0 <= other < len(lines)
    return float(abs(lines[other, DISTANCE] - lines[index, DISTANCE])) if is_there else _FAR


@inline_kernel
def measure_room(lines: Array, band: float, is_complex: bool) -> None:
    """Unrelated tones are taken to lie as densely as these do: over the band, or near each."""
    overall = band / (len(lines) - 1)
    for index in range(len(lines)):
        second_nearest = min(
            min(_gap(lines, index, index - 2), _gap(lines, index, index + 2)),
            max(_gap(lines, index, index - 1), _gap(lines, index, index + 1)),
        )
        lines[index, ROOM] = min(overall, 2 * second_nearest) * (1 + is_complex)


@inline_kernel
def first_from(lines: Array, distance: float) -> int:
    """The first line at this distance or beyond."""
    low, size = 0, len(lines)
    while size > 1:
        half = size >> 1
        low += half * (lines[low + half - 1, DISTANCE] < distance)
        size -= half
    return int(low + (lines[low, DISTANCE] < distance))


@kernel
def drop_claimed(lines: Array, trial: int) -> int:
    """Close the table up over those of this trial, and return how many are left."""
    kept = 0
    for index in range(len(lines)):
        if lines[index, TRIAL] != trial:
            for field in range(_FIELDS):
                lines[kept, field] = lines[index, field]
            kept += 1
    return kept
