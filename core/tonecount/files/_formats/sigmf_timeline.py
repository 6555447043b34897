"""Where a SigMF recording breaks, and how much is missing there."""

import re
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any, NamedTuple

from tonecount._results.utc import as_datetime, later
from tonecount.files._breaks import lost_notes
from tonecount.files._recording import Segment, StatedTime

_STAMP = re.compile(r"(.*\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(.*)")
_FINEST_CLOCK = Fraction(1, 2_000_000)  # seconds: a date that passed through a double is no finer
_COARSEST_CLOCK = Fraction(1, 1000)  # a smaller doubt than the stamps' rounding still splits
_HOST_JITTER = Fraction(1, 10)  # allowed in the stamps where a sample counter shows no loss


class Capture(NamedTuple):
    start: int
    frequency: float | None
    global_index: int | None
    stamp: Any


class Timeline(NamedTuple):
    segments: list[Segment]
    lost: list[tuple[int, float]]
    notes: list[str]


def _parse_stamp(stamp: Any) -> tuple[Fraction, Fraction] | None:
    """Exact seconds, and the worth of the last digit. `datetime` would drop nanoseconds."""
    if not (isinstance(stamp, str) and (match := _STAMP.fullmatch(stamp.strip().upper()))):
        return None
    try:
        whole = datetime.fromisoformat(match[1] + match[3])
    except ValueError:
        return None
    digit = Fraction(1, 10 ** len(match[2] or ""))
    seconds = round(whole.replace(tzinfo=whole.tzinfo or UTC).timestamp())
    return seconds + int(match[2] or 0) * digit, digit


class _Clock:
    """Compares each time stamp with the one before it, and the samples between them."""

    def __init__(self, captures: list[Capture], rate: float | None) -> None:
        self._rate = Fraction(rate) if rate and rate > 0 else None
        stamps = filter(None, (_parse_stamp(capture.stamp) for capture in captures))
        # Writers drop trailing zeros, so the longest stamp shows the precision.
        self.precision = max(_FINEST_CLOCK, min((digit for _, digit in stamps), default=0))
        self._last: tuple[Fraction, Fraction] | None = None

    def excess(self, stamp: Any, position: Fraction) -> Fraction | None:
        """The seconds that the samples do not account for, if that can be known."""
        parsed = _parse_stamp(stamp)
        if parsed is None or self._rate is None:
            return None
        last, self._last = self._last, (parsed[0], position)
        return None if last is None else parsed[0] - last[0] - (position - last[1]) / self._rate

    def samples(self, seconds: Fraction) -> Fraction:
        return seconds * (self._rate or 0)


def start_time(
    captures: list[Capture], lost: list[tuple[int, float]], rate: float | None
) -> StatedTime | None:
    """By the first capture that has a time, less the samples before it."""
    for capture in captures if rate and rate > 0 else ():
        if parsed := _parse_stamp(capture.stamp):
            missing = max((total for at, total in lost if at <= capture.start), default=0)
            time = later(round(parsed[0] * 10**6), -(capture.start + missing) / (rate or 1))
            return StatedTime(as_datetime(time), "the metadata")
    return None


def timeline(captures: list[Capture], length: int, rate: float | None) -> Timeline:
    """`captures` are in order, and the first starts at 0."""
    clock = _Clock(captures, rate)
    segments: list[Segment] = []
    lost: list[tuple[int, float]] = []
    lead = captures[0].global_index or 0  # of the counter over the file
    by_counter = by_clock = Fraction(0)  # samples lost; a jittery clock may take some back
    is_unknown = False
    for capture in (each for each in captures if each.start < length):
        is_counted = capture.global_index is not None
        jump = (
            capture.global_index - capture.start - lead if capture.global_index is not None else 0
        )
        lead += jump
        by_counter += max(0, jump)
        excess = clock.excess(capture.stamp, capture.start + by_counter)
        if excess is None:
            is_break = is_blind = bool(segments and capture.stamp and not is_counted)
        else:
            tolerance = _HOST_JITTER + clock.precision if is_counted else clock.precision
            is_real = abs(excess) >= tolerance and abs(clock.samples(excess)) >= Fraction(1, 2)
            is_doubtful = not is_counted and _COARSEST_CLOCK < abs(excess) < tolerance
            is_break, is_blind = is_real or is_doubtful, False
            by_clock += clock.samples(excess) * is_real
        is_unknown |= is_blind or (jump < 0 and excess is None)
        if (total := float(by_counter + by_clock)) > (lost[-1][1] if lost else 0):
            lost.append((capture.start, total))
        if not segments or jump or is_break or capture.frequency != segments[-1].center_frequency:
            segments[-1:] = [last._replace(stop=capture.start) for last in segments[-1:]]
            segments.append(Segment(capture.start, length, capture.frequency))
    segments = [segment for segment in segments if segment.stop > segment.start]

    notes = []
    if len(segments) > 1:
        notes.append(f"{len(segments):,} separate captures: no frame reaches across two")
    notes += lost_notes(lost, rate)
    if is_unknown:
        notes.append("the time between some captures is not stated, and is taken as 0")
    return Timeline(segments, lost, notes)
