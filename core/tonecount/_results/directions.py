"""The fields of a direction, which arrivals, tones, tracks and a radar's echoes all declare."""

from dataclasses import MISSING
from typing import Any

from tonecount._results.fields import declared
from tonecount_kernels import layout

_FIELDS = {
    "bearing_deg": (layout.BEARING, "From +y towards +x. Null if the channels cannot tell."),
    "bearing_std_deg": (layout.BEARING_STD, None),
    "elevation_deg": (
        layout.ELEVATION,
        "Upwards from level. Null if the channels cannot tell; a level array gives 0 to 90.",
    ),
    "elevation_std_deg": (layout.ELEVATION_STD, None),
}
AMBIGUOUS = "The other bearings that fit as well, after its family's harmonics have had their say."


def direction(
    name: str, first_column: int, default: Any = MISSING, needs: str | None = None
) -> Any:
    """One of the fields, in a row that has a direction from this column on."""
    column, about = _FIELDS[name]
    return declared(first_column + column, default, about=about, needs=needs)


def ambiguous_bearings(row: list[float], first_column: int) -> list[float]:
    return [each for each in row[first_column:][: layout.MAX_AMBIGUOUS] if each == each]
