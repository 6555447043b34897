"""What a survey finds."""

# ruff: noqa: RUF009 (`declared` is `dataclasses.field`)
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from tonecount._results.fields import declared, parser, scalars, to_values
from tonecount._results.tables import Table, flat, table_of


@dataclass(slots=True)
class Line:
    """A line of a recording. One that sounds several times at one frequency is one line."""

    frequency: float = declared(about="Its median.")
    low: float = declared(about="Its lowest frequency.")
    high: float = declared(about="Its highest frequency.")
    start: float = declared(about="When it is first heard, in seconds from the first sample.")
    stop: float = declared(about="When it is last heard.")
    amplitude: float = declared(about="Its median, while it is on.")
    height_db: float = declared(about="Its median height over the noise in a bin of frame_length.")
    family: int = declared(about="Shared by the lines of one source, from 0.")
    harmonic: int = declared(about="As a tone's.")
    frame_length: int = declared(about="The one that shows it best.")
    duty: float = declared(
        about="The share of the samples from start to stop in which it is heard."
    )
    onsets: list[float] = declared(about="When it sounds anew, the first eight times.")
    absolute_frequency: float | None = declared(default=None, needs="center_frequency")
    velocity_mps: float | None = declared(default=None, needs="carrier", about="Its median.")
    bearing_deg: float | None = declared(default=None, needs="positions", about="Its median.")
    elevation_deg: float | None = declared(default=None, needs="positions", about="Its median.")


@dataclass(slots=True)
class Survey:
    """The lines of a recording."""

    lines: list[Line] = declared(about="By rising frequency.")
    frame_length: int = declared(about="The one length that shows most of them.")
    frame_lengths: list[int] = declared(about="Those that were counted.")
    false_alarm: float = declared(about="The chance that noise alone gives a line.")
    notes: list[str] = declared(None, list, about="What was left out, and what to do about it.")

    def to_dict(self) -> dict[str, Any]:
        return to_values(self)  # type: ignore[no-any-return]

    @classmethod
    def from_dict(cls, survey: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that a later version adds are passed over."""
        return parser(cls)(survey)  # type: ignore[no-any-return, arg-type]

    def to_table(self) -> Table:
        """Flat columns for `pandas.DataFrame`: a row for each line."""
        always = scalars(Line, ("center_frequency", "carrier", "positions"))
        return table_of([*map(flat, to_values(self.lines))], always)
