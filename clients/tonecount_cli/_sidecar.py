"""Counting a stream's frames on a server."""

import argparse
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from tonecount import Detail, Options
from tonecount.datatypes import Datatype
from tonecount.files._channels import Samples
from tonecount_cli._records import Record
from tonecount_cli._sources.source import Hole, Overflow, Source
from tonecount_cli._terminal import say
from tonecount_client import Client, Lost, Stream


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def open_stream(
    args: argparse.Namespace, source: Source, options: Options, detail: Detail, overflow: Overflow
) -> Iterator[Stream]:
    """Wait for the server and open a stream, which reconnects for as long as it takes."""
    logger, handler = logging.getLogger("tonecount_client"), _Say(logging.WARNING)
    logger.addHandler(handler)
    verify = args.ca_file or True
    try:
        with Client(args.server, token=args.token, verify=verify, retry_for=math.inf) as client:
            say(f"  waiting for {client.url}")
            client.wait_until_ready(args.wait)
            with client.stream(
                datatype=source.datatype,
                frame_length=source.framing.frame_length,
                hop=source.framing.hop,
                name=args.name,
                detail=detail,
                overflow=overflow,
                **options.given(),
            ) as stream:
                say(f"  streaming to {client.url}")
                yield stream
    finally:
        logger.removeHandler(handler)


def count_there(
    blocks: Iterable[Samples | Hole], stream: Stream, datatype: Datatype
) -> Iterator[list[Record]]:
    pieces = (
        Lost(samples=block.length, reason=block.reason)
        if isinstance(block, Hole)
        else datatype.encode(block)
        for block in blocks
    )
    for event in stream.feed(pieces):
        yield [each.to_dict() for each in (event, *stream.poll())]
