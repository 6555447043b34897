"""The residual's spectrum, in single precision, and its peaks.

`power` rises in frequency, from −π for IQ and from 0 for real samples. It holds the nats that a
steady tone would explain, so noise has a mean of 1 for each channel.
"""

import math

import numpy as np

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    join,
    lane_numbers,
    lane_sum,
    lanes_above,
    load,
    lowest_bit,
    reverse,
    store,
    turn,
)
from tonecount_kernels.fit.model import HUGE, lowest_omega
from tonecount_kernels.fit.state import NO_ENVELOPE, RESIDUAL, Fit, Frame, Spectrum
from tonecount_kernels.fit.waveform import conjugate, load_parts
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import finish_as_power, finish_as_series, transform_columns
from tonecount_kernels.numerics.scalars import TAU, unit_lanes, wrapped
from tonecount_kernels.numerics.vectors import load_pair, store_pair, total

CHUNK = 2 * LANES  # points in each of `sums`
_SCALLOPING = 0.75  # a peak between two points shows at least this share of its power
_BANDS = 16
_MOST_CELLS = 2e5  # more would show colour of under 1%, which is not worth a filter's passes
_HUMP = 2.2  # by which the root of a hump's sum exceeds that of its cells: 4.4 standard deviations
_FEW_SUMS = 128  # among more, chance makes higher humps


@kernel
def position_of(frame: Frame, spectrum: Spectrum, omega: float) -> float:
    """Where a frequency falls in `power`."""
    omega = omega if abs(omega) <= math.pi else wrapped(omega)
    return 1 + (omega + math.pi if frame.parts == 2 else abs(omega)) * spectrum.grid / TAU


@kernel
def points_a_bin(frame: Frame, spectrum: Spectrum) -> float:
    return spectrum.grid / frame.frame_length


@kernel
def _untangle_real(spectrum: Spectrum, power: Array) -> None:
    """Real samples went in as pairs: separate the even ones' transform from the odd ones'."""
    half = spectrum.grid // 2
    cosine, sine = spectrum.twiddles[0], spectrum.twiddles[1]
    real, imag = spectrum.twiddles[2], spectrum.twiddles[3]
    real[half], imag[half] = real[0], imag[0]
    for k in range(0, half // 2 + 1, LANES):
        mirror = half - k - (LANES - 1)
        here = join(load(real, k), load(imag, k))
        there = join(reverse(load(real, mirror)), -1.0 * reverse(load(imag, mirror)))
        even = (here + there) * 0.5
        odd = turn(here - there) * join(load(cosine, k), load(sine, k))
        low, high = even + odd, even - odd
        store(power, k, low.real * low.real + low.imag * low.imag)
        store(power, mirror, reverse(high.real * high.real + high.imag * high.imag))


@kernel
def transform(fit: Fit, values: Array, weight: float, power: Array, is_real: bool) -> None:
    """Fill `power` from a series that has been weighted twice. `weight` takes energy to nats."""
    frame, spectrum, points = fit.frame, fit.spectrum, fit.spectrum.points
    scale = math.sqrt(2 * weight / (frame.parts * frame.count))
    if is_real:
        transform_columns(spectrum.pairs, values, frame.length, scale)
        finish_as_series(spectrum.pairs, spectrum.twiddles[2], spectrum.twiddles[3])
        _untangle_real(spectrum, power[1:])
    else:
        transform_columns(spectrum.fft, values, frame.length, scale)
        finish_as_power(spectrum.fft, power[1:], frame.length, frame.parts - 1)
    if frame.parts == 1:
        # A real tone on the band's edge has one column, so half the gain that its peak suggests.
        power[1] *= 0.5
        power[points] *= 0.5
        power[0], power[points + 1] = power[2], power[points - 1]
    else:
        power[0], power[points + 1] = power[points], power[1]
    fit.model.spent += 0.07 * frame.parts * spectrum.grid * math.log(spectrum.grid)


@kernel
def _view(fit: Fit, residual: Array, envelope: int, is_tapered: bool) -> None:
    """Put the residual in the first scratch series: through the weights, an envelope, a taper."""
    frame = fit.frame
    for n in range(0, frame.length, LANES):
        value = load_parts(residual, n, frame.parts)
        if frame.is_weighted:
            value *= load(frame.roots, n)
        if envelope != NO_ENVELOPE:
            value *= conjugate(load_pair(fit.plan.envelopes[envelope], n))
        if is_tapered:  # Hann's window, at unit power
            cosine = unit_lanes((lane_numbers() + (n + 0.5)) * (TAU / frame.length)).real
            value *= (1.0 - cosine) * math.sqrt(2 / 3)
        store_pair(frame.scratch[0], n, value)


@kernel
def _is_flat(frame: Frame, spectrum: Spectrum) -> bool:
    """No hump at any width, and Bartlett's test passed on 16, 8, 4 and 2 equal bands."""
    sums, power, count = spectrum.sums, spectrum.power[1:], spectrum.points // CHUNK
    for chunk in range(count):
        sums[chunk] = lane_sum(load(power, chunk * CHUNK) + load(power, chunk * CHUNK + LANES))
    mean = total(sums[:count]) / count + 1e-30
    cells = CHUNK * frame.rank * frame.count / spectrum.grid
    while count > 1:
        rise = _HUMP**2 + math.log(count / _FEW_SUMS) if count > _FEW_SUMS else _HUMP**2
        limit = mean * (1 + math.sqrt(rise / min(cells, _MOST_CELLS))) ** 2
        if highest(sums[:count]) > limit:
            return False
        product = 1.0
        for chunk in range(count if count <= _BANDS else 0):
            product *= max(sums[chunk] / mean, 1e-15)
        bartlett = -min(cells, _MOST_CELLS / count) * math.log(product)
        if count <= _BANDS and bartlett > 4 + 0.9 * (count - 1):
            return False
        count, cells = count // 2, 2 * cells
        for chunk in range(count):
            sums[chunk] = sums[2 * chunk] + sums[2 * chunk + 1]
        mean = total(sums[:count]) / count + 1e-30
    return True


@kernel
def sum_spectra(fit: Fit, row: int, envelope: int, is_tapered: bool, power: Array) -> None:
    frame, spectrum, single = fit.frame, fit.spectrum, fit.spectrum.single
    for channel in range(frame.live):
        values = frame.rows[row, channel]
        if frame.is_weighted or is_tapered or envelope != NO_ENVELOPE:
            _view(fit, values, envelope, is_tapered)
            values = frame.scratch[0]
        weight, is_real = frame.channels[channel].weight, frame.parts == 1 and envelope < 0
        transform(fit, values, weight, single if channel else power, is_real)
        for k in range(spectrum.points + 2 if channel else 0):
            power[k] += single[k]


@kernel
def take_spectrum(fit: Fit, envelope: int) -> None:
    spectrum = fit.spectrum
    sum_spectra(fit, RESIDUAL, envelope, False, spectrum.power)
    spectrum.is_current, spectrum.listed = envelope == NO_ENVELOPE, 0j
    spectrum.is_flat = not spectrum.is_current or _is_flat(fit.frame, spectrum)


@kernel
def need_spectrum(fit: Fit) -> None:
    if not fit.spectrum.is_current:
        take_spectrum(fit, NO_ENVELOPE)


@kernel
def highest(values: Array) -> float:
    # Floats that are not negative order as their bits do, and integer maxima vectorise.
    bits = values.view(np.int32)
    top = np.int32(0)
    for k in range(len(bits)):
        top = bits[k] if bits[k] > top else top
    return float(np.int32(top).view(np.float32))


@kernel
def points_near(
    frame: Frame, spectrum: Spectrum, omega: float, first: float, last: float
) -> tuple[int, int]:
    """The range of `power` between these many bins from a frequency, as far as the band goes."""
    centre, step = position_of(frame, spectrum, omega) + 0.5, points_a_bin(frame, spectrum)
    start = int(min(max(centre + first * step, 1.0), spectrum.points + 1.0))
    stop = int(max(min(centre + last * step + 1, spectrum.points + 1.0), float(start)))
    return start, stop


@kernel
def mean_near(frame: Frame, spectrum: Spectrum, omega: float, first: float, last: float) -> float:
    """0 beyond the band."""
    start, stop = points_near(frame, spectrum, omega, first, last)
    return total(spectrum.power[start:stop]) / max(stop - start, 1)


@kernel
def highest_near(frame: Frame, spectrum: Spectrum, omega: float, bins: float) -> float:
    start, stop = points_near(frame, spectrum, omega, -bins, bins)
    return highest(spectrum.power[start:stop])


@kernel
def interpolate(frame: Frame, spectrum: Spectrum, k: int) -> tuple[float, float]:
    """The frequency and the height of the summit near a point.

    The fourth root of a tone's power is so nearly a parabola that this errs by 0.001 bin.
    """
    power = spectrum.power
    left, centre = math.sqrt(math.sqrt(power[k - 1])), math.sqrt(math.sqrt(power[k]))
    right = math.sqrt(math.sqrt(power[k + 1]))
    slope, bend = 0.5 * (right - left), left - 2 * centre + right
    shift = -slope / bend if bend < -abs(slope) else 0.0
    omega = lowest_omega(frame) + (k + shift - 1) * TAU / spectrum.grid
    return omega, max(centre + shift * (slope + 0.5 * bend * shift), 0.0) ** 4


@kernel
def insert_peak(spectrum: Spectrum, omega: float, height: float) -> None:
    peaks, at = spectrum.peaks, spectrum.peak_count
    spectrum.peak_count = min(at + 1, len(peaks) - 1)
    while at > 0 and peaks[at - 1, 1] < height:
        peaks[at, 0], peaks[at, 1], at = peaks[at - 1, 0], peaks[at - 1, 1], at - 1
    peaks[at, 0], peaks[at, 1], spectrum.listed = omega, height, 0j


@kernel
def _scan(frame: Frame, spectrum: Spectrum, first: int, last: int, least: float) -> None:
    power, peaks, cut = spectrum.power, spectrum.peaks, _SCALLOPING * least
    for at in range(first, last + 1, LANES):
        points = lanes_above(load(power, at), cut)
        while points:
            k, points = at + lowest_bit(points), points & (points - 1)
            rises = (k == first) | (power[k - 1] < power[k])
            falls = (k == last) | (power[k + 1] <= power[k])
            if k <= last and rises & falls:
                omega, height = interpolate(frame, spectrum, k)
                insert_peak(spectrum, omega, height)
                if spectrum.peak_count == len(peaks) - 1:
                    cut = _SCALLOPING * peaks[spectrum.peak_count - 1, 1]


@kernel
def list_peaks(frame: Frame, spectrum: Spectrum, low: float, high: float, least: float) -> None:
    """Fill `peaks` with those of a band that reach `least`, and with its highest in any case."""
    first = min(max(int(position_of(frame, spectrum, low) + 0.5), 1), spectrum.points)
    last = max(min(int(position_of(frame, spectrum, high) + 0.5), spectrum.points), first)
    peaks, spectrum.peak_count = spectrum.peaks, 0
    peaks[0, 0], peaks[0, 1] = 0.5 * (low + high), 0.0
    if least < HUGE:
        _scan(frame, spectrum, first, last, least)
    if peaks[0, 1] < least:
        spectrum.peak_count = 0
        _scan(frame, spectrum, first, last, highest(spectrum.power[first : last + 1]))
    for row in range(spectrum.peak_count):
        peaks[row, 0] = min(max(peaks[row, 0], low), high)
    spectrum.listed = complex(low, high)


@kernel
def find_peak(frame: Frame, spectrum: Spectrum, low: float, high: float) -> tuple[float, float]:
    """The frequency and the height of the highest peak in a band."""
    if spectrum.listed != complex(low, high) or low == high:
        list_peaks(frame, spectrum, low, high, HUGE)
    return spectrum.peaks[0, 0], spectrum.peaks[0, 1]
