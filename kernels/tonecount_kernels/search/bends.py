"""A guess at a line's bends: Gauss-Newton on a few dozen blocks of its baseband.

The log envelope is regressed on Chebyshev's polynomials, and Wald's test picks the degrees.
"""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, lane_sum, load, spread, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import TINY, whole_nats
from tonecount_kernels.fit.state import MAX_DEGREE, Fit, Search
from tonecount_kernels.fit.waveform import conjugate, edges_at, exponential, time_of
from tonecount_kernels.noise.thresholds import shape_unit
from tonecount_kernels.numerics.hermitian import backward, factor, forward
from tonecount_kernels.numerics.scalars import angle_of, power_of, unit, wrapped
from tonecount_kernels.numerics.vectors import complex_sum, load_pair, store_pair
from tonecount_kernels.search.baseband import range_of, row_sum
from tonecount_kernels.search.prices import MOST_LEVEL_DEGREE, bends_share

FEWEST_BLOCKS, USUAL_BLOCKS, MOST_BLOCKS = LANES, 4 * LANES, 16 * LANES
_SUMS, _AIMS, _MASSES = range(3)  # pairs of rows; the last holds the masses and the weights
_SLOPES = -13.0, -8.0, -5.0, -3.0, -1.5, 2.5  # nepers in half a line's time, to start the steps
_CHANCE = 1.5  # times their mean, which the blocks' noise seldom exceeds
_CHIRP_LAG = 3  # blocks


@kernel
def _gather(fit: Fit, line: Record, count: int) -> float:
    """Fill the blocks and the polynomials. Returns the nats in them."""
    frame, search, (start, stop) = fit.frame, fit.search, range_of(fit.frame, line)
    blocks, basis, nats = search.blocks, search.basis, 0.0
    for block in range(count):
        first = start + (stop - start) * block // count
        last = start + (stop - start) * (block + 1) // count
        sample = frame.filter_order + 0.5 * (first + last - 1)
        (summed, mass), edge = row_sum(frame, first, last), edges_at(line, sample)
        mass = mass * power_of(edge) + TINY
        summed = summed * edge.conjugate() + search.amplitude * mass
        blocks[_SUMS, 0, block], blocks[_SUMS, 1, block] = summed.real, summed.imag
        blocks[_MASSES, 0, block], nats = mass, nats + power_of(summed) / mass
        basis[0, block], basis[1, block] = 1.0, time_of(line, sample)
    for degree in range(2, MAX_DEGREE + 1):
        for n in range(0, count, LANES):
            term = 2.0 * load(basis[1], n) * load(basis[degree - 1], n)
            store(basis[degree], n, term - load(basis[degree - 2], n))
    fit.model.spent += 12.0 * count
    return nats


@kernel
def _bend(search: Search, line: Record, at: int) -> Lanes:
    """The log envelope, in which the first degree's phase stands for a change of frequency."""
    value = spread(0j)
    for degree in range(1, MAX_DEGREE + 1):
        value += load(search.basis[degree], at) * line.bends[degree]
    return value


@kernel
def _match(fit: Fit, base: Record, line: Record, count: int) -> float:
    """The nats that a line explains. It leaves the weights and aims of a step from there."""
    search, summed, norm = fit.search, spread(0j), spread(TINY)
    aims = search.blocks[_AIMS]
    masses = search.blocks[_MASSES, 0]
    weights = search.blocks[_MASSES, 1]
    for n in range(0, count, LANES):
        shape = exponential(_bend(search, line, n) - _bend(search, base, n))
        value = load_pair(search.blocks[_SUMS], n) * conjugate(shape)
        weight = load(masses, n) * (shape.real * shape.real + shape.imag * shape.imag)
        store_pair(aims, n, value)
        store(weights, n, weight)
        summed, norm = summed + value, norm + weight
    amplitude = complex_sum(summed) * (1 / lane_sum(norm))
    for n in range(0, count, LANES):
        weight = load(weights, n) * power_of(amplitude)
        value = load_pair(aims, n) * amplitude.conjugate() + _bend(search, line, n) * weight
        store_pair(aims, n, value - weight)
        store(weights, n, weight)
    fit.model.spent += 8.0 * count
    return float(power_of(amplitude) * lane_sum(norm))


@kernel
def _block(search: Search, block: int) -> complex:
    return complex(search.blocks[_SUMS, 0, block], search.blocks[_SUMS, 1, block])


@kernel
def _unwrap(search: Search, base: Record, count: int) -> None:
    """Aim at the blocks' own phases, which are followed along their mean sweep."""
    bend, mean, centre, mass = 0j, 0j, 0.0, TINY
    for block in range(count - 1):
        turn = _block(search, block + 1) * _block(search, block).conjugate()
        centre, mass = centre + block * power_of(turn), mass + power_of(turn)
        if block + _CHIRP_LAG + 1 < count:
            later = _block(search, block + _CHIRP_LAG) * turn
            bend += _block(search, block + _CHIRP_LAG + 1) * later.conjugate()
    rate, centre = angle_of(bend) / _CHIRP_LAG, centre / mass
    for block in range(count - 1):
        turn = _block(search, block + 1) * _block(search, block).conjugate()
        mean += turn * unit(-rate * (block - centre))
    aims, weights = search.blocks[_AIMS], search.blocks[_MASSES, 1]
    phase, turning = angle_of(_block(search, 0)), angle_of(mean) - rate * centre
    for block in range(count):
        phase += wrapped(angle_of(_block(search, block)) - phase)
        weights[block] = power_of(_block(search, block)) / search.blocks[_MASSES, 0, block]
        aims[0, block], aims[1, block] = 0.0, phase
        phase += turning + rate * block
    for n in range(0, count, LANES):
        store_pair(aims, n, (load_pair(aims, n) + _bend(search, base, n)) * load(weights, n))


@kernel
def _regress(fit: Fit, line: Record, count: int, price: float, most: int) -> None:
    """Give a line the bends that come nearest to the aims, with the degrees that pay."""
    search, normal, lower = fit.search, fit.equations.curvature, fit.equations.lower
    bends, size = search.bends, min(most, count // 3) + 1
    for p in range(size):
        pull = spread(0j)
        for n in range(0, count, LANES):
            pull += load_pair(search.blocks[_AIMS], n) * load(search.basis[p], n)
        bends[p] = complex_sum(pull)
        for q in range(p + 1):
            summed = spread(0.0)
            for n in range(0, count, LANES):
                weighted = load(search.blocks[_MASSES, 1], n) * load(search.basis[p], n)
                summed += weighted * load(search.basis[q], n)
            normal[p, q] = lane_sum(summed)
    factor(normal, size, lower)
    forward(lower, size, bends)
    best, level_gain, line.level_degree, line.phase_degree = 0.0, 0.0, 0, 1
    for level in range(min(most // 2, MOST_LEVEL_DEGREE, size - 1) + 1):
        level_gain, phase_gain = level_gain + bends[level].real ** 2 * (level > 0), 0.0
        for phase in range(1, size):
            phase_gain += bends[phase].imag ** 2 * (phase > 1)
            profit = level_gain + phase_gain - price * bends_share(level, phase)
            if profit > best:
                best, line.level_degree, line.phase_degree = profit, level, phase
    for p in range(size):
        kept = bends[p].real * (p <= line.level_degree), bends[p].imag * (p <= line.phase_degree)
        bends[p] = complex(kept[0], kept[1])
    backward(lower, size, bends)
    for p in range(1, MAX_DEGREE + 1):
        line.bends[p] = bends[p] if p < size else 0j
    fit.model.spent += size * size * (5 + 0.2 * count)


@kernel
def _profit(line: Record, gain: float, price: float) -> float:
    return gain - price * bends_share(line.level_degree, line.phase_degree)


@kernel
def propose_bends(fit: Fit, index: int, into: int, most: int) -> float:
    """From a line's residual. Returns about the nats that it would gain, as the line `into`.

    The line after that one is used up.
    """
    lines, (start, stop) = fit.model.lines, range_of(fit.frame, fit.model.lines[index])
    base, best, trial, count = lines[index], lines[into], lines[into + 1], USUAL_BLOCKS
    while 2 * count > stop - start:
        count //= 2
    if count < FEWEST_BLOCKS:
        return 0.0
    most, floor = min(most, (stop - start) // LANES), fit.search.floor
    usual, nats, price = count, _gather(fit, base, count), floor * shape_unit(fit)
    before = gain = _match(fit, base, base, count)
    for blocks in (FEWEST_BLOCKS, USUAL_BLOCKS, MOST_BLOCKS):  # a sweep too wide for the steps
        if 2 * blocks > stop - start or (blocks < usual and nats < 1.2 * gain):
            continue
        free = _gather(fit, base, blocks) - blocks  # with any phase in each block
        if free > max(_CHANCE * blocks, 1.2 * gain + price):
            lines[into + 1] = lines[index]
            _unwrap(fit.search, base, blocks)
            _regress(fit, trial, blocks, max(price, 0.005 * free), most)
            found = _match(fit, base, trial, blocks)
            if _profit(trial, found, price) > _profit(best, gain, price):
                lines[into], gain, count = lines[into + 1], found, max(blocks, usual)
    nats = _gather(fit, base, count)
    lines[into + 1] = lines[into]
    for slope in _SLOPES:
        trial.bends[1], trial.level_degree = complex(slope, best.bends[1].imag), 1
        found = (
            _match(fit, base, trial, count) if base.level_degree == 0 and nats > 1.2 * gain else 0.0
        )
        if _profit(trial, found, price) > _profit(best, gain, price):
            lines[into], gain = lines[into + 1], found
    gain = _match(fit, base, best, count)
    for _ in range(6):
        left = max(1 - (gain - before) / whole_nats(fit.frame, fit.model), 0.0)
        price = shape_unit(fit) * max(floor * left, (nats - gain) / (_CHANCE * count))
        _regress(fit, trial, count, price, most)
        found = _match(fit, base, trial, count)
        rise = _profit(trial, found, price) - _profit(best, gain, price)
        if rise > 0:
            lines[into], gain = lines[into + 1], found
        if not rise > 0.05 * price:
            break
    if best.level_degree == base.level_degree and best.phase_degree == base.phase_degree:
        return 0.0  # the line's own steps have done better
    best.omega = min(max(best.omega + best.bends[1].imag / best.half, best.low), best.high)
    best.bends[1] = best.bends[1].real
    return gain - before
