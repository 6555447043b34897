"""Giving close steady tones their chance against a line that has taken their place."""

import math

from tonecount_kernels.auto.chains import CORE_BINS, is_restless
from tonecount_kernels.auto.changes import DC_BINS, MOST_SPLIT
from tonecount_kernels.auto.trials import close_trial, open_trial
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    bin_width,
    free_values,
    improves_on,
    mark_only,
    may_go_on,
    remove_marked,
    renew_patience,
)
from tonecount_kernels.fit.spectrum import find_peak, lowest_omega, need_spectrum, take_spectrum
from tonecount_kernels.fit.state import NO_ENVELOPE, NO_LINE, TRIAL, Fit
from tonecount_kernels.lines.measures import has_silence
from tonecount_kernels.scoring.thresholds import band_price, whole_band_price
from tonecount_kernels.search.peaks import add_tone


@kernel
def _try_split(fit: Fit, index: int) -> bool:
    """Let as many steady tones as the line's price would buy stand for it."""
    plan, frame, model, table = fit.plan, fit.frame, fit.model, fit.table
    tone, price = model.tones[index], band_price(plan, frame, model, table, NO_ENVELOPE)
    reach = (tone.reach + CORE_BINS) * bin_width(frame)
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
            is_smooth = line.step_at == 0 and line.start == 0 and line.parameters <= MOST_SPLIT
            is_smooth &= abs(tone.omega) > DC_BINS * bin_width(fit.frame) or not tone.is_clear
            if (
                is_smooth
                and line.price > 1.1 * whole_band_price(fit.plan, fit.frame, fit.model, fit.table)
                and not has_silence(line)
            ):
                need_spectrum(fit)
                tone.was_split = not is_restless(fit, tone)
                if tone.was_split and may_go_on(fit.effort) and _try_split(fit, index):
                    changed, index = True, index - 1
        index += 1
    return changed
