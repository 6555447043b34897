"""Each criterion's score of each order, from the likelihoods. The lowest score wins.

Every score is a penalty less the log-likelihood. Where a criterion is published in another form,
this is a form that ranks the orders the same.
"""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import rss_floor, value_count
from tonecount_kernels.fit.state import FIRST_ROW, Frame, Plan, Table
from tonecount_kernels.layout import Array

_TINY = 1e-290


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
def score_orders(plan: Plan, frame: Frame, table: Table, rule: Array) -> None:
    """Fill `table.scores` from `table.likelihoods`, up to `table.last_row`."""
    kind, first, second, third = int(rule[0]), rule[1], rule[2], rule[3]
    likelihoods, rows = table.likelihoods, table.snapshots[FIRST_ROW:]
    noise_known = frame.known_variance > 0
    values = value_count(frame) - frame.parts * frame.fit_offset
    if kind == layout.RULE_PMEP_C:
        largest = 0.0
        for order in range(1, table.last_row + 1):
            largest = max(largest, likelihoods[order] - likelihoods[order - 1])
        kind = layout.RULE_LINEAR
        first += second * (largest if third == 1 else (largest + _TINY) ** third)
    for order in range(table.last_row + 1):
        likelihood = likelihoods[order]
        parameters = order * (2 if len(plan.frequencies) else 3)
        left = max(rows[order].rss, rss_floor(frame)) / max(rows[0].rss, rss_floor(frame))
        if kind == layout.RULE_AUTO:
            score = rows[order].price - rows[0].price - likelihood
        elif kind == layout.RULE_LINEAR:
            score = first * order - likelihood
        elif kind == layout.RULE_PMEP_I:
            # The kappa-th root of the paper's `IT`, which cannot overflow.
            score = -likelihood * math.exp(-math.log(max(order, 1)) / max(first, 1e-3))
        elif kind == layout.RULE_EEF or (kind == layout.RULE_GMDL and noise_known):
            score = _eef(likelihood, parameters)
        elif kind == layout.RULE_GMDL:
            score = _gmdl(left, parameters, values)
        elif kind == layout.RULE_NMDL and noise_known:
            score = _nmdl_known_noise(likelihood, parameters, values)
        elif kind == layout.RULE_NMDL:
            score = _nmdl(left, parameters, values)
        else:
            # RRT takes the last order whose residual ratio passes: −order if it does, else +order.
            increment = likelihood - likelihoods[max(order - 1, 0)]
            needed = math.log(plan.max_order / first) * value_count(frame) / (values - 2 * order)
            score = float(-order if increment >= needed else order)
        table.scores[order] = score
