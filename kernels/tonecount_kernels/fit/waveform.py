"""A line's wave and its derivatives, sample by sample: equation 1."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    lane_numbers,
    larger,
    load,
    spread,
)
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, bin_width, is_bent, is_shaped, span_of
from tonecount_kernels.fit.state import JUMP, NO_ENVELOPE, START, STOP, Frame, Plan
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import exp_lanes, power_of, unit, unit_lanes
from tonecount_kernels.numerics.vectors import load_pair, response, store_pair

POINTS = 32  # at which an envelope is read
_MOST_LEVEL = 30.0  # nepers: `exp_lanes` goes no further
_FARTHEST = 1.2  # in v: polynomials are held beyond this, where an edge has silenced the line


@inline_kernel
def _clamp(values: Lanes, limit: float) -> Lanes:
    return -1.0 * larger(-1.0 * larger(values, spread(-limit)), spread(-limit))


@inline_kernel
def exponential(bend: Lanes) -> Lanes:
    return unit_lanes(bend.imag) * exp_lanes(_clamp(bend.real, _MOST_LEVEL))


@inline_kernel
def _own_time(line: Record, first: int) -> Lanes:
    return _clamp((lane_numbers() + (first - line.centre)) * (1 / line.half), _FARTHEST)


@kernel
def bend_degree(line: Record) -> int:
    return int(max(line.level_degree, line.phase_degree))


@kernel
def slope_count(line: Record) -> int:
    """The vectors of its derivatives. A free envelope has none: it leaves the rest as it is."""
    if line.terms > 0 or line.low == line.high:
        return 0
    count = bend_degree(line)
    for edge in range(3):
        count += (2 + (edge == JUMP)) * (line.widths[edge] > 0)
    return count


@kernel
def is_silent(line: Record, first: int, count: int) -> bool:
    widths, places = line.widths, line.places
    return bool(
        (widths[START] > 0 and first + count < places[START] - 0.5 * widths[START])
        or (widths[STOP] > 0 and first > places[STOP] + 0.5 * widths[STOP])
    )


@kernel
def make_carrier(plan: Plan, line: Record, wave: Array, first: int, count: int) -> None:
    """The line without its edges, from sample `first`."""
    if is_bent(line):
        for n in range(0, count, LANES):
            time = _own_time(line, first + n)
            earlier, term, bend = spread(1.0), time, spread(0j)
            for degree in range(1, bend_degree(line) + 1):
                bend += term * line.bends[degree]
                earlier, term = term, (time + time) * term - earlier
            phase = (lane_numbers() + (first + n - line.centre)) * line.omega
            value = unit_lanes(phase + bend.imag)
            if line.level_degree:
                value *= exp_lanes(_clamp(bend.real, _MOST_LEVEL))
            store_pair(wave, n, value)
        return
    value = unit_lanes((lane_numbers() + (first - line.centre)) * line.omega)
    step = unit(LANES * line.omega)
    for n in range(0, count, LANES):
        store_pair(wave, n, value)
        value *= step
    for n in range(0, count if line.envelope != NO_ENVELOPE else 0, LANES):
        store_pair(
            wave, n, load_pair(wave, n) * load_pair(plan.envelopes[line.envelope], first + n)
        )


@kernel
def _ends(line: Record, edge: int) -> tuple[complex, complex]:
    """The factor before an edge, and by how much it changes."""
    if edge == START:
        return 0j, 1 + 0j
    return 1 + 0j, -1 + 0j if edge == STOP else line.ratio - 1


@kernel
def _apply_edge(
    line: Record, edge: int, blocks: Array, own: int, at: int, first: int, count: int
) -> None:
    """Multiply by a raised cosine. Unless `at` is 0, its derivatives go there."""
    wave, (before, change) = blocks[line.column], _ends(line, edge)
    place, width = line.places[edge], line.widths[edge]
    for n in range(0, count, LANES):
        value, ramp, x = load_pair(wave, n), spread(1.0 * (first + n > place)), spread(0.0)
        slope = spread(0j)
        if abs(first + n + 0.5 * LANES - place) < 0.5 * width + LANES:
            x = _clamp((lane_numbers() + (first + n - place)) * (1 / width), 0.5)
            turned = unit_lanes(x * math.pi)
            ramp, slope = turned.imag * 0.5 + 0.5, value * turned.real * (-0.5 * math.pi * change)
        factor = ramp * change + before
        store_pair(wave, n, value * factor)
        if at:
            for earlier in range(own, at):
                store_pair(blocks[earlier], n, load_pair(blocks[earlier], n) * factor)
            store_pair(blocks[at], n, slope)
            store_pair(blocks[at + 1], n, slope * x)
            if edge == JUMP:
                store_pair(blocks[at + 2], n, value * ramp)


@kernel
def make_multiples(
    line: Record, blocks: Array, at: int, degree: int, first: int, count: int
) -> None:
    """The wave times T₁ to T_degree, from the vector `at` on."""
    for n in range(0, count if degree else 0, LANES):
        time, earlier = _own_time(line, first + n), load_pair(blocks[line.column], n)
        term = earlier * time
        for vector in range(at, at + degree):
            store_pair(blocks[vector], n, term)
            earlier, term = term, term * (time + time) - earlier


@kernel
def is_passing(line: Record, edge: int, first: int, count: int) -> bool:
    """Whether some of an edge lies in these samples."""
    reach = 0.5 * (line.widths[edge] + count) + 1
    return bool(line.widths[edge] > 0 and abs(first + 0.5 * count - line.places[edge]) < reach)


@kernel
def make_vectors(plan: Plan, line: Record, blocks: Array, first: int, count: int) -> None:
    """One block of its terms, and of its edges' derivatives if `line.slopes` is set."""
    make_carrier(plan, line, blocks[line.column], first, count)
    at = own = line.slopes + bend_degree(line) if line.slopes else 0
    for edge in range(3):
        if is_passing(line, edge, first, count) or (edge == JUMP and line.widths[edge] > 0):
            _apply_edge(line, edge, blocks, own, at, first, count)
        at += 2 * (at > 0 and line.widths[edge] > 0)
    make_multiples(line, blocks, line.column + 1, line.terms, first, count)


@kernel
def chebyshev(coefficients: Array, degree: int, time: float) -> tuple[complex, complex]:
    """A series' value and its derivative."""
    earlier, term, earlier_slope, slope = 1.0, time, 0.0, 1.0
    value, derivative = coefficients[0] + 0j, 0j
    for k in range(1, degree + 1):
        value, derivative = value + coefficients[k] * term, derivative + coefficients[k] * slope
        earlier_slope, slope = slope, 2 * term + 2 * time * slope - earlier_slope
        earlier, term = term, 2 * time * term - earlier
    return value, derivative


@kernel
def time_of(line: Record, sample: float) -> float:
    return float(min(max((sample - line.centre) / line.half, -_FARTHEST), _FARTHEST))


@kernel
def bend_at(line: Record, sample: float) -> tuple[complex, complex]:
    """The log of the smooth part of its envelope, and that one's slope a sample."""
    value, slope = chebyshev(line.bends, bend_degree(line), time_of(line, sample))
    level = min(max(value.real, -_MOST_LEVEL), _MOST_LEVEL)
    return complex(level, value.imag), slope * (1 / line.half)


@kernel
def edges_at(line: Record, sample: float) -> complex:
    value = 1 + 0j
    for edge in range(3):
        if line.widths[edge] > 0:
            before, change = _ends(line, edge)
            x = min(max((sample - line.places[edge]) / line.widths[edge], -0.5), 0.5)
            value *= before + change * (0.5 + 0.5 * unit(math.pi * x).imag)
    return value


@kernel
def measure_band(frame: Frame, line: Record) -> None:
    """Set `middle` and `reach`, from where the line has its energy."""
    line.middle, line.reach = line.omega, 0.0
    if not is_shaped(line):
        return
    start, stop = span_of(frame, line)
    mass, mean, square = TINY, 0.0, 0.0
    for point in range(POINTS // 2 if is_bent(line) else 0):
        value, slope = bend_at(line, start + (point + 0.5) * (stop - start) / (POINTS // 2))
        power = math.exp(2 * value.real)
        mass = mass + power
        mean = mean + power * slope.imag
        square = square + power * power_of(slope)
    shift = mean / mass
    sweep = math.sqrt(3 * max(square / mass - shift * shift, 0.0))
    sweep += max(line.terms, line.phase_degree - 2) / line.half
    line.middle = line.omega + shift
    line.reach = sweep / bin_width(frame) + frame.frame_length / (stop - start) - 1
    line.gain = power_of(response(frame.filter, frame.filter_order, line.middle)) + TINY


@inline_kernel
def conjugate(values: Lanes) -> Lanes:
    return join(values.real, -1.0 * values.imag)


@inline_kernel
def load_parts(series: Array, at: int, parts: int) -> Lanes:
    """Real or IQ samples, as complex lanes."""
    return load_pair(series, at) if parts == 2 else join(load(series[0], at), spread(0.0))
