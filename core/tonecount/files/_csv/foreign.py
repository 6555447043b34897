"""Text that is full of numbers, and is no table."""

import re
from pathlib import Path

import numpy as np

from tonecount._errors import InputError
from tonecount.files._tables import timebase
from tonecount.files._tables.column import Column

_FORMATS = {
    "XML or HTML": r"\A\s*<(?:\?xml|!DOCTYPE|html)\b",
    "JCAMP-DX": r"^##JCAMP-?DX\s*=",
    "a SPICE raw file": r"^Plotname:.*\n(?:.*\n){0,4}No\. Variables:",
    "a value change dump (VCD)": r"^ *\$enddefinitions\b",
    "SAC's alphanumeric form": r"\A(?:(?=.*\.\d).*+\n){14}(?:(?: +-?\d+){5} *\n){8}.*[^\d\s-]",
    "a Matrix Market file": r"\A%%MatrixMarket\b",
}
_COMTRADE_ROW = re.compile(r" *(\d+) *, *(\d+) *(?:, *+-?\d*+ *+){2,}\n")
_NAME = re.compile(r"[^=]*[^=:,]")
_JUDGED_LINES = 40
_JUDGED_ROWS = 4096
_FEWEST_ROWS = 16
_ALIKE = 1.5  # the ratio within which mean squares over that few rows agree


def _is_comtrade(lines: list[str]) -> bool:
    """Whether whole numbers follow a count from 1 and a steady stamp."""
    rows = [match.groups() for match in map(_COMTRADE_ROW.fullmatch, lines) if match]
    if len(rows) < max(len(lines), _FEWEST_ROWS):
        return False
    numbers, stamps = np.array(rows, float).T
    return bool((numbers == np.arange(len(rows)) + 1).all()) and timebase.looks_like_ramp(stamps)


def refuse_foreign(head: list[str], path: Path) -> None:
    text = "".join(line[:200].rstrip("\n") + "\n" for line in head)
    for name, pattern in _FORMATS.items():
        if re.search(pattern, text, re.M):
            raise InputError(
                f"this is {name}, which is not read: save the samples as CSV or .npy. If a plain "
                "table follows its header, give --skip-lines"
            )
    if path.suffix.lower() == ".dat" and _is_comtrade(head[:_JUDGED_LINES]):
        raise InputError(
            f"this looks like COMTRADE, whose {path.stem}.cfg is missing: bring it, or give "
            "--time-column and --sample-rate to read a plain table"
        )


@np.errstate(all="ignore")
def _runs_along_lines(columns: list[Column]) -> bool:
    """Whether each value follows the one before it, at a line's end too, and not the one above."""
    table = np.column_stack([each.values[:_JUDGED_ROWS] for each in columns])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _FEWEST_ROWS:
        return False
    following = np.c_[table[:-1, 1:], table[1:, 0]]
    along = (np.abs(following - table[:-1]) ** 2).mean(axis=0)
    down = (np.abs(np.diff(table, axis=0)) ** 2).mean()
    return bool(along.max() < _ALIKE * along.min() and _ALIKE * along.max() < down)


def refuse_wrapped(columns: list[Column], preamble: list[str]) -> None:
    """Many formats write one signal with several values on a line."""
    # The words of a setting above the values may have passed for names.
    names = {name for each in columns for name in each.labels[:1] if _NAME.fullmatch(name)}
    has_axis = any(timebase.looks_like_ramp(each.values) for each in (*columns[:2], columns[-1]))
    if len(columns) < 3 or len(names) == len(columns) or has_axis:
        return
    total = sum(len(each.extent()) for each in columns)
    is_counted = re.search(rf"(?<![\d.]){total}(?![\d.])", "".join(preamble))
    if is_counted or _runs_along_lines(columns):
        raise InputError(
            f"the values seem to run along the lines, {len(columns)} on each, not down columns: "
            "give --layout wrapped for one signal, or --layout channel-columns for channels",
            "layout",
        )
