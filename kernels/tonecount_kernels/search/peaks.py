"""The move that adds steady tones, at the peaks of the residual's spectrum."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import settle
from tonecount_kernels.fit.model import (
    HUGE,
    bin_width,
    bins_from,
    in_band,
    is_shaped,
    lowest_omega,
    whole_nats,
)
from tonecount_kernels.fit.spectrum import (
    highest_near,
    insert_peak,
    interpolate,
    list_peaks,
    need_spectrum,
    points_a_bin,
    take_spectrum,
)
from tonecount_kernels.fit.state import NO_ENVELOPE, Fit
from tonecount_kernels.noise.thresholds import as_rare, price_for
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.search.clusters import find_cluster, resolve_cluster
from tonecount_kernels.search.plain import SKIRT_BINS, is_in_skirt, list_clear_peaks
from tonecount_kernels.search.prices import crossings_for
from tonecount_kernels.search.probes import (
    MOST_PROBES,
    VAGUE,
    beside,
    count_probes,
    is_vague_peak,
    judge_probes,
)
from tonecount_kernels.search.tones import CORE_BINS, append_tone, has_room

_PROMISING = 0.85  # of its price: a peak this high is worth a fit
_RESOLVED_BINS, _ALIKE = 1.4, 0.2  # peaks within 7 dB of each other are two from this far apart
_SIDELOBES = 8.0  # times a steady tone's, which a line's own may reach
_BROAD = 0.3  # of a peak's height, a bin to each side
_SHADOW = 2.5  # times its height, that a peak beside a line may gain once both are refitted
_RISEN = 1.5  # times its height then, for a refused peak to be tried again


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
def _awaits_line(fit: Fit, first: int, omega: float, height: float, is_vague: bool) -> bool:
    """Whether this peak may come from a line that has yet to be tried in other shapes."""
    frame, model = fit.frame, fit.model
    for index in range(0 if frame.fit_offset else 1, first if fit.plan.follows_changes else 0):
        line, bins = model.lines[index], bins_from(frame, model.lines[index], omega)
        is_waiting = line.marked or line.is_probe or (model.was_cut_short and index > 0)
        if is_waiting and bins < CORE_BINS:
            return True
        is_open = line.marked or line.is_sketched or (is_vague and is_shaped(line))
        if bins < SKIRT_BINS and is_open:
            top = highest_near(frame, fit.spectrum, line.middle, line.reach + CORE_BINS)
            if is_vague or height < top:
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
def _take_listed(fit: Fit, first: int, price: float) -> None:
    """Append the listed peaks that are no sidelobes, for as long as they promise to pay."""
    frame, model, peaks = fit.frame, fit.model, fit.spectrum.peaks
    whole, probes = whole_nats(frame, model), count_probes(fit)
    promising = _PROMISING**2 if frame.filter_order else _PROMISING
    left, profit, best, size = 1.0, 0.0, 0.0, model.size
    quietest = 1.0  # the noise, were all the peaks tones
    for row in range(fit.spectrum.peak_count):
        quietest = max(quietest - peaks[row, 1] / whole, 0.05)
    for row in range(fit.spectrum.peak_count):
        omega, height = peaks[row, 0], peaks[row, 1]
        boost = _SHADOW if _is_shadowed(fit, first, omega) else 1.0
        if boost * height < _PROMISING * promising * price * quietest:
            continue
        if was_refused(fit, omega, height) or not has_room(fit, omega):
            continue
        if _is_sidelobe(fit, first, omega, height):
            continue
        is_vague = is_vague_peak(fit, omega, height)
        if _awaits_line(fit, first, omega, height, is_vague):
            continue
        if (is_vague and probes >= MOST_PROBES) or is_in_skirt(fit, omega):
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
        profit += boost * gain - promising * price * (1 if in_band(fit.plan, omega) else 2)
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
        judge_probes(fit)
    else:
        take_spectrum(fit, envelope)
    price = price_for(fit, plan.log_false_alarm, crossings_for(fit, plan.band_low), model.free - 3)
    # While many tones are left the noise looks high, so each alone may fall short of its price.
    least = min(0.33 * (price + 2 * frame.rank), 0.3 * whole_nats(frame, model))
    list_peaks(frame, fit.spectrum, lowest_omega(frame), math.pi, least)
    row = find_cluster(fit, price)
    if row >= 0:
        if resolve_cluster(fit, fit.spectrum.peaks[row, 0], price):
            return True
        need_spectrum(fit)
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
def add_local_peaks(fit: Fit) -> bool:
    """Add the peaks that stand clear of their own floor, before a filter takes them for noise.

    The floor is the geometric mean of the two sides, which holds on a slope.
    """
    frame, model, spectrum = fit.frame, fit.model, fit.spectrum
    price = price_for(fit, fit.plan.log_false_alarm, crossings_for(fit, 0.0), model.free)
    least, power = _PROMISING * max(price / frame.rank, as_rare(fit, VAGUE, 1.0)), spectrum.power
    over_next, over_louder = as_rare(fit, 3.0, 1.0), as_rare(fit, 2.0, 1.0)
    need_spectrum(fit)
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
        lower = power[max(k - far, 1) : k - near + 1]
        upper = power[above : min(k + far, spectrum.points) + 1]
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
    list_clear_peaks(fit)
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
        if is_new and not is_in_skirt(fit, omega):
            append_tone(fit, omega).is_new = True
    if model.size >= first:
        settle(fit)
    return bool(model.size >= first)
