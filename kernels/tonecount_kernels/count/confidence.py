"""How sure `auto` is of each tone, of each order and of the count: docs/confidence.md."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.count import odds
from tonecount_kernels.count.signs import read_signs
from tonecount_kernels.count.unexplained import find_unexplained_peak
from tonecount_kernels.fit.model import is_shaped
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.thresholds import tone_price
from tonecount_kernels.numerics.scalars import TAU, wrapped

_PEAK_IS_A_LINE = 0.9  # the share of the frames with an unexplained peak that are wrong
_UNFINISHED = 0.6  # the doubt in a search that was cut short, which no sign can be trusted to show
_MOST_LOG_ODDS = 30.0
_PLAIN_SCALE = 4.0  # prices of a tone: a dynamic range that ends above this hides no weak one


@kernel
def _chance(fit: Fit, question: int, index: int) -> float:
    weights, signs, log_odds = fit.plan.weights[question], fit.table.signs[index], 0.0
    for sign in range(len(signs)):
        log_odds += weights[sign] * signs[sign]
    return 1 / (1 + math.exp(-min(max(log_odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)))


@kernel
def _next_chance(fit: Fit, unit: float) -> float:
    """That the search has missed a line, of those that the options leave it."""
    plan, table, strongest = fit.plan, fit.table, 0.0
    count = fit.model.size - table.base
    for index in range(table.base + 1, fit.model.size + 1):
        strongest = max(strongest, fit.model.lines[index].rank)
    is_out_of_range = strongest * plan.weakest_ratio**2 > _PLAIN_SCALE * unit
    if is_out_of_range or 0 < count == len(plan.candidates):
        return 0.0
    return _chance(fit, odds.ONE_IS_MISSED if count else odds.FIRST_IS_MISSED, 0)


@kernel
def _judge_lines(fit: Fit) -> float:
    """Fill each line's `chance`. Returns the chance that none hides a line or is held wrongly."""
    is_complete = 1.0
    for index in range(1, fit.model.size + 1):
        line = fit.model.lines[index]
        question = odds.SHAPED_IS_TRUE if is_shaped(line) else odds.STEADY_IS_TRUE
        line.chance = _chance(fit, question, index)
        if index <= fit.table.base:
            is_complete *= 1 - line.chance * (not line.is_unsought)
        elif fit.plan.follows_changes:
            is_complete *= 1 - _chance(fit, odds.HIDES_ANOTHER, index)
    return is_complete


@kernel
def _shift(law: Array, last: int, down: float, up: float) -> None:
    """Move these shares of each order's chance to its neighbours. No order lies below 0."""
    below = 0.0
    for order in range(last + 1):
        here, above = law[order], law[order + 1] if order < last else 0.0
        law[order] = here * (1 - up - down * (order > 0)) + below * up + above * down
        below = here


@kernel
def _fill_law(fit: Fit, missed: float, doubt: float) -> float:
    """The chance of each true count, with the errors independent. Returns that of no error."""
    law, count = fit.table.law, fit.model.size - fit.table.base
    confidence = (1 - missed) * (1 - doubt)
    for order in range(count + 3):
        law[order] = order == count
    for index in range(fit.table.base + 1, fit.model.size + 1):
        confidence *= fit.model.lines[index].chance
        _shift(law, count, 1 - fit.model.lines[index].chance, 0.0)
    _shift(law, count + 1, 0.0, missed)
    if doubt:
        _shift(law, count + 2, 0.5 * doubt, 0.5 * doubt)
    if fit.table.last == count + 1:
        law[count + 1] += law[count + 2]
    return confidence


@nan_safe_kernel
def judge_count(fit: Fit, summary: Array, orders: Array, place: Array) -> int:
    """Write the confidence, the orders' chances and an unexplained peak. Returns its flag."""
    plan, table, count = fit.plan, fit.table, fit.model.size - fit.table.base
    if plan.rules[0, 0] != layout.RULE_AUTO:
        summary[layout.CONFIDENCE] = math.nan
        return 0
    unit = tone_price(fit)
    read_signs(fit, unit)
    missed = 1 - _judge_lines(fit) * (1 - _next_chance(fit, unit))
    is_found, omega = find_unexplained_peak(fit)
    if is_found:
        missed = max(missed, _PEAK_IS_A_LINE)
        place[layout.PLACE_SIZE] = wrapped(omega) / TAU * plan.sample_rate
    summary[layout.CONFIDENCE] = _fill_law(fit, missed, _UNFINISHED * fit.model.was_cut_short)
    for order in range(int(plan.rules[0, 4]), table.last + 1):
        orders[order, layout.PROBABILITY] = table.law[order] if order < count + 3 else 0.0
    return layout.FLAG_UNEXPLAINED_PEAK * is_found
