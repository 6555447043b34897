"""A file, replayed at its own rate."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack

from tonecount import InputError
from tonecount.internal.files import Selection, open_files, reading_hints, select
from tonecount_cli._sources.pacing import paced
from tonecount_cli._sources.source import Block, Hole, Source, Tuning, exact_datatype

_BLOCK_SECONDS = 0.02
_BREAK = "the recording has a break, or starts again"


def _once(selection: Selection, size: int) -> Iterator[Block]:
    """Each segment starts a frame: the first that is not before its true time."""
    hop, first = selection.framing.hop, selection.segments[0].start
    position = 0
    for start, stop, center in selection.segments:
        if start != first:
            due = start - first + round(selection.lost_before(start) - selection.lost_before(first))
            length = max(0, due - position)
            length += -(position + length) % hop
            yield Hole(length, _BREAK)
            position += length
        yield Tuning(center)
        for at in range(start, stop, size):
            yield selection.read(at, min(stop, at + size))
        position += stop - start


def _blocks(selection: Selection, size: int, loop: bool) -> Iterator[Block]:
    yield from _once(selection, size)
    while loop:
        yield Hole(0, _BREAK)
        yield from _once(selection, size)


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    names = [args.source, *args.more_files]
    recording = resources.enter_context(open_files(names, reading_hints(args, rate)))
    selection = select(recording, args, rate)
    if selection.sweep is not None:
        raise InputError("a sweep over frequency cannot be replayed: use tonecount count", "source")
    if selection.framing.sample_rate is None:
        raise InputError(
            f"{args.source} states no rate to replay it at: give --sample-rate", "sample_rate"
        )
    per_second = selection.framing.sample_rate * (args.speed or 1.0)
    size = int(min(2**17 // (len(selection.mixer.rows) or 1), max(1, per_second * _BLOCK_SECONDS)))
    return Source(
        f"{recording.name}: {selection.title}",
        selection.framing,
        selection.segments[0].center_frequency,
        exact_datatype(selection.mixer, selection.recording.datatype),
        paced(_blocks(selection, size, args.loop), per_second),
        notes=selection.notes,
        channel_names=selection.mixer.rows,
        start_time=selection.time_of(selection.segments[0].start),
    )
