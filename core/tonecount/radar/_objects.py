"""A Kalman filter for each object, and how well a cube's targets fit the objects.

An object moves in the plane of range and bearing. Its elevation is smoothed on its own.
Its Doppler need not be the rate of its range: it may alias, a fan's blades get nowhere, and the
cubes' period may be a guess. So the difference, the slip, is a state that the ranges reveal.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount_kernels.layout import Floats
from tonecount_kernels.radar import layout

Objects = NDArray[Any]
_PLACE, _MOTION, _SLIP, _STATES = slice(0, 2), slice(2, 4), 4, 5  # x and y; their rates
OBJECT = np.dtype(
    [
        ("id", np.int64),
        ("state", float, _STATES),
        ("covariance", float, (_STATES, _STATES)),
        ("elevation", float),
        ("snr_db", float),
        ("has_bearing", bool),
        ("has_moved", bool),
        ("last_seen", np.int64),
        ("confirmed", np.int64),  # the cube, or −1
        ("hits", np.int64),
        ("overlap", float),  # the seconds for which it has lain within a stronger one
    ]
)
ALONG, ACROSS, SPEED = range(3)

# Deviations. An object's centre wanders among its parts, whatever the radar's precision.
_WANDER_M, _WANDER_BINS, _WANDER_MPS = 0.15, 0.3, 0.3
_ACCELERATION = 3.0  # m/s²
_CROSSING_MPS = 2.0  # across the beam, which Doppler does not see
_HORIZON_SECONDS = 2.0  # beyond which a velocity foretells nothing
_RISE_M = 0.4
_NEAREST_M = 0.05  # within which a direction is ill defined
_SMOOTHING = 0.3  # the latest cube's share of a level or an elevation
_FOLD_MPS = 15.0  # the longest fold that a new mover is expected to be off by
_SLIP_DRIFT = 0.2  # m/s in a second
_SURE = 3.0  # deviations of the slip


class Scales(NamedTuple):
    """What a config says of its measurements."""

    range_bin: float  # 0 if it is not known
    still_speed: float
    alias: float  # the m/s after which velocities repeat
    reach: float  # the metres after which ranges do


def wrapped(values: Floats, period: float) -> Floats:
    return np.asarray(values - period * np.rint(values / period))


def polar(objects: Objects) -> tuple[Floats, Floats, Floats]:
    """Their ranges, their bearings in radians, and the velocities that Doppler shows."""
    x, y, across, ahead, slip = objects["state"].T
    bearing = np.arctan2(x, y)
    return np.hypot(x, y), bearing, across * np.sin(bearing) + ahead * np.cos(bearing) + slip


def _outward(bearing: Floats) -> Floats:
    return np.stack([np.sin(bearing), np.cos(bearing)], axis=-1)


def velocities(objects: Objects, scales: Scales) -> tuple[Floats, Floats]:
    """Away from the radar, unfolded where the ranges show a fold; and [object, x or y].

    Doppler is far finer than the rate of a range, so it is taken unless they clearly disagree.
    """
    _, bearing, doppler = polar(objects)
    slip, doubt = objects["state"][:, _SLIP], _SURE * objects["covariance"][:, _SLIP, _SLIP] ** 0.5
    rest = np.where(abs(slip) > doubt, wrapped(slip, scales.alias), slip)
    known = np.where(abs(rest) <= doubt, rest, 0)
    folds = np.where(abs(rest) <= doubt, slip - rest, 0)
    return doppler - folds, objects["state"][:, _MOTION] + known[:, np.newaxis] * _outward(bearing)


def as_targets(objects: Objects) -> Floats:
    """Rows in the layout of targets, with no deviations."""
    rows = np.zeros((len(objects), layout.TARGET_FIELDS))
    rows[:, layout.RANGE], bearing, rows[:, layout.VELOCITY] = polar(objects)
    rows[:, layout.BEARING] = np.where(objects["has_bearing"], np.degrees(bearing), np.nan)
    rows[:, layout.ELEVATION], rows[:, layout.SNR_DB] = objects["elevation"], objects["snr_db"]
    return rows


def offsets(targets: Floats, others: Floats, scales: Scales) -> tuple[Floats, Floats]:
    """[target, other]: the metres along and across, with the m/s; and the metres up."""
    new, old = targets.T[:, :, np.newaxis], others.T[:, np.newaxis]
    angles = [layout.BEARING, layout.ELEVATION]
    turns = np.nan_to_num(wrapped(new[angles] - old[angles], 360))
    across, up = np.radians(turns) * old[layout.RANGE]
    faster = wrapped(new[layout.VELOCITY] - old[layout.VELOCITY], scales.alias)
    return np.stack([new[layout.RANGE] - old[layout.RANGE], across, faster], axis=-1), up


def arcs(targets: Floats, angle: int) -> Floats:
    """In metres: the deviation of this angle."""
    return np.asarray(np.radians(np.nan_to_num(targets[:, angle + 1])) * targets[:, layout.RANGE])


def _wander(scales: Scales) -> float:
    return max(_WANDER_M, _WANDER_BINS * scales.range_bin)


def variances(targets: Floats, scales: Scales) -> Floats:
    """[target, ALONG, ACROSS or SPEED], as a measurement of an object's centre."""
    own = (
        targets[:, layout.RANGE_STD],
        arcs(targets, layout.BEARING),
        targets[:, layout.VELOCITY_STD],
    )
    return np.stack(own, axis=-1) ** 2 + np.square([_wander(scales), _WANDER_M, _WANDER_MPS])


def _slopes(objects: Objects) -> Floats:
    """[object, ALONG, ACROSS or SPEED, state]"""
    distance, bearing, _ = polar(objects)
    outward, motion = _outward(bearing), objects["state"][:, _MOTION]
    sideways = outward[:, ::-1] * [1, -1]
    turning = np.sum(sideways * motion, axis=1) / np.maximum(distance, _NEAREST_M)
    slopes = np.zeros((len(objects), 3, _STATES))
    slopes[:, ALONG, _PLACE], slopes[:, ACROSS, _PLACE] = outward, sideways
    slopes[:, SPEED, _PLACE] = turning[:, np.newaxis] * sideways
    slopes[:, SPEED, _MOTION], slopes[:, SPEED, _SLIP] = outward, 1
    return slopes


def misfits(targets: Floats, objects: Objects, scales: Scales) -> tuple[Floats, Floats]:
    """[target, object]: their squared distance in deviations, and ln of the gate's volume²."""
    slopes = _slopes(objects)
    spread = np.einsum("nij,njk,nik->ni", slopes, objects["covariance"], slopes)
    spread = spread + variances(targets, scales)[:, np.newaxis]
    apart, up = offsets(targets, as_targets(objects), scales)
    rise = up**2 / (_RISE_M**2 + 2 * arcs(targets, layout.ELEVATION)[:, np.newaxis] ** 2)
    return np.sum(apart**2 / spread, axis=-1) + rise, np.log(spread).sum(axis=-1)


def born(targets: Floats, scales: Scales) -> Objects:
    objects = np.zeros(len(targets), OBJECT)
    outward = _outward(np.radians(np.nan_to_num(targets[:, layout.BEARING])))
    objects["state"][:, _PLACE] = outward * targets[:, [layout.RANGE]]
    objects["state"][:, _MOTION] = outward * targets[:, [layout.VELOCITY]]
    speed = abs(targets[:, [layout.VELOCITY]])
    doubt = (speed > scales.still_speed) * np.maximum(speed, min(scales.alias, _FOLD_MPS)) / 2
    slip = doubt * np.column_stack([0 * outward, -outward, np.ones(len(targets))])
    vague = _CROSSING_MPS**2 * (np.arange(_STATES) != _SLIP)  # until its first targets correct it
    objects["covariance"] = np.diag(vague) + slip[:, :, np.newaxis] * slip[:, np.newaxis]
    objects["has_bearing"] = ~np.isnan(targets[:, layout.BEARING])
    objects["elevation"], objects["snr_db"] = targets[:, [layout.ELEVATION, layout.SNR_DB]].T
    objects["confirmed"] = -1
    return objects


def predict(objects: Objects, seconds: float) -> None:
    seconds = min(seconds, _HORIZON_SECONDS)
    step, push = np.eye(_STATES), np.zeros((_STATES, 3))
    step[_PLACE, _MOTION] = seconds * np.eye(2)
    push[_PLACE, :2] = _ACCELERATION * seconds**2 / 2 * np.eye(2)
    push[_MOTION, :2] = _ACCELERATION * seconds * np.eye(2)
    push[_SLIP, 2] = _SLIP_DRIFT * seconds**0.5
    objects["state"] = objects["state"] @ step.T
    objects["covariance"] = step @ objects["covariance"] @ step.T + push @ push.T


def corrected(
    objects: Objects, targets: Floats, members: NDArray[np.bool_], scales: Scales
) -> Objects:
    """Each object is measured by the mean by power of its `members`: [target, object]."""
    powers = members * 10 ** (targets[:, [layout.SNR_DB]] / 10)
    shares = powers / powers.sum(axis=0)
    apart = np.einsum("tn,tni->ni", shares, offsets(targets, as_targets(objects), scales)[0])
    slopes, covariance = _slopes(objects), objects["covariance"]
    noise = (shares.T @ variances(targets, scales))[:, :, np.newaxis] * np.eye(3)
    gains = np.linalg.solve(slopes @ covariance @ slopes.mT + noise, slopes @ covariance).mT
    kept = np.eye(_STATES) - gains @ slopes
    objects["state"] += np.einsum("nij,nj->ni", gains, apart)
    objects["covariance"] = kept @ covariance @ kept.mT + gains @ noise @ gains.mT
    latest = {
        "snr_db": 10 * np.log10(powers.sum(axis=0)),
        "elevation": targets[powers.argmax(axis=0), layout.ELEVATION],
    }
    for name, value in latest.items():
        smoothed = objects[name] + _SMOOTHING * (value - objects[name])
        objects[name] = np.where(np.isnan(smoothed), np.fmax(objects[name], value), smoothed)
    objects["has_moved"] |= abs(polar(objects)[2]) > scales.still_speed
    return objects
