"""`tonecount events`: what has happened on a server, and what happens next."""

import argparse
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from tonecount_cli import _flags, _streaming
from tonecount_cli._output.events import event_writer
from tonecount_cli._sidecar import connect
from tonecount_cli._terminal import say
from tonecount_client import Client, ClientError, Event

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_EVENTS_A_CALL = 5000  # so that a whole history is never in memory


def _moment(text: str) -> datetime:
    if ago := re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?)([smhd])", text):
        return datetime.now(UTC) - timedelta(seconds=float(ago[1]) * _SECONDS[ago[2]])
    return _flags.time_of_day(text, "or a span such as 10m or 2h")


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "events",
        help="list or follow what has happened on a server",
        description="List a server's events, oldest first: streams and tracks that started and "
        "ended, changes of count, and gaps. A terminal gets a line of words for each, and a pipe "
        "gets JSON lines. A TIME is ISO 8601, in UTC unless it says otherwise, or so long ago: "
        "90s, 10m, 2h, 7d.",
    )
    add = parser.add_argument
    add("-f", "--follow", action="store_true", help="Go on live, through the server's restarts.")
    add("--stream", metavar="NAME", help="Only this stream's: its name, or else its id.")
    add("--type", metavar="TYPE,...", help="Only these, such as track_started,track_ended.")
    add("--since", type=_moment, metavar="TIME", help="From this time on.")
    add("--until", type=_moment, metavar="TIME", help="Before this time.")
    add("--after", type=_flags.whole_number(0), metavar="ID", help="Only those with a higher id.")
    add("--last", type=_flags.whole_number(0), metavar="N", help="Start N events before the end.")
    add("--limit", type=_flags.whole_number(1), metavar="N", help="Stop after so many.")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="Print a line of JSON for each event.")
    add("--csv", action="store_true", help="Print a row of CSV for each event.")
    add = parser.add_argument_group("server").add_argument
    add("--server", metavar="URL", help="Default: $TONECOUNT_URL, or http://127.0.0.1:8000.")
    _streaming.add_access_flags(add)
    parser.set_defaults(run=run)


def _chosen(client: Client, args: argparse.Namespace) -> Iterator[Event]:
    choice = {name: getattr(args, name) for name in ("stream", "type", "since", "until")}
    place, left = {"after": args.after, "last": args.last}, args.limit or math.inf
    if args.follow:
        yield from client.events(**choice, **place, limit=args.limit, follow=True)
        return
    while left and (events := client.events(**choice, **place, limit=min(left, _EVENTS_A_CALL))):
        yield from events
        if len(events) < _EVENTS_A_CALL:
            return
        place, left = {"after": events[-1].id}, left - len(events)


def run(args: argparse.Namespace) -> int:
    """The exit status is 1 if the server cannot be used. Ctrl-C is the way to stop following."""
    form = "csv" if args.csv else "json" if args.json or not sys.stdout.isatty() else "words"
    count, endings = 0, [KeyboardInterrupt] * args.follow
    try:
        with ExitStack() as resources, suppress(*endings):
            _streaming.interrupt_on_signals(resources)
            client = connect(args, resources, **{"retry_for": math.inf} if args.follow else {})
            write = event_writer(form)
            for event in _chosen(client, args):
                write(event.to_dict())
                count += 1
                if args.follow:
                    sys.stdout.flush()
    except ClientError as error:
        say(f"tonecount: error: {error}")
        return 1
    if not (count or args.follow):
        say("no events")
    return 0
