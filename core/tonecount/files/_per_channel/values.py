"""From a table's headings and cells to each channel's numbers, in metres or seconds."""

import os
import re
import unicodedata
from typing import Any

from tonecount._errors import InputError
from tonecount.files._csv.text import as_text
from tonecount.files._per_channel.headings import (
    QUANTITIES,
    Heading,
    Quantity,
    read_heading,
    unit_in,
)
from tonecount.files._per_channel.table import Row, Table, number_in, of_json, of_text
from tonecount.files._recording import naming

_LONGEST = 2**20  # characters


def read_positions(path: str | os.PathLike[str]) -> list[Any]:
    """The `positions` option, in metres, from JSON or from a table with a row for each channel.

    Headings may name the columns, in any order and with units: `name; y (cm); x (cm)`. Raises
    `InputError` for a table that can be read in more than one way.
    """
    return read_channel_table(path, "positions")


def read_channel_table(path: str | os.PathLike[str], option: str) -> list[Any]:
    """A number or a list for each channel, for one of the options in `QUANTITIES`."""
    with naming(name := os.fsdecode(path)):
        with open(path, "rb") as file, as_text(file) as opened:
            text = unicodedata.normalize("NFKC", opened.read(_LONGEST + 1)).strip(" \n\0\x1a\ufeff")
        try:
            if len(text) > _LONGEST:
                raise InputError("it is far too long to have a row for each channel")
            is_json = name.lower().endswith(".json") or re.match(r"\s*(\{|\[\s*[-+\d.\[{])", text)
            table = of_json(text, option) if is_json else of_text(text, QUANTITIES[option])
            return table if isinstance(table, list) else _values(table, QUANTITIES[option])
        except InputError as error:
            raise InputError(str(error), option) from None


def _is_numbering(cells: list[str]) -> bool:
    """Whether these are whole numbers that follow each other, in some order."""
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9)
    return len(numbers) == len(cells) and numbers == [*range(numbers[0], numbers[-1] + 1)]


def _by_order(
    columns: list[list[str]], headings: list[Heading], table: Table, quantity: Quantity
) -> dict[int, int]:
    """Each axis's column, where no heading names one."""

    def numbers(index: int) -> list[Any]:
        return [number_in(cell, table.dialect, quantity) for cell in columns[index]]

    chosen = [at for at, each in enumerate(headings) if not each.is_number and any(numbers(at))]
    first = columns[chosen[0]] if len(chosen) > 1 else []
    if len(first) > 2 and _is_numbering(first) and first[:2] in (["0", "1"], ["1", "2"]):
        if len(chosen) > len(quantity.axes):
            chosen = chosen[1:]
        elif any(len({*numbers(index)}) > 1 for index in chosen[1:]):
            name = quantity.axes[0][0]
            raise InputError(
                f"the first column may be {name}, or the channels' numbers: put a heading above "
                f"each column, such as channel and {name}"
            )
    if not 0 < len(chosen) <= len(quantity.axes):
        names = ", ".join(words[0] for words in quantity.axes)
        raise InputError(
            f"it has {len(chosen)} columns of numbers: give a row for each channel, with "
            f"headings from {names}"
        )
    return dict(enumerate(chosen))


def _values(table: Table, quantity: Quantity) -> list[Any]:
    width = len(table.headings or table.rows[0].cells)
    if long := next((row for row in table.rows if any(row.cells[width:])), None):
        raise InputError(
            f"line {long.line} has more cells than the {width} that the table began with"
        )
    rows = [row._replace(cells=(row.cells + [""] * width)[:width]) for row in table.rows]
    headings = [read_heading(each, quantity) for each in (table.headings + [""] * width)[:width]]
    columns = [[row.cells[index] for row in rows] for index in range(width)]
    named = [(each.axis, index) for index, each in enumerate(headings) if each.axis is not None]
    if len(dict(named)) < len(named):
        raise InputError(f"two columns have one meaning: {', '.join(table.headings)}")
    if not named and (foreign := next((each for each in headings if each.is_foreign), None)):
        raise InputError(f"the column {foreign.text!r} is not read: give {quantity.wanted}")
    chosen = dict(named) or _by_order(columns, headings, table, quantity)
    for heading, cells in zip(headings, columns, strict=True):
        if heading.is_number and _is_numbering(cells):
            rows = [row for _, row in sorted(zip(map(int, cells), rows, strict=True))]
            break
    stated = {headings[index].size(quantity) for index in chosen.values()} - {None}
    usual = unit_in(table.preamble, quantity) if len(stated) != 1 else stated.pop()

    def value(row: Row, index: int) -> float:
        if (found := number_in(row.cells[index], table.dialect, quantity)) is None:
            raise InputError(f"line {row.line}: expected a number, got {row.cells[index][:40]!r}")
        unit = found[1] or headings[index].size(quantity) or usual or 1.0
        return found[0] * unit * headings[index].sign + 0.0

    axes = range(max(chosen) + 1)
    values = [
        [value(row, chosen[axis]) if axis in chosen else 0.0 for axis in axes] for row in rows
    ]
    return values if len(axes) > 1 else [each[0] for each in values]
