"""A line with another's envelope. A window, a gain step or a burst befalls all the lines alike."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, load, spread
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.lines.baseband import value_at
from tonecount_kernels.lines.state import BORROWED, PIECE_TERMS, Baseband, Tracer
from tonecount_kernels.lines.waveform import envelope_at
from tonecount_kernels.numerics.scalars import power_of, unit_lanes
from tonecount_kernels.numerics.vectors import complex_sum, load_pair

BORROWED_PRICE = 0.5  # of a tone's
_ITERATIONS = 3


@kernel
def fit_borrowed(base: Baseband, tracer: Tracer, line: Record, lender: Record) -> float:
    """Make the draft BORROWED, with a free amplitude and frequency. Returns price less gain."""
    norm = centre = 1e-290
    for block in range(base.count + LANES):
        u, weight = base.times[block], base.weights[block]
        shape = envelope_at(lender, base.length, 0.5 * ((u + 1) * base.length - 1))
        product = weight * value_at(base.values, block) * shape.conjugate()
        tracer.turned[0, block], tracer.turned[1, block] = product.real, product.imag
        norm, centre = norm + weight * power_of(shape), centre + weight * power_of(shape) * u
    slope, centre, summed, leverage = 0.0, centre / norm, 0j, 0.0
    for turn in range(_ITERATIONS + 1):
        plain, first, second = spread(0j), spread(0j), spread(0j)
        for at in range(0, base.count, LANES):
            u = load(base.times, at)
            turned = load_pair(tracer.turned, at) * unit_lanes(u * -slope)
            plain += turned
            first += turned * (u - centre)
            second += turned * (u - centre) * (u - centre)
        summed = complex_sum(plain)
        pull = (complex_sum(first) * summed.conjugate()).imag
        leverage = (complex_sum(second) * summed.conjugate()).real
        if turn < _ITERATIONS:
            slope += pull / max(leverage, 0.5 * abs(pull), 1e-290)
    draft = tracer.drafts[BORROWED]
    for term in range(PIECE_TERMS * draft.pieces):
        draft.coefficients[term] = lender.coefficients[term] * summed * (1 / norm)
    draft.omega, draft.is_borrowed = line.omega + slope * 2 / base.length, True
    draft.parameters, draft.price = 1, BORROWED_PRICE * base.tone_price
    draft.spread = (2 / base.length) ** 2 * norm / max(leverage, 1e-100)
    tracer.spent += 20.0 * base.count
    return float(draft.price - power_of(summed) / (norm * base.noise))
