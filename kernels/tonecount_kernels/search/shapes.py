"""Choosing the degrees of a line's bends and free envelope, by Wald's test of each."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.equations import (
    assess,
    build,
    combine,
    lay_out,
    move_amplitudes,
    reduce,
    solve_step,
)
from tonecount_kernels.fit.model import gauge, likelihood, span_of, whole_nats
from tonecount_kernels.fit.refine import ROUGH, refine
from tonecount_kernels.fit.state import BEND, MAX_DEGREE, RESIDUAL, Fit
from tonecount_kernels.fit.waveform import bend_degree, measure_band
from tonecount_kernels.noise.thresholds import shape_unit
from tonecount_kernels.search.prices import bend_price, shape_price, term_price

_SAMPLES_A_DEGREE = 8
_MOST_LEVEL_DEGREE = 4  # a level that changes more is better followed by a free envelope
_ROUNDS, _AHEAD = 3, 3  # degrees beyond the line's own that one round looks at
_TAIL = 4  # terms, whose level stands for whatever lies beyond them


@kernel
def _choose_degrees(fit: Fit, index: int, floor: float, most: int) -> bool:
    """From equations with more degrees than the line has. Returns whether they change."""
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    had, (start, stop) = (line.level_degree, line.phase_degree), span_of(frame, line)
    most = min(most, int(stop - start) // _SAMPLES_A_DEGREE, bend_degree(line) + _AHEAD)
    line.level_degree = max(min(most // 2, _MOST_LEVEL_DEGREE), line.level_degree)
    line.phase_degree = max(most, line.phase_degree)
    build(fit, True)
    gauge(frame, model, equations.left)
    reduce(frame, model, equations)
    left = max(1 - solve_step(equations, 1e9) / whole_nats(frame, model), 0.1)
    unit = shape_unit(fit) * floor * left
    for is_phase in range(2):
        chosen, gain, best = is_phase, 0.0, 0.0
        for p in range(equations.count):
            unknown = equations.unknowns[p]
            if unknown.kind != BEND or unknown.factor.imag != is_phase:
                continue
            # The degree's share of the bends as they will be after the step: Lᵀ(θ + δ).
            value = equations.projections[p]
            for q in range(p, equations.count if equations.lower[p, p] > 0 else 0):
                other = equations.unknowns[q]
                entry = equations.lower[q, p] if q > p else 1 / equations.lower[p, p]
                value += entry * (line.bends[other.index] * other.factor.conjugate()).real
            gain += value * value
            if gain - unit * bend_price(unknown.index - is_phase, is_phase > 0) > best:
                chosen, best = (
                    unknown.index,
                    gain - unit * bend_price(unknown.index - is_phase, is_phase > 0),
                )
        if is_phase:
            line.phase_degree = chosen
        else:
            line.level_degree = chosen
    for degree in range(1, MAX_DEGREE + 1):
        level, phase = line.bends[degree].real, line.bends[degree].imag
        level, phase = level * (degree <= line.level_degree), phase * (degree <= line.phase_degree)
        line.bends[degree] = complex(level, phase)
    model.is_synced = had == (line.level_degree, line.phase_degree)
    return not model.is_synced


@kernel
def fit_bends(fit: Fit, index: int, floor: float, most: int) -> float:
    """Let a fitted member take the degrees that pay. Returns the likelihood."""
    for _ in range(_ROUNDS):
        if not _choose_degrees(fit, index, floor, most):
            break
        refine(fit, ROUGH)
    return likelihood(fit.frame, fit.model.rss)


@kernel
def fit_terms(fit: Fit, index: int, floor: float, probed: int, most: int) -> float:
    """Give the last member the free envelope that pays best. Returns the likelihood.

    The terms that follow a hump of noise are no stronger than those after them, and do not pay.
    """
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    start, stop = span_of(frame, line)
    line.terms = probed = max(min(probed, int(min(stop - start, 0.5 * model.free)) // 4), 1)
    for channel in range(frame.live):
        for term in range(probed + 1):
            model.amplitudes[index, term, channel] = 0j
    model.is_synced = False
    build(fit, False)
    gauge(frame, model, equations.left)
    gains, tail = equations.pulls, 0.0
    for term in range(probed + 1):
        gains[term] = 0.0
        for p in range(2 * (line.column + term), 2 * (line.column + term + 1)):
            for channel in range(frame.live):
                weight = frame.channels[channel].weight
                gains[term] += weight * equations.upper[p, 2 * equations.vectors + channel] ** 2
        tail += gains[term] / _TAIL * (term > probed - _TAIL)
    is_baseline = line.low == line.high
    floor = max(floor, tail / term_price(fit, is_baseline) * (probed > _TAIL))
    line.terms, line.isolation, gain, best = 0, 1.0, 0.0, 0.0
    plain = shape_price(fit, line, 0)
    for term in range(1, min(probed, most) + 1):
        gain += gains[term]
        if gain - floor * (shape_price(fit, line, term) - plain) > best:
            line.terms, best = term, gain - floor * (shape_price(fit, line, term) - plain)
    equations.linear -= probed - line.terms  # the factor of fewer terms is a corner of this one
    move_amplitudes(frame, model, equations, False)
    assess(frame, model, equations)
    lay_out(model, equations, False)
    combine(fit, model.target, RESIDUAL, -1.0)
    gauge(frame, model, model.rss)
    measure_band(frame, line)
    return likelihood(frame, model.rss)
