"""A recording's lines in families, by the search that groups a frame's tones."""

import math
from dataclasses import replace

import numpy as np

from tonecount.surveys._results import Line
from tonecount_kernels import layout
from tonecount_kernels.layout import Integers

_BLUR = 0.4  # bins: the deviation of a frequency at a height of 1
_WANDER = 0.05  # of its range: the same for the median of a line that moves
_RESTLESS = 30.0  # times the relative range of most of a family: such a line is another source's
_STRONG = 0.01  # of a family's highest amplitude: weaker lines do not set its fundamental


def _searched(lines: list[Line], rate: float, is_complex: bool) -> Integers:
    """Each one's family and harmonic. A line's range stands for its frequency's deviation."""
    from tonecount_kernels.families.engine import group

    tones = np.full((len(lines), layout.TONE_FIELDS), np.nan)
    for row, line in zip(tones, lines, strict=True):
        blur = _BLUR / line.frame_length / 10 ** (line.height_db / 20)
        row[layout.FREQUENCY], row[layout.AMPLITUDE] = line.frequency / rate, line.amplitude
        row[layout.FREQUENCY_STD] = blur + _WANDER * (line.high - line.low) / rate
        row[layout.START], row[layout.STOP] = line.start * rate, line.stop * rate
    group(tones, max(line.frame_length for line in lines), is_complex)
    return tones[:, [layout.FAMILY, layout.HARMONIC]].astype(np.int64)


def _kept(members: list[Line], rate: float) -> dict[int, int]:
    """The harmonics of those that stay, by their `id`.

    A recording has many more faint lines than a frame, and some fall between a source's harmonics.
    """

    def wander(line: Line) -> float:
        return (line.high - line.low + rate / line.frame_length) / (abs(line.frequency) or 1e-300)

    usual = np.median([*map(wander, members)])
    members = [
        line
        for line in members
        if wander(line) <= _RESTLESS * usual or line.high - line.low < 2 * rate / line.frame_length
    ]
    highest = max(line.amplitude for line in members)
    strong = [line.harmonic for line in members if line.amplitude >= _STRONG * highest]
    step = math.gcd(*strong) if len(strong) > 1 else 1
    kept = {id(line): line.harmonic // step for line in members if line.harmonic % step == 0}
    return kept if len(kept) > 1 else {}


def in_families(lines: list[Line], rate: float, is_complex: bool, first: int) -> list[Line]:
    """Families are numbered from `first`, in the order of their first lines."""
    if len(lines) < 2:
        return [replace(line, family=first) for line in lines]
    kin = _searched(lines, rate, is_complex).tolist()
    lines = [replace(each, family=a, harmonic=b) for each, (a, b) in zip(lines, kin, strict=True)]
    harmonics: dict[int, int] = {}
    for family in {line.family for line in lines}:
        harmonics |= _kept([line for line in lines if line.family == family], rate)
    numbers: dict[tuple[bool, int], int] = {}
    for line in lines:
        key = (True, line.family) if id(line) in harmonics else (False, id(line))
        line.family = numbers.setdefault(key, first + len(numbers))
        line.harmonic = harmonics.get(id(line), 1)
    return lines
