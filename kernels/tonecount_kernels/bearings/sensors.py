"""How much each channel is believed: by its noise, by its errors, and not if it repeats others."""

import math

from tonecount_kernels.bearings.state import Sensors
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import COPIED, DEPENDENT, NOISY, SOUND, Array
from tonecount_kernels.numerics.hermitian import backward, forward, reduce_row
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.small import select

# Shares of a channel's noise that the channels before it do not predict.
_ROUNDING = 1e-9  # is always left
_EXACT = 1e-8  # a channel with less repeats them
_NEARLY = 3e-3  # as does one with this much less than is usual, unless many are like that
_INVOLVED = 0.01  # of the largest term's power: a smaller one is no part of a relation
_IGNORED = 1e6  # times the noise, which is put where a relation has removed the waves
_EVEN = 1.5  # weights within this ratio of each other are as good as equal
_TINY = 1e-290


@kernel
def takes_part(sensors: Sensors, channel: int) -> bool:
    return sensors.states[channel] in (SOUND, NOISY, DEPENDENT)


@kernel
def _factor(sensors: Sensors, loading: float, lower: Array) -> None:
    """Of the noise, with errors of this power beside a wave of unit strength."""
    for row in range(sensors.count):
        own = pivot = sensors.covariance[row, row].real
        if sensors.is_correlated:
            pivot = max(reduce_row(sensors.covariance, lower, row), 0.0)
        pivot += _ROUNDING * own + loading * power_of(sensors.gains[row]) + _TINY
        lower[row, row] = 1 / math.sqrt(pivot) if takes_part(sensors, row) else 0.0


@kernel
def _own_share(sensors: Sensors, channel: int) -> float:
    weight = power_of(sensors.factors[0, channel, channel])
    return float(1 / (weight * sensors.covariance[channel, channel].real + _TINY))


@kernel
def _least_share(sensors: Sensors) -> float:
    """A loud source of noise makes most channels predictable, and a wrong wire only a few."""
    count = few = 0
    for channel in range(sensors.count):
        if takes_part(sensors, channel):
            sensors.shares[count] = _own_share(sensors, channel)
            count += 1
    least = _NEARLY * select(sensors.shares, count, max(count - 2, 0) // 2)
    for index in range(count):
        few += sensors.shares[index] < least
    return max(least * (4 * few <= count), _EXACT)


@kernel
def _mark_relation(sensors: Sensors, last: int) -> int:
    """Mark the channels that predict this one. Returns the rank that is lost beyond theirs."""
    relation, largest, norm, noise, members = sensors.relation, 0.0, _TINY, 0.0, 0
    for channel in range(last + 1):
        relation[channel] = channel == last
    backward(sensors.factors[0], last + 1, relation)
    for channel in range(last + 1):
        term = power_of(relation[channel]) / power_of(sensors.factors[0, last, last])
        sensors.shares[channel] = term * sensors.factors[1, channel, channel].real
        largest, norm = max(largest, sensors.shares[channel]), norm + power_of(relation[channel])
        noise = max(noise, sensors.factors[1, channel, channel].real * (term > 0))
    for channel in range(last + 1):
        members += sensors.shares[channel] > _INVOLVED * largest
    for channel in range(last + 1):
        if sensors.shares[channel] > _INVOLVED * largest and sensors.states[channel] != COPIED:
            sensors.states[channel] = COPIED if members == 2 else DEPENDENT
        for other in range(channel + 1 if members > 2 else 0):
            added = relation[channel] * relation[other].conjugate() * (_IGNORED * noise / norm)
            sensors.covariance[channel, other] += added
    sensors.factors[0, last, last] = 0.0  # so that no later relation goes through it
    return members > 2


@kernel
def prepare_sensors(sensors: Sensors, may_depend: bool) -> None:
    """Nothing tells a copy from its original, so both are left out.

    Where more channels are related, as when their mean was subtracted, waves are fitted to what
    the relation has left of them.
    """
    _factor(sensors, 0.0, sensors.factors[0])
    sensors.rank = 0
    if sensors.is_correlated and may_depend:
        least, has_changed = _least_share(sensors), False
        for channel in range(sensors.count):  # the variances, which a relation will change
            sensors.factors[1, channel, channel] = sensors.covariance[channel, channel]
        for channel in range(sensors.count):
            if sensors.factors[0, channel, channel] and _own_share(sensors, channel) < least:
                sensors.rank -= _mark_relation(sensors, channel)
                has_changed = True
        if has_changed:
            _factor(sensors, 0.0, sensors.factors[0])
    for channel in range(sensors.count):
        sensors.rank += takes_part(sensors, channel)


@kernel
def weight_of(sensors: Sensors, channel: int) -> float:
    """1 ÷ the standard deviation of what is new in its noise; 0 if it takes no part."""
    return float(sensors.factors[int(sensors.is_loaded), channel, channel].real * sensors.boost)


@kernel
def weigh_by_noise(sensors: Sensors) -> None:
    sensors.is_loaded, sensors.loading, sensors.boost = False, 0.0, 1.0


@kernel
def allow_for_errors(sensors: Sensors, variance: float) -> bool:
    """Weigh for the echoes and gain errors that leave this whitened variance, by diagonal loading.

    They are alike in all channels, so where they outweigh the noise a quiet channel is no better
    than the others. False if the weights would stay much as they are.
    """
    summed, lowest, highest = _TINY, 1e300, 0.0
    for channel in range(sensors.count):
        if takes_part(sensors, channel):
            weight = power_of(sensors.gains[channel] * weight_of(sensors, channel))
            summed, lowest, highest = summed + weight, min(lowest, weight), max(highest, weight)
    excess, is_uneven = variance - sensors.boost**2, highest > _EVEN * lowest
    if excess < sensors.boost**2 or not (
        is_uneven or (sensors.is_correlated and not sensors.is_loaded)
    ):
        return False
    sensors.loading += excess * sensors.rank / summed
    kept, plain, loaded = _TINY, sensors.factors[0], sensors.factors[1]
    _factor(sensors, sensors.loading, loaded)
    for channel in range(sensors.count):
        if takes_part(sensors, channel):
            kept += (loaded[channel, channel].real / plain[channel, channel].real) ** 2
    sensors.is_loaded, sensors.boost = True, math.sqrt(sensors.rank / kept)
    return True


@kernel
def whiten(sensors: Sensors, values: Array) -> None:
    if sensors.is_correlated:
        forward(sensors.factors[int(sensors.is_loaded)], sensors.count, values)
    for channel in range(sensors.count):
        values[channel] *= sensors.boost if sensors.is_correlated else weight_of(sensors, channel)
