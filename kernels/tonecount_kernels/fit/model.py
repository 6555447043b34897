"""Plain questions about a fit, and plain changes to it: none touches the samples."""

import math

import numpy as np

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.fit.state import (
    MAX_LEVEL_DEGREE,
    MAX_PHASE_DEGREE,
    NO_ENVELOPE,
    TAU,
    Fit,
    Record,
)

# What one frame may spend on trials: speech could otherwise take a thousand times longer.
_EFFORT = 1.5e6
_EFFORT_A_SAMPLE = 1e4

_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))


@kernel
def power_of(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline_kernel
def _series(terms: tuple[float, ...], x: float) -> float:
    """A polynomial of eleven terms, grouped so that few products wait for each other."""
    square = x * x
    fourth = square * square
    low = terms[0] + terms[1] * x + (terms[2] + terms[3] * x) * square
    middle = terms[4] + terms[5] * x + (terms[6] + terms[7] * x) * square
    return low + (middle + (terms[8] + terms[9] * x + terms[10] * square) * fourth) * fourth


@kernel
def unit(angle: float) -> complex:
    """exp(j·angle), as exact as the angle is, and with none of the library's branches."""
    half_turns = np.rint(angle * (1 / math.pi))
    rest = angle - half_turns * math.pi
    sign = 1.0 - 2.0 * (int(half_turns) & 1)
    return complex(sign * _series(_COSINE, rest * rest), sign * rest * _series(_SINE, rest * rest))


@kernel
def wrapped(omega: float) -> float:
    """The same frequency in [−π, π)."""
    return float(omega - TAU * np.floor(omega / TAU + 0.5))


@kernel
def bin_width(fit: Fit) -> float:
    return TAU / fit.length


@kernel
def is_shaped(tone: Record) -> bool:
    return bool(tone.phase_degree > 1 or tone.level_degree > 0)


@kernel
def is_steady(fit: Fit, index: int) -> bool:
    """Whether the closed forms hold for this row of `fit.tones`."""
    return index == 0 or (
        not is_shaped(fit.tones[index]) and fit.tones[index].envelope == NO_ENVELOPE
    )


@kernel
def half_sweep(tone: Record) -> float:
    """How many bins a drifting tone reaches to either side of its mean frequency."""
    if tone.phase_degree == 1:
        return 0.0
    square = 0.0  # of the phase's slope, on average
    for m in range(2, tone.phase_degree + 1):
        square += tone.phases[m] ** 2 * (m * (m + 1) / 2)
    return math.sqrt(3 * square) / math.pi


@kernel
def bins_from(fit: Fit, tone: Record, omega: float) -> float:
    """How far a frequency lies outside those that a tone covers."""
    return max(abs(wrapped(tone.omega - omega)) / bin_width(fit) - half_sweep(tone), 0.0)


@kernel
def bins_apart(fit: Fit, first: Record, second: Record) -> float:
    """The gap between the frequencies that two tones cover."""
    return max(bins_from(fit, first, second.omega) - half_sweep(second), 0.0)


@kernel
def in_band(fit: Fit, omega: float) -> bool:
    return not fit.has_band or fit.band_low <= wrapped(omega) <= fit.band_high


@kernel
def value_count(fit: Fit) -> int:
    return fit.length * fit.channels


@kernel
def free_values(fit: Fit) -> int:
    """The residual's degrees of freedom."""
    used = fit.spent + fit.channels * (fit.fit_offset + fit.tones[0].level_degree)
    for index in range(1, fit.size + 1):
        used += 2 + fit.tones[index].phase_degree + fit.tones[index].level_degree
    return int(max(value_count(fit) - used, 1))


@kernel
def rss_floor(fit: Fit) -> float:
    """A residual below this is rounding error, and explaining it earns nothing."""
    return fit.precision * value_count(fit)


@kernel
def nat(fit: Fit) -> float:
    """The energy that is worth one nat: twice the noise variance of a value."""
    if fit.known_variance > 0:
        return 2 * fit.known_variance
    return 2 * max(fit.rss, rss_floor(fit)) / free_values(fit)


@kernel
def likelihood(fit: Fit, rss: float) -> float:
    """The log-likelihood, up to a constant: the paper's `MLFR`, or `LFrSig` for unknown noise."""
    rss = max(rss, rss_floor(fit))
    if fit.known_variance > 0:
        return -rss / (2 * fit.known_variance)
    return -0.5 * value_count(fit) * math.log(rss)


@kernel
def likelihood_gain(fit: Fit, before: float, after: float) -> float:
    """The difference of two likelihoods, for the cost of one."""
    before, after = max(before, rss_floor(fit)), max(after, rss_floor(fit))
    if fit.known_variance > 0:
        return (before - after) / (2 * fit.known_variance)
    return 0.5 * value_count(fit) * math.log(before / after)


@kernel
def allow_effort(fit: Fit, share: float) -> None:
    """Grant the next stage a share of a frame's budget, however much the last one overran."""
    budget = (_EFFORT + _EFFORT_A_SAMPLE * fit.length) * max(fit.capacity / 24, 1.0)
    fit.effort_limit = max(fit.effort_limit, fit.effort + share * budget)


@kernel
def has_time(fit: Fit) -> bool:
    """Whether the frame may still have optional work. Effort is counted, so results repeat."""
    return fit.effort < fit.effort_limit


@kernel
def total_price(fit: Fit) -> float:
    price = 0.0
    for index in range(fit.size + 1):
        price += fit.tones[index].price
    return price


@kernel
def improves_on(fit: Fit, slot: int) -> float:
    """The nats by which the fit beats a snapshot, prices included."""
    other = fit.snapshots[slot]
    gain = likelihood_gain(fit, other.rss, fit.rss)
    return float(gain - (total_price(fit) - other.price))


@kernel
def save(fit: Fit, slot: int) -> None:
    for index in range(fit.size + 1):
        fit.saved[slot, index] = fit.tones[index]
    snapshot = fit.snapshots[slot]
    snapshot.size = fit.size
    snapshot.rss = fit.rss
    snapshot.price = total_price(fit)


@kernel
def restore(fit: Fit, slot: int) -> None:
    """Go back to a snapshot. The residual is rebuilt when something next needs it."""
    fit.size = fit.snapshots[slot].size
    fit.rss = fit.snapshots[slot].rss
    for index in range(fit.size + 1):
        fit.tones[index] = fit.saved[slot, index]
    fit.synced = False


@kernel
def set_degrees(tone: Record, phase_degree: int, level_degree: int) -> None:
    tone.phase_degree = phase_degree
    tone.level_degree = level_degree
    for degree in range(phase_degree + 1, MAX_PHASE_DEGREE + 1):
        tone.phases[degree] = 0.0
    for degree in range(level_degree + 1, MAX_LEVEL_DEGREE + 1):
        tone.levels[degree] = 0.0


@kernel
def reset_tone(tone: Record, omega: float) -> None:
    """A steady tone that is not in the residual yet."""
    tone.omega = tone.low = tone.high = omega
    tone.amplitude = tone.slope = 0j
    tone.price = tone.debt = tone.energy = tone.strength = tone.unique = tone.spread = 0.0
    tone.envelope = NO_ENVELOPE
    tone.active = tone.marked = tone.tried = tone.outside_floor = False
    set_degrees(tone, 1, 0)


@kernel
def set_active(fit: Fit, active: bool) -> None:
    for index in range(1, fit.size + 1):
        fit.tones[index].active = active


@kernel
def remove_marked(fit: Fit) -> int:
    """Take the marked tones out of the model, and return how many there were."""
    kept = 0
    for index in range(1, fit.size + 1):
        if not fit.tones[index].marked:
            kept += 1
            fit.tones[kept] = fit.tones[index]
    removed = fit.size - kept
    fit.size = kept
    if removed:
        fit.synced = False
        fit.rows_valid = False
    return removed


@kernel
def mark_only(fit: Fit, chosen: int) -> None:
    for index in range(1, fit.size + 1):
        fit.tones[index].marked = index == chosen
