"""Each track of a file as one row: for people, and as CSV."""

import csv
import sys
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from tonecount.internal.files import Framing
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._output import tables
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, moment

_DIGITS = 10  # steps in a bin, of the frequencies that are shown
_SUMMARISED = "frequency", "absolute_frequency", "velocity_mps", "bearing_deg", "elevation_deg"
_CSV_COLUMNS = (
    *("track", "start", "stop", "duration"),
    *(name + end for name in _SUMMARISED for end in ("", "_low", "_high")),
    *("snr_db", "seen", "harmonic", "harmonic_of", "file"),
)


@dataclass
class _Life:
    """A track from the frame that confirmed it to the last that saw it."""

    last: Record
    start: float
    stop: float
    frames: int = 0
    lived: int = 0
    """The frames so far, with those after `stop`."""
    values: "dict[str, array[float]]" = field(default_factory=dict)
    """In the frames that saw it."""
    harmonics: Counter[tuple[int, int] | None] = field(default_factory=Counter)
    """Its frames by its harmonic and the id of its family's lowest, if that is another's."""

    def note(self, track: Record) -> None:
        for name in *_SUMMARISED, "snr_db":
            if track.get(name) is not None:
                self.values.setdefault(name, array("d")).append(track[name])

    def row(self, length: float) -> Record:
        """Each quantity's median, and its lowest and its highest."""
        stop = self.stop + length
        row = {"track": self.last["id"], "start": self.start, "stop": stop}
        row["duration"] = stop - self.start
        for name, values in self.values.items():
            spread = (
                _angles(values) if name == "bearing_deg" else np.percentile(values, [50, 0, 100])
            )
            row |= zip((name, f"{name}_low", f"{name}_high"), spread.tolist(), strict=True)
        row["seen"] = self.harmonics.total() / max(self.frames, 1)
        if usual := next(iter(self.harmonics.most_common(1)), (None,))[0]:
            row["harmonic"], row["harmonic_of"] = usual
        return row


def _angles(degrees: "array[float]") -> np.ndarray:
    """The median and the ends of bearings, which may pass through ±180°."""
    spread = np.percentile(np.unwrap(degrees, period=360), [50, 0, 100])
    return np.asarray(np.where(abs(spread) > 180, (spread + 180) % 360 - 180, spread))


class _Lives(Output):
    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._lives: dict[int, _Life] = {}
        self._counts: Counter[int] = Counter()
        self._file: str | None = None

    def write(self, records: list[Record]) -> None:
        for record in (each for each in records if "tracks" in each):
            tracks, time, self._file = record["tracks"], moment(record), record.get("file")
            self._counts[len(tracks)] += 1
            by_height = sorted(tracks, key=lambda each: (-abs(each["harmonic"]), each["harmonic"]))
            lowest = {track["family"]: track["id"] for track in by_height}
            for track in tracks:
                is_new = track["id"] not in self._lives
                life = self._lives.setdefault(track["id"], _Life(track, time, time))
                life.lived += 1
                if track["seen"] or is_new:
                    head = lowest[track["family"]]
                    life.last, life.stop, life.frames = track, time, life.lived
                    life.harmonics[None if head == track["id"] else (track["harmonic"], head)] += 1
                    life.note(track)

    def _rows(self) -> list[Record]:
        length = self._framing.frame_length / (self._framing.sample_rate or 1)
        return [self._lives[each].row(length) for each in sorted(self._lives)]


class TrackRows(_Lives):
    """Several files share the first one's header."""

    def __init__(self, framing: Framing, *, has_header: bool) -> None:
        super().__init__(framing)
        self._has_header = has_header

    def finish(self, tally: Tally) -> None:
        writer = csv.DictWriter(
            sys.stdout, _CSV_COLUMNS, extrasaction="ignore", lineterminator="\n"
        )
        if self._has_header:
            writer.writeheader()
        writer.writerows(row | {"file": self._file} for row in self._rows())


class TrackReport(_Lives):
    """After `frames`, which is the report of each frame if that is wanted too."""

    def __init__(self, framing: Framing, frames: Output | None, speed_unit: str) -> None:
        super().__init__(framing)
        self._frames, self._speed_unit = frames, speed_unit

    def write(self, records: list[Record]) -> None:
        if self._frames:
            self._frames.write(records)
        super().write(records)

    def finish(self, tally: Tally) -> None:
        if self._frames:
            self._frames.finish(tally)
            print()
        tables.print_apart(tables.console(), self._summarise(tally))

    def _table(self) -> RenderableType:
        framing, rows, speed_unit = self._framing, self._rows(), self._speed_unit
        rate, step = framing.sample_rate, framing.bin_width / _DIGITS
        unit, tick = ("s", framing.hop / rate) if rate else ("samples", 1)

        def spell(name: str, value: float | None) -> str:
            if value is None or name.endswith("_deg"):
                return tables.degrees(value)
            is_speed = name == "velocity_mps"
            return tables.speed(value, speed_unit) if is_speed else to_resolution(value, step)

        def medians(name: str) -> list[str]:
            return [spell(name, row.get(name)) for row in rows]

        def ranges(name: str) -> list[str]:
            ends = ([spell(name, row.get(f"{name}_{e}")) for e in ("low", "high")] for row in rows)
            return [f"{low} to {high}" * (low != high) for low, high in ends]

        latest = [self._lives[row["track"]].last for row in rows]
        columns = {  # spaces tell the ranges' headings apart
            "track": [str(row["track"]) for row in rows],
            f"from ({unit})": [to_resolution(row["start"], tick) for row in rows],
            f"for ({unit})": [to_resolution(row["duration"], tick) for row in rows],
            f"frequency ({tables.frequency_unit(framing)})": medians("frequency"),
            "range": ranges("frequency"),
            "absolute (Hz)": medians("absolute_frequency"),
            f"speed ({speed_unit})": medians("velocity_mps"),
            " range": ranges("velocity_mps"),
            "bearing (°)": medians("bearing_deg"),
            "  range": ranges("bearing_deg"),
            "elevation (°)": medians("elevation_deg"),
            "or bearing (°)": tables.direction_columns(latest)["or bearing (°)"],
            "SNR (dB)": [f"{row['snr_db']:z.1f}" for row in rows],
            "seen": [f"{row['seen']:.0%}" for row in rows],
            "harmonic": [
                f"{row['harmonic']}, with track {row['harmonic_of']}" if "harmonic" in row else ""
                for row in rows
            ],
        }
        return tables.of_columns(columns)

    def _summarise(self, tally: Tally) -> Iterator[RenderableType]:
        title = Text(counted(len(self._lives), "track"), "bold green")
        yield title.append(f"  in {counted(tally.results, 'frame')}", "not bold default")
        if self._lives:
            yield self._table()
            counts = sorted(self._counts.items())
            rows = [[str(count), tables.share(frames, tally.results)] for count, frames in counts]
            yield tables.table(["tracks at once", "frames"], rows)
        if not self._frames:
            yield from tables.warning_totals(tally)
