"""How a line moves: three Kalman filters that interact, and whose chances the line itself sets.

A steady line only wanders, a gliding one keeps its rate, and an agile one changes that fast.
"""

import math

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.tracks.faint import WANDER
from tonecount_kernels.tracks.state import (
    AT,
    AT_AT,
    AT_RATE,
    CHANCE,
    EVIDENCE,
    MODE_COUNT,
    MODE_FIELDS,
    MODES,
    PLACE,
    PULL,
    PULL_SQUARED,
    RATE,
    RATE_RATE,
    SPEED,
    VARIANCE,
)

STEADY, GLIDING, AGILE = range(MODE_COUNT)
_WANDERS = WANDER, 0.07, 0.4  # bins in a look
_SWERVES = 0.0, 0.012, 0.2  # the same for the rate
_SWERVE_SHARE = 0.25  # of its rate, that an agile line's changes by as well
_FASTEST = 20.0  # bins in a look, up to which that holds
_ONSET = 0.12  # the rates at which a steady line may start to glide
_SWITCH = 0.01  # the chance in a look of taking up each other mode
_CALMING = 0.04  # and of doing so if it is agile
_UNKNOWN_RATE = 3.0  # bins in a look
_HORIZON = 200.0  # looks: no rate says anything beyond them
_RULED_OUT = 1e-8
_FAR = 30.0  # squared standard deviations


@inline_kernel
def _first(mode: int) -> int:
    """Its first column."""
    return MODES + mode * MODE_FIELDS


@kernel
def summarise(track: Array) -> None:
    place = speed = variance = 0.0
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        place += state[CHANCE] * state[AT]
        speed += state[CHANCE] * state[RATE]
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        variance += state[CHANCE] * (state[AT_AT] + (state[AT] - place) ** 2)
    track[PLACE], track[SPEED], track[VARIANCE] = place, speed, variance


@kernel
def start_motion(track: Array, place: float, variance: float, sweep: float, agile: float) -> None:
    """`agile` is the chance that the line is, and `sweep` its rate if the frame showed one."""
    steady = 0.7 / (1 + sweep * sweep)
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        share = steady if mode == STEADY else 1 - steady
        state[CHANCE] = agile if mode == AGILE else (1 - agile) * share
        state[AT], state[AT_AT], state[AT_RATE] = place, variance, 0.0
        state[RATE] = 0.0 if mode == STEADY else sweep
        state[EVIDENCE] = state[PULL] = state[PULL_SQUARED] = 0.0
        state[RATE_RATE] = (
            _UNKNOWN_RATE if mode == AGILE else 2 * _ONSET if agile else _ONSET / 2
        ) ** 2
    summarise(track)


@inline_kernel
def _inflow(track: Array, source: int, target: int, looks: float, may_be_agile: bool) -> float:
    leaving = looks * (_CALMING if source == AGILE else _SWITCH)
    chance = 1 - 2 * leaving if source == target else leaving
    return float(
        track[_first(source) + CHANCE]
        * (chance if may_be_agile or target != AGILE else 0.01 * _RULED_OUT)
    )


@inline_kernel
def _mixed(
    track: Array, target: int, looks: float, may_be_agile: bool
) -> tuple[float, float, float, float, float, float]:
    chance, at, rate, at_at, at_rate, rate_rate = 1e-30, 0.0, 0.0, 0.0, 0.0, 0.0
    for source in range(MODE_COUNT):
        state, weight = track[_first(source) :], _inflow(track, source, target, looks, may_be_agile)
        shift = state[AT] - track[PLACE]
        chance += weight
        at += weight * shift
        rate += weight * state[RATE]
        at_at += weight * (state[AT_AT] + shift * shift)
        at_rate += weight * (state[AT_RATE] + shift * state[RATE])
        rate_rate += weight * (state[RATE_RATE] + state[RATE] ** 2)
    scale = 1 / chance
    at, rate = at * scale, rate * scale
    at_at, at_rate = max(at_at * scale - at * at, 0.0), at_rate * scale - at * rate
    return (
        chance,
        track[PLACE] + at,
        rate,
        at_at,
        at_rate,
        max(rate_rate * scale - rate * rate, 0.0),
    )


@inline_kernel
def _put(state: Array, values: tuple[float, float, float, float, float, float]) -> None:
    state[CHANCE], state[AT], state[RATE], state[AT_AT], state[AT_RATE], state[RATE_RATE] = values


@kernel
def mix_modes(track: Array, looks: float, may_be_agile: bool) -> None:
    steady = _mixed(track, STEADY, looks, may_be_agile)
    gliding = _mixed(track, GLIDING, looks, may_be_agile)
    agile = _mixed(track, AGILE, looks, may_be_agile)
    _put(track[_first(STEADY) :], (steady[0], steady[1], 0.0, steady[3], 0.0, _ONSET**2))
    _put(track[_first(GLIDING) :], gliding)
    _put(track[_first(AGILE) :], agile)
    scale = 1 / (steady[0] + gliding[0] + agile[0])
    for mode in range(MODE_COUNT):
        track[_first(mode) + CHANCE] *= scale


@kernel
def predict(track: Array, looks: float) -> None:
    looks = min(looks, _HORIZON)
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        state[AT_AT] += _WANDERS[mode] ** 2 * looks
        if mode != STEADY:
            speed = min(abs(state[RATE]), _FASTEST) if mode == AGILE else 0.0
            swerve = (_SWERVES[mode] + _SWERVE_SHARE * speed) ** 2
            state[AT] += state[RATE] * looks
            state[AT_AT] += looks * (
                2 * state[AT_RATE] + looks * (state[RATE_RATE] + swerve * looks / 3)
            )
            state[AT_RATE] += looks * (state[RATE_RATE] + swerve * looks / 2)
            state[RATE_RATE] += swerve * looks
        state[EVIDENCE] = state[PULL] = state[PULL_SQUARED] = 0.0
    summarise(track)


@kernel
def slow_down(track: Array, looks: float) -> None:
    """An agile line's rate is soon forgotten, so its track does not coast far."""
    track[_first(AGILE) + RATE] *= math.exp(-_SWERVE_SHARE * looks)


@kernel
def move(track: Array, shift: float, sign: float) -> None:
    """To the place shift + sign · place: round the circle, or through a mirror."""
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        state[AT], state[RATE] = shift + sign * state[AT], sign * state[RATE]
    summarise(track)


@inline_kernel
def _normal(miss: float, variance: float) -> float:
    if miss * miss > _FAR * variance:
        return 0.0
    return math.exp(-0.5 * miss * miss / variance) / math.sqrt(2 * math.pi * variance)


@kernel
def density_at(track: Array, place: float, spread: float) -> float:
    """Of the line being measured at this place, with the variance `spread`."""
    density = 0.0
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        density += state[CHANCE] * _normal(place - state[AT], state[AT_AT] + spread)
    return density


@kernel
def consider(track: Array, place: float, spread: float, weight: float, look: float) -> float:
    """Add a peak, whose likelihood ratio integrates to `weight`. Return its evidence, as odds."""
    total = 0.0
    for mode in range(MODE_COUNT - (track[_first(AGILE) + CHANCE] < _RULED_OUT)):
        state = track[_first(mode) :]
        miss = place - state[AT]
        odds = weight * _normal(miss, state[AT_AT] + spread)
        # Overlapping frames share their noise, so each moves a weak line's track less.
        stiffness = 1 / (state[AT_AT] + spread / look)
        pull = miss * stiffness
        state[EVIDENCE] += odds
        state[PULL] += odds * pull
        state[PULL_SQUARED] += odds * (pull * pull - stiffness)
        total += state[CHANCE] * odds
    return total


@kernel
def correct(track: Array, none: float, look: float) -> None:
    """Take in the peaks that were considered, against the odds that the line is none of them."""
    total = 0.0
    for mode in range(MODE_COUNT):
        state = track[_first(mode) :]
        odds = none + state[EVIDENCE]
        pull = state[PULL] / odds
        growth = state[PULL_SQUARED] / odds - pull * pull
        at_at, at_rate = state[AT_AT], state[AT_RATE]
        state[AT] += at_at * pull
        state[RATE] += at_rate * pull
        state[AT_AT] = max(at_at + growth * at_at * at_at, 1e-18)
        state[RATE_RATE] = max(state[RATE_RATE] + growth * at_rate * at_rate, 0.0)
        most = math.sqrt(state[AT_AT] * state[RATE_RATE])  # rounding must leave it a covariance
        state[AT_RATE] = min(max(at_rate + growth * at_at * at_rate, -most), most)
        state[CHANCE] *= odds if look == 1 else odds**look
        total += state[CHANCE]
    for mode in range(MODE_COUNT):
        track[_first(mode) + CHANCE] /= total
    summarise(track)
