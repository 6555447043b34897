"""Results and gaps, as the JSON values of the stream protocol."""

import re
from collections.abc import Sequence
from typing import Any

from tonecount import Estimate, Tone
from tonecount.internal.results import keys
from tonecount.internal.times import later, utc_text

Record = dict[str, Any]


def is_gap(record: Record) -> bool:
    return "count" not in record


def moment(record: Record) -> float:
    """When a frame starts: in seconds, or in samples if there is no rate."""
    return float(record["time" if "time" in record else "first_sample"])


def gap(first_frame: int, frames: int, code: str, reason: str) -> Record:
    return {
        "type": "gap",
        "first_frame": first_frame,
        "frames": frames,
        "reason": reason,
        "code": code,
    }


def general_message(warning: Record) -> str:
    """A warning's words without their place and size, which differ from frame to frame."""
    message: str = warning["message"]
    if "channels" in warning:
        return re.sub(r", by \S+ dB", "", message)
    return re.sub(r" \(.*?\)", "", message) if "start" in warning else message


def name_channels(record: Record, names: Sequence[str]) -> None:
    """The library numbers channels from 0. A message for people has the names of `--channel`."""
    for warning in record.get("warnings", ()):
        if "channels" in warning:
            warning["message"] = re.sub(
                r"(?<=[( ]channel )\d+", lambda number: names[int(number[0])], warning["message"]
            )


def absolute_center(record: Record) -> float | None:
    """The centre frequency, if the tones are in hertz and so can be added to it."""
    return record.get("center_frequency") if "sample_rate" in record else None


def locate(record: Record, sample_rate: float | None, center_frequency: float | None) -> None:
    """Add to a result what only the command knows: its time, and the centre then in force."""
    if is_gap(record):
        return
    if sample_rate is not None:
        record["time"] = record["first_sample"] / sample_rate
        record["sample_rate"] = sample_rate
    if center_frequency is not None:
        record["center_frequency"] = center_frequency
    if center_frequency is not None and sample_rate is not None:
        for tone in record.get("tones", ()):
            tone["absolute_frequency"] = center_frequency + tone["frequency"]
            _move_to_end(tone, _AFTER_ABSOLUTE)
        for track in record.get("tracks", ()):
            track["absolute_frequency"] = center_frequency + track["frequency"]
    elif center_frequency is not None:  # a server adds it to cycles a sample all the same
        for each in (*record.get("tones", ()), *record.get("tracks", ())):
            each.pop("absolute_frequency", None)
    _move_to_end(record, _AFTER_WARNINGS)


def add_utc(record: Record, start_time: int | None) -> None:
    """`start_time` is when its `time` was 0, in microseconds from 1970."""
    if start_time is not None and "time" in record:
        record.pop("utc", None)  # a server's, which the command's own keys would follow
        record["utc"] = utc_text(later(start_time, record["time"]))


def _move_to_end(values: Record, names: list[str]) -> None:
    for name in names:
        if name in values:
            values[name] = values.pop(name)


def _keys_after(kind: type, name: str) -> list[str]:
    names = [each.name for each in keys(kind)]
    return names[names.index(name) + 1 :]


# A line's keys keep their places, so those that results have gained follow the command's own.
_AFTER_ABSOLUTE = _keys_after(Tone, "absolute_frequency")
_AFTER_WARNINGS = _keys_after(Estimate, "warnings")


class Numbering:
    """Numbers records that were counted in stretches as one run, in which no id comes twice."""

    def __init__(self) -> None:
        self._first_id = self._next_id = 0
        self._first_frames: dict[int, int] = {}  # of the living tracks

    def restart(self) -> None:
        """The records that follow are another tracker's, whose ids start again."""
        self._first_id = self._next_id

    def shift(self, record: Record, frames: int) -> None:
        record["first_frame" if is_gap(record) else "frame"] += frames
        if tracks := record.get("tracks"):
            for track in tracks:
                track["id"] += self._first_id
                first = track["first_frame"] + frames
                track["first_frame"] = self._first_frames.get(track["id"], first)
            self._first_frames = {track["id"]: track["first_frame"] for track in tracks}
            self._next_id = max(self._next_id, max(self._first_frames) + 1)
