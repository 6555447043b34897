"""Adding the residual's peaks to the model in rounds, and dropping the tones that do not pay."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.joint.fit.covariance import gain_of_peak
from tonecount_kernels.joint.fit.model import (
    bins_between,
    bins_from,
    free_samples,
    has_time,
    mark_only,
    omega_of,
    reach,
    remove_marked,
    save,
)
from tonecount_kernels.joint.fit.refining import refine, restore
from tonecount_kernels.joint.search.changes import add_free_tone, trace_lines, try_split
from tonecount_kernels.joint.search.pricing import (
    base_price,
    cost,
    price_of_peak,
    price_tones,
    unique_strength,
)
from tonecount_kernels.joint.search.spectrum import (
    floor_beside,
    list_peaks,
    need_spectrum,
    sample_beside,
)
from tonecount_kernels.joint.state import NO_LINE, ROUND, TRIAL, UNLIMITED, Joint
from tonecount_kernels.numerics.small import select

_HOPEFUL = 0.85  # of its price: a peak may gain that much more once the others are out
_HOPEFUL_BESIDE = 0.4  # and beside a tone, which has taken most of it
_BESIDE_BINS = 2.0
_ROUND_RANGE = 0.03  # of a round's highest peak: lower ones may be what that leaves
_LEAKAGE = 1.6  # times the amplitude of the sidelobes of the round's other peaks
_REFUSED_BINS = 0.6
_CLOSE_BINS, _EDGE_BINS = 1.5, 0.3
_SURE = 5.0  # times its price: only a much closer neighbour could make up for such a tone
# Of the work, so much may go on the clear peaks of an uneven floor, since the residual last halved.
_FIRST_SHARE, _HALVED = 0.08, 0.5 * math.log(2)

# A peak is clear, whatever the noise's colour and covariance, this far above the lower quartile
# around it. Less will do if the points there scatter as little as independent channels' do.
_CLEAR, _CLEAR_OF_SMOOTH, _SMOOTH = 25.0, 6.0, 2.2
_WIDE_BINS, _WIDE_SHARE = 20.0, 1 / 12
_PURE, _PURE_BINS = 8.0, 4.0  # times the residual right beside it, once it is fitted
_PURE_ON_HUMP, _HUMP = 30.0, 2.5  # where that is so many times the floor further out
_PURE_NEAR_DC, _DC_BINS = 100.0, 2.5


@kernel
def _is_clear(joint: Joint, omega: float, height: float) -> bool:
    window, bins = joint.spectrum.window, max(_WIDE_BINS, _WIDE_SHARE * joint.plan.length)
    count, low = sample_beside(joint, joint.spectrum.power, omega, 1.0, bins), 0
    for k in range(count):
        low += window[k] * _CLEAR < height
    if 4 * low >= count:
        return True
    quartile = select(window, count, count // 4)
    is_smooth = select(window, count, 2 * count // 3) < _SMOOTH * quartile
    return is_smooth and height > _CLEAR_OF_SMOOTH * quartile and joint.frame.live > 2


@kernel
def has_room(joint: Joint) -> bool:
    needed = joint.frame.live + 1 if joint.noise.is_correlated else 1
    size = joint.model.size
    return size < joint.plan.capacity and free_samples(joint, size + 1) > needed


@kernel
def _refuse(joint: Joint, omega: float) -> None:
    spectrum = joint.spectrum
    if spectrum.refusals < len(spectrum.refused):
        spectrum.refused[spectrum.refusals] = omega
        spectrum.refusals += 1


@kernel
def _is_refused(joint: Joint, omega: float) -> bool:
    found = False
    for k in range(joint.spectrum.refusals):
        found |= bins_between(joint, joint.spectrum.refused[k], omega) < _REFUSED_BINS
    return found


@kernel
def _add_peaks(joint: Joint, clear_only: bool) -> None:
    """All that are worth a trial, and are not the leakage of a higher one."""
    model, peaks, old, rank = joint.model, joint.spectrum.peaks, joint.model.size, joint.noise.rank
    price = base_price(joint, joint.plan.band_low, old + 1)
    # The height that would gain this price, by a secant.
    least = price * price / max(gain_of_peak(joint, price), price)
    least = min(least, 0.4 * free_samples(joint, old) * joint.plan.parts * rank)
    top = 0.0
    for peak in range(list_peaks(joint, min(rank + _HOPEFUL_BESIDE * (least - rank), 0.7 * least))):
        omega, height = peaks[0, peak], peaks[1, peak]
        if height < _ROUND_RANGE * top or not has_room(joint):
            break
        if top > 0 and height < _HOPEFUL * 0.8 * least:
            break
        is_beside, leakage = False, 0.0
        for index in range(model.size):
            bins = bins_from(joint, model.tones[index], omega)
            is_beside |= bins < _BESIDE_BINS
            if index >= old:
                leakage += model.tones[index].strength / (math.pi * bins + 1e-9) ** 2
        if (is_beside and top > 0) or height < _LEAKAGE**2 * leakage or _is_refused(joint, omega):
            continue
        gain, hope = gain_of_peak(joint, height), _HOPEFUL_BESIDE if is_beside else _HOPEFUL
        if gain < min(rank + hope * (price - rank), _HOPEFUL * price):
            continue
        if clear_only:
            if not _is_clear(joint, omega, height):
                continue
        elif gain < hope * price_of_peak(joint, omega):
            continue
        add_free_tone(joint, omega)
        model.tones[model.size - 1].strength, top = height, max(top, height)


@kernel
def prune(joint: Joint, with_floors: bool) -> None:
    """Drop the tones that gain less than their price; of two neighbours, the weaker first."""
    tones = joint.model.tones
    while True:
        price_tones(joint, with_floors)
        for index in range(joint.plan.first, joint.model.size):
            tone = tones[index]
            tone.marked = tone.gain <= tone.price
            for other in range(joint.plan.first, joint.model.size if tone.marked else 0):
                is_weaker = tones[other].gain < tone.gain or (
                    tones[other].gain == tone.gain and other > index
                )
                if is_weaker and tones[other].gain <= tones[other].price:
                    tone.marked &= (
                        bins_from(joint, tones[other], omega_of(joint, tone)) > _BESIDE_BINS
                    )
            if tone.marked:
                _refuse(joint, omega_of(joint, tone))
        if not remove_marked(joint):
            return
        refine(joint)


@kernel
def _keep_if_cheaper(joint: Joint, limit: float) -> bool:
    refine(joint)
    if cost(joint) < limit:
        return True
    restore(joint, TRIAL)
    return False


@kernel
def _try_edge(joint: Joint, tone: Record) -> None:
    """A real tone just inside the band's edge has an amplitude that is mostly noise."""
    edge, rank = math.pi * (tone.omega > 1), joint.noise.rank
    if bins_between(joint, tone.omega, edge) < _EDGE_BINS and (edge > 0 or not joint.plan.first):
        limit = cost(joint) + 0.5 * rank + 3 * math.sqrt(0.5 * rank) + 2
        save(joint, TRIAL)
        tone.omega = tone.low = tone.high = edge
        _keep_if_cheaper(joint, limit)


@kernel
def _review(joint: Joint) -> bool:
    """Try each line as steady tones, and the fit without each tone that has a close neighbour."""
    tones, index, has_changed = joint.model.tones, joint.plan.first, False
    while index < joint.model.size:
        tone, is_close = tones[index], False
        bins = _CLOSE_BINS * (1 if tone.gain < _SURE * tone.price else 0.4)
        for other in range(joint.plan.first, joint.model.size if not tone.is_tested else 0):
            is_stronger = other != index and tones[other].strength >= tone.strength
            is_close |= is_stronger and bins_from(joint, tones[other], tone.omega) < bins
        is_due = not tone.is_tested and (is_close or tone.line != NO_LINE) and has_time(joint)
        tone.is_tested |= is_due
        is_gone = False
        if is_due and tone.line != NO_LINE:
            is_gone = try_split(joint, index)
        elif is_due:
            before = cost(joint)
            save(joint, TRIAL)
            mark_only(joint, index)
            remove_marked(joint)
            is_gone = _keep_if_cheaper(joint, before)
        has_changed |= is_gone
        if joint.plan.parts == 1 and not is_gone and tone.line == NO_LINE and tone.low < tone.high:
            _try_edge(joint, tone)
        index += not is_gone
    return has_changed


@kernel
def grow(joint: Joint, clear_only: bool) -> bool:
    """Until no peak pays. Returns whether the model has changed."""
    model, has_changed = joint.model, False
    joint.spectrum.refusals = joint.lines.failures = 0
    patience = joint.effort.spent + _FIRST_SHARE * joint.plan.most_work
    while has_time(joint) and joint.spectrum.refusals < len(joint.spectrum.refused):
        size, before = model.size, cost(joint)
        save(joint, ROUND)
        if not joint.noise.is_exact:
            need_spectrum(joint)
            is_doubtful = clear_only and joint.plan.adaptive and joint.spectrum.is_uneven
            joint.effort.patience = patience if is_doubtful else UNLIMITED
            if not has_time(joint):
                break
            _add_peaks(joint, clear_only)
        if model.size == size:
            if clear_only or not _review(joint):
                break
            has_changed = True
            continue
        highest = model.tones[size].omega
        refine(joint)
        prune(joint, False)
        trace_lines(joint)
        prune(joint, not clear_only)
        if cost(joint) < before - 0.5 or (model.size > size and cost(joint) < before):
            has_changed = True
            if (
                before - cost(joint)
                > _HALVED * joint.frame.count * joint.frame.live * joint.plan.parts
            ):
                patience = joint.effort.spent + _FIRST_SHARE * joint.plan.most_work
            continue
        _refuse(joint, highest)
        if model.size != size or cost(joint) > before + 0.5:
            restore(joint, ROUND)
    joint.effort.patience = UNLIMITED
    return has_changed


@kernel
def drop_impure(joint: Joint) -> None:
    """Give back the tones that may be the top of a hump of noise, so that its filter sees them."""
    tones = joint.model.tones
    while True:
        need_spectrum(joint)
        for index in range(joint.plan.first, joint.model.size):
            tone, rank = tones[index], joint.noise.rank
            omega, own = omega_of(joint, tone), reach(joint, tone)
            floor = rank * floor_beside(joint, joint.spectrum.power, rank, omega, own, _PURE_BINS)
            is_near_dc = bins_between(joint, omega, 0.0) - own < _DC_BINS
            wide = max(2 * _WIDE_BINS, _WIDE_SHARE * joint.plan.length)
            is_humped = floor > _HUMP * rank * floor_beside(
                joint, joint.spectrum.power, rank, omega, own, wide
            )
            needed = _PURE_NEAR_DC if is_near_dc else _PURE_ON_HUMP if is_humped else _PURE
            if tone.line != NO_LINE:
                line = joint.lines.pool[tone.line]
                needed *= 1 if line.follows_noise else 1 + 0.5 * line.parameters
            tone.marked = unique_strength(joint, tone) < needed * floor
        if not remove_marked(joint):
            return
        refine(joint)
