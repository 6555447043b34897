"""Flags that several commands share. Those of the estimator come from `tonecount.Options`."""

import argparse
import json
import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tonecount import InputError, Options
from tonecount.criteria import CRITERIA
from tonecount.datatypes import sigmf_name
from tonecount.internal.files import (
    CHANNEL_LAYOUTS,
    LAYOUTS,
    MAX_CHANNELS,
    QUANTITIES,
    Span,
    read_channel_table,
)
from tonecount.internal.files import flag_of as flag_of
from tonecount.internal.inputs import form_of
from tonecount.internal.text import without_prefixes
from tonecount.internal.times import parse_time
from tonecount.options import parse_options

# A file or a source may state these, so their flags are among those for reading.
_OF_THE_INPUT = "center_frequency", "channel_count", "channel_layout"
SPEED_UNITS = {"m/s": 1.0, "km/h": 3.6, "knots": 3600 / 1852}


def flagged(model: type[Options]) -> list[str]:
    """The options whose flags come from the model."""
    return [name for name in model.model_fields if name not in _OF_THE_INPUT]


def add_option_flags(parser: argparse.ArgumentParser) -> Any:
    """Add a flag for each of the estimator's options, and return their group."""
    group = parser.add_argument_group(
        "estimator options",
        "A rate or a frequency may end in k, M or G. "
        "A value may also be JSON, or @FILE to read it from a file.",
    )
    add_model_flags(group, Options, flagged(Options))
    return group


def add_model_flags(group: Any, model: type[BaseModel], names: Iterable[str] | None = None) -> None:
    """Add a flag for each of the model's fields, or only for `names`."""
    for name in names or model.model_fields:
        field = model.model_fields[name]
        text = field.description or ""
        if name == "criterion":
            text += f" One of {', '.join(CRITERIA)}."
        if name == "sample_rate" and model is Options:
            text += " Default: what the input says, else 1."
        elif field.default is not None and not field.is_required():
            text += f" Default: {str(field.default).lower()}."
        text, flag = text.replace("%", "%%"), flag_of(name)
        if field.annotation is bool and model is Options:
            # `--fit-offset` alone, or with a value as in a query string.
            group.add_argument(flag, nargs="?", const="true", metavar="BOOL", help=text)
            group.add_argument(
                flag_of(f"no_{name}"),
                dest=name,
                action="store_const",
                const="false",
                help=f"The same as {flag} false.",
            )
        elif field.annotation in (bool, bool | None):
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            group.add_argument(flag, metavar=form_of(field).metavar, help=text)


def given_values(
    args: argparse.Namespace, model: type[BaseModel], names: Iterable[str] | None = None
) -> dict[str, Any]:
    """What the flags of the model, or these of them, were given: JSON values, not validated yet."""
    values: dict[str, Any] = {}
    for name in names or model.model_fields:
        if isinstance(value := getattr(args, name, None), str):
            form = form_of(model.model_fields[name])
            text = _inline(name, value, form.in_hertz)
            if form.in_hertz and re.search(r"[\d.] ?m", text):
                raise InputError(
                    f"{flag_of(name)}: write M for mega, or e-3 for milli, not m", name
                )
            value = form.parse(without_prefixes(text) if form.in_hertz else text)
        values |= {} if value is None else {name: value}
    return values


def given_options(args: argparse.Namespace, model: type[Options] = Options) -> dict[str, Any]:
    """The estimator's options that were set by flags, validated as far as they can be yet."""
    values = given_values(args, model, flagged(model))
    given = parse_options({"sample_rate": 1.0} | values, model).given()  # the input may state it
    return {name: value for name, value in given.items() if name in values}


def _inline(name: str, text: str, in_hertz: bool) -> str:
    if not text.startswith("@"):
        return text
    if name in QUANTITIES:
        try:
            return json.dumps(read_channel_table(text[1:], name))
        except InputError as error:
            raise InputError(f"{flag_of(name)}: {error}", name) from None
    try:
        data = Path(text[1:]).read_bytes()
        content = data.decode(json.detect_encoding(data)).strip()  # PowerShell writes UTF-16
    except (OSError, ValueError) as error:
        raise InputError(f"{flag_of(name)}: cannot read {text[1:]}: {error}", name) from None
    content = without_prefixes(content) if in_hertz else content  # for `1.5 kHz`
    if content.startswith(("[", "{")):
        return content
    return re.sub(r"[\s,]+", ",", content)


def whole_number(lowest: int, highest: int = 2**62) -> Callable[[str], int]:
    """A flag's type: an integer in this range."""

    def parse(text: str) -> int:
        if not (re.fullmatch(r"[0-9]{1,30}", text) and lowest <= int(text) <= highest):
            bound = f"from {lowest} to {highest}" if highest < 2**62 else f"of {lowest} or more"
            raise argparse.ArgumentTypeError(f"expected a whole number {bound}, got {text!r}")
        return int(text)

    return parse


def finite_number(text: str) -> float:
    try:
        if math.isfinite(value := float(without_prefixes(text))):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected a number, such as 0.5, 2e6 or 433.92M, got {text!r}"
    )


def positive_number(text: str) -> float:
    if (value := finite_number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"expected a number above 0, got {text!r}")
    return value


def time_of_day(text: str, others: str = "or now") -> datetime:
    try:
        return datetime.now(UTC) if text == "now" else parse_time(text, "it")
    except InputError:
        raise argparse.ArgumentTypeError(
            f"expected a time such as 2026-03-01T09:30:00Z, {others}, got {text!r}"
        ) from None


def add_start_time_flag(add: Callable[..., Any]) -> None:
    add(
        "--start-time",
        type=time_of_day,
        metavar="TIME",
        help="When the input's first sample was taken, in ISO 8601, or now: results get utc. "
        "Default: what a file says.",
    )


def _span(text: str) -> Span:
    try:
        return Span.parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_threads_flag(add: Callable[..., Any]) -> None:
    add(
        "--threads",
        type=whole_number(1, 256),
        metavar="N",
        help="Threads that count. Default: one for each core, up to 8.",
    )


def add_signal_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that say which signal to take from the input, and how to cut it."""
    framing = parser.add_argument_group("framing", "A SPAN is samples, or a time such as 40ms.")
    add = framing.add_argument
    add(
        "--frame-length",
        type=_span,
        metavar="SPAN",
        help="Or all, for a whole file; or for count, auto: the length that shows most of its "
        "lines. Default: to suit the input.",
    )
    add("--hop", type=_span, metavar="SPAN", help="From frame to frame. Default: one frame.")
    add("--start", type=_span, metavar="SPAN", help="Where to start in a file.")
    add("--frames", type=whole_number(1), metavar="N", help="Stop after this many frames.")
    add_start_time_flag(add)
    add_threads_flag(add)

    channels = parser.add_argument_group("channels")
    add = channels.add_argument
    add(
        "--channel",
        metavar="NAME",
        help="A channel's name, or its number from 1. For --joint, --average or --iq, a list: 1,2.",
    )
    mixing = channels.add_mutually_exclusive_group().add_argument
    mixing("--average", action="store_true", help="Average the channels.")
    mixing(
        "--iq", action="store_true", help="Pair two channels as I and Q, or with --joint each two."
    )
    add("--swap-iq", action="store_true", help="Exchange I and Q, which mirrors the spectrum.")
    add(
        "--center-frequency",
        type=finite_number,
        metavar="HZ",
        help="Also report each tone's absolute frequency. Default: what the input says.",
    )


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that fill `ReadingHints`."""
    add = parser.add_argument_group("raw samples").add_argument
    add(
        "--datatype",
        type=sigmf_name,
        metavar="NAME",
        help="A SigMF name (cu8, ci16_le, cf32_le, rf32_le, ...), or one like cs16, sc16 or int16.",
    )
    add(
        "--channel-count",
        type=whole_number(1, MAX_CHANNELS),
        metavar="N",
        help="How many channels there are. Default: 1.",
    )
    add(
        "--channel-layout",
        choices=CHANNEL_LAYOUTS,
        help="blocks is a frame of each channel in turn. Default: interleaved.",
    )
    add("--header-bytes", type=whole_number(0), metavar="N", help="Bytes to skip in a file.")

    add = parser.add_argument_group("arrays and CSV").add_argument
    add(
        "--variable",
        metavar="NAME",
        help="The variable in a .mat, .npz, HDF5 or netCDF file, or a list: i,q. "
        "Of a LabVIEW or COMTRADE file, the number of a part.",
    )
    add(
        "--layout",
        choices=LAYOUTS,
        metavar="LAYOUT",
        help="What a matrix holds: %(choices)s.",
    )
    add("--time-column", metavar="NAME", help="The time column's name or number, or none.")
    add("--decimal", choices=["point", "comma"], help="The decimal mark of a CSV file.")
    add("--skip-lines", type=whole_number(0), metavar="N", help="Lines of a CSV file to ignore.")
    add_signed_flag(add)


def add_signed_flag(add: Callable[..., Any]) -> None:
    add(
        "--signed",
        action=argparse.BooleanOptionalAction,
        help="Whether values from 0 to 65535 are really int16. Default: judged from the values.",
    )


def add_output_flags(
    parser: argparse.ArgumentParser, default_detail: str, frame: str = "frame", item: str = "tone"
) -> tuple[Any, Any]:
    """Add the flags for JSON and CSV, and return their group and its exclusive part."""
    output = parser.add_argument_group("output")
    forms = output.add_mutually_exclusive_group()
    forms.add_argument(
        "--json", action="store_true", help=f"Print a line of JSON for each {frame}."
    )
    forms.add_argument("--csv", action="store_true", help=f"Print a row of CSV for each {item}.")
    output.add_argument(
        "--detail",
        choices=["full", "tones", "count"],
        default=default_detail,
        help="How much a line of JSON holds. Default: %(default)s.",
    )
    return output, forms
