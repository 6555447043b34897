"""A rival with a free envelope, whose terms are chosen by what each adds."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.equations import assess, build, combine, lay_out, move_amplitudes
from tonecount_kernels.fit.model import gauge, likelihood, span_of
from tonecount_kernels.fit.state import MAX_TERMS, RESIDUAL, Fit
from tonecount_kernels.fit.waveform import measure_band
from tonecount_kernels.numerics.vectors import total
from tonecount_kernels.search.prices import shape_price, term_price

_TAIL = 4  # terms, whose level stands for whatever lies beyond them
_FALL = 0.25  # of the first terms' gain: later ones that keep so much are following a hump


@kernel
def _probe(fit: Fit, index: int, terms: int) -> None:
    """Fill `pulls` with the nats that each of so many terms adds to those before it."""
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    line.terms, model.is_synced = terms, False
    for channel in range(frame.live):
        for term in range(terms + 1):
            model.amplitudes[index, term, channel] = 0j
    build(fit, False)
    gauge(frame, model, equations.left)
    for term in range(terms + 1):
        equations.pulls[term] = 0.0
        for p in range(2 * (line.column + term), 2 * (line.column + term + 1)):
            for channel in range(frame.live):
                projection = equations.upper[p, 2 * equations.vectors + channel]
                equations.pulls[term] += frame.channels[channel].weight * projection**2


@kernel
def fit_terms(fit: Fit, index: int, most: int) -> float:
    """Give the last member the free envelope that pays best. Returns the likelihood.

    The terms that follow a hump of noise are no stronger than those after them, and do not pay.
    """
    frame, model, equations, line = fit.frame, fit.model, fit.equations, fit.model.lines[index]
    (start, stop), gains, floor = span_of(frame, line), equations.pulls, fit.search.floor
    limit = max(min(most + _TAIL, MAX_TERMS, int(min(stop - start, 0.5 * model.free)) // 4), 1)
    probed = min(max(line.terms, _TAIL) + _TAIL, limit)
    each = term_price(fit, line.low == line.high)
    while True:
        _probe(fit, index, probed)
        tail = total(gains[probed + 1 - _TAIL : probed + 1]) / _TAIL if probed > _TAIL else 0.0
        is_level = probed > 4 * _TAIL and tail > _FALL * total(gains[1 : 2 * _TAIL]) / (2 * _TAIL)
        if probed == limit or tail < floor * each or is_level:
            break
        probed = min(probed + 3 * _TAIL, limit)
    floor = max(floor, tail / each)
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
