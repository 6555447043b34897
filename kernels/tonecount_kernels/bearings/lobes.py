"""The aims from which one wave would fit about as well: above half a wavelength, its aliases."""

import math

from tonecount_kernels.bearings.aims import Aim, aim_at, aim_of, along, gap, in_world, put
from tonecount_kernels.bearings.misfit import freedom_of, phase_errors
from tonecount_kernels.bearings.scanning import is_summit, scan
from tonecount_kernels.bearings.state import MISFIT, MOST_LOBES, RANK, TIE, Aperture
from tonecount_kernels.bearings.waves import refine
from tonecount_kernels.compiler import kernel

_RIVAL = 0.85  # of the scan's highest point, for each angle: a peak between points may be as high
_SAME = 0.5  # lobes
# The nats that speak for a level source, against one 45° or more from the horizon; and for one that
# is a radian nearer to straight ahead, or above and not below, which only breaks ties.
_LEVEL, _AHEAD = 3.0, 0.1


@kernel
def _misfit(aperture: Aperture) -> float:
    """In nats, against noise and a good array's errors, or what the highest lobe leaves if more."""
    if aperture.lobe_count == 0:
        left = aperture.rss / freedom_of(aperture, 1)
        aperture.lobe_noise = max(left, 1 + phase_errors(aperture))
    return float(aperture.rss / aperture.lobe_noise)


@kernel
def _prejudice(aperture: Aperture, aim: Aim) -> float:
    direction = in_world(aperture, aim)
    turn, up = math.acos(min(max(along(aperture.front, direction), -1.0), 1.0)), direction[2]
    return _AHEAD * (turn - 0.5 * up) + _LEVEL * min(2 * up * up, 1.0) * (aperture.angles - 1)


@kernel
def _is_listed(aperture: Aperture, aim: Aim) -> bool:
    is_near = False
    for index in range(aperture.lobe_count):
        is_near |= gap(aperture, aim, aim_of(aperture.lobes[index])) < _SAME
    return is_near


@kernel
def _insert(aperture: Aperture, aim: Aim) -> None:
    lobes, at, misfit = aperture.lobes, aperture.lobe_count, _misfit(aperture)
    rank = misfit + _prejudice(aperture, aim)
    while at and lobes[at - 1, RANK] > rank:
        for field in range(RANK + 1):
            lobes[at, field] = lobes[at - 1, field]
        at -= 1
    put(lobes[at], aim)
    lobes[at, MISFIT], lobes[at, RANK] = misfit, rank
    aperture.lobe_count = min(aperture.lobe_count + 1, MOST_LOBES)


@kernel
def _climb(aperture: Aperture, point: int) -> None:
    aims = aperture.aims[0]
    put(aims[0], aim_at(aperture, point // aperture.columns, point % aperture.columns))
    if not _is_listed(aperture, aim_of(aims[0])):
        refine(aperture, aims, 1)
        if not _is_listed(aperture, aim_of(aims[0])):
            _insert(aperture, aim_of(aims[0]))


@kernel
def list_lobes(aperture: Aperture) -> None:
    """Fill `lobes` for one wave in `values`: the likeliest, and those that fit as well."""
    top, lobes, aperture.lobe_count = scan(aperture, aperture.values, 0), aperture.lobes, 0
    least, kept = _RIVAL**aperture.angles * aperture.beam[top], 1
    _climb(aperture, top)
    for point in range(aperture.rows * aperture.columns):
        if aperture.beam[point] >= least and is_summit(aperture, point):
            _climb(aperture, point)
    for index in range(1, aperture.lobe_count):
        if lobes[index, MISFIT] < lobes[0, MISFIT] + TIE:
            for field in range(RANK + 1):
                lobes[kept, field] = lobes[index, field]
            kept += 1
    aperture.lobe_count = kept
