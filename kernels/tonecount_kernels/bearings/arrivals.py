"""Counting the plane waves that share a frequency, coherent or not, by maximum likelihood."""

import math

from tonecount_kernels.bearings.scanning import highest_point, is_summit, scan, summit
from tonecount_kernels.bearings.state import TOLERANCE, Aperture
from tonecount_kernels.bearings.waves import fit_strengths, gap, lobe, newton_step, refine, whiten
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import MAX_ARRIVALS
from tonecount_kernels.numerics.hermitian import inverse_diagonal
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped

_RIVAL = 0.85  # of the highest point of the scan: a peak between two points may be as high
_TIE = 2.0  # nats: lobes that fit within this of each other cannot be told apart
_ALIAS = 0.01  # of the energy: nor can they be told by more than this, if they are aliases
_ROUNDING = 1e-10  # of the energy
_BEYOND_TOLERANCE = 3.0  # nats for each factor of e by which the errors would exceed it
_CANCELLING = 30.0  # times the energy: waves as strong as this only cancel each other
_WIDEST_LINE, _WIDEST_PLANE = 52.0, 104.0  # degrees: the spread of a mere guess


@kernel
def _fit_first(aperture: Aperture, energy: float) -> None:
    """The best of the high lobes. Of aliases, that is the one nearest to straight ahead."""
    points = scan(aperture, aperture.values, 0)
    top = highest_point(aperture.beam, points)
    aims, best, rss, rival = aperture.aims[0], 0.0, 1e300, 1e300
    for point in range(1, points + 1):
        if point != top and not is_summit(aperture.beam, point, _RIVAL * aperture.beam[top]):
            continue
        aims[0] = summit(aperture, points, point)
        refine(aperture, aims, 1)
        if gap(aperture, aims[0], best) > 0.5 * lobe(aperture):
            rival = min(rival, max(rss, aperture.rss))
        tie = _ROUNDING * energy + 0.01 * math.sqrt(1 + aperture.rss)
        if aperture.rss < rss + (tie if abs(wrapped(aims[0])) < abs(wrapped(best)) else -tie):
            best, rss = aims[0], aperture.rss
    noise = max(rss / aperture.channels, 1.0)
    aperture.is_ambiguous = rival - rss < min(_TIE * noise, _ALIAS * energy) + _ROUNDING * energy
    aperture.aims[1, 0] = best
    fit_strengths(aperture, aperture.aims[1], 1)


@kernel
def _fit_next(aperture: Aperture, count: int) -> None:
    """Add a wave to the present fit of one fewer."""
    points = scan(aperture, aperture.residual, count - 1)
    for index in range(count - 1):
        aperture.aims[count, index] = aperture.aims[count - 1, index]
    aperture.aims[count, count - 1] = summit(aperture, points, highest_point(aperture.beam, points))
    refine(aperture, aperture.aims[count], count)


@kernel
def _cost(rss: float, freedom: float, tolerated: float) -> float:
    """The nats of a misfit, where errors of the channels may have raised the noise from 1."""
    noise = min(max(rss / freedom, 1.0), max(rss / (freedom + _BEYOND_TOLERANCE), tolerated))
    beyond = _BEYOND_TOLERANCE * math.log(max(noise / tolerated, 1.0))
    return rss / noise + freedom * math.log(noise) + beyond


@kernel
def _price(aperture: Aperture) -> float:
    """What the best wave in noise gains with the allowed chance, by Rice's count of crossings."""
    crossings = (2 if aperture.is_line else TAU) / lobe(aperture) * 1.2
    return aperture.rarity + math.log(1 + crossings * math.sqrt(aperture.rarity + 4))


@kernel
def _error_energy(aperture: Aperture) -> float:
    """The whitened energy that errors of 100% in each channel would leave."""
    summed = 0.0
    for channel in range(aperture.channels):
        weight = 0.0 if aperture.is_correlated else aperture.weights[channel] ** 2
        for row in range(channel, aperture.channels if aperture.is_correlated else 0):
            weight += power_of(aperture.whitener[row, channel])
        summed += weight * power_of(aperture.amplitudes[channel])
    return summed


@kernel
def _count_waves(aperture: Aperture, live: int, energy: float) -> int:
    price, best = _price(aperture), 1
    tolerated = 1 + TOLERANCE**2 * _error_energy(aperture) / live
    aperture.misfits[1] = aperture.rss
    for count in range(2, min(live // 2, MAX_ARRIVALS) + 1):
        freedom = live - 1.5 * count
        present = _cost(aperture.misfits[best], freedom, tolerated)
        is_explained = best < count - 1 and aperture.misfits[best] < live * tolerated
        if present < price * (count - best) + 0.25 * freedom or is_explained:
            break
        _fit_next(aperture, count)
        aperture.misfits[count], summed = aperture.rss, 0.0
        for index in range(count):
            summed += power_of(aperture.strengths[index]) * aperture.gram[index, index].real
        gain = present - _cost(aperture.rss, freedom, tolerated)
        if gain > price * (count - best) and summed < _CANCELLING * energy:
            best = count
    return best


@kernel
def _noise_scale(aperture: Aperture, live: int, count: int) -> float:
    """1, unless the fit leaves plainly more than noise. Only errors of phase move a lone wave."""
    freedom = live - 1.5 * count
    if aperture.rss < freedom + 4 * math.sqrt(freedom) + 1:
        return 1.0
    if count > 1 or aperture.is_correlated or live < 3:
        return aperture.rss / freedom
    across = 0.0
    for channel in range(aperture.channels):
        model = aperture.strengths[0] * aperture.waves[0, channel]
        turned = aperture.residual[channel] * model.conjugate()
        across += turned.imag**2 / (power_of(model) + 1e-290)
    return max(2 * across / (live - 2), 1.0)


@kernel
def _report(aperture: Aperture, count: int, scale: float) -> None:
    newton_step(aperture, count)
    for index in range(count):
        aim, place = aperture.aims[count, index], 0
        variance = inverse_diagonal(aperture.curvature_lower, count, index, aperture.trial)
        spread = math.sqrt(0.5 * scale * variance) if variance > 0 else TAU
        if aperture.is_line:  # a difference, which stays finite at the line's ends
            spread = 0.5 * (math.asin(min(aim + spread, 1.0)) - math.asin(max(aim - spread, -1.0)))
            aim = math.asin(aim) + aperture.broadside
        for other in range(count):
            ours, theirs = power_of(aperture.strengths[index]), power_of(aperture.strengths[other])
            place += theirs > ours or (theirs == ours and other < index)
        arrival = aperture.arrivals[place]
        arrival.bearing, arrival.amplitude = math.degrees(wrapped(aim)), aperture.strengths[index]
        widest = _WIDEST_LINE if aperture.is_line else _WIDEST_PLANE
        arrival.spread = min(math.degrees(spread), widest)


@kernel
def find_arrivals(aperture: Aperture, wavelength: float) -> int:
    """Fill `arrivals` and `is_ambiguous`. Returns their number: 0 only with under two channels."""
    live, aperture.is_ambiguous, aperture.wavenumber = 0, False, TAU / wavelength
    for channel in range(aperture.channels):
        live += aperture.weights[channel] > 0
        aperture.values[channel] = aperture.amplitudes[channel]
    if live < 2:
        return 0
    whiten(aperture, aperture.values)
    fit_strengths(aperture, aperture.trial, 0)
    energy = aperture.rss
    _fit_first(aperture, energy)
    count = _count_waves(aperture, live, energy)
    fit_strengths(aperture, aperture.aims[count], count)
    _report(aperture, count, _noise_scale(aperture, live, count))
    return count
