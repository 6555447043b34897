"""What a tone's shape costs, and which terms it should have."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import (
    free_values,
    has_time,
    improves_on,
    restore,
    rss_floor,
    save,
    set_degrees,
    total_price,
    value_count,
)
from tonecount_kernels.fit.refine import refine
from tonecount_kernels.fit.state import MAX_LEVEL_DEGREE, MAX_PHASE_DEGREE, SHAPE, TRIAL, Fit

# Prices, as shares of a tone's. A level that bends is what two or three close tones make, so it
# costs more than they would.
_DRIFT_PRICE = 0.5
_DECAY_PRICE = 0.5
_BEND_PRICE = 1.7
_TERM_PRICE = 0.3


@kernel
def shape_share(phase_degree: int, level_degree: int) -> float:
    """What a shape costs, as a share of a tone's price."""
    share = _DRIFT_PRICE * (phase_degree > 1) + _DECAY_PRICE * (level_degree > 0)
    share += _BEND_PRICE * (level_degree > 1)
    return share + _TERM_PRICE * (max(phase_degree - 2, 0) + max(level_degree - 2, 0))


@kernel
def _try_shape(fit: Fit, index: int, more_phase: int, more_level: int, price: float) -> bool:
    """Change the degrees of a tone, if that pays."""
    tone = fit.model.tones[index]
    phase, level = tone.phase_degree + more_phase, tone.level_degree + more_level
    if not (1 <= phase <= MAX_PHASE_DEGREE and 0 <= level <= MAX_LEVEL_DEGREE):
        return False
    extra = price * (shape_share(phase, level) - shape_share(tone.phase_degree, tone.level_degree))
    lead = improves_on(fit.frame, fit.model, fit.table, TRIAL)
    if extra > 0:
        can_win = (
            lead > 0
            or total_price(fit.model) + extra < fit.table.snapshots[TRIAL].price + 0.4 * price
        )
        if (
            not (can_win and has_time(fit.effort))
            or fit.model.rss <= rss_floor(fit.frame)
            or 2 * free_values(fit.frame, fit.model) < value_count(fit.frame)
        ):
            return False
    elif lead + price * shape_share(tone.phase_degree, tone.level_degree) < 0:
        return False  # it would lose even if its shape were free
    save(fit.model, fit.table, SHAPE)
    tone.price += extra
    set_degrees(tone, phase, level)
    fit.model.synced &= extra > 0
    refine(fit, True)
    if improves_on(fit.frame, fit.model, fit.table, SHAPE) > 0:
        return True
    restore(fit.model, fit.table, SHAPE)
    return False


@kernel
def choose_shape(fit: Fit, index: int, price: float) -> None:
    """Add terms two at a time, since a symmetric change needs no odd ones; then shed the idle."""
    while True:
        wanders = _try_shape(fit, index, 2, 0, price) or _try_shape(fit, index, 4, 0, price)
        swells = _try_shape(fit, index, 0, 2 - fit.model.tones[index].level_degree % 2, price)
        if not (wanders or swells):
            break
    while _try_shape(fit, index, -1, 0, price) or _try_shape(fit, index, 0, -1, price):
        pass
    _try_shape(fit, index, 0, -2, price)
