"""From the lines of a table to its numbers."""

import cmath
import math
import warnings
from functools import partial

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Samples
from tonecount.files._csv.dialect import Dialect
from tonecount.files._csv.layout import Layout, Row, cell_at, header_key, is_comment

_KEPT_FLAWS = 20


class Parser:
    """Turns lines into rows of numbers, with NaN and a record of why where there is none."""

    def __init__(self, dialect: Dialect, layout: Layout, line: int) -> None:
        self._dialect, self._layout = dialect, layout
        self.line = line
        """The number of the next."""
        self.rows = 0
        self.seams: list[int] = []
        """The rows before which the header comes again."""
        self._change: str | None = None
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
        self.line += len(lines)
        self.rows += len(block)
        return block

    def _note_samples(self) -> None:
        if self._change:
            raise InputError(f"{self._change}: split the file there, or give --skip-lines")
        self.first_blank = self._blank

    def _is_header(self, row: Row, line: int, rows: int) -> bool:
        if not self._layout.header or (key := header_key(row)) not in self._layout.header:
            return False
        first = self._layout.header[key]
        if first is not None and [*filter(None, row)][: len(first)] != first:
            self._change = self._change or f"line {line} starts a table of other columns or rates"
        if rows not in self.seams[-1:]:
            self.seams.append(rows)
        self._blank = self.first_blank
        return True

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
        layout = self._layout
        # A setting's value may stand in a column of samples.
        if layout.columns[0] and any(key.partition("0")[0] in text for key in layout.header):
            return None
        blank = [at for at in layout.minor if not cell_at(first, at).strip()]
        if blank and len({len(line.split(delimiter)) for line in lines}) > 1:
            return None
        load = partial(
            np.loadtxt, lines, comments=None, delimiter=delimiter, ndmin=2, quotechar='"'
        )
        try:
            with warnings.catch_warnings(action="ignore"):  # about blank lines
                numbers = load(
                    self._dtype, usecols=[at for at in layout.columns if at not in blank]
                )
                cells_too = [at for at in blank if at < len(first)]
                if cells_too and (load("U1", usecols=cells_too) != "").any():
                    return None
        except ValueError:
            return None
        if len(numbers) != len(lines) or not np.isfinite(numbers).all():
            return None
        block = np.full((len(lines), len(layout.columns)), np.nan, self._dtype)
        block[:, [at not in blank for at in layout.columns]] = numbers
        return block

    def _carefully(self, lines: list[str]) -> Samples:
        rows: list[list[complex]] = []
        layout, number = self._layout, self._dialect.number
        for line, row in enumerate(self._dialect.rows(lines), self.line):
            # pandas writes a missing value in a lone column as "", to tell it from an empty line.
            is_empty_cell = layout.width == 1 and lines[line - self.line].strip() == '""'
            if not (any(row) or is_empty_cell):
                self._blank = self._blank or line
            elif not (self._is_header(row, line, self.rows + len(rows)) or is_comment(row)):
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
                        if cell or position not in layout.minor:
                            where = f"line {line}, column {position + 1}"
                            self._note_flaw(column, self.rows + len(rows), f"{where}: {flaw}")
                    values.append(value)
                rows.append(values)
        return np.array(rows, self._dtype).reshape(-1, len(layout.columns))

    def _note_flaw(self, column: int, row: int, message: str) -> None:
        if row > self._last_flawed[column] + 1 and len(self.flaws[column]) < _KEPT_FLAWS:
            self.flaws[column][row] = message
        self._last_flawed[column] = row
