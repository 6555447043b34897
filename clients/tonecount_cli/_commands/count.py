"""`tonecount count`: the tones in a file."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tonecount
from tonecount import InputError
from tonecount._units import counted
from tonecount.files._opening import open_recording
from tonecount.framing import frame_view
from tonecount_cli import _flags
from tonecount_cli._output import lines
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import FrameCounter, Record, locate
from tonecount_cli._selection import Selection, reading_hints, select
from tonecount_cli._terminal import progress, say

if TYPE_CHECKING:
    from tonecount_cli._output.plot import Plot


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "count",
        help="count the tones in a file",
        usage="%(prog)s FILE [flags]",
        description="Count the tones in a file. A short file is one frame; a long one is cut "
        "into frames. What was read and assumed goes to standard error.",
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="WAV, FLAC, SigMF, raw samples, .npy, .npz, .mat or CSV; - is standard input.",
    )
    output, _ = _flags.add_output_flags(parser, default_detail="full")
    output.add_argument("--all", action="store_true", help="Show every frame in the table.")
    output.add_argument(
        "--plot", type=Path, metavar="OUT.png", help="Draw the spectrum and the per-order view."
    )
    _flags.add_signal_flags(parser)
    _flags.add_reading_flags(parser)
    _flags.add_option_flags(parser)
    parser.set_defaults(run=run)


def _batches(
    selection: Selection, counter: FrameCounter, total: int
) -> Iterator[tuple[int, list[Record]]]:
    """The records of the first `total` frames, each batch with the number of frames done."""
    framing, done = selection.framing, 0
    for start, stop, center_frequency in selection.segments:
        while count := min(framing.frames_in(stop - start), counter.batch_frames, total - done):
            samples = selection.read(start, start + framing.samples_in(count))
            records = counter(frame_view(samples, framing.frame_length, framing.hop), done, start)
            for record in records:
                locate(record, framing.sample_rate, center_frequency)
            done += count
            start += count * framing.hop
            yield done, records


def _framing_note(selection: Selection, total: int, args: argparse.Namespace) -> str:
    framing = selection.framing
    note = f"{counted(total, 'frame')} of {framing}"
    lengths = [segment.stop - segment.start for segment in selection.segments]
    leftover = sum(length - framing.samples_in(framing.frames_in(length)) for length in lengths)
    if leftover and args.frames is None:
        note += f", leaving {counted(leftover, 'sample')} over"
    return note + (" (--frame-length changes it)" if args.frame_length is None else "")


def _estimator(
    selection: Selection, options: dict[str, Any], args: argparse.Namespace
) -> tonecount.Estimator:
    try:
        return selection.framing.estimator(options, selection.mixer.is_complex)
    except InputError as error:
        if error.field != "samples" or args.frame_length is not None:
            raise
        # The library would ask for longer frames, which this file does not have.
        samples = counted(selection.framing.frame_length, "sample")
        advice = " in a row (--layout)" if selection.recording.row_length else ""
        raise InputError(
            f"{args.file}: too few samples to count a tone: {samples}{advice}"
        ) from None


def _prepare_plot(path: Path | None) -> "Plot | None":
    if path is None:
        return None
    from tonecount_cli._output.plot import Plot

    return Plot(path)


def run(args: argparse.Namespace) -> int:
    options = _flags.given_options(args)
    plot = _prepare_plot(args.plot)
    given_rate = options.get("sample_rate")
    with open_recording(args.file, reading_hints(args, given_rate)) as recording:
        selection = select(recording, args, given_rate)
        framing, is_complex = selection.framing, selection.mixer.is_complex
        total = sum(framing.frames_in(stop - start) for start, stop, _ in selection.segments)
        total = min(total, args.frames or total)
        say(f"{args.file}: {selection.title}")
        for note in (*selection.notes, _framing_note(selection, total, args)):
            say(f"  {note}")
        estimator = _estimator(selection, options, args)
        tonecount.warm_up(on_compile=say)

        if args.json:
            output: lines.Output = lines.JsonLines(args.detail)
        elif args.csv:
            output = lines.CsvRows(options.get("compare", ()))
        else:
            from tonecount_cli._output.report import Report

            output = Report(framing, total, every_frame=args.all)
        needs_orders = total == 1 or (args.json and args.detail == "full")
        counter = FrameCounter(
            estimator, framing, is_complex, "full" if needs_orders else "tones", args.threads
        )
        tally = Tally()
        # A bar would tangle with lines that scroll past on the same terminal.
        scrolls = sys.stdout.isatty() and (args.json or args.csv or args.all)
        with progress("Counting", total, wanted=total > 1 and not scrolls) as advance:
            for done, records in _batches(selection, counter, total):
                tally.add(records)
                if done == total and not tally.results:
                    raise InputError(f"{args.file}: {_why_nothing(selection, tally)}")
                output.write(records)
                if plot:
                    plot.add(records)
                advance(done)
        output.finish(tally)
        for line in tally.losses():
            say(line)
        if plot:
            say(plot.draw(Path(args.file).name, selection, estimator))
    return 0


def _why_nothing(selection: Selection, tally: Tally) -> str:
    start = selection.segments[0].start
    flaws = [selection.recording.flaws.get(channel, {}) for channel in selection.mixer.chosen]
    causes = sorted(item for each in flaws for item in each.items() if item[0] >= start)
    cause = causes[0][1] if causes else next(iter(tally.gaps))
    return f"{cause}. Mend it, or count around it with --start and --frame-length"
