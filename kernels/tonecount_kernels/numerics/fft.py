"""A single-precision FFT of a series that is padded to at least twice its length.

The series is laid out as a matrix, whose columns and then whose rows are transformed, LANES of them
at once. Libraries vectorise only across whole transforms, and a frame has one at a time. A cell
holds one element of each: LANES real parts, then LANES imaginary parts. `fft_plan` has the tables.
"""

import math
from typing import Annotated

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    keep,
    load,
    prefetch,
    single,
    store,
    transpose,
    turn,
    unzip,
)
from tonecount_kernels.compiler.structs import Indices, Shape, Singles, Struct
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU
from tonecount_kernels.numerics.vectors import CACHED

CELL = 2 * LANES
_RUN = 16  # cache lines that are fetched from one row before the next
_AHEAD = 32  # stores

_SIN_THIRD = math.sin(TAU / 3)
_COS_FIFTH, _SIN_FIFTH = math.cos(TAU / 5), math.sin(TAU / 5)
_COS_TWO_FIFTHS, _SIN_TWO_FIFTHS = math.cos(2 * TAU / 5), math.sin(2 * TAU / 5)


class Fft(Struct):
    """The tables and buffers of one size of transform."""

    takes_pairs: bool  # real samples go in as pairs, through an FFT of half the size
    column_stages: Annotated[Array, Shape(np.int64, 2)]
    row_stages: Annotated[Array, Shape(np.int64, 2)]
    column_order: Indices
    row_order: Indices
    roots: Annotated[Array, Shape(np.complex64, 1)]
    group_turns: Annotated[Array, Shape(np.complex64, 2)]
    lane_turns: Singles
    tile: Singles
    column: Singles
    rows: Annotated[Array, Shape(np.float32, 2)]


@inline_kernel
def get_cell(cells: Array, k: int) -> Lanes:
    return join(load(cells, CELL * k), load(cells, CELL * k + LANES))


@inline_kernel
def put_cell(cells: Array, k: int, value: Lanes) -> None:
    store(cells, CELL * k, value.real)
    store(cells, CELL * k + LANES, value.imag)


@kernel
def _radix_2(cells: Array, start: int, stop: int) -> None:
    """Only ever the last stage, which has no roots."""
    for k in range(start, stop, 2):
        a, b = get_cell(cells, k), get_cell(cells, k + 1)
        put_cell(cells, k, a + b)
        put_cell(cells, k + 1, a - b)


@kernel
def _radix_3(cells: Array, start: int, stop: int, span: int, roots: Array) -> None:
    for block in range(start, stop, 3 * span):
        for j in range(span):
            k = block + j
            a, b, c = get_cell(cells, k), get_cell(cells, k + span), get_cell(cells, k + 2 * span)
            even, odd = a - 0.5 * (b + c), _SIN_THIRD * turn(b - c)
            put_cell(cells, k, a + (b + c))
            put_cell(cells, k + span, (even + odd) * roots[2 * j])
            put_cell(cells, k + 2 * span, (even - odd) * roots[2 * j + 1])


@inline_kernel
def _four_points(cells: Array, k: int, span: int) -> tuple[Lanes, Lanes, Lanes]:
    """Store the first output, and return the others."""
    a, b = get_cell(cells, k), get_cell(cells, k + span)
    c, d = get_cell(cells, k + 2 * span), get_cell(cells, k + 3 * span)
    put_cell(cells, k, (a + c) + (b + d))
    return (a - c) + turn(b - d), (a + c) - (b + d), (a - c) - turn(b - d)


@kernel
def _radix_4(cells: Array, start: int, stop: int, span: int, roots: Array) -> None:
    for block in range(start, stop, 4 * span):
        b, c, d = _four_points(cells, block, span)
        put_cell(cells, block + span, b)
        put_cell(cells, block + 2 * span, c)
        put_cell(cells, block + 3 * span, d)
        for j in range(1, span):
            k = block + j
            b, c, d = _four_points(cells, k, span)
            put_cell(cells, k + span, b * roots[3 * j])
            put_cell(cells, k + 2 * span, c * roots[3 * j + 1])
            put_cell(cells, k + 3 * span, d * roots[3 * j + 2])


@kernel
def _radix_5(cells: Array, start: int, stop: int, span: int, roots: Array) -> None:
    for block in range(start, stop, 5 * span):
        for j in range(span):
            k = block + j
            a, b, c = get_cell(cells, k), get_cell(cells, k + span), get_cell(cells, k + 2 * span)
            d, e = get_cell(cells, k + 3 * span), get_cell(cells, k + 4 * span)
            put_cell(cells, k, a + (b + e) + (c + d))
            even = a + _COS_FIFTH * (b + e) + _COS_TWO_FIFTHS * (c + d)
            odd = turn(_SIN_FIFTH * (b - e) + _SIN_TWO_FIFTHS * (c - d))
            put_cell(cells, k + span, (even + odd) * roots[4 * j])
            put_cell(cells, k + 4 * span, (even - odd) * roots[4 * j + 3])
            even = a + _COS_TWO_FIFTHS * (b + e) + _COS_FIFTH * (c + d)
            odd = turn(_SIN_TWO_FIFTHS * (b - e) - _SIN_FIFTH * (c - d))
            put_cell(cells, k + 2 * span, (even + odd) * roots[4 * j + 1])
            put_cell(cells, k + 3 * span, (even - odd) * roots[4 * j + 2])


@kernel
def run_stages(all_roots: Array, cells: Array, stages: Array) -> None:
    """Decimation in frequency, in place: the outputs are left out of order."""
    for index in range(len(stages)):
        radix, start, stop = stages[index, 0], stages[index, 1], stages[index, 2]
        span, roots = stages[index, 3], all_roots[stages[index, 4] :]
        if radix == 4:
            _radix_4(cells, start, stop, span, roots)
        elif radix == 2:
            _radix_2(cells, start, stop)
        elif radix == 3:
            _radix_3(cells, start, stop, span, roots)
        else:
            _radix_5(cells, start, stop, span, roots)


@inline_kernel
def _read(row: Array, at: int, length: int, weight: float) -> Lanes:
    """LANES values of a row that is taken to be zero from `length` on."""
    if at + LANES <= length:
        return single(load(row, at) * weight)
    return single(keep(load(row, at if at < length else 0), 0, length - at) * weight)


@kernel
def _load_columns(fft: Fft, values: Array, length: int, weight: float, first: int) -> None:
    """Read LANES columns. Their lower halves are padding, so the first stage is a product."""
    cells, roots, half = fft.column, fft.roots, len(fft.column_order) // 2
    i, q, width = values[0], values[1], len(fft.row_order)
    for k in range(half):
        at = first + k * width
        if fft.takes_pairs:
            early = _read(i, 2 * at, length, weight)
            value = unzip(early, _read(i, 2 * at + LANES, length, weight))
        else:
            value = join(_read(i, at, length, weight), _read(q, at, length, weight))
        put_cell(cells, k, value)
        put_cell(cells, half + k, value * roots[k])


@inline_kernel
def _prefetch_next(fft: Fft, values: Array, group: int, band: int, lane: int) -> None:
    """Two of the cache lines that the next columns need. The processor foresees no such strides."""
    step = group % _RUN * len(fft.column_order) + band * LANES + lane
    row = step // _RUN
    at = (group // _RUN * _RUN + _RUN + step % _RUN) * LANES + row // 2 * len(fft.row_order)
    if fft.takes_pairs:
        prefetch(values[0], 2 * at + row % 2 * LANES)
    else:
        prefetch(values[row % 2], at)
    prefetch(fft.rows[band], ((group + 1) * LANES + lane) * CELL)


@kernel
def transform_columns(fft: Fft, values: Array, length: int, weight: float) -> None:
    """The first half of the FFT of weight · values, with real ones as pairs if that is planned."""
    cells, order, tile = fft.column, fft.column_order, fft.tile
    is_long = length > CACHED
    for group in range(len(fft.row_order) // LANES):
        _load_columns(fft, values, length, weight, group * LANES)
        run_stages(fft.roots, cells, fft.column_stages)
        turns, lane_turns = fft.group_turns[group], fft.lane_turns
        for band in range(len(order) // LANES):
            for lane in range(LANES):
                k = band * LANES + lane
                if is_long:
                    _prefetch_next(fft, values, group, band, lane)
                put_cell(
                    tile, lane, get_cell(cells, order[k]) * (get_cell(lane_turns, k) * turns[k])
                )
            rows, at = fft.rows[band], group * LANES * CELL
            transpose(rows, at, tile, 0, CELL)
            transpose(rows, at + LANES, tile, LANES, CELL)


@kernel
def finish_as_power(fft: Fft, power: Array, length: int, shift: int) -> None:
    """The second half: the power at each frequency, moved round by `shift` half circles."""
    order, height = fft.row_order, len(fft.column_order)
    for band in range(height // LANES):
        cells = fft.rows[band]
        run_stages(fft.roots, cells, fft.row_stages)
        half = len(order) // 2
        for side in range(2):
            places, at = order[(side ^ shift) * half :], side * half * height + band * LANES
            for k in range(half):
                if length > CACHED:
                    prefetch(power, at + (k + _AHEAD) * height)
                value = get_cell(cells, places[k])
                store(power, at + k * height, value.real * value.real + value.imag * value.imag)


@kernel
def finish_as_series(fft: Fft, real: Array, imag: Array) -> None:
    """The second half: the transform itself."""
    order, height = fft.row_order, len(fft.column_order)
    for band in range(height // LANES):
        cells = fft.rows[band]
        run_stages(fft.roots, cells, fft.row_stages)
        for k in range(len(order)):
            value = get_cell(cells, order[k])
            store(real, k * height + band * LANES, value.real)
            store(imag, k * height + band * LANES, value.imag)
