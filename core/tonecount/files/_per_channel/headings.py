"""What the headings mean in a table of the channels' positions, gains or delays."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from tonecount._errors import InputError

_NUMBERING = {"#", "ch", "chan", "channel", "element", "hydrophone", "id", "idx", "index", "mic"}
_NUMBERING |= {"microphone", "antenna", "n", "no", "nr", "num", "number", "rx", "sensor"}
_DOWNWARDS = {"depth", "down"}
_BRACKETED = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|\s/\s*(\S+)$")


def _spelt(prefixes: Mapping[str, float], *names: str) -> dict[str, float]:
    return {
        f"{prefix}{name}{plural}": size
        for prefix, size in prefixes.items()
        for name in names
        for plural in ("", "s")
    }


class Quantity(NamedTuple):
    axes: tuple[tuple[str, ...], ...]
    """The words for each of a channel's numbers."""
    units: Mapping[str, float]
    foreign: tuple[str, ...]
    """The words of other ways to state it, whose numbers must not be taken for these."""
    wanted: str


QUANTITIES = {
    "positions": Quantity(
        (("x", "east", "easting"), ("y", "north", "northing"), ("z", "up", "height", *_DOWNWARDS)),
        {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "μm": 1e-6, "um": 1e-6, "km": 1e3}
        | _spelt({"": 1.0, "centi": 0.01, "milli": 1e-3, "kilo": 1e3}, "metre", "meter")
        | dict.fromkeys(("in", "inch", "inches"), 0.0254)
        | dict.fromkeys(("ft", "foot", "feet"), 0.3048),
        (
            *("lat", "latitude", "lon", "long", "longitude", "r", "radius", "angle", "azimuth"),
            *("az", "theta", "phi", "deg", "degrees", "wavelengths", "lambda", "λ", "spacing"),
        ),
        "x, y and z in a unit of length",
    ),
    "calibration": Quantity(
        (("re", "real", "i"), ("im", "imag", "imaginary", "q")),
        {},
        ("phase", "angle", "deg", "degrees", "rad", "db"),
        "each gain's re and im",
    ),
    "channel_delays": Quantity(
        (("delay", "delays", "skew", "lag"),),
        {"s": 1.0, "sec": 1.0, "ms": 1e-3, "μs": 1e-6, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
        | _spelt({"": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}, "second"),
        ("sample", "samples", "phase", "deg", "degrees"),
        "each delay in a unit of time",
    ),
}


class Heading(NamedTuple):
    text: str
    axis: int | None
    sign: int
    unit: str
    is_number: bool
    """Whether it is over the channels' own numbers."""
    is_foreign: bool

    def size(self, quantity: Quantity) -> float | None:
        """Of its unit, if it states one."""
        if self.unit and self.unit not in quantity.units:
            raise InputError(f"the unit in {self.text!r} is not known: give {quantity.wanted}")
        return quantity.units.get(self.unit)


def read_heading(text: str, quantity: Quantity) -> Heading:
    """As in `x`, `pos_x_mm`, `PosX` or `Depth (ft)`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    words = re.findall(r"[^\W\d_]+|#", re.sub(r"^([xyz])(pos|coord)", r"\1 \2", spaced))
    axes = [axis for axis, names in enumerate(quantity.axes) if {*names} & {*words}]
    plain = [word for word in words[:-1] if word != "in"] + words[-1:]  # inches come last
    units = [word for word in plain if word in quantity.units or word in quantity.foreign]
    if bracketed := _BRACKETED.search(spaced):
        units.append(bracketed[1] or bracketed[2] or "")
    return Heading(
        text,
        axes[0] if len(axes) == 1 else None,
        -1 if _DOWNWARDS & {*words} else 1,
        units[-1] if units else "",
        bool(words) and {*words} <= _NUMBERING,
        bool({*quantity.foreign} & {*words}),
    )


def unit_in(preamble: str, quantity: Quantity) -> float | None:
    """The size of a unit that a title or a comment states for all: "in cm", "units: mm"."""
    found = re.findall(r"(?:\bin |\bunits?\W+|[(\[](?=\w+[)\]]))(?=(\w+))", preamble.lower())
    return next((quantity.units[word] for word in reversed(found) if word in quantity.units), None)
