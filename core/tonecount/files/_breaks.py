"""Places where a recording pauses, and no frame may reach across."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from tonecount._units import counted, with_prefix
from tonecount.files._recording import OpenFile, Segment


class Break(NamedTuple):
    sample: int
    """The first after it."""
    lost: float | None
    """How many samples would fill it, if that is known."""


def lost_notes(lost: list[tuple[int, float]], rate: float | None) -> list[str]:
    """`lost` is as in `OpenFile`."""
    if not lost:
        return []
    total = lost[-1][1]
    amount = with_prefix(total / rate, "s") if rate else counted(round(total), "sample")
    where = f"{counted(len(lost), 'gap')}, from sample {lost[0][0]:,}"
    return [f"{amount} missing in {where}: times allow for it"]


def with_breaks(recording: OpenFile, breaks: Sequence[Break], rate: float | None) -> OpenFile:
    """The recording in segments. `breaks` are in order, and `rate` is the one a flag gave."""
    breaks = [each for each in breaks if 0 < each.sample < recording.length]
    if not breaks:
        return recording
    lost, total = [], 0.0
    for sample, missing in breaks:
        if missing:
            lost.append((sample, total := total + missing))
    stated = recording.sample_rate
    notes = lost_notes(lost, rate or (stated.value if stated else None))
    if blind := [each.sample for each in breaks if each.lost is None]:
        notes.append(
            f"{counted(len(blind), 'gap')} of unknown length, from sample {blind[0]:,}: "
            "no frame reaches across one, and times take it as 0"
        )
    edges = sorted({0, *(each.sample for each in breaks), recording.length})
    segments = [Segment(*each) for each in pairwise(edges)]
    return replace(recording, segments=segments, lost=lost, notes=recording.notes + notes)
