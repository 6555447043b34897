"""Events as words, JSON lines or CSV. The page's `events/` has the same words and columns."""

import csv
import sys
from collections.abc import Callable
from functools import partial

import orjson

from tonecount.internal.text import counted
from tonecount_cli._records import Record
from tonecount_cli._terminal import printable

_OWN = "id", "time", "type", "stream", "frame", "count", "previous", "duration"
_OF_ENDS = "frames", "dropped", "code", "reason"
_OF_TRACKS = (
    *("frequency", "absolute_frequency", "snr_db", "bearing_deg", "elevation_deg"),
    *("range_m", "velocity_mps", "x_m", "y_m", "z_m"),
)
_COLUMNS = *_OWN, *_OF_ENDS, "track_id", *_OF_TRACKS, "stream_id", "sender"
_FORMULA_STARTS = tuple("=+-@\t\r")
_PLACES = {
    "frequency": "frequency {:z.6g}{unit}",
    "absolute_frequency": "at {:z.12g} Hz",
    "range_m": "{:z.2f} m",
    "velocity_mps": "{:+z.2f} m/s",
    "bearing_deg": "{:+z.1f}°",
    "snr_db": "{:z.1f} dB",
}


def event_writer(form: str) -> Callable[[Record], object]:
    if form == "csv":
        table = csv.DictWriter(sys.stdout, _COLUMNS, extrasaction="ignore", lineterminator="\n")
        table.writeheader()
        return partial(_write_row, table)
    return _write_json if form == "json" else _write_words


def _write_json(event: Record) -> None:
    sys.stdout.buffer.write(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))


def _write_row(table: "csv.DictWriter[str]", event: Record) -> None:
    track = event.get("track", {})
    table.writerow(
        {name: _cell(value) for name, value in (track | event).items()}
        | {"track_id": track.get("id")}
    )


def _cell(value: object) -> object:
    """Text on one line, which no spreadsheet takes for a formula."""
    if not isinstance(value, str):
        return value
    return "'" * value.startswith(_FORMULA_STARTS) + " ".join(value.splitlines())


def _write_words(event: Record) -> None:
    time = event["time"][: len("2026-03-01T09:30:12.480")].replace("T", " ")
    print(printable(f"{event['id']:>6}  {time}Z  {event['stream']}  {_words(event)}"))


def _place(event: Record) -> str:
    track, unit = event["track"], ""
    if "sample_rate" in event:  # an earlier release's events do not say
        unit = " Hz" if event["sample_rate"] else " cycles/sample"
    known = (name for name in _PLACES if track.get(name) is not None)
    return ", ".join(_PLACES[name].format(track[name], unit=unit) for name in known)


def _words(event: Record) -> str:
    match event:
        case {"type": "stream_ended", "reason": reason, "frames": frames}:
            return f"stream ended ({reason}) after {counted(frames, 'frame')}"
        case {"type": "track_started", "track": track}:
            return f"track {track['id']} started: {_place(event)}"
        case {"type": "track_ended", "track": track, "reason": reason, "duration": seconds}:
            return f"track {track['id']} ended ({reason}) after {seconds:.1f} s: {_place(event)}"
        case {"type": "count_changed", "count": count, "previous": previous}:
            return f"count {count}" + ("" if previous is None else f", from {previous}")
        case {"type": "gap", "frames": frames, "gaps": gaps, "code": code, "reason": reason}:
            return f"{counted(frames, 'frame')} in {counted(gaps, 'gap')} ({code}): {reason}"
    return str(event["type"]).replace("_", " ")
