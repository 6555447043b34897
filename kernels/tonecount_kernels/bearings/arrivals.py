"""Counting the plane waves that share a frequency, coherent or not, by maximum likelihood."""

import math

from tonecount_kernels.bearings.aims import aim_at, aim_of, along, in_world, put, tune
from tonecount_kernels.bearings.directions import copy_direction, describe
from tonecount_kernels.bearings.lobes import list_lobes
from tonecount_kernels.bearings.misfit import (
    exceeds_noise,
    freedom_of,
    is_curved,
    is_poor_fit,
    noise_scale,
)
from tonecount_kernels.bearings.scanning import scan
from tonecount_kernels.bearings.sensors import allow_for_errors, weigh_by_noise, weight_of, whiten
from tonecount_kernels.bearings.state import (
    ENERGY,
    HANDICAP,
    PATH,
    POINTS_A_LOBE,
    RANK,
    TOLERANCE,
    Aperture,
)
from tonecount_kernels.bearings.waves import fit_strengths, refine
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import ARRIVAL_AMPLITUDE, MAX_ARRIVALS
from tonecount_kernels.numerics.hermitian import inner
from tonecount_kernels.numerics.scalars import power_of

_BEYOND_TOLERANCE = 3.0  # nats for each factor of e by which the errors would exceed it
_CANCELLING = 30.0  # times the energy: waves as strong as this only cancel each other
_REWEIGHINGS = 3  # a fit that leans on a few quiet channels hides most of their errors at first


@kernel
def _fit_next(aperture: Aperture, count: int) -> None:
    """Add a wave to the present fit of one fewer."""
    top, aims = scan(aperture, aperture.residual, count - 1), aperture.aims[count]
    for index in range(count - 1):
        put(aims[index], aim_of(aperture.aims[count - 1, index]))
    put(aims[count - 1], aim_at(aperture, top // aperture.columns, top % aperture.columns))
    refine(aperture, aims, count)


@kernel
def _cost(rss: float, freedom: float, tolerated: float) -> float:
    """The nats of a misfit, where errors of the channels may have raised the noise from 1."""
    noise = min(max(rss / freedom, 1.0), max(rss / (freedom + _BEYOND_TOLERANCE), tolerated))
    beyond = _BEYOND_TOLERANCE * math.log(max(noise / tolerated, 1.0))
    return rss / noise + freedom * math.log(noise) + beyond


@kernel
def _price(aperture: Aperture) -> float:
    """What the best wave in noise gains with the allowed chance, by Rice's count of summits."""
    a_point = 1.2 * math.sqrt(aperture.rarity + 4) / POINTS_A_LOBE
    return aperture.rarity + math.log(
        1 + aperture.rows * aperture.columns * a_point**aperture.angles
    )


@kernel
def _take_amplitudes(aperture: Aperture) -> None:
    sensors, aperture.signal = aperture.sensors, 0.0
    for channel in range(sensors.count):
        value = aperture.values[channel] = aperture.amplitudes[channel]
        aperture.signal += power_of(value * weight_of(sensors, channel)) / sensors.rank
    whiten(sensors, aperture.values)
    aperture.energy = inner(aperture.values, aperture.values, sensors.count).real


@kernel
def _energy_of(aperture: Aperture, index: int) -> float:
    return float(power_of(aperture.strengths[index]) * aperture.gram[index, index].real)


@kernel
def _count_waves(aperture: Aperture) -> int:
    """With the sensors' present weights. The fit that is left is the count's."""
    _take_amplitudes(aperture)
    list_lobes(aperture)
    put(aperture.aims[1, 0], aim_of(aperture.lobes[0]))
    fit_strengths(aperture, aperture.aims[1], 1)
    live, price = aperture.sensors.rank, _price(aperture)
    tolerated = 1 + TOLERANCE**2 * aperture.signal
    aperture.misfits[1], best, last = aperture.rss, 1, 1
    most = live // (1 + aperture.angles)  # more would fit a wrong array as well as a right one
    for count in range(2, min(most, MAX_ARRIVALS) + 1):
        freedom = freedom_of(aperture, count)
        present = _cost(aperture.misfits[best], freedom, tolerated)
        is_explained = best < count - 1 and aperture.misfits[best] < live * tolerated
        if present < price * (count - best) + 0.25 * freedom or is_explained:
            break
        if count == 2 and is_curved(aperture):
            break
        _fit_next(aperture, count)
        aperture.misfits[count], summed, last = aperture.rss, 0.0, count
        for index in range(count):
            summed += _energy_of(aperture, index)
        gain = present - _cost(aperture.rss, freedom, tolerated)
        if gain > price * (count - best) and summed < _CANCELLING * aperture.energy:
            best = count
    if best != last:
        fit_strengths(aperture, aperture.aims[best], best)
    return best


@kernel
def _write_arrivals(aperture: Aperture, count: int, scale: float) -> int:
    """Returns the index of the strongest wave."""
    strongest = 0
    for index in range(count):
        ours, place = power_of(aperture.strengths[index]), 0
        for other in range(count):
            theirs = power_of(aperture.strengths[other])
            place += theirs > ours or (theirs == ours and other < index)
        arrival, strongest = aperture.arrivals[place], strongest if place else index
        describe(aperture, count, index, scale, arrival)
        arrival[ARRIVAL_AMPLITUDE], arrival[ENERGY] = math.sqrt(ours), _energy_of(aperture, index)
    return strongest


@kernel
def _list_lobes_alone(aperture: Aperture, index: int) -> None:
    """Those of one wave, with the others taken out."""
    kept, channels = aperture.spare, aperture.sensors.count
    for channel in range(channels):
        kept[channel] = aperture.values[channel]
        own = aperture.strengths[index] * aperture.waves[index, channel]
        aperture.values[channel] = aperture.residual[channel] + own
    list_lobes(aperture)
    for channel in range(channels):
        aperture.values[channel] = kept[channel]


@kernel
def _note_choices(aperture: Aperture, count: int, index: int, scale: float, line: int) -> None:
    """Keep the directions that its strongest wave may have, for `settle_aliases`."""
    if count > 1 and aperture.lobe_count > 1:
        _list_lobes_alone(aperture, index)
    aims, lobes = aperture.aims[count], aperture.lobes
    for number in range(aperture.lobe_count):
        choice = aperture.choices[line, number]
        copy_direction(choice, aperture.arrivals[0])
        if aperture.lobe_count > 1:
            put(aims[index], aim_of(lobes[number]))
            fit_strengths(aperture, aims, count)
            describe(aperture, count, index, scale, choice)
        choice[HANDICAP] = lobes[number, RANK] - lobes[0, RANK]
        direction = in_world(aperture, aim_of(aims[index]))
        for axis in range(3):
            choice[PATH + axis] = along(aperture.moments[axis], direction)
    phase = scale / (aperture.arrivals[0, ENERGY] + 1e-100) + TOLERANCE**2 / aperture.sensors.rank
    aperture.blurs[line] = 0.5 * phase / (aperture.wavenumber**2 + 1e-100)
    aperture.loudness[line] = math.log(aperture.arrivals[0, ENERGY] + 1)
    aperture.choice_counts[line] = aperture.lobe_count


@kernel
def find_arrivals(aperture: Aperture, frequency: float, line: int) -> int:
    """Fill `arrivals`, and return their number: 0 only with under two channels.

    `line` is its number in the frame, or −1 if its aliases will not be settled.
    """
    sensors = aperture.sensors
    aperture.is_poor = False
    if line >= 0:
        aperture.choice_counts[line] = 0
    if sensors.rank < 2:
        return 0
    tune(aperture, frequency)
    weigh_by_noise(sensors)
    count = _count_waves(aperture)
    for _ in range(_REWEIGHINGS):
        variance = aperture.rss / freedom_of(aperture, count)
        if not (exceeds_noise(aperture, count) and allow_for_errors(sensors, variance)):
            break
        count = _count_waves(aperture)
    aperture.fit = max(1 - aperture.rss / (aperture.energy + 1e-290), 0.0)
    aperture.is_poor, scale = is_poor_fit(aperture, count), noise_scale(aperture, count)
    strongest = _write_arrivals(aperture, count, scale)
    if line >= 0:
        _note_choices(aperture, count, strongest, scale, line)
    return count
