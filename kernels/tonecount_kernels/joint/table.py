"""The fit of each order, its score under each rule, and the count."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.joint.fit.covariance import gain_of_peak, likelihood_of, price_in
from tonecount_kernels.joint.fit.model import (
    is_halted,
    is_in_band,
    omega_of,
    reach,
    remove_marked,
    sort_tones,
    span,
)
from tonecount_kernels.joint.fit.refining import refine, refit
from tonecount_kernels.joint.fit.rows import get
from tonecount_kernels.joint.fit.solving import solve, whiten_amplitudes
from tonecount_kernels.joint.report import frequency_of, level_of
from tonecount_kernels.joint.search.pricing import (
    beam_surcharge,
    local_floor,
    price_of_peak,
    raised,
)
from tonecount_kernels.joint.search.procedure import add_candidate
from tonecount_kernels.joint.search.spectrum import highest_peak
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.readout.scores import named_score, random_penalty
from tonecount_kernels.readout.tones import place_of

_AHEAD = 1e200  # the rank of a tone that is fitted but not counted


@kernel
def set_aside_uncounted(joint: Joint, keeps_counted: bool) -> None:
    """Put first the tones that are out of band, too weak or too many, then the rest by strength."""
    tones, plan, strongest = joint.model.tones, joint.plan, 0.0
    for index in range(plan.first, joint.model.size):
        tones[index].rank = level_of(joint, index) if plan.weakest_ratio > 0 else 0.0
        is_inside = is_in_band(joint, omega_of(joint, tones[index]))
        strongest = max(strongest, tones[index].rank * is_inside)
    for index in range(plan.first, joint.model.size):
        tone = tones[index]
        is_inside = is_in_band(joint, omega_of(joint, tone)) and not tone.is_ramp
        tone.marked = is_inside and not keeps_counted
        is_wanted = is_inside and tone.rank >= strongest * plan.weakest_ratio
        tone.rank = tone.strength if is_wanted else _AHEAD
    remove_marked(joint)
    sort_tones(joint)
    joint.table.base = joint.model.size
    while joint.table.base > plan.first and tones[joint.table.base - 1].rank < _AHEAD:
        joint.table.base -= 1
    for index in range(joint.table.base + plan.max_order, joint.model.size):
        tones[index].rank = _AHEAD
    joint.table.base = max(joint.table.base, joint.model.size - plan.max_order)
    sort_tones(joint)
    while joint.table.base + plan.max_order > plan.capacity and not keeps_counted:
        joint.model.size = joint.table.base = joint.table.base - 1


@kernel
def _margin(joint: Joint) -> float:
    """By which a price must settle a count, so that rounding cannot undo it."""
    table = joint.table
    return float(1e-3 + 1e-12 * (abs(table.likelihoods[0]) + abs(table.likelihoods[table.last])))


@kernel
def _record_omegas(joint: Joint, order: int) -> None:
    for index in range(joint.table.base + order):
        joint.table.omegas[order, index] = joint.model.tones[index].omega


@kernel
def tabulate_downwards(joint: Joint) -> int:
    """The rows up to the model's count, which is returned. The frequencies stay as they are."""
    model, noise, table, live = joint.model, joint.noise, joint.table, joint.frame.live
    table.last, rank, is_exact = model.size - table.base, noise.rank, noise.is_exact
    solve(joint)
    whiten_amplitudes(joint)
    for row in range(live):
        for column in range(0 if noise.is_correlated else row, row + 1):
            noise.trial[row, column] = noise.products[row, column]
    for order in range(table.last, -1, -1):
        table.likelihoods[order], table.is_out_of_range[order] = (
            likelihood_of(joint, noise.trial),
            0,
        )
        _record_omegas(joint, order)
        first = (table.base + order - 1) * span(joint)
        for at in range(first, first + span(joint) * (order > 0)):
            values = model.projections[at]
            for row in range(live):
                for column in range(0 if noise.is_correlated else row, row + 1):
                    noise.trial[row, column] += get(values, row) * get(values, column).conjugate()
    noise.rank, noise.is_exact, table.prices[0] = rank, is_exact, 0.0
    for order in range(1, table.last + 1):
        table.prices[order] = table.prices[order - 1] + model.tones[table.base + order - 1].price
    # Each tone paid with the others fitted, though in this order it may seem not to.
    for order in range(table.last - 1, -1, -1):
        gain = table.likelihoods[table.last] - table.likelihoods[order]
        excess = max(table.prices[table.last] - table.prices[order] - gain + _margin(joint), 0.0)
        for higher in range(order + 1, table.last + 1):
            table.prices[higher] -= excess
    return table.last


@kernel
def add_next_row(joint: Joint) -> None:
    """The order after the count, from the highest peak that is left."""
    table, last = joint.table, joint.table.last
    omega, height = highest_peak(joint, joint.plan.band_low, joint.plan.band_high)
    _record_omegas(joint, last)
    for index in range(joint.model.size):
        table.omegas[last + 1, index] = table.omegas[last, index]
    table.omegas[last + 1, joint.model.size], table.is_out_of_range[last + 1] = omega, 0
    gain = 0.0 if joint.noise.is_exact else gain_of_peak(joint, height)
    table.likelihoods[last + 1] = table.likelihoods[last] + gain
    table.prices[last + 1] = table.prices[last] + price_of_peak(joint, omega)
    table.last += 1


@kernel
def _is_out_of_range(joint: Joint) -> bool:
    """Whether the model counts a tone below the dynamic range: its last, if they are nested."""
    strongest, weakest = 0.0, 1e300
    for index in range(joint.table.base, joint.model.size if joint.plan.weakest_ratio else 0):
        level = level_of(joint, index)
        strongest = max(strongest, level)
        weakest = level if len(joint.plan.candidates) else min(weakest, level)
    return weakest < strongest * joint.plan.weakest_ratio


@kernel
def _searched_width(joint: Joint, order: int) -> float:
    plan = joint.plan
    if len(plan.candidates):
        return float(plan.candidates[order - 1, 1] - plan.candidates[order - 1, 0])
    return plan.band_high - plan.band_low


@kernel
def climb(joint: Joint, highest: int) -> None:
    """Add a row at a time, up to this order."""
    table = joint.table
    while table.last < highest and joint.model.size < joint.plan.capacity and not is_halted(joint):
        order = table.last = table.last + 1
        add_candidate(joint, order)
        refine(joint)
        tone, width = joint.model.tones[joint.model.size - 1], _searched_width(joint, order)
        price = price_in(joint, width, joint.plan.log_false_alarm, joint.model.size)
        if price < tone.gain:
            tone.floor = local_floor(joint, tone.omega, reach(joint, tone))
            price = raised(joint, price, tone.floor, width)
            price = max(price, beam_surcharge(joint, joint.model.size - 1, width))
        table.likelihoods[order] = max(joint.noise.likelihood, table.likelihoods[order - 1])
        table.prices[order] = table.prices[order - 1] + price
        table.is_out_of_range[order] = _is_out_of_range(joint)
        _record_omegas(joint, order)


@kernel
def start_table(joint: Joint) -> None:
    """With only the tones that are set aside."""
    table = joint.table
    joint.model.size, table.last = table.base, 0
    refit(joint)
    table.likelihoods[0], table.prices[0], table.is_out_of_range[0] = joint.noise.likelihood, 0.0, 0
    _record_omegas(joint, 0)


@kernel
def hold_count(joint: Joint, count: int) -> None:
    """The search has judged the peaks beyond its count to be noise, so their prices say so."""
    table = joint.table
    for order in range(count + 1, table.last + 1):
        gain = table.likelihoods[order] - table.likelihoods[count]
        table.prices[order] = max(table.prices[order], table.prices[count] + gain + _margin(joint))


@kernel
def _score(joint: Joint, rule: Array) -> None:
    """As for one channel, with a tone's parameters and the frame's values counted over them all."""
    table, plan, rank = joint.table, joint.plan, joint.noise.rank
    kind, constant, likelihoods = int(rule[0]), rule[1], table.likelihoods
    values = (joint.frame.count - plan.first) * plan.parts * rank
    if rule[5] < 0:
        width = 0.0 if plan.is_given or kind == layout.RULE_RRT else math.pi * plan.parts
        constant = price_in(joint, width, rule[5], table.base + table.last)
    if kind == layout.RULE_PMEP_C:
        constant += random_penalty(rule, likelihoods, table.last)
    for order in range(table.last + 1):
        score = table.prices[order] - likelihoods[order]
        if kind != layout.RULE_AUTO:
            parameters = order * (2 * rank + (not plan.is_given))
            left = math.exp(-2 * likelihoods[order] / (joint.frame.count * plan.parts * rank))
            left = -1.0 if plan.given_variance > 0 else left
            score = named_score(kind, constant, likelihoods, order, parameters, values, left)
        table.scores[order] = score


@kernel
def _best_order(joint: Joint, rule: Array) -> int:
    _score(joint, rule)
    table, lowest = joint.table, min(int(rule[4]), joint.table.last)
    scores, best = table.scores, lowest
    for order in range(lowest + 1, table.last + 1):
        best = order if scores[order] < scores[best] and not table.is_out_of_range[order] else best
    for order in range(lowest, table.last + 1):
        if scores[order] < scores[best]:  # out of range: its penalty rises until it loses
            scores[order] = scores[best] + 1 + 1e-12 * abs(scores[best])
    return best


@nan_safe_kernel
def decide(joint: Joint, summary: Array, orders: Array) -> int:
    """Score the table by every rule; write the first one's scores, and return its count."""
    table, count = joint.table, 0
    for order in range(table.last, -1, -1):
        table.likelihoods[order] -= table.likelihoods[0]
    for rule in range(len(joint.plan.rules) - 1, -1, -1):
        count = _best_order(joint, joint.plan.rules[rule])
        summary[layout.SUMMARY_FIELDS + rule - 1 if rule else layout.COUNT] = count
    summary[layout.LAST_ORDER] = table.last
    for order in range(table.last + 1):
        orders[order, layout.LOG_LIKELIHOOD] = table.likelihoods[order]
        if order >= joint.plan.rules[0, 4]:
            orders[order, layout.SCORE] = table.scores[order]
            orders[order, layout.PENALTY] = table.scores[order] + table.likelihoods[order]
    return count


@kernel
def write_order_frequencies(joint: Joint, into: Array) -> None:
    """In nesting order where the user gave one, and rising otherwise."""
    table, tones = joint.table, joint.model.tones
    for order in range(1, table.last + 1):
        row = into[order * (order - 1) // 2 :]
        for index in range(order):
            at, omega = table.base + index, table.omegas[order, table.base + index]
            if at < joint.model.size:
                omega += omega_of(joint, tones[at]) - tones[at].omega
            table.frequencies[index] = frequency_of(joint, index, omega)
        for index in range(order):
            place = (
                index if len(joint.plan.candidates) else place_of(table.frequencies, index, order)
            )
            row[place] = table.frequencies[index]


@kernel
def adopt_order(joint: Joint, order: int) -> None:
    """Go back to the fit of a row that the model has climbed past."""
    joint.model.size = joint.table.base + order
    for index in range(joint.model.size):
        joint.model.tones[index].omega = joint.table.omegas[order, index]
    refit(joint)
