"""A recording's lines, for people."""

from collections import defaultdict
from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from tonecount import Line, Survey
from tonecount.internal.files import Selection
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._output import tables
from tonecount_cli._output.families import counted_families

_SHOWN_LINES, _SHOWN_PINGS = 40, 5
_OFTEN = 0.9  # of its time: a line that is heard more needs no remark
_DIGITS = 20  # steps in a bin, of the frequencies that are shown
_MOVING = 1.0  # bins: a line's range is shown from here on
_RARE = 0.25  # of its time: a line that is heard less is pings, whose times are shown


def highest(lines: list[Line], most: int = _SHOWN_LINES) -> list[Line]:
    """In their own order."""
    kept = {*map(id, sorted(lines, key=lambda line: -line.height_db)[:most])}
    return [line for line in lines if id(line) in kept]


def _table(survey: Survey, selection: Selection, speed_unit: str) -> Iterator[RenderableType]:
    framing, sweep, lines = selection.framing, selection.sweep, highest(survey.lines)
    rate, kin = framing.sample_rate or 1.0, defaultdict[int, list[Line]](list)
    for line in survey.lines:
        kin[line.family].append(line)
    time = "s" if framing.sample_rate else "sample"
    tick = min(survey.frame_lengths) / rate / 4 if framing.sample_rate else 1

    def spell(frequency: float | None, line: Line) -> str:
        step = rate / line.frame_length / _DIGITS
        if frequency is not None and sweep:
            frequency, step = sweep.delay_ns(frequency), step * sweep.range_ns
        return "" if frequency is None else to_resolution(frequency, step)

    def period(line: Line) -> str:
        return to_resolution(
            1 / abs(line.frequency), rate / line.frame_length / line.frequency**2 / 100
        )

    def span(line: Line) -> str:
        is_moving = (line.high - line.low) * line.frame_length > _MOVING * rate
        return f"{spell(line.low, line)} to {spell(line.high, line)}" * is_moving

    def relation(line: Line) -> str:
        head = min(kin[line.family], key=lambda each: abs(each.harmonic))
        fundamental = f"{head.frequency / head.harmonic:,.5g}"
        return f"{line.harmonic} × {fundamental}" * (len(kin[line.family]) > 1)

    # Slow cycles, such as tides, are known by their periods.
    is_slow = framing.sample_rate and all(0 < abs(line.frequency) < 1 for line in lines)
    columns = {
        "delay (ns)" if sweep else f"frequency ({tables.frequency_unit(framing)})": [
            spell(line.frequency, line) for line in lines
        ],
        "range": [*map(span, lines)],
        "period (s)": [period(line) for line in lines if is_slow],
        "absolute (Hz)": [spell(line.absolute_frequency, line) for line in lines],
        f"speed ({speed_unit})": [tables.speed(line.velocity_mps, speed_unit) for line in lines],
        "bearing (°)": [tables.degrees(line.bearing_deg) for line in lines],
        "elevation (°)": [tables.degrees(line.elevation_deg) for line in lines],
        f"from ({time})": [to_resolution(line.start, tick) for line in lines],
        "to": [to_resolution(line.stop, tick) for line in lines],
        "heard": [f"{line.duty:.0%}" * (line.duty < _OFTEN) for line in lines],
        "amplitude": [f"{line.amplitude:#.3g}".rstrip(".") for line in lines],
        "height (dB)": [f"{line.height_db:z.0f}" for line in lines],
        "harmonic": [*map(relation, lines)],
        "frame": [f"{line.frame_length:,}" for line in lines if len(survey.frame_lengths) > 1],
    }
    yield tables.of_columns(columns)
    pings = [line for line in lines if len(line.onsets) > 1 and line.duty < _RARE]
    if said := [
        f"{spell(line.frequency, line)} sounds at ({time})  "
        + "  ".join(to_resolution(each, tick) for each in line.onsets)
        + "  ..." * (line.onsets[-1] < line.start + _OFTEN * (line.stop - line.start))
        for line in highest(pings, _SHOWN_PINGS)
    ]:
        yield Text("\n".join(said))


def describe(survey: Survey, selection: Selection, speed_unit: str) -> Iterator[RenderableType]:
    count, families = len(survey.lines), len({line.family for line in survey.lines})
    title = counted(count, "line") + f" in {counted_families(families)}" * (families < count)
    lengths = ", ".join(f"{length:,}" for length in survey.frame_lengths)
    yield Text(title, "bold green").append(f"  from frames of {lengths}", "not bold default")
    if survey.lines:
        yield from _table(survey, selection, speed_unit)
    if count > _SHOWN_LINES:
        yield Text(
            f"... and {counted(count - _SHOWN_LINES, 'lower line')}: --line-csv has them all"
        )
    if survey.frame_length != selection.framing.frame_length:
        yield Text(f"Frames of {survey.frame_length:,} show most of them: try --frame-length auto")
    yield from (Text(note, "yellow") for note in survey.notes)
