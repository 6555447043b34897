"""What a receiver's `rx_time`, `rx_freq` and `rx_rate` tags say about its samples.

A USRP sets all three at its start, after an overflow and after a retune. The offsets of its items
run on unbroken, so nothing else shows these. GNU Radio's Soapy source does the same, but leaves
out `rx_time` where the device has no clock.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from typing import NamedTuple

from tonecount import InputError
from tonecount.internal.text import with_prefix
from tonecount_cli._sources.gnuradio_tags import Message
from tonecount_cli._sources.source import Hole, Piece, Tuning
from tonecount_cli._terminal import say

OVERFLOWED = "the receiver lost samples"
BROKE = "the receiver overflowed or was retuned"
RETUNED = "the receiver was retuned"

_TIME, _FREQUENCY, _RATE = b"rx_time", b"rx_freq", b"rx_rate"
_JITTER = 0.999  # samples: a decimator rounds each tag's offset by up to a half
_LONGEST_LOSS = 60.0  # seconds: a longer jump is a clock that was set, as to GPS time
_SAME_RATE = 1e-6  # a receiver reports what its dividers give, not the round number asked for

_Values = dict[bytes, list[float]]


class _Stamp(NamedTuple):
    position: int
    """In bytes."""
    seconds: float
    fraction: float
    """Kept apart: one double holds a date only to a quarter of a microsecond."""


def _number(numbers: list[float]) -> float | None:
    return float(numbers[0]) if len(numbers) == 1 and math.isfinite(numbers[0]) else None


class Receiver:
    """Follows one sink's tags. `rate` and `center` are what the flags gave, if anything."""

    def __init__(self, sample_bytes: int, rate: float | None, center: float | None) -> None:
        self._sample_bytes, self._given_rate, self._given_center = sample_bytes, rate, center
        self._center = center
        self._shift = 0.0  # of a converter, or of a filter that translates
        self._tagged_rate: float | None = None
        self._stamp: _Stamp | None = None
        self._start: int | None = None  # the position at which this run of the sender was joined
        self._has_restarted = self._has_told_center = False

    def restart(self) -> Tuning:
        """The flowgraph started again, and its first tags may have been missed."""
        self._stamp, self._start, self._has_restarted = None, None, True
        self._center = self._given_center
        return Tuning(self._center)

    def pieces(self, message: Message, item_bytes: int) -> Iterator[Piece]:
        """The message's bytes, with the holes and the tunings that its tags announce."""
        first, items = message.offset * item_bytes, message.items
        if self._start is None:
            self._start = first
        marks: dict[int, _Values] = defaultdict(dict)
        for offset, key, numbers in message.tags:
            if key in (_TIME, _FREQUENCY, _RATE) and items:
                at = min(max(0, offset * item_bytes - first), len(items) - 1)
                marks[at][key] = numbers
        done = 0
        for at, values in sorted(marks.items()):
            if at > done:
                yield items[done:at]
            done = at + (yield from self._follow(first + at, values))
        yield items[done:]

    def _follow(self, position: int, values: _Values) -> Generator[Piece, None, int]:
        """Act on the tags of one item, and return how many of its bytes a hole stands for."""
        is_first = position == self._start
        has_new_rate = self._follow_rate(_number(values.get(_RATE, [])))
        is_marked = _TIME in values or (_RATE in values and _FREQUENCY in values)
        missing = self._missing(position, values.get(_TIME, [])) if is_marked else 0
        is_retuned = _FREQUENCY in values and self._retune(_number(values[_FREQUENCY]), is_first)
        taken = 0
        if is_first:
            pass  # no frame can reach across the start
        elif missing is None or has_new_rate:
            yield Hole(0, BROKE)
            if into_sample := position % self._sample_bytes:
                yield Hole(into_sample, "")
        elif missing:
            yield Hole(missing * self._sample_bytes, RETUNED if is_retuned else OVERFLOWED)
        elif is_retuned:
            # Nothing is missing. Giving up one sample makes the gap, and keeps later times true.
            yield Hole(taken := 1, RETUNED)
        if is_retuned:
            yield Tuning(self._center)
        return taken

    def _missing(self, position: int, numbers: list[float]) -> int | None:
        """The samples lost since the last time stamp, or `None` if there is no telling."""
        before, rate = self._stamp, self._given_rate or self._tagged_rate
        self._stamp = now = _Stamp(position, numbers[0], sum(numbers[1:])) if numbers else None
        if before is None or now is None or rate is None:
            return None
        elapsed = (now.seconds - before.seconds) + (now.fraction - before.fraction)
        missing = elapsed * rate - (position - before.position) / self._sample_bytes
        if abs(missing) < _JITTER:
            return 0
        return round(missing) if 0 < missing <= _LONGEST_LOSS * rate else None

    def _retune(self, tagged: float | None, is_first: bool) -> bool:
        """Take the tag's frequency, and tell whether the centre has moved."""
        before, given = self._center, self._given_center
        if tagged is not None and given is not None and is_first and not self._has_restarted:
            self._shift = given - tagged
            if self._shift:
                found = f"{with_prefix(tagged, 'Hz', 12)}, from rx_freq"
                say(f"centre frequency {with_prefix(given, 'Hz', 12)}, in place of {found}")
            return False
        self._center = None if tagged is None else tagged + self._shift
        if self._center is not None and self._center != before and not self._has_told_center:
            self._has_told_center = True
            say(f"centre frequency {with_prefix(self._center, 'Hz', 12)}, following rx_freq")
        return self._center != before

    def _follow_rate(self, tagged: float | None) -> bool:
        """Whether the rate has changed. It is not the stream's own if the flowgraph resamples."""
        before, given = self._tagged_rate, self._given_rate
        if tagged is None or tagged <= 0:
            return False
        self._tagged_rate, stated = tagged, with_prefix(tagged, "S/s", 12)
        if before is None:
            if given is None:
                say(f"rx_rate is {stated}: give --sample-rate for frequencies in hertz")
            elif not math.isclose(tagged, given, rel_tol=_SAME_RATE):
                say(f"rx_rate is {stated}: --sample-rate is wrong, unless the flowgraph resamples")
            return False
        has_changed = not math.isclose(tagged, before, rel_tol=_SAME_RATE)
        if has_changed and given is not None:
            raise InputError(
                f"the receiver's rate changed from {with_prefix(before, 'S/s', 12)} to {stated}: "
                "start this command again with the new --sample-rate",
                "sample_rate",
            )
        return has_changed
