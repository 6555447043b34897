"""SigMF collections, whose recordings become channels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels
from tonecount.files._recording import OpenFile, Segment


def _tunings(member: OpenFile) -> set[float | None]:
    return {segment.center_frequency for segment in member.segments}


def _side_by_side(members: dict[str, OpenFile]) -> OpenFile:
    """Recordings of one rate and tuning as the channels of one, cut wherever any of them breaks."""
    (name, first), *others = members.items()
    for other_name, other in others:
        for what, differs in (
            ("sample rate", other.sample_rate != first.sample_rate),
            ("centre frequency", _tunings(other) != _tunings(first)),
            ("being IQ or real", other.channels.is_complex != first.channels.is_complex),
            ("their gaps", other.lost != first.lost),
        ):
            if differs:
                raise InputError(
                    f"{name} and {other_name} differ in {what}: choose one with --channel",
                    "channel",
                )
    length = min(member.length for member in members.values())
    starts = {each.start for member in members.values() for each in member.segments}
    segments = [
        Segment(start, stop, next(each for each in first.segments if each.stop > start)[2])
        for start, stop in pairwise([*sorted(each for each in starts if each < length), length])
    ]
    notes = list(dict.fromkeys(note for member in members.values() for note in member.notes))
    if any(member.length > length for member in members.values()):
        notes.append(f"the recordings differ in length, and are cut to the shortest, {length:,}")
    is_uniform = all(member.datatype == first.datatype for member in members.values())
    return replace(
        first,
        length=length,
        read=lambda start, stop: np.hstack([each.read(start, stop) for each in members.values()]),
        segments=segments,
        datatype=first.datatype if is_uniform else None,
        notes=notes,
    )


def collect(members: dict[str, OpenFile]) -> OpenFile:
    """A file with a channel for each channel of the recordings, which go by their names."""
    for name, member in members.items():
        if not member.length:
            raise InputError(f"{name} holds no samples")
    places = [
        (name, at) for name, each in members.items() for at in range(len(each.channels.names))
    ]
    names = [f"{name}:{at + 1}" if (name, 1) in places else name for name, at in places]
    kind = "SigMF collection"

    def narrow(chosen: Sequence[int]) -> OpenFile:
        used = {places[index][0]: members[places[index][0]] for index in chosen}
        columns = [place for name in used for place in places if place[0] == name]
        order = [columns.index(places[index]) for index in chosen]
        joined = _side_by_side(used)
        return replace(
            joined,
            kind=kind,
            channels=Channels([names[index] for index in chosen], joined.channels.is_complex),
            read=lambda start, stop: joined.read(start, stop)[:, order],
        )

    is_complex = all(member.channels.is_complex for member in members.values())
    return replace(narrow([0]), channels=Channels(names, is_complex), narrow=narrow)
