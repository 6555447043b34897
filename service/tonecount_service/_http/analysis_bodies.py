"""What the analysis routes take, and the one reply that the library has no class for."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tonecount.analysis import Scenario
from tonecount.criteria import CRITERIA
from tonecount.options import reject_unknown

_SCENARIO: dict[str, Any] = {
    "frame_length": 128,
    "frequencies": [0.1, 0.17, 0.24, 0.31, 0.38],
    "amplitudes": [0.9, 0.9, 0.9],
    "noise_variance": 1.0,
}
_MAX_POINTS = 1000

_Criterion = Annotated[str, Field(json_schema_extra={"enum": [*CRITERIA]})]
_Points = Annotated[list[float], Field(min_length=1, max_length=_MAX_POINTS)]


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [{"scenario": _SCENARIO, **fields}]})


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    scenario: Scenario

    @model_validator(mode="before")
    @classmethod
    def _suggest_names(cls, body: Any) -> Any:
        if isinstance(body, dict):
            reject_unknown(body, cls.model_fields)
        return body


class Question(_Body):
    """A scenario, and the criterion that counts its tones."""

    model_config = _example(criterion="pmep-ir", params={"kappa": 0.25})

    criterion: _Criterion = "pmep-ir"
    params: dict[str, float] | None = Field(default=None, description="Default: the criterion's.")

    @property
    def arguments(self) -> tuple[Scenario, str, dict[str, float] | None]:
        return self.scenario, self.criterion, self.params

    @property
    def keywords(self) -> dict[str, Any]:
        """What a subclass adds, under the library's own names."""
        return self.model_dump(exclude=set(Question.model_fields), exclude_none=True)


class LawsRequest(_Body):
    model_config = _example(probabilities=[0.001, 0.5, 0.999])

    probabilities: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=[0.001, 0.5, 0.999],
        min_length=1,
        max_length=_MAX_POINTS,
        description="Where to take the quantiles.",
    )


class TuningRequest(_Body):
    model_config = _example(criterion="pmep-ir")

    criterion: _Criterion = Field(default="pmep-ir", description="A pmep criterion, or gic.")
    fixed: dict[str, float] | None = Field(default=None, description="Parameters to keep as given.")
    snr_db: _Points | None = Field(
        default=None, description="Minimise the mean error over these SNRs of the weakest tone."
    )


class NominalRequest(Question):
    model_config = _example(criterion="pmep-ir", propagation_speed=1500.0)

    frequency_errors: _Points | None = Field(
        default=None, description="Default: 21 steps, up to a quarter of a bin each way."
    )
    losses: _Points | None = Field(default=None, description="Default: the squared errors.")
    probabilities: _Points | None = Field(default=None, description="Default: all equal.")
    search_error: float | None = Field(
        default=None, description="The search's error, to be beaten. Default: predicted."
    )
    carrier: float | None = Field(
        default=None, description="The frequency that is Doppler shifted. Default: the highest."
    )
    propagation_speed: float | None = Field(default=None, description="Needed for top_speed.")
    two_way: bool = Field(default=False, description="An echo, whose Doppler shift is doubled.")


class SimulationRequest(Question):
    model_config = _example(criterion="auto", trials=1000, seed=1)

    criterion: _Criterion = "auto"
    trials: int = Field(default=10_000, ge=1, le=10**9)
    seed: int = Field(default=0, ge=0, le=2**53)
    confidence: float = Field(default=0.95, ge=0.5, lt=1, description="Of the intervals.")
    random_phases: bool = Field(default=False, description="Draw new phases for each frame.")
    false_alarm: float | None = Field(default=None, description="As for /v1/estimate.")
    noise_model: str | None = Field(default=None, description="As for /v1/estimate.")
    dynamic_range_db: float | None = Field(default=None, description="As for /v1/estimate.")
    compare: list[_Criterion] | None = Field(
        default=None, description="More criteria to measure on the same frames."
    )


class Law(BaseModel):
    order: int
    family: str
    noncentrality: float
    exact: bool
    quantiles: list[float] = Field(description="Of the increment, one for each probability.")


class Laws(BaseModel):
    probabilities: list[float]
    laws: list[Law]
