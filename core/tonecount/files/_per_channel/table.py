"""From text or JSON to headings and rows of cells."""

import json
import math
import re
from typing import Any, NamedTuple

from tonecount._errors import InputError
from tonecount.files._csv.dialect import Dialect
from tonecount.files._per_channel.headings import QUANTITIES, Quantity, read_heading, unit_in

_COMMENT = re.compile(r"(?:#(?![,;\t|]|N/A|[A-Z/0]+[!?])|%|//).*")  # not a heading #, nor #REF!
_COMMENT_MARK = re.compile(r"^\s*(#|%|//)(?![,;\t|])\s*")
_LETTER = re.compile(r"[^\W\deE]")
_NUMBER_LIKE = re.compile(r"[-+−–]?\.?\d[\d.]*(e[-+]?\d+)?\w{0,2}", re.I)
_WITH_UNIT = re.compile(r"(.*[\d.,]) ?([^\W\d]+)")
_WHOLE_NUMBERS = re.compile(r"[-+]?\d+(,\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_WORDS_ALONE = re.compile(r"\W*[^\W\d]\D*")  # a comment like this may be the headings
_WORDS_IN_A_HEADING = 3


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    headings: list[str]
    rows: list[Row]
    dialect: Dialect
    preamble: str = ""


def number_in(cell: str, dialect: Dialect, quantity: Quantity) -> tuple[float, float | None] | None:
    """Its value, and the size of any unit that it has of its own."""
    match, unit = _WITH_UNIT.fullmatch(cell), None
    if match and (unit := quantity.units.get(match[2].lower())):
        cell = match[1]
    value = None if _LETTER.search(cell) or ":" in cell else dialect.number(cell)
    return (value, unit) if isinstance(value, float) and math.isfinite(value) else None


def of_json(text: str, option: str) -> Table | list[Any]:
    """Objects are rows, or columns, whose keys are headings. Uneven lists come back as they are."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    unit = None
    if isinstance(values, dict) and option in values:
        unit, values = values.get("unit", values.get("units")), values[option]
    if unit is not None and not unit_in(f"in {unit}", QUANTITIES[option]):
        raise InputError(f"the unit {unit!r} is not known: give {QUANTITIES[option].wanted}")
    if isinstance(values, dict) and all(isinstance(each, list) for each in values.values()):
        if len({*map(len, values.values())}) > 1:
            raise InputError("its lists differ in length")
        columns = values.values()
        values = [dict(zip(values, row, strict=True)) for row in zip(*columns, strict=True)]
    if not (isinstance(values, list) and values):
        raise InputError(f"expected a list with an item for each channel, or it as {option!r}")
    if all(isinstance(each, dict) for each in values):
        headings = [*dict.fromkeys(key for each in values for key in each)]
        cells = [[each.get(key, "") for key in headings] for each in values]
    else:
        cells = [each if isinstance(each, list) else [each] for each in values]
        if unit is None and len({*map(len, cells)}) > 1:
            return values
        headings = [words[0] for words in QUANTITIES[option].axes[: len(cells[0])]]
    rows = [Row(number, [*map(str, row)]) for number, row in enumerate(cells, 1)]
    return Table(headings, rows, Dialect(None, "."), f"in {unit}")


def _delimiter(lines: list[str], heading: str) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', '""', line).strip(" ") for line in lines]
    common = (mark for mark in ";\t|:," if 2 * sum(mark in line for line in unquoted) >= len(lines))
    if (delimiter := next(common, None)) != ",":
        return delimiter
    if all(
        re.search(r"\s", line) and not re.search(r"(?<!\d),|,(?!\d)", line) for line in unquoted
    ):
        return "," if "," in heading else None  # spaces may part numbers with decimal commas
    if not all(map(_WHOLE_NUMBERS.fullmatch, unquoted)):
        return ","
    if heading:
        return "," if "," in heading else None
    if any(re.search(r"^-0,|,0\d", line) or "," not in line for line in unquoted):
        return None
    raise InputError(
        f"{lines[-1]!r} may be two numbers, or one with a decimal comma: write decimal points, or "
        "put a heading above them, such as x,y or x"
    )


def _dialect(lines: list[str], heading: str) -> Dialect:
    """From the lines that hold numbers, and the one above them."""
    delimiter = _delimiter(lines, heading)
    cells = [cell for row in Dialect(delimiter, ".").rows(lines) for cell in row]
    commas = [cell for cell in cells if re.match(r"[-+]?[\d.]+,\d+(?![\d,]*\.)", cell)]
    has_hundreds = any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in cells)
    if commas and has_hundreds and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(f"in {commas[0]!r} the comma may be decimal or may group thousands")
    return Dialect(delimiter, "," if commas else ".")


def _is_numeric(line: str) -> bool:
    """A title may hold a number too, but among more words."""
    words = [word for word in re.split(r"[\s;|:\"',()]+", line) if word]
    numbers = sum(bool(_NUMBER_LIKE.fullmatch(word)) for word in words)
    cells = [cell.strip(" \"'") for cell in re.split(r"[;|\t,]", line)]
    return (numbers > 0 and 3 * numbers > len(words)) or any(map(_NUMBER_LIKE.fullmatch, cells))


def _cells(line: str, dialect: Dialect, quantity: Quantity) -> list[str]:
    if dialect.delimiter is None:  # a unit stays with its number or its heading
        line = re.sub(r"(?<=\w) +(?=[(\[])", "", line)
        line = re.sub(r"(?<=\d) (\w+)", lambda m: m[1] if m[1] in quantity.units else m[0], line)
    cells = next(dialect.rows([line.strip(" |") if dialect.delimiter == "|" else line]))
    return [cell.strip("'") for cell in cells]


def _are_units(cells: list[str], quantity: Quantity) -> bool:
    return all(cell.strip("()[]-").lower() in ("", *quantity.units) for cell in cells)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _find_headings(above: list[Row], first: Row, quantity: Quantity) -> Row:
    """The last of these that names an axis, or else the last that is as wide as the first row."""
    if _filled(first.cells) == len(first.cells) == 1:
        short = (row for row in above if len(row.cells) <= _WORDS_IN_A_HEADING)
        above = [Row(row.line, [" ".join(row.cells)]) for row in short]
    worded = [row for row in above if not _are_units(row.cells, quantity)]
    named = [
        row
        for row in worded
        if any(read_heading(cell, quantity).axis is not None for cell in row.cells)
        and len(row.cells) >= _filled(first.cells)
        and _filled(row.cells) <= len(first.cells) + 1
    ]
    wide = [row for row in worded if len(row.cells) == len(first.cells)]
    return (named or wide or [Row(first.line - 1, [])])[-1]


def _transposed(rows: list[Row], dialect: Dialect) -> Table:
    if len({len(row.cells) for row in rows}) > 1:
        raise InputError("its rows differ in length")
    headings, *columns = zip(*(row.cells for row in rows), strict=True)
    return Table([*headings], [Row(rows[0].line, [*cells]) for cells in columns], dialect)


def of_text(text: str, quantity: Quantity) -> Table:
    if ":" in text and "\n" not in text:  # as in a flag
        text = re.sub(r"[\s,]+", "\n", text)
    lines = dict(enumerate(text.split("\n"), 1))
    bare = {at: _COMMENT.sub("", line) for at, line in lines.items()}
    bare = {at: line for at, line in bare.items() if re.search(r"\w", line)}
    if not (numeric := [at for at, line in bare.items() if _is_numeric(line)]):
        raise InputError("there are no rows of numbers")
    worded = [at for at in bare if at < numeric[len(numeric) // 2] and at not in numeric]
    last_worded = max(worded, default=0)
    body = [at for at in numeric if at > last_worded]
    dialect = _dialect([bare[at] for at in body], bare.get(last_worded, ""))

    rows = [Row(at, _cells(line, dialect, quantity)) for at, line in bare.items()]
    first = next(row for row in rows if row.line == body[0])
    if all(read_heading(row.cells[0], quantity).axis is not None for row in rows if row >= first):
        return _transposed([row for row in rows if row >= first], dialect)
    above = [
        Row(at, _cells(_COMMENT_MARK.sub("", line), dialect, quantity))
        for at, line in lines.items()
        if at < first.line and (at in bare or _WORDS_ALONE.fullmatch(line))
    ]
    start, headings = _find_headings(above, first, quantity)
    rows = [row for row in rows if row.line > start]
    if headings and _are_units(rows[0].cells, quantity):
        units = [cell.strip("()[]-") for cell in rows.pop(0).cells] + [""] * len(headings)
        headings = [f"{a} ({b})" if b else a for a, b in zip(headings, units, strict=False)]
    if len(rows) == 1 and not headings:  # a list, on one line
        rows = [Row(first.line, [cell]) for cell in first.cells if cell]
    preamble = "\n".join(line for at, line in lines.items() if at < first.line)
    return Table(headings, rows, dialect, preamble)
