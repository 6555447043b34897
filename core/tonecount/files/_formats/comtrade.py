"""The analogue channels of a COMTRADE record (IEEE C37.111), through the comtrade package."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from tonecount._errors import InputError
from tonecount._extras import require
from tonecount._units import counted, with_prefix
from tonecount.files._collection import part_notes, part_number
from tonecount.files._csv.text import head_text
from tonecount.files._recording import OpenFile, ReadingHints, Stated, sibling
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns

# The station's line, and then the numbers of channels.
_CONFIGURATION = re.compile(
    r"(?:--- file type: cfg ---\s*)?[^\r\n]*+\s+\d+ *, *\d+ *A *, *\d+ *D", re.I
)
_SECTION = re.compile(rb"--- file type: (\w+)[^\r\n]*---[ \t]*(?:\r\n?|\n)", re.I)
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_MISSING = "99999"
_FEWEST_CELLS = 3  # a row's number, its time and one channel


def _is_beside_configuration(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and sibling(path, ".cfg").is_file()


def is_comtrade(path: Path, text: str) -> bool:
    """`text` is the start of the file, which may be the configuration or lie beside it."""
    if _is_beside_configuration(path):
        with sibling(path, ".cfg").open("rb") as file:
            text = head_text(file.read(4096))
    return bool(_CONFIGURATION.match(text))


def _contents(path: Path) -> tuple[bytes, bytes]:
    """The configuration and the samples."""
    if _is_beside_configuration(path):
        return sibling(path, ".cfg").read_bytes(), path.read_bytes()
    content = path.read_bytes()
    pieces = _SECTION.split(content, maxsplit=4)
    sections = dict(zip(map(bytes.upper, pieces[1::2]), pieces[2::2], strict=True))
    if {b"CFG", b"DAT"} <= sections.keys():
        return sections[b"CFG"], sections[b"DAT"]
    if not (data := sibling(path, ".dat")).is_file():
        if b"CFG" in sections:
            raise InputError(
                "this is COMTRADE in one file, but no line such as '--- file type: DAT ASCII ---' "
                "starts its samples"
            )
        raise InputError(f"this is COMTRADE, whose samples are missing: bring {data.name}")
    return content, data.read_bytes()


def _rows(configuration: Any, data: bytes) -> tuple[int, str | bytes]:
    """How many rows there are, and those as the package takes them."""
    if width := _VALUE_BYTES.get(configuration.ft.upper()):
        words = math.ceil(configuration.status_count / 16)
        return len(data) // (8 + width * configuration.analog_count + 2 * words), data
    text = re.sub(r"[ \t\x1a]", "", head_text(data))
    if configuration.rev_year != "1991":  # the package knows only one of the two marks
        text = re.sub(r",(?=[,\r\n])", f",{_MISSING}", text)
    lines = text.split()
    if len(lines) > 1 and lines[-1].count(",") < lines[0].count(","):
        lines.pop()
    return len(lines), "\n".join(lines)


def _bad_row(rows: str | bytes) -> str | None:
    """The first fault in ASCII samples. The package says neither where it is, nor what it wants."""
    lines = rows.split() if isinstance(rows, str) else []
    for number, line in enumerate(lines, 1):
        if len(cells := line.split(",")) < max(len(lines[0].split(",")), _FEWEST_CELLS):
            return f"row {number:,} of the samples has too few values between commas: {line[:60]!r}"
        for at, cell in enumerate(cells):
            try:
                float(cell) if at else int(cell)
            except ValueError:
                wanted = "a number" if at else "a whole number"
                return f"row {number:,} of the samples has {cell[:60]!r} where {wanted} belongs"
    return None


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    comtrade = require("comtrade", extra="comtrade", purpose="a COMTRADE record")
    configuration, data = _contents(path)
    text = "\n".join(head_text(configuration).splitlines())
    record = comtrade.Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    rows: str | bytes = b""
    try:
        record.cfg.read(text)
        present, rows = _rows(record.cfg, data)
        record.read(text, rows)
    except Exception as error:  # a damaged file raises almost any type
        cause = _bad_row(rows) or str(error)[:200]
        raise InputError(f"not a readable COMTRADE record: {cause}") from None
    if not (record.analog_count and present and record.total_samples):
        raise InputError("this COMTRADE record holds no analogue samples")

    ends = [[*same][-1] for _, same in groupby(record.cfg.sample_rates, lambda each: each[0])]
    starts = [0, *(end for _, end in ends)]
    parts = [
        f"{counted(end - start, 'sample')} at {with_prefix(rate, 'S/s')}"
        for start, (rate, end) in zip(starts, ends, strict=False)
    ]
    notes = part_notes(parts, part := part_number(hints.variable))
    if present != record.total_samples:
        notes.append(
            f"the configuration promises {record.total_samples:,} samples and there are "
            f"{present:,}: only as many as both have are read"
        )
    if record.status_count:
        notes.append(f"left out {counted(record.status_count, 'status channel')}")
    own, rate = slice(starts[part], min(starts[part + 1], present)), ends[part][0]
    if not len(record.time[own]):
        raise InputError(f"the samples end before part {part + 1}")
    columns = [Column(record.time[own], ["time (s)"], origin="the time stamp")]
    columns += [
        Column(values[own], [name])
        for values, name in zip(record.analog, record.analog_channel_ids, strict=True)
    ]
    settings = {"rate": Stated(rate, "the configuration")} if rate > 0 else {}
    recording = from_columns("COMTRADE", columns, replace(hints, time_column="1"), settings)
    recording.notes += notes
    return recording
