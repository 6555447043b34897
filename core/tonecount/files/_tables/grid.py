"""The places of rows whose times are not evenly spaced, because some are absent or they pause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tonecount._units import counted
from tonecount.files._breaks import Break
from tonecount.files._channels import Samples
from tonecount.files._frames import MOST_MISSING
from tonecount.files._recording import OpenFile
from tonecount.files._tables import timebase
from tonecount.files._tables.timebase import LONGEST_ABSENCE, Timebase

_SPAN = 8  # changes of the time, over which jitter and rounding even out
_NEIGHBOURS = 7  # on each side, which show where the grid lies around a row
_STEADY_ROWS = 4096  # a clock may wander, but must keep to a line for this long
_LEAST_STRETCH = 32  # rows, on average: pauses that come more often are an uneven clock
_SLIP = 0.1  # steps: a larger one over a jump shows that the clock did not run on
_SLIP_ROWS = 16  # on each side of a jump, over which that is measured


class _Reading(NamedTuple):
    pause: float
    """The steps that make one."""
    most_absent: float
    may_slip: bool = False


# The plainest first. The last lets rounding pass for a slip.
_READINGS = (
    _Reading(LONGEST_ABSENCE + 1.5, 0.0),
    _Reading(LONGEST_ABSENCE + 1.5, MOST_MISSING),
    _Reading(4.5, MOST_MISSING),
    _Reading(1.5, 0.0),
    _Reading(LONGEST_ABSENCE + 1.5, 0.5, may_slip=True),
)


class Grid(NamedTuple):
    rows: Samples
    """Those that have a time."""
    places: Samples
    """The sample that each of them is. A break takes up none."""
    breaks: list[Break]
    timebase: Timebase


class _Times:
    """The rows that have a time. A seam is a row before which the table began anew."""

    def __init__(self, values: Samples, seams: Sequence[int]) -> None:
        self.rows = np.flatnonzero(np.isfinite(values))
        self.times = values[self.rows].real.astype(np.float64)
        self.steps = np.diff(self.times)
        self.is_seam = np.isin(np.arange(1, len(self.rows)), np.searchsorted(self.rows, seams))

    def mean_step(self) -> float:
        """From row to row, away from pauses."""
        changes = np.flatnonzero(np.r_[True, self.steps != 0])
        if len(changes) < 2:
            return 0.0
        span = max(1, min(_SPAN, len(changes) // 4))
        after, before = changes[span:], changes[:-span]
        return float(np.median((self.times[after] - self.times[before]) / (after - before)))

    def single_step(self) -> float:
        """Between rows with none absent. Those are at least the shortest third."""
        step = np.quantile(self.steps[self.steps > 0], 1 / 3, method="lower")
        for _ in range(3):
            step = self.steps[np.abs(self.steps - step) <= 0.51 * step].mean()
        return float(step)

    def starts(self, step: float, pause: float, slack: float) -> Samples:
        """The first row of each stretch."""
        is_off = np.abs(self.steps - step) > slack
        is_pause = self.steps > max(pause * step, step + 2 * slack)
        return np.flatnonzero(np.r_[True, is_pause | (self.is_seam & is_off)])

    def grid(self, places: Samples, starts: Samples, measured: Timebase) -> Grid:
        # From start to start, so that neither jitter nor a late burst of rows adds up.
        lost = np.diff(self.times[starts]) / measured.step - np.diff(places[starts])
        is_known = self.steps[starts[1:] - 1] > 0
        breaks = [
            Break(int(at), max(0.0, round(float(amount), 3)) if known else None)
            for at, amount, known in zip(places[starts[1:]], lost, is_known, strict=True)
        ]
        if breaks and starts[-1] == len(places) - 1:  # a lone last row is more likely a total
            return Grid(self.rows[:-1], places[:-1], breaks[:-1], measured)
        return Grid(self.rows, places, breaks, measured)


def _snapped(times: Samples, step: float) -> Samples:
    """Each time's place, from 0. The grid's phase is followed, so `step` need not be exact."""
    cycles = (times - times[0]) / step
    around = np.convolve(np.exp(2j * np.pi * cycles), np.ones(2 * _NEIGHBOURS + 1))
    phase = np.unwrap(np.angle(around[_NEIGHBOURS:-_NEIGHBOURS])) / (2 * np.pi)
    places = np.rint(cycles - phase).astype(np.int64)
    return np.asarray(places - places[0])


def _fit(times: Samples, places: Samples, starts: Samples) -> tuple[float, float]:
    """The common slope of a line from each start on, and how far a time strays from its line."""
    lengths = np.diff(starts, append=len(times))

    def centred(values: Samples) -> Samples:
        values = values - np.repeat(values[starts], lengths)
        return np.asarray(values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths))

    x, y = centred(places), centred(times)
    step = float(x @ y / (x @ x))
    return step, float(np.abs(y - step * x).max())


def _slips(strays: Samples, jumps: Samples) -> bool:
    """Whether the rows from any of `jumps` on lie on another grid than those before."""
    jumps = jumps[(jumps >= _SLIP_ROWS) & (jumps <= len(strays) - _SLIP_ROWS)]
    around = strays[jumps[:, np.newaxis] + np.arange(-_SLIP_ROWS, _SLIP_ROWS)]
    sides = around.reshape(-1, 2, _SLIP_ROWS)
    chance = 5 * np.sqrt(sides.var(axis=2).sum(axis=1) / _SLIP_ROWS)  # standard errors
    return bool((np.abs(np.diff(sides.mean(axis=2))[:, 0]) > _SLIP + chance).any())


def _try(known: _Times, reading: _Reading) -> Grid | None:
    times, (pause, most_absent, may_slip) = known.times, reading
    step = known.single_step() if most_absent else known.mean_step()
    slack = timebase.tolerance(times, step)
    starts = known.starts(step, pause, slack)
    if len(starts) > max(1 + (pause > LONGEST_ABSENCE), len(times) / _LEAST_STRETCH):
        return None
    strides = np.ones(len(times), np.int64)
    if most_absent:
        own = np.concatenate([_snapped(each, step) for each in np.split(times, starts[1:])])
        strides[1:] = np.diff(own)
        strides[starts] = 1
    places = strides.cumsum() - 1
    if strides.min() < 1 or len(times) < (1 - most_absent) * (places[-1] + 1):
        return None
    step, furthest = _fit(times, places, starts)
    steady = np.union1d(starts, np.arange(0, len(times), _STEADY_ROWS))
    errors = np.r_[0, known.steps - step * strides[1:]]
    errors[starts] = 0
    if not (step > 0 and max(_fit(times, places, steady)[1], np.abs(errors).max() / 2) <= slack):
        return None
    if not may_slip and _slips(errors.cumsum() / step, np.flatnonzero(strides > 1)):
        return None
    longest = int(np.diff(places[starts], append=places[-1] + 1).max())
    uncertainty = timebase.step_uncertainty(furthest, step, longest)
    return known.grid(places, starts, Timebase(step, uncertainty, None))


@np.errstate(all="ignore")
def place(values: Samples, seams: Sequence[int]) -> Grid | None:
    """Where the rows belong, or None if their times lie on no grid."""
    known = _Times(values, seams)
    if len(known.rows) < 4 or not 1e-30 < known.mean_step() < 1e30:
        return None
    return next(filter(None, (_try(known, reading) for reading in _READINGS)), None)


@np.errstate(all="ignore")
def in_order(values: Samples, seams: Sequence[int], least_step: float) -> Grid | None:
    """Rows taken as evenly spaced, but for pauses and restarts. None if there are none."""
    known = _Times(values, seams)
    if not 1e-30 < (step := known.mean_step()) < 1e30:
        return None
    step = max(step, least_step)
    starts = known.starts(step, LONGEST_ABSENCE, LONGEST_ABSENCE * step / 2)
    grid = known.grid(np.arange(len(known.rows)), starts, Timebase(step, 0.0, None))
    # Rows that are stamped as they arrive come in bursts, which make up for the wait before them.
    breaks = [each for each in grid.breaks if each.lost is None or each.lost > LONGEST_ABSENCE]
    return grid._replace(breaks=breaks) if breaks else None


def on_grid(table: OpenFile, grid: Grid) -> OpenFile:
    """The table with each row in its place, and missing samples where rows are absent."""
    rows, places = grid.rows, grid.places
    length = int(places[-1]) + 1

    def read(start: int, stop: int) -> Samples:
        block, part = table.missing(stop - start), slice(*np.searchsorted(places, [start, stop]))
        if len(own := rows[part]):
            block[places[part] - start] = table.read(own[0], own[-1] + 1)[own - own[0]]
        return block

    def moved(extent: range) -> range:
        own = places[slice(*np.searchsorted(rows, [extent.start, extent.stop]))]
        return range(own[0], own[-1] + 1) if len(own) else range(0)

    notes = []
    if absent := length - len(rows):
        first = int((places != np.arange(len(rows))).argmax())
        notes.append(
            f"{counted(absent, 'row')} {'is' if absent == 1 else 'are'} absent, from sample "
            f"{first:,}: the others keep their places, with missing samples between"
        )
    return replace(
        table,
        length=length,
        read=read,
        extents={index: moved(extent) for index, extent in table.extents.items()},
        flaws={
            index: {at: why for row, why in own.items() for at in moved(range(row, row + 1))}
            for index, own in table.flaws.items()
        },
        datatype=None if absent else table.datatype,
        notes=table.notes + notes,
    )
