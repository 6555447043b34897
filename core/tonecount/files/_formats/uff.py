"""The time histories in a Universal File (data sets 58 and 58b), through pyuff."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tonecount._errors import InputError
from tonecount._extras import require
from tonecount._units import counted
from tonecount.files._collection import Member, collect
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._scratch import scratch_folder
from tonecount.files._tables import labels, timebase
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns

_KIND = "UFF"
_FUNCTION = 58
_GENERAL, _TIME_RESPONSE = 0, 1  # of function types
_UNKNOWN, _TIME = 0, 17  # of an axis's types
_COMPLEX = (5, 6)  # of the values' types
_DIGITS = 6  # of the step, as E13.5 prints it
_HALF_DIGIT = 0.51  # a step such as 1/51200 is rounded by just a half
# pyuff passes over a set whose delimiter is padded, but not to 80 columns.
_ODD_DELIMITER = re.compile(rb"    -1 {1,73}(?=[\r\n]|\Z)")
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def _data_set(file: Any, number: int, *, header_only: bool = False) -> dict[str, Any]:
    try:
        return dict(file.read_sets(number, header_only=header_only))
    except Exception:  # pyuff raises nothing more telling
        raise InputError(f"data set {number + 1} of this UFF file is damaged") from None


def _is_history(header: dict[str, Any]) -> bool:
    kinds = header["func_type"], header["abscissa_spec_data_type"]
    return kinds in ((_TIME_RESPONSE, _TIME), (_TIME_RESPONSE, _UNKNOWN), (_GENERAL, _TIME))


def _point(header: dict[str, Any]) -> str:
    """The place and the direction of the response, as in `12-Z`."""
    code = header["rsp_dir"] or 0
    direction = "+-"[code < 0] + _DIRECTIONS[abs(code)] if 0 < abs(code) < len(_DIRECTIONS) else ""
    return f"{header['rsp_node']}{direction}"


def _names(headers: list[dict[str, Any]]) -> list[str]:
    for names in ([each["id1"] for each in headers], [*map(_point, headers)]):
        if len({*names} - {"", "NONE", "0"}) == len(names):
            return names
    return [str(number + 1) for number in range(len(headers))]


def _open(file: Any, number: int, name: str, hints: ReadingHints) -> OpenFile:
    found = _data_set(file, number)
    count, unit = found["num_pts"] or 0, found["abscissa_axis_units_lab"] or ""
    if not 0 < count <= len(found["data"]):
        raise InputError(f"{name} should hold {count:,} values, and has {len(found['data']):,}")
    seconds, step = labels.seconds_in(unit) or 1.0, found["abscissa_inc"]
    signal = Column(np.asarray(found["data"][:count]), [name])
    if not found["abscissa_spacing"]:
        time = Column(found["x"][:count] * seconds, ["time (s)"], origin=f"the time of {name}")
        return from_columns(_KIND, [time, signal], replace(hints, time_column="1"), {})
    settings = {}
    if 1e-30 < step < 1e30:
        rounding = _HALF_DIGIT * 10.0 ** (math.floor(math.log10(step)) + 1 - _DIGITS)
        rate = timebase.roundest(1 / (step * seconds), rounding / step)
        settings["rate"] = Stated(rate, "the header")
    return from_columns(_KIND, [signal], replace(hints, time_column="none"), settings)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    pyuff = require("pyuff", extra="uff", purpose="a Universal File (UFF)")
    content, mended = _ODD_DELIMITER.subn(b"    -1", path.read_bytes())
    if mended:
        (path := scratch_folder(resources) / "mended.uff").write_bytes(content)
    file = pyuff.UFF(str(path))
    numbers = np.flatnonzero(file.get_set_types() == _FUNCTION).tolist()
    headers = {number: _data_set(file, number, header_only=True) for number in numbers}
    histories = {number: each for number, each in headers.items() if _is_history(each)}
    others = counted(len(headers) - len(histories), "other function")
    if not histories:
        cause = f"{others}, such as spectra" if headers else "no whole data set 58"
        raise InputError(f"this Universal File (UFF) holds no time history: it has {cause}")
    members = [
        Member(
            name, [name], partial(_open, file, at, name, hints), each["ord_data_type"] in _COMPLEX
        )
        for name, (at, each) in zip(_names([*histories.values()]), histories.items(), strict=True)
    ]
    recording = collect(_KIND, members)
    if len(headers) > len(histories):
        recording.notes.append(f"left out {others}, such as spectra")
    if not content[-256:].rstrip(b" \t\r\n\0\x1a").endswith(b"    -1"):
        recording.notes.append("left out the last data set, which was cut short")
    return recording
