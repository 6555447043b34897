"""Finding the samples' weights from what the tones leave."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import nat, rss_floor, spend
from tonecount_kernels.fit.state import NO_LINE, WEIGHTED, Fit, Frame
from tonecount_kernels.fit.steady import filter_gain
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.fit.weighting import adopt_weights, clear_weights
from tonecount_kernels.lines.waveform import envelope_at
from tonecount_kernels.noise.levels import looks_uneven, weigh_samples
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import energy

_POINTS = 48


@kernel
def weigh_present(fit: Fit) -> None:
    """Give the missing samples no weight, and the others the same."""
    sync(fit)
    for n in range(fit.frame.length):
        fit.frame.weights[n] = fit.frame.present[n + fit.frame.filter_order]
    adopt_weights(fit.frame, fit.model)


@kernel
def _weighted_power(frame: Frame, line: Record) -> float:
    """The line's mean power, as the samples' weights let it count."""
    plain = weighted = 1e-290
    for point in range(_POINTS if frame.is_weighted else 0):
        along = line.start + (point + 0.5) * (line.stop - line.start) / _POINTS
        power = power_of(envelope_at(line, frame.frame_length, along))
        plain += power
        weighted += power * frame.weights[max(int(along) - frame.filter_order, 0)]
    return float(line.power * weighted / plain)


@kernel
def forget_trials(fit: Fit) -> None:
    """After the noise has been judged anew, every line and every row is out of date."""
    frame, model = fit.frame, fit.model
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        tone.traced_at, tone.trials = (
            0.0,
            0 if fit.floor.has_levels and not frame.filter_order else tone.trials,
        )
        if tone.line != NO_LINE:
            gain = power_of(filter_gain(frame, tone.omega)) * 0.5 * frame.parts * frame.length
            energy = gain * _weighted_power(frame, fit.lines.pool[tone.line]) + 1e-290
            tone.is_clear &= energy > 2 * tone.price * nat(frame, model) or not frame.is_weighted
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
        fit.levels.precision = frame.precision
        floor.has_levels = weigh_samples(fit.levels, values, parts, length, frame.weights)
        spend(fit.effort, 7.0 * parts * length + 3000)
    if floor.has_levels or frame.missing:
        adopt_weights(frame, model)
    elif was_uneven:
        model.synced = False
    if floor.has_levels or was_uneven:
        forget_trials(fit)
    return bool(floor.has_levels)
