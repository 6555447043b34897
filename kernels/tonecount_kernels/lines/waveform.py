"""From a line to its samples."""

import math
from typing import Any

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, keep, lane_numbers, load, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.state import BLOCKS, PIECE_TERMS, Baseband
from tonecount_kernels.numerics.scalars import exp_lanes, power_of, unit, unit_lanes
from tonecount_kernels.numerics.vectors import load_pair, store_pair

_MOST_NUDGE = 0.75  # blocks


@kernel
def time_of(length: int, sample: float) -> float:
    """u at a sample."""
    return (2 * sample + 1) / length - 1


@kernel
def start_line(line: Record, omega: float, length: int) -> None:
    """A glide with no amplitude yet."""
    line.omega, line.level, line.degree, line.is_glide = omega, 0.0, 1, True
    line.pieces, line.cuts[0], line.cuts[1], line.terms[0] = 1, 0, length, 1
    line.origins[0], line.coefficients[0] = 0.0, 0j
    line.parameters, line.price, line.shift, line.spread = 0, 0.0, 0.0, 0.0
    line.wander_shift, line.follows_noise, line.is_borrowed = 0.0, False, False


@inline_kernel
def wander_at(line: Record, u: Any) -> Any:
    """The phase beyond omega·t, at a time or at lanes of them."""
    phase = 0.0 * u
    for k in range(line.degree, 1, -1):
        phase = (phase + line.phases[k]) * u
    return phase * u


@inline_kernel
def piece_at(line: Record, piece: int, u: Any) -> Any:
    value = 0j * u
    for k in range(line.terms[piece] - 1, -1, -1):
        value = value * (u - line.origins[piece]) + line.coefficients[PIECE_TERMS * piece + k]
    return value


@kernel
def envelope_at(line: Record, length: int, sample: float) -> complex:
    """The line without its carrier's phase."""
    piece, u = 0, time_of(length, sample)
    while piece + 1 < line.pieces and sample >= line.cuts[piece + 1] - 0.5:
        piece += 1
    return complex(piece_at(line, piece, u)) * (math.exp(line.level * u) if line.level else 1.0)


@kernel
def make_carrier(line: Record, length: int, carrier: Array) -> None:
    first, to_u = time_of(length, 0.0), 2 / length
    if line.degree < 2:
        wave = unit_lanes((lane_numbers() - 0.5 * (length - 1)) * line.omega)
        step = unit(LANES * line.omega)
        for n in range(0, length, LANES):
            store_pair(carrier, n, wave)
            wave *= step
        return
    for n in range(0, length, LANES):
        u = (lane_numbers() + n) * to_u + first
        store_pair(carrier, n, unit_lanes(wander_at(line, u) + u * (0.5 * length * line.omega)))


@kernel
def add_line(into: Array, parts: int, line: Record, carrier: Array, weight: float) -> None:
    """into += weight · the line, or its real part. `carrier` must be this line's."""
    length = line.cuts[line.pieces]
    first, to_u = time_of(length, 0.0), 2 / length
    growth = math.exp(line.level * LANES * to_u)
    for piece in range(line.pieces):
        start, stop = line.cuts[piece], line.cuts[piece + 1]
        level = exp_lanes(((lane_numbers() + start) * to_u + first) * line.level) * weight
        for n in range(start, stop if line.terms[piece] else start, LANES):
            u = (lane_numbers() + n) * to_u + first
            value = piece_at(line, piece, u) * level * load_pair(carrier, n)
            if n + LANES > stop:
                value = keep(value, 0, stop - n)
            store(into[0], n, load(into[0], n) + value.real)
            if parts == 2:
                store(into[1], n, load(into[1], n) + value.imag)
            level *= growth


@kernel
def _misfit(base: Baseband, target: Array, carrier: Array, value: complex, n: int) -> float:
    at = n - base.delay
    value *= base.gain * complex(carrier[0, n], carrier[1, n])
    miss = (target[0, at] - value.real) ** 2
    miss += (target[1, at] - value.imag) ** 2 if base.parts == 2 else 0.0
    return float(base.sample_weights[at] * miss)


@kernel
def nudge_cuts(base: Baseband, target: Array, line: Record, carrier: Array) -> None:
    """Move each cut from a block's edge to the sample where it fits best."""
    reach = int(_MOST_NUDGE * base.length / min(base.count, BLOCKS)) + 1
    for cut in range(1, line.pieces):
        at = line.cuts[cut]
        u = time_of(base.length, at - 0.5)
        jump = power_of(base.gain * (piece_at(line, cut - 1, u) - piece_at(line, cut, u)))
        if jump * reach < 4 * base.noise:
            continue
        # A block that straddles an edge is a piece of its own, which both its cuts must cross.
        first = max(at - 2 * reach, line.cuts[cut - 1], base.delay + 1)
        gain = best = 0.0
        line.cuts[cut] = first
        for n in range(first, min(at + 2 * reach, line.cuts[cut + 1], base.length - 1)):
            u = time_of(base.length, float(n))
            gain += _misfit(base, target, carrier, piece_at(line, cut, u), n)
            gain -= _misfit(base, target, carrier, piece_at(line, cut - 1, u), n)
            if gain > best:
                best, line.cuts[cut] = gain, n + 1
        line.cuts[cut] = min(line.cuts[cut], line.cuts[cut + 1])
