"""The tracker's own options, and its plan for a kind of frame."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tonecount import _planning
from tonecount._errors import InputError
from tonecount.framing import frame_view
from tonecount.joint import JointOptions
from tonecount.joint import _planning as joint_planning
from tonecount.options import Options, _first_fault, _plain_values
from tonecount_kernels.layout import Floats, Settings
from tonecount_kernels.tracks.layout import MIN_FRAME_LENGTH, Plan

_MOST_TRACKS = 256
_NOMINAL_REACH = 1.0  # bins on each side of one of `frequencies`


class TrackOptions(BaseModel):
    """What tracking adds to the estimator's options. `parse` builds one, with readable errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    false_tracks: float = Field(
        default=1e-5,
        ge=1e-20,
        le=0.1,
        description="The expected number of tracks a frame that noise alone starts.",
    )
    max_tracks: int = Field(
        default=64, ge=1, le=_MOST_TRACKS, description="The most tracks that live at once."
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """From Python or JSON values. `None` means the default."""
        try:
            return cls.model_validate(_plain_values(values, cls))
        except ValidationError as invalid:
            raise _first_fault(invalid) from None


def check_frames(frame_length: int, hop: int | None) -> None:
    frame_view(np.empty(0), frame_length, hop)
    if frame_length < MIN_FRAME_LENGTH:
        raise InputError(
            f"tracking needs a frame_length of at least {MIN_FRAME_LENGTH}, got {frame_length}",
            "frame_length",
        )


def _bands(options: Options, counted: Settings) -> Floats | None:
    """Tracks stay where tones are looked for."""
    if options.frequencies is None:
        bands = options.bands or ([[*counted.search_band]] if counted.search_band else None)
        return np.array(bands) if bands else None
    rate = counted.sample_rate
    aliases = (np.array(options.frequencies) + rate / 2) % rate - rate / 2
    reach = _NOMINAL_REACH * rate / counted.frame_length
    return np.asarray(
        np.add.outer(aliases if counted.is_complex else abs(aliases), [-reach, reach])
    )


def plan(
    options: Options,
    own: TrackOptions,
    frame_length: int,
    hop: int,
    is_complex: bool,
    channels: int,
) -> Plan:
    if isinstance(options, JointOptions):
        counted = joint_planning.plan(options, channels, int(frame_length), is_complex)
    else:
        counted = _planning.plan(options, int(frame_length), is_complex)
    array = counted.channels
    return Plan(
        frame_length=counted.frame_length,
        hop=hop * (counted.sample_rate / options.sample_rate),
        is_complex=counted.is_complex,
        channels=channels,
        sample_rate=counted.sample_rate,
        false_tracks=own.false_tracks,
        max_tracks=own.max_tracks,
        fit_offset=counted.fit_offset,
        dynamic_range_db=options.dynamic_range_db,
        bands=_bands(options, counted),
        geometry=array.geometry if array and channels > 1 else None,
        calibration=array.calibration if array else np.ones(channels, complex),
        source=counted.source,
    )
