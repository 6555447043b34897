"""The list of points: admitting one that pays its price, refitting, and dropping."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.numerics.hermitian import inverse_diagonal
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.radar.fitting import dot, is_sound, keep_apart, refine
from tonecount_kernels.radar.floor import local_price
from tonecount_kernels.radar.motion import centre, fold_step, try_bends, try_folds, try_unmoving
from tonecount_kernels.radar.patch import NARROW, WIDE, distance, enlist, enlist_neighbours, gather
from tonecount_kernels.radar.signatures import SLIP_ALLOWANCE, add_point, apart, smear_of, twist_of
from tonecount_kernels.radar.state import BEND, DOPPLER, RANGE, Radar

_LEFT_IN = 0.3  # of the noise's amplitude: sidelobes that cannot exceed this are not subtracted
_LEAST_REACH = 12.0
_SLIPPING = 100.0  # the SNR from which the channels' differences in range are fitted
_MISFIT = 1e-4  # of a point's energy, which no real point follows its model better than
_MARGINAL = 0.75, 1.2  # of the price: gains between these are judged on a wide patch
_HOPELESS = 0.6  # of the price
_DOUBTFUL_ALONE, _DOUBTFUL = 1.2, 3.0  # prices, below which a point is tried afresh
_STILL = 0.5  # Doppler bins
_SPLINTER_BINS = 0.4
_NEAR_FOLD = 0.2  # of a fold


@kernel
def noise_at(radar: Radar, place: float) -> float:
    return float(radar.floor.noise[min(round(place) % radar.plan.samples, radar.plan.bins - 1)])


@kernel
def unfolded(radar: Radar, index: int) -> float:
    """A point's Doppler, beyond the unambiguous ones if its motion in range says so."""
    point, loops = radar.points.records[index], radar.plan.loops
    folds = point.bend / fold_step(radar)
    if point.bend != 0 and abs(folds - round(folds)) < _NEAR_FOLD:
        return float(point.doppler + round(folds) * loops)
    return apart(point.doppler, loops)


@kernel
def range_of(radar: Radar, index: int, doppler: float) -> float:
    """In bins, less what Doppler adds to the beat frequency."""
    plan = radar.plan
    place = radar.points.records[index].range - plan.coupling * doppler
    if 0 <= place < plan.samples:  # as nearly all are, which spares a call for the remainder
        return float(place)
    return float(place % plan.samples if plan.is_complex else max(place, 0.0))


@kernel
def in_metres(radar: Radar, place: float) -> float:
    return float(max(place * radar.plan.range_bin - radar.plan.range_bias, 0.0))


@kernel
def is_sought(radar: Radar, place: float, doppler: float) -> bool:
    """Whether the options count what lies at this range."""
    plan, is_still = radar.plan, abs(doppler) < _STILL
    hidden = max(0.0 if plan.counts_leakage else plan.leakage_bins, radar.stills.ring_bins)
    if is_still and (plan.remove_static or abs(apart(place, plan.samples)) < hidden):
        return False
    return bool(plan.nearest <= place <= plan.furthest)


@kernel
def is_counted(radar: Radar, index: int) -> bool:
    doppler = unfolded(radar, index)
    return is_sought(radar, range_of(radar, index, doppler), doppler)


@kernel
def _price_at(radar: Radar, place: float, doppler: float) -> float:
    """That of noise, and the nats that the errors of the points' own shapes could put here."""
    plan, total = radar.plan, 0.0
    for index in range(radar.points.count):
        point = radar.points.records[index]
        along = max(abs(apart(point.range - place, plan.samples)) - 0.5, 1.0)
        across = max(abs(apart(point.doppler - doppler, plan.loops)) - 0.5, 1.0)
        is_hidden = plan.remove_static and abs(point.doppler) < _STILL  # its power is a guess
        power = point.own_gain * radar.floor.typical if is_hidden else point.power
        total += power / (along * across) ** 2
    return float(radar.price + _MISFIT * total / noise_at(radar, place))


@kernel
def _fit_slips(radar: Radar, member: int, index: int) -> None:
    """Each channel has its own path and time, so it sees the range a little off, within bounds."""
    plan, patch, points = radar.plan, radar.patch, radar.points
    point, slope = points.records[index], patch.waves[member, RANGE]
    is_strong = point.power > _SLIPPING * radar.cube.live * radar.floor.typical
    point.has_slips = is_strong and plan.channels > 1 and not patch.is_crowded[member]
    norm = dot(slope, slope, patch.cell_count).real
    each_loop = 2 * smear_of(twist_of(radar, point.doppler, point.bend)) / plan.loops
    for channel in range(plan.channels):
        slip, amplitude = 0.0, points.amplitudes[index, channel]
        if point.has_slips:
            pull = (dot(slope, patch.rest[channel], patch.cell_count) * amplitude.conjugate()).real
            slip = points.slips[index, channel] + pull / (norm * power_of(amplitude) + 1e-30)
        bound = SLIP_ALLOWANCE * (
            plan.squints[channel] + each_loop * abs(radar.aperture.delays[channel])
        )
        points.slips[index, channel] = min(max(slip, -bound), bound)


@kernel
def _note_spreads(radar: Radar, member: int, index: int) -> None:
    patch, point = radar.patch, radar.points.records[index]
    variance = inverse_diagonal(patch.lower, patch.size, member, patch.complex_scratch)
    point.amplitude_variance = variance if variance > 0 else 1e30
    point.power = patch.products[member, member].real
    point.own_gain = point.power / point.amplitude_variance
    for at in range(patch.unknown_count):
        if patch.unknowns[at, 0] == member and patch.unknowns[at, 1] != BEND:
            inverse = inverse_diagonal(
                patch.curvature_lower, patch.unknown_count, at, patch.scratch
            )
            if patch.unknowns[at, 1] == RANGE:
                point.range_variance = 0.5 * inverse
            else:
                point.doppler_variance = 0.5 * inverse


@kernel
def _commit(radar: Radar) -> None:
    """Write the patch's fit to its members, and bring the residual up to date."""
    patch, points = radar.patch, radar.points
    for member in range(patch.size):
        index = patch.members[member]
        if index >= 0:
            add_point(radar, index, 1.0)
        else:
            index = points.count
            points.count += 1
            points.records[index].gain = patch.before - patch.cost
            for channel in range(radar.plan.channels):
                points.slips[index, channel] = 0.0
        point, place = points.records[index], patch.places[member]
        point.range, point.doppler, point.bend = place[RANGE], place[DOPPLER], place[BEND]
        point.is_free, point.is_polished = patch.is_free[member], True
        for channel in range(radar.plan.channels):
            points.amplitudes[index, channel] = patch.amplitudes[channel, member]
        _note_spreads(radar, member, index)
        _fit_slips(radar, member, index)
        strength = point.power / (radar.cube.live * radar.floor.typical)
        point.reach = max(math.sqrt(strength) / _LEFT_IN, _LEAST_REACH)
        add_point(radar, index, -1.0)


@kernel
def _noise_share(radar: Radar) -> float:
    """Of the floor under the patch's first member. The rest is clutter."""
    plan, first, weights = radar.plan, radar.patch.places[0], radar.floor.weights
    place = min(round(first[RANGE]) % plan.samples, plan.bins - 1)
    if abs(first[DOPPLER]) >= _STILL or weights[0, place] * weights[1, place] == 0:
        return 1.0
    return float((weights[1, place] / weights[0, place]) ** 2)


@kernel
def try_point(radar: Radar, place: float, doppler: float, is_rough: bool) -> bool:
    """Fit a new point from here, with its neighbours, and admit it if it pays its price."""
    patch, points, first = radar.patch, radar.points, radar.patch.places[0]
    radar.trials_left -= 1
    patch.size, patch.members[0], patch.is_free[0] = 1, -1, False
    first[RANGE], first[DOPPLER], first[BEND] = place, doppler, 0.0
    keep_apart(radar)
    enlist_neighbours(radar, place, doppler)
    if patch.size > 1 and abs(patch.places[1, DOPPLER] - doppler) < radar.plan.loops / 2:
        first[BEND], patch.is_free[0] = patch.places[1, BEND], patch.is_free[1]
    twist = twist_of(radar, doppler, first[BEND])
    if is_rough and patch.size == 1 and smear_of(twist) > 0.5:
        centre(radar, twist)
    gather(radar, NARROW)
    refine(radar)
    price = _price_at(radar, first[RANGE], first[DOPPLER])
    is_alone = patch.size == 1
    if is_alone and patch.before - patch.cost > _MARGINAL[0] * price:
        try_folds(radar)
    if _MARGINAL[0] * price < patch.before - patch.cost < _MARGINAL[1] * price:
        gather(radar, WIDE)
        refine(radar)
    if is_alone and _HOPELESS * price < patch.before - patch.cost <= price:
        try_unmoving(radar, price)
    gain = patch.before - patch.cost
    if price < gain < _DOUBTFUL * (price + radar.cube.live * radar.plan.prices[1]):
        price += (local_price(radar) - radar.price) * _noise_share(radar)
    if gain <= price or not is_sound(patch) or points.count == len(points.records):
        radar.next_gain = max(radar.next_gain, gain if gain < radar.price else 0.0)
        return False
    try_bends(radar)
    _commit(radar)
    return True


@kernel
def _refit(radar: Radar) -> None:
    gather(radar, NARROW)
    refine(radar)
    try_bends(radar)
    if is_sound(radar.patch):
        _commit(radar)


@kernel
def _retry(radar: Radar, index: int) -> None:
    """Drop a point, let its neighbours take its place, and see whether it is still wanted."""
    points, last = radar.points, radar.points.count - 1
    place, doppler = points.records[index].range, points.records[index].doppler
    add_point(radar, index, 1.0)
    points.records[index], points.count = points.records[last], last
    for channel in range(radar.plan.channels):
        points.amplitudes[index, channel] = points.amplitudes[last, channel]
        points.slips[index, channel] = points.slips[last, channel]
    radar.patch.size = 0
    enlist_neighbours(radar, place, doppler)
    if radar.patch.size:
        _refit(radar)
    try_point(radar, place, doppler, False)


@kernel
def _is_splinter(radar: Radar, index: int) -> bool:
    """Among many still points, one is often split in two by the sidelobes of those to come."""
    point, is_splinter = radar.points.records[index], False
    for at in range(radar.points.count if abs(point.doppler) < _STILL else 0):
        other = radar.points.records[at]
        gap = distance(radar, other.range - point.range, other.doppler - point.doppler)
        is_splinter |= gap < _SPLINTER_BINS and other.power > point.power
    return is_splinter


@kernel
def polish(radar: Radar) -> None:
    """Refit every point against the others and the present floor, and test the doubtful ones."""
    patch, points = radar.patch, radar.points
    for index in range(points.count):
        points.records[index].is_polished = False
    for index in range(points.count):
        point = points.records[index]
        if not point.is_polished and not radar.halt[0]:
            patch.size = 0
            enlist(radar, index)
            enlist_neighbours(radar, point.range, point.doppler)
            _refit(radar)
    for index in range(points.count - 1, -1, -1):
        point, patch.size = points.records[index], 0
        price = _price_at(radar, point.range, point.doppler)
        is_doubtful = point.own_gain < _DOUBTFUL * price or _is_splinter(radar, index)
        if is_doubtful and not radar.halt[0]:
            enlist_neighbours(radar, point.range, point.doppler)
            if patch.size > 1 or point.own_gain < _DOUBTFUL_ALONE * price:
                _retry(radar, index)
