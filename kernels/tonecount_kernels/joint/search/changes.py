"""Letting one line with an envelope compete with the steady tones that it would draw.

The envelope is traced on the beam towards the tone, and every channel then has its own amplitude
on it. Tones from other directions take no part.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.joint.fit.covariance import least_variance, nats_a_sample
from tonecount_kernels.joint.fit.model import (
    FREE,
    add_tone,
    bin_width,
    bins_between,
    bins_from,
    free_samples,
    has_time,
    mark_only,
    omega_of,
    reach,
    remove_marked,
    save,
    span,
    spend,
)
from tonecount_kernels.joint.fit.refining import refine, refit, restore
from tonecount_kernels.joint.fit.rows import copy_row, get, put, row_product
from tonecount_kernels.joint.search.pricing import base_price, cost, envelope_price
from tonecount_kernels.joint.search.spectrum import form_beam, highest_peak, lowest_omega
from tonecount_kernels.joint.state import NO_LINE, TRIAL, Joint
from tonecount_kernels.lines.measures import measure_line
from tonecount_kernels.lines.state import BLOCKS, PIECE_TERMS
from tonecount_kernels.lines.tracing import FREE_PRICE, GAIN_PRICE, trace
from tonecount_kernels.lines.waveform import start_line
from tonecount_kernels.numerics.scalars import power_of, unit, wrapped
from tonecount_kernels.numerics.vectors import add_wave, energy

_SHORTEST_FRAME = 32
_ALIGNED = 0.5  # of a tone's energy above the noise, which lies along another's direction
_NEIGHBOUR_BINS = 3.0
_SKIRT_SHARE = 0.2  # of a line's strength: a weaker tone further off may be part of its skirt
_LENDER_SHARE = 0.3  # of a line's strength: a weaker one's envelope is too rough to borrow
_UNEVEN = 3.0  # the contrast of the noise's levels from which a line may follow them
_MOST_FAILURES = 3  # on an uneven floor, whose humps draw rows of tones
_BRIEF = 1 / 8  # of the frame: a shorter line may be a click, until the samples are weighed
_COLLISION_BINS = 0.2
_CANCELLING = (
    0.2  # of their own energies, which two tones that have run together leave between them
)
_MOST_SPLIT = 30  # parameters: an envelope with more stands for more tones than a split can fit
_LINE_ERROR = 1e-9  # of a line's power: its passes get no nearer than this


@kernel
def _is_noise_uneven(joint: Joint) -> bool:
    return bool(joint.frame.has_levels and joint.frame.contrast > _UNEVEN)


@kernel
def _is_aligned(joint: Joint, seed: int, index: int) -> bool:
    rows, live = joint.model.whitened, joint.frame.live
    first, second = rows[seed * span(joint)], rows[index * span(joint)]
    along = power_of(row_product(first, second, live)) / (
        row_product(first, first, live).real + 1e-290
    )
    noise = (joint.noise.rank - 1) * joint.model.tones[index].leverage
    return bool(along > _ALIGNED * (row_product(second, second, live).real - noise))


@kernel
def _mark_group(joint: Joint, seed: int, with_skirts: bool) -> int:
    """Mark the tones that the seed's line might stand for, and count them."""
    tones, count, has_grown = joint.model.tones, 1, True
    mark_only(joint, seed)
    while has_grown:
        has_grown = False
        for index in range(joint.plan.first, joint.model.size):
            tone = tones[index]
            if tone.marked:
                continue
            omega = omega_of(joint, tone)
            is_near = with_skirts and tone.strength < _SKIRT_SHARE * tones[seed].strength
            is_near = is_near and bins_from(joint, tones[seed], omega) < BLOCKS / 2
            for other in range(joint.plan.first, joint.model.size):
                if tones[other].marked and not is_near:
                    bins = bins_from(joint, tones[other], omega) - reach(joint, tone)
                    is_near = bins < _NEIGHBOUR_BINS
            if is_near and _is_aligned(joint, seed, index):
                tone.marked = has_grown = True
                count += 1
    return count


@kernel
def _aim(joint: Joint, seed: int) -> None:
    """Put the seed's direction in `row[0]`. Real channels keep to the best real one."""
    direction, live, squares = joint.model.row[0], joint.frame.live, 0j
    copy_row(direction, joint.model.whitened[seed * span(joint)], 1.0, live)
    if joint.plan.parts == 1:
        for channel in range(live):
            squares += get(direction, channel) ** 2
        turn = unit(-0.5 * math.atan2(squares.imag, squares.real))
        for channel in range(live):
            put(direction, channel, complex((get(direction, channel) * turn).real))
    scale = 1 / math.sqrt(row_product(direction, direction, live).real + 1e-290)
    for channel in range(live):
        put(direction, channel, get(direction, channel) * scale)


@kernel
def _along_beam(joint: Joint, index: int) -> complex:
    """A tone's amplitude in the beam."""
    amplitudes = joint.model.whitened[index * span(joint)]
    return row_product(joint.model.row[0], amplitudes, joint.frame.live) * span(joint)


@kernel
def _lender(joint: Joint, seed: int) -> int:
    """The strongest other free envelope: a window or a gain step befalls all the lines alike."""
    lender, strength = NO_LINE, _LENDER_SHARE * joint.model.tones[seed].strength
    for index in range(joint.plan.first, joint.model.size):
        tone = joint.model.tones[index]
        if tone.line != NO_LINE and not tone.marked and tone.strength > strength:
            line = joint.lines.pool[tone.line]
            if not (line.is_glide or line.is_borrowed):
                lender, strength = tone.line, tone.strength
    return lender


@kernel
def _make_target(joint: Joint, seed: int) -> float:
    """The beam of the residual and the marked tones. Returns the residual's energy in it."""
    model, target, parts, length = (
        joint.model,
        joint.lines.target,
        joint.plan.parts,
        joint.plan.length,
    )
    _aim(joint, seed)
    form_beam(joint, model.row[0], target)
    rss = energy(target, 0, parts, length)
    for index in range(joint.plan.first, model.size):
        if model.tones[index].marked:
            wave = model.waves[model.tones[index].slot]
            add_wave(target, 0, parts, wave, 0, _along_beam(joint, index), length)
    for part in range(parts * joint.frame.is_weighted):
        for n in range(length):
            target[part, n] /= joint.frame.roots[n] + 1e-100
    return rss


@kernel
def _net_price(joint: Joint, omega: float) -> float:
    """Of a tone, less what it gains anyway from the noise off its own beam."""
    return base_price(joint, omega, joint.model.size) - (joint.noise.rank - 1)


@kernel
def _trace(joint: Joint, seed: int) -> bool:
    """Fill the pool's next entry with the line that best stands for the marked tones."""
    lines, tone, nat = joint.lines, joint.model.tones[seed], 1 / nats_a_sample(joint)
    base, rival, line = lines.base, lines.rival, lines.pool[lines.count]
    price, saved, rounding = _net_price(joint, tone.omega), 0.0, 0.0
    for index in range(joint.plan.first, joint.model.size):
        other = joint.model.tones[index]
        saved += other.marked * (price * (index != seed) + envelope_price(joint, other))
    for channel in range(joint.frame.live):
        rounding = max(
            rounding, least_variance(joint, channel) / joint.frame.channels[channel].variance
        )
    rival.rss = _make_target(joint, seed)
    is_known, free = joint.plan.given_variance > 0, free_samples(joint, joint.model.size)
    rival.noise_share, rival.least_noise = (0.0, nat) if is_known else (nat / free, nat * rounding)
    base.delay, base.tone_price = 0, price
    base.is_uneven = _is_noise_uneven(joint)
    rival.least_price = (GAIN_PRICE if base.is_uneven else FREE_PRICE) * price
    rival.most_price = saved + 0.5 * price + max(rival.rss / nat - 0.2 * free, 0.0)
    rival.saving, rival.is_top, rival.may_wait = saved, True, False
    rival.lender = _lender(joint, seed)
    if tone.line == NO_LINE:
        start_line(line, wrapped(tone.omega), base.length)
    else:
        lines.pool[lines.count] = lines.pool[tone.line]
        weight = _along_beam(joint, seed) * (1 / math.sqrt(line.power))
        for term in range(line.pieces * PIECE_TERMS):
            line.coefficients[term] *= weight
    lines.tracer.spent = 0.0
    trace(base, lines.tracer, lines.target, lines.pool, lines.count, rival)
    spend(joint, lines.tracer.spent)
    if line.is_glide and (line.parameters == 0 or line.coefficients[0] == 0):
        return False
    measure_line(line, base.length, base.noise * nat)
    line.spread *= base.noise / nat
    return bool(line.power > 1e-100)


@kernel
def _try_line(joint: Joint, seed: int) -> bool:
    if joint.lines.count == len(joint.lines.pool) or not _trace(joint, seed):
        return False
    tone, before = joint.model.tones[seed], cost(joint)
    save(joint, TRIAL)
    tone.omega, tone.line = joint.lines.pool[joint.lines.count].omega, joint.lines.count
    tone.low, tone.high, tone.marked, tone.is_tested = -FREE, FREE, False, False
    joint.model.slots[tone.slot].is_made = False
    remove_marked(joint)
    refine(joint)
    if not cost(joint) < before - 0.1:
        restore(joint, TRIAL)
        return False
    joint.lines.count += 1
    for index in range(joint.frame.live):
        channel = joint.frame.channels[index]
        channel.precision = max(channel.precision, _LINE_ERROR * channel.power)
    refit(joint)
    return True


@kernel
def trace_lines(joint: Joint) -> bool:
    """Try a line wherever tones have come that one might stand for. Returns whether any has."""
    tones, has_changed = joint.model.tones, False
    for index in range(joint.model.size):
        tones[index].rank = tones[index].strength
    while joint.plan.follows_changes and joint.plan.length >= _SHORTEST_FRAME:
        seed, best = -1, 0.0
        for index in range(joint.plan.first, joint.model.size):
            if tones[index].rank > best:
                seed, best = index, tones[index].rank
        if seed < 0:
            break
        tones[seed].rank, count, is_due = 0.0, _mark_group(joint, seed, True), False
        for index in range(joint.plan.first, joint.model.size):
            is_due |= tones[index].marked and tones[index].is_new
        tones[seed].is_new = False
        may_borrow = _is_noise_uneven(joint) and _lender(joint, seed) != NO_LINE
        is_plain = count == 1 and tones[seed].line == NO_LINE and not may_borrow
        if not is_due or is_plain or not has_time(joint):
            continue
        is_doubtful = (
            joint.plan.adaptive and joint.spectrum.is_uneven and tones[seed].line == NO_LINE
        )
        if is_doubtful and joint.lines.failures >= _MOST_FAILURES:
            continue
        if _try_line(joint, seed):
            has_changed = True
            continue
        joint.lines.failures += is_doubtful
        near = _mark_group(joint, seed, False)  # the weaker ones may be tones in their own right
        for index in range(joint.plan.first, joint.model.size):
            tones[index].rank *= not tones[index].marked
        if near < count and (near > 1 or tones[seed].line != NO_LINE):
            has_changed |= _try_line(joint, seed)
    for index in range(joint.model.size):
        tones[index].is_new = False
    return has_changed


@kernel
def add_free_tone(joint: Joint, omega: float) -> None:
    low = -FREE if joint.plan.parts == 2 else lowest_omega(joint)
    high = FREE if joint.plan.parts == 2 else math.pi - low
    add_tone(joint, min(max(omega, low), high), low, high)


@kernel
def try_split(joint: Joint, index: int) -> bool:
    """Let as many steady tones as a line's price would buy stand for it."""
    tone, before = joint.model.tones[index], cost(joint)
    line, omega = joint.lines.pool[tone.line], wrapped(omega_of(joint, tone))
    if line.parameters > _MOST_SPLIT or line.start > 0 or line.stop < joint.plan.length:
        return False
    width = (reach(joint, tone) + _NEIGHBOUR_BINS) * bin_width(joint)
    low, high = omega - width, omega + width
    if joint.plan.parts == 1:
        low, high = max(low, 0.0), min(high, math.pi)
    most = int(line.price / _net_price(joint, omega) + 1.5)
    if most < 2:
        return False
    save(joint, TRIAL)
    mark_only(joint, index)
    remove_marked(joint)
    refit(joint)
    for _ in range(min(most, joint.plan.capacity - joint.model.size)):
        add_free_tone(joint, highest_peak(joint, low, high)[0])
        refine(joint)
        if cost(joint) < before:
            return True
    restore(joint, TRIAL)
    return False


@kernel
def drop_brief_lines(joint: Joint) -> None:
    for index in range(joint.plan.first, joint.model.size):
        tone = joint.model.tones[index]
        line = joint.lines.pool[max(tone.line, 0)]
        tone.marked = tone.line != NO_LINE and line.power < _BRIEF * line.plateau
    if remove_marked(joint):
        refine(joint)


@kernel
def _have_collided(joint: Joint, first: int, second: int) -> bool:
    model, step = joint.model, span(joint)
    one, other = model.tones[first], model.tones[second]
    if one.line != NO_LINE or other.line != NO_LINE or one.is_merged or other.is_merged:
        return False
    if bins_between(joint, one.omega, other.omega) > _COLLISION_BINS:
        return False
    rows = model.whitened[first * step], model.whitened[second * step]
    shared = (
        row_product(rows[0], rows[1], joint.frame.live) * model.gram[first * step, second * step]
    )
    return bool(2 * shared.real < (_CANCELLING - 1) * (one.strength + other.strength))


@kernel
def merge_collisions(joint: Joint) -> None:
    """Two tones that run together and cancel are one, whose amplitudes ramp in each channel."""
    tones, lines, length = joint.model.tones, joint.lines, joint.plan.length
    for second in range(joint.plan.first, joint.model.size):
        for first in range(joint.plan.first, second):
            if lines.count == len(lines.pool) or not _have_collided(joint, first, second):
                continue
            tone, ramp, line = tones[first], tones[second], lines.pool[lines.count]
            least = joint.noise.likelihood - 0.5 * _net_price(joint, tone.omega)
            save(joint, TRIAL)
            middle = tone.omega + 0.5 * wrapped(ramp.omega - tone.omega)
            tone.omega = tone.low = tone.high = ramp.omega = ramp.low = ramp.high = middle
            start_line(line, middle, length)
            line.is_glide, line.terms[0], line.coefficients[1] = False, 2, 1.0
            measure_line(line, length, 1.0)
            tone.is_merged, ramp.is_ramp, ramp.line = True, True, lines.count
            joint.model.slots[ramp.slot].is_made = False
            refit(joint)
            if joint.noise.likelihood > least:
                lines.count += 1
            else:
                restore(joint, TRIAL)
