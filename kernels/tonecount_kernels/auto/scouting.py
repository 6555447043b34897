"""Long frames: the strong tones are found first in a scout, which holds every so-manyth sample.

The scout spans the whole frame, so it resolves what the frame does, but it fits in the cache. It
saves one of the two long FFTs and a step of the refinement. The usual search finds the rest.
"""

import math

from tonecount_kernels.auto.growth import grow
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.intake import measure_frame
from tonecount_kernels.fit.model import bins_apart, nat, set_active
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.spectrum import lowest_omega
from tonecount_kernels.fit.state import (
    NO_ENVELOPE,
    SCOUT_DELAYS,
    Fit,
    Frame,
    Model,
    Scouting,
    Table,
    open_fit,
)
from tonecount_kernels.fit.synthesis import start_model, use_filter
from tonecount_kernels.numerics.scalars import TAU, power_of, unit, wrapped
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.scoring.thresholds import band_price
from tonecount_kernels.search.lone import SKIRT_BINS, is_inside, may_join, refine_gathered
from tonecount_kernels.search.peaks import append_tone

SCOUT_LENGTH = 2**15  # at least: tones down to about −28 dB stand clear in so many samples
LEAST_STRIDE = 5  # below this a scout costs about what it saves

_SURE = 2.0  # prices
_AGREEMENT = 0.9


@kernel
def _show(fit: Fit, scout: Fit, turn: int) -> None:
    """Give the scout its series at one delay, less the frame's offset."""
    for part in range(fit.frame.parts):
        row, picked = scout.frame.raw[part], fit.scouting.series[turn, part]
        offset = fit.model.tones[0].amplitude.imag if part else fit.model.tones[0].amplitude.real
        for n in range(scout.frame.frame_length):
            row[n] = picked[n] - offset
    measure_frame(scout.frame)


@kernel
def _survey(fit: Fit, scout: Fit) -> None:
    """Find the scout's tones, and note their amplitudes and frequencies at each delay."""
    scout.frame.precision = fit.frame.precision
    scout.effort.tolerance, scout.effort.holds_apart = fit.effort.tolerance, True
    for turn in range(len(SCOUT_DELAYS)):
        _show(fit, scout, turn)
        if turn == 0:
            start_model(scout)
            grow(scout, scout.plan.max_order, scout.plan.capacity)
        else:
            use_filter(scout, 0)
            set_active(scout.model, True)
            for index in range(1, scout.model.size + 1):
                scout.model.tones[index].amplitude = 0j
            refine(scout, True)
        if scout.model.size == 0:
            return
        for index in range(1, scout.model.size + 1):
            fit.scouting.amplitudes[index, turn] = scout.model.tones[index].amplitude
            fit.scouting.omegas[index, turn] = scout.model.tones[index].omega


@kernel
def _unalias(frame: Frame, scouting: Scouting, index: int) -> tuple[float, bool]:
    """The frequency whose phase best follows a scouted tone's, and whether it does so closely."""
    amplitudes, omega, best = scouting.amplitudes[index], 0.0, 0.0
    alias = total(scouting.omegas[index]) / len(SCOUT_DELAYS)
    for turns in range(scouting.stride):
        candidate, aligned = wrapped((alias + TAU * turns) / scouting.stride), 0j
        for turn in range(len(SCOUT_DELAYS)):
            aligned += amplitudes[turn] * unit(-candidate * SCOUT_DELAYS[turn])
        if power_of(aligned) > best:
            omega, best = candidate, power_of(aligned)
    power = 0.0
    for turn in range(len(SCOUT_DELAYS)):
        power += power_of(amplitudes[turn])
    return omega if frame.parts == 2 else abs(omega), best > _AGREEMENT * len(SCOUT_DELAYS) * power


@kernel
def _stands_alone(scout: Fit, index: int) -> bool:
    tone = scout.model.tones[index]
    for other in range(1, scout.model.size + 1):
        if other != index and bins_apart(scout.frame, tone, scout.model.tones[other]) < SKIRT_BINS:
            return False
    return is_inside(scout.frame, wrapped(tone.omega), SKIRT_BINS)


@kernel
def add_scouted_tones(fit: Fit) -> int:
    """Start an empty model with the scout's tones, up to the first in doubt; return how many."""
    frame, model, scouting = fit.frame, fit.model, fit.scouting
    if scouting.stride == 0 or frame.missing:
        return 0
    scout = open_fit(scouting.scout)
    _survey(fit, scout)
    for index in range(1, scout.model.size + 1):
        found = scout.model.tones[index]
        omega, is_plain = _unalias(frame, scouting, index)
        energy = 0.5 * power_of(found.amplitude) * frame.parts * frame.length
        price = band_price(fit.plan, frame, model, fit.table, NO_ENVELOPE)
        is_sure = energy > _SURE * price * max(
            nat(scout.frame, scout.model) * scouting.stride, nat(frame, model)
        )
        if not (
            is_plain
            and is_sure
            and _stands_alone(scout, index)
            and may_join(fit.plan, frame, model, omega, energy)
        ):
            break
        tone = append_tone(frame, model, omega, lowest_omega(frame), math.pi, NO_ENVELOPE)
        tone.energy, tone.price = energy, price
    if model.size:
        set_active(model, True)
        refine_gathered(fit, 0)
    return model.size


@kernel
def check_scouted_rows(model: Model, table: Table, scouted: int) -> None:
    """The table is no use if the scout passed over a stronger tone. Tones must be weighed."""
    weakest = 1e300
    for index in range(1, model.size + 1 if scouted else 0):
        table.rows_valid &= model.tones[index].strength < 2 * weakest
        if index <= scouted:
            weakest = min(weakest, model.tones[index].strength)
