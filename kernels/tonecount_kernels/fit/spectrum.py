"""The residual's spectrum, in single precision, and its peaks.

`power` rises in frequency, from −π for IQ and from 0 for real samples, with a guard point at
each end. It only proposes frequencies: every figure that is reported comes from the refinement.
"""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    join,
    lane_max,
    lanes_above,
    larger,
    load,
    lowest_bit,
    reverse,
    store,
    turn,
)
from tonecount_kernels.fit.model import spend, value_count
from tonecount_kernels.fit.state import NO_ENVELOPE, STRIDE, Fit, Frame, Spectrum
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import finish_as_power, finish_as_series, transform_columns
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.numerics.vectors import multiply, total

_SCALLOPING = 0.75  # a peak between two points shows at least this share of its power


@kernel
def lowest_omega(frame: Frame) -> float:
    return -math.pi if frame.parts == 2 else 0.0


@kernel
def position_of(frame: Frame, spectrum: Spectrum, omega: float) -> float:
    """Where a frequency falls in `spectrum.power`."""
    return 1 + (omega - lowest_omega(frame)) * spectrum.grid / TAU


@kernel
def tone_position(frame: Frame, spectrum: Spectrum, omega: float) -> float:
    """The same for a tone, which may have left the band or, if real, lie at either end of it."""
    omega = wrapped(omega)
    return position_of(frame, spectrum, omega if frame.parts == 2 else abs(omega))


@kernel
def _chunk_count(spectrum: Spectrum) -> int:
    """Of STRIDE points, guards included. `summits` has room for more."""
    return (spectrum.points + 1) // STRIDE + 1


@kernel
def _untangle_real(spectrum: Spectrum) -> None:
    """Real samples went in as pairs: separate the even ones' transform from the odd ones'."""
    half, power = spectrum.grid // 2, spectrum.power[1:]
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
def take_spectrum(fit: Fit, envelope: int) -> None:
    """The power of the residual at each frequency, as seen through an envelope."""
    frame, model = fit.frame, fit.model
    sync(fit)
    values = model.residuals[int(frame.is_weighted)]
    if envelope != NO_ENVELOPE:
        values = model.target
        known = fit.plan.envelopes[envelope]
        for n in range(frame.length):
            values[0, n], values[1, n] = known[0, n], -known[1, n]
        multiply(values, model.residual, 0, frame.length)
    transform(fit, values)


@kernel
def transform(fit: Fit, values: Array) -> None:
    """Fill `power` from a series that is about as strong as the residual."""
    frame, model, fft, spectrum = fit.frame, fit.model, fit.fft, fit.spectrum
    mean = model.rss * (frame.parts * frame.length / value_count(frame))
    weight = 1 / math.sqrt(mean + 1e-290)
    spend(fit.effort, 0.1 * frame.parts * spectrum.grid * math.log(spectrum.grid))
    power, points = spectrum.power, spectrum.points
    transform_columns(fft, values, frame.length, weight)
    if fft.takes_pairs:
        finish_as_series(fft, spectrum.twiddles[2], spectrum.twiddles[3])
        _untangle_real(spectrum)
    else:
        finish_as_power(fft, power[1:], frame.length, frame.parts - 1)
        for k in range(points + 1, spectrum.grid + 1):  # a real tone has no negative frequency
            power[k] = 0
    if frame.parts == 1:
        # A real tone on the band's edge has one column, so half the gain that its peak suggests.
        power[1] *= 0.5
        power[points] *= 0.5
        power[0], power[points + 1] = power[2], power[points - 1]
    else:
        power[0], power[points + 1] = power[points], power[1]
    _update_summits(spectrum, 0, _chunk_count(spectrum))
    spectrum.unit = 2 * model.rss / value_count(frame)
    spectrum.size, spectrum.kept_size, spectrum.is_tested = model.size, -1, False


@kernel
def need_spectrum(fit: Fit) -> None:
    """Take the spectrum, unless the last one still holds."""
    sync(fit)
    if fit.spectrum.size != fit.model.size:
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
def _update_summits(spectrum: Spectrum, first: int, stop: int) -> None:
    for chunk in range(first, stop):
        power, at = spectrum.power, chunk * STRIDE
        low = larger(load(power, at), load(power, at + LANES))
        high = larger(load(power, at + 2 * LANES), load(power, at + 3 * LANES))
        spectrum.summits[chunk] = lane_max(larger(low, high))


@inline_kernel
def _above(values: Array, chunk: int, level: float) -> int:
    """A bit for each of the chunk's STRIDE values that exceeds the level."""
    at = chunk * STRIDE
    low = lanes_above(load(values, at), level) | lanes_above(load(values, at + 8), level) << 8
    high = (
        lanes_above(load(values, at + 16), level) | lanes_above(load(values, at + 24), level) << 8
    )
    return int(low | high << 16)


@kernel
def count_above(spectrum: Spectrum, energy: float) -> int:
    """The points of the spectrum that stand for more than this."""
    count, limit = np.int32(0), np.float32(energy / (spectrum.unit + 1e-290))
    for chunk in range(_chunk_count(spectrum)):
        if spectrum.summits[chunk] > limit:
            for k in range(STRIDE):
                count = np.int32(count + np.int32(spectrum.power[chunk * STRIDE + k] > limit))
    return int(count)


@kernel
def energy_near(frame: Frame, spectrum: Spectrum, omega: float, bins: float) -> float:
    """The residual's, within so many bins of a frequency, as far as the band goes."""
    centre, reach = (
        tone_position(frame, spectrum, omega),
        bins * spectrum.grid / frame.length,
    )
    points = spectrum.power[
        max(int(centre - reach), 1) : min(int(centre + reach), spectrum.points) + 1
    ]
    return total(points) * spectrum.unit * frame.length / spectrum.grid


@kernel
def _fourth_root(power: float) -> float:
    return math.sqrt(math.sqrt(power))


@kernel
def _interpolate(power: Array, k: int, start: float, stop: float) -> tuple[float, float]:
    """The position and the power of the summit near a point, within these limits.

    The fourth root of a tone's power is so nearly a parabola that this errs by 0.001 bin.
    """
    left, centre = _fourth_root(power[k - 1]), _fourth_root(power[k])
    right = _fourth_root(power[k + 1])
    slope, bend = 0.5 * (right - left), left - 2 * centre + right
    shift = -slope / bend if bend < -abs(slope) else math.copysign(1.0, slope)
    shift = min(max(shift, start - k), stop - k)
    return k + shift, max(centre + shift * (slope + 0.5 * bend * shift), 0.0) ** 4


@kernel
def find_peak(frame: Frame, spectrum: Spectrum, low: float, high: float) -> tuple[float, float]:
    """The frequency and the energy of the highest peak in a band, between the grid's points."""
    power = spectrum.power
    start, stop = position_of(frame, spectrum, low), position_of(frame, spectrum, high)
    first = max(int(start + 0.5), 1)
    last = max(min(int(stop + 0.5), spectrum.points), first)
    inner = spectrum.summits[first // STRIDE + 1 : last // STRIDE]  # the strides wholly in the band
    cut = _SCALLOPING * highest(inner)
    best_position, best = 0.5 * (start + stop), 0.0
    for group in range(first // STRIDE**2, last // STRIDE**2 + 1):
        chunks = _above(spectrum.summits, group, cut)
        while chunks:
            chunk = group * STRIDE + lowest_bit(chunks)
            chunks &= chunks - 1
            points = _above(power, chunk, cut)
            while points:
                k = chunk * STRIDE + lowest_bit(points)
                points &= points - 1
                if not first <= k <= last:
                    continue
                rises = (k == first) | (power[k - 1] <= power[k])
                falls = (k == last) | (power[k + 1] <= power[k])
                if rises & falls:
                    position, height = _interpolate(power, k, start, stop)
                    if height > best:
                        best_position, best = position, height
                        cut = max(cut, _SCALLOPING * best)
    omega = lowest_omega(frame) + (best_position - 1) * TAU / spectrum.grid
    return min(max(omega, low), high), best * spectrum.unit


@kernel
def blank_peak(frame: Frame, spectrum: Spectrum, omega: float, bins: int) -> None:
    """Clear a peak to so many bins each side, so that the same spectrum can propose the next."""
    centre = int(tone_position(frame, spectrum, omega) + 0.5)
    reach = bins * spectrum.grid // frame.length
    first, last = max(centre - reach, 0), min(centre + reach, spectrum.points + 1)
    power = spectrum.power
    while first > 1 and 0 < power[first - 1] < power[first]:  # a broad peak's slopes go with it
        first -= 1
    while last < spectrum.points and 0 < power[last + 1] < power[last]:
        last += 1
    for k in range(first, last + 1):
        power[k] = 0
    _update_summits(spectrum, first // STRIDE, last // STRIDE + 1)
