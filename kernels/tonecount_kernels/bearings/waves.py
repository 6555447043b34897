"""Fitting a given number of plane waves by least squares, with their strengths projected out."""

import math

from tonecount_kernels.bearings.aims import aim_of, along, gap, is_held, moved, put, tangent
from tonecount_kernels.bearings.sensors import whiten
from tonecount_kernels.bearings.state import Aperture
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.hermitian import forward, inner, solve
from tonecount_kernels.numerics.scalars import unit

_STEPS = 24
_SETTLED = 1e-3  # nats
_LONGEST_STEP = 0.25  # lobes
_CLOSEST = 0.04  # lobes between two waves
_FIRST_DAMPING, _MOST_DAMPING = 0.05, 100.0  # of a wave's curvature


@kernel
def _steer(aperture: Aperture, aim: Array, index: int) -> None:
    """What a wave of unit strength puts in each channel, and the derivatives of that."""
    wave, places, towards = aperture.waves[index], aperture.places[aperture.shape], aim_of(aim)
    for channel in range(aperture.sensors.count):
        lead = aperture.wavenumber * along(places[:, channel], towards)
        wave[channel] = aperture.responses[channel] * unit(lead)
    for angle in range(aperture.angles):
        slope = aperture.slopes[index * aperture.angles + angle]
        turn = tangent(aperture, towards, angle)
        for channel in range(aperture.sensors.count):
            lead = aperture.wavenumber * along(places[:, channel], turn)
            slope[channel] = wave[channel] * complex(0.0, lead)
        whiten(aperture.sensors, slope)
    whiten(aperture.sensors, wave)


@kernel
def fit_strengths(aperture: Aperture, aims: Array, count: int) -> None:
    """Leave the strengths of waves with these aims, the residual and its energy."""
    channels, waves, strengths = aperture.sensors.count, aperture.waves, aperture.strengths
    for index in range(count):
        _steer(aperture, aims[index], index)
        strengths[index] = inner(waves[index], aperture.values, channels)
        for other in range(index + 1):
            aperture.gram[index, other] = inner(waves[index], waves[other], channels)
    solve(aperture.gram, count, aperture.lower, strengths)
    for channel in range(channels):
        rest = aperture.values[channel]
        for index in range(count):
            rest -= strengths[index] * waves[index, channel]
        aperture.residual[channel] = rest
    aperture.rss = inner(aperture.residual, aperture.residual, channels).real


@kernel
def find_curvature(aperture: Aperture, count: int) -> None:
    """Fill `curvature` and `pulls`: half the misfit's second derivatives, and its descent."""
    channels, slopes, shadows = aperture.sensors.count, aperture.slopes, aperture.shadows
    for at in range(count * aperture.angles):
        strength = aperture.strengths[at // aperture.angles].conjugate()
        for index in range(count):
            shadows[at, index] = inner(aperture.waves[index], slopes[at], channels)
        forward(aperture.lower, count, shadows[at])
        for other in range(at + 1):
            apart = inner(slopes[at], slopes[other], channels)
            apart -= inner(shadows[at], shadows[other], count)
            theirs = aperture.strengths[other // aperture.angles]
            aperture.curvature[at, other] = (strength * apart * theirs).real
        aperture.pulls[at] = (strength * inner(slopes[at], aperture.residual, channels)).real


@kernel
def wave_curvature(aperture: Aperture, index: int) -> float:
    """Summed over its angles."""
    summed = 0.0
    for at in range(index * aperture.angles, (index + 1) * aperture.angles):
        summed += aperture.curvature[at, at]
    return summed


@kernel
def _find_step(aperture: Aperture, aims: Array, count: int, damping: float) -> float:
    """Fill `step`, and return the nats that it promises."""
    for at in range(count * aperture.angles):
        index, angle = divmod(at, aperture.angles)
        for other in range(at + 1):
            aperture.damped[at, other] = aperture.curvature[at, other]
        aperture.damped[at, at] += damping * wave_curvature(aperture, index)
        if is_held(aperture, aim_of(aims[index]), angle, aperture.pulls[at]):
            aperture.damped[at, at] = 0.0  # so that it takes no part
        aperture.step[at] = aperture.pulls[at]
    return solve(aperture.damped, count * aperture.angles, aperture.curvature_lower, aperture.step)


@kernel
def _propose(aperture: Aperture, aims: Array, count: int) -> bool:
    """Put the aims after the step in `trial`. False if two waves would run together."""
    longest, step, angles = _LONGEST_STEP, aperture.step, aperture.angles
    for at in range(count * angles):
        turn = tangent(aperture, aim_of(aims[at // angles]), at % angles)
        longest = max(longest, abs(step[at]) * gap(aperture, turn, (0.0, 0.0, 0.0)))
    share = _LONGEST_STEP / longest
    for index in range(count):
        first, second = step[index * angles], step[index * angles + 1] * (angles == 2)
        aim = moved(aperture, aim_of(aims[index]), share * first, share * second)
        put(aperture.trial[index], aim)
        for other in range(index):
            if gap(aperture, aim, aim_of(aperture.trial[other])) < _CLOSEST:
                return False
    return True


@kernel
def refine(aperture: Aperture, aims: Array, count: int) -> None:
    """Levenberg-Marquardt from these aims. The fit that is left is theirs."""
    fit_strengths(aperture, aims, count)
    rss, damping, is_current = aperture.rss, 0.0, True
    for _ in range(_STEPS):
        if is_current:
            find_curvature(aperture, count)
        promised = _find_step(aperture, aims, count, damping)
        if is_current and promised < _SETTLED * math.sqrt(1 + 0.1 * rss):
            return
        is_current = False
        if _propose(aperture, aims, count):
            fit_strengths(aperture, aperture.trial, count)
            is_current = aperture.rss < rss
        if is_current:
            rss, damping = aperture.rss, 0.1 * damping
            for index in range(count):
                put(aims[index], aim_of(aperture.trial[index]))
            continue
        damping = max(10 * damping, _FIRST_DAMPING)
        if damping > _MOST_DAMPING:
            break
    fit_strengths(aperture, aims, count)
