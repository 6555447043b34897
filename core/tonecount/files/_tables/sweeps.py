"""Samples that run over frequency, as a network analyser takes them."""

import re
from collections.abc import Sequence

import numpy as np

from tonecount._errors import InputError
from tonecount._units import with_prefix
from tonecount.files._channels import Channels, Samples
from tonecount.files._recording import OpenFile, Sweep
from tonecount.files._tables import timebase

_PARTS = {
    "real": ("re", "real", "i"),
    "imaginary": ("im", "imag", "imaginary", "q"),
    "phase": ("phase", "ang", "angle", "arg", "deg", "degree", "degrees", "rad", "radians", "°"),
    "magnitude": (
        "mag",
        "magnitude",
        "abs",
        "amplitude",
        "gain",
        "db",
        "log",
        "logmag",
        "lin",
        "linear",
    ),
}
_MAX_RADIANS = 2 * np.pi + 0.01


def from_polar(magnitude: Samples, radians: Samples, *, is_db: bool) -> Samples:
    with np.errstate(all="ignore"):
        values: Samples = (10 ** (magnitude / 20) if is_db else magnitude) * np.exp(1j * radians)
    return values


def _describe(labels: Sequence[str]) -> tuple[str, str | None, set[str]]:
    """What a column is of, which part of it, and its words: `S21`, `phase` for `S21 (deg)`."""
    text = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z]|S\d)", " ", " ".join(labels))
    words = re.findall(r"[^\W\d_]+\d*|\d+|°", text)
    plain = {word.lower() for word in words}
    part = next((part for part, names in _PARTS.items() if plain.intersection(names)), None)
    known = {name for names in _PARTS.values() for name in names}
    return " ".join(word for word in words if word.lower() not in known), part, plain


def _polar_pair(
    name: str,
    magnitude: tuple[Samples, set[str]],
    phase: tuple[Samples, set[str]],
    notes: list[str],
) -> Samples:
    (level, level_words), (angle, angle_words) = magnitude, phase
    is_db = bool(level_words & {"db", "log", "logmag"})
    if not is_db and not level_words & {"lin", "linear"}:
        is_db = bool((level < 0).any())
        notes.append(f"the magnitude of {name} is taken as {'dB' if is_db else 'linear'}")
    is_radians = bool(angle_words & {"rad", "radians"})
    if not is_radians and not angle_words & {"deg", "degree", "degrees", "°"}:
        is_radians = not (np.abs(angle) > _MAX_RADIANS).any()
        notes.append(f"the phase of {name} is taken as {'radians' if is_radians else 'degrees'}")
    return from_polar(level, angle if is_radians else np.deg2rad(angle), is_db=is_db)


def complex_columns(
    columns: Sequence[tuple[Sequence[str], Samples]], notes: list[str]
) -> dict[str, Samples]:
    """The complex signals among labelled columns, some of which are the two parts of one."""
    found: dict[str, Samples] = {}
    groups: dict[str, dict[str | None, tuple[Samples, set[str]]]] = {}
    for number, (labels, values) in enumerate(columns, 1):
        name, part, words = _describe(labels)
        if values.dtype.kind == "c":
            found[labels[0] if labels else str(number)] = values
        else:
            groups.setdefault(name, {}).setdefault(part, (values, words))
    # In `S21 (dB), Phase (deg)` the phase has no name of its own.
    lone = [name for name, parts in groups.items() if name and set(parts) == {"magnitude"}]
    if len(lone) == 1 and set(groups.get("", ())) == {"phase"}:
        groups[lone[0]] |= groups.pop("")
    for name, parts in groups.items():
        name = name or "the sweep"
        if "real" in parts and "imaginary" in parts:
            with np.errstate(all="ignore"):
                found[name] = parts["real"][0] + 1j * parts["imaginary"][0]
        elif "magnitude" in parts and "phase" in parts:
            found[name] = _polar_pair(name, parts["magnitude"], parts["phase"], notes)
    return found


def from_sweep(
    kind: str, axis: Samples, hertz: float, channels: Channels, values: Samples, notes: list[str]
) -> OpenFile:
    """`axis` holds the frequencies, in units of `hertz`, and `values` a row for each."""
    if len(axis) < 2:
        raise InputError("a sweep needs more than one frequency")
    if axis[0] > axis[-1]:
        axis, values = axis[::-1], values[::-1]
    measured = timebase.measure(axis)
    if measured.fault is not None:
        raise InputError(
            f"the frequency {measured.fault}. Delays are counted in a linear sweep, "
            "not in a logarithmic or a segmented one"
        )
    step = timebase.roundest(measured.step * hertz, measured.uncertainty)
    sweep = Sweep(float(axis[0]) * hertz, step)
    ends = " to ".join(with_prefix(float(end) * hertz, "Hz") for end in (axis[0], axis[-1]))
    notes.append(
        f"a sweep from {ends}: tones are delays, which repeat every {sweep.range_ns:,.6g} ns"
    )
    return OpenFile(
        kind, channels, len(axis), lambda start, stop: values[start:stop], sweep=sweep, notes=notes
    )
