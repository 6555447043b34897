"""What follows from a result's declared fields: reading them from columns, and JSON values."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, field, fields, is_dataclass
from functools import cache
from typing import Any, Literal, get_args, get_origin

from tonecount._errors import InputError

Detail = Literal["full", "tones", "count"]

_DETAILS = {"full": 2, "tones": 1, "count": 0}
_SCALARS = {float, int, bool, str, type(None)}
_CASTS: dict[Any, str] = {
    int: "round({0})",
    bool: "bool({0})",
    float | None: "(x if (x := {0}) == x else None)",
}


def declared(
    column: int | slice | None = None,
    default: Any = MISSING,
    detail: Detail = "count",
    about: str | None = None,
    *,
    needs: str | None = None,
    before: str | None = None,
) -> Any:
    """A field in this `column` of its record's row, or else from the `Batch` method `_<name>`.

    `detail` is the least at which it is sent, and `about` is for the schema. Without what it
    `needs`, such as a setting, it is `None` and has no key. Its key may stand `before` another.
    """
    metadata = {"column": column, "detail": detail, "description": about, "needs": needs}
    defaults = {"default_factory" if callable(default) else "default": default}
    return field(**defaults, metadata=metadata | {"before": before})


@cache
def keys(kind: Any, detail: Detail = "full") -> tuple[Field[Any], ...]:
    """The fields that JSON holds at this detail, in its order."""
    names = [each.name for each in fields(kind)]
    sent = (f for f in fields(kind) if _DETAILS[f.metadata["detail"]] <= _DETAILS[detail])
    return tuple(sorted(sent, key=lambda f: names.index(f.metadata["before"] or f.name)))


def scalars(kind: Any, unset: tuple[str, ...] = ()) -> list[str]:
    """The names of its fields that hold one value, and whose needs are met."""
    met = (each for each in keys(kind) if each.metadata["needs"] not in unset)
    return [each.name for each in met if "[" not in str(each.type)]


@cache
def reader(kind: Any, detail: Detail | None, unset: tuple[str, ...]) -> Any:
    """(batch, numbered rows) to their JSON values, or with no `detail` to records.

    It is compiled, as a dataclass's methods are: a loop over the fields would double its cost.
    """
    values: dict[str, str] = {}
    for each in keys(kind, detail) if detail else fields(kind):
        if each.metadata["needs"] in unset:
            values |= {} if detail else {each.name: "None"}
        elif (column := each.metadata["column"]) is None:
            values[each.name] = f"batch._{each.name}(number, row, {detail!r})"
        else:
            values[each.name] = _CASTS.get(each.type, "{0}").format(f"row[{column}]")
    items = ", ".join(f"{name!r}: {value}" if detail else value for name, value in values.items())
    body = f"{{{items}}}" if detail else f"kind({items})"
    return eval(f"lambda batch, rows: [{body} for number, row in rows]", {"kind": kind})


def to_values(value: Any, detail: Detail = "full") -> Any:
    if isinstance(value, list | tuple):
        return [item if type(item) is float else to_values(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    if not hasattr(value, "__dataclass_fields__"):
        return dict(value) if isinstance(value, dict) else value
    items = [(each, getattr(value, each.name)) for each in keys(value.__class__, detail)]
    met = {each.metadata["needs"] for each, item in items if item is not None} | {None}
    return {
        each.name: item if type(item) in _SCALARS else to_values(item)
        for each, item in items
        if each.metadata["needs"] in met
    }


def _converter(annotation: Any) -> Callable[[Any], Any] | None:
    inner = get_args(annotation)
    if complex in inner:
        return lambda value: complex(*value) if isinstance(value, list) else value
    if type(None) in inner and get_origin(inner[0]) in (list, tuple):
        convert = _converter(inner[0]) or get_origin(inner[0])
        return lambda value: None if value is None else convert(value)
    if inner and is_dataclass(inner[0]):
        return lambda rows: [*map(parser(inner[0]), rows or ())]
    return (lambda items: dict(items or ())) if get_origin(annotation) is dict else None


@cache
def parser(kind: Any) -> Callable[[Mapping[str, Any]], Any]:
    """JSON values to a record. Missing keys get their defaults, and unknown ones are ignored."""
    names = [each.name for each in fields(kind)]
    defaults = [None if each.default is MISSING else each.default for each in fields(kind)]
    nested = [(each.name, convert) for each in fields(kind) if (convert := _converter(each.type))]

    def parse(values: Mapping[str, Any]) -> Any:
        record = kind(*map(values.get, names, defaults))
        for name, convert in nested:
            object.__setattr__(record, name, convert(getattr(record, name)))
        return record

    return parse


def check_detail(detail: str) -> None:
    if detail not in tuple(_DETAILS):
        raise InputError(f"detail must be one of {', '.join(_DETAILS)}", "detail")
