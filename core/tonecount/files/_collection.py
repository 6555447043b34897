"""Files in which channels are recordings of their own, each with its rate and length."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples
from tonecount.files._recording import OpenFile, Segment

_LISTED = 8


class Member(NamedTuple):
    title: str
    names: Sequence[str]
    """Of its channels."""
    open: Callable[[], OpenFile]
    """Called only if it is chosen, so that one bad member does not bar the others."""
    is_complex: bool = False


def _traits(member: OpenFile) -> dict[str, object]:
    return {
        "sample rate": member.sample_rate and member.sample_rate.value,
        "centre frequency": {each.center_frequency for each in member.segments} or {None},
        "being IQ or real": member.channels.is_complex,
        "their gaps": member.lost,
    }


def _late_starts(titles: list[str], members: list[OpenFile]) -> list[str]:
    """A shift of one sample between channels already turns a bearing."""
    starts = {each.first_time: title for title, each in zip(titles, members, strict=True)}
    timed = sorted((time, title) for time, title in starts.items() if time is not None)
    if len(timed) < 2:
        return []
    (early, first), (late, last) = timed[0], timed[-1]
    return [
        f"warning: the times of {last} start {late - early:g} later than those of {first}, but "
        "their first rows are taken together: cut them to one start, or give a small lag in "
        "--channel-delays"
    ]


def _side_by_side(titles: list[str], members: list[OpenFile]) -> OpenFile:
    """Recordings of one rate and tuning as the channels of one, cut wherever any of them breaks."""
    for title, other in zip(titles, members, strict=True):
        for what, value in _traits(members[0]).items():
            if _traits(other)[what] != value:
                raise InputError(
                    f"{titles[0]} and {title} differ in {what}: choose one with --channel",
                    "channel",
                )

    def padded(member: OpenFile, start: int, stop: int) -> Samples:
        block = member.missing(stop - start)
        if start < member.length:
            block[: member.length - start] = member.read(start, min(stop, member.length))
        return block

    longest = max(members, key=lambda each: each.length)
    own = longest.segments or [Segment(0, longest.length)]
    starts = {0, *(each.start for member in members for each in member.segments)}
    segments = [
        Segment(start, stop, next(each for each in own if each.stop > start).center_frequency)
        for start, stop in pairwise([*sorted(starts), longest.length])
    ]
    channels = [(each, at) for each in members for at in range(len(each.channels.names))]
    notes = dict.fromkeys(note for each in members for note in each.notes)
    is_uniform = len({(each.datatype, each.length) for each in members}) == 1
    return replace(
        longest,
        read=lambda start, stop: np.hstack([padded(each, start, stop) for each in members]),
        segments=segments,
        extents={index: each.extent(at) for index, (each, at) in enumerate(channels)},
        flaws={index: each.flaws.get(at, {}) for index, (each, at) in enumerate(channels)},
        datatype=longest.datatype if is_uniform else None,
        notes=[*notes, *_late_starts(titles, members)],
    )


def _only(recording: OpenFile, chosen: Sequence[int]) -> OpenFile:
    if recording.narrow is not None:
        return recording.narrow(chosen)
    names = [recording.channels.names[at] for at in chosen]
    return replace(
        recording,
        channels=Channels(names, recording.channels.is_complex),
        read=lambda start, stop: recording.read(start, stop)[:, chosen],
        extents={index: recording.extent(at) for index, at in enumerate(chosen)},
        flaws={index: recording.flaws.get(at, {}) for index, at in enumerate(chosen)},
    )


def unsettled(
    kind: str, channels: Channels, narrow: Callable[[Sequence[int]], OpenFile]
) -> OpenFile:
    """A file that has no rate and no length until its channels are chosen."""
    whole = cache(lambda: narrow(range(len(channels.names))))
    return OpenFile(kind, channels, 0, lambda start, stop: whole().read(start, stop), narrow=narrow)


def collect(kind: str, members: Sequence[Member]) -> OpenFile:
    """A file with a channel for each channel of its members."""
    places = [(number, at) for number, each in enumerate(members) for at in range(len(each.names))]
    names = [name for each in members for name in each.names]

    def narrow(chosen: Sequence[int]) -> OpenFile:
        wanted: dict[int, list[int]] = {}
        for index in chosen:
            wanted.setdefault(places[index][0], []).append(places[index][1])
        joined = _side_by_side(
            [members[number].title for number in wanted],
            [_only(members[number].open(), own) for number, own in wanted.items()],
        )
        columns = [(number, at) for number, own in wanted.items() for at in own]
        offered = Channels([names[places.index(at)] for at in columns], joined.channels.is_complex)
        order = [columns.index(places[index]) for index in chosen]
        return _only(replace(joined, kind=kind, channels=offered), order)

    return unsettled(kind, Channels(names, all(each.is_complex for each in members)), narrow)


def part_number(wanted: str | None) -> int:
    """From 0: the part of a file that `--variable` names."""
    if wanted is not None and not (wanted.isdecimal() and len(wanted) < 9 and int(wanted)):
        raise InputError("--variable takes the number of a part of this file, from 1", "variable")
    return int(wanted or 1) - 1


def part_notes(parts: Sequence[str], number: int) -> list[str]:
    """What to say of a file whose `parts` follow each other, and differ in rate or channels."""
    entries = [f"{index}: {part}" for index, part in enumerate(parts, 1)]
    listing = "; ".join(entries[:_LISTED]) + "; ..." * (len(entries) > _LISTED)
    if number >= len(parts):
        raise InputError(f"--variable: there is no part {number + 1} ({listing})", "variable")
    note = f"only part {number + 1} of {len(parts)} is read (--variable chooses from {listing})"
    return [note] * (len(parts) > 1)
