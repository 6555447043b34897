"""Letting one line with an envelope compete with the steady tones that it would draw."""

import math

from tonecount_kernels.auto.chains import CORE_BINS, excess_near, has_collided, strongest_line
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bin_width,
    bins_apart,
    nat,
    remove_marked,
    renew_patience,
    reset_tone,
    rss_floor,
    spend,
)
from tonecount_kernels.fit.pool import add_pooled_line, pool_line
from tonecount_kernels.fit.state import NO_LINE, Fit, Frame, Lines
from tonecount_kernels.fit.synthesis import add_members, gather_members, sync
from tonecount_kernels.lines.baseband import block_energy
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
from tonecount_kernels.numerics.vectors import weighted_energy
from tonecount_kernels.scoring.thresholds import whole_band_price
from tonecount_kernels.search.surroundings import is_flat

DC_BINS = 2.5
_LINE_ERROR = 1e-9  # of a line's power: its passes get no nearer than this

# The energy of an envelope's term, over what the line leaves in a bin beside it. Noise with a
# hump gives up to about 20; a line stands clear of any floor from the second figure on.
_COLLAPSE, _CLEAR_COLLAPSE = 25.0, 100.0
_GLIDE_COLLAPSE = 10.0
_PARAMETER_PRICE = 0.5  # without it, a rich envelope swallows a row of close harmonics
_DOUBT = 3.5  # times the price of what it would absorb
MOST_TRIALS = 7  # of one line, where one that does not pay counts for half of them
_RINGING = 2.0  # nepers from the centre, which no hump of steady noise mimics
_PAYING = 3.0  # prices
MOST_SPLIT = 30  # parameters: an envelope with more stands for more tones than a split can fit
_DIED = 0.1  # of its peak power


@kernel
def _put_back(fit: Fit, with_baseline: bool) -> float:
    """Make `target` the residual with the marked tones in it again. Returns their price."""
    frame, model = fit.frame, fit.model
    target, price = model.target, 0.0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.active = tone.marked
        own = fit.lines.pool[tone.line].price if tone.line != NO_LINE else 0.0
        price += (
            min(tone.price - own, whole_band_price(fit.plan, frame, model, fit.table)) + own
        ) * tone.marked
    gather_members(model, fit.waves, False)
    baseline = model.tones[0]
    offset, slope = baseline.amplitude, baseline.slope
    if not with_baseline:
        baseline.amplitude = baseline.slope = 0j
    add_members(fit.plan, frame, model, fit.waves, model.residual, target)
    baseline.amplitude, baseline.slope = offset, slope
    for index in range(1, model.size + 1):
        if model.tones[index].marked and model.tones[index].line != NO_LINE:
            add_pooled_line(frame, fit.effort, fit.lines, target, model.tones[index].line)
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
        tone.low, tone.high = min(tone.low, tone.omega), max(tone.high, tone.omega)
    frame.precision = max(frame.precision, _LINE_ERROR * line.power)


@kernel
def try_line(fit: Fit, seed: int, with_baseline: bool) -> bool:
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
        has_collided(frame, model),
    )
    tone_price = tone.price - (lines.pool[tone.line].price if was_line else 0.0)
    saved = _put_back(fit, with_baseline) - min(tone_price, price)
    is_at_dc = abs(wrapped(tone.omega)) < (DC_BINS if with_baseline else 1.0) * bin_width(frame)
    if was_line:
        lines.pool[slot] = lines.pool[tone.line]
    else:
        start_line(line, 0.0 if is_at_dc else wrapped(tone.omega), base.length)
    base.delay, base.tone_price, base.parameter_price = frame.filter_order, price, _PARAMETER_PRICE
    base.is_uneven = floor.has_levels and fit.levels.contrast > 3
    rival.rss, rival.noise_share = model.rss, nat(frame, model) / max(model.rss, rss_floor(frame))
    rival.least_noise = nat(frame, model) if frame.known_variance > 0 else 2 * frame.precision
    rival.noise_share *= frame.known_variance == 0
    rival.least_price = (GAIN_PRICE if base.is_uneven else FREE_PRICE) * price
    if has_collision:
        rival.least_price = min(rival.least_price, saved - 0.3 * price)
    saved -= price * (tone.amplitude == 0)  # a line with no tone yet must pay for one
    rival.saving, rival.is_top, replaces_line = saved, True, was_line
    for index in range(1, model.size + 1):  # the hump around a stronger tone is no line
        other = model.tones[index]
        replaces_line |= other.marked and other.line != NO_LINE
        rival.is_top &= (
            other.marked
            or other.strength <= tone.strength
            or bins_apart(frame, tone, other) > BLOCKS / 4
        )
    rival.most_price = (
        saved + max(excess_near(frame, model, fit.spectrum, tone, 2 * CORE_BINS), 0.0) + 0.2 * price
    )
    if tone.amplitude == 0:
        rival.most_price = tone.strength / nat(frame, model)
    lender = model.tones[strongest_line(model, fit.lines, True)]
    rival.lender = lender.line if lender.strength > 0.3 * tone.strength else NO_LINE
    whole = weighted_energy(model.target, base.parts, frame.weights, frame.length)
    lines.tracer.spent = 0.0
    rss = trace(base, lines.tracer, model.target, lines.pool, slot, rival)
    spend(fit.effort, lines.tracer.spent)
    gain = max(model.rss, rss_floor(frame)) - max(rss, rss_floor(frame))
    # A line that is given up would count as noise on the baseband, and so pay for its own loss.
    gain /= base.noise if gain > 0 or not replaces_line else min(base.noise, nat(frame, model))
    is_steady = line.is_glide and line.parameters == 0
    # What a line that fades has left in its own band is more of that line, if in any doubt.
    is_fading = (
        line.parameters != tone.parameters
        and was_line
        and not line.is_glide
        and not has_silence(line)
        and line.parameters > MOST_SPLIT / 2
    )
    doubt = _DOUBT * max(saved - lines.pool[tone.line].price, 0.0) if is_fading else 0.0
    lines.has_moved = (
        not was_line
        or line.price != lines.pool[tone.line].price
        or line.coefficients[0] != lines.pool[tone.line].coefficients[0]
    )
    profit = gain + saved - line.price
    if was_line and profit < _PAYING * price:
        tone.trials += MOST_TRIALS // 2
    if not profit + min(doubt, _DOUBT * price) > (0.02 if lines.has_moved else 0.3 * price) or (
        is_steady and saved < 0.1 * price
    ):
        if was_line and abs(saved - lines.pool[tone.line].price) < 1e-9:  # it was tried alone
            tone.unique = whole - model.rss
            tone.is_clear &= tone.unique > tone.price * nat(frame, model)
        return False
    through = power_of(base.gain) * 0.5 * base.parts + 1e-100
    measure_line(line, base.length, base.noise / through)
    collapse = _collapse(fit.lines, line, whole - rss)
    if not (line.is_glide or line.is_borrowed) and collapse < _COLLAPSE:
        return False
    if not (
        was_line or is_steady or collapse > _GLIDE_COLLAPSE or is_flat(frame, floor, fit.spectrum)
    ):
        return False
    is_ringing = (
        line.level < -_RINGING
        and frame.filter_order == 0
        and abs(wrapped(line.omega)) > DC_BINS * bin_width(frame)
    )
    is_clear = collapse > (_COLLAPSE if is_ringing else _CLEAR_COLLAPSE) and not is_steady
    if frame.fit_offset and abs(wrapped(mean_omega(line))) < DC_BINS * bin_width(frame):
        # Only a line that sweeps past or dies away can be told from a wandering baseline.
        last = power_of(envelope_at(line, base.length, base.length - 1.0))
        is_clear &= (last < _DIED * line.peak and line.parameters <= MOST_SPLIT) or (
            line.is_glide and abs(drift_of(line)) > math.pi * DC_BINS
        )
        if with_baseline and not (is_clear or was_line):
            return False
    pool_line(frame, fit.lines)
    if collapse > 2 * _COLLAPSE and profit > _PAYING * price:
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
