"""Guesses at a line's edges, from its baseband.

Each changes the line, and returns about the nats that this would gain, or 0 if it has no guess.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import HUGE, TINY, is_bent, is_gated, span_of
from tonecount_kernels.fit.state import JUMP, RESIDUAL, START, STOP, Fit, Frame
from tonecount_kernels.numerics.scalars import angle_of, power_of, unit
from tonecount_kernels.search.baseband import gain_between, line_sum, range_of

_GRID = 32  # blocks
SHARP_EDGE = 4.0  # samples: the width from which an edge can narrow or widen
_SHORTEST_GATE = 8  # samples
_TAPERS = 0.15, 0.35, 0.7  # of the time that a line is on
_PIECES = 8  # of a line, over one of which each side of a jump is read
_LEAST_JUMP = 0.1  # of its amplitude: any line that wanders can be improved by a smaller one
_SUDDEN = 0.035  # of a jump's gain, the share close beside it: a true one has 1/4, a bend 1/64


@kernel
def _best_edge(fit: Fit, fixed: int, first: int, last: int, found: int) -> int:
    """The other end, on a grid of the range that is refined down to the sample."""
    best = gain_between(fit, min(fixed, found), max(fixed, found))
    step = max(last - first, 0) // _GRID + 1
    low, high = first, last
    while True:
        for at in range(low, high + 1, step):
            gain = gain_between(fit, min(fixed, at), max(fixed, at))
            if gain > best:
                best, found = gain, at
        if step == 1:
            return found
        low, high, step = max(found - step, first), min(found + step, last), (step + 7) // 8


@kernel
def _tapered_gain(fit: Fit, start: int, stop: int, width: float) -> float:
    frame = fit.frame
    first, last = max(int(start - 0.5 * width), 0), min(int(stop + 0.5 * width), frame.length)
    summed, norm = 0j, TINY
    for block in range(_GRID):
        low = first + (last - first) * block // _GRID
        high = first + (last - first) * (block + 1) // _GRID
        inside = min(
            0.5 * (low + high) - start if start else width,
            stop - 0.5 * (low + high) if stop < frame.length else width,
        )
        level = 0.5 + 0.5 * unit(math.pi * min(max(inside / width, -0.5), 0.5)).imag
        value, mass = line_sum(fit, low, high)
        summed, norm = summed + level * value, norm + level * level * mass
    return power_of(summed) / norm


@kernel
def set_gate(frame: Frame, line: Record, start: float, stop: float, width: float) -> None:
    """An end that lies at the frame's own gets no edge."""
    line.places[START], line.widths[START] = start, width * (start > frame.filter_order)
    line.places[STOP], line.widths[STOP] = stop, width * (stop < frame.frame_length - 1)
    if not is_bent(line):
        first, last = span_of(frame, line)
        line.centre, line.half = 0.5 * (first + last), 0.5 * (last - first + width * is_gated(line))


@kernel
def loosen_edges(fit: Fit) -> bool:
    """A misplaced edge leaves a click, and cannot move if it is sharp. It starts again there."""
    frame, click, highest, has_changed = fit.frame, 0, 0.0, False
    values = frame.rows[RESIDUAL, 0]
    for n in range(frame.length):
        power = values[0, n] ** 2 + values[frame.parts - 1, n] ** 2
        click, highest = (n + frame.filter_order, power) if power > highest else (click, highest)
    for index in range(1, fit.model.size + 1):
        line = fit.model.lines[index]
        for edge in range(3):
            is_near = abs(line.places[edge] - click) < 2 * SHARP_EDGE
            if 0 < line.widths[edge] < SHARP_EDGE * (1 + 3 * is_near):
                line.places[edge] = click if is_near else line.places[edge]
                line.widths[edge], line.debt, has_changed = SHARP_EDGE, HUGE, True
    return has_changed


@kernel
def propose_gate(fit: Fit, line: Record) -> float:
    frame, length, (start, stop) = fit.frame, fit.frame.length, range_of(fit.frame, line)
    before = best = gain_between(fit, start, stop)
    was, blocks = (start, stop), min(_GRID, length // _SHORTEST_GATE)
    sums, masses = fit.search.blocks[0], fit.search.blocks[1, 0]
    for block in range(0 if is_gated(line) else blocks + 1):
        summed, masses[block] = line_sum(fit, 0, block * length // max(blocks, 1))
        sums[0, block], sums[1, block] = summed.real, summed.imag
    for first in range(0 if is_gated(line) else blocks):
        for last in range(first + 1, blocks + 1):
            power = (sums[0, last] - sums[0, first]) ** 2 + (sums[1, last] - sums[1, first]) ** 2
            mass = masses[last] - masses[first] + masses[0]
            if power > best * mass:
                best, start, stop = power / mass, first * length // blocks, last * length // blocks
    fit.model.spent += 1500.0
    for _ in range(2):
        reach = (stop - start) // 2 + _SHORTEST_GATE  # or it would leap to the next pulse
        start = _best_edge(fit, stop, max(start - reach, 0), stop - _SHORTEST_GATE, start)
        stop = _best_edge(fit, start, start + _SHORTEST_GATE, min(stop + reach, length), stop)
    start, stop = start * (start > 1), stop if stop < length - 1 else length
    has_idle_edge = (start == 0 and line.widths[START] > 0) or (
        stop == length and line.widths[STOP] > 0
    )
    # The steps of a fit find an edge that lies within its own width.
    is_near = abs(start - was[0]) <= 0.5 * line.widths[START]
    is_near &= abs(stop - was[1]) <= 0.5 * line.widths[STOP]
    if is_near and not has_idle_edge:
        return 0.0
    best, width = gain_between(fit, start, stop), SHARP_EDGE
    for share in _TAPERS:
        gain = _tapered_gain(fit, start, stop, share * (stop - start))
        if gain > best:
            best, width = gain, max(share * (stop - start), SHARP_EDGE)
    set_gate(frame, line, start + frame.filter_order - 0.5, stop + frame.filter_order - 0.5, width)
    return max(best - before, 1.0 * has_idle_edge)


@kernel
def _turning(fit: Fit, start: int, stop: int) -> tuple[float, float]:
    """The frequency that is left in a stretch, times its weight; and that weight."""
    middle = (start + stop) // 2
    turn = line_sum(fit, middle, stop)[0] * line_sum(fit, start, middle)[0].conjugate()
    weight = math.sqrt(power_of(turn)) * (stop - start) + TINY
    return 2 * angle_of(turn) / (stop - start) * weight, weight


@kernel
def _retuned_sum(fit: Fit, start: int, stop: int, shift: float) -> tuple[complex, float]:
    summed = 0j
    for block in range(_PIECES):
        first = start + (stop - start) * block // _PIECES
        last = start + (stop - start) * (block + 1) // _PIECES
        summed += line_sum(fit, first, last)[0] * unit(-0.5 * shift * (first + last))
    return summed, line_sum(fit, start, stop)[1]


@kernel
def propose_jump(fit: Fit, line: Record) -> float:
    """Where the mean just after differs most from the mean just before."""
    frame, (start, stop) = fit.frame, range_of(fit.frame, line)
    reach = (stop - start) // _PIECES
    if reach < 3:
        return 0.0
    low, high, step = start + reach // 2 + 1, stop - reach // 2 - 1, reach // 4 + 1
    best, found = 0.0, low
    while True:
        for at in range(low, high + 1, step):
            early, first = line_sum(fit, max(at - reach, start), at)
            late, second = line_sum(fit, at, min(at + reach, stop))
            gain = power_of(late * first - early * second) / (
                first * second * (first + second) + TINY
            )
            if gain > best:
                best, found = gain, at
        if step == 1:
            break
        low, high, step = max(found - step, low), min(found + step, high), (step + 7) // 8
    # A steady tone's frequency has taken up a part of the jump.
    before, after = _turning(fit, start, found), _turning(fit, found, stop)
    shift = (before[0] + after[0]) / (before[1] + after[1])
    early, first = _retuned_sum(fit, start, found, shift)
    late, second = _retuned_sum(fit, found, stop, shift)
    gain = power_of(early) / first + power_of(late) / second - gain_between(fit, start, stop)
    line.places[JUMP], line.widths[JUMP] = found + frame.filter_order - 0.5, SHARP_EDGE
    line.ratio = late * early.conjugate() * (first / (second * power_of(early) + TINY))
    line.omega = min(max(line.omega + shift, line.low), line.high)
    is_sized = power_of(line.ratio - 1) > _LEAST_JUMP**2 and 1e-3 < power_of(line.ratio) < 1e3
    return gain * (is_sized and best > _SUDDEN * gain)
