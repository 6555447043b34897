"""The score of an order under each named criterion. The lowest score wins.

Every score is a penalty less the log-likelihood. Where a criterion is published in another form,
this is a form that ranks the orders the same.
"""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array


@kernel
def _eef(likelihood: float, parameters: int) -> float:
    statistic = 2 * likelihood
    if statistic <= parameters or parameters == 0:
        return 0.0
    return -0.5 * (statistic - parameters * (1 + math.log(statistic / parameters)))


@kernel
def _gmdl(left: float, parameters: int, values: int) -> float:
    """`left` is the share of the energy that the tones leave; order 0 scores 0."""
    if parameters == 0 or 1 - left < parameters / values:
        return 0.0
    variance = left / (values - parameters)
    ratio = (1 - left) / (parameters * variance)
    return 0.5 * (
        values * math.log(variance * values) + parameters * math.log(ratio) + math.log(values)
    )


@kernel
def _nmdl(left: float, parameters: int, values: int) -> float:
    """The last term codes the range of the fitted energy, as gMDL does; order 0 needs none."""
    if parameters == 0:
        return 0.0
    rest, half = 0.5 * (values - parameters), 0.5 * parameters
    fitted = max(1 - left, parameters / values)  # the code is no shorter for explaining nothing
    return (
        rest * math.log(1 - fitted if fitted > 1 - left else left)
        + half * math.log(fitted)
        - math.lgamma(rest)
        - math.lgamma(half)
        + math.lgamma(0.5 * values)
        + 0.5 * math.log(values)
    )


@kernel
def _nmdl_known_noise(likelihood: float, parameters: int, values: int) -> float:
    if parameters == 0:
        return 0.0
    half = 0.5 * parameters
    likelihood = max(likelihood, half)
    return -likelihood + half * math.log(likelihood) - math.lgamma(half) + 0.5 * math.log(values)


@kernel
def random_penalty(rule: Array, likelihoods: Array, last: int) -> float:
    """The part of a PMEP-C penalty that follows the largest increment."""
    largest = 0.0
    for order in range(1, last + 1):
        largest = max(largest, likelihoods[order] - likelihoods[order - 1])
    return float(rule[2] * (largest if rule[3] == 1 else (largest + 1e-290) ** rule[3]))


@kernel
def named_score(
    kind: int,
    constant: float,
    likelihoods: Array,
    order: int,
    parameters: int,
    values: int,
    left: float,
) -> float:
    """`constant` is a tone's whole penalty, PMEP-I's power, or the increment that RRT needs.

    `left` is the share of the energy that the tones leave, or negative if the noise is known.
    """
    likelihood = float(likelihoods[order])
    if kind == layout.RULE_LINEAR or kind == layout.RULE_PMEP_C:
        return constant * order - likelihood
    if kind == layout.RULE_PMEP_I:  # the kappa-th root of the paper's `IT`, which cannot overflow
        return -likelihood * math.exp(-math.log(max(order, 1)) / max(constant, 1e-3))
    if kind == layout.RULE_EEF or (kind == layout.RULE_GMDL and left < 0):
        return _eef(likelihood, parameters)
    if kind == layout.RULE_GMDL:
        return _gmdl(left, parameters, values)
    if kind == layout.RULE_NMDL and left < 0:
        return _nmdl_known_noise(likelihood, parameters, values)
    if kind == layout.RULE_NMDL:
        return _nmdl(left, parameters, values)
    # RRT takes the last order whose residual ratio passes: −order if it does, else +order.
    return float(-order if likelihood - likelihoods[max(order - 1, 0)] >= constant else order)
