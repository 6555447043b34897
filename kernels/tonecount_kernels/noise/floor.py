"""The floor beside a line, from the cells of the residual's spectrum: greatest-of CFAR."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, load, spread
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, amplitude_nats, bin_width
from tonecount_kernels.fit.spectrum import position_of, transform
from tonecount_kernels.fit.state import RESIDUAL, Fit
from tonecount_kernels.fit.waveform import load_parts
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import store_pair

SIDE = 12  # cells on each side of a line
_HOLE = 0.8  # bins around a fitted tone, in which the residual says nothing of the noise
_CENSOR = 5.0  # times the median: a higher cell is another tone
_SURPRISE = 4.0  # nats from which the cells are believed over the whole band
_EDGE = 1.5  # times the mean of both sides, from which the louder one counts alone
_LOW_WORTH = 0.3
_FEWEST_CELLS = 3


@kernel
def is_surprising(level: float, cells: float) -> bool:
    """Whether cells with this mean can hardly have a mean of 1."""
    return cells * (level - 1 - math.log(level + 1e-30)) > _SURPRISE


@kernel
def _hole(fit: Fit, line: Record) -> float:
    terms = line.terms + 0.5 * (line.level_degree + line.phase_degree - 1)
    return float(_HOLE + terms / (line.half * bin_width(fit.frame)) * (line.terms > 0 or terms > 1))


@kernel
def _read_side(fit: Fit, power: Array, line: Record, side: float, into: Array) -> int:
    """Gather the cells on one side that no line has taken up, and return their number."""
    frame, model, width = fit.frame, fit.model, bin_width(fit.frame)
    first, stride = _hole(fit, line) + 0.3, max(line.reach / 4, 1.0)
    reach = min(SIDE, int((0.5 * frame.frame_length - first) / stride))
    for cell in range(reach):
        omega = wrapped(line.middle) + side * (first + cell * stride) * width
        is_cell = frame.parts == 2 or 0.4 * width < omega < math.pi - 0.4 * width
        into[cell] = power[int(position_of(frame, fit.spectrum, omega) + 0.5)] if is_cell else -1.0
    for index in range(0 if frame.fit_offset else 1, model.size + 1):
        other = model.lines[index]
        bins, hole = side * wrapped(other.middle - line.middle) / width - first, _hole(fit, other)
        for cell in range(
            max(math.ceil((bins - hole) / stride), 0),
            min(math.floor((bins + hole) / stride) + 1, reach),
        ):
            into[cell] = -1.0
    count = 0
    for cell in range(reach):
        into[count] = into[cell]
        count += into[cell] >= 0
    return count


@kernel
def _censored_mean(values: Array, count: int, ranked: Array) -> float:
    for cell in range(count):
        ranked[cell] = values[cell]
    ceiling, summed = _CENSOR * select(ranked, count, count // 2), 0.0
    for cell in range(count):
        summed += min(values[cell], ceiling)
    return summed / count


@kernel
def floor_beside(fit: Fit, power: Array, channels: int, line: Record) -> tuple[float, float]:
    """The floor over the frame's, and its number of cells; 1 and 0 unless it plainly differs."""
    cells, ranked = fit.noise.cells, fit.noise.ranked
    below = _read_side(fit, power, line, -1.0, cells)
    count = below + _read_side(fit, power, line, 1.0, cells[below:])
    if count < _FEWEST_CELLS:
        return 1.0, 0.0
    level, used = _censored_mean(cells, count, ranked) / channels, count
    both = level
    for first, size in ((0, below), (below, count - below)):
        if size >= _FEWEST_CELLS:
            own = _censored_mean(cells[first:], size, ranked) / channels
            if own > max(_EDGE * both, level) and is_surprising(
                own / min(both, 1.0), size * channels
            ):
                level, used = own, size if is_surprising(own / both, 2 * size * channels) else count
    # A low floor makes a line cheaper, so it must be far lower than chance would make it.
    is_other = is_surprising(level, used * channels * (1.0 if level > 1 else _LOW_WORTH))
    return (level, float(used)) if is_other else (1.0, 0.0)


@kernel
def form_beam(fit: Fit, index: int, row: int, into: Array) -> float:
    """The channels of a row, summed towards a line so that their noise is worth a nat.

    Returns the line's amplitude in that.
    """
    frame, model, term = fit.frame, fit.model, 0
    for other in range(1, model.lines[index].terms + 1):
        if amplitude_nats(frame, model, index, other) > amplitude_nats(frame, model, index, term):
            term = other
    norm, steering = math.sqrt(amplitude_nats(frame, model, index, term)), fit.noise.column
    for channel in range(frame.live):
        weight = frame.channels[channel].weight
        steering[channel] = model.amplitudes[index, term, channel].conjugate() * (
            weight / (norm + TINY)
        )
    for n in range(0, frame.length, LANES):
        value = spread(0j)
        for channel in range(frame.live):
            value += load_parts(frame.rows[row, channel], n, frame.parts) * steering[channel]
        store_pair(into, n, value)
    model.spent += 0.1 * frame.length * (frame.live + 1)
    return norm


@kernel
def floor_in_beam(fit: Fit, index: int) -> tuple[float, float]:
    """One covariance cannot whiten noise whose direction changes with frequency."""
    frame, spectrum, beam = fit.frame, fit.spectrum, fit.frame.scratch[0]
    form_beam(fit, index, RESIDUAL, beam)
    for n in range(0, frame.length if frame.is_weighted else 0, LANES):
        store_pair(beam, n, load_parts(beam, n, 2) * load(frame.roots, n))
    transform(fit, beam, 1.0, spectrum.single, False)
    return floor_beside(fit, spectrum.single, 1, fit.model.lines[index])
