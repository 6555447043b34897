"""How options are written in query strings and flags. A field is annotated with its form."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def json_or_text(text: str) -> Any:
    text = text.strip()
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text


@dataclass(frozen=True)
class TextForm:
    """Any value may be JSON. `shorthand` reads the other spellings, of which `example` is one."""

    metavar: str = "NUMBER"
    example: str | None = None
    shorthand: Callable[[str], Any] = json_or_text
    in_hertz: bool = False  # a flag may then end in k, M or G

    def parse(self, text: str) -> Any:
        value = json_or_text(text)
        return value if isinstance(value, list | dict) else self.shorthand(text)

    def like(self, example: str, metavar: str | None = None) -> "TextForm":
        return replace(self, example=example, metavar=metavar or self.metavar)


def _items(text: str) -> list[Any]:
    return [*map(json_or_text, text.split(","))]


def _tuples(text: str) -> list[Any]:
    items = ([*map(json_or_text, item.split(":"))] for item in text.split(","))
    return [parts if len(parts) > 1 else parts[0] for parts in items]


def _bands(text: str) -> Any:
    if ":" not in text:
        return json_or_text(f"[{text}]")
    return [[*map(json_or_text, item.split(":"))] for item in text.split(",")]


def _named_values(text: str) -> dict[str, Any]:
    pairs = (item.partition("=") for item in text.split(","))
    return {key.strip(): json_or_text(number) for key, _, number in pairs}


def _tuples_or_rows(text: str) -> Any:
    """`1:0,0:1`, or JSON that lacks its outer brackets."""
    return json_or_text(f"[{text}]") if "[" in text else _tuples(text)


NAME = TextForm("NAME")
HERTZ = TextForm(in_hertz=True)
LIST = TextForm("VALUE,...", shorthand=_items)
FREQUENCIES = TextForm("F1,F2,...", "697,1209", _items, in_hertz=True)
BAND = TextForm("LOW,HIGH", "600,1700", lambda text: _items(text.replace(":", ",")), in_hertz=True)
BANDS = TextForm("LOW:HIGH,...", "650:750,1150:1250", _bands, in_hertz=True)
NAMED_VALUES = TextForm("NAME=VALUE,...", shorthand=_named_values)
PLACES = TextForm("X,...", "0,0.5,1", _tuples_or_rows)
GAINS = TextForm("RE:IM,...", "[[1,0],[0.9,0.1]]", _tuples_or_rows)
_TRUTH = TextForm("BOOL", shorthand=lambda text: _TRUTHS.get(text.strip().lower(), text))


def form_of(field: FieldInfo) -> TextForm:
    """The one that it is annotated with, or else that of its type."""
    for each in field.metadata:
        if isinstance(each, TextForm):
            return each
    for kind in field.annotation, *get_args(field.annotation):
        if kind is bool:
            return _TRUTH
        if get_origin(kind) is Literal:
            return TextForm("{" + ",".join(get_args(kind)) + "}")
    return TextForm()


def from_text(values: Mapping[str, str], model: type[BaseModel]) -> dict[str, Any]:
    """JSON values, not yet validated. A name that the model lacks is left for it to refuse."""
    fields = model.model_fields
    return {
        name: form_of(fields[name]).parse(text) if name in fields else text
        for name, text in values.items()
    }
