"""Opening the results that an earlier release pickled: what it lacked takes its default."""

from collections.abc import Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.layout import Array, Columns

Kind = TypeVar("Kind", bound=type[Any])


def restorable(kind: Kind) -> Kind:
    """For a dataclass with slots. A frozen one is pickled as a list, and others by name."""
    names = [each.name for each in fields(kind)]
    defaults = {each.name: each.default for each in fields(kind) if each.default is not MISSING}

    def restore(record: Any, state: Any) -> None:
        values = dict(zip(names, state, strict=False)) if isinstance(state, list) else state[1]
        for name, value in (defaults | values).items():
            object.__setattr__(record, name, value)

    kind.__setstate__ = restore
    return kind


def _defaults(kind: Any, width: int) -> Array:
    row = np.full(width, np.nan)
    for each in fields(kind):
        if each.metadata["column"] is not None and each.default not in (MISSING, None):
            row[each.metadata["column"]] = each.default
    return row


def relaid(rows: Array, columns: Sequence[int], width: int) -> Array:
    """Rows of today's width, with each stored value in its column of these. The rest are NaN."""
    if rows.shape[-1] == width:
        return rows
    wider = np.full((*rows.shape[:-1], width), np.nan)
    wider[..., columns] = rows
    return wider


def widened(columns: Columns, compared: int, channels: int, estimate: type, tone: type) -> Columns:
    """With today's fields. New ones follow the old, ahead of compared counts and of channels."""
    summary, tones, orders, _, places = columns
    if (had := summary.shape[1] - compared) < layout.SUMMARY_FIELDS:
        added = _defaults(estimate, layout.SUMMARY_FIELDS)[had:]
        is_kept = (summary[:, [layout.STATUS]] == layout.STATUS_OK) | np.isnan(added)
        summary = np.hstack([summary[:, :had], np.where(is_kept, added, -1), summary[:, had:]])
    if (had := tones.shape[2]) < layout.TONE_FIELDS:
        added = _defaults(tone, layout.TONE_FIELDS)[had:]
        tones = np.dstack([tones, np.where(np.isnan(tones[:, :, :1]), np.nan, added)])
    orders = relaid(orders, range(orders.shape[2]), layout.ORDER_FIELDS)
    if len(places) != len(summary):
        places = np.zeros((len(summary), *places.shape[1:]))
    had = places.shape[1] - channels
    places = np.insert(places, [had] * (layout.PLACE_KINDS - had), 0, axis=1)
    return columns._replace(summary=summary, tones=tones, orders=orders, places=places)
