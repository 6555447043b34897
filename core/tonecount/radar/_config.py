"""How a radar chirps, and the resolutions and limits that follow."""

import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator, model_validator

from tonecount import _text_forms as forms
from tonecount._errors import InputError, LimitError
from tonecount._results.doppler import LIGHT_SPEED
from tonecount.joint._geometry import Positions, in_space, of_one_form
from tonecount.radar._model import Model
from tonecount.radar._profiles import read_profile
from tonecount_kernels.layout import Geometry

MIN_SAMPLES = 8
MAX_SAMPLES = 8192
MAX_LOOPS = 4096
MAX_CHANNELS = 256
MAX_CUBE_SAMPLES = 2**24

_OVERLAP = 4  # periods that a chirp may last: a simulation's may overlap, but more is a wrong unit
# Beyond any radar on Earth, in any frame of reference, and far from what a float cannot square.
_FURTHEST_METRES = _LONGEST_SECONDS = 1e9

# Wavelengths between the two nearest antennas. No radar is so sparse, but one in centimetres is.
_WIDEST_PITCH = 25


def _as_pairs(gains: Any) -> Any:
    if not isinstance(gains, list):
        return gains
    return [[g.real, g.imag] if isinstance(g, int | float | complex) else g for g in gains]


def check_gains(gains: list[list[float]] | None, name: str) -> None:
    for channel, gain in enumerate(gains or ()):
        if not 1e-12 <= math.hypot(*gain) <= 1e12:
            raise InputError(f"{name}[{channel}]: a gain's size must be from 1e-12 to 1e12", name)


_Gain = Annotated[list[float], Field(min_length=2, max_length=2)]
Gains = Annotated[list[_Gain], Field(max_length=MAX_CHANNELS), BeforeValidator(_as_pairs)]
Shape = tuple[int, int, int]
_SHAPE = "loops", "receivers", "samples"


class Config(Model):
    """A radar's chirps and antennas. `detect` needs only the first four fields.

    `loops`, `receivers` and `samples` are for cubes that come as raw bytes, and for the
    resolutions. Where they are given, a cube of another shape is refused.
    """

    sample_rate: Annotated[float, forms.HERTZ] = Field(
        ge=1e-3, le=1e12, description="Samples a second within a chirp."
    )
    slope: float = Field(ge=1e-3, le=1e20, description="Of a chirp, in Hz a second.")
    start_frequency: Annotated[float, forms.HERTZ] = Field(
        ge=1, le=1e16, description="In Hz, at a chirp's first sample."
    )
    chirp_period: float = Field(
        ge=1e-12, le=1e6, description="Seconds from one chirp to the next, whichever sends it."
    )
    transmitters: int = Field(default=1, ge=1, le=MAX_CHANNELS, description="They take turns.")
    positions: Annotated[Positions | None, forms.PLACES] = Field(
        default=None,
        description="Of the virtual channels, in metres: x, [x, y] or [x, y, z], with y ahead and "
        "z up. Default: a line towards −x, half a wavelength apart, as on TI's boards.",
    )
    loops: int | None = Field(
        default=None, ge=1, le=MAX_LOOPS, description="Chirps from each transmitter in a cube."
    )
    receivers: int | None = Field(default=None, ge=1, le=MAX_CHANNELS, description="Their number.")
    samples: int | None = Field(
        default=None, ge=MIN_SAMPLES, le=MAX_SAMPLES, description="In a chirp of one receiver."
    )
    is_complex: bool | None = Field(default=None, description="Whether the samples are IQ.")
    frame_period: float | None = Field(
        default=None, gt=0, le=_LONGEST_SECONDS, description="Seconds from one cube to the next."
    )
    passband: float = Field(
        default=1.0, gt=0, le=1, description="The share of the beat frequencies that is received."
    )
    q_first: bool = Field(
        default=False, description="For readers of a board's bytes: Q comes before I."
    )
    interleaved: bool = Field(
        default=False, description="For the same: the receivers alternate sample by sample."
    )

    reordered: bool = Field(
        default=False,
        description="For the same: TI's recorder put each sample's I and Q together, as it does "
        "with reorderEnable 1.",
    )
    sample_bits: int = Field(
        default=16, ge=8, le=16, description="For the same: the low bits of a word that are used."
    )
    lvds_extras: bool = Field(
        default=False,
        description="For the same: headers or other data lie among the samples, which is refused.",
    )
    channel_gains: Annotated[Gains | None, forms.GAINS] = Field(
        default=None,
        description="The board's complex gain in each channel as [re, im], which is divided out.",
    )
    range_bias: float = Field(
        default=0.0,
        ge=-_FURTHEST_METRES,
        le=_FURTHEST_METRES,
        description="Metres that the board adds to every range, which are subtracted.",
    )

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], board: str | None = None, **changes: Any
    ) -> Self:
        """Read a vendor's file, or these fields as JSON.

        That is TI's `.cfg`, mmWave Studio's JSON or Lua, or Infineon's `config.json` or its folder.
        `board` names one of TI's, such as `iwr6843aop`. Other keywords replace what the file says.
        Raises `InputError` for a mode that is not supported.
        """
        return cls(**read_profile(path, board, changes))

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What an earlier release pickled lacks the later fields."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @field_validator("positions", mode="before")
    @classmethod
    def _of_one_form(cls, places: Any) -> Any:
        return of_one_form(places)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if np.abs(self.positions or 0).max() > _FURTHEST_METRES:
            raise InputError(f"positions must lie within ±{_FURTHEST_METRES:g} m", "positions")
        if self.positions is not None:
            self._check_pitch(in_space(self.positions))
        check_gains(self.channel_gains, "channel_gains")
        if self.receivers is not None:
            self._check_channels(self.transmitters * self.receivers)
        if self.samples is not None:
            self._check_duration(self.samples)
        return self

    def _check_pitch(self, places: NDArray[np.float64]) -> None:
        gaps = np.linalg.norm(places[:, np.newaxis] - places, axis=2)
        pitch = gaps[gaps > 0].min() if gaps.any() else 0.0
        if (waves := pitch * self.start_frequency / LIGHT_SPEED) > _WIDEST_PITCH:
            raise InputError(
                f"positions are in metres, and the nearest two lie {pitch:g} m apart, which is "
                f"{waves:.0f} wavelengths: divide millimetres by 1000",
                "positions",
            )

    def _check_channels(self, channels: int) -> None:
        for name, items in ("positions", "places"), ("channel_gains", "gains"):
            if (given := getattr(self, name)) is not None and len(given) != channels:
                raise InputError(
                    f"{name} holds {len(given)} {items}, for {channels} virtual channels", name
                )

    def _gains(self) -> NDArray[np.complex128]:
        return np.array([complex(*gain) for gain in self.channel_gains or [[1]] * self.shape[1]])

    def _check_duration(self, samples: int) -> None:
        if (samples - 1) / self.sample_rate > _OVERLAP * self.chirp_period:
            raise InputError(
                f"{samples} samples take {samples / self.sample_rate:.4g} s, which is longer than "
                f"chirp_period, {self.chirp_period:.4g} s: check sample_rate and the units",
                "chirp_period",
            )

    def fitted_to(self, shape: tuple[int, ...], is_complex: bool) -> Self:
        """With the size and kind of such a cube filled in. Raises `InputError` if they differ."""
        if len(shape) != 3:
            raise InputError(
                f"cube must be [loops, transmitters × receivers, samples], got the shape {shape}",
                "cube",
            )
        loops, channels, samples = shape
        if channels % self.transmitters or not channels:
            raise InputError(
                f"the cube has {channels} channels, which {self.transmitters} transmitters "
                "cannot share: its shape must be [loops, transmitters × receivers, samples]",
                "transmitters",
            )
        found = dict(zip(_SHAPE, (loops, channels // self.transmitters, samples), strict=True))
        for name, size in found.items():
            if (stated := getattr(self, name)) not in (None, size):
                raise InputError(f"the cube has {size} {name}, but the config says {stated}", name)
        if self.is_complex not in (None, is_complex):
            kinds = ("real", "IQ") if self.is_complex else ("IQ", "real")
            raise InputError(
                f"the cube's samples are {kinds[0]}, but the config says {kinds[1]}", "is_complex"
            )
        if channels > MAX_CHANNELS or loops * channels * samples > MAX_CUBE_SAMPLES:
            raise LimitError(
                f"a cube may hold {MAX_CHANNELS} channels and {MAX_CUBE_SAMPLES} samples, "
                f"got {loops} × {channels} × {samples}",
                "cube",
            )
        return self.replace(**found, is_complex=is_complex)

    def _stated(self, name: str) -> int:
        if (value := getattr(self, name)) is None:
            raise InputError(f"the config does not give {name}, which this needs", name)
        return int(value)

    def _places(self) -> NDArray[np.float64]:
        """Each virtual channel's [x, y, z], in wavelengths."""
        if self.positions is None:
            return np.outer(np.arange(self.shape[1]), [-0.5, 0, 0])
        return in_space(self.positions) / self.wavelength

    def _geometry(self) -> Geometry:
        """A beat's phase grows with the path, so the antenna nearer to a target has less."""
        turns = (np.arange(self.transmitters) - (self.transmitters - 1) / 2) / self.transmitters
        return Geometry(self._places(), turns.repeat(self._stated("receivers")), wavelength=-1.0)

    @property
    def shape(self) -> Shape:
        """Of a cube: loops, transmitters × receivers, samples."""
        loops, receivers, samples = map(self._stated, _SHAPE)
        return loops, self.transmitters * receivers, samples

    @property
    def loop_period(self) -> float:
        """Seconds between one transmitter's chirps."""
        return self.transmitters * self.chirp_period

    @property
    def bandwidth(self) -> float:
        """The Hz that a chirp sweeps while it is sampled."""
        return self.slope * self._stated("samples") / self.sample_rate

    @property
    def wavelength(self) -> float:
        """In metres, at the middle sample of a chirp. Velocities and bearings are found with it."""
        middle = (self._stated("samples") - 1) / 2 / self.sample_rate
        return LIGHT_SPEED / (self.start_frequency + self.slope * middle)

    @property
    def range_resolution(self) -> float:
        """Metres in a range bin."""
        return LIGHT_SPEED / (2 * self.bandwidth)

    @property
    def max_range(self) -> float:
        """The metres at which the `passband` ends. Real samples reach half as far as IQ."""
        band = self.passband * self.sample_rate / (2 if self.is_complex is False else 1)
        return band * LIGHT_SPEED / (2 * self.slope)

    @property
    def max_velocity(self) -> float:
        """The m/s beyond which velocities alias, at `start_frequency`, as vendors quote it."""
        return LIGHT_SPEED / self.start_frequency / (4 * self.loop_period)

    @property
    def velocity_resolution(self) -> float:
        """The m/s in a Doppler bin, at `start_frequency` too."""
        return 2 * self.max_velocity / self._stated("loops")

    @property
    def bearing_resolution_deg(self) -> float | None:
        """Straight ahead: a wavelength over the aperture. `None` if there is no aperture."""
        if self.positions is None:
            count = self.transmitters * self._stated("receivers")
            aperture = (count - 1) / 2
        else:
            across = {place[0] if isinstance(place, list) else place for place in self.positions}
            count, aperture = len(across), (max(across) - min(across)) / self.wavelength
        return math.degrees((count - 1) / (count * aperture)) if aperture else None

    def limits(self) -> dict[str, float | None]:
        """The resolutions and limits, with their units in their names."""
        return {
            "range_resolution_m": self.range_resolution,
            "max_range_m": self.max_range,
            "velocity_resolution_mps": self.velocity_resolution,
            "max_velocity_mps": self.max_velocity,
            "bearing_resolution_deg": self.bearing_resolution_deg,
        }


def as_config(config: Config | Mapping[str, Any]) -> Config:
    if isinstance(config, Config):
        return config
    if not isinstance(config, Mapping):
        raise InputError(
            f"config must be a radar.Config or its fields, got {type(config).__name__}; "
            "Config.from_file reads a file",
            "config",
        )
    return Config(**{str(name): value for name, value in config.items()})
