"""How a CSV file separates its cells and spells its numbers."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

from tonecount._errors import InputError
from tonecount.files._tables.labels import SCALES

_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_REAL = re.compile(rf"[-+]?{_PLAIN}")
_COMPLEX = re.compile(rf"\(?([-+]?{_PLAIN}(?=[-+]))?[-+]?{_PLAIN}[ij]\)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[ T]|\w+[ ./-]+\w+[ ,./-]+\d+,? )?"
    r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?: ?([AP]M))?(?:Z| ?[-+]\d\d:?\d\d| UTC)?"
)
_WITH_UNIT = re.compile(r"(.*\d) ?([pnμumkMG]?)(s|V|A|Pa|Hz|dB|deg|rad|°)")
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\0": None, "\x1a": None, "\ufeff": None})
_SWAP_MARKS = str.maketrans(",.", ".,")
_SAMPLE_LINES = 300


def clock_seconds(cell: str) -> float | None:
    """The seconds in a time of day, with its date if that is year first."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[4]) % 12 + 12 * (match[7] == "PM") if match[7] else int(match[4])
    seconds = hours * 3600 + int(match[5]) * 60 + float(match[6].replace(",", "."))
    try:
        day = date(*map(int, match.groups()[:3])) if match[1] else date(2020, 1, 1)
    except ValueError:
        return None
    return (day - date(2020, 1, 1)).days * 86400 + seconds  # a near epoch keeps more digits


def cell_unit(cell: str) -> str | None:
    """The unit that the cell itself gives its number. Reading the number removes any prefix."""
    if match := _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell)):
        return match[3]
    return None if clock_seconds(cell) is None else "s"


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None stands for runs of white space."""
    decimal: str

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """The cells of each line. A quote never reaches past its line, so rows keep their place."""
        for line in lines:
            line = line.translate(_TYPOGRAPHY)
            if '"' not in line:
                cells = line.split(self.delimiter)
            else:
                line = line if self.delimiter else " ".join(line.split())
                try:
                    cells = next(
                        csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True)
                    )
                except csv.Error:
                    cells = [line]
            yield [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | complex | None:
        """The cell's value, or None if it is no number."""
        text = cell.translate(_SWAP_MARKS) if self.decimal == "," else cell
        if _REAL.fullmatch(text):
            return float(text)
        if not re.search(r"\d", text) or len(text) > 100:
            return None
        text = unicodedata.normalize("NFKC", text)
        if match := _ACCOUNTING.fullmatch(text):
            text = f"-{match[1] or match[2]}"
        scale = 1.0
        if match := _WITH_UNIT.fullmatch(text):
            text, scale = match[1], SCALES[match[2]]
        if "," not in text:
            text = re.sub(r"(?<=\d)[ '’](?=\d{3})", ",", text)
        if _REAL.fullmatch(text) or _GROUPED.fullmatch(text):
            return float(text.replace(",", "")) * scale
        text = re.sub(r" *([-+]) *", r"\1", text).replace("+-", "-")
        if _COMPLEX.fullmatch(text):
            return complex(text.strip("()").replace("i", "j"))
        return clock_seconds(cell)


def _cells(dialect: Dialect, lines: list[str]) -> list[list[str]]:
    return [[cell for cell in row[:64] if cell] for row in dialect.rows(lines)]


def _numbers_share(dialect: Dialect, lines: list[str]) -> float:
    """The share of the lines that hold a number, and of the cells that are one."""
    rows = [[dialect.number(cell) is not None for cell in row] for row in _cells(dialect, lines)]
    return sum(map(any, rows)) / len(rows) + sum(map(sum, rows)) / max(1, sum(map(len, rows)))


def _is_decimal_comma(lines: list[str], headings: list[str]) -> bool:
    """Whether lines such as `12,5` are one number rather than two."""
    texts = [line.strip() for line in lines if re.search(r"\d", line)]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", text) for text in texts):
        return False
    if any(re.search(r"^-0,|,0\d|[eE]", text) or "," not in text for text in texts):
        return True
    if headings:
        return "," not in headings[-1]
    first = [int(text.partition(",")[0][:20]) for text in texts]
    if first == list(range(first[0], first[0] + len(first))):  # an index
        return False
    raise InputError(
        f"{texts[0]!r} may be one number or two: give --decimal comma for one, "
        "or --decimal point for two",
        "decimal",
    )


def _decimal_mark(delimiter: str | None, lines: list[str]) -> str:
    cells = [cell for row in _cells(Dialect(delimiter, "."), lines) for cell in row]
    readable = {
        mark: {cell for cell in cells if Dialect(delimiter, mark).number(cell) is not None}
        for mark in ".,"
    }
    only_point, only_comma = readable["."] - readable[","], readable[","] - readable["."]
    if only_point or only_comma:
        return "," if len(only_comma) > len(only_point) else "."
    # What is left reads both ways: 1.234 or 1,234. Whole numbers beside it suggest thousands.
    has_hundreds = any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in cells)
    for cell in cells:
        is_doubtful = "," in cell or ("." in cell and has_hundreds and delimiter != ",")
        if is_doubtful and cell in readable["."] and clock_seconds(cell) is None:
            raise InputError(
                f"in {cell!r} the mark may be decimal or may group thousands: "
                "give --decimal point or --decimal comma",
                "decimal",
            )
    return "."


def detect_dialect(head: list[str], decimal: str | None) -> Dialect:
    """Judge by the last lines of the file's head, which are past any preamble."""
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    filled = [line.translate(_TYPOGRAPHY) for line in head if line.strip(" \t\n\0,;")]
    numeric = [line for line in filled if re.search(r"\d", line) and line[0] not in "#%"]
    if not numeric:
        raise InputError("there are no rows of numbers")
    lines = [line[:4096] for line in numeric[len(numeric) // 2 :][-_SAMPLE_LINES:]]

    def is_common(delimiter: str) -> bool:
        unquoted = (re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines)
        return sum(delimiter in line for line in unquoted) > 0.5 * len(lines)

    def share(delimiter: str | None) -> float:
        return max(_numbers_share(Dialect(delimiter, each), lines) for each in mark or ".,")

    candidates: list[str | None] = [each for each in ";\t|," if is_common(each)]
    delimiter = max([*candidates, None], key=share)
    if delimiter is None and not any(len(line.split()) > 1 for line in lines):
        delimiter = "\t"  # one column, whose heading may hold spaces
    elif delimiter is None and share("\t") >= share(None):
        delimiter = "\t"  # spaces inside the numbers
    if delimiter == ",":
        headings = [line for line in filled if not re.match(r"\s*[-+]?\d", line)]
        is_one_column = share("\t") >= share(",") and not any('"' in line for line in lines)
        if is_one_column and (mark == "," or (not mark and _is_decimal_comma(lines, headings))):
            return Dialect("\t", ",")
    return Dialect(delimiter, mark or _decimal_mark(delimiter, lines))
