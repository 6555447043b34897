"""Counting the frames of a file."""

import argparse
import math
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tonecount import Batch, InputError, Survey
from tonecount.internal.files import Samples, Segment, Selection, frames_of
from tonecount.internal.surveys import (
    FALSE_ALARM,
    Signal,
    Stretch,
    Surveyor,
    count_lengths,
    longer_lengths,
)
from tonecount.internal.text import counted
from tonecount.internal.times import microseconds
from tonecount_cli._counters import FrameCounter, thread_count
from tonecount_cli._delays import add_delays, sweep_options
from tonecount_cli._job import AnyEstimator, Job
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Numbering, Record, add_utc, locate, name_channels
from tonecount_cli._terminal import progress

_STEPS = 1000  # of a progress bar


class FileCounting:
    def __init__(self, name: str, selection: Selection, job: Job, args: argparse.Namespace) -> None:
        self.name, self.selection, self._args = name, selection, args
        self.total = min(selection.frame_count, args.frames or selection.frame_count)
        self.channels, sweep = len(selection.mixer.rows) or 1, selection.sweep
        self.job = replace(job, options=sweep_options(job.options, sweep)) if sweep else job
        self._missing = self._checked = 0  # samples
        self._surveyor: Surveyor | None = None
        self._time = 0.0  # of the frames that are being counted

    def estimator(self, center_frequency: float | None) -> AnyEstimator:
        selection, is_complex = self.selection, self.selection.mixer.is_complex
        try:
            return self.job.estimator(
                selection.framing, is_complex, self.channels, center_frequency
            )
        except InputError as error:
            if error.field != "samples" or self._args.frame_length is not None:
                raise
            # The library would ask for longer frames, which this file does not have.
            samples = counted(selection.framing.frame_length, "sample")
            advice = " in a row (--layout)" if selection.recording.row_length else ""
            raise InputError(
                f"{self.name}: too few samples to count a tone: {samples}{advice}"
            ) from None

    def _counter(self, center_frequency: float | None) -> FrameCounter:
        args, selection = self._args, self.selection
        needs_orders = self.total == 1 or (args.json and args.detail == "full")
        return FrameCounter(
            self.estimator(center_frequency),
            selection.framing,
            selection.mixer.is_complex,
            "full" if needs_orders else "tones",
            args.threads,
            self.job.tracking,
            allow_missing=True,
            on_batch=self._survey_batch if self._surveyor else None,
        )

    def start_survey(self) -> None:
        """It takes the frames that are counted from now on."""
        options = self.estimator(self.selection.segments[0].center_frequency).options
        self._surveyor = Surveyor(options, self.job.options.get("false_alarm", FALSE_ALARM))

    def _survey_batch(self, batch: Batch) -> None:
        assert self._surveyor is not None
        framing = self.selection.framing
        starts = self._time + np.arange(len(batch)) * (framing.hop / (framing.sample_rate or 1.0))
        self._surveyor.add(batch, framing.frame_length, starts, framing.hop)

    def _time_of(self, sample: int, segment: Segment) -> float:
        lost, rate = self.selection.lost_before(segment.start), self.selection.framing.sample_rate
        return (sample + lost) / rate if rate else sample

    def survey(self, *, longer: bool) -> Survey | None:
        """After the batches, if one was started. With `longer`, it counts longer frames too."""
        if self._surveyor is None:
            return None
        selection, shortest = self.selection, self.selection.framing.frame_length
        has_rate = selection.framing.sample_rate is not None
        stretches = [
            Stretch(*each[:2], self._time_of(each.start, each), each[2] if has_rate else None)
            for each in selection.segments
        ]
        signal = Signal(
            lambda start, stop: np.atleast_2d(selection.read(start, stop).T),
            *(self.channels, selection.mixer.is_complex, stretches),
        )
        options = self.estimator(stretches[0].center_frequency).options
        lengths = longer_lengths(shortest, signal, options) if longer else []
        threads = thread_count(self._args.threads)
        with progress("Longer frames", _STEPS, wanted=bool(lengths)) as advance:
            for share in count_lengths(
                self._surveyor, signal, lengths, shortest, options.given(), threads
            ):
                advance(round(share * _STEPS))
        return self._surveyor.survey()

    def _read(self, start: int, stop: int) -> Samples:
        samples = self.selection.read(start, stop)
        self._missing += int(np.isnan(samples[max(0, self._checked - start) :]).sum())
        self._checked = stop
        return samples

    def _place(self, record: Record, segment: Segment) -> None:
        selection, rate = self.selection, self.selection.framing.sample_rate
        # A rate of modulation has no absolute frequency.
        locate(record, rate, None if self._args.demodulate else segment.center_frequency)
        if "time" in record and rate:
            record["time"] = (record["first_sample"] + selection.lost_before(segment.start)) / rate
        name_channels(record, selection.channel_names)
        if selection.sweep:
            add_delays(record, selection.sweep)
        if len(self._args.file) > 1:
            record["file"] = as_field(self.name)
        if selection.start_time:
            add_utc(record, microseconds(selection.start_time))

    def batches(self) -> Iterator[tuple[int, list[Record]]]:
        """The records, each batch with the number of frames done."""
        selection, framing, numbering = self.selection, self.selection.framing, Numbering()
        first, center = selection.segments[0].start, selection.segments[0].center_frequency
        counter, done, due = self._counter(center), 0, 0
        for segment in selection.segments:
            if segment.center_frequency != center:
                counter = self._counter(center := segment.center_frequency)
                numbering.restart()
            # Tracks coast through a break, so they count frames as if none had been lost.
            start = segment.start
            lost = selection.lost_before(start) - selection.lost_before(first)
            due = max(due, math.ceil((start - first + round(lost)) / framing.hop))
            while count := min(
                framing.frames_in(segment.stop - start), counter.batch_frames, self.total - done
            ):
                self._time = self._time_of(start, segment)
                samples = self._read(start, start + framing.samples_in(count))
                records = counter(frames_of(samples, framing.frame_length, framing.hop), due, start)
                for record in records:
                    numbering.shift(record, done - due)
                    self._place(record, segment)
                done, due, start = done + count, due + count, start + count * framing.hop
                yield done, records

    def missing(self) -> list[str]:
        line = (
            f"warning: {counted(self._missing, 'sample')} {'is' if self._missing == 1 else 'are'} "
            "missing from the file: a frame that lacks up to a quarter is counted from the rest"
        )
        return [line] if self._missing else []

    def why_nothing(self, tally: Tally) -> str:
        selection, start = self.selection, self.selection.segments[0].start
        flaws = [selection.recording.flaws.get(channel, {}) for channel in selection.mixer.chosen]
        causes = sorted(item for each in flaws for item in each.items() if item[0] >= start)
        cause = causes[0][1] if causes else next(iter(tally.gaps))
        if self._missing:
            cause = f"too many samples are missing ({self._missing:,}): {cause}"
        return f"{self.name}: {cause}. Mend it, or count around it with --start and --frame-length"


def as_field(name: str) -> str:
    """The same file, by a name that is valid text and that no spreadsheet takes for a formula."""
    text = os.fsencode(name).decode(errors="backslashreplace")
    return f"./{text}" if text != "-" and text.startswith(tuple("=+-@\t\r")) else text
