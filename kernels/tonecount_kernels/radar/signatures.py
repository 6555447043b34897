"""What a point puts in each cell of the DFT, and taking that out of the residual.

A point that moves in range is no product of a range part and a Doppler part. But its twist expands
as Σ (−j·twist)ᵖ/p! · Dᵖ(Doppler) · Dᵖ(range), where Dᵖ is the p-th derivative of Dirichlet's
kernel. That is real, so the even terms make I and the odd ones Q, and tables hold all of them.
"""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, load, store
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.radar.state import (
    MAX_TERMS,
    MAX_TWIST,
    TABLE_MARGIN,
    TABLE_STEPS,
    Points,
    Radar,
)
from tonecount_kernels.radar.transforms import add_power, add_product, strips_of, zeros

SLIP_ALLOWANCE = 1.3  # times the difference in range that the antennas' places allow
TAYLOR_TERMS = 4  # between the table's steps, which leaves 1e-6


@kernel
def apart(offset: float, period: int) -> float:
    """The same offset on a circle, nearest to 0."""
    return float(offset - period * np.rint(offset / period))


@kernel
def twist_of(radar: Radar, doppler: float, bend: float) -> float:
    return float(min(max(radar.plan.twist_rate * doppler + bend, -MAX_TWIST), MAX_TWIST))


@kernel
def smear_of(twist: float) -> float:
    """The bins that a point spreads to each side, in range and in Doppler alike."""
    return abs(twist) / math.pi


@kernel
def expand(points: Points, twist: float, reach: float) -> int:
    """Fill `coefficients` with an even number of terms, which leave 1/`reach` of the whole."""
    size = 1.0
    for term in range(MAX_TERMS):
        if term >= 2 and term % 2 == 0 and abs(size) * reach < 2 * term + 1:
            return term
        points.coefficients[term] = -size if (term + 1) & 2 else size
        size *= twist / (term + 1)
    return MAX_TERMS


@kernel
def _look_up(table: Array, length: int, place: float, block: int, rows: int, into: Array) -> None:
    """The first derivatives of the kernel around `place`, in one block of bins."""
    step = int(np.rint(place * TABLE_STEPS))
    rest = math.pi * (place - step / TABLE_STEPS)
    derivatives, at = table[step % TABLE_STEPS], block * LANES
    start = at - step // TABLE_STEPS + length + TABLE_MARGIN
    first, second = load(derivatives[0], start), load(derivatives[1], start)
    third = load(derivatives[2], start)
    for row in range(rows):
        fourth = load(derivatives[row + TAYLOR_TERMS - 1], start)
        store(into[row], at, first + (second + (third + fourth * (rest / 3)) * (rest / 2)) * rest)
        first, second, third = second, third, fourth


@kernel
def prepare_range(radar: Radar, place: float, block: int, terms: int) -> None:
    plan = radar.plan
    _look_up(plan.range_table, plan.samples, place, block, terms + 1, radar.points.range_factors)


@kernel
def prepare_doppler(radar: Radar, doppler: float, band: int, terms: int) -> None:
    """These factors carry the coefficients. A band is LANES rows."""
    plan, points, at = radar.plan, radar.points, band * LANES
    factors, slopes = points.doppler_factors, points.doppler_slopes
    _look_up(plan.doppler_table, plan.loops, doppler + plan.still_row, band, terms + 1, factors)
    for term in range(terms):
        store(slopes[term], at, load(factors[term + 1], at) * points.coefficients[term])
        store(factors[term], at, load(factors[term], at) * points.coefficients[term])


@inline_kernel
def series(along: Array, across: Array, row: int, block: int, terms: int, shift: int) -> Lanes:
    """One cell of a signature. With a `shift` of 1, of its derivative in range, over π."""
    real = imag = zeros()
    for term in range(0, terms, 2):
        real += load(along[term + shift], block * LANES) * across[term, row]
        imag += load(along[term + shift + 1], block * LANES) * across[term + 1, row]
    return join(real, imag)


@kernel
def _add_rows(radar: Radar, block: int, start: int, stop: int, terms: int, slips: bool) -> None:
    points, channels = radar.points, radar.plan.channels
    cells, powers, singles = radar.cube.residual[block], radar.cube.power[block], points.singles
    along, across = points.range_factors, points.doppler_factors
    for row in range(start, stop):
        wave, power, at = series(along, across, row, block, terms, 0), zeros(), row * channels
        if slips:
            slope = series(along, across, row, block, terms, 1)
            for channel in range(channels):
                slipped = wave + slope * singles[channels + channel].real
                value = add_product(get_cell(cells, at + channel), slipped, singles[channel])
                put_cell(cells, at + channel, value)
                power = add_power(power, value)
        else:
            for channel in range(channels):
                value = add_product(get_cell(cells, at + channel), wave, singles[channel])
                put_cell(cells, at + channel, value)
                power = add_power(power, value)
        store(powers, row * LANES, power)


@kernel
def _add_image(radar: Radar, index: int, sign: float, side: int) -> None:
    """Only where it could matter: the sidelobes fall as 1/distance along each axis."""
    plan, points, point = radar.plan, radar.points, radar.points.records[index]
    for channel in range(plan.channels):
        amplitude = sign * points.amplitudes[index, channel]
        points.singles[channel] = amplitude if side > 0 else amplitude.conjugate()
        points.singles[plan.channels + channel] = side * math.pi * points.slips[index, channel]
    place, doppler = side * point.range, side * point.doppler
    twist = side * twist_of(radar, point.doppler, point.bend)
    terms, smear = expand(points, twist, point.reach), smear_of(twist)
    for band in range(strips_of(plan.loops)):
        prepare_doppler(radar, doppler, band, terms)
    for block in range(plan.blocks):
        distance = abs(apart(block * LANES + (LANES - 1) / 2 - place, plan.samples))
        height = point.reach / max(math.pi * (distance - (LANES - 1) / 2 - smear), 1.0)
        if height < 1:
            continue
        prepare_range(radar, place, block, terms)
        rows = min(height / math.pi + smear + 0.5, plan.loops + 0.0)
        first = math.ceil(doppler + plan.still_row - rows)
        count = min(math.floor(doppler + plan.still_row + rows) + 1 - first, plan.loops)
        first %= plan.loops
        _add_rows(radar, block, first, min(first + count, plan.loops), terms, point.has_slips)
        _add_rows(radar, block, 0, first + count - plan.loops, terms, point.has_slips)


@kernel
def add_point(radar: Radar, index: int, sign: float) -> None:
    """Add it to the residual, times `sign`. Real samples also hold its mirror image."""
    for image in range(2 - radar.plan.is_complex):
        _add_image(radar, index, sign, 1 - 2 * image)
