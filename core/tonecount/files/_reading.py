"""`tonecount.read`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._results.utc import as_datetime
from tonecount.files._array_files import open_files
from tonecount.files._keywords import as_flags, with_keywords
from tonecount.files._recording import Segment, Sweep
from tonecount.files._selection import Selection, reading_hints, select

_BLOCK = 2**18  # samples


@dataclass(frozen=True, eq=False)
class Recording:
    """A file's samples, in memory, and what the file says about them."""

    samples: NDArray[Any]
    """float64 or complex128, in the shape [n] or [channels, n]. A missing sample is NaN."""
    sample_rate: float | None
    center_frequency: float | None
    """None if the file states none, or several: see `segments`."""
    channel_names: list[str]
    """Of the rows of `samples`, or of the channels that were joined to make them."""
    segments: list[Segment]
    """The stretches of `samples` without a break, each with its centre frequency."""
    sweep: Sweep | None
    """If the samples run over frequency: `sweep.delay_ns(tone.frequency)` is a path's delay."""
    notes: list[str]
    """What was assumed or left out, as the command prints it."""
    frame_length: int
    frame_times: NDArray[np.float64] | None = field(repr=False)
    """When each of `frames()` starts, in seconds from the file's first sample, gaps included."""
    _frame_starts: NDArray[np.int64] = field(repr=False)
    start_time: datetime | None = None
    """When the first of `samples` was taken, in UTC."""
    _lost: tuple[float, ...] = field(default=(), repr=False, kw_only=True)  # before each segment

    def _stretches(self) -> list[tuple[int, int, int]]:
        """Each segment's start and stop, and the samples that were lost since the one before."""
        if len({segment.center_frequency for segment in self.segments}) > 1:
            raise InputError(
                "the recording has several centre frequencies: take the samples of each of its "
                "segments apart",
                "samples",
            )
        lost = np.diff(self._lost or [0] * len(self.segments), prepend=(self._lost or [0])[0])
        return [(*each[:2], round(gap)) for each, gap in zip(self.segments, lost, strict=True)]

    def frames(self) -> NDArray[Any]:
        """A copy of the frames that the command counts: [frames, N] or [frames, channels, N]."""
        windows = np.lib.stride_tricks.sliding_window_view(self.samples, self.frame_length, -1)
        return np.moveaxis(windows, -2, 0)[self._frame_starts]


def _load(selection: Selection, most_frames: int | None) -> Recording:
    framing, rate = selection.framing, selection.framing.sample_rate
    starts, lost = [], []
    left = most_frames or selection.frame_count
    for start, stop, _ in selection.segments:
        count = min(left, framing.frames_in(stop - start))
        starts.append(start + framing.hop * np.arange(count))
        lost.append(np.full(count, selection.lost_before(start)))
        left -= count
    frame_starts = np.concatenate(starts)
    first = selection.segments[0].start
    last = (
        int(frame_starts[-1]) + framing.frame_length if most_frames else selection.segments[-1].stop
    )

    rows = (len(selection.channel_names),) * selection.mixer.keeps_apart
    samples = np.empty((*rows, last - first), complex if selection.mixer.is_complex else float)
    for at in range(first, last, _BLOCK):
        samples[..., at - first :][..., :_BLOCK] = selection.read(at, min(last, at + _BLOCK)).T
    sweep, start_time = selection.sweep, selection.time_of(first)
    return Recording(
        samples,
        rate,
        selection.center_frequency,
        selection.channel_names,
        [
            Segment(start - first, min(stop, last) - first, center)
            for start, stop, center in selection.segments
            if start < last
        ],
        sweep and sweep._replace(start=sweep.start + first * sweep.step),
        [with_keywords(note) for note in selection.notes],
        framing.frame_length,
        (frame_starts + np.concatenate(lost)) / rate if rate else None,
        frame_starts - first,
        None if start_time is None else as_datetime(start_time),
        _lost=tuple(
            selection.lost_before(each[0]) for each in selection.segments if each[0] < last
        ),
    )


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], **keywords: Any
) -> Recording:
    """Read any file that `tonecount count` reads, with that command's flags as keywords.

    Several channels become the rows of `samples`, unless the file marks two as I and Q, or
    `channel`, `average` or `iq` makes one signal. A list of files is one array, with their channels
    in that order. `start` and `frames` load only a part.
    Raises `InputError` for a file that cannot be read, or can be read in more than one way.
    """
    paths: Sequence[Any] = path if isinstance(path, list | tuple) and path else [path]
    for each in paths:
        if not isinstance(each, str | bytes | os.PathLike):
            raise InputError(f"path: expected a file's name, got {type(each).__name__}", "path")
    flags = as_flags(keywords)
    try:
        with open_files(
            [*map(os.fsdecode, paths)], reading_hints(flags, flags.sample_rate)
        ) as file:
            return _load(select(file, flags, flags.sample_rate, apart=True), flags.frames)
    except InputError as error:
        raise InputError(with_keywords(str(error)), error.field) from None
