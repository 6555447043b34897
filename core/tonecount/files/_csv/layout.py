"""Where a CSV file's samples are, and what the lines around them say."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count, takewhile

from tonecount._errors import InputError
from tonecount.files._csv.dialect import Dialect, cell_unit
from tonecount.files._recording import Stated
from tonecount.files._tables import labels, timebase

_MISSING = re.compile(r"(?i)|[-+]?(nan|inf|infinity|∞)|n/?a|null|none|-+|#(N/A|[\w/]+[!?])")
_COMMENT = re.compile(r"[#%]|//")
_QUANTITY = re.compile(r"(?:CH\d+:)?\s*([-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\s\d]*).*", re.S)
_SAMPLE_ROWS = 200
_FEWEST_UNNAMED = 8  # numbers beyond the others that are a column, and not slips
_AXIS_UNITS = {"s": ("time", "seconds"), "Hz": ("frequency", "Hz")}

Row = list[str]


@dataclass(frozen=True)
class Layout:
    first_row: int
    columns: list[int]
    """The positions that hold numbers."""
    headings: list[list[str]]
    """For each of them: its name, then its other labels."""
    width: int
    """The position after the last cell that the rows of samples fill."""
    is_complex: bool
    settings: dict[str, Stated]
    notes: list[str]
    minor: list[int] = field(default_factory=list)
    """Those of `columns` that most rows leave empty."""
    header: dict[str, Row | None] = field(default_factory=dict)
    """Its rows by `header_key`, each with the filled cells that it must start with, if any."""


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0]) and not _MISSING.fullmatch(row[0]))


def header_key(row: Row) -> str:
    """What a row of the header keeps when it comes again, with another date perhaps."""
    label = " ".join(row).strip() if is_comment(row) else next(filter(None, row), "")
    return re.sub(r"\d+", "0", label)


def _is_word(cell: str, dialect: Dialect) -> bool:
    return dialect.number(cell) is None and not _MISSING.fullmatch(cell)


def _numeric_columns(body: list[Row], dialect: Dialect) -> list[int]:
    tally = Counter(
        position
        for row in body
        for position, cell in enumerate(row)
        if dialect.number(cell) is not None
    )
    return sorted(position for position, rows in tally.items() if rows > 0.5 * len(body))


def _first_row(rows: list[Row], columns: list[int], body: list[Row], dialect: Dialect) -> int:
    filled = [index for index, row in enumerate(rows) if any(row) and not is_comment(row)]
    # In `Rate,1000` above rows such as `,0.5`, the number is a setting's.
    labels_settings = columns[0] == 1 and not body[-1][0]

    def cells(place: int) -> list[str]:
        return [cell_at(rows[filled[place]], position) for position in columns]

    def is_setting(place: int) -> bool:
        return labels_settings and _is_word(rows[filled[place]][0], dialect)

    def is_full(place: int) -> bool:
        return not is_setting(place) and None not in map(dialect.number, cells(place))

    def is_heading(place: int) -> bool:
        return is_setting(place) or all(_is_word(cell, dialect) for cell in cells(place))

    def is_damaged(place: int) -> bool:
        """Samples with a value missing or mistyped, rather than a heading or a setting."""
        words = [cell for cell in cells(place) if _is_word(cell, dialect)]
        is_mistyped = all(re.search(r"\d[.,]\d", word) for word in words)
        # Dashes alone are a rule under the names, or say that there are no units.
        is_blank = not "".join(cells(place)).strip("-" if len(columns) > 1 else "")
        return not (is_blank or is_heading(place)) and is_mistyped

    # Numbers just above a heading are settings. In one column, a word may as well be a typo.
    reach = 12 if len(columns) > 1 else 2
    for place in range(len(filled)):
        following = range(place + 1, min(place + 1 + reach, len(filled) - 1))
        if is_full(place) and not any(is_heading(at) and is_full(at + 1) for at in following):
            while place and is_damaged(place - 1):
                place -= 1
            return filled[place]
    raise InputError("no row has a number in every column of samples")


def _uncommented(row: Row, dialect: Dialect) -> Row:
    if not is_comment(row):
        return row
    first = row[0].lstrip("#%/ ")
    return row[1:] if not first and dialect.delimiter is None else [first, *row[1:]]


def _rejoin_units(row: Row) -> Row:
    """Undo the split of `Time (s)` at its space."""
    return re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(row))


def _headings(above: list[Row], columns: list[int], dialect: Dialect) -> list[list[str]]:
    """Each column's labels, from the rows of names and units that lie just above the samples."""
    candidates: list[Row] = []
    for row in reversed([row for row in above if any(row)]):
        if candidates and row[0].startswith("!"):  # a network analyser's remarks
            continue
        row = _uncommented(row, dialect)
        row = _rejoin_units(row) if dialect.delimiter is None else row
        cells = [cell_at(row, position) for position in columns]
        is_too_long = dialect.delimiter is None and len(row) > columns[-1] + 1
        if not is_too_long and sum(map(bool, cells)) >= max(1, len(cells) - 1):
            candidates.append(cells)

    def is_units(cells: Row) -> bool:
        return all(labels.is_unit(cell) for cell in cells if cell) or all(
            cell.startswith(("(", "[")) for cell in cells if cell
        )

    def is_wordy(cells: Row) -> bool:
        return all(_is_word(cell, dialect) for cell in cells if cell)

    # Keysight names its channels 1 and 2, after a time column.
    near = [
        cells
        for cells in candidates[:2]
        if (is_wordy(cells) or any(map(labels.is_time, cells))) and (len(cells) != 2 or cells[1])
    ]
    if not near:
        return [[] for _ in columns]
    far = [cells for cells in candidates[2:] if is_wordy(cells) and all(cells)]
    names = next(
        (cells for cells in near + far if len(set(cells)) == len(cells) and not is_units(cells)),
        near[0],
    )
    rows = [names, *(cells for cells in near if cells is not names)]
    if names not in near:  # a far row names the channels, but not the time
        rows[0] = [
            old if labels.is_time(old) else new for old, new in zip(near[0], names, strict=True)
        ]
    return [[label for label in stack if label] for stack in zip(*rows, strict=True)]


def _setting(kind: str, label: str, text: str, beyond: str, dialect: Dialect) -> float | None:
    if not (match := _QUANTITY.fullmatch(text)):
        return None
    if dialect.delimiter == "," and re.fullmatch(r"\d{1,3},\d{3}( ?\D+)?", f"{text},{beyond}"):
        return float(text) if text == beyond else None  # 44,100 cut in two, or one a channel
    value = dialect.number(match[1])
    if value is None and "," not in match[1]:
        value = Dialect(None, ".").number(match[1])
    scale_of = labels.seconds_in if kind == "interval" else labels.hertz_in
    unit = match[2] or labels.split_unit(label)[1]
    scale = scale_of(unit) or scale_of(f"{unit}Hz") if unit else scale_of(beyond) or 1.0
    if not isinstance(value, float) or scale is None or not 1e-30 < value * scale < 1e30:
        return None
    return value * scale


def _settings(
    rows: list[Row], first_row: int, columns: list[int], dialect: Dialect, first_line: int
) -> dict[str, Stated]:
    """Settings whose value is in the label's cell, in the next one, or in the one below."""
    settings: dict[str, Stated] = {}
    for index, row in enumerate(rows[: first_row + 40]):
        if dialect.delimiter is None and index < first_row:
            row = [re.sub(r"(?<=[a-z)\]]) (?=[\d.]+)", ": ", " ".join(row), count=1)]
        for position, cell in enumerate(row[:64]):
            label, *inline = re.split(r"[:=,;]", cell.lstrip(";"), maxsplit=1)
            if not (kind := labels.setting_kind(label)):
                continue
            after = [text.strip() for text in (*inline, *row[position + 1 :]) if text.strip()]
            if index + 1 < first_row or (position not in columns and index + 1 < len(rows)):
                below = cell_at(rows[index + 1], position)
                after = after if after and _QUANTITY.fullmatch(after[0]) else [below]
            value = _setting(kind, label, cell_at(after, 0), cell_at(after, 1), dialect)
            if value is not None:
                name = label.strip("#%/; ")
                settings.setdefault(kind, Stated(value, f"{name!r} on line {first_line + index}"))
    return timebase.with_rate(settings)


def _header(
    above: list[Row], body: list[Row], names: Row, width: int, dialect: Dialect
) -> dict[str, Row | None]:
    """The rows by which to know the header again. Its names and its rate must stay."""
    header: dict[str, Row | None] = {}
    # Rows of samples may have a label too.
    labelled = {
        key for key, rows in Counter(map(header_key, body)).items() if rows > 0.1 * len(body)
    }
    for row in above:
        key, first = header_key(row), next(filter(None, row), "")
        if re.search(r"[^\W\d_]", key) and _is_word(first, dialect) and key not in labelled:
            kinds = {labels.setting_kind(re.split(r"[:=,;]", cell)[0]) for cell in row[:64]}
            is_fixed = row == names or bool(kinds & {"rate", "interval"})
            # Two rows with one key cannot be told apart.
            kept = [*filter(None, row[:width] if row == names else row)]
            header[key] = kept if is_fixed and key not in header else None
    return header


def _minor_columns(
    samples: list[Row], columns: list[int], names: Row, dialect: Dialect
) -> list[int]:
    """Columns that are mostly empty: of a slow channel, or of one that starts or ends apart."""
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    taken = set(columns)
    for row in samples:
        for position, cell in enumerate(row):
            if cell and position not in taken:
                numbers[position] += dialect.number(cell) is not None
                words[position] += _is_word(cell, dialect)

    def is_minor(position: int) -> bool:
        if words[position] > 0.1 * numbers[position]:
            return False
        if name := cell_at(names, position):
            return _is_word(name, dialect)
        # Under a heading, commas beyond its end are more likely decimal ones.
        is_stray = bool(names) and dialect.delimiter == ","
        return numbers[position] >= _FEWEST_UNNAMED and not (is_stray or words[position - 1])

    inner = [at for at in range(columns[-1]) if at not in taken and is_minor(at)]
    return [*inner, *takewhile(is_minor, count(columns[-1] + 1))]


def _ignored_columns(rows: list[Row], columns: list[int]) -> list[str]:
    """A note for each column that has digits in many rows, but is not read."""
    examples = defaultdict(list)
    for row in rows:
        for position, cell in enumerate(row[:64]):
            if position not in columns and re.search(r"\d", cell):
                examples[position].append(cell)
    return [
        f"column {position + 1} is ignored: too few of its cells are numbers ({cells[-1][:40]!r})"
        for position, cells in examples.items()
        if len(cells) > max(20, 0.1 * len(rows))
    ]


def find_layout(head: list[str], dialect: Dialect, first_line: int) -> Layout:
    """`head` holds the file's first lines, the first of which has the number `first_line`."""
    rows = list(dialect.rows(head))
    numeric = [
        row
        for row in rows
        if not is_comment(row) and any(dialect.number(cell) is not None for cell in row[:64])
    ]
    body = numeric[len(numeric) // 2 :][-_SAMPLE_ROWS:]
    columns = _numeric_columns(body, dialect)
    if not columns:
        raise InputError("there are no rows of numbers")
    first_row = _first_row(rows, columns, body, dialect)
    headings = _headings(rows[:first_row], columns, dialect)
    last_name = cell_at(headings[-1], 0)
    named = [
        row for row in rows[:first_row] if last_name and cell_at(row, columns[-1]) == last_name
    ]
    names = named[-1] if named else []
    header = _header(rows[:first_row], body, names, columns[-1] + 1, dialect)
    samples = [
        row for row in rows[first_row:] if not (is_comment(row) or header_key(row) in header)
    ]
    minor = _minor_columns(samples, columns, names, dialect)
    for position, stack in zip(columns, headings, strict=True):
        unit = cell_unit(cell_at(body[-1], position))
        if unit in _AXIS_UNITS:  # the cells overrule a prefix in the heading
            name, word = _AXIS_UNITS[unit]
            stack[:] = [labels.split_unit(cell_at(stack, 0))[0] or name, word]
        elif unit in ("dB", "deg", "rad", "°"):
            stack.append(unit)
    widths = Counter(max(at for at, cell in enumerate(row) if cell) + 1 for row in body)
    stacks = dict(zip(columns, headings, strict=True))
    stacks |= {at: [*filter(None, [cell_at(names, at)])] for at in minor}
    return Layout(
        first_row,
        sorted(stacks),
        [stacks[position] for position in sorted(stacks)],
        max(widths.most_common(1)[0][0], max(stacks) + 1),
        any(
            isinstance(dialect.number(cell_at(row, position)), complex)
            for row in body
            for position in columns
        ),
        _settings(rows, first_row, columns, dialect, first_line),
        _ignored_columns(samples, [*stacks]),
        minor,
        header,
    )
