"""The command's flags as Python keywords."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from tonecount._errors import InputError
from tonecount._results.utc import parse_time
from tonecount._units import without_prefixes
from tonecount.datatypes import Datatype, sigmf_name
from tonecount.files._frames import Span
from tonecount.files._recording import CHANNEL_LAYOUTS, LAYOUTS, MAX_CHANNELS, SWEEP_UNITS
from tonecount.options import parse_options, reject_unknown


def _expected(what: str, value: Any) -> InputError:
    return InputError(f"expected {what}, got {repr(value)[:40]}")


def _number(value: Any) -> float:
    try:
        number = float(without_prefixes(value)) if isinstance(value, str) else value
        if isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number):
            return float(number)
    except (ValueError, OverflowError):
        pass
    raise _expected("a number, such as 48000 or '2.4M'", value)


def _rate(value: Any) -> float:
    return parse_options({"sample_rate": _number(value)}).sample_rate


def whole(lowest: int, highest: int = 2**62) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if (
            isinstance(value, Integral)
            and not isinstance(value, bool)
            and lowest <= int(value) <= highest
        ):
            return int(value)
        bound = f"from {lowest} to {highest}" if highest < 2**62 else f"of {lowest} or more"
        raise _expected(f"a whole number {bound}", value)

    return check


def _one_of(choices: Sequence[Any]) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if not (np.isscalar(value) and value in choices):
            raise _expected(f"one of {', '.join(map(repr, choices))}", value)
        return choices[choices.index(value)]

    return check


def _names(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)


def _span(value: Any) -> Span:
    return Span.parse(str(value))


def _datatype(value: Any) -> str:
    return Datatype.parse(sigmf_name(value) if isinstance(value, str) else value).name


_SWITCHES = ("average", "iq", "swap_iq", "signed", "joint", "track")
CHECKS: dict[str, Callable[[Any], Any]] = {
    "sample_rate": _rate,
    "center_frequency": _number,
    "start_time": lambda value: parse_time(value, "start_time"),
    "datatype": _datatype,
    "channel_count": whole(1, MAX_CHANNELS),
    "header_bytes": whole(0),
    "skip_lines": whole(0),
    "frames": whole(1),
    "lanes": _one_of((2, 4)),
    "channel_layout": _one_of(CHANNEL_LAYOUTS),
    "layout": _one_of(LAYOUTS),
    "sweep": _one_of(tuple(SWEEP_UNITS)),
    "decimal": _one_of(("point", "comma")),
    **dict.fromkeys(("channel", "variable", "time_column"), _names),
    **dict.fromkeys(("frame_length", "hop", "start"), _span),
    **dict.fromkeys(_SWITCHES, _one_of((False, True))),
}
_FLAG = re.compile(rf"(?<![\w-])--(no-)?({'|'.join(CHECKS).replace('_', '-')})(?![\w-])")


def checked(
    keywords: Mapping[str, Any], checks: Mapping[str, Callable[[Any], Any]]
) -> dict[str, Any]:
    """The keywords that are not `None`, each as its check returns it."""
    reject_unknown(keywords, checks)
    values: dict[str, Any] = {}
    for name, value in keywords.items():
        try:
            values |= {} if value is None else {name: checks[name](value)}
        except InputError as error:
            raise InputError(str(error) if error.field else f"{name}: {error}", name) from None
    return values


def as_flags(keywords: Mapping[str, Any]) -> Any:
    """An object like the command's parsed flags. `None` means the default."""
    flags = SimpleNamespace(**dict.fromkeys(CHECKS) | checked(keywords, CHECKS))
    flags.swap_iq = bool(flags.swap_iq)
    if flags.average and flags.iq:
        raise InputError("average and iq contradict each other: give one", "iq")
    return flags


def with_keywords(message: str) -> str:
    """A reader's message, with each flag spelled as a keyword."""

    def spell(flag: re.Match[str]) -> str:
        name = flag[2].replace("-", "_")
        return f"{name}={not flag[1]}" if name in _SWITCHES else name

    return _FLAG.sub(spell, message)
