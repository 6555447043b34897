"""Sorting a frame's tones into families: the best supported comb first, then those of the rest."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.families.anchors import anchor_harmonics
from tonecount_kernels.families.combs import NO_EVIDENCE, follow_comb
from tonecount_kernels.families.lines import (
    AMPLITUDE,
    DISTANCE,
    INDEX,
    MOST_LINES,
    PROMISE,
    TRIAL,
    TRIAL_HARMONIC,
    drop_claimed,
    measure_room,
    new_table,
    read_lines,
)
from tonecount_kernels.layout import Array

# The odds that a family needs, for each tone that could have been its anchor. Unrelated tones then
# give a false family in about two frames in a hundred, however many they are.
_ODDS_PER_TONE = 5.0
_SURE = 14.0  # nats: a million to one


@kernel
def _best_comb(
    lines: Array, anchor: int, candidates: int, length: float, is_complex: bool, trial: int
) -> tuple[float, int]:
    """Its evidence, and the number of the last trial, which marks its members."""
    best, chosen, lowest = NO_EVIDENCE, 0, 0
    while candidates > 1:
        candidates, lowest = candidates >> 1, lowest + 1
        if candidates & 1:
            trial += 1
            evidence = follow_comb(lines, anchor, lowest, length, is_complex, trial)
            if evidence > best:
                best, chosen = evidence, lowest
    if best > 0 and chosen != lowest:
        trial += 1
        follow_comb(lines, anchor, chosen, length, is_complex, trial)
    return best, trial


@inline_kernel
def _weigh_anchors(lines: Array, length: float, is_complex: bool) -> int:
    """Fill PROMISE, and return the number of the last trial."""
    trial = 0
    for index in range(len(lines)):
        lines[index, PROMISE] = NO_EVIDENCE
    for anchor in range(len(lines)):
        if lines[anchor, PROMISE] > NO_EVIDENCE:
            continue
        candidates = anchor_harmonics(lines, anchor, length, is_complex)
        if not candidates:
            continue
        evidence, trial = _best_comb(lines, anchor, candidates, length, is_complex, trial)
        lines[anchor, PROMISE] = evidence
        # Its weaker members would mostly find part of the same comb: they wait until it has failed.
        for other in range(anchor + 1, len(lines) if evidence > _SURE else 0):
            if lines[other, TRIAL] == trial and lines[other, AMPLITUDE] < lines[anchor, AMPLITUDE]:
                lines[other, PROMISE] = 0.0
    return trial


@kernel
def _write_family(lines: Array, trial: int, tones: Array) -> None:
    """Give this trial's members their harmonics, and as FAMILY the first one's index."""
    first = len(tones)
    for line in range(len(lines)):
        first = min(first, int(lines[line, INDEX])) if lines[line, TRIAL] == trial else first
    for line in range(len(lines)):
        if lines[line, TRIAL] == trial:
            index = int(lines[line, INDEX])
            tones[index, layout.FAMILY] = first
            tones[index, layout.HARMONIC] = lines[line, TRIAL_HARMONIC]


@kernel
def _find_families(lines: Array, length: float, is_complex: bool, tones: Array) -> None:
    # An oscilloscope's tones huddle at the bottom of its band, where a whole ratio says less.
    band = min(length / 2, 2 * lines[len(lines) - 1, DISTANCE])
    measure_room(lines, band, is_complex)
    trial, count = _weigh_anchors(lines, length, is_complex), len(lines)
    while count > 1 and trial > 0:
        free, anchor = lines[:count], 0
        for other in range(1, count):
            anchor = other if free[other, PROMISE] > free[anchor, PROMISE] else anchor
        # Once a family has gone, the others have more room than their promise allowed for.
        least = math.log(_ODDS_PER_TONE * count) if count == len(lines) else NO_EVIDENCE
        if free[anchor, PROMISE] <= least:
            return
        free[anchor, PROMISE] = NO_EVIDENCE
        candidates = anchor_harmonics(free, anchor, length, is_complex)
        evidence, trial = _best_comb(free, anchor, candidates, length, is_complex, trial)
        if evidence < math.log(_ODDS_PER_TONE * count):
            continue
        _write_family(free, trial, tones)
        count = drop_claimed(free, trial)
        if count > 1:
            measure_room(lines[:count], band, is_complex)


@kernel
def group_families(
    tones: Array, summary: Array, sample_rate: float, length: int, is_complex: bool
) -> None:
    """Fill FAMILY, HARMONIC and FAMILY_COUNT in one frame's rows, from its tones and COUNT.

    Families are numbered in the order of their first tones.
    """
    count = int(summary[layout.COUNT])
    for index in range(count):
        tones[index, layout.FAMILY], tones[index, layout.HARMONIC] = index, 1
    if count > 1:
        lines = new_table()[: min(count, MOST_LINES)]
        read_lines(tones, sample_rate, float(length), is_complex, lines)
        _find_families(lines, float(length), is_complex, tones)
    families = 0
    for index in range(count):
        first = int(tones[index, layout.FAMILY])
        tones[index, layout.FAMILY] = families if first == index else tones[first, layout.FAMILY]
        families += first == index
    summary[layout.FAMILY_COUNT] = families
