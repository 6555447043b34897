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
from tonecount_kernels.readout.scores import named_score, random_penalty


@kernel
def score_orders(plan: Plan, frame: Frame, table: Table, rule: Array) -> None:
    """Fill `table.scores` from `table.likelihoods`, up to `table.last_row`."""
    kind, likelihoods, rows = int(rule[0]), table.likelihoods, table.snapshots[FIRST_ROW:]
    values, constant = value_count(frame) - frame.parts * frame.fit_offset, rule[1]
    if kind == layout.RULE_PMEP_C:
        constant += random_penalty(rule, likelihoods, table.last_row)
    for order in range(table.last_row + 1):
        if kind == layout.RULE_AUTO:
            table.scores[order] = rows[order].price - rows[0].price - likelihoods[order]
            continue
        if kind == layout.RULE_RRT:
            constant = (
                math.log(plan.max_order / rule[1]) * value_count(frame) / (values - 2 * order)
            )
        left = max(rows[order].rss, rss_floor(frame)) / max(rows[0].rss, rss_floor(frame))
        left = -1.0 if frame.known_variance > 0 else left
        parameters = order * (2 if len(plan.frequencies) else 3)
        table.scores[order] = named_score(
            kind, constant, likelihoods, order, parameters, values, left
        )
