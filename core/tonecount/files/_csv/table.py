"""CSV as oscilloscopes, spreadsheets and scripts save it.

The file is parsed once, into a temporary file, so that its time column is checked to the end
before any result is printed.
"""

import cmath
import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._csv.dialect import Dialect, detect_dialect
from tonecount.files._csv.layout import Layout, cell_at, find_layout, is_comment
from tonecount.files._csv.text import as_text, looks_like_text
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables.arrays import MAX_GUESSED_CHANNELS, from_array
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns

_HEAD_LINES = 2000
_CHUNK_CHARACTERS = 2**20
_KEPT_FLAWS = 20


class _Parser:
    """Turns lines into rows of numbers, with NaN and a record of why where there is none."""

    def __init__(self, dialect: Dialect, layout: Layout, line: int) -> None:
        self._dialect, self._layout = dialect, layout
        self._line = line
        self._rows = 0
        self._dtype = np.complex128 if layout.is_complex else np.float64
        self._last_flawed = [-2] * len(layout.columns)
        self._blank: int | None = None
        self.flaws: list[dict[int, str]] = [{} for _ in layout.columns]
        self.first_blank: int | None = None
        """The first empty line that has samples after it."""

    def parse(self, lines: list[str]) -> Samples:
        block = self._quickly(lines)
        if block is None:
            block = self._carefully(lines)
        else:
            self._note_samples()
        self._line += len(lines)
        self._rows += len(block)
        return block

    def _note_samples(self) -> None:
        self.first_blank = self._blank

    def _quickly(self, lines: list[str]) -> Samples | None:
        """NumPy's parser, for lines that are all alike and hold nothing but plain numbers."""
        delimiter, text = self._dialect.delimiter, "".join(lines)
        if self._dialect.decimal == ",":
            if "." in text or delimiter == ",":
                return None
            lines = text.replace(",", ".").split("\n")[: len(lines)]
        cells = text.count(delimiter) + len(lines) if delimiter else len(text.split())
        first = lines[0].split(delimiter)
        if cells != len(first) * len(lines) or "".join(first[self._layout.width :]).strip():
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # about blank lines
                block = np.loadtxt(
                    lines,
                    self._dtype,
                    comments=None,
                    delimiter=delimiter,
                    usecols=self._layout.columns,
                    ndmin=2,
                    quotechar='"',
                )
        except ValueError:
            return None
        return block if len(block) == len(lines) and np.isfinite(block).all() else None

    def _carefully(self, lines: list[str]) -> Samples:
        rows: list[list[complex]] = []
        layout, number = self._layout, self._dialect.number
        for line, row in enumerate(self._dialect.rows(lines), self._line):
            # pandas writes a missing value in a lone column as "", to tell it from an empty line.
            is_empty_cell = layout.width == 1 and lines[line - self._line].strip() == '""'
            if not (any(row) or is_empty_cell):
                self._blank = self._blank or line
            elif not is_comment(row):
                self._note_samples()
                # A decimal comma among commas would shift every later cell.
                is_too_long = number(cell_at(row, layout.width)) is not None
                values = []
                for column, position in enumerate(layout.columns):
                    value = number(cell := cell_at(row, position))
                    fits = value is not None and (layout.is_complex or isinstance(value, float))
                    if value is None or is_too_long or not (fits and cmath.isfinite(value)):
                        value = math.nan
                        flaw = f"{cell[:40]!r} is not a finite number" if cell else "it is empty"
                        flaw = "the row has more numbers than the others" if is_too_long else flaw
                        self._note_flaw(
                            column,
                            self._rows + len(rows),
                            f"line {line}, column {position + 1}: {flaw}",
                        )
                    values.append(value)
                rows.append(values)
        return np.array(rows, self._dtype).reshape(-1, len(layout.columns))

    def _note_flaw(self, column: int, row: int, message: str) -> None:
        if row > self._last_flawed[column] + 1 and len(self.flaws[column]) < _KEPT_FLAWS:
            self.flaws[column][row] = message
        self._last_flawed[column] = row


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    file = resources.enter_context(path.open("rb"))
    start = file.read(4096)
    if start.count(0) > 0.05 * len(start) and not looks_like_text(start):
        raise InputError("this is not text; for raw samples give --datatype and --header-bytes")
    file.seek(0)
    text = resources.enter_context(as_text(file))
    skipped = sum(1 for _ in itertools.islice(text, hints.skip_lines or 0))
    head: list[str] = []
    size = 0
    while len(head) < _HEAD_LINES and size < 4 * _CHUNK_CHARACTERS and (line := text.readline()):
        head.append(line)
        size += len(line)
    dialect = detect_dialect(head, hints.decimal)
    layout = find_layout(head, dialect, skipped + 1)
    first_line = skipped + 1 + layout.first_row
    parser = _Parser(dialect, layout, first_line)
    total = path.stat().st_size

    def blocks() -> Iterator[Samples]:
        yield parser.parse(head[layout.first_row :])
        with hints.progress("Reading", total) as advance:
            while lines := text.readlines(_CHUNK_CHARACTERS):
                yield parser.parse(lines)
                advance(file.tell())

    table = spill(blocks(), resources)
    kind = "CSV" + (" with decimal commas" if dialect.decimal == "," else "")
    kind += f" from line {first_line}"
    is_matrix = len(layout.columns) > MAX_GUESSED_CHANNELS and not any(layout.headings)
    if is_matrix or len(table) == 1 or hints.layout not in (None, "channel-columns"):
        recording = from_array(kind, table, hints, layout.settings, rows_are_frames=False)
        recording.notes += [message for each in parser.flaws for message in each.values()][:1]
    else:
        columns = [
            Column(_real_if_possible(values), headings, flaws)
            for values, headings, flaws in zip(table.T, layout.headings, parser.flaws, strict=True)
        ]
        recording = from_columns(kind, columns, hints, layout.settings)
    recording.notes += layout.notes
    if parser.first_blank is not None and not (recording.is_trace or recording.sweep):
        recording.notes.append(
            f"empty lines among the samples are skipped, the first being line {parser.first_blank}"
            " (write NaN for a missing sample)"
        )
    return recording


def _real_if_possible(values: Samples) -> Samples:
    return values if values.dtype.kind == "c" and values.imag.any() else values.real
