"""First guesses at a line's shape, from running sums of its baseband.

Each changes the line, and returns about the nats that this would gain, or 0 if it has no guess.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.columns import whiten_block
from tonecount_kernels.fit.model import TINY, is_bent, is_gated, span_of
from tonecount_kernels.fit.state import JUMP, START, STOP, Fit, Frame
from tonecount_kernels.fit.waveform import conjugate, make_carrier, time_of
from tonecount_kernels.noise.floor import form_beam
from tonecount_kernels.numerics.hermitian import backward, factor, forward
from tonecount_kernels.numerics.scalars import angle_of, power_of, unit, wrapped
from tonecount_kernels.numerics.vectors import fill, load_pair, store_pair

MOST_BLOCKS = 128
_GRID = 32  # blocks
_SHARP = 4.0  # samples: the width from which an edge can narrow or widen
_SHORTEST_GATE = 8  # samples
_TAPERS = 0.15, 0.35, 0.7  # of the time that a line is on
_FIRST_DEGREE = 6  # of a phase that is followed block by block
_LOUD = 1.5  # nats in a block, from which its phase means something
_SUDDEN = 0.035  # of a jump's gain, the share close beside it: a true one has 1/4, a bend 1/64
_CHIRP_LAG = 3  # blocks


@kernel
def demodulate(fit: Fit, index: int) -> None:
    """Running sums of the target's beam against the line's carrier, and of that one's power."""
    frame = fit.frame
    wave, beam, sums = frame.scratch[0], frame.scratch[1], frame.scratch[2]
    make_carrier(fit.plan, fit.model.lines[index], wave, 0, frame.frame_length)
    whiten_block(frame, wave, wave, 0, frame.length)
    form_beam(fit, index, fit.model.target, beam)
    for n in range(0, frame.length, LANES):
        value = load_pair(wave, n)
        store_pair(beam, n, load_pair(beam, n) * conjugate(value))
        store(wave[1], n, (value.real * value.real + value.imag * value.imag) * (0.5 * frame.parts))
    real = imag = mass = sums[0, 0] = sums[1, 0] = wave[0, 0] = 0.0
    for n in range(frame.length):
        real, imag, mass = real + beam[0, n], imag + beam[1, n], mass + wave[1, n]
        sums[0, n + 1], sums[1, n + 1], wave[0, n + 1] = real, imag, mass
    fit.model.spent += (2 + 0.05 * frame.filter_order) * frame.length + 2000


@kernel
def _sum(frame: Frame, start: int, stop: int) -> tuple[complex, float]:
    sums, masses = frame.scratch[2], frame.scratch[0, 0]
    mass = masses[stop] - masses[start] + 1e-9 * masses[frame.length] + TINY
    return complex(sums[0, stop] - sums[0, start], sums[1, stop] - sums[1, start]), mass


@kernel
def _gain(frame: Frame, start: int, stop: int) -> float:
    summed, mass = _sum(frame, start, stop)
    return power_of(summed) / mass


@kernel
def _range_of(frame: Frame, line: Record) -> tuple[int, int]:
    """The whitened samples in which it is on."""
    start, stop = span_of(frame, line)
    first = min(max(int(start + 1) - frame.filter_order, 0), frame.length - 1)
    return first, min(max(int(stop + 1) - frame.filter_order, first + 1), frame.length)


@kernel
def _best_edge(frame: Frame, fixed: int, first: int, last: int, found: int) -> int:
    """The other end, on a grid of the range that is refined down to the sample."""
    best, step = (
        _gain(frame, min(fixed, found), max(fixed, found)),
        max(last - first, 0) // _GRID + 1,
    )
    low, high = first, last
    while True:
        for at in range(low, high + 1, step):
            gain = _gain(frame, min(fixed, at), max(fixed, at))
            if gain > best:
                best, found = gain, at
        if step == 1:
            return found
        low, high, step = max(found - step, first), min(found + step, last), (step + 7) // 8


@kernel
def _tapered_gain(frame: Frame, start: int, stop: int, width: float) -> float:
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
        value, mass = _sum(frame, low, high)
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
def propose_gate(frame: Frame, line: Record) -> float:
    length, (start, stop) = frame.length, _range_of(frame, line)
    before = best = _gain(frame, start, stop)
    was, blocks = (start, stop), min(_GRID, length // _SHORTEST_GATE)
    for first in range(0 if is_gated(line) else blocks):
        for last in range(first + 1, blocks + 1):
            gain = _gain(frame, first * length // blocks, last * length // blocks)
            if gain > best:
                best, start, stop = gain, first * length // blocks, last * length // blocks
    for _ in range(2):
        reach = (stop - start) // 2 + _SHORTEST_GATE  # or it would leap to the next pulse
        start = _best_edge(frame, stop, max(start - reach, 0), stop - _SHORTEST_GATE, start)
        stop = _best_edge(frame, start, start + _SHORTEST_GATE, min(stop + reach, length), stop)
    start, stop = start * (start > 1), stop if stop < length - 1 else length
    has_idle_edge = (start == 0 and line.widths[START] > 0) or (
        stop == length and line.widths[STOP] > 0
    )
    if (start, stop) == was and not has_idle_edge:
        return 0.0
    best, width = _gain(frame, start, stop), _SHARP
    for share in _TAPERS:
        gain = _tapered_gain(frame, start, stop, share * (stop - start))
        if gain > best:
            best, width = gain, max(share * (stop - start), _SHARP)
    set_gate(frame, line, start + frame.filter_order - 0.5, stop + frame.filter_order - 0.5, width)
    return max(best - before, 1.0 * has_idle_edge)


@kernel
def propose_jump(frame: Frame, line: Record) -> float:
    """Where the mean just after differs most from the mean just before."""
    start, stop = _range_of(frame, line)
    reach = (stop - start) // 8
    if reach < 3:
        return 0.0
    low, high, step = start + reach // 2 + 1, stop - reach // 2 - 1, reach // 4 + 1
    best, found, ratio = 0.0, low, 1 + 0j
    while True:
        for at in range(low, high + 1, step):
            early, first = _sum(frame, max(at - reach, start), at)
            late, second = _sum(frame, at, min(at + reach, stop))
            gain = power_of(late / second - early / first) * first * second / (first + second)
            if gain > best:
                best, found = gain, at
                ratio = late * early.conjugate() * (first / (second * power_of(early) + TINY))
        if step == 1:
            break
        low, high, step = max(found - step, low), min(found + step, high), (step + 7) // 8
    line.places[JUMP], line.widths[JUMP] = found + frame.filter_order - 0.5, _SHARP
    line.ratio = ratio
    # Over the whole line a jump gains more, and a change of frequency takes a part of that.
    whole = _gain(frame, start, found) + _gain(frame, found, stop) - _gain(frame, start, stop)
    return max(whole, best) * (1e-3 < power_of(ratio) < 1e3 and best > _SUDDEN * whole)


@kernel
def _block_time(frame: Frame, line: Record, start: int, stop: int, place: float) -> float:
    return time_of(line, start + frame.filter_order - 0.5 + (stop - start) * place)


@kernel
def _follow_phase(
    fit: Fit, line: Record, count: int, price: float, most: int
) -> tuple[float, int, float]:
    """Unwrap so many blocks, and regress their phases. Returns the gain, the degree and the level.

    The phase's coefficients are left in `equations.step`.
    """
    frame, values, masses, equations = (
        fit.frame,
        fit.search.blocks,
        fit.search.masses,
        fit.equations,
    )
    (start, stop), size = _range_of(frame, line), min(most, _FIRST_DEGREE, count // 3) + 1
    for block in range(count):
        first, last = (stop - start) * block // count, (stop - start) * (block + 1) // count
        values[block], masses[block] = _sum(frame, start + first, start + last)
    bend, mean, centre, mass = 0j, 0j, 0.0, TINY
    for block in range(count - 1):
        turn = values[block + 1] * values[block].conjugate()
        centre, mass = centre + block * power_of(turn), mass + power_of(turn)
        if block + _CHIRP_LAG + 1 < count:
            bend += values[block + _CHIRP_LAG + 1] * (values[block + _CHIRP_LAG] * turn).conjugate()
    rate, centre = angle_of(bend) / _CHIRP_LAG, centre / mass
    for block in range(count - 1):
        mean += values[block + 1] * values[block].conjugate() * unit(-rate * (block - centre))
    normal, pulls, terms = equations.curvature, equations.step, equations.projections
    for p in range(size):
        fill(normal[p], 0.0, size)
    fill(pulls, 0.0, size)
    phase, turning, level, slope = angle_of(values[0]), angle_of(mean) - rate * centre, 0.0, 0.0
    for block in range(count):
        phase += wrapped(angle_of(values[block]) - phase)
        weight = power_of(values[block]) / masses[block]
        terms[0], terms[1] = 1.0, _block_time(frame, line, start, stop, (block + 0.5) / count)
        log_level = 0.5 * math.log(weight / masses[block] + TINY)
        level, slope = level + weight * log_level, slope + weight * log_level * terms[1]
        for p in range(size):
            terms[p] = 2 * terms[1] * terms[p - 1] - terms[p - 2] if p > 1 else terms[p]
            pulls[p] += weight * phase * terms[p]
            for q in range(p + 1):
                normal[p, q] += weight * terms[p] * terms[q]
        phase += turning + rate * block
    factor(normal, size, equations.lower)
    forward(equations.lower, size, pulls)
    slope = (slope - level * normal[1, 0] / (normal[0, 0] + TINY)) * equations.lower[1, 1]
    slope = min(max(slope * equations.lower[1, 1] * (slope**2 > price), -15.0), 15.0)
    degree, gain, best = 1, 0.0, 0.0
    for p in range(2, size):
        gain += pulls[p] ** 2 - max(price, 0.002 * normal[0, 0])
        if gain > best:
            degree, best = p, gain
    backward(equations.lower, degree + 1, pulls)
    summed, norm = 0j, TINY
    for block in range(count):
        time = _block_time(frame, line, start, stop, (block + 0.5) / count)
        earlier, term, phase = 1.0, time, 0.0
        for p in range(1, degree + 1):
            phase, earlier, term = phase + pulls[p] * term, term, 2 * time * term - earlier
        shape = math.exp(slope * time) if slope else 1.0
        summed += values[block] * unit(-phase) * shape
        norm += masses[block] * shape * shape
    fit.model.spent += 70.0 * count
    return power_of(summed) / norm - price * (degree - 1 + (slope != 0)), degree, slope


@kernel
def propose_bends(fit: Fit, line: Record, price: float, most: int) -> float:
    """For a line that sweeps or decays too far for Gauss-Newton. `price` is that of a degree."""
    frame, (start, stop) = fit.frame, _range_of(fit.frame, line)
    before = _gain(frame, start, stop)
    best, chosen, count = before, 0, 8
    while count <= MOST_BLOCKS and 2 * count <= stop - start:
        reach = -float(count)  # what a line could gain that took any phase in each block
        for block in range(count):
            first, last = (stop - start) * block // count, (stop - start) * (block + 1) // count
            reach += _gain(frame, start + first, start + last)
        is_worth = reach > max(_LOUD * count, 1.02 * best + price)
        gain = _follow_phase(fit, line, count, price, most)[0] if is_worth else 0.0
        if gain > 1.02 * best:
            best, chosen = gain, count
        count *= 4
    if chosen == 0:
        return 0.0
    _, degree, slope = _follow_phase(fit, line, chosen, price, most)
    phases = fit.equations.step
    line.omega = min(max(line.omega + phases[1] / line.half, line.low), line.high)
    line.bends[1] += slope
    for p in range(2, degree + 1):
        line.bends[p] += 1j * phases[p]
    line.phase_degree = max(line.phase_degree, degree)
    line.level_degree = max(line.level_degree, int(slope != 0))
    return best - before
