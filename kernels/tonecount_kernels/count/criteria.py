"""The score of an order under each criterion. The lowest score wins.

Every score is a penalty less the log-likelihood. Where a criterion is published in another form,
this is a form that ranks the orders the same.
"""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.model import value_count
from tonecount_kernels.fit.state import NO_ENVELOPE, Fit
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.thresholds import crossings_in, price_for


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
def _random_penalty(rule: Array, likelihoods: Array, last: int) -> float:
    """The part of a PMEP-C penalty that follows the largest increment."""
    largest = 0.0
    for order in range(1, last + 1):
        largest = max(largest, likelihoods[order] - likelihoods[order - 1])
    return float(rule[2] * (largest if rule[3] == 1 else (largest + 1e-290) ** rule[3]))


@kernel
def _named_score(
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


@kernel
def _score_orders(fit: Fit, rule: Array) -> None:
    """A tone's parameters and the frame's values are counted over all the channels."""
    plan, frame, table = fit.plan, fit.frame, fit.table
    kind = int(rule[0])
    constant = rule[1]
    likelihoods = table.likelihoods
    count = value_count(frame)
    values = (count - frame.parts * frame.fit_offset) * frame.rank
    if rule[5] < 0:  # a penalty that stands for a chance of a false tone keeps that chance
        width = 0.0 if plan.is_given or kind == layout.RULE_RRT else math.pi * frame.parts
        free = values / frame.rank - 2 * table.last
        constant = price_for(fit, rule[5], crossings_in(fit, width, NO_ENVELOPE), free)
    if kind == layout.RULE_PMEP_C:
        constant += _random_penalty(rule, likelihoods, table.last)
    for order in range(table.last + 1):
        if kind == layout.RULE_AUTO:
            table.scores[order] = table.prices[order] - likelihoods[order]
            continue
        if kind == layout.RULE_RRT and rule[5] == 0:
            constant = math.log(plan.max_order / rule[1]) * count / (values - 2 * order)
        left = -1.0
        if plan.given_variance == 0 and (kind == layout.RULE_GMDL or kind == layout.RULE_NMDL):
            left = math.exp(-2 * likelihoods[order] / (count * frame.rank))
        parameters = order * (2 * frame.rank + (not plan.is_given))
        score = _named_score(kind, constant, likelihoods, order, parameters, values, left)
        table.scores[order] = score


@kernel
def _best_order(fit: Fit, rule: Array) -> int:
    _score_orders(fit, rule)
    table, lowest = fit.table, min(int(rule[4]), fit.table.last)
    scores, best = table.scores, lowest
    for order in range(lowest + 1, table.last + 1):
        best = order if scores[order] < scores[best] and not table.is_barred[order] else best
    for order in range(lowest, table.last + 1):
        if scores[order] < scores[best]:  # a barred order has no finite penalty: one that loses
            scores[order] = scores[best] + 1 + 1e-12 * abs(scores[best])
    return best


@nan_safe_kernel
def decide(fit: Fit, summary: Array, orders: Array) -> int:
    """Score the table by every rule; write the first one's scores, and return its count."""
    plan, table, count = fit.plan, fit.table, 0
    for order in range(table.last, -1, -1):
        table.likelihoods[order] -= table.likelihoods[0]
    for rule in range(len(plan.rules) - 1, -1, -1):
        count = _best_order(fit, plan.rules[rule])
        summary[layout.SUMMARY_FIELDS + rule - 1 if rule else layout.COUNT] = count
    summary[layout.LAST_ORDER] = table.last
    for order in range(table.last + 1):
        orders[order, layout.LOG_LIKELIHOOD] = table.likelihoods[order]
        if order >= plan.rules[0, 4]:
            orders[order, layout.SCORE] = table.scores[order]
            orders[order, layout.PENALTY] = table.scores[order] + table.likelihoods[order]
    return count
