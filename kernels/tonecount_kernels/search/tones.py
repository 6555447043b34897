"""Placing a steady tone in the model."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.groups import open_members
from tonecount_kernels.fit.model import (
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
)
from tonecount_kernels.fit.refine import MAX_HELD_GAP, MIN_GAP, refine
from tonecount_kernels.fit.state import NO_ENVELOPE, Fit, Frame, Model
from tonecount_kernels.numerics.scalars import TAU, wrapped

CORE_BINS = 2.0  # around a line, in which a change to it leaves most of what it does
_START_GAP = 0.15  # bins that a new tone keeps from others, where its columns would vanish
_EDGE_NATS = 4.5  # that a real tone may lose by lying on the band's edge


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
    band = (lowest_omega(fit.frame), math.pi)
    envelope = 0 if len(fit.plan.envelopes) else NO_ENVELOPE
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
