"""The criteria: their names, parameters and defaults, and the compiled rule each stands for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from tonecount_kernels import layout
from tonecount_kernels.layout import Rule

__all__ = ["CRITERIA", "Criterion", "Parameter"]


class _Problem(NamedTuple):
    """What defaults and penalties may depend on."""

    values: int  # real values in a frame: N, or 2N for IQ
    max_order: int
    searched: bool
    noise_known: bool

    @property
    def tone_parameters(self) -> int:
        return 3 if self.searched else 2


@dataclass(frozen=True)
class Parameter:
    """A key of `params`. Its value must be above `low` (or equal, if `closed`) and up to `high`."""

    summary: str
    default: float
    low: float = 0.0
    high: float = 1e12
    closed: bool = False
    _adapt: Callable[[float, _Problem], float] = field(
        default=lambda default, _: default, repr=False
    )


@dataclass(frozen=True)
class Criterion:
    """A way to choose the order from the likelihoods."""

    name: str
    summary: str
    _rule: Callable[[Mapping[str, float], _Problem], Rule] = field(repr=False)
    params: Mapping[str, Parameter] = field(default_factory=dict)
    min_order: int = 0  # the default
    defined_at_zero: bool = True
    allows_known_noise: bool = True

    def _complete(self, given: Mapping[str, float], problem: _Problem) -> dict[str, float]:
        defaults = {key: p._adapt(p.default, problem) for key, p in self.params.items()}
        return {**defaults, **given}

    def _settle(self, given: Mapping[str, float], problem: _Problem) -> Rule:
        return self._rule(self._complete(given, problem), problem)


def _capped_share(default: float, problem: _Problem) -> float:
    """With unknown noise, a share above 1/(max_order − 1) is inconsistent: `strong_ce2`."""
    if problem.noise_known or default * (problem.max_order - 1) <= 1:
        return default
    return 1 / problem.max_order


# PMEP-C's defaults come from `python -m benchmarks.paper.defaults`. Those that a `Parameter` lists
# are for given frequencies and known noise.
def _kappa1(default: float, problem: _Problem) -> float:
    if problem.searched:  # the highest noise peak grows as ln n
        return math.log(problem.values) + 8.5
    return default if problem.noise_known else 3.1


def _kappa2(default: float, problem: _Problem) -> float:
    if problem.searched:
        return 0.02 if problem.noise_known else 0.02 + 12 / problem.values
    return default if problem.noise_known else _capped_share(0.1, problem)


def _kappa3(default: float, problem: _Problem) -> float:
    """Only 1 withstands frequency error, and only less than 1 withstands any unevenness."""
    return 0.5 if problem.searched else default


def _pmep_c(params: Mapping[str, float], _: _Problem) -> Rule:
    kappa2 = params["kappa2"] / params["unevenness"] ** (2 * params["kappa3"])
    return Rule(layout.RULE_PMEP_C, params["kappa1"], kappa2, params["kappa3"])


def _bic(_: Mapping[str, float], problem: _Problem) -> Rule:
    return Rule(layout.RULE_LINEAR, problem.tone_parameters * math.log(problem.values) / 2)


def _nadler(params: Mapping[str, float], problem: _Problem) -> Rule:
    log_n = math.log(problem.values)
    level = math.log(3 / math.pi) + 2 * math.log(params["alpha"])
    return Rule(layout.RULE_LINEAR, log_n + math.log(log_n) / 2 - level / 2)


_LEAST_CHANCE = 1e-100  # as for false_alarm, so that a share of it is still above 0
_UNEVENNESS = Parameter("largest over smallest amplitude", 1.0, 1.0, 1e6, closed=True)

_ALL = (
    Criterion(
        "auto",
        "calibrated to false_alarm; follows coloured noise, drift and decay",
        lambda _, __: Rule(layout.RULE_AUTO),
    ),
    Criterion(
        "pmep-ir",
        "invariant random penalty: a share of the largest increment",
        lambda p, _: Rule(layout.RULE_PMEP_C, 0.0, p["kappa"] / p["unevenness"] ** 2, 1.0),
        {
            "kappa": Parameter("the share; lower with unknown noise", 0.25, _adapt=_capped_share),
            "unevenness": _UNEVENNESS,
        },
        min_order=1,
    ),
    Criterion(
        "pmep-i",
        "inverse penalty: a power of the likelihood, divided by the order",
        lambda p, _: Rule(layout.RULE_PMEP_I, p["kappa"] * p["unevenness"] ** 2),
        {"kappa": Parameter("the power", 3.0), "unevenness": _UNEVENNESS},
        min_order=1,
        defined_at_zero=False,
    ),
    Criterion(
        "pmep-c",
        "complex penalty: a constant plus a power of the largest increment",
        _pmep_c,
        {
            "kappa1": Parameter(
                "the constant; it follows the case", 6.6, closed=True, _adapt=_kappa1
            ),
            "kappa2": Parameter(
                "the weight of the largest increment; it follows the case",
                0.014,
                closed=True,
                _adapt=_kappa2,
            ),
            "kappa3": Parameter("its power; 0.5 for a search", 1.0, high=1.0, _adapt=_kappa3),
            "unevenness": _UNEVENNESS,
        },
        min_order=1,
    ),
    Criterion(
        "gic",
        "generalised information criterion: upsilon for each parameter",
        lambda p, problem: Rule(layout.RULE_LINEAR, p["upsilon"] * problem.tone_parameters),
        {"upsilon": Parameter("the penalty of one parameter", 4.0)},
    ),
    Criterion(
        "aic",
        "Akaike: 1 for each parameter",
        lambda _, problem: Rule(layout.RULE_LINEAR, problem.tone_parameters),
    ),
    Criterion("bic", "Schwarz: (ln n)/2 for each parameter", _bic),
    Criterion("mdl", "Rissanen's two-part code, which decides as bic", _bic),
    Criterion(
        "map",
        "Djurić: (5/2) ln n for each tone",
        lambda _, problem: Rule(layout.RULE_LINEAR, 2.5 * math.log(problem.values)),
    ),
    Criterion(
        "nadler",
        "Nadler and Kontorovich: a penalty from extreme-value theory",
        _nadler,
        {"alpha": Parameter("the chance of counting too many", 0.007, high=0.5)},
    ),
    Criterion("eef", "exponentially embedded families", lambda _, __: Rule(layout.RULE_EEF)),
    Criterion("gmdl", "g-prior minimum description length", lambda _, __: Rule(layout.RULE_GMDL)),
    Criterion(
        "nmdl", "normalised minimum description length", lambda _, __: Rule(layout.RULE_NMDL)
    ),
    Criterion(
        "rrt",
        "residual ratio thresholding, for unknown noise",
        lambda p, _: Rule(layout.RULE_RRT, p["alpha"]),
        {
            "alpha": Parameter(
                "the chance of counting too many", 0.01, _LEAST_CHANCE, 0.5, closed=True
            )
        },
        allows_known_noise=False,
    ),
)

CRITERIA: Mapping[str, Criterion] = MappingProxyType({each.name: each for each in _ALL})
