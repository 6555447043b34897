"""The options that several channels add."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tonecount import _text_forms as forms
from tonecount._errors import InputError, LimitError
from tonecount.joint._geometry import Positions, of_one_form
from tonecount.limits import MAX_CHANNELS
from tonecount.options import Options

OF_EACH_CHANNEL = "positions", "calibration", "channel_delays"
_GAIN_RANGE = 1e30
_DELAYS = forms.LIST.like("0,1e-5,2e-5", "SECONDS,...")
_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class JointOptions(Options):
    """Every option of a joint count. `parse_options(values, JointOptions)` builds one."""

    channel_noise: Literal["adaptive", "independent", "correlated"] = Field(
        default="adaptive",
        description="independent: each channel has its own noise level. correlated: a full "
        "covariance. adaptive chooses for each frame.",
    )
    positions: Annotated[Positions | None, forms.PLACES] = Field(
        default=None,
        description="Each channel's place in metres, x, [x, y] or [x, y, z] with z up: it gives "
        "bearings.",
    )
    wavelength: float | None = Field(
        default=None, ge=1e-30, le=1e30, description="In metres, for all tones, as in radar."
    )
    calibration: Annotated[list[_Pair] | None, forms.GAINS] = Field(
        default=None, description="Each channel's complex gain, [re, im], which is divided out."
    )
    channel_count: int | None = Field(
        default=None, ge=1, description=f"The channels in raw samples, up to {MAX_CHANNELS}."
    )
    channel_layout: Literal["interleaved", "blocks"] = Field(
        default="interleaved",
        description="Of raw samples. blocks is a frame of each channel in turn.",
    )
    channel_delays: Annotated[list[float] | None, _DELAYS] = Field(
        default=None,
        description="The seconds by which each channel is sampled late, as behind a multiplexer.",
    )

    def given(self) -> dict[str, Any]:
        """The options that were set, ready for JSON or for `JointEstimator(**...)`."""
        return self.model_dump(include=set(JointOptions.model_fields), exclude_unset=True)

    @field_validator("calibration", mode="before")
    @classmethod
    def _as_pairs(cls, gains: Any) -> Any:
        if not isinstance(gains, list):
            return gains
        return [[g.real, g.imag] if type(g) in (int, float, complex) else g for g in gains]

    @field_validator("positions", mode="before")
    @classmethod
    def _of_one_form(cls, places: Any) -> Any:
        return of_one_form(places)

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        for name in "amplitude_envelopes", "phase_envelopes":
            if getattr(self, name) is not None:
                raise InputError(
                    f"{name} has no meaning for a joint count, which finds each line's envelope "
                    "itself: leave it out, or count one channel with estimate",
                    name,
                )
        if self.channel_noise == "correlated" and self.noise_variance is not None:
            raise InputError(
                "noise_variance is the level of independent noise, which contradicts "
                "channel_noise 'correlated'",
                "channel_noise",
            )
        _check_sizes(self)
        _check_geometry(self)
        for index, (real, imag) in enumerate(self.calibration or ()):
            if not 1 / _GAIN_RANGE <= max(abs(real), abs(imag)) <= _GAIN_RANGE:
                raise InputError(
                    f"calibration[{index}] is divided out, so its size must be from 1e-30 to 1e30",
                    "calibration",
                )
        return self


def stated_channels(options: JointOptions) -> dict[str, int]:
    """How many channels each of the options implies, of those that are given and do."""
    lists = {name: getattr(options, name) for name in OF_EACH_CHANNEL}
    sizes = {name: len(values) for name, values in lists.items() if values is not None}
    return ({"channel_count": options.channel_count} if options.channel_count else {}) | sizes


def _check_sizes(options: JointOptions) -> None:
    sizes = stated_channels(options)
    for name, size in sizes.items():
        first = next(iter(sizes))
        if size > MAX_CHANNELS:
            raise LimitError(f"{name} is for {size} channels; the limit is {MAX_CHANNELS}", name)
        if size == 0:
            raise InputError(f"{name} is empty: give a value for each channel", name)
        if size != sizes[first]:
            raise InputError(f"{name} is for {size} channels, but {first} for {sizes[first]}", name)


def _check_geometry(options: JointOptions) -> None:
    if options.wavelength and options.wave_speed and not options.carrier:
        raise InputError("wavelength and wave_speed contradict each other: give one", "wave_speed")
    if options.positions is None:
        if options.wavelength:
            raise InputError(
                "wavelength serves only for bearings: give positions too", "wavelength"
            )
        return
    if not (options.wavelength or options.wave_speed or options.carrier):
        raise InputError(
            "positions need a wavelength or a wave_speed to give bearings", "positions"
        )
    if len(options.positions) > 1 and all(p == options.positions[0] for p in options.positions):
        raise InputError("positions are all one place, which gives no bearing", "positions")
