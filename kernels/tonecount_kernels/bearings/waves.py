"""Fitting a given number of plane waves by least squares, with their strengths projected out."""

import math

from tonecount_kernels.bearings.state import Aperture
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.hermitian import backward, factor, forward, inner
from tonecount_kernels.numerics.scalars import TAU, unit, wrapped

_STEPS = 24
_SETTLED = 1e-3  # nats
_LONGEST_STEP = 0.25  # lobes
_CLOSEST = 0.04  # lobes between two waves


@kernel
def lobe(aperture: Aperture) -> float:
    """From a beam's peak to its first null, as a change of aim."""
    return min(TAU / (aperture.wavenumber * aperture.extent + 1e-30), 1.0)


@kernel
def gap(aperture: Aperture, first: float, second: float) -> float:
    return abs(first - second if aperture.is_line else wrapped(first - second))


@kernel
def whiten(aperture: Aperture, values: Array) -> None:
    for row in range(aperture.channels - 1, -1, -1):
        if aperture.is_correlated:
            summed = 0j
            for k in range(row + 1):
                summed += aperture.whitener[row, k] * values[k]
            values[row] = summed
        else:
            values[row] *= aperture.weights[row]


@kernel
def steer(aperture: Aperture, aim: float, wave: Array, slope: Array) -> None:
    """What a wave of unit strength puts in each channel, and the derivative of that."""
    heading = unit(aim)
    sine, cosine = (aim, 1.0) if aperture.is_line else (heading.imag, heading.real)
    for channel in range(aperture.channels):
        x = aperture.wavenumber * aperture.across[channel]
        y = aperture.wavenumber * aperture.ahead[channel]
        wave[channel] = unit(x * sine + y * cosine)
        slope[channel] = wave[channel] * complex(0.0, x * cosine - y * sine)


@kernel
def fit_strengths(aperture: Aperture, aims: Array, count: int) -> None:
    """Leave the strengths of waves with these aims, the residual and its energy."""
    channels, waves, strengths = aperture.channels, aperture.waves, aperture.strengths
    for index in range(count):
        steer(aperture, aims[index], waves[index], aperture.slopes[index])
        whiten(aperture, waves[index])
        whiten(aperture, aperture.slopes[index])
        strengths[index] = inner(waves[index], aperture.values, channels)
        for other in range(index + 1):
            aperture.gram[index, other] = inner(waves[index], waves[other], channels)
    factor(aperture.gram, count, aperture.lower)
    forward(aperture.lower, count, strengths)
    backward(aperture.lower, count, strengths)
    for channel in range(channels):
        rest = aperture.values[channel]
        for index in range(count):
            rest -= strengths[index] * waves[index, channel]
        aperture.residual[channel] = rest
    aperture.rss = inner(aperture.residual, aperture.residual, channels).real


@kernel
def newton_step(aperture: Aperture, count: int) -> float:
    """Factor the curvature of the misfit, and fill `step`. Returns the nats that it promises."""
    channels, slopes, shadows = aperture.channels, aperture.slopes, aperture.shadows
    for index in range(count):
        strength = aperture.strengths[index].conjugate()
        for other in range(count):
            shadows[index, other] = inner(aperture.waves[other], slopes[index], channels)
        forward(aperture.lower, count, shadows[index])
        for other in range(index + 1):
            apart = inner(slopes[index], slopes[other], channels)
            apart -= inner(shadows[index], shadows[other], count)
            aperture.curvature[index, other] = (strength * apart * aperture.strengths[other]).real
        aperture.step[index] = (strength * inner(slopes[index], aperture.residual, channels)).real
    factor(aperture.curvature, count, aperture.curvature_lower)
    forward(aperture.curvature_lower, count, aperture.step)
    promised = inner(aperture.step, aperture.step, count).real
    backward(aperture.curvature_lower, count, aperture.step)
    return promised


@kernel
def _propose(aperture: Aperture, aims: Array, count: int, share: float) -> bool:
    """Put a share of the step in `trial`. False if two waves would run together."""
    longest, trial = 1e-30, aperture.trial
    for index in range(count):
        longest = max(longest, abs(aperture.step[index]))
    share *= min(_LONGEST_STEP * lobe(aperture) / longest, 1.0)
    for index in range(count):
        aim = aims[index] + share * aperture.step[index]
        trial[index] = min(max(aim, -1.0), 1.0) if aperture.is_line else aim
        for other in range(index):
            if gap(aperture, trial[index], trial[other]) < _CLOSEST * lobe(aperture):
                return False
    return True


@kernel
def refine(aperture: Aperture, aims: Array, count: int) -> None:
    """Gauss-Newton from these aims. The fit that is left is theirs."""
    fit_strengths(aperture, aims, count)
    rss, share, is_current = aperture.rss, 1.0, True
    for _ in range(_STEPS):
        if is_current and newton_step(aperture, count) < _SETTLED * math.sqrt(1 + 0.1 * rss):
            return
        is_current = False
        if _propose(aperture, aims, count, share):
            fit_strengths(aperture, aperture.trial, count)
            is_current = aperture.rss < rss
        if is_current:
            rss, share = aperture.rss, min(2 * share, 1.0)
            for index in range(count):
                aims[index] = aperture.trial[index]
            continue
        share *= 0.3
        if share < 0.02:
            break
    fit_strengths(aperture, aims, count)
