"""The whitened residual's periodograms, summed. It only proposes tones and measures floors."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, lanes_above, load, lowest_bit
from tonecount_kernels.joint.fit.covariance import nats_a_sample, unmixing_at
from tonecount_kernels.joint.fit.model import bin_width, bins_between, omega_of, spend
from tonecount_kernels.joint.fit.rows import get
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import finish_as_power, transform_columns
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import add_wave, fill, total

_STRETCHES = 16
_UNEVEN = 3.0  # standard deviations of their scatter
_OWN_BINS = 1.2  # on each side of a tone: they say nothing about its floor
_MOST_SAMPLED = 96  # points on each side


@kernel
def add_channel(joint: Joint, into: Array, channel: int, weight: complex) -> None:
    """into += weight · a channel's residual, as a complex series."""
    residual, length = joint.model.residual[channel], joint.plan.length
    if joint.plan.parts == 2:
        add_wave(into, 0, 2, residual, 0, weight, length)
        return
    for part in range(2):
        row, values, share = into[part], residual[0], weight.imag if part else weight.real
        for n in range(length if share else 0):
            row[n] += share * values[n]


@kernel
def clear(joint: Joint, series: Array) -> None:
    fill(series[0], 0.0, joint.plan.length)
    fill(series[1], 0.0, joint.plan.length)


@kernel
def form_beam(joint: Joint, direction: Array, into: Array) -> None:
    """The residual as seen along a whitened row of amplitudes."""
    clear(joint, into)
    for channel in range(joint.frame.live):
        weight = 0j
        for row in range(channel, joint.frame.live if joint.noise.is_correlated else channel + 1):
            weight += get(direction, row).conjugate() * unmixing_at(joint, row, channel)
        add_channel(joint, into, channel, weight)
    spend(joint, 0.15 * joint.plan.length * joint.frame.live)


@kernel
def take_power(joint: Joint, series: Array, weight: float) -> None:
    """Put the periodogram of weight · series in `single`. The weights are applied in place."""
    length, grid = joint.plan.length, joint.spectrum.grid
    for part in range(2 * joint.frame.is_weighted):
        for n in range(length):
            series[part, n] *= joint.frame.roots[n]
    transform_columns(joint.fft, series, length, weight / math.sqrt(joint.frame.mass))
    finish_as_power(joint.fft, joint.spectrum.single, length, 1)
    spend(joint, 0.2 * grid * math.log(grid))


@kernel
def _measure_evenness(joint: Joint) -> None:
    spectrum = joint.spectrum
    size, mean, squares = spectrum.grid // _STRETCHES, total(spectrum.power) + 1e-30, 0.0
    for stretch in range(_STRETCHES):
        share = total(spectrum.power[stretch * size : (stretch + 1) * size]) * _STRETCHES / mean
        squares += (share - 1) ** 2
    squares *= nats_a_sample(joint) * joint.noise.rank * joint.frame.count / _STRETCHES
    freedom = nats_a_sample(joint) * _STRETCHES
    spectrum.unevenness = (squares - freedom) / math.sqrt(2 * freedom)
    spectrum.is_uneven = spectrum.unevenness > _UNEVEN and not joint.noise.is_exact


@kernel
def need_spectrum(joint: Joint) -> None:
    spectrum, scratch, live = joint.spectrum, joint.frame.scratch, joint.frame.live
    if spectrum.is_current:
        return
    power, grid, together = spectrum.power, spectrum.grid, 3 - joint.plan.parts
    is_plain = together == 1 and not (joint.noise.is_correlated or joint.frame.is_weighted)
    fill(power, 0.0, grid)
    for first in range(0, live, together):
        if is_plain:
            take_power(joint, joint.model.residual[first], joint.noise.inverse_deviations[first])
        else:
            clear(joint, scratch)
            for row in range(first, min(first + together, live)):  # real ones go in as I and Q
                for channel in range(0 if joint.noise.is_correlated else row, row + 1):
                    weight = unmixing_at(joint, row, channel) * (1j if row > first else 1 + 0j)
                    add_channel(joint, scratch, channel, weight)
                spend(joint, 0.15 * joint.plan.length * (1 + row * joint.noise.is_correlated))
            take_power(joint, scratch, 1.0)
        for k in range(grid):
            power[k] += spectrum.single[k]
    for k in range(1, grid // 2 if together == 2 else 0):
        power[k] = power[grid - k] = 0.5 * (power[k] + power[grid - k])
    spectrum.is_current = True
    _measure_evenness(joint)


@kernel
def _point(joint: Joint, omega: float) -> float:
    return (omega + math.pi) * joint.spectrum.grid / TAU


@kernel
def _summit(joint: Joint, k: int) -> tuple[float, float]:
    """The frequency and the height of the peak beside a point: its fourth root is a parabola."""
    power, grid = joint.spectrum.power, joint.spectrum.grid
    left = math.sqrt(math.sqrt(power[k - 1 if k else grid - 1]))
    centre = math.sqrt(math.sqrt(power[k]))
    right = math.sqrt(math.sqrt(power[k + 1 if k + 1 < grid else 0]))
    slope, bend = 0.5 * (right - left), left - 2 * centre + right
    shift = -slope / bend if bend < -abs(slope) else 0.0
    return (k + shift) * TAU / grid - math.pi, (centre + 0.5 * shift * slope) ** 4


@kernel
def list_peaks(joint: Joint, least: float) -> int:
    """Fill `peaks` with the highest above a level, in falling order, and return their number."""
    spectrum, count = joint.spectrum, 0
    power, grid, peaks = spectrum.power, spectrum.grid, spectrum.peaks
    cut = 0.8 * least  # a peak between two points shows at least this share
    for at in range(
        grid // 2 * (joint.plan.parts == 1), grid + LANES * (joint.plan.parts == 1), LANES
    ):
        points = lanes_above(load(power, at), cut) if at < grid else int(power[0] > cut)
        while points:
            k = (at + lowest_bit(points)) * (at < grid)
            points &= points - 1
            if (
                power[k] < power[k - 1 if k else grid - 1]
                or power[k] <= power[(k + 1) * (k + 1 < grid)]
            ):
                continue
            (omega, height), place = _summit(joint, k), count
            while place > 0 and peaks[1, place - 1] < height:
                peaks[0, place], peaks[1, place] = peaks[0, place - 1], peaks[1, place - 1]
                place -= 1
            peaks[0, place], peaks[1, place] = (
                omega if joint.plan.parts == 2 else abs(omega),
                height,
            )
            count = min(count + 1, peaks.shape[1] - 1)
            cut = max(cut, 0.8 * peaks[1, count - 1] * (count == peaks.shape[1] - 1))
    return count


@kernel
def highest_peak(joint: Joint, low: float, high: float) -> tuple[float, float]:
    """The frequency and the height of the highest point in a band."""
    need_spectrum(joint)
    power, grid = joint.spectrum.power, joint.spectrum.grid
    first, last = math.ceil(_point(joint, low)), math.floor(_point(joint, high))
    best, top = int(_point(joint, 0.5 * (low + high)) + 0.5 + grid) % grid, -1.0
    for point in range(first, last + 1):
        k = point + grid * (point < 0) - grid * (point >= grid)
        if power[k] > top:
            best, top = k, power[k]
    omega, height = _summit(joint, best)
    middle = 0.5 * (low + high)
    return min(max(middle + wrapped(omega - middle), low), high), height


@kernel
def sample_beside(joint: Joint, power: Array, omega: float, inner: float, outer: float) -> int:
    """Put the points from `inner` to `outer` bins on each side in `window`; return how many."""
    grid, count = joint.spectrum.grid, 0
    density, centre = grid / joint.plan.length, int(_point(joint, wrapped(omega)) + 0.5)
    stop = min(int(outer * density), grid // 2 - 1)
    start = min(int(inner * density) + 1, stop)
    for offset in range(start, stop + 1, (stop - start) // _MOST_SAMPLED + 1):
        above, below = centre + offset, centre - offset
        joint.spectrum.window[count] = power[above - grid * (above >= grid)]
        joint.spectrum.window[count + 1] = power[below + grid * (below < 0)]
        count += 2
    return count


@kernel
def floor_beside(
    joint: Joint, power: Array, shape: int, omega: float, own: float, bins: float
) -> float:
    """The mean of each of the `shape` periodograms in `power`, from their median beside a tone.

    It covers so many `bins` beyond the tone's `own`, and allows for the dips of fitted tones.
    """
    inner = own + _OWN_BINS
    count, dips = sample_beside(joint, power, omega, inner, inner + bins), 0
    for index in range(joint.model.size):
        dips += (
            inner
            < bins_between(joint, omega_of(joint, joint.model.tones[index]), omega)
            < inner + bins
        )
    rank = int(count * min(0.5 + 0.3 * dips / bins, 0.9))
    return select(joint.spectrum.window, count, rank) / (shape - 1 / 3 + 0.026 / shape)


@kernel
def lowest_omega(joint: Joint) -> float:
    """Of a tone that is searched for. A real one keeps clear of its own image."""
    return -math.pi if joint.plan.parts == 2 else 0.02 * bin_width(joint)
