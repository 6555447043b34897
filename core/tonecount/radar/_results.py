"""One cube's result. `Scenes`, JSON, the schema and CSV all follow these declarations."""

# ruff: noqa: RUF009 (`declared` and `direction` are `dataclasses.field`)
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from tonecount._results import Advisory, Order
from tonecount._results.directions import direction
from tonecount._results.fields import Detail, check_detail, declared, parser, to_values
from tonecount._results.stored import restorable
from tonecount_kernels.radar import layout


@dataclass(slots=True)
class _Echo:
    """What points and targets share. Each holds at the middle of the cube's time."""

    range_m: float = declared(layout.RANGE)
    velocity_mps: float = declared(layout.VELOCITY, about="Positive moving away.")
    bearing_deg: float | None = direction("bearing_deg", layout.DIRECTION)
    range_std_m: float = declared(layout.RANGE_STD)
    velocity_std_mps: float = declared(layout.VELOCITY_STD)
    bearing_std_deg: float | None = direction("bearing_std_deg", layout.DIRECTION)
    x_m: float | None = declared(layout.X, about="Across.")
    y_m: float | None = declared(layout.Y, about="Ahead.")
    snr_db: float = declared(layout.SNR_DB, about="In one channel, over the whole cube.")
    target: int = declared(layout.TARGET, about="The target's place in `targets`, from 0.")


@restorable
@dataclass(slots=True)
class Point(_Echo):
    """A tone in range, Doppler and angle."""

    elevation_deg: float | None = direction("elevation_deg", layout.DIRECTION, None)
    elevation_std_deg: float | None = direction("elevation_std_deg", layout.DIRECTION, None)
    z_m: float | None = declared(layout.Z, None, about="Up.")


@restorable
@dataclass(slots=True)
class Target(_Echo):
    """Points that lie and move together: their mean by power, their sum, and their span."""

    range_extent_m: float = declared(layout.RANGE_EXTENT, 0.0)
    velocity_extent_mps: float = declared(layout.VELOCITY_EXTENT, 0.0)
    bearing_extent_deg: float | None = declared(layout.BEARING_EXTENT, None)
    point_count: int = declared(layout.POINT_COUNT, 1)
    id: int | None = declared(
        default=None, needs="track", about="Only when tracked: its object's, from cube to cube."
    )
    elevation_deg: float | None = direction("elevation_deg", layout.DIRECTION, None)
    elevation_std_deg: float | None = direction("elevation_std_deg", layout.DIRECTION, None)
    z_m: float | None = declared(layout.Z, None, about="Up.")
    elevation_extent_deg: float | None = declared(layout.ELEVATION_EXTENT, None)


@restorable
@dataclass(slots=True)
class TargetTrack:
    """An object that is being followed, smoothed, as it stands in one cube."""

    id: int = declared(0, about="That of its targets.")
    x_m: float | None = declared(1, about="Across.")
    y_m: float | None = declared(2, about="Ahead.")
    z_m: float | None = declared(3, about="Up.")
    range_m: float = declared(4)
    bearing_deg: float | None = declared(5)
    velocity_mps: float = declared(6, about="Positive moving away.")
    vx_mps: float | None = declared(7)
    vy_mps: float | None = declared(8)
    snr_db: float = declared(9, about="Of its targets together, averaged over recent cubes.")
    first_frame: int = declared(10, about="The cube that confirmed it.")
    seen: bool = declared(11, about="False while it coasts.")


@restorable
@dataclass(slots=True)
class Scene:
    """How many points a cube holds, where they are, the targets that they form, and why.

    A result that a stream sent with less than full detail has the defaults for what was left out.
    """

    count: int = declared(layout.COUNT, about="The number of points: the order of lowest score.")
    points: list[Point] = declared(None, list, "tones", "Strongest first.")
    targets: list[Target] = declared(None, list, "tones", "Strongest first.")
    target_count: int = declared(layout.TARGET_COUNT, 0, about="The number of targets.")
    noise_variance: float = declared(
        layout.NOISE_VARIANCE, 0.0, "tones", "E|noise|² of a sample, at the median range."
    )
    orders: list[Order] = declared(None, list, "full", "Why this count, with beat frequencies.")
    warnings: list[Advisory] = declared(None, list)
    tracks: list[TargetTrack] | None = declared(
        None, None, "tones", "Only when tracked: the confirmed objects, by id.", needs="track"
    )
    utc: str | None = declared(
        default=None, needs="start_time", about="Only with start_time: when the cube starts."
    )

    def to_dict(self, detail: Detail = "full") -> dict[str, Any]:
        """The result as JSON values."""
        check_detail(detail)
        return to_values(self, detail)  # type: ignore[no-any-return]

    @classmethod
    def from_dict(cls, result: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that a later version adds are passed over."""
        if "count" not in result:
            raise KeyError("count")
        return parser(cls)(result)  # type: ignore[no-any-return, arg-type]
