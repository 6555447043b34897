"""CSV as oscilloscopes, spreadsheets and scripts save it.

The file is parsed once, into a temporary file, so that its time column is checked to the end
before any result is printed.
"""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.files._channels import Samples
from tonecount.files._csv.dialect import detect_dialect
from tonecount.files._csv.foreign import refuse_foreign, refuse_wrapped
from tonecount.files._csv.layout import find_layout
from tonecount.files._csv.parser import Parser
from tonecount.files._csv.text import as_text, looks_like_text
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._scratch import spill
from tonecount.files._tables.arrays import MAX_GUESSED_CHANNELS, from_array
from tonecount.files._tables.axes import find_axes, is_named_time
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns

_HEAD_LINES = 2000
_CHUNK_CHARACTERS = 2**20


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
    if hints.skip_lines is None and hints.time_column is None:
        refuse_foreign(head, path)
    dialect = detect_dialect(head, hints.decimal)
    layout = find_layout(head, dialect, skipped + 1)
    first_line = skipped + 1 + layout.first_row
    parser = Parser(dialect, layout, first_line)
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
    columns = [
        Column(_real_if_possible(values), headings, flaws, is_minor=position in layout.minor)
        for values, headings, flaws, position in zip(
            table.T, layout.headings, parser.flaws, layout.columns, strict=True
        )
    ]
    # One number under a name is a setting.
    empty = [each for each in columns if each.is_minor and len(each.extent()) < 2]
    filled = [each for each in columns if each not in empty]
    if empty and hints.time_column is None and _are_all_clocks(filled):
        raise InputError(f"{empty[0].title} holds no numbers")
    if hints.layout is None and hints.time_column is None:
        refuse_wrapped(filled, head[: layout.first_row])
    is_matrix = len(filled) > MAX_GUESSED_CHANNELS and not any(layout.headings)
    if is_matrix or len(table) == 1 or hints.layout not in (None, "channel-columns"):
        table = table[:, [each in filled for each in columns]] if empty else table
        recording = from_array(kind, table, hints, layout.settings, rows_are_frames=False)
        if hints.layout != "wrapped":  # whose last line may well be short
            recording.notes += [message for each in parser.flaws for message in each.values()][:1]
    else:
        recording = from_columns(kind, filled, hints, layout.settings, parser.seams)
    names = [each.labels[0] for each in empty if each.labels]
    recording.channels = replace(recording.channels, empty=names)
    recording.notes += [
        f"{each.title} is left out, as it holds no samples"
        for each in empty
        if hints.joint
        or each.flaws
        or each.extent()
        or columns.index(each) < columns.index(filled[-1])
    ]
    if parser.seams:
        recording.notes.append(
            f"the header comes again {counted(len(parser.seams), 'time')}, and is passed over"
        )
    recording.notes += layout.notes
    if parser.first_blank is not None and not (
        recording.is_trace or recording.sweep or recording.narrow
    ):
        recording.notes.append(
            f"empty lines among the samples are skipped, the first being line {parser.first_blank}"
            " (write NaN for a missing sample)"
        )
    return recording


def _are_all_clocks(columns: list[Column]) -> bool:
    has_signal = len(columns) > max(1, len(find_axes(columns, None).all))
    return not has_signal and any(map(is_named_time, columns))


def _real_if_possible(values: Samples) -> Samples:
    return values if values.dtype.kind == "c" and values.imag.any() else values.real
