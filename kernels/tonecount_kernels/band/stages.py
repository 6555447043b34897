"""A mixer, a low-pass filter and a decimator, run over one frame a piece at a time."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.band.state import Band, Stage
from tonecount_kernels.compiler import entry_point, nan_safe_kernel
from tonecount_kernels.compiler.lanes import LANES, lane_numbers, lane_sum, load, spread
from tonecount_kernels.compiler.structs import Record, opener
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.samples import clipping, decode, rounding_variance
from tonecount_kernels.numerics.scalars import power_of, unit, unit_lanes
from tonecount_kernels.numerics.vectors import fill, load_pair, store_pair

_open_band = opener(Band)
_RUN = 1024  # samples of a mixer's wave that are made by recursion
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's generator, MMIX


@nan_safe_kernel
def _load(stage: Stage, values: Array, stride: int, count: int) -> None:
    for part in range(2):
        row = stage.rows[part]
        for n in range(count if part < stage.parts else 0):
            row[n] = values[n * stride + part]
        loaded = count * (part < stage.parts)
        fill(row[loaded:], 0.0, count - loaded + LANES)


@nan_safe_kernel
def _listen(stage: Stage, heard: Record, count: int, new: int, is_first: bool) -> None:
    """Note a piece of samples, of which the first `new` are in no later piece."""
    for part in range(stage.parts):
        row, summed, squares = stage.rows[part], 0.0, 0.0
        for n in range(new):
            value = row[n] if row[n] == row[n] else 0.0
            summed, squares = summed + value, squares + value * value
        heard.mean += (1j if part else 1 + 0j) * (summed / stage.length)
        heard.power += squares / stage.length
        is_whole = math.isfinite(squares) and not np.isnan(row[:count].sum())
        heard.is_clipped = heard.is_clipped or (is_whole and clipping(row, count)[0])
        if is_whole and is_first and part == 0:
            swing = math.sqrt(max(squares / new - (summed / new) ** 2, 0.0))
            heard.rounding = rounding_variance(row, count, swing)


@nan_safe_kernel
def _mix(stage: Stage, start: int, count: int) -> None:
    step = unit(-LANES * stage.omega)
    for run in range(0, count, _RUN):
        wave = unit_lanes(lane_numbers() * -stage.omega) * unit(-stage.omega * (start + run))
        for n in range(run, min(run + _RUN, count), LANES):
            store_pair(stage.rows, n, load_pair(stage.rows, n) * wave)
            wave *= step


@nan_safe_kernel
def _filter(stage: Stage, at: int, outputs: int, into: Array) -> None:
    """Two outputs at a time, which share the loads of the taps."""
    rows, taps, step = stage.rows, stage.taps, stage.step
    for output in range(0, outputs, 2):
        start = at + output * step
        later = start + step * (output + 1 < outputs)
        first, second = spread(0j), spread(0j)
        for k in range(0, stage.span, LANES):
            weights = load(taps, k)
            first += load_pair(rows, start + k) * weights
            second += load_pair(rows, later + k) * weights
        _put(stage, complex(lane_sum(first.real), lane_sum(first.imag)), into[output])
        if output + 1 < outputs:
            _put(stage, complex(lane_sum(second.real), lane_sum(second.imag)), into[output + 1])


@nan_safe_kernel
def _put(stage: Stage, value: complex, into: Array) -> None:
    into[0] = power_of(value) if stage.takes_power else value.real
    if len(into) == 2:
        into[1] = value.imag


@nan_safe_kernel
def _dither(stage: Stage, channel: int) -> None:
    """Bury what leaks through the filter, which in samples with no noise would be counted."""
    output, power = stage.output[channel], stage.heard[channel].power
    width = stage.leak * math.sqrt(3 * power * stage.count / output.shape[1]) * 2.0**-53
    state = np.float64(power + output[0, 0]).view(np.int64)  # the same frame gets the same noise
    for n in range(stage.count if math.isfinite(width) else 0):
        for part in range(output.shape[1]):
            state = state * _MULTIPLIER + _INCREMENT
            output[n, part] += width * (state >> 11)


@nan_safe_kernel
def _run(stage: Stage, stored: Array, encoding: int, is_interleaved: bool) -> None:
    channels, parts = len(stage.output), stage.parts
    for heard in stage.heard:
        heard.mean, heard.power, heard.rounding, heard.is_clipped = 0j, 0.0, 0.0, False
    for output in range(0, stage.count, stage.at_a_time):
        outputs = min(stage.at_a_time, stage.count - output)
        at, is_last = stage.first + output * stage.step, output + outputs == stage.count
        start, following = at if output else 0, at + outputs * stage.step
        count = (stage.length if is_last else following - stage.step + stage.span) - start
        for channel in range(channels):
            if not is_interleaved:
                first = (channel * stage.length + start) * parts
                decode(stage.decoded[: count * parts], stored, first, encoding)
                _load(stage, stage.decoded, parts, count)
            else:
                values = stage.decoded[: count * parts * channels * (channel == 0)]
                decode(values, stored, start * parts * channels, encoding)
                _load(stage, stage.decoded[channel * parts :], parts * channels, count)
            new = count if is_last else following - start
            _listen(stage, stage.heard[channel], count, new, output == 0)
            _mix(stage, start, count if stage.omega else 0)
            _filter(stage, at - start, outputs, stage.output[channel, output:])
    for channel in range(channels):
        _dither(stage, channel)


@nan_safe_kernel
def narrow(band: Band, stored: Array, encoding: int, is_interleaved: bool) -> None:
    """Fill `taken` with the samples to count: float64, each channel's in turn."""
    _run(band.first, stored, encoding, is_interleaved)
    if band.second.count:
        _run(band.second, band.first.output_bytes, layout.FLOAT64, False)


@entry_point
def narrow_frames(
    table: Array, stored: Array, encoding: int, hop_bytes: int, is_interleaved: int, into: Array
) -> None:
    """Fill a row of `into` from each of `Frames`. `table` is a packed `Band`."""
    band = _open_band(table)
    for frame in range(len(into)):
        narrow(band, stored[frame * hop_bytes :], encoding, is_interleaved > 0)
        values = band.taken.view(np.float64)
        for n in range(len(values)):
            into[frame, n] = values[n]
