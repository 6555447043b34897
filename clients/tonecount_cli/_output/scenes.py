"""A radar's results for people: its limits, a cube's targets, and a file of many cubes."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from tonecount.internal.text import counted, to_resolution
from tonecount.radar import Config
from tonecount_cli._output import tables
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap

_SHOWN_ROWS = 40
_LIVE_TARGETS = 12
_FINEST = 0.1  # of a resolution: the last digit that is shown
_STILL = 0.5  # of the velocity's resolution
_LEAST_CUBES = 3  # that confirm an object


def is_moving(echo: Record, config: Config) -> bool:
    return bool(abs(echo["velocity_mps"]) > _STILL * config.velocity_resolution)


class _Columns:
    """Echoes as cells, with the digits that the radar's resolutions justify."""

    def __init__(self, config: Config) -> None:
        self._metres = _FINEST * config.range_resolution
        self._speed = _FINEST * config.velocity_resolution

    def metres(self, value: float | None) -> str:
        return "" if value is None else to_resolution(value, self._metres)

    def speed(self, value: float) -> str:
        return to_resolution(value, self._speed)

    def cells(self, echoes: Sequence[Record], *, in_full: bool) -> dict[str, list[str]]:
        def spread(name: str) -> list[str]:
            return ["" if e[name] is None or not in_full else f"{e[name]:.1g}" for e in echoes]

        def whole(name: str) -> list[str]:
            return [str(echo.get(name, "")) for echo in echoes]

        return {
            "target": whole("target") if in_full else [],
            "id": whole("id"),
            "range (m)": [self.metres(echo["range_m"]) for echo in echoes],
            "±": spread("range_std_m"),
            "velocity (m/s)": [self.speed(echo["velocity_mps"]) for echo in echoes],
            "± ": spread("velocity_std_mps"),
            **tables.direction_columns(echoes, spreads=in_full),
            "x (m)": [self.metres(echo["x_m"]) for echo in echoes],
            "y (m)": [self.metres(echo["y_m"]) for echo in echoes],
            "z (m)": [self.metres(echo.get("z_m")) for echo in echoes],
            "SNR (dB)": [f"{echo['snr_db']:z.1f}" for echo in echoes],
            "points": whole("point_count"),
        }


def _headline(record: Record) -> Text:
    text = Text(counted(record["target_count"], "target"), "bold green")
    return text.append(f"  from {counted(record['count'], 'point')}", "not bold default")


def live_view(record: Record, config: Config, *, points: bool) -> list[RenderableType]:
    """Those that move come first, since a room has more standing ones than a screen has rows."""
    echoes = record["points" if points else "targets"]
    shown = sorted(echoes, key=lambda echo: not is_moving(echo, config))[:_LIVE_TARGETS]
    shown.sort(key=lambda echo: echo.get("id", echo["range_m"]))
    parts: list[RenderableType] = [_headline(record)]
    if shown:
        parts.append(tables.of_columns(_Columns(config).cells(shown, in_full=False)))
    if more := len(echoes) - len(shown):
        parts.append(f"... and {more:,} more, standing or weaker")
    return parts


@dataclass
class _Path:
    """A target's way through the cubes."""

    first: Record
    last: Record
    first_cube: int
    last_cube: int = 0
    cubes: int = 0
    velocity_sum: float = 0.0
    snr_sum: float = 0.0
    is_confirmed: bool = False


class SceneReport(Output):
    """One cube in full. Of many, the first rows, or with ids a row for each, and a summary."""

    def __init__(self, config: Config, *, points: bool, every_cube: bool) -> None:
        self._columns, self._period = _Columns(config), config.frame_period
        self._kind, self._every_cube = "points" if points else "targets", every_cube
        self._console = tables.console()
        self._waiting: list[Record] = []
        self._rows = self._left_out = 0
        self._counts: Counter[int] = Counter()
        self._paths: dict[int, _Path] = {}

    def write(self, records: list[Record]) -> None:
        for record in records:
            if self._every_cube or self._rows < _SHOWN_ROWS:
                self._waiting.append(record)
                self._rows += max(1, len(record.get(self._kind, ())))
            else:
                self._left_out += record.get("frames", 1)
            if not is_gap(record):
                self._counts[record["target_count"]] += 1
                self._follow(record)

    def _follow(self, record: Record) -> None:
        strongest = {each["id"]: each for each in record["targets"][::-1] if "id" in each}
        smoothed = {each["id"]: each for each in record.get("tracks", ())}
        for target in (each | smoothed.get(name, {}) for name, each in strongest.items()):
            path = self._paths.setdefault(target["id"], _Path(target, target, record["frame"]))
            path.last, path.last_cube = target, record["frame"]
            path.cubes += 1
            path.is_confirmed |= target["id"] in smoothed
            path.velocity_sum += target["velocity_mps"]
            path.snr_sum += target["snr_db"]

    def finish(self, tally: Tally) -> None:
        if not tally.results:
            return
        is_one = tally.results == 1 and not tally.gaps
        parts = self._explain(self._waiting[0]) if is_one else self._summarise(tally)
        tables.print_apart(self._console, parts)

    def _explain(self, record: Record) -> Iterator[RenderableType]:
        yield _headline(record)
        for kind in dict.fromkeys(["targets", self._kind]):
            if record[kind]:
                yield tables.of_columns(self._columns.cells(record[kind], in_full=True))
        yield from (tables.warning_text(**warning) for warning in record["warnings"])

    def _cube_table(self) -> RenderableType:
        cubes, times, echoes, notes = [], [], list[Record](), []
        for record in self._waiting:
            found = record.get(self._kind) or [{}]
            first = record["first_frame" if is_gap(record) else "frame"]
            cubes += [tables.span(first, record.get("frames", 1)), *[""] * len(found[1:])]
            time = to_resolution(first * self._period, self._period) if self._period else ""
            times += [time, *[""] * len(found[1:])]
            echoes += found
            notes += [f"no result: {record['reason']}" if is_gap(record) else ""] * len(found)
        columns = {"cube": cubes, "time (s)": times}
        for heading, cells in self._columns.cells([*filter(None, echoes)], in_full=False).items():
            each = iter(cells)
            columns[heading] = [next(each, "") if echo else "" for echo in echoes]
        return tables.of_columns(columns | {"": notes}, text_columns=any(notes))

    def _path_table(self, paths: dict[int, _Path]) -> RenderableType:
        def change(name: str, spell: Callable[[Any], str]) -> list[str]:
            ends = (
                (spell(each.first.get(name)), spell(each.last.get(name))) for each in paths.values()
            )
            return [tables.from_to(*pair) for pair in ends]

        rows = paths.values()
        return tables.of_columns(
            {
                "id": [*map(str, paths)],
                "cubes": [tables.span(p.first_cube, p.last_cube - p.first_cube + 1) for p in rows],
                "seen in": [f"{path.cubes:,}" for path in rows],
                "range (m)": change("range_m", self._columns.metres),
                "mean velocity (m/s)": [
                    self._columns.speed(p.velocity_sum / p.cubes) for p in rows
                ],
                "bearing (°)": change("bearing_deg", tables.degrees),
                "elevation (°)": change("elevation_deg", tables.degrees),
                "SNR (dB)": [f"{path.snr_sum / path.cubes:z.1f}" for path in rows],
            }
        )

    def _summarise(self, tally: Tally) -> Iterator[RenderableType]:
        if self._every_cube or not self._paths:
            yield self._cube_table()
            if self._left_out:
                more = counted(self._left_out, "more cube")
                yield Text(f"... and {more}: --all, --csv or --json shows every cube")
        shows_all = self._every_cube or tally.results <= _LEAST_CUBES
        if lasting := {
            n: path for n, path in self._paths.items() if path.is_confirmed or shows_all
        }:
            yield self._path_table(dict(sorted(lasting.items())))
        if brief := len(self._paths) - len(lasting):
            yield Text(f"... and {brief:,} more, too brief or echoes of others: --all shows them")
        usual, cubes = self._counts.most_common(1)[0]
        title = f"Most often {counted(usual, 'target')}: in {cubes:,} of {tally.results:,} cubes"
        yield Text(title, "bold")
        yield from tables.warning_totals(tally)
