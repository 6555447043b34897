"""Signs that the samples were read in the wrong order."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array
from tonecount_kernels.radar import layout
from tonecount_kernels.radar.floor import cell_power
from tonecount_kernels.radar.patch import distance
from tonecount_kernels.radar.state import Radar

_LOPSIDED = 3.0  # times the leakage's power on its own side
_LEAKAGE_SNR = 1000.0
_FEWEST_TARGETS, _FAR, _NEARLY_ALL = 7, 2 / 3, 0.9  # by chance, once in 2000 even scenes
_TWIN_POWER = 0.01  # the image of an ordinary IQ imbalance is weaker
_TWIN_BINS, _TWIN_DEVIATIONS = 0.04, 3.0
_STRONGEST = 8


@kernel
def is_leakage_mirrored(radar: Radar) -> bool:
    """The transmitter leaks in just above zero range. Ask before any point is subtracted."""
    plan, near, far = radar.plan, 0.0, 0.0
    if not plan.is_complex:
        return False
    for place in range(1, math.ceil(plan.leakage_bins) + 1):
        near += cell_power(radar, plan.still_row, place)
        far += cell_power(radar, plan.still_row, plan.samples - place)
    for place in range(plan.samples // 2, plan.samples - math.ceil(plan.leakage_bins)):
        if cell_power(radar, plan.still_row, place) > far and place > plan.samples * 7 // 8:
            return False  # that is a sidelobe of a far reflector
    return bool(far > max(_LOPSIDED * near, _LEAKAGE_SNR * radar.cube.live * radar.floor.typical))


@kernel
def are_all_far(radar: Radar, targets: Array, count: int) -> bool:
    """Echoes weaken with range, so a real scene is not crowded at its far end."""
    plan, far = radar.plan, 0
    for index in range(count):
        far += targets[index, layout.RANGE] > _FAR * plan.samples * plan.range_bin
    is_judged = plan.is_complex and count >= _FEWEST_TARGETS and plan.nearest < plan.samples / 8
    return bool(is_judged and far >= _NEARLY_ALL * count)


@kernel
def _has_twin(radar: Radar, index: int) -> bool:
    """Samples that come in the wrong pairs put a tone at ±f, and at ±f + half the sample rate."""
    point, half = radar.points.records[index], radar.plan.samples / 2
    for at in range(radar.points.count):
        other = radar.points.records[at]
        if at == index or not _TWIN_POWER < other.power / (point.power + 1e-300) < 1 / _TWIN_POWER:
            continue
        spread = math.sqrt(point.range_variance + other.range_variance)
        mirrored, moving = point.range + other.range, point.doppler + other.doppler
        gap = distance(radar, point.range - other.range + half, point.doppler - other.doppler)
        gap = min(gap, distance(radar, mirrored + half, moving), distance(radar, mirrored, moving))
        if gap < _TWIN_BINS + _TWIN_DEVIATIONS * spread:
            return True
    return False


@kernel
def are_lanes_misread(radar: Radar) -> bool:
    records, count, judged, twinned = radar.points.records, radar.points.count, 0, 0
    for index in range(count if radar.plan.is_complex else 0):
        stronger = 0
        for other in range(count):
            stronger += records[other].gain > records[index].gain
        if stronger < _STRONGEST:
            judged += 1
            twinned += _has_twin(radar, index)
    return twinned >= 3 and 2 * twinned > judged
