"""`tonecount stream`: the tones of a live source, as they come."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

from tonecount import Detail
from tonecount.internal.files import Samples
from tonecount.internal.text import counted
from tonecount.internal.times import Clock
from tonecount_cli import _flags, _job, _streaming
from tonecount_cli._counters import FrameCounter
from tonecount_cli._counting import count_here
from tonecount_cli._job import Job
from tonecount_cli._output import lines
from tonecount_cli._output.core_share import Probe
from tonecount_cli._records import Record
from tonecount_cli._sources import open_source
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.tunings import Counting
from tonecount_cli._terminal import say

_SOURCES = """\
sources:
  -                       standard input: raw samples (--datatype), or a WAV stream
  udp://HOST:PORT         GNU Radio's UDP sink; HOST is an address of this machine
  zmq://HOST:PORT         GNU Radio's ZeroMQ sinks; tcp:// and ipc:// work too
  dca1000[://HOST:PORT]   TI's DCA1000; by default 192.168.33.30:4098
  FILE                    anything that `tonecount count` reads, at its own rate
  FILE FILE... --joint    an array with a file for each channel
  radar                   a simulated Doppler radar

example:
  rtl_sdr -f 433.92e6 -s 2.4e6 - | tonecount stream - --datatype cu8 --sample-rate 2.4e6
"""


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "stream",
        help="count the tones of a live source",
        usage="%(prog)s SOURCE [flags]",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Count the tones of a live source, until it ends or Ctrl-C stops it.\n"
        f"A terminal gets a live table, and a pipe gets JSON lines.\n\n{_SOURCES}",
    )
    parser.add_argument("source", metavar="SOURCE", help="One of the sources above.")
    parser.add_argument(
        "more_files",
        nargs="*",
        default=[],
        metavar="FILE",
        help="With --joint, an array's other channels.",
    )
    _, forms = _flags.add_output_flags(parser, default_detail="tones")
    forms.add_argument("--quiet", action="store_true", help="Print no results.")

    add = _streaming.add_source_flags(parser).add_argument
    add(
        "--udp-header",
        choices=["none", "sequence", "sequence-size"],
        help="The UDP sink's header. Default: judged from the first packets.",
    )
    add(
        "--zmq-socket",
        choices=["sub", "pull", "req"],
        help="For a PUB, a PUSH or a REP sink. Default: sub.",
    )
    add("--zmq-key", metavar="KEY", help="The PUB sink's key. Default: any.")
    add("--lanes", type=int, choices=[2, 4], help="The DCA1000's LVDS lanes. Default: 2.")
    _streaming.add_server_flags(parser)
    _flags.add_signal_flags(parser)
    _flags.add_reading_flags(parser)
    _job.add_flags(parser)
    parser.set_defaults(run=run)


def _server_settings(job: Job, source: Source) -> dict[str, Any]:
    framing = source.framing
    settings = {"frame_length": framing.frame_length, "hop": framing.hop} | job.options
    settings |= {"sample_rate": framing.sample_rate} if framing.sample_rate else {}
    settings |= {"channel_count": source.channel_count} if job.is_joint else {}
    if job.tracking:
        settings |= {"track": True} | job.tracking.model_dump(exclude_unset=True)
    return settings


def _prepare_counting(
    args: argparse.Namespace, job: Job, source: Source, resources: ExitStack
) -> tuple[Counting, Probe | None]:
    """What counts the blocks, and what asks a server for its load."""
    is_json = args.json or not (args.csv or args.quiet or sys.stdout.isatty())
    detail: Detail = args.detail if is_json or args.quiet else "tones"
    if args.server is not None:
        start, period = source.start_time, source.framing.hop / (source.framing.sample_rate or 1)
        clock, settings = (
            None if start is None else Clock(start, period),
            _server_settings(job, source),
        )
        return _streaming.on_server(args, source, settings, detail, clock, resources)
    framing, is_complex, channels = source.framing, source.is_complex, source.channel_count
    job.warm_up(channels or 1)

    def count(blocks: Iterable[Samples | Hole], center: float | None) -> Iterator[list[Record]]:
        center = center if job.needs_center else None
        estimator = job.estimator(framing, is_complex, channels or 1, center)
        counter = FrameCounter(estimator, framing, is_complex, detail, args.threads, job.tracking)
        return count_here(blocks, framing, is_complex, counter, channels)

    return count, None


def _output(
    args: argparse.Namespace, job: Job, source: Source, core_share: Probe | None
) -> lines.Output:
    if args.quiet:
        return lines.Output()
    if args.csv:
        return lines.ToneRows(job, timed=source.start_time is not None)
    if args.json or not sys.stdout.isatty():
        return lines.JsonLines(args.detail)
    from tonecount_cli._output.live import LiveTable, of_frames

    subject = of_frames(source.framing, job.speed_unit, tracked=job.tracking is not None)
    return LiveTable(args.name or args.source, subject, core_share)


def _stream(args: argparse.Namespace, resources: ExitStack) -> None:
    job = Job.from_flags(args)
    source = open_source(args, job.options.get("sample_rate"), resources)
    framing = source.framing
    _streaming.announce(source, f"frames of {framing}")
    job.estimator(framing, source.is_complex, source.channel_count or 1, source.center_frequency)
    tally, received = _streaming.pump(
        args,
        source,
        partial(_prepare_counting, args, job, source, resources),
        partial(_output, args, job, source),
        resources,
    )
    leftover = max(0, received - framing.samples_in(tally.results + tally.gaps.total()))
    say(f"counted {counted(tally.results, 'frame')}, leaving {counted(leftover, 'sample')} over")
    for line in tally.losses():
        say(line)


def run(args: argparse.Namespace) -> int:
    return _streaming.run(args, _stream)
