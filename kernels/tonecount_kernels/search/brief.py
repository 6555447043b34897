"""The move that adds a brief line, which the whole frame's spectrum shows only as a hump."""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    keep,
    lane_sum,
    lanes_above,
    load,
    lowest_bit,
    root,
    store,
)
from tonecount_kernels.fit.model import bins_from, has_skirt
from tonecount_kernels.fit.state import RESIDUAL, Fit, Search
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.numerics.fft import CELL, get_cell, run_stages
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.numerics.vectors import fill

# Ratios of fourth roots of the power, whose means a line hardly moves.
_OVER_OTHER_TIMES = 1.75  # 8 dB, or a hump of steady noise would do
_OVER_NEIGHBOURS = 1.6  # three cells away: a sweep across the band is interference
_AS_LOUD, _REACH = 0.8, 5  # segments: a line that lasts so long shows better in longer ones


@kernel
def _segment_start(length: int, size: int, segment: int) -> int:
    return min(segment * (size // 2), length - size)


@kernel
def _fill_spectrogram(fit: Fit, scale: int, segments: int) -> None:
    """`powers` becomes [batch, bin, lane]: the fourth root of the power, summed over channels."""
    frame, search = fit.frame, fit.search
    size, cells, window = search.lengths[scale], search.cells, search.windows[scale]
    stages = search.stages[scale, : search.stage_counts[scale]]
    for first in range(0, segments, LANES):
        powers = search.powers[first * size :]
        fill(powers, 0.0, size * LANES)
        for channel in range(frame.live):
            fill(cells, 0.0, size * CELL)
            weight = math.sqrt(frame.channels[channel].weight / size)
            for lane in range(min(LANES, segments - first)):
                start = _segment_start(frame.length, size, first + lane)
                for part in range(frame.parts):
                    values = frame.rows[RESIDUAL, channel, part, start:]
                    for k in range(size):
                        cells[CELL * k + LANES * part + lane] = values[k] * window[k] * weight
            run_stages(search.roots[scale], cells, stages)
            for k in range(size):
                value = get_cell(cells, search.orders[scale, k])
                power = load(powers, k * LANES) + value.real * value.real + value.imag * value.imag
                store(powers, k * LANES, root(root(power)) if channel == frame.live - 1 else power)
    fit.model.spent += (1.0 + frame.parts) * frame.live * segments * size


@inline_kernel
def _cells_at(search: Search, size: int, first: int, k: int) -> Lanes:
    return load(search.powers, first * size + k * LANES)


@kernel
def _goes_on(search: Search, size: int, segments: int, segment: int, value: float) -> bool:
    """Whether something as loud lies well before or after: a longer line, or a sweep."""
    for other in (segment - _REACH, segment + _REACH):
        for k in range(size if 0 <= other < segments else 0):
            if (
                search.powers[other // LANES * LANES * size + k * LANES + other % LANES]
                > _AS_LOUD * value
            ):
                return True
    return False


@kernel
def _is_explained(fit: Fit, omega: float, size: int) -> bool:
    """Whether a cell lies on a line that decays or has a skirt, whose errors are brief too."""
    for index in range(1, fit.model.size + 1):
        line = fit.model.lines[index]
        is_near = bins_from(fit.frame, line, omega) < fit.frame.frame_length / size
        if is_near and (line.level_degree > 0 or has_skirt(line)):
            return True
    return False


@kernel
def _best_cell(fit: Fit, size: int, segments: int, least: float) -> tuple[float, int, int]:
    """The one that stands highest over both its segment and its bin: that ratio, and where."""
    search, bins = fit.search, size if fit.frame.parts == 2 else size // 2
    best, found, levels = 0.0, (0, 0), search.cells
    for first in range(0, segments, LANES):
        level = _cells_at(search, size, first, 0)
        for k in range(1, bins):
            level += _cells_at(search, size, first, k)
        level = level * (1 / bins) + 1e-20
        store(levels, 0, level)
        for k in range(2, bins - 1):
            lanes = lanes_above(
                keep(_cells_at(search, size, first, k) / level, 0, segments - first), least
            )
            usual = 0.0
            for other in range(0, segments if lanes else 0, LANES):
                usual += lane_sum(_cells_at(search, size, other, k)) / segments
            while lanes:
                lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
                row = search.powers[first * size + lane :]
                value = row[k * LANES]
                beside = row[(k + size - 3) % size * LANES] + row[(k + 3) % size * LANES]
                is_top = value >= max(row[(k - 1) * LANES], row[(k + 1) * LANES])
                is_line = value > max(_OVER_OTHER_TIMES * usual, 0.5 * _OVER_NEIGHBOURS * beside)
                is_line = is_top and is_line and value > best * levels[lane]
                around = 0.0
                for cells in range(3, 9 if is_line else 0):
                    around += (
                        row[(k + size - cells) % size * LANES] + row[(k + cells) % size * LANES]
                    )
                is_line &= value > _AS_LOUD * least * around / 12
                is_line = is_line and not _is_explained(fit, TAU * k / size, size)
                is_longest = size == search.lengths[0]
                if is_line and (
                    is_longest or not _goes_on(search, size, segments, first + lane, value)
                ):
                    best, found = value / levels[lane], (first + lane, k)
    return best, found[0], found[1]


@kernel
def find_brief_line(fit: Fit) -> tuple[float, float, float]:
    """The frequency, the middle and the length of the clearest; no length if none is clear."""
    frame, search = fit.frame, fit.search
    least = ((tone_price(fit) + 4) / frame.rank) ** 0.25 / (1 - 0.094 / frame.rank)
    best, found = 0.0, (0.0, 0.0, 0.0)
    for scale in range(len(search.lengths)):
        size = search.lengths[scale]
        segments = (2 * frame.length - 1) // size
        _fill_spectrogram(fit, scale, segments)
        ratio, segment, k = _best_cell(fit, size, segments, least)
        if ratio > best:
            middle = _segment_start(frame.length, size, segment) + 0.5 * size + frame.filter_order
            best, found = ratio, (wrapped(TAU * k / size), middle, float(size))
    return found
