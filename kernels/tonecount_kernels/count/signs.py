"""The search's evidence on each line and on the next peak, as the signs of `odds`."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.count import odds
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    bins_apart,
    evidence,
    strength,
)
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import wrapped
from tonecount_kernels.search.prices import shape_price
from tonecount_kernels.search.visits import MOST_VISITS

_LONG = 512.0  # values, from which the noise is well measured
_CLEAR, _SURE = 40.0, 400.0  # nats: no noise, and then no piece of a line, is so surprising
_WEAK = 15.0  # nats of surprise, about those of a tone 2 dB above the threshold
_PEER = 0.3  # of its energy: a line is no piece of a weaker one
_SLOW_BINS = 3.0  # from DC, within which red noise can pass for a line
_MOST_SHARES = 5.0  # tones' prices: a richer shape tells no more


@kernel
def _surprise(fit: Fit, gain: float, price: float, unit: float) -> float:
    """About −ln of the number of noise peaks that gain as much. `unit` is a plain tone's price."""
    slope = max(min(unit, price) - fit.frame.rank + 0.5, 1.0)
    return max(slope * (gain / (price + TINY) - 1) - fit.plan.log_false_alarm, 0.0)


@kernel
def _start(fit: Fit, signs: Array) -> None:
    frame = fit.frame
    for sign in range(len(signs)):
        signs[sign] = 0.0
    signs[odds.ONE] = 1.0
    signs[odds.SHORT] = max(math.log(_LONG / (frame.frame_length * frame.parts)), 0.0)
    signs[odds.FILTER] = math.log(1.0 + frame.filter_order)
    signs[odds.WORK] = min(fit.model.spent / fit.plan.most_work, 1.0) * fit.plan.follows_changes
    signs[odds.CHANNELS] = math.log(frame.rank)


@kernel
def _read_region(fit: Fit, index: int, signs: Array, unit: float) -> None:
    """Whether it may be a piece of another line, or two."""
    frame, model, line = fit.frame, fit.model, fit.model.lines[index]
    near = leak = 0.0
    for other in range(1, model.size + 1):
        closeness = (other != index) / (1 + bins_apart(frame, line, model.lines[other]))
        ratio = min(model.lines[other].rank / (line.rank + TINY), 1e12)
        near, leak = max(near, closeness * (ratio > _PEER)), max(leak, ratio * closeness**4)
    signs[odds.NEAR], signs[odds.NEARER] = near, near * near
    signs[odds.LEAK] = math.log(1 + leak)
    bins = max(abs(wrapped(line.middle)) / bin_width(frame) - line.reach, 0.0)
    signs[odds.SLOW] = frame.fit_offset / (1 + bins / _SLOW_BINS) ** 2
    signs[odds.SHAPE] = min(shape_price(fit, line, line.terms) / unit, _MOST_SHARES)
    signs[odds.VISITS] = line.visits / MOST_VISITS
    signs[odds.FEWER] = 1 / (1 + max(line.over_fewer, 0.0))
    signs[odds.MORE] = 1 / (1 + max(line.over_more, 0.0))


@kernel
def _read_line(fit: Fit, index: int, unit: float) -> float:
    """Returns its surprise. A candidate's is that of its row, as the rows are nested."""
    table, line, signs = fit.table, fit.model.lines[index], fit.table.signs[index]
    order = index - table.base
    if fit.plan.follows_changes or order < 1:
        surprise = _surprise(fit, evidence(fit, index), line.price, unit)
    else:
        gain = table.likelihoods[order] - table.likelihoods[order - 1]
        surprise = _surprise(fit, gain, table.prices[order] - table.prices[order - 1], unit)
    signs[odds.MARGIN] = math.log(1 + min(surprise, _SURE))
    signs[odds.FIRST_MARGIN] = min(signs[odds.MARGIN], math.log(1 + _CLEAR))
    signs[odds.HELD] = order < 1
    if fit.plan.follows_changes:
        _read_region(fit, index, signs, unit)
    return surprise


@kernel
def _read_next(fit: Fit, signs: Array, unit: float, weak_lines: float) -> None:
    """From the next row; of candidates, from the best of the later rows."""
    table, count, surprise = fit.table, fit.model.size - fit.table.base, 0.0
    last = table.last if len(fit.plan.candidates) else min(count + 1, table.last)
    for order in range(count + 1, last + 1):
        price = table.prices[order] - table.prices[count]
        gain = table.likelihoods[order] - table.likelihoods[count]
        if not table.is_barred[order]:
            surprise = max(surprise, min(_surprise(fit, gain, price, unit), _SURE))
        if order == count + 1:
            signs[odds.RAISED] = math.log(min(max(price / unit, 1.0), _SURE))
    signs[odds.PEAK], signs[odds.PEAK_IN_WHITE] = surprise, surprise * (not fit.frame.filter_order)
    signs[odds.PEAK_AMONG_WEAK] = surprise * math.log(1 + weak_lines)


@kernel
def read_signs(fit: Fit, unit: float) -> None:
    """A row for each line. The next peak has the baseline's."""
    model, signs, least, weak_lines = fit.model, fit.table.signs, HUGE, 0.0
    _start(fit, signs[0])
    for index in range(1, model.size + 1):
        model.lines[index].rank = strength(fit.frame, model, index)
    for index in range(1, model.size + 1):
        for sign in range(signs.shape[1]):
            signs[index, sign] = signs[0, sign]
        surprise = _read_line(fit, index, unit)
        if index > fit.table.base and surprise < _SURE:
            least, weak_lines = min(least, surprise), weak_lines + math.exp(-surprise / _WEAK)
    signs[0, odds.WEAKEST] = math.log((1 + _SURE) / (1 + min(least, _SURE)))
    _read_next(fit, signs[0], unit, weak_lines)
