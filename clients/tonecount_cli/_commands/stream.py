"""`tonecount stream`: the tones of a live source, as they come."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import tonecount
from tonecount import Detail, Estimator, InputError
from tonecount._units import counted
from tonecount_cli import _flags
from tonecount_cli._counting import count_here
from tonecount_cli._output import lines
from tonecount_cli._output.core_share import Probe
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import FrameCounter
from tonecount_cli._sources import open_source
from tonecount_cli._sources.intake import Intake, on_grid
from tonecount_cli._sources.source import Overflow, Source
from tonecount_cli._sources.tunings import Counting, count_each_tuning
from tonecount_cli._terminal import say

_SOURCES = """\
sources:
  -                       standard input: raw samples (--datatype), or a WAV stream
  udp://HOST:PORT         GNU Radio's UDP sink; HOST is an address of this machine
  zmq://HOST:PORT         GNU Radio's ZeroMQ sinks; tcp:// and ipc:// work too
  dca1000[://HOST:PORT]   TI's DCA1000; by default 192.168.33.30:4098
  FILE                    anything that `tonecount count` reads, at its own rate
  radar                   a simulated Doppler radar

example:
  rtl_sdr -f 433.92e6 -s 2.4e6 - | tonecount stream - --datatype cu8 --sample-rate 2.4e6
"""
_DRAIN_SECONDS = 5.0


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
    _, forms = _flags.add_output_flags(parser, default_detail="tones")
    forms.add_argument("--quiet", action="store_true", help="Print no results.")

    add = parser.add_argument_group("source").add_argument
    add(
        "--overflow",
        choices=["block", "drop"],
        help="When the counting falls behind: hold the source back, or announce a gap. "
        "Default: drop for UDP and ZeroMQ SUB, else block.",
    )
    add(
        "--idle-timeout",
        type=_flags.positive_number,
        metavar="SECONDS",
        help="Stop when a socket is silent for this long.",
    )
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
    add(
        "--speed",
        type=_flags.positive_number,
        metavar="X",
        help="Replay or simulate X times as fast.",
    )
    add("--loop", action="store_true", default=None, help="Replay the file again and again.")
    add(
        "--seed", type=_flags.whole_number(0), metavar="N", help="Of the radar's scene. Default: 0."
    )

    add = parser.add_argument_group("server", "Without --server, this process counts.").add_argument
    add("--server", metavar="URL", help="A running `tonecount serve`: http://127.0.0.1:8000.")
    add("--token", help="Its bearer token. Default: $TONECOUNT_TOKEN, which ps does not show.")
    add("--name", help="The stream's name on the server and its page.")
    add("--ca-file", metavar="FILE", help="The certificates to trust for https.")
    add(
        "--wait",
        type=_flags.positive_number,
        default=300.0,
        metavar="SECONDS",
        help="How long the server may take to become ready. Default: %(default)g.",
    )
    _flags.add_signal_flags(parser)
    _flags.add_reading_flags(parser)
    _flags.add_option_flags(parser)
    parser.set_defaults(run=run)


def _check_server_flags(args: argparse.Namespace) -> None:
    for name in ("token", "name", "ca_file"):
        if args.server is None and getattr(args, name) is not None:
            raise InputError(f"{_flags.flag_of(name)} needs --server", name)
    if args.server is not None and args.threads is not None:
        raise InputError("--threads does not apply with --server, which has its own", "threads")


def _prepare_counting(
    args: argparse.Namespace,
    source: Source,
    estimator: Estimator,
    overflow: Overflow,
    resources: ExitStack,
) -> tuple[Counting, Probe | None]:
    """What counts the blocks, and what asks a server for its load."""
    is_json = args.json or not (args.csv or args.quiet or sys.stdout.isatty())
    detail: Detail = args.detail if is_json or args.quiet else "tones"
    if args.server is None:
        tonecount.warm_up(on_compile=say)
        counter = FrameCounter(estimator, source.framing, source.is_complex, detail, args.threads)
        return lambda blocks, _: count_here(
            blocks, source.framing, source.is_complex, counter
        ), None
    from tonecount_cli._sidecar import Sidecar

    sidecar = Sidecar(args, source, estimator.options, detail, overflow, resources)
    return sidecar.count, sidecar.core_share


def _output(
    args: argparse.Namespace, source: Source, estimator: Estimator, core_share: Probe | None
) -> lines.Output:
    if args.quiet:
        return lines.Output()
    if args.csv:
        return lines.CsvRows(estimator.options.compare or ())
    if args.json or not sys.stdout.isatty():
        return lines.JsonLines(args.detail)
    from tonecount_cli._output.live import LiveTable

    return LiveTable(args.name or args.source, source.framing, core_share)


def _on_stop_signals(handler: Callable[[int, Any], object], resources: ExitStack) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        resources.callback(signal.signal, number, signal.signal(number, handler))


def _drain_on_signal(intake: Intake, resources: ExitStack) -> None:
    """The first signal ends the input, so that what has arrived is still counted."""
    deadline = threading.Timer(_DRAIN_SECONDS, os.kill, [os.getpid(), signal.SIGINT])
    resources.callback(deadline.cancel)

    def stop(number: int, frame: Any) -> None:
        if deadline.ident is not None:
            say("stopped before the last frames were counted")
            raise KeyboardInterrupt
        intake.stop()
        deadline.start()

    _on_stop_signals(stop, resources)


def _stream(args: argparse.Namespace, resources: ExitStack) -> None:
    options = _flags.given_options(args)
    _check_server_flags(args)
    # As a container's first process, the command would ignore SIGTERM while it gets ready.
    _on_stop_signals(signal.default_int_handler, resources)
    source = open_source(args, options.get("sample_rate"), resources)
    framing = source.framing
    say(source.title)
    for note in (*source.notes, f"frames of {framing}"):
        say(f"  {note}")
    # The centre frequency can change, so the options are only checked against it.
    framing.estimator(options | {"center_frequency": source.center_frequency}, source.is_complex)
    estimator = framing.estimator(options, source.is_complex)
    overflow: Overflow = args.overflow or ("block" if source.can_wait else "drop")

    def start_intake() -> Intake:
        blocks = on_grid(source.blocks, framing, args.frames)
        intake = Intake(blocks, framing, drop=overflow == "drop")
        resources.callback(intake.close)
        return intake

    # A receiver that writes to a full pipe loses samples unseen, so a pipe is read at once.
    early = start_intake() if args.source == "-" else None
    count, core_share = _prepare_counting(args, source, estimator, overflow, resources)
    intake = early or start_intake()
    _drain_on_signal(intake, resources)

    tally, output = Tally(), _output(args, source, estimator, core_share)
    try:
        for records in count_each_tuning(intake, framing, source.center_frequency, count):
            tally.add(records)
            output.write(records)
    finally:
        output.finish(tally)
    frames = tally.results + tally.gaps.total()
    leftover = max(0, intake.received - framing.samples_in(frames))
    say(f"counted {counted(tally.results, 'frame')}, leaving {counted(leftover, 'sample')} over")
    for line in tally.losses():
        say(line)


def run(args: argparse.Namespace) -> int:
    failures: tuple[type[Exception], ...] = ()
    if args.server is not None:
        from tonecount_client import ClientError

        failures = (ClientError,)
    try:
        with ExitStack() as resources:
            _stream(args, resources)
    except failures as error:
        say(f"tonecount: error: {error}")
        return 1
    return 0
