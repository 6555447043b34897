"""Maximum likelihood on a patch: Gauss-Newton in the places, with the amplitudes projected out."""

import math

from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.lanes import lane_sum, turn
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.fft import get_cell, put_cell
from tonecount_kernels.numerics.hermitian import backward, factor, forward, inner, solve
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.radar.patch import SIGNATURE, sketch
from tonecount_kernels.radar.signatures import apart
from tonecount_kernels.radar.state import BEND, DOPPLER, RANGE, Patch, Radar
from tonecount_kernels.radar.transforms import add_power, add_product, complex_zeros, summed, zeros

_STEPS = 16
_SETTLED = 0.05  # nats
_UNEXPLAINED = 0.01  # of what the patch holds beyond noise: a finer fit would be spurious
_LONGEST_STEP = 0.4  # bins
_BIN_IN_BENDS = 3.0  # radians of twist that change a signature about as a bin does
_CLOSEST = 0.15  # bins between two points, whose amplitudes would otherwise grow and cancel
_CANCELLING = 5.0  # the most that a step may lead to: two opposed points 0.36 bins apart
_OVERSHOOT = 3.0  # bins by which a place may pass the end of its axis
_FROM_IMAGE = 1.0  # bins to a real point's mirror image, which is subtracted but not fitted
_HIDDEN = 1e-9  # of a signature's energy, which bounds a point that lies in cells of no weight
_PRIOR = 1.0  # nats for a bin's step, which holds an unknown that the data do not show


@kernel
def dot(first: Array, second: Array, cells: int) -> complex:
    """Σ conj(first) · second."""
    ii = qq = iq = qi = zeros()
    for cell in range(cells):
        a, b = get_cell(first, cell), get_cell(second, cell)
        ii, qq = ii + a.real * b.real, qq + a.imag * b.imag
        iq, qi = iq + a.real * b.imag, qi + a.imag * b.real
    return complex(lane_sum(ii + qq), lane_sum(iq - qi))


@kernel
def _project(patch: Patch, member: int, channels: int) -> None:
    """Each channel's `dot` with a signature. Two at a time share its loads, and fill the pipes."""
    wave = patch.waves[member, SIGNATURE]
    for channel in range(0, channels, 2):
        other = min(channel + 1, channels - 1)
        first, second = patch.data[channel], patch.data[other]
        by_i = by_q = other_by_i = other_by_q = complex_zeros()
        for cell in range(patch.cell_count):
            a, b, c = get_cell(wave, cell), get_cell(first, cell), get_cell(second, cell)
            by_i, by_q = by_i + b * a.real, by_q + b * a.imag
            other_by_i, other_by_q = other_by_i + c * a.real, other_by_q + c * a.imag
        patch.amplitudes[channel, member] = summed(by_i + turn(by_q))
        patch.amplitudes[other, member] = summed(other_by_i + turn(other_by_q))


@kernel
def evaluate(radar: Radar) -> None:
    """Find the members' amplitudes where they stand, what they leave, and its cost."""
    patch, size, cells, waves = (
        radar.patch,
        radar.patch.size,
        radar.patch.cell_count,
        radar.patch.waves,
    )
    for member in range(size):
        sketch(radar, member)
        _project(patch, member, radar.plan.channels)
        for other in range(member + 1):
            patch.gram[member, other] = dot(
                waves[member, SIGNATURE], waves[other, SIGNATURE], cells
            )
        patch.gram[member, member] += _HIDDEN / radar.floor.typical
    factor(patch.gram, size, patch.lower)
    patch.cost, together, separately, unweighted = 0.0, 1e-30, 0.0, 0.0
    for channel in range(radar.plan.channels):
        amplitudes, data, rest = patch.amplitudes[channel], patch.data[channel], patch.rest[channel]
        forward(patch.lower, size, amplitudes)
        together += inner(amplitudes, amplitudes, size).real
        backward(patch.lower, size, amplitudes)
        power = zeros()
        for member in range(size):
            wave, amplitude, power = waves[member, SIGNATURE], amplitudes[member], zeros()
            for cell in range(cells):
                value = add_product(get_cell(data, cell), get_cell(wave, cell), -amplitude)
                put_cell(rest, cell, value)
                power = add_power(power, value)
            data, unweighted = rest, unweighted + power_of(amplitude)
            separately += power_of(amplitude) * patch.gram[member, member].real
        patch.cost += lane_sum(power)
    patch.cancelling = max(separately / together, unweighted / (radar.cube.energy + 1e-30))


@kernel
def _find_pulls(patch: Patch, channels: int) -> None:
    for member in range(patch.size):
        for other in range(member + 1):
            product = 0j
            for channel in range(channels):
                amplitudes = patch.amplitudes[channel]
                product += amplitudes[member].conjugate() * amplitudes[other]
            patch.products[member, other] = product
        beam = patch.rest[channels]
        for cell in range(patch.cell_count):
            put_cell(beam, cell, complex_zeros())
        for channel in range(channels):
            rest, weight = patch.rest[channel], patch.amplitudes[channel, member].conjugate()
            for cell in range(patch.cell_count):
                value = add_product(get_cell(beam, cell), get_cell(rest, cell), weight)
                put_cell(beam, cell, value)
        for kind in range(SIGNATURE):
            patch.pulls[member, kind] = dot(patch.waves[member, kind], beam, patch.cell_count).real


@kernel
def find_step(radar: Radar) -> float:
    """Factor the curvature and fill `step`, after `evaluate`. Returns the nats that it promises."""
    patch, count, cells, waves = radar.patch, 0, radar.patch.cell_count, radar.patch.waves
    _find_pulls(patch, radar.plan.channels)
    for member in range(patch.size):
        for kind in range(BEND + patch.is_free[member]):
            slope, shadow = waves[member, kind], patch.shadows[count]
            patch.unknowns[count, 0], patch.unknowns[count, 1] = member, kind
            for other in range(patch.size):
                shadow[other] = dot(waves[other, SIGNATURE], slope, cells)
            forward(patch.lower, patch.size, shadow)
            for earlier in range(count + 1):
                other = patch.unknowns[earlier, 0]
                product = dot(slope, waves[other, patch.unknowns[earlier, 1]], cells)
                product -= inner(shadow, patch.shadows[earlier], patch.size)
                patch.curvature[count, earlier] = (product * patch.products[member, other]).real
            patch.curvature[count, count] += _PRIOR
            patch.step[count] = patch.pulls[member, kind]
            count += 1
    patch.unknown_count = count
    return solve(patch.curvature, count, patch.curvature_lower, patch.step)


@nan_safe_kernel
def _within(value: float, low: float, high: float) -> float:
    """Even for NaN, since places index tables."""
    return min(value, high) if value > low else low


@kernel
def keep_apart(radar: Radar) -> None:
    plan, places = radar.plan, radar.patch.places
    for member in range(radar.patch.size):
        for other in range(member):
            along = apart(places[member, RANGE] - places[other, RANGE], plan.samples) + 1e-9
            across = apart(places[member, DOPPLER] - places[other, DOPPLER], plan.loops)
            push = 0.5 * max(_CLOSEST / math.sqrt(along * along + across * across + 1e-30) - 1, 0.0)
            places[member, RANGE] += push * along
            places[other, RANGE] -= push * along
            places[member, DOPPLER] += push * across
            places[other, DOPPLER] -= push * across
    furthest = plan.bins + _OVERSHOOT if plan.is_complex else (plan.samples - _FROM_IMAGE) / 2
    for member in range(radar.patch.size):
        place, edge = places[member], plan.loops / 2 + _OVERSHOOT
        place[RANGE] = _within(place[RANGE], -_OVERSHOOT, furthest)
        place[DOPPLER] = _within(place[DOPPLER], -edge, edge)


@kernel
def copy_places(into: Array, places: Array, size: int) -> None:
    for member in range(size):
        for kind in range(SIGNATURE):
            into[member, kind] = places[member, kind]


@kernel
def _move(radar: Radar, share: float) -> None:
    """A share of the step from the saved places."""
    patch, longest = radar.patch, _LONGEST_STEP
    copy_places(patch.places, patch.saved, patch.size)
    for at in range(patch.unknown_count):
        unit = _BIN_IN_BENDS if patch.unknowns[at, 1] == BEND else 1.0
        longest = max(longest, abs(patch.step[at]) / unit)
    for at in range(patch.unknown_count):
        member, kind = patch.unknowns[at, 0], patch.unknowns[at, 1]
        patch.places[member, kind] += patch.step[at] * share * _LONGEST_STEP / longest
    keep_apart(radar)


@kernel
def excess(patch: Patch) -> float:
    """The nats that the members leave beyond what noise would."""
    return float(max(patch.cost - patch.expected, 0.0))


@kernel
def is_sound(patch: Patch) -> bool:
    """A fit that starts beyond the limit may stay there."""
    return bool(patch.cancelling < 2 * _CANCELLING)


@kernel
def refine(radar: Radar) -> None:
    """Move the members to their best places. All of the patch then describes those."""
    patch, best, share, allowed = radar.patch, 1e300, 1.0, 1e300
    for steps in range(_STEPS + 1):
        evaluate(radar)
        if patch.cost < best and patch.cancelling <= allowed:
            allowed = max(patch.cancelling, _CANCELLING)
            gained, best, share = best - patch.cost, patch.cost, min(2 * share, 1.0)
            worthwhile = _SETTLED + _UNEXPLAINED * max(excess(patch) - 3 * patch.expected**0.5, 0.0)
            if min(find_step(radar), 2 * gained) < worthwhile or steps == _STEPS:
                return
            copy_places(patch.saved, patch.places, patch.size)
        elif share < 0.2:
            break
        else:
            share *= 0.3
        _move(radar, share)
    copy_places(patch.places, patch.saved, patch.size)
    evaluate(radar)
    find_step(radar)
