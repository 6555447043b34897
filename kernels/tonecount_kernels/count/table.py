"""The table of orders: from the lines that `auto` has found, or by climbing an order at a time."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.count.counted import level_of
from tonecount_kernels.fit.columns import sweep_columns
from tonecount_kernels.fit.equations import eliminate, lay_out
from tonecount_kernels.fit.groups import (
    charge_all,
    open_members,
    put_back_marked,
    rebuild_residual,
    settle,
)
from tonecount_kernels.fit.model import (
    HUGE,
    TINY,
    bin_width,
    choose_marked,
    clear_marks,
    count_freedom,
    gain_of,
    is_exact,
    is_halted,
    is_shaped,
    likelihood,
    start_line,
    value_count,
)
from tonecount_kernels.fit.refine import FULL, refine
from tonecount_kernels.fit.spectrum import find_peak, need_spectrum, take_spectrum
from tonecount_kernels.fit.state import NO_ENVELOPE, RESIDUAL, TARGET, Fit
from tonecount_kernels.fit.steady import are_members_steady, steady_gram
from tonecount_kernels.noise.covariance import factor_covariance
from tonecount_kernels.noise.thresholds import crossings_in, tone_price
from tonecount_kernels.search.plain import distinctness, is_in_skirt
from tonecount_kernels.search.prices import crossings_for, set_price, shape_price
from tonecount_kernels.search.tones import start_tone, try_edge

_NARROW_BINS = 3.0  # of a candidate's band, at whose edge a tone may be trapped


@kernel
def _is_out_of_range(fit: Fit) -> float:
    """The factor by which the weakest tone's power falls short: the last, if they are nested."""
    strongest, weakest = TINY, HUGE
    for index in range(fit.table.base + 1, fit.model.size + 1 if fit.plan.weakest_ratio else 0):
        level = level_of(fit, index)[0]
        strongest = max(strongest, level)
        weakest = level if len(fit.plan.candidates) else min(weakest, level)
    return min(fit.plan.weakest_ratio * strongest / (weakest + TINY), 1e50) ** 2


@kernel
def record_row(fit: Fit, order: int, merit: float) -> None:
    """The first so many counted lines, with their prices."""
    table, lines = fit.table, fit.model.lines[fit.table.base + 1 :]
    table.likelihoods[order], table.prices[order], table.is_barred[order] = merit, 0.0, False
    for index in range(order):
        table.omegas[order, index] = lines[index].middle
        table.prices[order] += lines[index].price
    is_raised = order > 0 and (lines[order - 1].floor > 1 or fit.frame.filter_order > 0)
    table.refusals[order] = layout.REFUSED_BY_FLOOR if is_raised else layout.REFUSED_BY_NOISE


@kernel
def record_fit(fit: Fit) -> None:
    """The model as it stands. The paper's criteria get the covariance of each order's residual."""
    frame, model, table = fit.frame, fit.model, fit.table
    merit, order = likelihood(frame, model.rss), model.size - table.base
    is_auto = fit.plan.rules[0, 0] == layout.RULE_AUTO
    if fit.noise.is_mixed and not is_auto:
        merit -= 0.5 * value_count(frame) * factor_covariance(frame, fit.noise)
    record_row(fit, order, merit)
    shortfall = _is_out_of_range(fit) if order else 0.0
    if shortfall > 1:
        table.refusals[order] = layout.REFUSED_BY_RANGE
        table.is_barred[order] = not is_auto or len(fit.plan.candidates) > 0
        if not table.is_barred[order]:  # its price is what a tone at the limit would gain
            gain = shortfall * (merit - table.likelihoods[order - 1])
            model.lines[model.size].price = max(model.lines[model.size].price, gain)
            table.prices[order] = table.prices[order - 1] + model.lines[model.size].price


@kernel
def _choose_counted(fit: Fit) -> None:
    """The baseline and the steady tones that are counted."""
    for index in range(fit.model.size + 1):
        line = fit.model.lines[index]
        line.marked = index == 0 or (index > fit.table.base and not is_shaped(line))
    choose_marked(fit.frame, fit.model)


@kernel
def _price_rows(fit: Fit) -> None:
    """A floor is an energy, and costs less likelihood in a row whose residual is larger."""
    frame, table, values = fit.frame, fit.table, 0.5 * value_count(fit.frame) * fit.frame.rank
    for order in range(
        1, table.last + 1 if frame.filter_order and not frame.channels[0].known else 0
    ):
        line = fit.model.lines[table.base + order]
        least = tone_price(fit) + shape_price(fit, line, line.terms)
        share = math.exp((table.likelihoods[order] - table.likelihoods[table.last]) / values)
        price = values * math.log1p(share * math.expm1(min(line.price / values, 200.0)))
        line.price = min(line.price, max(price, least))
        table.prices[order] = table.prices[order - 1] + line.price


@kernel
def tabulate_downwards(fit: Fit) -> None:
    """The rows up to the model's, with the weakest lines left out and the others' frequencies kept.

    The steady tones' Cholesky factor gives their nested fits. A shaped line gives back its energy.
    """
    frame, model, equations, table = fit.frame, fit.model, fit.equations, fit.table
    _choose_counted(fit)
    lay_out(model, equations, False)
    if are_members_steady(frame, model):
        steady_gram(frame, model, equations)
    else:
        sweep_columns(fit, RESIDUAL, TARGET, 0.0, True)
    eliminate(frame, model, equations)
    table.last, left, amplitudes = model.size - table.base, equations.left, equations.solution
    for channel in range(frame.live):
        left[channel] = model.rss[channel]
    for index in range(model.size, table.base, -1):
        record_row(fit, index - table.base, likelihood(frame, left))
        line = model.lines[index]
        line.is_held = is_shaped(line)  # rows that are added leave it as it is
        for channel in range(frame.live):
            left[channel] += model.uniques[index, channel] * line.is_held
            for p in range(
                2 * line.column + 1, 2 * line.column - 1 if line.marked else 1 << 30, -1
            ):
                value, projection = model.amplitudes[index, 0, channel], 0.0
                amplitudes[channel, p] = value.imag if p & 1 else value.real
                for q in range(p, 2 * equations.linear):
                    projection += equations.upper[p, q] * amplitudes[channel, q]
                left[channel] += projection * projection
    record_row(fit, 0, likelihood(frame, left))
    _price_rows(fit)


@kernel
def refit_downwards(fit: Fit) -> None:
    """The same rows with their frequencies refitted, as the paper's criteria need them."""
    model, table = fit.model, fit.table
    while model.size > table.base:
        clear_marks(model)
        model.lines[model.size].marked = True
        put_back_marked(fit)
        charge_all(model)
        settle(fit)
        record_row(fit, model.size - table.base, likelihood(fit.frame, model.rss))
    adopt_order(fit, table.last)


@kernel
def adopt_order(fit: Fit, order: int) -> None:
    """Make a row the model."""
    model, table = fit.model, fit.table
    model.size = table.base + order
    for index in range(order):
        line = model.lines[table.base + 1 + index]
        if not is_shaped(line):
            line.omega = line.middle = table.omegas[order, index]
    rebuild_residual(fit)
    _choose_counted(fit)
    open_members(fit)
    refine(fit, 0)


@kernel
def _restart_in_bands(fit: Fit) -> None:
    """Refine again from the centres of the narrow bands, and keep the better fit.

    A tone of a lower order leans towards those still missing, and can end trapped at its edge.
    """
    frame, model, order = fit.frame, fit.model, fit.model.size
    before, has_moved = likelihood(frame, model.rss), False
    record_fit(fit)
    for index in range(1, order + 1):
        line = model.lines[index]
        if 0 < line.high - line.low < _NARROW_BINS * bin_width(frame):
            line.omega, has_moved = 0.5 * (line.low + line.high), True
    if has_moved:
        _choose_counted(fit)
        model.target, model.is_synced = frame.source, False
        if not refine(fit, FULL) > before:
            adopt_order(fit, order)


@kernel
def _add_candidate(fit: Fit) -> float:
    """A given tone, the best of its band, or the best of all. Returns Rice's scale for that."""
    frame, model, plan = fit.frame, fit.model, fit.plan
    order, low, high = model.size - fit.table.base, plan.band_low, plan.band_high
    envelope = min(order, len(plan.envelopes) - 1)
    if len(plan.candidates):
        low, high = plan.candidates[order, 0], plan.candidates[order, 1]
    model.size += 1
    if plan.is_given:
        start_line(frame, model, model.size, low).envelope = envelope
        return 0.0
    if envelope != NO_ENVELOPE or not fit.spectrum.is_current:
        take_spectrum(fit, envelope)
    omega = find_peak(frame, fit.spectrum, low, high)[0]
    start_tone(fit, 1, model.size, omega, (low, high), envelope)
    return crossings_in(fit, high - low, envelope)


@kernel
def climb(fit: Fit, highest: int) -> None:
    """The maximum-likelihood fit of each order up to this one, each starting from the last."""
    plan, model, table = fit.plan, fit.model, fit.table
    while table.last < highest and not is_halted(model):
        crossings = _add_candidate(fit)
        if plan.follows_changes:
            settle(fit)
        else:
            _choose_counted(fit)
            open_members(fit)
            count_freedom(fit.frame, model)
            refine(fit, FULL)
        try_edge(fit, model.size)
        if len(plan.candidates) and not plan.is_given and model.size > 1:
            _restart_in_bands(fit)
        set_price(fit, model.size, crossings, plan.adaptive and not len(plan.candidates))
        table.last += 1
        record_fit(fit)


@kernel
def measure_next_row(fit: Fit) -> bool:
    """The order after the count, from the height of the highest peak; False if that may pay."""
    frame, model, plan, table = fit.frame, fit.model, fit.plan, fit.table
    if len(plan.envelopes):
        return False
    need_spectrum(fit)
    omega, height = find_peak(frame, fit.spectrum, plan.band_low, plan.band_high)
    line = start_tone(fit, 1, model.size + 1, omega, (plan.band_low, plan.band_high), NO_ENVELOPE)
    gain = 0.0 if is_exact(frame, model) else -gain_of(frame, model, -height)
    model.uniques[model.size + 1, 0], model.free = 1e100, model.free - 3  # so no beam is formed
    set_price(
        fit, model.size + 1, crossings_for(fit, omega), plan.adaptive and not fit.spectrum.is_flat
    )
    model.free += 3
    if gain >= line.price and is_in_skirt(fit, omega):
        line.floor = gain / (line.price * distinctness(fit, omega, 0.0) + TINY)
        line.price *= line.floor
    if gain >= line.price:
        return False
    table.last += 1
    record_row(fit, table.last, table.likelihoods[table.last - 1] + gain)
    return True
