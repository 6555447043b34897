"""The signal and the frames that the flags pick from a file."""

import argparse
import statistics
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from tonecount import InputError, limits
from tonecount._units import counted, with_prefix
from tonecount.files._channels import Mixer, Samples, choose_mixer
from tonecount.files._recording import READING_FLAGS, OpenFile, ReadingHints, Segment
from tonecount_cli._frames import Framing, settle_tuning, usual_frame_length
from tonecount_cli._terminal import progress

_ALWAYS_ONE_FRAME = 8192
_LONGEST_DEFAULT = 2**16
_QUICK_BYTES = 2**22  # read before anyone waits


@dataclass(frozen=True)
class Selection:
    recording: OpenFile
    mixer: Mixer
    framing: Framing
    center_frequency: float | None
    segments: list[Segment]
    notes: list[str]

    def read(self, start: int, stop: int) -> Samples:
        return self.mixer(self.recording.read(start, stop))

    @property
    def title(self) -> str:
        recording, rate = self.recording, self.framing.sample_rate
        kind = "IQ" if recording.channels.is_complex else "real"
        text = f"{recording.kind}, {counted(recording.length, f'{kind} sample')}"
        if len(recording.channels.names) > 1:
            text += f" × {len(recording.channels.names)} channels"
        if rate:
            text += f", {with_prefix(recording.length / rate, 's', 4)}"
        return text


def _slow_reading(task: str, size: int) -> AbstractContextManager[Callable[[int], None]]:
    return progress(task, size, wanted=size > _QUICK_BYTES)


def reading_hints(args: argparse.Namespace, sample_rate: float | None) -> ReadingHints:
    flags = {name: getattr(args, name) for name in READING_FLAGS}
    flags["sample_rate"] = sample_rate
    return ReadingHints(**flags, progress=_slow_reading)


def _numeric_extent(recording: OpenFile, mixer: Mixer, notes: list[str]) -> range:
    """The samples left once rows without numbers are cut from both ends."""
    extents = [recording.extents.get(each, range(recording.length)) for each in mixer.chosen]
    extent = range(max(each.start for each in extents), min(each.stop for each in extents))
    flaws = sorted(item for each in mixer.chosen for item in recording.flaws.get(each, {}).items())
    if not extent:
        raise InputError(f"the channel holds no numbers{f': {flaws[0][1]}' if flaws else ''}")
    for rows, where in (
        (range(extent.start), "start"),
        (range(extent.stop, recording.length), "end"),
    ):
        if rows:
            cause = next((message for row, message in flaws if row in rows), "no number")
            notes.append(f"left out {counted(len(rows), 'row')} at the {where} ({cause})")
    notes += list(dict.fromkeys(message for row, message in flaws if row in extent))[:3]
    return extent


def _default_frame_length(recording: OpenFile, length: int, rate: float | None) -> int:
    if recording.row_length:
        return min(recording.row_length, limits.MAX_FRAME_LENGTH)
    is_short = rate is None or length <= rate or (recording.is_trace and rate > 1e5)
    if length <= _ALWAYS_ONE_FRAME or (is_short and length <= _LONGEST_DEFAULT):
        return length
    if recording.is_trace and is_short:
        # An oscilloscope samples far above its signal, which short frames would not resolve.
        return length // -(-length // _LONGEST_DEFAULT)
    return usual_frame_length(rate)


def _rows(segment: Segment, row_length: int) -> list[Segment]:
    first = segment.start - segment.start % row_length
    return [
        segment._replace(start=max(start, segment.start), stop=start + row_length)
        for start in range(first, segment.stop, row_length)
    ]


def select(recording: OpenFile, args: argparse.Namespace, given_rate: float | None) -> Selection:
    notes = list(recording.notes)
    mixer = choose_mixer(recording.channels, args)
    rate, center = settle_tuning(
        recording.sample_rate, recording.center_frequency, given_rate, args.center_frequency, notes
    )
    notes += filter(None, [mixer.note])
    extent = _numeric_extent(recording, mixer, notes)
    start = max(extent.start, args.start.samples(rate, "start") if args.start else 0)
    if start >= extent.stop:
        raise InputError(f"--start lies past the last of the {extent.stop:,} samples", "start")
    segments = [
        Segment(
            max(start, segment.start),
            min(extent.stop, segment.stop),
            segment.center_frequency if center is None else center,
        )
        for segment in recording.segments or [Segment(0, recording.length)]
        if segment.stop > start
    ]
    typical = statistics.median_low(segment.stop - segment.start for segment in segments)
    framing = Framing.from_flags(args, rate, _default_frame_length(recording, typical, rate))
    row = recording.row_length
    if row and (start % row or row % framing.hop or framing.frame_length > framing.hop):
        segments = _rows(segments[0], row)
    longest = max(segment.stop - segment.start for segment in segments)
    if longest < framing.frame_length:
        where = "row" if row else "capture" if len(segments) > 1 else "file"
        raise InputError(
            f"a frame of {framing.frame_length:,} samples is longer than the {longest:,} that the "
            f"{where} has left: lower --frame-length",
            "frame_length",
        )
    return Selection(recording, mixer, framing, center, segments, notes)
