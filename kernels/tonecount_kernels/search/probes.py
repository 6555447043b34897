"""Peaks that hardly stand out. A few are fitted, to tell a crowd of tones from a hump of noise."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.fit.groups import mean_rss, put_back_marked, settle
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    bins_apart,
    bins_from,
    clear_marks,
    is_shaped,
    lowest_omega,
    strength,
)
from tonecount_kernels.fit.spectrum import find_peak, mean_near, need_spectrum
from tonecount_kernels.fit.state import DATA, RESIDUAL, Fit, Frame
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.thresholds import as_rare
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.vectors import dot, square_sums, total
from tonecount_kernels.search.links import CLUSTER_GAP, excess_near, far_floor
from tonecount_kernels.search.prices import price_lines
from tonecount_kernels.search.tones import CORE_BINS, append_tone, has_room

VAGUE = 6.0  # times the mean of the bins on its louder side: few peaks of noise are higher
PURE = 15.0  # times the residual a bin away, where a fitted peak of noise stands at about 6
MOST_PROBES = 4  # vague peaks that are fitted, to tell a crowd of tones from a hump of noise
_SILENT = 0.05  # of the mean power, over an eighth of the frame
_GONE = 0.01  # the same: a decay or a ping leaves less at one end, and beating tones hardly ever
_ALMOST = 0.6  # of its price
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
def is_vague_peak(fit: Fit, omega: float, height: float) -> bool:
    frame, spectrum = fit.frame, fit.spectrum
    if spectrum.is_flat or fit.search.is_crowded or not fit.plan.adaptive:
        return False
    below = mean_near(frame, spectrum, omega, -10.0, -1.0)
    return height < as_rare(fit, VAGUE, max(below, mean_near(frame, spectrum, omega, 1.0, 10.0)))


@kernel
def beside(fit: Fit, omega: float) -> float:
    """The spectrum about a bin from a frequency, where a steady tone has its nulls."""
    below = mean_near(fit.frame, fit.spectrum, omega, -1.2, -0.9)
    return 0.5 * (below + mean_near(fit.frame, fit.spectrum, omega, 0.9, 1.2))


@kernel
def count_probes(fit: Fit) -> int:
    probes = 0
    for index in range(1, fit.model.size + 1):
        probes += fit.model.lines[index].is_probe
    return probes


@kernel
def is_pure(fit: Fit, index: int, is_strict: bool) -> bool:
    """True tones leave a hole beside them, and peaks of noise do not.

    The strict test allows for noise that comes from one direction.
    """
    line = fit.model.lines[index]
    floor = beside(fit, line.omega)
    least = PURE * floor if is_strict else as_rare(fit, PURE, floor)
    return strength(fit.frame, fit.model, index) > least


@kernel
def silences(frame: Frame) -> tuple[bool, bool]:
    """Whether the samples fall silent for an eighth of the frame; and whether they come back."""
    size, data, mean = frame.frame_length // 8, frame.rows[DATA, 0], frame.channels[0].mean
    usual = frame.channels[0].energy / 8 - power_of(mean) * size
    glimpse, lowest = min(size // 2, 2 * LANES), HUGE
    for start in range(0, 7 * size + 1, max(size // 2, 1)):  # enough to rule out most frames
        lowest = min(lowest, square_sums(data, start, frame.parts, glimpse, mean)[0])
    if lowest * size > 4 * _SILENT * usual * glimpse:
        return False, False
    usual = square_sums(data, 0, frame.parts, frame.frame_length, mean)[0] / 8
    was_loud = has_paused = has_silence = has_returned = False
    for start in range(0, 7 * size + 1 if frame.missing == 0 else 0, max(size // 2, 1)):
        level = square_sums(data, start, frame.parts, size, mean)[0]
        is_silent, is_loud = level < _SILENT * usual, level > usual
        has_returned |= has_paused and is_loud
        has_paused |= was_loud and is_silent
        was_loud, has_silence = was_loud or is_loud, has_silence or is_silent
    return has_silence, has_returned


@kernel
def judge_probes(fit: Fit) -> None:
    model, pure = fit.model, 0
    for index in range(1, model.size + 1):
        line = model.lines[index]
        pure += line.is_probe and line.visits == 0 and is_pure(fit, index, False)
    if pure >= MOST_PROBES - 1 and not silences(fit.frame)[0]:  # a crowd is never all off
        fit.search.is_crowded = True
    for index in range(1, model.size + 1):
        if model.lines[index].is_probe and (fit.search.is_crowded or is_pure(fit, index, True)):
            model.lines[index].is_probe = False


@kernel
def note_crowd(fit: Fit) -> None:
    """The floor beside a tone in a crowd is the other tones, so pure ones need only come close."""
    model, near = fit.model, 0
    price_lines(fit, True)
    need_spectrum(fit)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        line.marked = line.rank > _ALMOST and not is_shaped(line) and is_pure(fit, index, True)
        near += line.marked
    is_crowd = near >= max(fit.plan.max_order, MOST_PROBES)
    for index in range(1, model.size + 1):
        model.lines[index].is_vouched = model.lines[index].marked and is_crowd


@kernel
def drop_probes(fit: Fit) -> None:
    """They have proved to be the tops of a hump, unless they are pure."""
    model, dropped = fit.model, 0
    if count_probes(fit) == 0:
        return
    need_spectrum(fit)
    clear_marks(model)
    for index in range(1, model.size + 1):
        line = model.lines[index]
        line.marked, line.is_probe = line.is_probe and not is_pure(fit, index, False), False
        dropped += line.marked
    if dropped:
        put_back_marked(fit)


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
    is_much = mean_rss(fit.frame, fit.model) > _SILENT * whole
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
    is_lasting = 4 * ends > _SILENT * (whole - mean_rss(frame, model))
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
