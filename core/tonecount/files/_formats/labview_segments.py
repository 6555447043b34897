"""The syntax of a LabVIEW measurement file: a header, then segments that may have their own."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._csv.dialect import Dialect, clock_seconds
from tonecount.files._csv.layout import Layout, Row, cell_at
from tonecount.files._csv.parser import Parser

X_NAME = "X_Value"
_CHUNK_LINES = 2**14
_JUDGED_LINES = 200
_TAG = re.compile(r'\ufeff?"?(?!nan\b|inf\b)[a-z*]', re.I)


@dataclass
class Segment:
    tags: dict[str, Row]
    """Each with its own name first, so that a channel's value is in the channel's column."""
    separator: str
    rows: range = range(0)

    def text(self, tag: str, column: int) -> str:
        return cell_at(self.tags.get(tag, []), column).replace(",", ".")

    def number(self, tag: str, column: int) -> float | None:
        value = Dialect(None, ".").number(self.text(tag, column))
        return value if isinstance(value, float) else None

    def stamp(self, column: int) -> float | None:
        return clock_seconds(f"{self.text('Date', column)} {self.text('Time', column)}")

    @property
    def names(self) -> Row:
        names = self.tags[X_NAME]
        last = max(at for at, name in enumerate(names) if name)
        return names[: last + (names[last] != "Comment")]

    @property
    def description(self) -> str:
        """Segments that share it are one recording."""
        columns = [at for at, name in enumerate(self.names) if name != X_NAME]
        steps = dict.fromkeys(f"{self.number('Delta_X', at) or 1:.3g}" for at in columns)
        return f"{', '.join(self.names[at] for at in columns)}, every {' or '.join(steps)} s"


def _runs(lines: Iterable[str]) -> Iterator[tuple[Segment, int, list[str]]]:
    """Lines of samples, with their segment and the number of the first."""
    separator, segment, tags = "\t", None, dict[str, Row]()
    run: list[str] = []
    is_special, first = False, 0
    for number, line in enumerate(lines, 1):
        is_sample = not (is_special or _TAG.match(line))
        if run and segment and (not is_sample or len(run) == _CHUNK_LINES):
            yield segment, first, run
            run = []
        if is_sample:
            if segment:
                first = first if run else number
                run.append(line)
        elif "_Special***" in line:
            is_special = "Start_Special" in line
        elif not is_special:
            if match := re.match(r'"?Separator"? *([\t,;])', line):
                separator = match[1]
            row = next(Dialect(separator, ".").rows([line]))
            tags[row[0]] = row
            segment = Segment(dict(tags), separator) if row[0] == X_NAME else None
    if run and segment:
        yield segment, first, run


@dataclass
class Reader:
    """Parses the segments of one part, and passes over the others."""

    part: int
    parts: list[str] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    parser: Parser | None = None
    first_column: int = 0
    """1 if the column of times is empty."""

    def _start(self, segment: Segment, lines: list[str]) -> Parser:
        if (width := len(segment.names)) < 2:
            raise InputError(f"no channel is named after {X_NAME}")
        rows = [row[:width] for row in Dialect(segment.separator, ".").rows(lines[:_JUDGED_LINES])]
        # Older files do not state their mark, and their header may use another than their samples.
        mark = "," if any("," in cell for row in rows for cell in row) else "."
        self.first_column = int(not any(row[0] for row in rows))
        columns = [*range(self.first_column, width)]
        minor = [at for at in columns if not all(cell_at(row, at) for row in rows if any(row))]
        layout = Layout(0, columns, [], width + 1, False, {}, [], minor)
        return Parser(Dialect(segment.separator, mark), layout, 0)

    def blocks(self, lines: Iterable[str]) -> Iterator[Samples]:
        for segment, first, run in _runs(lines):
            while run and not run[-1].strip(f"{segment.separator} \n"):
                run.pop()
            if not run:
                continue
            if (description := segment.description) not in self.parts:
                self.parts.append(description)
            if self.parts.index(description) != self.part:
                continue
            parser = self.parser = self.parser or self._start(segment, run)
            if not self.segments or segment is not self.segments[-1]:
                segment.rows = range(parser.rows, parser.rows)
                self.segments.append(segment)
            parser.line = first
            yield parser.parse(run)
            segment.rows = range(segment.rows.start, parser.rows)
