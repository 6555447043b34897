"""The options, declared once for Python, JSON, query strings and flags."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, overload

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tonecount import _text_forms as forms
from tonecount._errors import InputError, LimitError
from tonecount._results.doppler import LIGHT_SPEED, Doppler
from tonecount.criteria import CRITERIA
from tonecount.limits import MAX_ORDER

__all__ = ["Options", "parse_options", "parse_text_options", "reject_unknown"]

_DEFAULT_FALSE_ALARM = 1e-3
_SHOWN_CHARACTERS = 40

_Band = Annotated[list[float], Field(min_length=2, max_length=2)]
_Name = Annotated[str, Field(json_schema_extra={"enum": [*CRITERIA]})]
_Names = Annotated[list[_Name], Field(max_length=len(CRITERIA))]
_Envelopes = list[float] | list[list[float]]
_FOR_EACH_CANDIDATE = Field(min_length=1, max_length=MAX_ORDER)


class Options(BaseModel):
    """Every option of the estimator. `parse_options` builds one, with readable errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    sample_rate: Annotated[float, forms.HERTZ] = Field(
        default=1.0,
        ge=1e-30,
        le=1e30,
        description="Samples a second. All frequencies, in and out, are in this unit.",
    )
    max_order: int | None = Field(
        default=None,
        ge=1,
        le=MAX_ORDER,
        description="The largest count considered. Default: 8, or less if the frame is short; "
        "the number of frequencies or bands.",
    )
    min_order: int | None = Field(
        default=None,
        ge=0,
        le=MAX_ORDER,
        description="The smallest count considered. Default: 0; 1 for the pmep criteria.",
    )
    criterion: Annotated[_Name, forms.NAME] = Field(
        default="auto", description="How the count is chosen."
    )
    params: Annotated[
        dict[str, float] | None, forms.NAMED_VALUES.like("kappa=0.2,unevenness=2")
    ] = Field(default=None, description="The criterion's parameters, such as kappa.")
    false_alarm: float = Field(
        default=_DEFAULT_FALSE_ALARM,
        ge=1e-100,
        le=0.5,
        description="For auto: the chance per frame of counting a tone that is only noise.",
    )
    noise_variance: float | None = Field(
        default=None, gt=0, description="The known level of white noise, E|noise|²."
    )
    noise_model: Literal["adaptive", "white"] | None = Field(
        default=None,
        description="adaptive follows a coloured noise floor. Default: adaptive for auto, "
        "unless noise_variance or envelopes are given; else white.",
    )
    fit_offset: bool = Field(
        default=True, description="Fit DC jointly with the tones. It is reported, never counted."
    )
    dynamic_range_db: float | None = Field(
        default=None,
        gt=0,
        le=1000,
        description="Tones further than this below the strongest are not counted.",
    )
    frequencies: Annotated[
        Annotated[list[float], _FOR_EACH_CANDIDATE] | None, forms.FREQUENCIES
    ] = Field(
        default=None, description="Known or nominal frequencies, in nesting order: no search."
    )
    bands: Annotated[Annotated[list[_Band], _FOR_EACH_CANDIDATE] | None, forms.BANDS] = Field(
        default=None,
        description="One [low, high] for each candidate, in nesting order: a search inside each.",
    )
    search_band: Annotated[_Band | None, forms.BAND] = Field(
        default=None, description="[low, high]: count only the tones inside. Default: everywhere."
    )
    amplitude_envelopes: Annotated[_Envelopes | None, forms.LIST.like("1,0.9,0.8", "@FILE")] = (
        Field(
            default=None,
            description="Known amplitude envelopes: one for each candidate, or for all.",
        )
    )
    phase_envelopes: Annotated[_Envelopes | None, forms.LIST.like("0,0.1,0.4", "@FILE")] = Field(
        default=None,
        description="Known phase envelopes in radians: one for each candidate, or for all.",
    )
    compare: Annotated[_Names | None, forms.LIST.like("bic,pmep-ir", "NAME,...")] = Field(
        default=None, description="More criteria to decide on the same fit, with their defaults."
    )
    center_frequency: float | None = Field(
        default=None,
        description="What the receiver is tuned to: each tone also gets an absolute_frequency. "
        "The other options stay relative to it.",
    )
    demodulate: Annotated[_Band | None, forms.BAND] = Field(
        default=None,
        description="[low, high]: count the tones in the power of this band. Frequencies, in and "
        "out, are then rates of modulation.",
    )
    carrier: Annotated[float | None, forms.HERTZ] = Field(
        default=None,
        ge=1e-30,
        le=1e30,
        description="The frequency sent, in Hz: each tone and track gets a velocity_mps. Samples "
        "are taken as mixed down by it if it lies beyond their band, with no center_frequency.",
    )
    wave_speed: float | None = Field(
        default=None,
        ge=1e-30,
        le=1e30,
        description="In m/s. With carrier its default is light's. With positions it gives a "
        "wavelength of wave_speed / (center_frequency + f), as in sonar.",
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Options that an earlier release pickled lack the later ones."""
        defaults = {name: each.default for name, each in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def given(self) -> dict[str, Any]:
        """The options that were set, ready for JSON or for `Estimator(**...)`."""
        return self.model_dump(include=set(Options.model_fields), exclude_unset=True)

    def _tuned_to(self) -> float:
        """The frequency that lies at 0 in the samples."""
        if self.center_frequency is None and (self.carrier or 0) > self.sample_rate / 2:
            return self.carrier or 0.0
        return self.center_frequency or 0.0

    def _doppler(self, is_complex: bool) -> Doppler | None:
        if self.carrier is None:
            return None
        still = self.carrier - self._tuned_to()
        is_signed = is_complex or still != 0
        return Doppler(self.carrier, self.wave_speed or LIGHT_SPEED, still, is_signed)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        _check_criteria(self)
        _check_params(self)
        _check_candidates(self)
        _check_offsets(self)
        _check_noise(self)
        _check_demodulation(self)
        _check_carrier(self)
        return self


Model = TypeVar("Model", bound=Options)


def _check_criteria(options: Options) -> None:
    named = [("criterion", options.criterion), *(("compare", n) for n in options.compare or ())]
    for field, name in named:
        if name not in CRITERIA:
            raise InputError(_unknown(name, CRITERIA, "criterion"), field)
        if options.noise_variance is not None and not CRITERIA[name].allows_known_noise:
            raise InputError(
                f"{name} is defined for unknown noise only: leave out noise_variance", field
            )
    if options.min_order == 0 and not CRITERIA[options.criterion].defined_at_zero:
        raise InputError(
            f"{options.criterion} is undefined at order 0: set min_order to 1 or more", "min_order"
        )
    if options.false_alarm != _DEFAULT_FALSE_ALARM and all(name != "auto" for _, name in named):
        raise InputError(
            f"false_alarm applies to auto only, and the criterion is {options.criterion}",
            "false_alarm",
        )


def _check_params(options: Options) -> None:
    known = CRITERIA[options.criterion].params
    for name, value in (options.params or {}).items():
        if name not in known:
            raise InputError(_unknown(name, known, f"{options.criterion} parameter"), "params")
        limits = known[name]
        if not (limits.low < value <= limits.high or (limits.closed and value == limits.low)):
            bracket = "[" if limits.closed else "("
            raise InputError(
                f"params: {name} must lie in {bracket}{limits.low:g}, {limits.high:g}], "
                f"got {value:g}",
                "params",
            )


def _check_candidates(options: Options) -> None:
    cases = [n for n in ("frequencies", "bands", "search_band") if getattr(options, n) is not None]
    if len(cases) > 1:
        raise InputError(f"{cases[0]} and {cases[1]} contradict each other: give one", cases[1])
    for low, high in options.bands or ([options.search_band] if options.search_band else []):
        if not low < high:
            raise InputError(
                f"{cases[0]}: low must be below high, got [{low:g}, {high:g}]", cases[0]
            )
    highest = options.max_order
    if candidates := options.frequencies or options.bands:
        if highest is not None and highest > len(candidates):
            raise InputError(
                f"max_order is {highest}, but {cases[0]} holds only {len(candidates)}", "max_order"
            )
        highest = highest or len(candidates)
    if highest is not None and (options.min_order or 0) > highest:
        raise InputError(
            f"min_order is {options.min_order}, which is above max_order, {highest}", "min_order"
        )


def _check_offsets(options: Options) -> None:
    """An absolute frequency would alias to some other place, and find nothing there."""
    center, rate = options.center_frequency, options.sample_rate
    names = ("demodulate",) if options.demodulate else ("frequencies", "bands", "search_band")
    for name in names if center else ():
        values = np.ravel(getattr(options, name) or ())
        is_absolute = (abs(values) > rate) & (abs(values - center) <= rate)
        if is_absolute.any():
            offsets = [f"{each:.12g}" for each in np.where(is_absolute, values - center, values)]
            if name == "bands":
                offsets = [*map(":".join, zip(offsets[::2], offsets[1::2], strict=True))]
            raise InputError(
                f"{name} {'are' if name.endswith('s') else 'holds'} offsets from "
                f"center_frequency, {center:.12g}: give {', '.join(offsets)}",
                name,
            )


def _check_noise(options: Options) -> None:
    for name in ("noise_variance", "amplitude_envelopes", "phase_envelopes"):
        if options.noise_model == "adaptive" and getattr(options, name) is not None:
            raise InputError(
                f"{name} assumes white noise, which contradicts noise_model 'adaptive'",
                "noise_model",
            )


def _check_demodulation(options: Options) -> None:
    if options.demodulate is None:
        return
    low, high = options.demodulate
    if not low < high:
        raise InputError(
            f"demodulate: low must be below high, got [{low:g}, {high:g}]", "demodulate"
        )
    for name in "amplitude_envelopes", "phase_envelopes", "noise_variance", "carrier", "positions":
        if getattr(options, name, None) is not None:
            raise InputError(
                f"{name} is about the samples, but demodulate counts their power: give one", name
            )
    for name in "frequencies", "bands", "search_band":
        rates = np.ravel(getattr(options, name) or 0)
        if not 0 <= rates.min() <= rates.max() <= (high - low) / 2:
            raise InputError(
                f"{name}: with demodulate, these are rates of modulation, from 0 to half the "
                f"band's width, {(high - low) / 2:g}",
                name,
            )


def _check_carrier(options: Options) -> None:
    is_used = options.carrier or getattr(options, "positions", None)
    if options.wave_speed and not is_used:
        raise InputError(
            "wave_speed serves only for speeds and bearings: give carrier or positions too",
            "wave_speed",
        )
    if options.carrier and "sample_rate" not in options.model_fields_set:
        raise InputError("carrier needs frequencies in hertz: give sample_rate", "carrier")


def _unknown(name: str, known: Iterable[str], kind: str) -> str:
    names = list(known)
    shown = name[:_SHOWN_CHARACTERS]
    if nearest := difflib.get_close_matches(shown.lower(), names, n=1, cutoff=0.5):
        return f"unknown {kind} {shown!r}; did you mean {nearest[0]!r}?"
    advice = f"choose from {', '.join(names)}" if names else "there are none"
    return f"unknown {kind} {shown!r}; {advice}"


def reject_unknown(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise `InputError`, with the nearest known name, for the first name that is not known."""
    allowed = list(known)
    for name in names:
        if name not in allowed:
            raise InputError(_unknown(str(name), allowed, "option"), str(name)[:_SHOWN_CHARACTERS])


def _plain(value: Any, depth: int = 2) -> Any:
    """NumPy values and tuples as their JSON equivalents. No option nests deeper than `depth`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if depth and isinstance(value, list | tuple | range):
        return [item if type(item) is float else _plain(item, depth - 1) for item in value]
    if depth and isinstance(value, Mapping):
        return {key: _plain(item, 0) for key, item in value.items()}
    return value


def _plain_values(values: Mapping[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """Ready for a strict model: with known names only, and with no `None`, which is the default."""
    reject_unknown(values, model.model_fields)
    plain = {name: _plain(value) for name, value in values.items() if value is not None}
    for name, value in plain.items():
        is_whole = isinstance(value, float) and value.is_integer()
        if is_whole and model.model_fields[name].annotation in (int, int | None):
            plain[name] = int(value)  # JSON does not tell 8 from 8.0
    return plain


@overload
def parse_options(values: Mapping[str, Any]) -> Options: ...
@overload
def parse_options(values: Mapping[str, Any], model: type[Model]) -> Model: ...
def parse_options(values: Mapping[str, Any], model: type[Options] = Options) -> Options:
    """Validate options given as Python or JSON values. `None` means the default.

    Raises `InputError`, which names the option and the cause.
    """
    plain = _plain_values(values, model)
    if isinstance(plain.get("compare"), str):
        plain["compare"] = [plain["compare"]]
    for name in ("frequencies", "bands"):
        if isinstance(plain.get(name), list) and len(plain[name]) > MAX_ORDER:
            raise LimitError(f"{name} holds {len(plain[name])}; the limit is {MAX_ORDER}", name)
    try:
        return model.model_validate(plain)
    except ValidationError as invalid:
        raise _first_fault(invalid) from None


def _first_fault(invalid: ValidationError) -> InputError:
    """Of a field that has several forms, the fault in the form that got furthest."""
    errors = invalid.errors(include_input=False, include_url=False)
    own = (each for each in errors if each["loc"][:1] == errors[0]["loc"][:1])
    error = max(own, key=lambda each: len(each["loc"]))
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return cause
    name = str(error["loc"][0])
    place = "".join(f"[{step}]" for step in error["loc"][1:] if isinstance(step, int))
    return InputError(f"{name}{place}: {error['msg'][0].lower()}{error['msg'][1:]}", name)


@overload
def parse_text_options(values: Mapping[str, str]) -> Options: ...
@overload
def parse_text_options(values: Mapping[str, str], model: type[Model]) -> Model: ...
def parse_text_options(values: Mapping[str, str], model: type[Options] = Options) -> Options:
    """Validate options given as text, in a query string or as flags.

    Any value may be JSON. Lists may also be `1,2,3`, bands `10:20,30:40`, and params
    `kappa=0.2,unevenness=2`. `model` may be a kind of `Options` with more fields.
    """
    return parse_options(forms.from_text(values, model), model)
