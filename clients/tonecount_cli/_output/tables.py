"""The tables that a file's report and a stream's live view share."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from tonecount.internal.files import Framing
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._flags import SPEED_UNITS
from tonecount_cli._output.doubts import MARK, is_unsure, percent
from tonecount_cli._output.families import fundamentals, in_families
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record
from tonecount_cli._terminal import printable

_WIDTH_IN_A_PIPE = 120


def console() -> Console:
    """Standard output, where no text is taken for markup."""
    width = None if sys.stdout.isatty() else _WIDTH_IN_A_PIPE
    return Console(markup=False, highlight=False, emoji=False, width=width)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 0) -> Table:
    """Numbers on the right, but for the last `text_columns`."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        is_text = index >= len(headings) - text_columns
        result.add_column(heading, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        result.add_row(*row)
    return result


def of_columns(columns: Mapping[str, Sequence[str]], text_columns: int = 0) -> Table:
    """The columns that are not empty, by their headings."""
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    return table([each.strip() for each in shown], zip(*shown.values(), strict=True), text_columns)


def print_apart(to: Console, parts: Iterable[RenderableType]) -> None:
    """With an empty line between each two."""
    for index, part in enumerate(parts):
        if index:
            to.print()
        to.print(part, soft_wrap=isinstance(part, Text))


def share(part: int, whole: int) -> str:
    return f"{part:,} {f'({part / whole:.0%})':>6}"


def span(first: int, count: int) -> str:
    return f"{first}-{first + count - 1}" if count > 1 else str(first)


def from_to(first: str, last: str) -> str:
    return first if first == last else f"{first} → {last}"


def degrees(bearing: float | None) -> str:
    return "" if bearing is None else f"{bearing:+z.1f}"


def speed(velocity_mps: float | None, unit: str) -> str:
    if velocity_mps is None:
        return ""
    value = velocity_mps * SPEED_UNITS[unit]
    return f"{value:z,.{2 if abs(value) < 10 else 1}f}"


def speed_column(lines: Sequence[Record], unit: str) -> dict[str, list[str]]:
    return {f"speed ({unit})": [speed(each.get("velocity_mps"), unit) for each in lines]}


def direction_columns(lines: Sequence[Record], *, spreads: bool = True) -> dict[str, list[str]]:
    """Of tones, tracks or echoes. Spaces tell the headings of the deviations apart."""
    columns = {}
    for angle, heading in ("bearing", " ±"), ("elevation", "  ±"):
        columns[f"{angle} (°)"] = [degrees(each.get(f"{angle}_deg")) for each in lines]
        deviations = (each.get(f"{angle}_std_deg") for each in lines if spreads)
        columns[heading] = [f"{each:.2g}" if each else "" for each in deviations]
    others = (each.get("ambiguous_bearings_deg", ()) for each in lines)
    return columns | {"or bearing (°)": [", ".join(map(degrees, each)) for each in others]}


def frequency_unit(framing: Framing) -> str:
    return "Hz" if framing.sample_rate else "cycles/sample"


def headline(record: Record) -> Text:
    title = counted(record["count"], "tone") + in_families(record)
    text = Text(title, "bold yellow" if is_unsure(record) else "bold green")
    text.append(f"  by {record['criterion']}", "not bold default")
    if others := ", ".join(f"{name} {count}" for name, count in record["comparison"].items()):
        text.append(f"  ({others})", "not bold default")
    if is_unsure(record):
        text.append(f", unsure: confidence {percent(record['confidence'])}")
    elif record.get("confidence") is not None:
        text.append(f", confidence {percent(record['confidence'])}", "not bold default")
    return text


def tone_table(
    tones: Sequence[Record],
    framing: Framing,
    speed_unit: str = "m/s",
    resolution: float | None = None,
) -> Table:
    """A frame's tones. Without a `resolution`, each frequency has the digits it deserves."""
    drift, decay = ("Hz/s", "1/s") if framing.sample_rate else ("1/sample²", "1/sample")

    def frequency(tone: Record, key: str) -> str:
        finest = max(tone["frequency_std"] / 3, framing.bin_width * 1e-6)
        return to_resolution(tone[key], resolution or finest)

    def rate(tone: Record, key: str) -> str:
        return "" if tone[key] is None else f"{tone[key]:.3g}"

    def moment(tone: Record, key: str) -> str:
        sample = 1 / (framing.sample_rate or 1)
        return "" if tone.get(key) is None else to_resolution(tone[key], sample)

    time, related = "s" if framing.sample_rate else "sample", tones if fundamentals(tones) else ()
    columns = {
        f"frequency ({frequency_unit(framing)})": [frequency(t, "frequency") for t in tones],
        "±": [f"{tone['frequency_std']:.2g}" for tone in tones],
        "absolute (Hz)": [
            frequency(tone, "absolute_frequency") for tone in tones if "absolute_frequency" in tone
        ],
        **speed_column(tones, speed_unit),
        **direction_columns(tones),
        "array fit": [f"{t['array_fit']:.0%}" if t.get("array_fit") else "" for t in tones],
        "amplitude": [f"{tone['amplitude']:#.4g}".rstrip(".") for tone in tones],
        "phase": [f"{tone['phase']:z.2f}" for tone in tones],
        "SNR (dB)": [f"{tone['snr_db']:z.1f}" for tone in tones],
        f"drift ({drift})": [rate(tone, "drift_rate") for tone in tones],
        f"decay ({decay})": [rate(tone, "decay_rate") for tone in tones],
        f"start ({time})": [moment(tone, "start") for tone in tones],
        f"stop ({time})": [moment(tone, "stop") for tone in tones],
        "family": [str(tone["family"]) for tone in related],
        "harmonic": [str(tone["harmonic"]) for tone in related],
        "confidence": [
            percent(tone.get("confidence")) + MARK * is_unsure(tone)
            for tone in tones
            if any(map(is_unsure, tones))
        ],
        "other arrivals": [_other_arrivals(tone.get("arrivals") or []) for tone in tones],
    }
    return of_columns(columns)


def _direction(arrival: Record) -> str:
    angles = ((arrival["bearing_deg"], ""), (arrival.get("elevation_deg"), " up"))
    return " ".join(f"{degrees(angle)}°{word}" for angle, word in angles if angle is not None)


def _other_arrivals(arrivals: Sequence[Record]) -> str:
    """Each one's direction, and its level against the strongest."""
    return ", ".join(
        f"{_direction(each)} at "
        f"{20 * math.log10(max(each['amplitude'] / arrivals[0]['amplitude'], 1e-20)):z.0f} dB"
        for each in arrivals[1:]
    )


def warning_totals(tally: Tally) -> Iterator[Text]:
    for (code, message), frames in tally.warnings.most_common():
        yield warning_text(code, message, f", in {counted(frames, tally.noun)}")


def warning_text(code: str, message: str, extent: str = "", **place: object) -> Text:
    """A warning's `start` and `stop` are in its message already."""
    return Text.assemble((printable(code), "yellow"), f"{extent}: {printable(message)}")
