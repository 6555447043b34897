"""Touchstone files of versions 1 and 2: a network analyser's parameters against frequency."""

import math
import re
from array import array
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples
from tonecount.files._csv.text import as_text
from tonecount.files._recording import SWEEP_UNITS, OpenFile, ReadingHints
from tonecount.files._tables.sweeps import from_polar, from_sweep

_UNITS = {name.upper(): scale for name, scale in SWEEP_UNITS.items()}
_NOISE_NUMBERS = 5  # on a line of a two-port's noise parameters
_MAX_PORTS = 999


@dataclass
class _Content:
    """With the standard's defaults for what the option line leaves out."""

    hertz: float = 1e9
    parameter: str = "S"
    form: str = "MA"
    has_options: bool = False
    keywords: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[tuple[int, int]] = field(default_factory=list)
    """Of the network data: each line's number, and how many numbers it holds."""


def _take_options(content: _Content, text: str, line: int) -> None:
    content.has_options = True
    for word in text.upper().split():
        if word in _UNITS:
            content.hertz = _UNITS[word]
        elif word in ("S", "Y", "Z", "H", "G"):
            content.parameter = word
        elif word in ("RI", "MA", "DB"):
            content.form = word
        elif not re.fullmatch(r"R|R?[-+(]?[\d.,].*", word):  # the reference resistance
            raise InputError(
                f"line {line}: {word[:40]!r} is no option. Expected a line such as # GHz S MA R 50"
            )


def _numbers(text: str, line: int) -> list[float]:
    values = []
    for word in text.replace("−", "-").split():
        try:
            # Analysers with a European locale write decimal commas, against the standard.
            values.append(float(word.rstrip(",").replace(",", ".")))
        except ValueError:
            raise InputError(f"line {line}: {word[:40]!r} is not a number") from None
    return values


def _parse(lines: Iterable[str]) -> _Content:
    content, section = _Content(), "network data"
    for line, whole in enumerate(lines, 1):
        text = whole.partition("!")[0].strip(" \t\n\0\x1a\xa0\ufeff")
        if match := re.match(r"\[(.*?)\](.*)", text):
            section = " ".join(match[1].lower().replace("_", " ").split())
            content.keywords[section] = match[2].strip()
        elif text.startswith("#"):
            if not content.has_options:  # the standard ignores later ones
                _take_options(content, text[1:], line)
        elif text and section != "network data":
            content.keywords[section] += f" {text}" * (section == "mixed-mode order")
        elif text:
            values = _numbers(text, line)
            content.numbers.extend(values)
            content.lines.append((line, len(values)))
    if not content.lines:
        lacks = "[Network Data]" if content.keywords else "rows of numbers"
        raise InputError(f"this Touchstone file has no {lacks}")
    if not content.has_options:
        raise InputError("the option line is missing: add one such as # GHz S MA R 50")
    return content


def _ports(content: _Content, path: Path) -> int:
    stated = content.keywords.get("number of ports")
    if stated is not None:
        if not (stated.isdecimal() and len(stated) < 9 and 0 < int(stated) <= _MAX_PORTS):
            raise InputError(f"[Number of Ports] is {stated[:40]!r}")
        return int(stated)
    # Only a line that starts with a frequency has an odd count, so the rows show the ports even
    # where the name does not.
    counts = [count for _, count in content.lines]
    second = next((at for at, count in enumerate(counts) if at and count % 2), len(counts))
    ports = math.isqrt(sum(counts[:second]) // 2)
    if ports and 2 * ports**2 + 1 == sum(counts[:second]):
        return ports
    if match := re.fullmatch(r"\.[syzhg]([1-9]\d{0,2})p", path.suffix.lower()):
        return int(match[1])
    raise InputError(f"line {content.lines[0][0]}: these numbers fit no number of ports")


def _places(content: _Content, ports: int) -> list[tuple[int, int]]:
    """The row and the column of each pair of numbers, in the file's order."""
    places = [(row, column) for row in range(ports) for column in range(ports)]
    shape = content.keywords.get("matrix format", "full").lower()
    if shape in ("lower", "upper"):
        return [(a, b) for a, b in places if a == b or (a > b) == (shape == "lower")]
    if shape != "full":
        raise InputError(f"[Matrix Format] is {shape[:40]!r}, not Full, Lower or Upper")
    if ports == 2 and content.keywords.get("two-port data order") != "12_21":
        return [(column, row) for row, column in places]
    return places


def _rows(content: _Content, width: int, notes: list[str]) -> Samples:
    """A row for each frequency. Each must start on a new line, so a lost number is noticed."""
    used = filled = first_line = 0
    for line, count in content.lines:
        if not filled:
            first_line = line
            falls = used and content.numbers[used] <= content.numbers[used - width]
            if falls and count == _NOISE_NUMBERS and width != count:
                notes.append(f"the noise parameters from line {line} on are left out")
                break
        filled += count
        if filled > width:
            raise InputError(f"line {first_line}: expected {width} numbers for this frequency")
        if filled == width:
            used, filled = used + width, 0
    if filled:
        notes.append(f"left out the last frequency, on line {first_line}: it is cut short")
    stated = content.keywords.get("number of frequencies")
    if stated is not None and stated != str(used // width):
        notes.append(f"[Number of Frequencies] is {stated[:40]}, but there are {used // width:,}")
    return np.array(content.numbers[:used]).reshape(-1, width)


def _names(content: _Content, ports: int, places: Iterable[tuple[int, int]]) -> list[str]:
    """`S21`; `S1_10` from ten ports on; `Sdc21` for mixed modes."""
    modes, numbers = [""] * ports, list(range(1, ports + 1))
    if len(order := content.keywords.get("mixed-mode order", "").lower().split()) == ports:
        terminals = [tuple(sorted(entry[1:].split(","))) for entry in order]
        modes = [entry[0] for entry in order]
        numbers = [list(dict.fromkeys(terminals)).index(each) + 1 for each in terminals]
    gap = "_" * (ports > 9)
    return [
        f"{content.parameter}{modes[a]}{modes[b]}{numbers[a]}{gap}{numbers[b]}" for a, b in places
    ]


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    if hints.sample_rate is not None:
        raise InputError("--sample-rate does not apply to a sweep over frequency", "sample_rate")
    with path.open("rb") as file, as_text(file) as text:
        content = _parse(text)
    ports = _ports(content, path)
    places = _places(content, ports)
    notes: list[str] = []
    rows = _rows(content, 1 + 2 * len(places), notes)
    first, second = rows[:, 1::2], rows[:, 2::2]
    with np.errstate(all="ignore"):
        values = (
            first + 1j * second
            if content.form == "RI"
            else from_polar(first, np.deg2rad(second), is_db=content.form == "DB")
        )
    # Half a matrix stands for a symmetric one.
    columns = {place: column for column, place in enumerate(places)}
    columns |= {(b, a): column for (a, b), column in columns.items() if (b, a) not in columns}
    if content.parameter != "S":
        notes.append(f"these are {content.parameter} parameters: paths are tones only in S")
    return from_sweep(
        f"Touchstone, {ports}-port",
        rows[:, 0],
        content.hertz,
        Channels(_names(content, ports, columns), True),
        values[:, list(columns.values())],
        notes,
    )
