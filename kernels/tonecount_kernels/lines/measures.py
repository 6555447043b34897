"""What a fitted line amounts to: its levels, where it starts and stops, and any abrupt step."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.lines.state import BLOCKS
from tonecount_kernels.lines.waveform import envelope_at, piece_at, time_of, wander_at
from tonecount_kernels.numerics.scalars import power_of, unit

_POINTS = 48  # at which an envelope is read, shared among its live pieces
_ON = 0.01  # of the peak's power
_DECAY_CENTRE = 0.33  # of the time that it is on: an envelope with its energy this early decays
_LONG_PIECE = 1 / 32  # of the frame: a shorter one is part of an edge
_LONG_LULL = 1 / 8  # a line that fades is seldom down for so long
_ABRUPT = 0.05  # the power of a step, over that of its higher side
_SURE_STEP = 40.0  # nats
_SIMPLE = 14  # parameters: the cuts of a richer envelope are only those of its polynomials


@kernel
def _edge(line: Record, length: int, direction: int) -> float:
    """The first sample that is on, seen from the frame's start, or from its end if −1."""
    for turn in range(line.pieces):
        piece = turn if direction > 0 else line.pieces - 1 - turn
        start, stop = line.cuts[piece], line.cuts[piece + 1]
        inner = min(max(piece + direction, 0), line.pieces - 1)
        is_click = (
            line.terms[inner] == 0 and stop - start < 0.5 * _LONG_PIECE * length and line.pieces > 3
        )
        for point in range(_POINTS if line.terms[piece] and stop > start and not is_click else 0):
            along = point * (stop - start) // _POINTS
            sample = float(start + along if direction > 0 else stop - 1 - along)
            if power_of(envelope_at(line, length, sample)) > _ON * line.peak:
                return sample
    return 0.0 if direction > 0 else length - 1.0


@kernel
def _find_step(line: Record, length: int, noise: float) -> None:
    line.step_at, before, largest = 0.0, -1, _ABRUPT
    for piece in range(
        line.pieces if line.pieces <= _SIMPLE // 3 and line.parameters <= _SIMPLE else 0
    ):
        size = line.cuts[piece + 1] - line.cuts[piece]
        if size < _LONG_PIECE * length:
            continue
        if before >= 0 and line.terms[piece]:
            early = piece_at(line, before, time_of(length, line.cuts[before + 1] - 0.5))
            late = piece_at(line, piece, time_of(length, line.cuts[piece] - 0.5))
            low, high = min(power_of(early), power_of(late)), max(power_of(early), power_of(late))
            size = min(size, line.cuts[before + 1] - line.cuts[before])
            is_sure = min(power_of(late - early), low) * size > _SURE_STEP * noise
            if is_sure and power_of(late - early) > largest * high:
                largest = power_of(late - early) / high
                line.step_at = 0.5 * (line.cuts[before + 1] + line.cuts[piece])
                line.step = late * early.conjugate() * (1 / power_of(early))
        before = piece if line.terms[piece] else -1


@kernel
def _wander(line: Record, length: int, sample: float) -> complex:
    if line.degree < 2:
        return 1 + 0j
    u = time_of(length, sample)
    return unit(wander_at(line, u) - 0.5 * length * line.wander_shift * u)


@kernel
def measure_line(line: Record, length: int, noise: float) -> None:
    """`noise` is the sum of the envelope's power over samples that is worth a nat."""
    live, mean = 1e-9, 0j
    for piece in range(line.pieces):
        live += (line.cuts[piece + 1] - line.cuts[piece]) * (line.terms[piece] > 0)
    energy = fourth = centre = line.peak = 1e-290
    for piece in range(line.pieces):
        start, size = line.cuts[piece], line.cuts[piece + 1] - line.cuts[piece]
        points = int(_POINTS * size / live) + 1 if line.terms[piece] and size else 0
        for point in range(points):
            sample = start + (point + 0.5) * size / points - 0.5
            value = envelope_at(line, length, sample)
            share = power_of(value) * size / points
            energy, centre = energy + share, centre + share * sample
            fourth, mean = (
                fourth + share * power_of(value),
                mean + value * (size / points) * _wander(line, length, sample),
            )
            line.peak = max(line.peak, power_of(value))
    line.power, line.plateau, line.centre = energy / length, fourth / energy, centre / energy
    line.steady_share = power_of(mean) / (energy * length)
    line.start, line.stop, line.decay = 0.0, float(length), -2 * line.level / length
    if not (line.is_glide or line.follows_noise):
        start, stop = _edge(line, length, 1), _edge(line, length, -1) + 1
        least = 2.0 if has_silence(line) else _LONG_LULL * length
        line.start = start if line.terms[0] == 0 or start > least + _LONG_PIECE * length else 0.0
        first = power_of(envelope_at(line, length, start + 0.05 * (stop - start)))
        if line.centre - start < _DECAY_CENTRE * (stop - start) and first > 0.5 * line.peak:
            line.decay = 0.5 / max(line.centre - start, 1.0)
        elif line.terms[line.pieces - 1] == 0 or length - stop > least + _LONG_PIECE * length:
            line.stop = stop
    _find_step(line, length, noise)


@kernel
def has_silence(line: Record) -> bool:
    found = False
    for piece in range(line.pieces):
        found |= line.terms[piece] == 0
    return found


@kernel
def mean_omega(line: Record) -> float:
    return float(line.omega + line.shift + line.wander_shift)


@kernel
def drift_of(line: Record) -> float:
    """The phase's part along u², where its higher powers are projected on a parabola."""
    drift = 0.0
    for power in range(2, line.degree + 1, 2):
        drift += line.phases[power] * 7.5 * power / ((power + 1) * (power + 3))
    return drift


@kernel
def reach_of(line: Record, length: int) -> float:
    """How many bins the line covers to either side of its mean frequency."""
    sweep, width = 0.0, 0.5 * line.plateau / (line.power + 1e-290)
    for side in (-1.0, 1.0):
        u = time_of(length, line.centre) + side * 0.4 / width
        slope = (wander_at(line, u + 1e-3) - wander_at(line, u - 1e-3)) / 2e-3
        sweep = max(sweep, abs(slope - 0.5 * length * line.wander_shift) / (0.8 * math.pi))
    if line.is_glide:
        return min(sweep + abs(line.level) / math.pi, float(BLOCKS))
    return min(sweep + max(width - 0.5, 0.1 * line.parameters), float(BLOCKS))
