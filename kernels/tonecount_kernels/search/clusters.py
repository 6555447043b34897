"""The move that resolves many close tones together, before they pass for noise or one line."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import mean_rss, put_back_marked, settle
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    bins_apart,
    bins_from,
    clear_marks,
    lowest_omega,
    strength,
)
from tonecount_kernels.fit.spectrum import find_peak, need_spectrum
from tonecount_kernels.fit.state import RESIDUAL, Fit, Frame
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.numerics.vectors import dot, total
from tonecount_kernels.search.links import CLUSTER_GAP, excess_near, far_floor
from tonecount_kernels.search.probes import MOST_PROBES, SILENT, is_pure
from tonecount_kernels.search.tones import CORE_BINS, append_tone, has_room

_GONE = 0.01  # of the mean power: a decay or a ping leaves less at one end, and tones seldom
_PEER, _PEER_BINS = 0.06, 10.0  # a peak with this share of another's height, so near, is like it
_FIRST_SIDELOBE = 0.1  # of a tone's height: 0.047, and what noise and interpolation add
_CLEAR = 2.0  # times its price, which ripples on a strong tone's sidelobes do not reach
_RISEN = 1.5  # times the mean floor, which white noise seldom reaches beside a cluster
_UNLIKE = 0.15  # of the weakest tone: what follows a hump or a changing line leaves more
_PEERS = 3  # peaks, since `regions` explains fewer well
# Bins between tones that follow a hump or one changing line. The closest, while some are missing
# and at last; and the mean, as either has two real unknowns a bin, and a tone has three.
_HUDDLED, _RESOLVED, _MEAN_GAP = 0.8, 1.2, 1.5


@kernel
def _count_peers(frame: Frame, peaks: Array, row: int) -> int:
    """The peaks like this one close by, itself included; 0 if one of them is higher."""
    omega, least, width, peers = peaks[row, 0], _PEER * peaks[row, 1], bin_width(frame), 0
    for other in range(len(peaks)):
        if peaks[other, 1] < least:
            break
        if abs(wrapped(peaks[other, 0] - omega)) > _PEER_BINS * width:
            continue
        if other < row:
            return 0
        is_sidelobe = False
        for higher in range(row, other):
            is_next = abs(wrapped(peaks[other, 0] - peaks[higher, 0])) < CORE_BINS * width
            is_sidelobe |= is_next and peaks[other, 1] < _FIRST_SIDELOBE * peaks[higher, 1]
        peers += not is_sidelobe
    return peers


@kernel
def find_cluster(fit: Fit, price: float) -> int:
    """The highest listed peak above the floor with several like it close by, and no line; or −1."""
    frame, model, count = fit.frame, fit.model, fit.spectrum.peak_count
    if fit.search.has_hump or frame.filter_order or not fit.plan.follows_changes:
        return -1
    for index in range(model.size + 1):
        if model.lines[index].marked:  # it is due for a visit, and fitting would erase the mark
            return -1
    peaks = fit.spectrum.peaks[:count]
    for row in range(count - _PEERS + 1):
        omega, most_floor = peaks[row, 0], peaks[row, 1] / (_CLEAR * price)
        if fit.spectrum.is_flat and most_floor < 1:
            break
        is_cluster = _count_peers(frame, peaks, row) >= _PEERS
        for index in range(1, model.size + 1 if is_cluster else 0):
            is_cluster &= bins_from(frame, model.lines[index], omega) > _PEER_BINS
        if is_cluster and far_floor(fit, omega, _PEER_BINS) < most_floor:
            return row
    return -1


@kernel
def _least_gap(fit: Fit, first: int) -> float:
    """In bins, between a line from `first` on and any other."""
    frame, model, gap = fit.frame, fit.model, HUGE
    for index in range(first, model.size + 1):
        for other in range(0 if frame.fit_offset else 1, index):
            gap = min(gap, bins_apart(frame, model.lines[index], model.lines[other]))
    return gap


@kernel
def _is_near_dc(frame: Frame, omega: float) -> bool:
    return abs(omega) < _PEER_BINS * bin_width(frame)


@kernel
def _fill_cluster(fit: Fit, origin: float, price: float) -> float:
    """Add steady tones until only the floor is left. Returns their span in bins; 0 if they fail."""
    frame, model, first, width = fit.frame, fit.model, fit.model.size + 1, bin_width(fit.frame)
    omega, gap = origin, CLUSTER_GAP * width
    while has_room(fit, omega):
        append_tone(fit, omega).in_cluster = True
        settle(fit)
        if _least_gap(fit, first) < _HUDDLED:
            break
        low, high, weakest = HUGE, -HUGE, HUGE
        for index in range(first, model.size + 1):
            unwrapped = origin + wrapped(model.lines[index].omega - origin)
            low, high = min(low, unwrapped), max(high, unwrapped)
            weakest = min(weakest, strength(frame, model, index))
        middle, reach = 0.5 * (low + high), 0.5 * (high - low) / width
        need_spectrum(fit)
        beyond = far_floor(fit, middle, reach + 2 * _PEER_BINS)  # past tones that are yet to come
        floor = min(far_floor(fit, middle, reach), beyond) + 1e-20
        low, high = max(low - gap, lowest_omega(frame)), min(high + gap, math.pi)
        omega, height = find_peak(frame, fit.spectrum, low, high)
        if height < price * floor and excess_near(fit, middle, reach, floor) == 0:
            return 2 * reach
        is_many = model.size + 1 - first >= MOST_PROBES
        if is_many and _is_near_dc(frame, origin) and height < _UNLIKE * weakest:
            return 2 * reach  # the rest may be red noise, which is higher here than far off
    return 0.0


@kernel
def _energy_at_end(frame: Frame, is_last: bool) -> float:
    """The residual's, in its first or last eighth, about that one's own mean."""
    size, summed = frame.length // 8, 0.0
    start = (frame.length - size) * is_last
    for channel in range(frame.live):
        for part in range(frame.parts):
            row = frame.rows[RESIDUAL, channel, part, start : start + size]
            summed += dot(row, row, size) - total(row) ** 2 / size
    return summed / frame.live


@kernel
def _is_red_noise(fit: Fit, omega: float, span: float, whole: float) -> bool:
    """Whether tones just above DC leave a floor that rises towards them, and much of the energy."""
    is_much = mean_rss(fit.frame, fit.model) > SILENT * whole
    return is_much and _is_near_dc(fit.frame, omega) and far_floor(fit, omega, span) > _RISEN


@kernel
def resolve_cluster(fit: Fit, omega: float, price: float) -> bool:
    """Explain the peaks around this one by steady tones, which stay if they lie apart.

    One smooth pulse is such a cluster too: its Fourier series, which is silent at both ends.
    """
    frame, model, first, pure = fit.frame, fit.model, fit.model.size + 1, 0
    whole, spent = mean_rss(frame, model), model.spent
    early, late = _energy_at_end(frame, False), _energy_at_end(frame, True)
    if 8 * min(early, late) < _GONE * whole:
        return False
    span = _fill_cluster(fit, omega, price) * frame.count / frame.length  # gaps widen a bin
    ends = early + late - _energy_at_end(frame, False) - _energy_at_end(frame, True)
    is_lasting = 4 * ends > SILENT * (whole - mean_rss(frame, model))
    is_apart = span > _MEAN_GAP * (model.size - first) and _least_gap(fit, first) > _RESOLVED
    clear_marks(model)
    if is_lasting and is_apart and not _is_red_noise(fit, omega, span, whole):
        for index in range(first, model.size + 1):
            pure += is_pure(fit, index, True)
    if pure >= MOST_PROBES:
        return True
    for index in range(first, model.size + 1):
        model.lines[index].marked = True
    put_back_marked(fit)
    settle(fit)
    fit.search.has_hump = True
    model.spent = spent  # it fails at most once a frame, and the shapes need their time
    return False
