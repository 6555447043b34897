"""Lines too brief to show as a tone. They are looked for only where the frame might hold one."""

import math

from tonecount_kernels.auto.chains import CORE_BINS, mark_chain, strongest_line
from tonecount_kernels.auto.changes import try_line
from tonecount_kernels.auto.sweeping import MOST_FAILURES
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import bin_width, bins_from, free_values, has_time, mark_only, nat
from tonecount_kernels.fit.spectrum import find_peak, lowest_omega, need_spectrum, transform
from tonecount_kernels.fit.state import NO_ENVELOPE, NO_LINE, Fit
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.borrowing import BORROWED_PRICE
from tonecount_kernels.lines.waveform import envelope_at
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.small import select
from tonecount_kernels.numerics.vectors import energy, scale_into, total
from tonecount_kernels.scoring.thresholds import band_price
from tonecount_kernels.search.peaks import append_tone
from tonecount_kernels.search.surroundings import mean_power

_COMPACT = 2.0  # the frame, over the time that a line is on
_STRETCHES = 32
_PROMINENT = 4.5  # times the mean, beyond the highest peak that noise would have there


@kernel
def _has_room(fit: Fit) -> bool:
    has_slots = fit.model.size < fit.plan.capacity and fit.lines.count < len(fit.lines.pool)
    return (
        has_slots
        and fit.lines.failures <= 2 * MOST_FAILURES
        and free_values(fit.frame, fit.model) > 8
        and has_time(fit.effort)
    )


@kernel
def _look_through(fit: Fit, window: Array) -> tuple[float, float]:
    """The highest peak of the residual, seen with this power in each stretch."""
    frame, model = fit.frame, fit.model
    values, length = model.residuals[int(frame.is_weighted)], frame.length
    scale = _STRETCHES / (total(window[:_STRETCHES]) + 1e-290)
    for stretch in range(_STRETCHES):
        start, stop = stretch * length // _STRETCHES, (stretch + 1) * length // _STRETCHES
        for part in range(frame.parts):
            level = math.sqrt(window[stretch] * scale)
            scale_into(model.target[part, start:], values[part, start:], level, stop - start)
    transform(fit, model.target)
    omega, energy = find_peak(frame, fit.spectrum, lowest_omega(frame), math.pi)
    fit.spectrum.size = -1
    return omega, energy


@kernel
def _try_peak(fit: Fit, omega: float, energy: float) -> bool:
    frame, model = fit.frame, fit.model
    need_spectrum(fit)
    fit.lines.failures += 1
    fit.lines.rival.may_wait = True
    for index in range(1, model.size + 1):
        near = model.tones[index]
        if bins_from(frame, near, omega) < CORE_BINS - (near.line != NO_LINE) * 1.5:
            if near.line != NO_LINE or near.trials >= MOST_FAILURES:
                return False
            near.trials += MOST_FAILURES
            mark_chain(frame, model, index)
            return try_line(fit, index, False)
    price = band_price(fit.plan, frame, model, fit.table, NO_ENVELOPE)
    tone = append_tone(frame, model, omega, lowest_omega(frame), math.pi, NO_ENVELOPE)
    tone.price, tone.strength = price, energy
    mark_only(model, model.size)
    if try_line(fit, model.size, frame.fit_offset and abs(omega) < 2 * bin_width(frame)):
        return True
    model.size -= 1
    return False


@kernel
def seek_like_line(fit: Fit) -> bool:
    """Look through the strongest line's envelope: lines that ring or switch do so together."""
    frame, model, spectrum = fit.frame, fit.model, fit.spectrum
    slot, window = model.tones[strongest_line(model, fit.lines, False)].line, fit.floor.window
    if slot == NO_LINE or not _has_room(fit):
        return False
    line, length = fit.lines.pool[slot], frame.length
    if line.plateau < _COMPACT * line.power:
        return False
    sync(fit)
    for stretch in range(_STRETCHES):
        sample = frame.filter_order + (stretch + 0.5) * length / _STRETCHES
        window[stretch] = power_of(envelope_at(line, frame.frame_length, sample))
    omega, energy = _look_through(fit, window)
    beside = min(
        mean_power(frame, spectrum, omega, -40.0, -15.0),
        mean_power(frame, spectrum, omega, 15.0, 40.0),
    )
    noise = max(nat(frame, model), beside * spectrum.unit)
    is_high = (
        energy
        > (1 + BORROWED_PRICE) * band_price(fit.plan, frame, model, fit.table, NO_ENVELOPE) * noise
    )
    return is_high and _try_peak(fit, omega, energy)


@kernel
def seek_loud_line(fit: Fit) -> bool:
    """Look where the residual is loud, before that is put down to the noise."""
    frame, floor, spectrum = fit.frame, fit.floor, fit.spectrum
    if not _has_room(fit):
        return False
    sync(fit)
    values, window = fit.model.residuals[int(frame.is_weighted)], floor.window
    length = frame.length
    for stretch in range(_STRETCHES):
        start, stop = stretch * length // _STRETCHES, (stretch + 1) * length // _STRETCHES
        window[stretch] = floor.ranked[stretch] = energy(
            values, start, frame.parts, stop - start
        ) / (stop - start)
    usual = select(floor.ranked, _STRETCHES, _STRETCHES // 2)
    for stretch in range(_STRETCHES):  # the share of each stretch's power that is not the usual
        window[stretch] = max(1 - 2 * usual / (window[stretch] + 1e-290), 0.0) ** 2
    omega, peak = _look_through(fit, window)
    mean = total(spectrum.power[1 : spectrum.points + 1]) / spectrum.points
    cells = 0.5 * frame.parts * length * total(window[:_STRETCHES]) / _STRETCHES
    least = (
        band_price(fit.plan, frame, fit.model, fit.table, NO_ENVELOPE)
        if floor.has_levels
        else math.log(cells + 1) + _PROMINENT
    )
    return peak > least * mean * spectrum.unit and _try_peak(fit, omega, peak)
