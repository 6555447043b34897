"""Letting one line with an envelope compete with the steady tones that it would draw."""

import math

from tonecount_kernels.auto.trials import close_trial, open_trial
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    bins_from,
    free_values,
    has_patience,
    improves_on,
    mark_only,
    may_go_on,
    nat,
    remove_marked,
    renew_patience,
    reset_tone,
    rss_floor,
    set_active,
    spend,
)
from tonecount_kernels.fit.pool import add_pooled_line, pool_line
from tonecount_kernels.fit.refine import MIN_GAP, NEIGHBOUR_BINS, refine
from tonecount_kernels.fit.spectrum import (
    energy_near,
    find_peak,
    lowest_omega,
    need_spectrum,
    take_spectrum,
    transform,
)
from tonecount_kernels.fit.state import (
    NO_ENVELOPE,
    NO_LINE,
    TRIAL,
    Fit,
    Frame,
    Lines,
    Model,
    Spectrum,
)
from tonecount_kernels.fit.synthesis import add_members, gather_members, sync
from tonecount_kernels.lines.baseband import block_energy
from tonecount_kernels.lines.borrowing import BORROWED_PRICE
from tonecount_kernels.lines.measures import (
    drift_of,
    has_silence,
    mean_omega,
    measure_line,
    reach_of,
)
from tonecount_kernels.lines.state import BLOCKS
from tonecount_kernels.lines.tracing import FREE_PRICE, GAIN_PRICE, trace
from tonecount_kernels.lines.waveform import envelope_at, start_line
from tonecount_kernels.numerics.scalars import power_of, wrapped
from tonecount_kernels.numerics.vectors import load_pair, store_pair, weighted_energy
from tonecount_kernels.scoring.thresholds import band_price, whole_band_price
from tonecount_kernels.search.lone import SKIRT_SHARE, is_lone
from tonecount_kernels.search.peaks import add_tone, append_tone
from tonecount_kernels.search.surroundings import floor_beside, is_flat, mean_power

_PAIR_BINS = 1.8  # no change draws two like tones this far apart, and nothing else
_CORE_BINS = 4.0  # around a tone, within which any change leaves much of what it does
_BESIDE_BINS, _BESIDE_SHARE = 1.6, 0.12
_MOST_FAILURES = 2  # in a row, after which only prominent tones are tried
_IMPURE = 12.0  # times the residual beside it: a weaker peak may be part of a skirt
_PROMINENT = 200.0  # times the floor further out: such a tone gets its trial, patience or none
_COMPACT = 2.0  # the frame, over the time that a line is on
_STALE = 0.8  # of the residual's energy at a line's last trial
_DC_BINS = 2.5
_SHORTEST_FRAME = 32
_LINE_ERROR = 1e-9  # of a line's power: its passes get no nearer than this

# The energy of an envelope's term, over what the line leaves in a bin beside it. Noise with a
# hump gives up to about 20; a line stands clear of any floor from the second figure on.
_COLLAPSE, _CLEAR_COLLAPSE = 25.0, 100.0
_GLIDE_COLLAPSE = 10.0
_PAYING = 3.0  # prices
_MOST_SPLIT = 30  # parameters: an envelope with more stands for more tones than a split can fit
_DIED = 0.1  # of its peak power
_COLLISION_BINS = 0.2


@kernel
def _excess(frame: Frame, model: Model, spectrum: Spectrum, tone: Record, bins: float) -> float:
    """The nats by which the residual near a tone exceeds white noise."""
    bins += tone.reach
    return float(
        energy_near(frame, spectrum, tone.omega, bins) / nat(frame, model) - 2 * bins + 1.5
    )


@kernel
def _is_restless(fit: Fit, tone: Record) -> bool:
    """Whether the tone has left something that starts right beside it, as no neighbour does."""
    frame, model = fit.frame, fit.model
    excess = _excess(frame, model, fit.spectrum, tone, _CORE_BINS)
    if tone.line != NO_LINE:
        return bool(excess > 0.5 * whole_band_price(fit.plan, frame, model, fit.table) + tone.reach)
    return (
        excess > 0.8 * whole_band_price(fit.plan, frame, model, fit.table)
        and _excess(frame, model, fit.spectrum, tone, _BESIDE_BINS) > _BESIDE_SHARE * excess
    )


@kernel
def _mark_chain(frame: Frame, model: Model, seed: int) -> int:
    """Mark the tones that are linked to the seed by small gaps, and count them."""
    mark_only(model, seed)
    count, grown = 1, True
    while grown:
        grown = False
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            for other in range(1, 0 if tone.marked else model.size + 1):
                link = model.tones[other]
                if link.marked and bins_apart(frame, tone, link) < NEIGHBOUR_BINS:
                    tone.marked = grown = True
                    count += 1
                    break
    return count


@kernel
def _is_impure(frame: Frame, spectrum: Spectrum, omega: float, energy: float) -> bool:
    return energy < _IMPURE * energy_near(frame, spectrum, omega, NEIGHBOUR_BINS) / (
        2 * NEIGHBOUR_BINS
    )


@kernel
def _mark_skirts(
    frame: Frame, model: Model, spectrum: Spectrum, lines: Lines, seed: Record
) -> None:
    """A peak as strong as the seed may be a line of its own, until the seed has become one."""
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        gap = bins_apart(frame, tone, seed)
        if tone.line == NO_LINE and gap < BLOCKS / 2 and not tone.marked:
            is_weak = tone.strength < SKIRT_SHARE * seed.strength
            is_skirt = is_weak or (
                seed.line != NO_LINE and not lines.pool[seed.line].is_glide and gap < 3 * _CORE_BINS
            )
            tone.marked = is_skirt and _is_impure(frame, spectrum, tone.omega, tone.strength)


@kernel
def _strongest_line(model: Model, lines: Lines, is_lender: bool) -> int:
    """Of all the lines, or of the unmarked ones with an envelope to lend; 0 if there is none."""
    found = 0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.line != NO_LINE and (found == 0 or tone.strength > model.tones[found].strength):
            line = lines.pool[tone.line]
            is_own = not (line.is_glide or line.is_borrowed or line.degree > 1 or tone.marked)
            found = index if is_own or not is_lender else found
    return found


@kernel
def _has_collision(frame: Frame, model: Model) -> bool:
    """Whether two marked tones have run together, which makes a level that ramps."""
    for index in range(2, model.size + 1):
        for other in range(1, index):
            first, second = model.tones[index], model.tones[other]
            if first.marked and second.marked and max(first.line, second.line) == NO_LINE:
                gap = bins_apart(frame, first, second)
                variance = (
                    0.5 * nat(frame, model) * (first.spread + second.spread) / bin_width(frame) ** 2
                )
                # The frame tells the gap's square, whose relative error is twice the gap's.
                if gap < _COLLISION_BINS and (gap * gap < 36 * variance or gap < 2 * MIN_GAP):
                    return True
    return False


@kernel
def _put_back(fit: Fit, with_baseline: bool) -> float:
    """Make `target` the residual with the marked tones in it again. Returns their price."""
    model = fit.model
    target, price = model.target, 0.0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.active = tone.marked
        price += tone.price * tone.marked
    gather_members(model, fit.waves, False)
    baseline = model.tones[0]
    offset, slope = baseline.amplitude, baseline.slope
    if not with_baseline:
        baseline.amplitude = baseline.slope = 0j
    add_members(fit.plan, fit.frame, model, fit.waves, model.residual, target)
    baseline.amplitude, baseline.slope = offset, slope
    for index in range(1, model.size + 1):
        if model.tones[index].marked and model.tones[index].line != NO_LINE:
            add_pooled_line(fit.frame, fit.effort, fit.lines, target, model.tones[index].line)
    return float(price + baseline.price * with_baseline)


@kernel
def _collapse(lines: Lines, line: Record, energy: float) -> float:
    """What each term of the envelope explains, over what the line leaves in a bin."""
    base, terms = lines.base, 1 + 0.5 * line.parameters
    left = block_energy(base, base.misses) / max(base.count - terms, 4.0)
    return float(energy * (1 - line.steady_share) / (terms * left + 1e-290))


@kernel
def _adopt(
    frame: Frame, lines: Lines, tone: Record, slot: int, energy: float, tone_price: float
) -> None:
    """Make the tone stand for this line, or for the steady tone that it has come down to."""
    line, length = lines.pool[slot], frame.frame_length
    omega = wrapped(mean_omega(line))
    tone.omega = omega if frame.parts == 2 else abs(omega)
    tone.energy = tone.strength = tone.unique = energy
    tone.spread, tone.price, tone.debt = line.spread, tone_price + line.price, 0.0
    tone.parameters, tone.reach, tone.line = line.parameters, reach_of(line, length), slot
    tone.amplitude = complex(math.sqrt(line.power * length / (line.stop - line.start)))
    if line.is_glide and line.parameters == 0:
        tone.amplitude, tone.line, tone.reach = line.coefficients[0], NO_LINE, 0.0
        tone.amplitude = tone.amplitude if tone.omega == omega else tone.amplitude.conjugate()
        tone.low = tone.high = tone.omega
    frame.precision = max(frame.precision, _LINE_ERROR * line.power)


@kernel
def _try_line(fit: Fit, seed: int, with_baseline: bool) -> bool:
    """Let one line stand for the marked tones, if that is the cheaper account."""
    frame, floor, model = fit.frame, fit.floor, fit.model
    lines, tone, price = (
        fit.lines,
        model.tones[seed],
        whole_band_price(fit.plan, frame, model, fit.table),
    )
    base, rival, slot = lines.base, lines.rival, lines.count
    line, was_line, has_collision = (
        lines.pool[slot],
        tone.line != NO_LINE,
        _has_collision(frame, model),
    )
    tone_price = tone.price - (lines.pool[tone.line].price if was_line else 0.0)
    saved = _put_back(fit, with_baseline) - tone_price
    is_at_dc = abs(wrapped(tone.omega)) < (_DC_BINS if with_baseline else 1.0) * bin_width(frame)
    if was_line:
        lines.pool[slot] = lines.pool[tone.line]
    else:
        start_line(line, 0.0 if is_at_dc else wrapped(tone.omega), base.length)
    base.delay, base.tone_price = frame.filter_order, price
    base.is_uneven = floor.has_levels and fit.levels.contrast > 3
    rival.rss, rival.noise_share = model.rss, nat(frame, model) / max(model.rss, rss_floor(frame))
    rival.least_noise = nat(frame, model) if frame.known_variance > 0 else 2 * frame.precision
    rival.noise_share *= frame.known_variance == 0
    rival.least_price = (GAIN_PRICE if base.is_uneven else FREE_PRICE) * price
    if has_collision:
        rival.least_price = min(rival.least_price, saved - 0.3 * price)
    rival.saving, rival.may_be_rich = saved, True
    for index in range(1, model.size + 1):  # the hump around a stronger tone is no line
        other = model.tones[index]
        rival.may_be_rich &= (
            other.marked
            or other.strength <= tone.strength
            or bins_apart(frame, tone, other) > BLOCKS / 4
        )
    rival.most_price = (
        saved + max(_excess(frame, model, fit.spectrum, tone, 2 * _CORE_BINS), 0.0) + 0.2 * price
    )
    lender = model.tones[_strongest_line(model, fit.lines, True)]
    rival.lender = lender.line if lender.strength > 0.3 * tone.strength else NO_LINE
    whole = weighted_energy(model.target, base.parts, frame.weights, frame.length)
    lines.tracer.spent = 0.0
    rss = trace(base, lines.tracer, model.target, lines.pool, slot, rival)
    spend(fit.effort, lines.tracer.spent)
    gain = (max(model.rss, rss_floor(frame)) - max(rss, rss_floor(frame))) / base.noise
    is_steady = line.is_glide and line.parameters == 0
    if was_line and rss == model.rss:
        return False
    if not gain > line.price - saved + 0.02 or (is_steady and not was_line):
        return False
    through = power_of(base.gain) * 0.5 * base.parts + 1e-100
    measure_line(line, base.length, base.noise / through)
    collapse = _collapse(fit.lines, line, whole - rss)
    if not (line.is_glide or line.is_borrowed) and collapse < _COLLAPSE:
        return False
    if not (was_line or collapse > _GLIDE_COLLAPSE or is_flat(frame, floor, fit.spectrum)):
        return False
    is_clear = collapse > _CLEAR_COLLAPSE and not is_steady
    if frame.fit_offset and abs(wrapped(mean_omega(line))) < _DC_BINS * bin_width(frame):
        # Only a line that sweeps past or dies away can be told from a wandering baseline.
        last = power_of(envelope_at(line, base.length, base.length - 1.0))
        is_clear &= (last < _DIED * line.peak and line.parameters <= _MOST_SPLIT) or (
            line.is_glide and abs(drift_of(line)) > math.pi * _DC_BINS
        )
        if with_baseline and not (is_clear or was_line):
            return False
    pool_line(frame, fit.lines)
    if collapse > 2 * _COLLAPSE and gain + saved - line.price > _PAYING * price:
        renew_patience(fit.plan, fit.effort, 1.0)
        lines.failures = 0
    _adopt(frame, fit.lines, tone, slot, whole - rss, tone_price)
    tone.is_clear |= is_clear
    # A mature row of steady tones has had its chance.
    tone.was_split |= saved > line.price + price or has_collision
    floor.had_collision |= has_collision and not line.is_glide and line.pieces == 1
    tone.marked = False
    for index in range(1, model.size + 1):
        tone.is_clear |= model.tones[index].marked and model.tones[index].is_clear
    tone.traced_at, tone.is_vague = max(rss, rss_floor(frame)), False
    tone.was_cut = not rival.is_content
    remove_marked(model, fit.table)
    if with_baseline:
        reset_tone(model.tones[0], 0.0)
    model.synced = fit.table.rows_valid = False
    sync(fit)
    return True


@kernel
def _is_due(fit: Fit, seed: int, count: int, is_last: bool) -> bool:
    """Whether the marked chain has changed since its last trial, and might be one line."""
    frame, model, spectrum = fit.frame, fit.model, fit.spectrum
    tone, is_due, is_apart = model.tones[seed], False, True
    for index in range(1, model.size + 1):
        other = model.tones[index]
        if other.marked:
            other.tried = True
            is_due |= not 0 < _STALE * other.traced_at <= max(model.rss, rss_floor(frame))
            is_like = other.strength > SKIRT_SHARE * tone.strength
            is_apart &= index == seed or (is_like and bins_apart(frame, tone, other) > _PAIR_BINS)
    if not (is_due or (is_last and tone.line != NO_LINE and not tone.was_cut)):
        return False
    if tone.line != NO_LINE:
        if count > 1 or _is_restless(fit, tone):
            return has_patience(fit.effort) or (
                tone.is_clear and fit.lines.failures <= 2 * _MOST_FAILURES
            )
        return is_last and frame.filter_order == 0 and is_flat(frame, fit.floor, spectrum)
    if is_apart and count <= 2 and not _is_restless(fit, tone):
        return False
    return (
        fit.lines.failures < _MOST_FAILURES
        or is_flat(frame, fit.floor, spectrum)
        or tone.strength > _PROMINENT * floor_beside(frame, spectrum, tone.omega)
    )


@kernel
def _try_seed(fit: Fit, seed: int) -> bool:
    frame, model = fit.frame, fit.model
    tone = model.tones[seed]
    if tone.line != NO_LINE or _is_restless(fit, tone):
        _mark_skirts(frame, model, fit.spectrum, fit.lines, tone)
    count, with_baseline = 0, False
    for index in range(1, model.size + 1):
        other = model.tones[index]
        if other.marked:
            count, other.traced_at = count + 1, max(model.rss, rss_floor(frame))
            with_baseline |= bins_from(frame, other, 0.0) < _DC_BINS - 0.5
    with_baseline &= frame.fit_offset
    tone.was_cut |= not fit.lines.rival.may_wait
    if _try_line(fit, seed, with_baseline):
        return True
    if tone.line != NO_LINE and count > 1:  # its neighbours may be tones in their own right
        mark_only(model, seed)
    elif not (with_baseline and abs(wrapped(tone.omega)) > 1.5 * bin_width(frame)):
        return False
    return has_patience(fit.effort) and _try_line(fit, seed, False)


@kernel
def trace_lines(fit: Fit, is_last: bool) -> bool:
    """Try each tone that may be a line, the strongest first. Returns whether any has changed.

    The tones must have been weighed. If the search has ended, lines that fit well are polished too.
    """
    model, lines = fit.model, fit.lines
    for index in range(1, model.size + 1):
        model.tones[index].tried = False
    changed, lines.rival.may_wait = False, not is_last
    while fit.frame.length >= _SHORTEST_FRAME and lines.count < len(lines.pool):
        seed = 0
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            if not tone.tried and (seed == 0 or tone.strength > model.tones[seed].strength):
                seed = index
        if seed == 0:
            break
        need_spectrum(fit)
        if _is_due(fit, seed, _mark_chain(fit.frame, model, seed), is_last) and may_go_on(
            fit.effort
        ):
            lines.failures += 1  # until it has paid
            changed |= _try_seed(fit, seed)
    if changed:
        set_active(model, True)
        refine(fit, True)
    return changed


@kernel
def _try_split(fit: Fit, index: int) -> bool:
    """Let as many steady tones as the line's price would buy stand for it."""
    plan, frame, model, table = fit.plan, fit.frame, fit.model, fit.table
    tone, price = model.tones[index], band_price(plan, frame, model, table, NO_ENVELOPE)
    reach = (tone.reach + _CORE_BINS) * bin_width(frame)
    low, high = max(tone.omega - reach, lowest_omega(frame)), min(tone.omega + reach, math.pi)
    most, is_clear = int(tone.price / price + 0.3), tone.is_clear
    renew_patience(plan, fit.effort, 0.5)
    open_trial(model, fit.effort, table, fit.spectrum)
    mark_only(model, index)
    remove_marked(model, table)
    for turn in range(min(most, plan.capacity - model.size)):
        take_spectrum(fit, NO_ENVELOPE)
        omega, energy = find_peak(frame, fit.spectrum, low, high)
        if free_values(frame, model) < 8 or not may_go_on(fit.effort):
            break
        added = add_tone(fit, omega, energy, lowest_omega(frame), math.pi, NO_ENVELOPE)
        added.price, added.traced_at, added.is_clear = price, 1e-290, is_clear and turn == 0
        if improves_on(frame, model, table, TRIAL) > 0:
            break
    return close_trial(fit, 0.0)


@kernel
def split_lines(fit: Fit) -> bool:
    """Give close steady tones their chance against each smooth line that has taken their place."""
    changed, index = False, 1
    while index <= fit.model.size:
        tone = fit.model.tones[index]
        if tone.line != NO_LINE and not tone.was_split:
            line = fit.lines.pool[tone.line]
            is_smooth = line.step_at == 0 and line.start == 0 and line.parameters <= _MOST_SPLIT
            if (
                is_smooth
                and line.price > 1.1 * whole_band_price(fit.plan, fit.frame, fit.model, fit.table)
                and not has_silence(line)
            ):
                need_spectrum(fit)
                tone.was_split = not _is_restless(fit, tone)
                if tone.was_split and may_go_on(fit.effort) and _try_split(fit, index):
                    changed, index = True, index - 1
        index += 1
    return changed


@kernel
def seek_like_lines(fit: Fit) -> bool:
    """Look through the strongest line's envelope for one like it, too brief to show as a tone."""
    frame, model, spectrum, lines = fit.frame, fit.model, fit.spectrum, fit.lines
    slot = model.tones[_strongest_line(model, lines, False)].line
    if slot == NO_LINE or model.size >= fit.plan.capacity or lines.count == len(lines.pool):
        return False
    line, length, order = lines.pool[slot], frame.length, frame.filter_order
    if (
        line.plateau < _COMPACT * line.power
        or lines.failures > 2 * _MOST_FAILURES
        or free_values(frame, model) < 8
    ):
        return False
    sync(fit)
    values, seen = model.residuals[int(frame.is_weighted)], model.target
    for start in range(0, length, LANES):
        level = power_of(envelope_at(line, frame.frame_length, start + order + 0.5 * LANES))
        store_pair(seen, start, load_pair(values, start) * math.sqrt(level / line.power))
    spend(fit.effort, 2.0 * length)
    transform(fit, seen)
    spectrum.size = -1
    omega, energy = find_peak(frame, spectrum, lowest_omega(frame), math.pi)
    beside = min(
        mean_power(frame, spectrum, omega, -40.0, -15.0),
        mean_power(frame, spectrum, omega, 15.0, 40.0),
    )
    noise = max(nat(frame, model), beside * spectrum.unit)
    price = band_price(fit.plan, frame, model, fit.table, NO_ENVELOPE)
    if energy < (1 + BORROWED_PRICE) * price * noise or not is_lone(
        fit.plan, frame, model, omega, NEIGHBOUR_BINS
    ):
        return False
    tone = append_tone(frame, model, omega, lowest_omega(frame), math.pi, NO_ENVELOPE)
    tone.price, tone.strength = price, energy
    mark_only(model, model.size)
    if _try_line(fit, model.size, False):
        renew_patience(fit.plan, fit.effort, 1.0)
        return True
    model.size -= 1
    lines.failures += 1
    return False
