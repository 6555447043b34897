"""Flat columns of one length, as `pandas.DataFrame` takes them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = dict[str, NDArray[Any]]


def _column(values: list[Any]) -> NDArray[Any]:
    """Numbers with NaN for `None`, or text."""
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else value for value in values], object)
    return np.array([np.nan if value is None else value for value in values])


def flat(record: Mapping[str, Any], prefix: str = "", taken: Iterable[str] = ()) -> dict[str, Any]:
    """A record's scalars. A name that is `taken` gets the prefix, and channels their numbers."""
    row: dict[str, Any] = {}
    for name, value in record.items():
        if name.startswith("channel_") and isinstance(value, list):
            row |= {f"{name[:-1]}_{channel}": each for channel, each in enumerate(value)}
        elif name == "warnings":
            row[name] = " ".join(each["code"] for each in value)
        elif not isinstance(value, list | dict):
            row[prefix * (name in taken) + name] = value
    return row


def table_of(rows: list[dict[str, Any]], names: Iterable[str] = ()) -> Table:
    """With these columns first, even if no row has them."""
    every = dict.fromkeys(names) | {name: None for row in rows for name in row}
    return {name: _column([row.get(name) for row in rows]) for name in every}


def nested_table(
    results: Iterable[Mapping[str, Any] | None],
    leads: Iterable[Mapping[str, Any]],
    key: str,
    item_names: Iterable[str],
) -> Table:
    """A row for each item under `key`, after its result's own values; one for a result with none.

    An invalid result, which is `None`, has a count of −1.
    """
    rows, prefix, names = [], f"{key[:-1]}_", dict[str, Any]()
    for result, lead in zip(results, leads, strict=True):
        own = {**lead, **flat(result or {"count": -1})}
        rows += [own | flat(each, prefix, own) for each in (result or {}).get(key) or [{}]]
        names |= own
    return table_of(rows, [*names, *flat(dict.fromkeys(item_names), prefix, names)])
