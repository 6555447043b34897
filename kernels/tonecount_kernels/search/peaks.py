"""Finding tones: add the residual's highest peak, refine, and repeat."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bin_width,
    free_values,
    improves_on,
    is_halted,
    reset_tone,
    restore,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import MAX_HELD_GAP, MIN_GAP, activate_around, refine, settle
from tonecount_kernels.fit.spectrum import find_peak, take_spectrum
from tonecount_kernels.fit.state import (
    BEST,
    FIRST_ROW,
    NO_ENVELOPE,
    SPARE,
    Fit,
    Frame,
    Model,
    Plan,
    Table,
)
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.numerics.scalars import TAU, wrapped
from tonecount_kernels.scoring.thresholds import filter_price, threshold

_NARROW_BINS = 3.0
_EDGE_BINS = 0.1
_EDGE_NATS = 4.5
_START_GAP = 0.15  # bins that a new tone keeps from others, where its columns would vanish


@kernel
def envelope_for(plan: Plan, candidate: int) -> int:
    count = len(plan.envelopes)
    return NO_ENVELOPE if count == 0 else min(candidate, count - 1)


@kernel
def _is_clear(frame: Frame, model: Model, omega: float, envelope: int, gap: float) -> bool:
    if envelope == NO_ENVELOPE:
        if (frame.fit_offset or frame.parts == 1) and abs(omega) < gap:
            return False
        if frame.parts == 1 and omega > math.pi - gap:
            return False
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.envelope == envelope and abs(wrapped(tone.omega - omega)) < gap:
            return False
    return True


@kernel
def append_tone(
    frame: Frame, model: Model, omega: float, low: float, high: float, envelope: int
) -> Record:
    """A new tone near `omega`, not fitted yet, that can move from `low` to `high`."""
    gap = _START_GAP * bin_width(frame)
    for attempt in range(4 * model.size + 8):
        moved = omega + 1.01 * gap * ((attempt + 1) // 2) * (1 if attempt % 2 else -1)
        if low <= moved <= high and _is_clear(frame, model, moved, envelope, gap):
            omega = moved
            break
    if frame.parts == 2 and high - low >= TAU:
        low, high = -TAU, TAU  # the whole circle has no edge
    margin = MIN_GAP * bin_width(frame)
    if envelope == NO_ENVELOPE and (frame.fit_offset or frame.parts == 1):
        reach = math.pi * frame.parts - margin
        if omega >= 0:
            low, high = min(max(low, margin), omega), max(min(high, reach), omega)
        else:
            low, high = min(max(low, -reach), omega), max(min(high, -margin), omega)
    model.size += 1
    tone = model.tones[model.size]
    reset_tone(tone, omega)
    tone.low, tone.high, tone.envelope = low, high, envelope
    return tone


@kernel
def _try_edge(fit: Fit, tone: Record, low: float, high: float, most: float) -> None:
    """Put a real tone on 0 or π if it may as well be there: just beside, its amplitude is lost."""
    frame, model, table = fit.frame, fit.model, fit.table
    edge = math.pi if tone.omega > 1 else 0.0
    reach = 0.56 * MAX_HELD_GAP if fit.effort.holds_apart else _EDGE_BINS
    if abs(tone.omega - edge) > reach * bin_width(frame) or not low <= edge <= high:
        return
    if edge == 0 and frame.fit_offset:
        return
    save(model, table, SPARE)
    tone.omega = tone.low = tone.high = edge
    tone.amplitude = 0j
    model.synced = False
    refine(fit, True)
    if improves_on(frame, model, table, SPARE) < -_EDGE_NATS or model.rss > most:
        restore(model, table, SPARE)
        sync(fit)


@kernel
def add_tone(
    fit: Fit, omega: float, energy: float, low: float, high: float, envelope: int
) -> Record:
    """Add a tone at a peak of this energy, and refine it with the tones that it disturbs."""
    frame, model = fit.frame, fit.model
    before = model.rss
    set_active(model, len(fit.plan.envelopes) > 0)
    tone = append_tone(frame, model, omega, low, high, envelope)
    tone.energy = energy
    activate_around(frame, model, fit.effort, tone, energy)
    refine(fit, True)
    if frame.parts == 1 and envelope == NO_ENVELOPE:
        _try_edge(fit, tone, low, high, before)
    return tone


@kernel
def record_row(plan: Plan, model: Model, table: Table) -> None:
    if model.size <= plan.max_order:
        save(model, table, FIRST_ROW + model.size)
        table.last_row = model.size


@kernel
def add_next_order(fit: Fit) -> Record:
    """Add the best tone in the next candidate's band, at the price that the band calls for."""
    plan, frame, model = fit.plan, fit.frame, fit.model
    envelope = envelope_for(plan, model.size)
    low, high = plan.band_low, plan.band_high
    if len(plan.bands):
        low, high = plan.bands[model.size, 0], plan.bands[model.size, 1]
    price = threshold(plan, frame, fit.table, high - low, envelope, free_values(frame, model))
    take_spectrum(fit, envelope)
    omega, energy = find_peak(frame, fit.spectrum, low, high)
    tone = add_tone(fit, omega, energy, low, high, envelope)
    tone.price = filter_price(frame, price, True)
    settle(fit)
    return tone


@kernel
def _restart_in_bands(fit: Fit) -> None:
    """Refine again from the centres of the narrow bands, and keep the better fit.

    A tone of a lower order leans towards those still missing, and can end trapped at its edge.
    """
    model, table = fit.model, fit.table
    save(model, table, BEST)
    moved = False
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.high - tone.low < _NARROW_BINS * bin_width(fit.frame):
            tone.omega, tone.amplitude = 0.5 * (tone.low + tone.high), 0j
            moved = True
    if moved:
        model.synced = False
        set_active(model, True)
        refine(fit, False)
        refine(fit, True)
        if not improves_on(fit.frame, model, table, BEST) > 0:
            restore(model, table, BEST)


@kernel
def climb(fit: Fit) -> None:
    """The maximum-likelihood fit of every order, each one starting from the last."""
    plan, model = fit.plan, fit.model
    model.size = 0
    model.synced = False
    refine(fit, False)
    record_row(plan, model, fit.table)
    while model.size < plan.max_order and not is_halted(fit.effort):
        add_next_order(fit)
        if len(plan.bands) and model.size > 1:
            _restart_in_bands(fit)
        record_row(plan, model, fit.table)
