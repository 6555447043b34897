"""From the fitted points to rows of results: their arrivals, in physical units."""

import math

from tonecount_kernels.bearings.aims import tune
from tonecount_kernels.bearings.arrivals import find_arrivals
from tonecount_kernels.bearings.directions import copy_direction
from tonecount_kernels.bearings.scanning import scan
from tonecount_kernels.bearings.sensors import prepare_sensors, weigh_by_noise, whiten
from tonecount_kernels.bearings.state import ENERGY, PLANE
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.layout import DEAD, DIRECTION_FIELDS, SOUND, Array
from tonecount_kernels.numerics.hermitian import inner
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.model import in_metres, is_counted, noise_at, range_of, unfolded
from tonecount_kernels.radar.motion import fold_step
from tonecount_kernels.radar.signatures import apart
from tonecount_kernels.radar.state import Radar

_CLEARLY = 10.0  # nats by which an aliased velocity must explain the channels better
_PLANE_WAVE = 0.05  # of the energy: the most that it may leave, beyond noise
_SCANNED = 0.8  # of a wave's energy, for each angle: the scan's grid keeps 0.95, the rest is margin
_SEEN_FOLD = 200.0  # gain × fold², from which the motion in range would have shown a fold
_DISSENT = 0.05  # of the power around a point: the most that may not share its fold
_LEAST_REACH, _EDGE_BINS = 1.5, 4.0  # bins: of range around it, and of Doppler short of the limit
_SWING_MPS = 2.2  # of a limb about its trunk
_FAINTEST_WITNESS = 0.1  # of a point's power: what is weaker cannot gainsay it
_MIXED_BINS, _MIXED_BEAMS = 1.0, 0.5


@kernel
def _prepare_sensors(radar: Radar) -> None:
    """The cube's channels were scaled so that their noise is equal."""
    sensors, scales = radar.aperture.sensors, radar.cube.channel_scales
    for channel in range(sensors.count):
        sensors.states[channel] = SOUND if scales[channel] else DEAD
        sensors.gains[channel] = radar.plan.calibration[channel] * scales[channel]
    prepare_sensors(sensors, False)


@kernel
def _over_noise(radar: Radar, index: int, into: Array) -> None:
    scale = 1 / math.sqrt(radar.points.records[index].amplitude_variance)
    for channel in range(radar.plan.channels):
        into[channel] = radar.points.amplitudes[index, channel] * scale


@kernel
def _listen(radar: Radar, index: int, doppler: float) -> int:
    """Count a point's arrivals. Transmitters that take turns are channels that sample late."""
    plan, aperture = radar.plan, radar.aperture
    _over_noise(radar, index, aperture.amplitudes)
    return find_arrivals(aperture, doppler / plan.loops, -1) if aperture.has_places else 0


@kernel
def _moves_beside(radar: Radar, index: int, other: int) -> bool:
    """Whether the other point moves, and lies at this one's range as a part of its body might."""
    plan, records = radar.plan, radar.points.records
    reach = max(plan.group_distance / plan.range_bin, _LEAST_REACH)
    gap = apart(records[other].range - records[index].range, plan.samples)
    return bool(abs(gap) <= reach and abs(records[other].doppler) >= 0.5)


@kernel
def _is_fold_shared(radar: Radar, index: int, doppler: float) -> bool:
    """Whether what moves at this range and bearing has aliased as this point seems to have.

    Limbs that swing, and points that crowd, are bent by chance as a fold would bend them.
    """
    plan, points, own, others = radar.plan, radar.points, 0.0, 0.0
    for at in range(points.count):
        if not _moves_beside(radar, index, at):
            continue
        alike = 0j
        for channel in range(plan.channels):
            alike += points.amplitudes[at, channel] * points.amplitudes[index, channel].conjugate()
        is_same = abs(unfolded(radar, at) - doppler) < plan.loops / 2
        is_same &= abs(unfolded(radar, at)) > plan.loops / 2 - _EDGE_BINS
        own, others = own + is_same * power_of(alike), others + (not is_same) * power_of(alike)
    return bool(others < _DISSENT * own)


@kernel
def _allowed_misfit(radar: Radar, index: int) -> float:
    return float(_PLANE_WAVE * radar.points.records[index].own_gain + 2 * radar.cube.live)


@kernel
def _may_be_one(radar: Radar, index: int, doppler: float) -> bool:
    """One sweep of a beam rules out most Dopplers, and leaves the aperture's arrivals alone."""
    aperture, values = radar.aperture, radar.aperture.values
    tune(aperture, doppler / radar.plan.loops)
    weigh_by_noise(aperture.sensors)
    _over_noise(radar, index, values)
    whiten(aperture.sensors, values)
    needed = inner(values, values, radar.plan.channels).real - _allowed_misfit(radar, index)
    return bool(aperture.beam[scan(aperture, values, 0)] > _SCANNED**aperture.angles * needed)


@kernel
def _is_one(radar: Radar, index: int, count: int) -> bool:
    """Whether the arrivals that the aperture has just counted are a single plane wave."""
    return bool(count == 1 and radar.aperture.rss < _allowed_misfit(radar, index))


@kernel
def _is_clearly_one(radar: Radar, index: int, folded: float, plain: float) -> bool:
    """Whether its amplitudes are one plane wave at the first Doppler, and clearly not at the other.

    The aperture is left as it is at the first.
    """
    count = _listen(radar, index, plain)
    rival = radar.aperture.rss + (count - 1) * radar.price - _CLEARLY
    return _is_one(radar, index, _listen(radar, index, folded)) and radar.aperture.rss < rival


@kernel
def _is_step_shared(radar: Radar, index: int, plain: float, folded: float) -> bool:
    """Whether the strongest other part of this point's body shows its step between transmitters.

    A limb's amplitudes mix with its neighbours', which steps them by chance.
    """
    plan, records = radar.plan, radar.points.records
    witness, offset, least = index, 0.0, _FAINTEST_WITNESS * records[index].power
    for at in range(radar.points.count):
        faster = apart(records[at].doppler - plain, plan.loops)
        is_part = abs(faster) * plan.velocity_bin < _SWING_MPS and _moves_beside(radar, index, at)
        if is_part and at != index and records[at].power > least:
            witness, offset, least = at, faster, records[at].power
    return _is_clearly_one(radar, witness, folded + offset, plain + offset)


@kernel
def _resolve(radar: Radar, index: int) -> tuple[float, int]:
    """A point's Doppler, and the number of its arrivals, which are left in the aperture.

    An aliased velocity steps the phase between the transmitters, which would split one arrival.
    """
    plan, aperture, point = radar.plan, radar.aperture, radar.points.records[index]
    doppler = unfolded(radar, index)
    if abs(doppler) > plan.loops / 2 and not _is_fold_shared(radar, index, doppler):
        doppler = apart(doppler, plan.loops)
    count = _listen(radar, index, doppler)
    is_seen = point.has_slips and point.own_gain * fold_step(radar) ** 2 > _SEEN_FOLD
    is_plain = count == 0 or _is_one(radar, index, count)
    if is_plain or is_seen or not 1 < plan.transmitters < plan.channels or abs(doppler) < 0.5:
        return doppler, count
    best, least, is_overwritten = doppler, math.inf, False
    period = plan.loops * plan.transmitters
    for fold in range(1, plan.transmitters):
        other = (doppler + fold * plan.loops + period / 2) % period - period / 2
        if not _may_be_one(radar, index, other):
            continue
        is_overwritten = True
        if _is_clearly_one(radar, index, other, doppler) and aperture.rss < least:
            best, least = other, aperture.rss
    if best != doppler and not _is_step_shared(radar, index, doppler, best):
        best = doppler
    return best, _listen(radar, index, best) if is_overwritten else count


@nan_safe_kernel
def _write_point(radar: Radar, index: int, at: int) -> int:
    """A row of `found` for each arrival that pays the price. Returns the next row."""
    plan, aperture, point = radar.plan, radar.aperture, radar.points.records[index]
    doppler, count = _resolve(radar, index)
    snr = point.power / (radar.cube.live * noise_at(radar, point.range))
    if snr * radar.cube.live < 1:  # its neighbours have taken its place
        return at
    for number in range(max(count, 1)):
        row, arrival = radar.found[at], aperture.arrivals[number]
        energy = arrival[ENERGY] if count > 1 else point.own_gain
        if number and energy <= radar.price:
            break
        row[layout.RANGE] = in_metres(radar, range_of(radar, index, doppler))
        row[layout.VELOCITY] = doppler * plan.velocity_bin
        row[layout.RANGE_STD] = math.sqrt(point.range_variance) * plan.range_bin
        row[layout.VELOCITY_STD] = math.sqrt(point.doppler_variance) * plan.velocity_bin
        for field in range(0 if count else DIRECTION_FIELDS):
            arrival[field] = math.nan
        copy_direction(row[layout.DIRECTION :], arrival)
        row[layout.SNR_DB] = 10 * math.log10(snr * energy / (point.own_gain + 1e-300) + 1e-30)
        row[layout.TARGET] = number
        row[layout.INCREMENT] = energy if number else max(point.gain, energy)
        row[layout.BEAT_FREQUENCY] = point.range % plan.samples * plan.frequency_bin
        at += 1
    return at


@nan_safe_kernel
def turn_between(row: Array, other: Array, angle: int) -> float:
    """In degrees, the short way round; 0 for an angle that the radar cannot tell."""
    turn = (row[angle] - other[angle] + 180) % 360 - 180
    return 0.0 if math.isnan(turn) else float(turn)


@kernel
def _is_mixed_in(radar: Radar, row: Array, count: int) -> bool:
    """Whether a lesser arrival is just a close point's own, which the fit did not part from it."""
    plan, beam = radar.plan, math.degrees(1 / (radar.aperture.extents[PLANE, 0] + 1e-30))
    for at in range(count if row[layout.TARGET] else 0):
        other = radar.found[at]
        along = (row[layout.RANGE] - other[layout.RANGE]) / plan.range_bin
        across = (row[layout.VELOCITY] - other[layout.VELOCITY]) / plan.velocity_bin
        is_close = 0 < along * along + across * across < _MIXED_BINS**2
        sideways = turn_between(row, other, layout.BEARING)
        upwards = turn_between(row, other, layout.ELEVATION)
        is_aligned = math.hypot(sideways, upwards) < _MIXED_BEAMS * beam
        is_lesser = other[layout.TARGET] == 0 or other[layout.SNR_DB] > row[layout.SNR_DB]
        if is_close and is_aligned and is_lesser:
            return True
    return False


@nan_safe_kernel
def place_row(row: Array) -> None:
    """An echo whose elevation is unknown is taken to be level."""
    heading, rise = math.radians(row[layout.BEARING]), math.radians(row[layout.ELEVATION])
    ground = row[layout.RANGE] * (1.0 if math.isnan(rise) else math.cos(rise))
    row[layout.X], row[layout.Y] = ground * math.sin(heading), ground * math.cos(heading)
    row[layout.Z] = row[layout.RANGE] * math.sin(rise)


@nan_safe_kernel
def write_points(radar: Radar, rows: Array) -> int:
    """The strongest arrivals, in order. Returns their number."""
    found, heights, count = radar.found, radar.floor.scratch, 0
    _prepare_sensors(radar)
    for index in range(radar.points.count):
        if is_counted(radar, index):
            count = _write_point(radar, index, count)
    for at in range(count):
        is_out = _is_mixed_in(radar, found[at], count)
        heights[at] = -math.inf if is_out else found[at, layout.SNR_DB]
    written, lowest = 0, -math.inf
    while count:
        best = 0
        for at in range(1, count):
            best = at if heights[at] > heights[best] else best
        if not heights[best] > lowest:
            break
        if written == len(rows):
            break
        if written == 0 and radar.plan.dynamic_range:
            lowest = heights[best] + 10 * math.log10(radar.plan.dynamic_range)
        for field in range(layout.POINT_FIELDS):
            rows[written, field] = found[best, field]
        place_row(rows[written])
        heights[best], written = -math.inf, written + 1
    radar.flags &= ~layout.FLAG_MAX_ORDER
    radar.flags |= layout.FLAG_MAX_ORDER * (written == len(rows))
    return written
