"""Tracks for people: the living ones of a frame, and a row for each of a file's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rich.console import RenderableType
from rich.text import Text

from tonecount.internal.files import Framing
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._output import tables
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, moment

_LIVE_TRACKS = 16
_DIGITS = 10  # steps in a bin, of the frequencies that are shown


def _harmonic(track: Record, sizes: Counter[int]) -> str:
    is_related = sizes[track["family"]] > 1
    return f"{track['harmonic']} of family {track['family']}" if is_related else ""


def live_view(record: Record, framing: Framing) -> list[RenderableType]:
    living = record["tracks"]
    parts: list[RenderableType] = [Text(counted(len(living), "track"), "bold green")]
    strongest = sorted(living, key=lambda track: -track["snr_db"])[:_LIVE_TRACKS]
    if shown := sorted(strongest, key=lambda track: track["id"]):
        parts.append(_living_table(shown, record["frame"], framing))
    if more := len(living) - len(shown):
        parts.append(f"... and {counted(more, 'weaker track')}")
    return parts


def _living_table(tracks: Sequence[Record], frame: int, framing: Framing) -> RenderableType:
    step, rate = framing.bin_width / _DIGITS, framing.sample_rate
    sizes, interval = Counter(track["family"] for track in tracks), framing.hop / (rate or 1)
    ages = [(frame - track["first_frame"]) * interval for track in tracks]
    absolute = [track["absolute_frequency"] for track in tracks if "absolute_frequency" in track]
    columns = {
        "id": [str(track["id"]) for track in tracks],
        f"frequency ({tables.frequency_unit(framing)})": [
            to_resolution(track["frequency"], step) for track in tracks
        ],
        "absolute (Hz)": [to_resolution(each, step) for each in absolute],
        f"rate ({'Hz/s' if rate else '1/sample²'})": [f"{each['rate']:z.2g}" for each in tracks],
        **tables.direction_columns(tracks, spreads=False),
        "SNR (dB)": [f"{track['snr_db']:z.1f}" for track in tracks],
        f"age ({'s' if rate else 'samples'})": [to_resolution(age, interval * 3) for age in ages],
        "harmonic": [_harmonic(track, sizes) for track in tracks],
        "": ["" if track["seen"] else "coasting" for track in tracks],
    }
    return tables.of_columns(columns)


@dataclass
class _Life:
    """A track from the frame that confirmed it to the last that saw it."""

    first: Record
    start: float
    last: Record
    stop: float
    frames: int = 0
    lived: int = 0
    """The frames so far, with those after `stop`."""
    seen: int = 0
    snr_sum: float = 0.0
    harmonics: Counter[tuple[int, int] | None] = field(default_factory=Counter)
    """Its frames by its harmonic and the id of its family's lowest, if that is another's."""


class TrackReport(Output):
    """After `frames`, which is the report of each frame if that is wanted too."""

    def __init__(self, framing: Framing, frames: Output | None) -> None:
        self._framing, self._frames = framing, frames
        self._lives: dict[int, _Life] = {}
        self._counts: Counter[int] = Counter()

    def write(self, records: list[Record]) -> None:
        if self._frames:
            self._frames.write(records)
        for record in (each for each in records if "tracks" in each):
            tracks, time = record["tracks"], moment(record)
            self._counts[len(tracks)] += 1
            by_height = sorted(tracks, key=lambda each: (-abs(each["harmonic"]), each["harmonic"]))
            lowest = {track["family"]: track["id"] for track in by_height}
            for track in tracks:
                if track["id"] not in self._lives:
                    self._lives[track["id"]] = _Life(track, time, track, time)
                life, head = self._lives[track["id"]], lowest[track["family"]]
                life.lived += 1
                if track["seen"]:
                    life.last, life.stop, life.frames = track, time, life.lived
                    life.seen += 1
                    life.snr_sum += track["snr_db"]
                    life.harmonics[None if head == track["id"] else (track["harmonic"], head)] += 1

    def finish(self, tally: Tally) -> None:
        if self._frames:
            self._frames.finish(tally)
            print()
        tables.print_apart(tables.console(), self._summarise(tally))

    def _table(self) -> RenderableType:
        framing, lives = self._framing, [self._lives[each] for each in sorted(self._lives)]
        rate, step = framing.sample_rate, framing.bin_width / _DIGITS
        unit, tick = ("s", framing.hop / rate) if rate else ("sample", 1)
        length = framing.frame_length / (rate or 1)

        def change(life: _Life, name: str) -> str:
            ends = (each.get(name) for each in (life.first, life.last))
            if name.endswith("_deg"):
                return tables.from_to(*map(tables.degrees, ends))
            return tables.from_to(
                *("" if end is None else to_resolution(end, step) for end in ends)
            )

        def relation(life: _Life) -> str:
            usual = next(iter(life.harmonics.most_common(1)), (None,))[0]
            return f"{usual[0]}, with track {usual[1]}" if usual else ""

        columns = {
            "track": [str(life.first["id"]) for life in lives],
            f"from ({unit})": [to_resolution(life.start, tick) for life in lives],
            f"to ({unit})": [to_resolution(life.stop + length, tick) for life in lives],
            f"frequency ({tables.frequency_unit(framing)})": [
                change(life, "frequency") for life in lives
            ],
            "absolute (Hz)": [change(life, "absolute_frequency") for life in lives],
            "bearing (°)": [change(life, "bearing_deg") for life in lives],
            "elevation (°)": [change(life, "elevation_deg") for life in lives],
            "or bearing (°)": tables.direction_columns([each.last for each in lives])[
                "or bearing (°)"
            ],
            "SNR (dB)": [f"{life.snr_sum / max(life.seen, 1):z.1f}" for life in lives],
            "seen": [f"{life.seen / max(life.frames, 1):.0%}" for life in lives],
            "harmonic": [*map(relation, lives)],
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
