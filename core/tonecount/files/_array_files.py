"""An array whose channels were recorded in a file each."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tonecount._errors import InputError
from tonecount.files._collection import Member, collect
from tonecount.files._opening import open_recording
from tonecount.files._recording import OpenFile, ReadingHints


def _by_number(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def array_name(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} to {Path(names[-1]).name}"


def _member(name: str, title: str, recording: OpenFile) -> Member:
    own = recording.channels.names
    names = [title] if len(own) == 1 else [f"{title}/{each}" for each in own]
    return Member(name, names, lambda: recording, recording.channels.is_complex)


@contextmanager
def open_files(names: Sequence[str], hints: ReadingHints) -> Iterator[OpenFile]:
    """The files' channels side by side, in this order. They are taken to start together."""
    if len(names) == 1:
        with open_recording(names[0], hints) as recording:
            yield recording
        return
    if len({*names}) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice} is given twice, so the array would have a copied channel")
    stems = [Path(name).stem for name in names]
    titles = stems if len({*stems}) == len(stems) else names
    with ExitStack() as files:
        opened = [files.enter_context(open_recording(name, hints)) for name in names]
        for each in opened:
            if each.row_length or each.sweep:
                raise InputError(f"{each.name}: only a series of samples can join other files")
        kind = f"{len(names)} files of {' and '.join(dict.fromkeys(each.kind for each in opened))}"
        array = collect(kind, [*map(_member, names, titles, opened)])
        array.name = array_name(names)
        if [*names] == sorted(names) != sorted(names, key=_by_number):
            array.notes.append(
                f"warning: the channels are in the order given, {', '.join(titles)}, which is not "
                "that of their numbers"
            )
        yield array
