"""`tonecount count`: the tones in a file."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tonecount import InputError, Survey
from tonecount.internal.files import (
    SWEEP_UNITS,
    OpenFile,
    ReadingHints,
    Selection,
    Span,
    array_name,
    open_files,
    open_recording,
    reading_hints,
    select,
)
from tonecount.internal.text import counted
from tonecount_cli import _flags, _job
from tonecount_cli._delays import DELAY_COLUMNS
from tonecount_cli._file_counting import FileCounting, as_field
from tonecount_cli._job import Job
from tonecount_cli._output import lines
from tonecount_cli._output.tally import Tally
from tonecount_cli._terminal import printable, progress, say

if TYPE_CHECKING:
    from tonecount_cli._output.plots.frames import FramePlot
    from tonecount_cli._output.plots.tracks import TrackPlot

    Plot = FramePlot | TrackPlot

_QUICK_BYTES = 2**22  # parsed before anyone waits


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "count",
        help="count the tones in a file",
        usage="%(prog)s FILE... [flags]",
        description="Count the tones in a file. A short file is one frame. A long one is cut "
        "into frames of several lengths, and each of its lines is listed once. What was read and "
        "assumed goes to standard error.",
    )
    parser.add_argument(
        "file",
        nargs="+",
        metavar="FILE",
        help="WAV, FLAC, SigMF, raw samples, .npy, .npz, .mat, HDF5, netCDF, Touchstone, "
        "LabVIEW, UFF, COMTRADE or CSV; - is standard input.",
    )
    output, forms = _flags.add_output_flags(parser, default_detail="full")
    forms.add_argument(
        "--track-csv", action="store_true", help="Track, and print a row of CSV for each track."
    )
    forms.add_argument(
        "--line-csv", action="store_true", help="Print a row of CSV for each line of the file."
    )
    output.add_argument("--all", action="store_true", help="Show every frame in the table.")
    output.add_argument(
        "--plot",
        type=Path,
        metavar="OUT.png",
        help="Draw the spectrum and the per-order view, with the lines on a spectrogram; or with "
        "--track the tracks.",
    )
    _flags.add_signal_flags(parser)
    _flags.add_reading_flags(parser)
    add = parser.add_argument_group("radars and network analysers").add_argument
    add(
        "--lanes",
        type=int,
        choices=[2, 4],
        help="The LVDS lanes of a capture from TI's DCA1000. --frame-length is a chirp's.",
    )
    add(
        "--sweep",
        choices=SWEEP_UNITS,
        help="A table runs over frequency, in this unit. Its tones are delays, and "
        "--frequencies, --bands and --search-band take ns.",
    )
    _job.add_flags(parser)
    parser.set_defaults(run=run)


def _framing_note(selection: Selection, total: int, args: argparse.Namespace) -> str:
    framing = selection.framing
    note = f"{counted(total, 'frame')} of {framing}"
    lengths = [segment.stop - segment.start for segment in selection.segments]
    leftover = sum(length - framing.samples_in(framing.frames_in(length)) for length in lengths)
    if leftover and args.frames is None:
        note += f", leaving {counted(leftover, 'sample')} over"
    return note + (" (--frame-length changes it)" if args.frame_length is None else "")


def _prepare_plot(args: argparse.Namespace) -> "Plot | None":
    if args.plot is None:
        return None
    if len(args.file) > 1:
        raise InputError("--plot draws one file: give it just one", "plot")
    from tonecount_cli._output.plots import frames, tracks

    return tracks.TrackPlot(args.plot) if args.track else frames.FramePlot(args.plot)


class _Outputs:
    """Gives each file its report, and all of them one table of CSV."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._rows: lines.ToneRows | None = None
        self._reports = 0

    def for_file(self, counting: FileCounting) -> lines.Output:
        args, selection, is_many = self._args, counting.selection, len(self._args.file) > 1
        if args.json:
            return lines.JsonLines(args.detail)
        if args.csv:
            extra = [*DELAY_COLUMNS * (is_many or bool(selection.sweep)), *["file"] * is_many]
            is_timed = is_many or selection.start_time is not None
            self._rows = self._rows or lines.ToneRows(counting.job, extra, timed=is_timed)
            return self._rows
        from tonecount_cli._output.report import Report
        from tonecount_cli._output.track_lives import TrackReport, TrackRows

        if args.line_csv:
            self._reports += 1
            name = as_field(counting.name) if is_many else None
            return lines.LineRows(name, has_header=self._reports == 1)
        if args.track_csv:
            self._reports += 1
            return TrackRows(selection.framing, has_header=self._reports == 1)
        if is_many:
            print("\n" * bool(self._reports) + f"==> {printable(counting.name)} <==", flush=True)
        self._reports += 1
        unit = counting.job.speed_unit
        report = Report(selection, counting.total, every_frame=args.all, speed_unit=unit)
        if not args.track:
            return report
        return TrackReport(selection.framing, report if args.all else None, counting.job.speed_unit)


def _is_surveyed(counting: FileCounting, args: argparse.Namespace) -> bool:
    is_shown = args.plot is not None or not (args.json or args.csv)
    return bool(args.line_csv or (is_shown and counting.total > 1 and not args.track))


def _is_free(selection: Selection, args: argparse.Namespace) -> bool:
    """Whether the frames' length is the command's to choose."""
    recording = selection.recording
    return not (args.frame_length or args.frames or recording.row_length or recording.sweep)


def _with_best_length(
    name: str, recording: OpenFile, job: Job, args: argparse.Namespace
) -> tuple[argparse.Namespace, Survey | None]:
    """The flags with the survey's choice in place of `auto`, and that survey."""
    free = {"frame_length": None, "hop": None, "frames": None, "track": False}
    plain = argparse.Namespace(**vars(args) | free)
    selection = select(recording, plain, job.options.get("sample_rate"))
    counting = FileCounting(name, selection, replace(job, tracking=None), plain)
    job.warm_up(counting.channels)
    counting.start_survey()
    with progress("Surveying", counting.total, wanted=counting.total > 1) as advance:
        for done, _ in counting.batches():
            advance(done)
    survey = counting.survey(longer=_is_free(selection, plain))
    length = survey.frame_length if survey else selection.framing.frame_length
    return argparse.Namespace(**vars(args) | {"frame_length": Span(length, "samples")}), survey


def _count(
    counting: FileCounting,
    args: argparse.Namespace,
    outputs: _Outputs,
    plot: "Plot | None",
    survey: Survey | None,
) -> None:
    selection, total = counting.selection, counting.total
    say(f"{counting.name}: {selection.title}")
    for note in (*selection.notes, _framing_note(selection, total, args)):
        say(f"  {note}")
    estimator = counting.estimator(selection.segments[0].center_frequency)
    counting.job.warm_up(counting.channels)
    tally, output = Tally(), outputs.for_file(counting)
    if survey is None and _is_surveyed(counting, args):
        counting.start_survey()
    # A bar would tangle with lines that scroll past on the same terminal.
    scrolls = sys.stdout.isatty() and (args.json or args.csv or args.all)
    with progress("Counting", total, wanted=total > 1 and not scrolls) as advance:
        for done, records in counting.batches():
            tally.add(records)
            if done == total and not tally.results:
                raise InputError(counting.why_nothing(tally))
            output.write(records)
            if plot:
                plot.add(records)
            advance(done)
    output.survey = survey = survey or counting.survey(longer=_is_free(selection, args))
    output.finish(tally)
    sys.stdout.flush()
    for line in (*counting.missing(), *tally.losses()):
        say(line)
    if plot:
        say(plot.draw(Path(counting.name).name, selection, estimator, survey))


def _are_one_array(job: Job, args: argparse.Namespace, hints: ReadingHints) -> bool:
    """Files of one channel each are, and others if the positions are for all of their channels."""
    if not job.is_joint or len(args.file) == 1:
        return False
    if not Path(args.file[0]).is_file():  # a pipe cannot be looked at first
        return hints.channel_count in (None, 1) and hints.datatype is not None
    try:
        with open_recording(args.file[0], hints) as first:
            channels: int = len(first.channels.names) // (1 + args.iq)
    except InputError:
        return False  # it will be said again
    return channels == 1 or len(job.options.get("positions", ())) == channels * len(args.file)


def run(args: argparse.Namespace) -> int:
    args.track |= args.track_csv
    job = Job.from_flags(args)
    rate = job.options.get("sample_rate")
    hints = replace(
        reading_hints(args, rate),
        progress=lambda task, size: progress(task, size, wanted=size > _QUICK_BYTES),
    )
    groups = [args.file] if _are_one_array(job, args, hints) else [[each] for each in args.file]
    args.file = [*map(array_name, groups)]
    plot, outputs, status = _prepare_plot(args), _Outputs(args), 0
    for name, files in zip(args.file, groups, strict=True):
        try:
            with open_files(files, hints) as recording:
                own, survey = args, None
                if args.frame_length and args.frame_length.unit == "auto":
                    own, survey = _with_best_length(name, recording, job, args)
                counting = FileCounting(name, select(recording, own, rate), job, own)
                _count(counting, own, outputs, plot, survey)
        except InputError as error:
            # One bad file does not stop the others.
            is_named = len(args.file) == 1 or str(error).startswith(f"{name}: ")
            say(f"tonecount: error: {'' if is_named else f'{name}: '}{error}")
            status = 2
    return status
