"""A KiwiSDR's WAV, in which each block of samples is a `data` chunk after a `kiwi` time stamp."""

import struct
from collections.abc import Callable, Iterator

from tonecount._errors import InputError
from tonecount.files._breaks import Break
from tonecount.files._formats.wav_chunks import WavHeader
from tonecount.files._recording import Stated
from tonecount.files._tables.timebase import roundest

_STAMP = struct.Struct("<BxII")  # the age of the last GPS solution, seconds and nanoseconds
_HEADINGS = struct.Struct("<4sI10s4sI")
_NO_SOLUTION = 254  # and 255
_WEEK = 604_800 * 10**9  # nanoseconds, after which GPS time starts again
_STALE_STAMPS = 2  # the recorder's own reader passes over as many
_LONGEST_LOSS = 3600.0  # seconds: a longer jump is a clock that was set
_FURTHEST_RATE = 1e-3  # from the header's, which is rounded to hertz
_STAMP_JITTER = 1e-6  # seconds, as GPS solutions correct the clock
_LARGEST_BLOCK = 2**24  # bytes: real ones have 2,048


class Blocks:
    """Iterate for the samples' bytes, and the breaks that the stamps show between them."""

    def __init__(self, header: WavHeader, read: Callable[[int], bytes]) -> None:
        """`read` continues after the header."""
        self._header, self._read = header, read
        code, self.channels, self._rate, _, self._unit, bits = struct.unpack_from(
            "<HHIIHH", header.form.ljust(16)
        )
        is_usual = (code, bits, self._unit) == (1, 16, 2 * self.channels)
        if not (is_usual and self._rate and self._unit and len(header.kiwi) == _STAMP.size):
            raise InputError("it has a KiwiSDR's chunks, but not its 16-bit samples and stamps")
        self._timed_samples = self._timed_nanoseconds = 0
        self.is_cut = False

    def _chunks(self) -> Iterator[tuple[bytes, bytes]]:
        stamp, size, done = self._header.kiwi, self._header.data_bytes, 0
        names = b"kiwi", b"data"
        while names == (b"kiwi", b"data") and size <= _LARGEST_BLOCK and not size % self._unit:
            data = self._read(size)
            yield stamp, data[: len(data) - len(data) % self._unit]
            done += size // self._unit
            if len(headings := self._read(_HEADINGS.size)) < _HEADINGS.size:
                self.is_cut = bool(headings) or len(data) < size
                return
            first, _, stamp, second, size = _HEADINGS.unpack(headings)
            names = first, second
        raise InputError(f"a KiwiSDR's chunks stop alternating after {done:,} samples")

    def __iter__(self) -> Iterator[bytes | Break]:
        position = length = before = 0
        had_solution = False
        for number, (stamp, data) in enumerate(self._chunks()):
            age, seconds, nanoseconds = _STAMP.unpack(stamp)
            now, has_solution = seconds * 10**9 + nanoseconds, age < _NO_SOLUTION
            # The first solution sets the clock, and a receiver with none may never start it.
            if number > _STALE_STAMPS and before not in (0, now) and has_solution == had_solution:
                elapsed = (now - before) % _WEEK
                lost = elapsed * 1e-9 * self._rate - length
                if lost > length / 2:  # only whole blocks are dropped
                    yield Break(position, lost if elapsed * 1e-9 < _LONGEST_LOSS else None)
                elif has_solution and abs(lost) < _FURTHEST_RATE * length:
                    self._timed_samples += length
                    self._timed_nanoseconds += elapsed
            yield data
            before, had_solution, length = now, has_solution, len(data) // self._unit
            position += length

    def sample_rate(self) -> Stated:
        """By the blocks that have been read."""
        if not (seconds := self._timed_nanoseconds * 1e-9):
            return Stated(self._rate, "the header")
        rate = roundest(self._timed_samples / seconds, _STAMP_JITTER / seconds)
        return Stated(rate, "the GPS stamps")
