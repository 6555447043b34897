"""What the commands with live sources share: their flags, their signals and their loop."""

import argparse
import os
import signal
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from tonecount import Detail, InputError
from tonecount.internal.times import Clock
from tonecount_cli import _flags
from tonecount_cli._output.core_share import Probe
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import add_utc, name_channels
from tonecount_cli._sources.intake import Intake, on_grid
from tonecount_cli._sources.source import Overflow, Source
from tonecount_cli._sources.tunings import Counting, count_each_tuning
from tonecount_cli._terminal import progress, say

_DRAIN_SECONDS = 5.0
_Bar = Callable[[], AbstractContextManager[Callable[[int], None]]]


def add_source_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags for a source's pace, and return their group."""
    group = parser.add_argument_group("source")
    add = group.add_argument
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
        "--speed",
        type=_flags.positive_number,
        metavar="X",
        help="Replay or simulate at X times the real pace.",
    )
    add("--loop", action="store_true", default=None, help="Replay the file again and again.")
    add(
        "--seed", type=_flags.whole_number(0), metavar="N", help="Of the radar's scene. Default: 0."
    )
    return group


def add_access_flags(add: Callable[..., Any]) -> None:
    add("--token", help="Its bearer token. Default: $TONECOUNT_TOKEN, which ps does not show.")
    add("--ca-file", metavar="FILE", help="The certificates to trust for https.")


def add_server_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("server", "Without --server, this process counts.").add_argument
    add("--server", metavar="URL", help="A running `tonecount serve`: http://127.0.0.1:8000.")
    add_access_flags(add)
    add("--name", help="The stream's name on the server and its page.")
    add(
        "--hold",
        type=_flags.finite_number,
        metavar="SECONDS",
        help="How long a count must last to be an event. Default: 1.",
    )
    add(
        "--wait",
        type=_flags.positive_number,
        default=300.0,
        metavar="SECONDS",
        help="How long the server may take to become ready. Default: %(default)g.",
    )


def _check_server_flags(args: argparse.Namespace) -> None:
    for name in ("token", "name", "ca_file", "hold"):
        if args.server is None and getattr(args, name) is not None:
            raise InputError(f"{_flags.flag_of(name)} needs --server", name)
    if args.server is not None and args.threads is not None:
        raise InputError("--threads does not apply with --server, which has its own", "threads")


def _overflow(args: argparse.Namespace, source: Source) -> Overflow:
    return args.overflow or ("block" if source.can_wait else "drop")


def announce(source: Source, *notes: str) -> None:
    say(source.title)
    for note in (*source.notes, *notes):
        say(f"  {note}")


def on_server(
    args: argparse.Namespace,
    source: Source,
    settings: dict[str, Any],
    detail: Detail,
    clock: Clock | None,
    resources: ExitStack,
) -> tuple[Counting, Probe]:
    """What counts the blocks on a stream with these `settings`, and what asks for its load."""
    from tonecount_cli._sidecar import Sidecar

    settings = settings | {"detail": detail, "overflow": _overflow(args, source)}
    sidecar = Sidecar(args, source, settings, clock, resources)
    return sidecar.count, sidecar.core_share


def _on_stop_signals(handler: Callable[[int, Any], object], resources: ExitStack) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        resources.callback(signal.signal, number, signal.signal(number, handler))


def interrupt_on_signals(resources: ExitStack) -> None:
    """As a container's first process, the command would otherwise ignore SIGTERM."""
    _on_stop_signals(signal.default_int_handler, resources)


def _drain_on_signal(intake: Intake, resources: ExitStack) -> None:
    """The first signal ends the input, so that what has arrived is still counted."""
    deadline = threading.Timer(_DRAIN_SECONDS, os.kill, [os.getpid(), signal.SIGINT])
    resources.callback(deadline.cancel)
    first = threading.Lock()  # a second signal may arrive inside the handler of the first

    def stop(number: int, frame: Any) -> None:
        if not first.acquire(blocking=False):
            say("stopped before the last frames were counted")
            raise KeyboardInterrupt
        intake.stop()
        deadline.start()

    _on_stop_signals(stop, resources)


def pump(
    args: argparse.Namespace,
    source: Source,
    prepare: Callable[[], tuple[Counting, Probe | None]],
    open_output: Callable[[Probe | None], Output],
    resources: ExitStack,
    noun: str = "frame",
    bar: _Bar = lambda: progress("", 0, wanted=False),
) -> tuple[Tally, int]:
    """Count the source until it ends or is stopped. Returns the totals, and the samples taken."""
    framing, drop = source.framing, _overflow(args, source) == "drop"

    def start_intake() -> Intake:
        blocks = on_grid(source.blocks, framing, args.frames)
        intake = Intake(blocks, framing, drop=drop, channels=source.channel_count or 1)
        resources.callback(intake.close)
        return intake

    # A receiver that writes to a full pipe loses samples unseen, so a pipe is read at once.
    early = start_intake() if args.source == "-" else None
    count, core_share = prepare()
    intake = early or start_intake()
    _drain_on_signal(intake, resources)

    tally, output = Tally(noun), open_output(core_share)
    try:
        with bar() as advance:
            center, has_absolute = source.center_frequency, not getattr(args, "demodulate", None)
            for records in count_each_tuning(intake, framing, center, count, has_absolute):
                for record in records if source.start_time is not None else ():
                    add_utc(record, source.start_time)
                for record in records if source.channel_names else ():
                    name_channels(record, source.channel_names)
                tally.add(records)
                output.write(records)
                advance(tally.results)
    finally:
        output.finish(tally)
    return tally, intake.received


def run(args: argparse.Namespace, command: Callable[[argparse.Namespace, ExitStack], None]) -> int:
    """The exit status is 1 if the server cannot be used."""
    _check_server_flags(args)
    failures: tuple[type[Exception], ...] = ()
    if args.server is not None:
        from tonecount_client import ClientError

        failures = (ClientError,)
    try:
        with ExitStack() as resources:
            interrupt_on_signals(resources)
            command(args, resources)
    except failures as error:
        say(f"tonecount: error: {error}")
        return 1
    return 0
