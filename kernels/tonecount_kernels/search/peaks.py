"""The move that adds steady tones, at the peaks of the residual's spectrum."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.groups import open_members, settle
from tonecount_kernels.fit.model import (
    HUGE,
    backup_of,
    bin_width,
    bins_from,
    choose_members,
    copy_line,
    in_band,
    is_shaped,
    likelihood,
    lowest_omega,
    start_line,
    strength,
    whole_nats,
)
from tonecount_kernels.fit.refine import MAX_HELD_GAP, MIN_GAP, refine
from tonecount_kernels.fit.spectrum import (
    insert_peak,
    interpolate,
    list_peaks,
    mean_near,
    need_spectrum,
    points_a_bin,
    take_spectrum,
)
from tonecount_kernels.fit.state import DATA, NO_ENVELOPE, RESIDUAL, Fit, Frame, Model
from tonecount_kernels.noise.thresholds import as_rare, price_for
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.numerics.vectors import square_sums, total
from tonecount_kernels.search.plain import clearance, need_plain_spectrum
from tonecount_kernels.search.prices import crossings_for, price_lines

CORE_BINS = 2.0  # around a line, in which a change to it leaves most of what it does
_START_GAP = 0.15  # bins that a new tone keeps from others, where its columns would vanish
_EDGE_NATS = 4.5  # that a real tone may lose by lying on the band's edge
_PROMISING = 0.85  # of its price: a peak this high is worth a fit
_RESOLVED_BINS, _ALIKE = 1.4, 0.2  # peaks within 7 dB of each other are two from this far apart
_SIDELOBES = 8.0  # times a steady tone's, which a line's own may reach
_BROAD = 0.3  # of a peak's height, a bin to each side
_VAGUE = 6.0  # times the mean of the bins on its louder side: few peaks of noise are higher
_PURE = 15.0  # times the residual a bin away, where a fitted peak of noise stands at about 6
_PROBES = 4  # vague peaks that are fitted, to tell a crowd of tones from a hump of noise
_SILENT = 0.05  # of the mean power, over an eighth of the frame
_ALMOST = 0.6  # of its price
_SHADOW = 2.5  # times its height, that a peak beside a line may gain once both are refitted
_RISEN = 1.5  # times its height then, for a refused peak to be tried again


@kernel
def _is_clear(
    frame: Frame, model: Model, first: int, index: int, omega: float, envelope: int
) -> bool:
    gap = _START_GAP * bin_width(frame)
    if envelope == NO_ENVELOPE:
        if (frame.fit_offset or frame.parts == 1) and abs(omega) < gap:
            return False
        if frame.parts == 1 and omega > math.pi - gap:
            return False
    for other in range(first, index):
        line = model.lines[other]
        if line.envelope == envelope and abs(wrapped(line.omega - omega)) < gap:
            return False
    return True


@kernel
def start_tone(
    fit: Fit, first: int, index: int, omega: float, band: tuple[float, float], envelope: int
) -> Record:
    """A new tone near `omega`, clear of the lines from `first` on, that can move within a band."""
    frame, model, (low, high) = fit.frame, fit.model, band
    for attempt in range(4 * (index - first) + 8):
        moved = 1.01 * _START_GAP * bin_width(frame) * ((attempt + 1) // 2)
        moved = omega + (moved if attempt % 2 else -moved)
        if low <= moved <= high and _is_clear(frame, model, first, index, moved, envelope):
            omega = moved
            break
    if frame.parts == 2 and high - low >= TAU:
        low, high = -TAU, TAU  # the whole circle has no edge
    if envelope == NO_ENVELOPE and (frame.fit_offset or frame.parts == 1):
        margin = MIN_GAP * bin_width(frame)
        reach = math.pi * frame.parts - margin
        if omega >= 0:
            low, high = min(max(low, margin), omega), max(min(high, reach), omega)
        else:
            low, high = min(max(low, -reach), omega), max(min(high, -margin), omega)
    line = start_line(frame, model, index, omega)
    line.low, line.high, line.envelope = low, high, envelope
    return line


@kernel
def append_tone(fit: Fit, omega: float) -> Record:
    fit.model.size += 1
    band, envelope = (
        (lowest_omega(fit.frame), math.pi),
        0 if len(fit.plan.envelopes) else NO_ENVELOPE,
    )
    line = start_tone(fit, 1, fit.model.size, omega, band, envelope)
    for index in range(fit.model.size):  # a region that was hard to explain has not become easier
        other = fit.model.lines[index]
        if other.visits > line.visits and bins_from(fit.frame, other, omega) < CORE_BINS:
            line.visits = other.visits
    return line


@kernel
def try_edge(fit: Fit, index: int) -> None:
    """Put a real tone on 0 or π if it may as well be there: just beside, its amplitude is lost."""
    frame, model, line = fit.frame, fit.model, fit.model.lines[index]
    edge, width = math.pi if line.omega > 1 else 0.0, bin_width(frame)
    reach = (0.56 * MAX_HELD_GAP if model.holds_apart else 5 * MIN_GAP) * width
    is_near = frame.parts == 1 and 0 < abs(line.omega - edge) < reach and not is_shaped(line)
    is_inside = line.low - 1.01 * MIN_GAP * width <= edge <= line.high + 1.01 * MIN_GAP * width
    if not (is_near and is_inside) or line.envelope >= 0 or (edge == 0 and frame.fit_offset):
        return
    before, spare = likelihood(frame, model.rss), backup_of(model, 0)
    choose_members(model, index, 1)
    open_members(fit)
    copy_line(frame, model, spare, index)
    start_line(frame, model, index, edge)
    model.is_synced = False
    if refine(fit, 0) < before - _EDGE_NATS:
        copy_line(frame, model, index, spare)
        model.is_synced = False
        refine(fit, 0)


@kernel
def has_room(fit: Fit, omega: float) -> bool:
    """Lines outside the band may not take the places of those inside."""
    plan, model, outside = fit.plan, fit.model, 0
    for index in range(1, model.size + 1 if plan.has_band else 0):
        outside += not in_band(plan, model.lines[index].middle)
    is_allowed = in_band(plan, omega) or outside < plan.capacity - plan.max_order - 2
    return is_allowed and model.size < plan.capacity and model.free > 4


@kernel
def was_refused(fit: Fit, omega: float, height: float) -> bool:
    refused = fit.search.refused
    for row in range(fit.search.refusals):
        if (
            abs(wrapped(refused[row, 0] - omega)) < bin_width(fit.frame)
            and height < _RISEN * refused[row, 1]
        ):
            return True
    return False


@kernel
def _is_sidelobe(fit: Fit, first: int, omega: float, height: float) -> bool:
    """Whether the tones from `first` on, whose `rank` is their height, could have raised a peak."""
    frame, model = fit.frame, fit.model
    for index in range(first, model.size + 1):
        line = model.lines[index]
        bins = bins_from(frame, line, omega)
        leak = _SIDELOBES / (math.pi * bins + 1e-9) + 1.5 * frame.unevenness
        if bins < _RESOLVED_BINS or height < line.rank * min(leak * leak, _ALIKE):
            return True
    return False


@kernel
def _awaits_line(fit: Fit, first: int, omega: float) -> bool:
    """Whether a line beside this peak has yet to be tried in other shapes."""
    for index in range(0 if fit.frame.fit_offset else 1, first if fit.plan.follows_changes else 0):
        line = fit.model.lines[index]
        is_waiting = line.marked or line.is_probe or (fit.model.was_cut_short and index > 0)
        if is_waiting and bins_from(fit.frame, line, omega) < CORE_BINS:
            return True
    return False


@kernel
def _is_shadowed(fit: Fit, first: int, omega: float) -> bool:
    """Whether a line has leant towards this peak, and so hides a part of it."""
    for index in range(1, first):
        if bins_from(fit.frame, fit.model.lines[index], omega) < CORE_BINS:
            return True
    return False


@kernel
def _is_vague(fit: Fit, omega: float, height: float) -> bool:
    frame, spectrum = fit.frame, fit.spectrum
    if spectrum.is_flat or fit.search.is_crowded or not fit.plan.adaptive:
        return False
    below = mean_near(frame, spectrum, omega, -10.0, -1.0)
    return height < as_rare(fit, _VAGUE, max(below, mean_near(frame, spectrum, omega, 1.0, 10.0)))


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
    least = _PURE * floor if is_strict else as_rare(fit, _PURE, floor)
    return strength(fit.frame, fit.model, index) > least


@kernel
def silences(frame: Frame) -> tuple[bool, bool]:
    """Whether the samples fall silent for an eighth of the frame; and whether they come back."""
    size, data, mean = frame.frame_length // 8, frame.rows[DATA, 0], frame.channels[0].mean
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
def _judge_probes(fit: Fit) -> None:
    model, pure = fit.model, 0
    for index in range(1, model.size + 1):
        pure += model.lines[index].is_probe and is_pure(fit, index, False)
    if pure >= _PROBES - 1 and not silences(fit.frame)[0]:  # a crowd is never all off
        fit.search.is_crowded = True
        for index in range(1, model.size + 1):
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
    for index in range(1, model.size + 1):
        model.lines[index].is_vouched = model.lines[index].marked and near > fit.plan.max_order


@kernel
def _take_listed(fit: Fit, first: int, price: float) -> None:
    """Append the listed peaks that are no sidelobes, for as long as they promise to pay."""
    frame, model, peaks = fit.frame, fit.model, fit.spectrum.peaks
    whole, probes = whole_nats(frame, model), count_probes(fit)
    promising = _PROMISING**2 if frame.filter_order else _PROMISING
    left, profit, best, size = 1.0, 0.0, 0.0, model.size
    for row in range(fit.spectrum.peak_count):
        omega, height = peaks[row, 0], peaks[row, 1]
        if was_refused(fit, omega, height) or not has_room(fit, omega):
            continue
        if _is_sidelobe(fit, first, omega, height) or _awaits_line(fit, first, omega):
            continue
        is_vague = _is_vague(fit, omega, height)
        if is_vague and probes >= _PROBES:
            continue
        line = append_tone(fit, omega)
        line.rank, line.is_probe, probes = height, is_vague, probes + is_vague
        after = max(left - height / whole, 0.05 * left)
        gain = (
            height
            if whole == HUGE
            else 0.5 * frame.count * frame.parts * frame.rank * math.log(left / after)
        )
        left = max(after, 0.1)
        gain *= _SHADOW if _is_shadowed(fit, first, omega) else 1.0
        profit += gain - promising * price * (1 if in_band(fit.plan, omega) else 2)
        if profit > best:
            best, size = profit, model.size
        if height > 2 * price and not is_vague and beside(fit, omega) > _BROAD * height:
            break  # it is no steady tone, and its sidelobes could lie anywhere
    model.size = size


@kernel
def add_peaks(fit: Fit) -> bool:
    """Add the peaks that promise to pay, as many as one spectrum can vouch for.

    Those beside a marked line are left.
    """
    frame, model, plan, first = fit.frame, fit.model, fit.plan, fit.model.size + 1
    envelope = 0 if len(plan.envelopes) else NO_ENVELOPE
    if envelope == NO_ENVELOPE:
        need_spectrum(fit)
        _judge_probes(fit)
    else:
        take_spectrum(fit, RESIDUAL, envelope, False)
    price = price_for(fit, plan.log_false_alarm, crossings_for(fit, plan.band_low), model.free - 3)
    # While many tones are left the noise looks high, so each alone may fall short of its price.
    least = min(0.33 * (price + 2 * frame.rank), 0.3 * whole_nats(frame, model))
    list_peaks(frame, fit.spectrum, lowest_omega(frame), math.pi, least)
    _take_listed(fit, first, price)
    if plan.has_band:
        list_peaks(frame, fit.spectrum, plan.band_low, plan.band_high, least)
        _take_listed(fit, first, price)
    if model.size < first:
        return False
    settle(fit)
    return True


@kernel
def add_tapered_peaks(fit: Fit) -> bool:
    """Add the peaks that stand clear in a tapered spectrum, before a filter takes them for noise.

    The floor is the geometric mean of the two sides, which holds on a slope.
    """
    frame, model, spectrum = fit.frame, fit.model, fit.spectrum
    price = price_for(fit, fit.plan.log_false_alarm, crossings_for(fit, 0.0), model.free)
    least, power = _PROMISING * max(price / frame.rank, as_rare(fit, _VAGUE, 1.0)), spectrum.power
    over_next, over_louder = as_rare(fit, 3.0, 1.0), as_rare(fit, 2.0, 1.0)
    take_spectrum(fit, RESIDUAL, NO_ENVELOPE, True)
    near, far = int(2.5 * points_a_bin(frame, spectrum)), int(9 * points_a_bin(frame, spectrum))
    spectrum.peak_count = 0
    for k in range(near, spectrum.points - near // 2):
        above = min(k + near, spectrum.points)
        if not (
            (power[k] > power[k - 1])
            & (power[k] >= power[k + 1])
            & (power[k] > over_next * power[above])
        ):
            continue
        lower, upper = (
            power[max(k - far, 1) : k - near + 1],
            power[above : min(k + far, spectrum.points) + 1],
        )
        low, high = total(lower) / max(len(lower), 1), total(upper) / len(upper)
        low, high = (low if len(lower) > near else high), (high if len(upper) > near else low)
        if power[k] > max(least * math.sqrt(low * high), over_louder * max(low, high)):
            omega, height = interpolate(frame, spectrum, k)
            insert_peak(spectrum, omega, height)
    model.spent += 6.0 * spectrum.points
    return _add_lone_peaks(fit)


@kernel
def add_lost_peaks(fit: Fit) -> bool:
    """Add the plain spectrum's clear peaks that have no line."""
    frame, spectrum = fit.frame, fit.spectrum
    need_plain_spectrum(fit)
    power, near, spectrum.peak_count = spectrum.plain, int(2.5 * points_a_bin(frame, spectrum)), 0
    for k in range(near, spectrum.points - near):
        is_top = (power[k] > power[k - 1]) & (power[k] >= power[k + 1])
        if is_top and power[k] > _PURE * min(power[k - near], power[k + near]):
            omega = lowest_omega(frame) + (k - 1) * TAU / spectrum.grid
            fit.model.spent += 400.0
            if clearance(fit, omega) > 1:
                insert_peak(spectrum, omega, power[k])
    return _add_lone_peaks(fit)


@kernel
def _add_lone_peaks(fit: Fit) -> bool:
    """Those listed that no line lies beside."""
    frame, model, spectrum, first = fit.frame, fit.model, fit.spectrum, fit.model.size + 1
    for row in range(spectrum.peak_count):
        omega = spectrum.peaks[row, 0]
        is_new = has_room(fit, omega)
        for index in range(model.size + 1):
            is_new &= bins_from(frame, model.lines[index], omega) > CORE_BINS
        if is_new:
            append_tone(fit, omega)
    if model.size >= first:
        settle(fit)
    return bool(model.size >= first)
