"""The signal and the frames that the flags pick from a file."""

import bisect
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from tonecount import limits
from tonecount._errors import InputError
from tonecount._results.utc import later, microseconds
from tonecount._units import counted, with_prefix
from tonecount.files._channels import ChannelFlags, Mixer, Samples, choose_mixer
from tonecount.files._frames import (
    NO_ABSOLUTE_NOTE,
    Framing,
    FramingFlags,
    Span,
    settle_start_time,
    settle_tuning,
    usual_frame_length,
)
from tonecount.files._recording import FORMAT_FLAGS, OpenFile, ReadingHints, Segment, Sweep, naming
from tonecount.files._stereo import IQ_NOTE, JUDGED_SAMPLES, looks_like_iq, may_be_iq

_ALWAYS_ONE_FRAME = 8192
_LONGEST_DEFAULT = 2**16
_LEAST_TRACKED_FRAMES, _SHORTEST_TRACKED = 32, 64  # by default: one frame has no tracks
_NOTED = 3  # flaws of one kind
_SCRAPS = 0.05  # the shortest segments, which hold this share of the samples, set no frame length
_JUDGED_PLACES = 8  # spread over the file, since a signal may be there only now and then


class SignalFlags(ChannelFlags, FramingFlags, Protocol):
    start: Span | None
    center_frequency: float | None
    start_time: datetime | None
    track: bool


@dataclass(frozen=True)
class Selection:
    recording: OpenFile
    mixer: Mixer
    framing: Framing
    center_frequency: float | None
    segments: list[Segment]
    channel_names: list[str]
    """Of the channels that the signal is made from."""
    notes: list[str]
    start_time: datetime | None
    """Of the file's first sample, wherever the frames start."""

    def read(self, start: int, stop: int) -> Samples:
        block = self.recording.read(start, stop)
        extents = [*map(self.recording.extent, self.mixer.chosen)]
        if not self.mixer.averages or len(set(extents)) == 1:
            return self.mixer(block)
        rows = np.arange(start, stop)
        is_there = np.column_stack([(each.start <= rows) & (rows < each.stop) for each in extents])
        with np.errstate(all="ignore"):  # where no channel is there, the sample is missing
            signal = np.where(is_there, block[:, self.mixer.chosen], 0).sum(1) / is_there.sum(1)
        return self.mixer.oriented(signal)

    def lost_before(self, sample: int) -> float:
        """The samples that the recorder lost before this one, as far as the file says."""
        lost = self.recording.lost
        gaps = bisect.bisect_right(lost, sample, key=lambda gap: gap[0])
        return lost[gaps - 1][1] if gaps else 0.0

    def time_of(self, sample: int) -> int | None:
        """When it was taken, if that is known: in microseconds from 1970."""
        if self.start_time is None or self.framing.sample_rate is None:
            return None
        seconds = (sample + self.lost_before(sample)) / self.framing.sample_rate
        return later(microseconds(self.start_time), seconds)

    @property
    def sweep(self) -> Sweep | None:
        return self.recording.sweep

    @property
    def frame_count(self) -> int:
        return sum(self.framing.frames_in(stop - start) for start, stop, _ in self.segments)

    @property
    def title(self) -> str:
        recording, rate = self.recording, self.framing.sample_rate
        noun = "IQ sample" if recording.channels.is_complex else "real sample"
        text = f"{recording.kind}, {counted(recording.length, 'point' if self.sweep else noun)}"
        if len(recording.channels.names) > 1:
            text += f" × {len(recording.channels.names)} channels"
        if rate:
            text += f", {with_prefix(recording.length / rate, 's', 4)}"
        return text


def reading_hints(flags: Any, sample_rate: float | None) -> ReadingHints:
    """`flags` has attributes with the flags' names, and may lack some."""
    span, length = flags.frame_length, None
    if span and (span.unit == "samples" or (span.unit == "seconds" and sample_rate)):
        length = span.samples(sample_rate, "frame_length")
    given: dict[str, Any] = {name: getattr(flags, name, None) for name in FORMAT_FLAGS}
    return ReadingHints(sample_rate, length, bool(flags.joint), **given)


def _numeric_extent(
    recording: OpenFile, mixer: Mixer, may_be_empty: bool, notes: list[str]
) -> range:
    """The samples left once rows without numbers are cut from both ends.

    A row stays if any channel has a number in it. One signal of I and Q needs both.
    """
    filled = {index: extent for index in mixer.chosen if (extent := recording.extent(index))}
    names, empty = recording.channels.names, [each for each in mixer.chosen if each not in filled]
    if empty and not (may_be_empty and filled):
        cause = "".join(f": {each}" for each in [*recording.flaws.get(empty[0], {}).values()][:1])
        advice = "; choose others with --channel" * (len(names) > 1)
        raise InputError(f"channel {names[empty[0]]!r} holds no numbers{cause}{advice}")
    first, last = (max, min) if mixer.as_iq and not mixer.keeps_apart else (min, max)
    starts, stops = zip(*((each.start, each.stop) for each in filled.values()), strict=True)
    if not (extent := range(first(starts), last(stops))):
        raise InputError("I and Q have numbers in no common row")
    flaws = sorted(item for each in mixer.chosen for item in recording.flaws.get(each, {}).items())
    for rows, where in (
        (range(extent.start), "start"),
        (range(extent.stop, recording.length), "end"),
    ):
        if rows:
            cause = next((message for row, message in flaws if row in rows), "no number")
            notes.append(f"left out {counted(len(rows), 'row')} at the {where} ({cause})")
    notes += [
        f"channel {names[index]} has numbers only from sample {each.start:,} to {each.stop - 1:,}:"
        " the other channels go on without it"
        for index, each in filled.items()
        if len(each) < len(extent)
    ][:_NOTED]
    notes += list(dict.fromkeys(message for row, message in flaws if row in extent))[:_NOTED]
    return extent


def _split(segments: list[Segment], extents: Iterable[range]) -> list[Segment]:
    """An average changes where one of its channels starts or ends."""
    ends = sorted({end for each in extents for end in (each.start, each.stop)})
    return [
        Segment(*pair, center)
        for start, stop, center in segments
        for pair in pairwise([start, *(end for end in ends if start < end < stop), stop])
    ]


def _typical_length(segments: list[Segment]) -> int:
    lengths = np.sort([segment.stop - segment.start for segment in segments])
    return int(statistics.median_low(lengths[lengths.cumsum() > _SCRAPS * lengths.sum()]))


def _default_frame_length(recording: OpenFile, length: int, rate: float | None) -> int:
    if recording.row_length or recording.sweep:
        return min(recording.row_length or length, limits.MAX_FRAME_LENGTH)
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


def _first_sample(recording: OpenFile, start: Span, rate: float | None) -> int:
    """A time counts the gaps too, and one inside a gap stands for the sample after it."""
    sample = position = start.samples(rate, "start")
    for after, lost in recording.lost if start.unit == "seconds" else ():
        if sample >= after:
            sample = max(after, round(position - lost))
    return sample


def _looks_like_iq(recording: OpenFile) -> bool:
    size = min(JUDGED_SAMPLES, recording.length)
    places = np.linspace(0, recording.length - size, min(_JUDGED_PLACES, recording.length // size))
    try:
        return looks_like_iq(np.vstack([recording.read(int(at), int(at) + size) for at in places]))
    except InputError:  # damage is reported when, and if, the counting reaches it
        return False


def _narrowed(recording: OpenFile, mixer: Mixer) -> tuple[OpenFile, Mixer]:
    if recording.narrow is None:
        return recording, mixer
    chosen = recording.narrow(mixer.chosen)
    if mixer.as_iq and chosen.channels.is_complex:
        raise InputError("the samples are IQ already: leave out --iq", "iq")
    is_complex = mixer.as_iq or chosen.channels.is_complex
    chosen.notes = [*recording.notes, *chosen.notes]
    return chosen, replace(mixer, chosen=range(len(mixer.chosen)), is_complex=is_complex)


def _cut(
    recording: OpenFile, segments: list[Segment], flags: SignalFlags, rate: float | None
) -> tuple[Framing, list[Segment]]:
    row = recording.row_length
    typical = _typical_length(segments)
    default = _default_frame_length(recording, typical, rate)
    if getattr(flags, "demodulate", None) and not row:
        default = min(usual_frame_length(rate, flags), typical)
    if flags.track and not row:
        some = 2 ** max(typical // _LEAST_TRACKED_FRAMES, _SHORTEST_TRACKED).bit_length() // 2
        default = min(default, some)
    framing = Framing.from_flags(flags, rate, default, whole=row or typical)
    if row and (segments[0].start % row or row % framing.hop or framing.frame_length > framing.hop):
        segments = _rows(segments[0], row)
    longest = max(segment.stop - segment.start for segment in segments)
    if longest < framing.frame_length:
        where = "row" if row else "capture" if len(segments) > 1 else "file"
        raise InputError(
            f"a frame of {framing.frame_length:,} samples is longer than the {longest:,} that the "
            f"{where} has left: lower --frame-length",
            "frame_length",
        )
    return framing, segments


def select(
    recording: OpenFile, flags: SignalFlags, given_rate: float | None, *, apart: bool = False
) -> Selection:
    """With `apart`, channels that neither a flag nor the file joins are all kept."""
    is_doubtful = may_be_iq(recording.channels, flags) and recording.narrow is None
    left_out: list[str] = []
    with naming(recording.name):
        mixer = choose_mixer(recording.channels, flags, apart=apart)
        names = [*mixer.rows] or [recording.channels.names[index] for index in mixer.chosen]
        recording, mixer = _narrowed(recording, mixer)
        extent = _numeric_extent(recording, mixer, mixer.keeps_apart and not flags.joint, left_out)
    notes = list(recording.notes)
    rate = center = None
    if recording.sweep is None:
        stated = recording.sample_rate, recording.center_frequency
        rate, center = settle_tuning(*stated, given_rate, flags.center_frequency, notes)
    elif flags.center_frequency is not None:
        raise InputError("--center-frequency does not apply to a sweep", "center_frequency")
    elif flags.track:
        raise InputError("--track does not apply to a sweep, which is one frame", "track")
    elif not (mixer.is_complex or apart):
        raise InputError("a sweep's delays need its real and imaginary parts: give --iq", "iq")
    start_time = settle_start_time(recording.start_time, flags.start_time, rate, notes)
    notes += filter(None, [mixer.note, IQ_NOTE * (is_doubtful and _looks_like_iq(recording))])
    notes += left_out
    start = max(extent.start, _first_sample(recording, flags.start, rate) if flags.start else 0)
    if start >= extent.stop:
        raise InputError(f"--start lies past the last of the {extent.stop:,} samples", "start")
    segments = [
        Segment(
            max(start, segment.start),
            min(extent.stop, segment.stop),
            segment.center_frequency if center is None else center,
        )
        for segment in recording.segments or [Segment(0, recording.length)]
        if segment.stop > start and segment.start < extent.stop
    ]
    if mixer.averages:
        segments = _split(segments, map(recording.extent, mixer.chosen))
    if rate is None and center is None and any(each.center_frequency for each in segments):
        notes.append(NO_ABSOLUTE_NOTE)
    framing, segments = _cut(recording, segments, flags, rate)
    return Selection(recording, mixer, framing, center, segments, names, notes, start_time)
