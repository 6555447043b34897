"""Settings declared once, as dataclass fields, and read from flags or TONECOUNT_* variables."""

import argparse
import dataclasses
import math
import os
from typing import Any, TypeVar, get_args, get_type_hints

from tonecount import InputError

SettingsT = TypeVar("SettingsT")

_BOOLEANS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def setting(
    default: Any,
    help: str,
    *,
    minimum: float = 0,
    maximum: float = math.inf,
    choices: tuple[str, ...] = (),
    secret: bool = False,
) -> Any:
    """Declare a field of type str, int, float, bool or tuple[str, ...], or one of them or None."""
    metadata = {"help": help, "minimum": minimum, "maximum": maximum, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata, repr=not secret)


def add_flags(parser: argparse._ActionsContainer, settings_class: type[Any]) -> None:
    for field in dataclasses.fields(settings_class):
        text = field.metadata["help"].replace("%", "%%")
        if isinstance(field.default, bool):
            parser.add_argument(_flag(field.name), action="store_const", const="true", help=text)
            continue
        if field.default not in (None, ()):
            text += f" (default: {field.default})"
        placeholder = {int: "N", float: "X"}.get(
            type(field.default), field.name.split("_")[-1].upper()
        )
        metavar = "|".join(field.metadata["choices"]) or placeholder
        parser.add_argument(_flag(field.name), metavar=metavar, help=text)


def load(settings_class: type[SettingsT], args: argparse.Namespace) -> SettingsT:
    """A flag wins over its variable, and that over the default. An empty variable is unset."""
    types = get_type_hints(settings_class)
    values = {}
    for field in dataclasses.fields(settings_class):  # type: ignore[arg-type]
        source, text = _flag(field.name), getattr(args, field.name, None)
        if text is None:
            source = f"TONECOUNT_{field.name.upper()}"
            text = _variable(source)
        if text is not None:
            try:
                values[field.name] = _convert(text, types[field.name], field)
            except ValueError as error:
                raise InputError(f"{source} must be {error}, got {text!r}", field.name) from None
    return settings_class(**values)


def _variable(name: str) -> str | None:
    text = os.environ.get(name)
    # Kubernetes and Docker's links set NAME_PORT=tcp://ADDRESS:PORT for each service in reach.
    is_link = name.endswith("_PORT") and "://" in (text or "")
    return None if is_link else text or None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _convert(text: str, annotation: Any, field: dataclasses.Field[Any]) -> object:
    """Raises ValueError with a description of what was expected."""
    kinds = get_args(annotation) or (annotation,)
    if Ellipsis in kinds:
        return tuple(part.strip() for part in text.split(",") if part.strip())
    if bool in kinds:
        if text.lower() not in _BOOLEANS:
            raise ValueError("true or false")
        return _BOOLEANS[text.lower()]
    if int in kinds or float in kinds:
        low, high = field.metadata["minimum"], field.metadata["maximum"]
        expected = "a whole number" if int in kinds else "a number"
        expected += f" from {low} to {high}" if high < math.inf else f" of at least {low}"
        try:
            number = int(text) if int in kinds else float(text)
        except ValueError:
            raise ValueError(expected) from None
        if not low <= number <= high or number == math.inf:
            raise ValueError(expected)
        return number
    if (choices := field.metadata["choices"]) and text not in choices:
        raise ValueError("one of " + ", ".join(choices))
    return text
