"""The options of a detection, declared once for Python, JSON, query strings and flags."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tonecount import _text_forms as forms
from tonecount._errors import InputError
from tonecount.radar._config import Gains, check_gains
from tonecount.radar._model import Model

MAX_POINTS = 256


class Options(Model):
    """Every option of `detect`."""

    false_alarm: float = Field(
        default=1e-3,
        ge=1e-100,
        le=0.5,
        description="The chance per cube of counting a point that is only noise.",
    )
    max_order: int = Field(
        default=64, ge=1, le=MAX_POINTS, description="The most points. The strongest are kept."
    )
    dynamic_range_db: float | None = Field(
        default=None,
        gt=0,
        le=1000,
        description="Points further than this below the strongest are not counted.",
    )
    calibration: Annotated[Gains | None, forms.GAINS] = Field(
        default=None, description="Each channel's complex gain as [re, im], which is divided out."
    )
    min_range: float | None = Field(
        default=None,
        ge=0,
        description="Metres: nearer points are not counted. Default: all but the transmitter's "
        "leakage, which is what stands still within 0.2 m or one range bin of zero.",
    )
    max_range: float | None = Field(
        default=None, gt=0, description="Metres: further points are not counted."
    )
    remove_static: bool = Field(default=False, description="Count only the points that move.")
    group_distance: float = Field(
        default=0.4, ge=0, description="Metres: the widest gap between the points of one target."
    )
    group_velocity: float = Field(
        default=0.5, ge=0, description="m/s: the widest gap between their velocities."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.max_range is not None and (self.min_range or 0) >= self.max_range:
            raise InputError(
                f"min_range is {self.min_range:g}, which is not below max_range, "
                f"{self.max_range:g}",
                "min_range",
            )
        check_gains(self.calibration, "calibration")
        return self
