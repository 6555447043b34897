"""Points that do not cross the range bins as their Doppler implies.

A velocity beyond the unambiguous ones aliases in Doppler but not in range, so its twist is off by
whole folds. Vibration and target simulators give Doppler with no motion at all.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.radar.fitting import dot, evaluate, excess, refine
from tonecount_kernels.radar.floor import cell_power
from tonecount_kernels.radar.patch import gather
from tonecount_kernels.radar.signatures import smear_of, twist_of
from tonecount_kernels.radar.state import BEND, DOPPLER, MAX_TWIST, RANGE, Radar

_FOLDS = 3  # to each side
_PRICE = 8.0  # nats, for a fold or a free bend
_LEFT = 0.3  # of the excess, at most: an extended target gains from any change of shape
_NOTICEABLE = 0.7  # radians of twist, which cost 5% of the energy
_SECOND_CHANCE = 1.0  # nats, so that noise gains little from it
_FOLD_MARGIN = 6.0  # bins


@kernel
def centre(radar: Radar, twist: float) -> None:
    """Move the first member to the centroid of the power. A twisted point has a flat top."""
    plan, place = radar.plan, radar.patch.places[0]
    reach = int(smear_of(twist) + 1.5)
    for _ in range(3):
        column, row = round(place[RANGE]), round(place[DOPPLER])
        total, along, across = 1e-300, 0.0, 0.0
        for down in range(-reach, reach + 1):
            for right in range(-reach, reach + 1):
                at, on = (column + right) % plan.samples, (row + down + plan.still_row) % plan.loops
                if at < plan.bins:
                    weight = radar.floor.weights[int(on == plan.still_row), at]
                    power = max(cell_power(radar, on, at) * weight * weight - radar.cube.live, 0.0)
                    total, along, across = (
                        total + power,
                        along + power * right,
                        across + power * down,
                    )
        edge = plan.loops / 2 + 1
        place[RANGE] = min(max(column + along / total, -1.0), plan.bins + 0.0)
        place[DOPPLER] = min(max(row + across / total, -edge), edge)


@kernel
def fold_step(radar: Radar) -> float:
    return float(radar.plan.twist_rate * radar.plan.loops)


@kernel
def _put(radar: Radar, place: tuple[float, float, float]) -> None:
    first = radar.patch.places[0]
    first[RANGE], first[DOPPLER], first[BEND] = place


@kernel
def _held(radar: Radar) -> tuple[float, float, float]:
    first = radar.patch.places[0]
    return first[RANGE], first[DOPPLER], first[BEND]


@kernel
def try_folds(radar: Radar) -> None:
    """For a new point that stands alone, and has been fitted as if it did not alias."""
    patch, start = radar.patch, _held(radar)
    is_at_edge = abs(start[DOPPLER]) > radar.plan.loops / 2 - 1
    is_poor = excess(patch) > max(0.05 * (patch.before - patch.cost), 2 * patch.expected**0.5)
    if not (is_poor or is_at_edge) or radar.plan.loops == 1:
        return
    gather(radar, _FOLD_MARGIN)
    evaluate(radar)
    plain, left, best, least = patch.cost, excess(patch), start, patch.cost
    for fold in range(-_FOLDS, _FOLDS + 2):  # the last is a point that stays in its range
        bend = fold * fold_step(radar) if fold <= _FOLDS else -twist_of(radar, start[DOPPLER], 0.0)
        twist = twist_of(radar, start[DOPPLER], bend)
        if fold != 0 and abs(twist) < MAX_TWIST:
            _put(radar, (start[RANGE], start[DOPPLER], bend))
            if smear_of(twist) > 0.5:
                centre(radar, twist)
            evaluate(radar)
            if patch.cost < least:
                best, least = _held(radar), patch.cost
    if least < plain:
        _put(radar, best)
        refine(radar)
        if patch.cost < plain - _PRICE and excess(patch) < _LEFT * left + 2 * patch.expected**0.5:
            return
    _put(radar, start)
    refine(radar)


@kernel
def try_unmoving(radar: Radar, price: float) -> None:
    """For a lone point that falls short of its price, but might not if it stayed in its range."""
    patch, start = radar.patch, _held(radar)
    twist = twist_of(radar, start[DOPPLER], 0.0)
    if abs(twist) < _NOTICEABLE:
        return
    _put(radar, (start[RANGE], start[DOPPLER], -twist))
    refine(radar)
    if patch.before - patch.cost < price + _SECOND_CHANCE:
        _put(radar, start)
        evaluate(radar)


@kernel
def try_bends(radar: Radar) -> None:
    """Free the members' bends, if that would explain most of what they leave."""
    patch, promised = radar.patch, 0.0
    for member in range(patch.size):
        bent = patch.waves[member, BEND]
        norm = patch.products[member, member].real * dot(bent, bent, patch.cell_count).real
        patch.scratch[member] = patch.pulls[member, BEND] ** 2 / (norm + 1e-30)
        promised += patch.scratch[member] * (not patch.is_free[member])
    if promised > max(_PRICE, _LEFT * (excess(patch) - 2 * math.sqrt(patch.expected))):
        for member in range(patch.size):
            patch.is_free[member] |= patch.scratch[member] > min(_PRICE, promised / patch.size)
        refine(radar)
