"""A figure, and the file that it goes to."""

from collections import Counter
from itertools import cycle
from pathlib import Path
from typing import Any

from tonecount import InputError
from tonecount.internal.text import require
from tonecount_cli._overwriting import PICTURE_ENDINGS
from tonecount_cli._records import Record
from tonecount_cli._terminal import printable

BLUE, ORANGE, GREY = "#1f6fb4", "#d9600b", "#6b7280"
_FAMILY_COLOURS = "#15803d", "#a21caf", "#b91c1c", "#0e7490", "#4338ca", "#854d0e"
LEGEND_ABOVE = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "borderaxespad": 0,
}
SHADES = 24  # of a map's colours: the eye tells no more apart, and the file is half the size


class Picture:
    """Checks its path before the counting starts."""

    def __init__(self, path: Path) -> None:
        self.figure = require("matplotlib.figure", extra="plot", purpose="--plot").Figure(
            layout="constrained"
        )
        if path.suffix.lower() not in PICTURE_ENDINGS:
            raise InputError(f"--plot: {path} must end in .png, .svg or .pdf", "plot")
        if not path.parent.is_dir():
            raise InputError(f"--plot: there is no folder {path.parent}", "plot")
        self.path = path

    def save(self, title: str, warnings: list[Record] | None = None) -> None:
        if warnings:
            title += f"  (warnings: {', '.join(each['code'] for each in warnings)})"
        self.figure.suptitle(printable(title), fontweight="bold", parse_math=False)
        try:
            self.figure.savefig(self.path, dpi=130)
        except OSError as error:
            raise InputError(f"--plot: cannot write {self.path}: {error.strerror}") from None


def family_colours(families: list[int]) -> list[str]:
    """For each tone or line, from its family's number. All that are alone have one colour."""
    related = sorted(family for family, size in Counter(families).items() if size > 1)
    colours = dict(zip(related, cycle(_FAMILY_COLOURS)))
    return [colours.get(family, ORANGE) for family in families]


def engineering(unit: str) -> Any:
    from matplotlib.ticker import EngFormatter

    return EngFormatter(unit=unit)


def label(axis: Any, name: str, unit: str | None, center: float | None = None) -> None:
    """An axis of frequencies or delays."""
    if unit:
        axis.set_major_formatter(engineering(unit))
    text = name if unit else f"{name} (cycles/sample)"
    axis.set_label_text(text + (f" from {center / 1e6:.12g} MHz" if center else ""))


def shades(name: str) -> Any:
    from matplotlib import colormaps

    return colormaps[name].resampled(SHADES)


def outlined(colour: str, width: float = 2.5) -> dict[str, Any]:
    """The keywords that keep a line or a text readable over a map."""
    from matplotlib.patheffects import withStroke

    return {"path_effects": [withStroke(linewidth=width, foreground=colour)]}
