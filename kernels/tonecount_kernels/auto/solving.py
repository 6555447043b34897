"""The tones and the lines of a frame, with the noise as it is known so far."""

from tonecount_kernels.auto.brief import seek_like_line
from tonecount_kernels.auto.growth import grow
from tonecount_kernels.auto.splitting import split_lines
from tonecount_kernels.auto.sweeping import trace_lines
from tonecount_kernels.auto.trials import prune
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import has_patience, may_go_on
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.fit.strengths import weigh

_ROUNDS = 16


@kernel
def _settle_lines(fit: Fit, is_last: bool) -> bool:
    weigh(fit)
    changed = fit.plan.follows_changes and trace_lines(fit, is_last)
    return changed


@kernel
def solve(fit: Fit) -> None:
    """The best model that growing, tracing, splitting and pruning reach from here, weighed."""
    plan, effort = fit.plan, fit.effort
    changed = fit.lines.count > 0 and _settle_lines(fit, False)
    patience = 0 if plan.follows_changes else plan.capacity
    for turn in range(_ROUNDS):
        paused = grow(fit, plan.capacity if turn < _ROUNDS - 1 else 0, patience)
        changed = _settle_lines(fit, not paused)
        patience = 0 if changed else (turn + 1 if has_patience(effort) else plan.capacity)
        if paused and may_go_on(effort):
            continue
        if changed:
            weigh(fit)
        prune(fit)
        changed = changed or (fit.lines.count > 0 and (split_lines(fit) or seek_like_line(fit)))
        if not (changed and may_go_on(effort)):
            return
    weigh(fit)
