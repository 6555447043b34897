"""Finding the samples' weights from what the tones leave."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import rss_floor, spend
from tonecount_kernels.fit.state import NO_LINE, WEIGHTED, Fit
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.fit.weighting import adopt_weights, clear_weights
from tonecount_kernels.noise.levels import looks_uneven, weigh_samples
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import energy


@kernel
def weigh_present(fit: Fit) -> None:
    """Give the missing samples no weight, and the others the same."""
    sync(fit)
    for n in range(fit.frame.length):
        fit.frame.weights[n] = fit.frame.present[n + fit.frame.filter_order]
    adopt_weights(fit.frame, fit.model)


@kernel
def forget_trials(fit: Fit) -> None:
    """After the noise has been judged anew, every line and every row is out of date."""
    for index in range(1, fit.model.size + 1):
        tone = fit.model.tones[index]
        tone.traced_at = 0.0
        if tone.line != NO_LINE:
            gain = (
                power_of(filter_gain(fit.frame, tone.omega))
                * 0.5
                * fit.frame.parts
                * fit.frame.length
            )
            energy = gain * fit.lines.pool[tone.line].power + 1e-290
            tone.spread *= tone.energy / energy
            tone.energy = tone.strength = tone.unique = energy
    fit.table.rows_valid, fit.spectrum.size = False, -1


@kernel
def reweigh(fit: Fit) -> bool:
    """Weigh the samples by the level of the residual. Returns whether that is uneven."""
    frame, floor, model = fit.frame, fit.floor, fit.model
    sync(fit)
    length, parts, values = frame.length, frame.parts, model.residual
    whole, was_uneven = model.rss, floor.has_levels
    if frame.is_weighted:
        clear_weights(frame)
        if frame.missing:
            weigh_present(fit)
            values = model.residuals[WEIGHTED]
        whole = energy(values, 0, parts, length)
    floor.has_levels = False
    if whole > 2 * rss_floor(frame) and looks_uneven(values, parts, length, whole):
        for n in range(length if frame.missing else 0):
            frame.weights[n] = frame.weights[n] > 0
        floor.has_levels = weigh_samples(fit.levels, values, parts, length, frame.weights)
        spend(fit.effort, 7.0 * parts * length + 3000)
    if floor.has_levels or frame.missing:
        adopt_weights(frame, model)
    elif was_uneven:
        model.synced = False
    if floor.has_levels or was_uneven:
        forget_trials(fit)
    return bool(floor.has_levels)
