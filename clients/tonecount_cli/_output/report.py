"""A file's results for people: one frame with its reasons, or many with a summary."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rich.console import RenderableType
from rich.text import Text

from tonecount.internal.files import Selection
from tonecount.internal.results import SURE
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._output import tables
from tonecount_cli._output.bearings import MeanAngle
from tonecount_cli._output.doubts import MARK, is_unsure, percent
from tonecount_cli._output.families import counted_families, family_count
from tonecount_cli._output.lines import Output
from tonecount_cli._output.survey import describe
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap
from tonecount_cli._terminal import printable

_SHOWN_ROWS = 20  # more would bury the lines


@dataclass
class _Run:
    """Consecutive frames that hold the same tones, or a gap."""

    first: Record
    frames: int
    sums: list[float]
    """Of each tone's frequency."""
    warnings: set[str]
    """The codes that all of its frames have."""
    families: Counter[int]
    """Its frames by their number of families."""
    bearings: list[MeanAngle]
    unsure: int = 0
    """Its frames whose count is."""


class Report(Output):
    """It leads with the `survey`, if it is given one before it finishes."""

    def __init__(
        self, selection: Selection, frames: int, *, every_frame: bool, speed_unit: str
    ) -> None:
        framing, sweep = selection.framing, selection.sweep
        self._selection = selection
        self._framing, self._frames, self._every_frame = framing, frames, every_frame
        self._unit = "ns" if sweep else tables.frequency_unit(framing)
        self._speed_unit = speed_unit
        self._console = tables.console()
        self._run: _Run | None = None
        self._rows = self._unsure = 0
        self._pending: list[str] = []
        self._families: Counter[int] = Counter()

    def write(self, records: list[Record]) -> None:
        for record in records:
            frequencies = [tone["frequency"] for tone in record.get("tones", ())]
            warnings = {warning["code"] for warning in record.get("warnings", ())}
            if self._run and self._continues(self._run, record, frequencies):
                self._run.frames += 1
                self._run.warnings &= warnings
                self._run.sums = [a + b for a, b in zip(self._run.sums, frequencies, strict=True)]
            else:
                self._end_run()
                bearings = [MeanAngle() for _ in frequencies]
                frames = record.get("frames", 1)
                self._run = _Run(record, frames, frequencies, warnings, Counter(), bearings)
            for bearing, tone in zip(self._run.bearings, record.get("tones", ()), strict=True):
                bearing.add(tone)
            self._run.unsure += is_unsure(record)
            self._unsure += is_unsure(record)
            if not is_gap(record):
                self._run.families[family_count(record)] += 1
                self._families[family_count(record)] += 1
        if self._every_frame:
            self._print_rows()

    def _spell(self, frequency: float, resolution: float) -> str:
        if sweep := self._selection.sweep:
            return to_resolution(sweep.delay_ns(frequency), resolution * sweep.range_ns)
        return to_resolution(frequency, resolution)

    def _continues(self, run: _Run, record: Record, frequencies: list[float]) -> bool:
        if self._every_frame or is_gap(record) or is_gap(run.first):
            return False
        lost_before = self._selection.lost_before
        if lost_before(record["first_sample"]) != lost_before(run.first["first_sample"]):
            return False
        if not all(map(MeanAngle.admits, run.bearings, record["tones"])):
            return False
        keys = ("count", "center_frequency")
        return all(record.get(key) == run.first.get(key) for key in keys) and all(
            abs(total / run.frames - frequency) < self._framing.bin_width / 2
            for total, frequency in zip(run.sums, frequencies, strict=True)
        )

    def _end_run(self) -> None:
        if self._run is None:
            return
        if not self._rows:
            start = "time (s)" if self._framing.sample_rate else "sample"
            heading = f"{'delays' if self._selection.sweep else 'frequencies'} ({self._unit})"
            self._pending.append(self._row("frames", start, "count", heading))
        self._rows += 1
        if self._every_frame or self._rows <= _SHOWN_ROWS:
            self._pending.append(self._describe(self._run))

    def _row(self, frames: str, start: str, count: str, text: str) -> str:
        width = max(6, 2 * len(str(self._frames)) + 1)
        count = f"{count:>6}" if count.endswith(MARK) else f"{count:>5} "
        return f"{frames:>{width}}  {start:>10}  {count} {text}".rstrip()

    def _describe(self, run: _Run) -> str:
        record, framing = run.first, self._framing
        first = record["first_frame" if is_gap(record) else "frame"]
        frames = tables.span(first, run.frames)
        if is_gap(record):
            return self._row(frames, "", "-", f"no result: {record['reason']}")
        start = str(record["first_sample"])
        if framing.sample_rate:
            start = to_resolution(record["time"], framing.hop / framing.sample_rate / 3)
        codes = [f"{len(run.warnings)} warnings"] if len(run.warnings) > 1 else run.warnings
        warned = "".join(f"({code})" for code in codes)
        means = (
            self._spell(total / run.frames, framing.bin_width / 50)
            + ("" if bearing.degrees is None else f" at {bearing.degrees:+z.0f}°")
            for total, bearing in zip(run.sums, run.bearings, strict=True)
        )
        families = run.families.most_common(1)[0][0]
        related = [f"in {counted_families(families)}"] * (families < record["count"])
        count = str(record["count"]) + MARK * (2 * run.unsure > run.frames)
        return self._row(frames, start, count, "  ".join([*means, *related, warned]))

    def _print_rows(self) -> None:
        if self._pending:
            print("\n".join(self._pending))
            self._pending.clear()

    def finish(self, tally: Tally) -> None:
        assert self._run is not None
        if self._frames == 1:
            parts: Iterable[RenderableType] = self._explain(self._run.first)
        else:
            self._end_run()
            if self._every_frame:
                self._print_rows()
                print()
            if self.survey:
                tables.print_apart(
                    self._console, describe(self.survey, self._selection, self._speed_unit)
                )
                print()
            if self._rows > _SHOWN_ROWS and not self._every_frame:
                rows = counted(self._rows, "row")
                self._pending = [f"The frames take {rows}: --all, --csv or --json shows them"]
            if not self._every_frame:
                self._print_rows()
                print()
            parts = self._summarise(tally)
        tables.print_apart(self._console, parts)

    def _explain(self, record: Record) -> list[RenderableType]:
        parts: list[RenderableType] = [tables.headline(record)]
        if record["tones"] and self._selection.sweep:
            parts.append(_delay_table(record["tones"]))
        elif record["tones"]:
            parts.append(tables.tone_table(record["tones"], self._framing, self._speed_unit))
        keys = ("log_likelihood", "increment", "penalty", "score")
        has_chances = record.get("confidence") is not None
        rows = [
            [
                str(order["order"]),
                *(f"{order[key]:z.{'1f' if abs(order[key]) < 1e9 else '4g'}}" for key in keys),
                *[percent(order.get("probability"))] * has_chances,
                "<- lowest score" * (order["order"] == record["count"]),
            ]
            for order in record["orders"]
        ]
        headings = ["order", "log-likelihood", *keys[1:], *["probability"] * has_chances, ""]
        parts.append(tables.table(headings, rows, 1))
        offset = record["offset"]
        offset = complex(*offset) if isinstance(offset, list) else offset
        parts.append(f"noise variance {record['noise_variance']:.4g}, offset {offset:.4g}")
        if variances := record.get("channel_noise_variances"):
            named = zip(self._selection.channel_names, variances, strict=True)
            each = ", ".join(f"{variance:.3g} ({printable(name)})" for name, variance in named)
            parts[-1] = Text(f"{parts[-1]}\nnoise variance by channel: {each}")
        return parts + [tables.warning_text(**warning) for warning in record["warnings"]]

    def _summarise(self, tally: Tally) -> Iterator[RenderableType]:
        counts = [[str(n), tables.share(f, tally.results)] for n, f in sorted(tally.counts.items())]
        usual, frames = tally.counts.most_common(1)[0]
        title = f"Most often {counted(usual, 'tone')}: in {frames:,} of {tally.results:,} frames"
        yield Text(title, "bold")
        yield tables.table(["count", "frames"], counts)
        if self._unsure:
            among = f"{self._unsure:,} of {tally.results:,} frames"
            yield Text(f"Unsure ({MARK}) in {among}: a confidence under {SURE:.0%}", "yellow")
        families, frames = self._families.most_common(1)[0]
        if families != usual:
            yield Text(f"Most often {counted_families(families)}: in {frames:,} frames", "bold")
        yield from tables.warning_totals(tally)


def _delay_table(tones: list[Record]) -> RenderableType:
    rows = [
        [
            to_resolution(tone["delay_ns"], max(tone["delay_std_ns"] / 3, 1e-6)),
            f"{tone['delay_std_ns']:.2g}",
            f"{tone['amplitude']:#.4g}".rstrip("."),
            f"{20 * math.log10(max(tone['amplitude'], 1e-20)):z.1f}",
            f"{tone['phase']:z.2f}",
            f"{tone['snr_db']:z.1f}",
        ]
        for tone in tones
    ]
    return tables.table(["delay (ns)", "±", "amplitude", "level (dB)", "phase", "SNR (dB)"], rows)
