"""Counting a stream's frames on a server."""

import argparse
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

from tonecount import InputError
from tonecount.datatypes import Datatype
from tonecount.internal.files import Samples
from tonecount.internal.times import Clock, utc_text
from tonecount_cli._records import Record
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._terminal import say
from tonecount_client import Client, Lost, Stream

_SHOWN = {"center_frequency": "absolute frequencies", "start_time": "times of day"}


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def connect(args: argparse.Namespace, resources: ExitStack, **patience: Any) -> Client:
    """A client of the server that the flags name, whose warnings go to standard error."""
    logger, handler = logging.getLogger("tonecount_client"), _Say(logging.WARNING)
    logger.addHandler(handler)
    resources.callback(logger.removeHandler, handler)
    client = Client(args.server, token=args.token, verify=args.ca_file or True, **patience)
    return resources.enter_context(client)


class Sidecar:
    """Waits for the server, and then reconnects for as long as it takes.

    A server's stream has one centre frequency, so each retune opens another of the same name.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        source: Source,
        settings: dict[str, Any],
        clock: Clock | None,
        resources: ExitStack,
    ) -> None:
        self._client = client = connect(args, resources, retry_for=math.inf)
        say(f"  waiting for {client.url}")
        client.wait_until_ready(args.wait)
        self._datatype = Datatype.parse(source.datatype)
        self._new_stream = partial(
            client.stream, datatype=source.datatype, name=args.name, hold=args.hold, **settings
        )
        self._connection = resources.enter_context(ExitStack())
        self._clock, self._frames = clock, 0  # those of the earlier streams
        self._unknown: set[str] = set()  # keys that an older server has refused
        # Opened now, so that a refusal comes before the source is read.
        self._stream, self._is_used = self._open(source.center_frequency), False
        say(f"  streaming to {client.url}")

    def _open(self, center: float | None) -> Stream:
        self._connection.close()
        start_time = utc_text(self._clock.at(self._frames)) if self._clock else None
        wishes: dict[str, Any] = {"center_frequency": center, "start_time": start_time}
        while True:
            given = {k: v for k, v in wishes.items() if v is not None and k not in self._unknown}
            try:
                return self._connection.enter_context(self._new_stream(**given))
            except InputError as error:
                if error.field not in given:
                    raise
                self._unknown.add(error.field)
                say(f"  this server is too old to show {_SHOWN[error.field]} to its watchers")

    def core_share(self) -> float | None:
        """How much of one of the server's cores this stream takes."""
        own = (each for each in self._client.streams() if each.id == self._stream.id)
        return next((each.core_share for each in own), None)

    def count(
        self, blocks: Iterable[Samples | Hole], center: float | None
    ) -> Iterator[list[Record]]:
        if self._is_used:
            self._frames += self._stream.summary.frames
            self._stream = self._open(center)
        stream, self._is_used = self._stream, True
        pieces = (
            Lost(samples=block.length, reason=block.reason)
            if isinstance(block, Hole)
            else self._datatype.encode(block)
            for block in blocks
        )
        for event in stream.feed(pieces):
            yield [each.to_dict() for each in (event, *stream.poll())]
