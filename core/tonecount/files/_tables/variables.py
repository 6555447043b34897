"""A recording from a file of named arrays: which holds the samples, and which describe them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from tonecount._errors import InputError
from tonecount.files._channels import Samples, find_name
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._tables import labels, timebase
from tonecount.files._tables.arrays import MAX_GUESSED_CHANNELS, from_array, is_numeric
from tonecount.files._tables.column import Column
from tonecount.files._tables.columns import from_columns
from tonecount.files._tables.values import Stored, complex_fields

_LISTED = 20


class Variable(NamedTuple):
    """An array of numbers, which is read only if it is wanted."""

    shape: tuple[int, ...]
    load: Callable[[], Samples]
    unit: str = ""
    stored: Stored = None

    @classmethod
    def of(cls, array: Samples) -> "Variable":
        if pair := complex_fields(array.dtype):
            load = cache(lambda: array[pair[0]] + 1j * array[pair[1]])
            return cls(array.shape, load, stored=array.dtype[0])
        return cls(array.shape, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def holds_numbers(array: Samples) -> bool:
    return is_numeric(array) or complex_fields(array.dtype) is not None


def loaded(arrays: Mapping[str, Samples]) -> dict[str, Variable]:
    return {name: Variable.of(array) for name, array in arrays.items() if holds_numbers(array)}


def _path(name: str) -> list[str]:
    """The structs or groups that hold a variable, and last its own name."""
    return re.split(r"[./]", name)


def _label(name: str, variable: Variable) -> str:
    leaf = _path(name)[-1]
    return f"{leaf} ({variable.unit})" if variable.unit else leaf


def _is_axis(name: str, variable: Variable) -> bool:
    label = _label(name, variable)
    is_vector = variable.size == max(variable.shape)
    return labels.is_time(_path(name)[-1]) or (
        is_vector and labels.is_frequency(label) and timebase.is_monotonic(variable.load().ravel())
    )


def _nearest_first(names: list[str], chosen: str, signals: list[str]) -> list[str]:
    """The variables that may describe `chosen`: not those that lie with another signal."""

    def holds(scope: list[str], name: str) -> bool:
        return _path(name)[: len(scope)] == scope

    def nearness(name: str) -> tuple[int, bool]:
        scope = _path(name)[:-1]
        shared = max(n for n in range(len(scope) + 1) if holds(scope[:n], chosen))
        return shared, shared == len(scope)

    others = {tuple(_path(each)[:n]) for each in signals for n in range(len(_path(each)) + 1)}
    usable = [name for name in names if nearness(name)[1] or tuple(_path(name)[:-1]) not in others]
    return sorted(usable, key=nearness, reverse=True)


def _settings(variables: Mapping[str, Variable], names: list[str]) -> dict[str, Stated]:
    settings: dict[str, Stated] = {}
    rate_scope = None
    for name in names:
        *scope, leaf = _path(name)
        if not (kind := labels.setting_kind(leaf)):
            continue
        value = variables[name].load()
        if value.dtype.kind == "c" or not 0 < value.item() < 1e30:
            continue
        if kind != "center":
            # A far interval must not overrule a near rate.
            if rate_scope not in (None, scope):
                continue
            rate_scope = scope
        unit = labels.split_unit(_label(name, variables[name]))[1]
        scale = labels.seconds_in(unit) or labels.hertz_in(unit) or 1.0
        settings.setdefault(kind, Stated(value.item() * scale, f"the variable {name}"))
    return timebase.with_rate(settings)


def _find(wanted: str, names: list[str]) -> str | None:
    for spellings in (names, [_path(name)[-1] for name in names]):
        if (index := find_name(wanted.strip().removeprefix("/"), spellings)) is not None:
            return names[index]
    return None


def choose_variables(
    arrays: Mapping[str, Variable], signals: list[str], wanted: str | None
) -> list[str]:
    entries = [f"{name} ({'×'.join(map(str, each.shape))})" for name, each in arrays.items()]
    listing = ", ".join(entries[:_LISTED]) + ", ..." * (len(entries) > _LISTED)
    if wanted is not None:
        found = [_find(name, list(arrays)) for name in wanted.split(",")]
        if None in found:
            raise InputError(f"--variable: {wanted!r} is not among {listing}", "variable")
        return list(filter(None, found))
    if len(signals) == 1 or (len(signals) == 2 and labels.find_pairs(signals)):
        return signals
    raise InputError(f"there are several arrays: choose with --variable from {listing}", "variable")


def from_variables(
    kind: str, variables: Mapping[str, Variable], hints: ReadingHints, *, rows_are_frames: bool
) -> OpenFile:
    """Find the samples, their axis and their settings among a file's variables."""
    arrays = {name: each for name, each in variables.items() if each.size > 1}
    if not arrays:
        raise InputError("the file holds no array of numbers")
    named_axis = _find(hints.time_column, list(arrays)) if hints.time_column else None
    axis_names = {name for name in arrays if name == named_axis or _is_axis(name, arrays[name])}
    signals = [name for name in arrays if name not in axis_names] or list(arrays)
    chosen = choose_variables(arrays, signals, hints.variable)
    kind += f", variable {' and '.join(chosen)}"
    related = _nearest_first([name for name in variables if name not in chosen], chosen[0], signals)
    settings = _settings(variables, [name for name in related if variables[name].size == 1])

    def column(name: str, label: str) -> Column:
        return Column(arrays[name].load().squeeze(), [label], stored=arrays[name].stored)

    first, stored = arrays[chosen[0]].load().squeeze(), arrays[chosen[0]].stored
    candidates = [name for name in related if name in axis_names and hints.time_column is None]
    axes = [
        column(name, _label(name, arrays[name]))
        for name in ([named_axis] if named_axis and named_axis not in chosen else candidates)
        if arrays[name].size == max(arrays[name].shape) == max(first.shape)
    ][:1]
    if axes and named_axis:
        hints = replace(hints, time_column="1")
    if len(chosen) == 1 and first.ndim > 1:
        is_wide = min(first.shape) > MAX_GUESSED_CHANNELS and not hints.joint
        if not axes or first.ndim > 2 or is_wide or hints.layout:
            return from_array(
                kind, first, hints, settings, rows_are_frames=rows_are_frames, stored=stored
            )
        vectors = first.T if len(first) == max(first.shape) else first
        columns = [Column(each, stored=stored) for each in vectors]
    else:
        columns = [column(name, name) for name in chosen]
        if any(each.values.shape != (first.size,) for each in columns):
            raise InputError(f"{' and '.join(chosen)} must be vectors of one length", "variable")
    return from_columns(kind, axes + columns, hints, settings)
