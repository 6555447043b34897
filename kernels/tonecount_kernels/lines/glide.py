"""A glide: a line that drifts, wanders or decays smoothly. Gauss-Newton on its logarithm."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import LANES, Lanes, join, lane_sum, load, spread, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.lines.baseband import block_energy, is_at_dc, value_at
from tonecount_kernels.lines.state import ATTEMPT, GLIDE, MAX_DEGREE, Baseband, Tracer
from tonecount_kernels.lines.waveform import envelope_at, start_line, wander_at
from tonecount_kernels.numerics.scalars import (
    angle_of,
    exp_lanes,
    power_of,
    unit,
    unit_lanes,
    wrapped,
)
from tonecount_kernels.numerics.small import factor_moments, project_powers, solve_powers
from tonecount_kernels.numerics.vectors import complex_sum, load_pair, store_pair

# Prices, as shares of a tone's. Two close tones can mimic a drift or a decay, and must lose.
_DRIFT_PRICE = 0.5
_DECAY_PRICE = 0.5
_WANDER_PRICE = 0.3  # of each degree above a drift

_MOST_LEVEL = 30.0  # nepers from the centre: such a line lasts for about one block
_LEVEL_STEP = 4.0
_ITERATIONS = 10
_SETTLED = 0.02  # nats
_ROUGH = 0.02  # of the nats that the glide leaves above the noise, which are not worth a step
_BRIEF = 4.0  # nepers from the centre: the wander of so brief a line is only its neighbours
_MOSTLY = 0.9  # of the energy: a glide that explains less may have slipped a cycle
_CHIRP_LAG = 3  # blocks

# Rows of `Tracer.sums`.
_MOMENTS, _PHASES, _LEVELS = range(3)


@kernel
def phase_price(degree: int) -> float:
    return _DRIFT_PRICE * (degree > 1) + _WANDER_PRICE * max(degree - 2, 0)


@inline_kernel
def _phase(line: Record, u: Lanes) -> Lanes:
    return wander_at(line, u) + u * line.phases[1]


@kernel
def _cost(base: Baseband, tracer: Tracer, line: Record) -> float:
    """Fit the amplitude, leave the shape in `turned`, and return the price less the gain."""
    product, norm = spread(0j), spread(0.0)
    for at in range(0, base.count, LANES):
        u, weights = load(base.times, at), load(base.weights, at)
        level = exp_lanes(u * line.level)
        shape = unit_lanes(_phase(line, u)) * level
        store_pair(tracer.turned, at, shape)
        product += load_pair(base.values, at) * join(shape.real, -1.0 * shape.imag) * weights
        norm += level * level * weights
    line.coefficients[0] = complex_sum(product) * (1 / (lane_sum(norm) + 1e-290))
    line.parameters = line.degree - 1 + (line.level != 0)
    line.price = base.tone_price * (phase_price(line.degree) + _DECAY_PRICE * (line.level != 0))
    tracer.spent += 3.0 * base.count
    return float(line.price - power_of(line.coefficients[0]) * lane_sum(norm) / base.noise)


@kernel
def _regress(base: Baseband, tracer: Tracer, line: Record, most: int) -> None:
    """Fit the phase and the level to the rows that `costs` and `turned` hold, where terms pay.

    `costs[0]` weighs the blocks. `turned` has their weighted level and phase.
    """
    sums, lower, raised = tracer.sums, tracer.lower, tracer.costs[1]
    for at in range(0, base.count, LANES):
        store(raised, at, spread(1.0))
    for power in range(2 * most + 1):
        weight, pull = spread(0.0), spread(0j)
        for at in range(0, base.count, LANES):
            u = load(raised, at)
            weight += u * load(tracer.costs[0], at)
            pull += u * load_pair(tracer.turned, at)
            store(raised, at, u * load(base.times, at))
        sums[_MOMENTS, power] = lane_sum(weight)
        if power <= most:
            sums[_LEVELS, power], sums[_PHASES, power] = lane_sum(pull.real), lane_sum(pull.imag)
    phases, levels, worth = sums[_PHASES], sums[_LEVELS], base.tone_price * base.noise
    factor_moments(sums[_MOMENTS], most + 1, lower)
    project_powers(lower, most + 1, phases)
    project_powers(lower, 2, levels)
    line.degree, gain, best = 1, 0.0, 0.0
    for degree in range(2, most + 1):
        gain += phases[degree] ** 2
        if gain - worth * phase_price(degree) > best:
            line.degree, best = degree, gain - worth * phase_price(degree)
    solve_powers(lower, line.degree + 1, phases)
    for degree in range(1, line.degree + 1):
        line.phases[degree] = phases[degree]
    level = levels[1] * lower[1, 1] if levels[1] ** 2 > worth * _DECAY_PRICE else 0.0
    level = min(max(level, line.level - _LEVEL_STEP), line.level + _LEVEL_STEP)
    line.level = min(max(level, -_MOST_LEVEL), _MOST_LEVEL)
    tracer.spent += most * (0.5 * base.count + 4.0 * most)


@kernel
def _step(base: Baseband, tracer: Tracer, line: Record, most: int) -> None:
    """One Gauss-Newton step from the shape that `_cost` left."""
    for at in range(0, base.count, LANES):
        u, weights = load(base.times, at), load(base.weights, at)
        fitted = load_pair(tracer.turned, at) * line.coefficients[0]
        power = (fitted.real * fitted.real + fitted.imag * fitted.imag) * weights
        pull = load_pair(base.values, at) * join(fitted.real, -1.0 * fitted.imag) * weights
        store(tracer.costs[0], at, power)
        logarithm = join(u * line.level - 1.0, _phase(line, u))
        store_pair(tracer.turned, at, pull + logarithm * power)
    _regress(base, tracer, line, most)


@kernel
def _copy_glide(into: Record, line: Record) -> None:
    into.level, into.degree, into.coefficients[0] = line.level, line.degree, line.coefficients[0]
    into.parameters, into.price = line.parameters, line.price
    for degree in range(1, line.degree + 1):
        into.phases[degree] = line.phases[degree]


@kernel
def _descend(base: Baseband, tracer: Tracer, best: float) -> float:
    """Iterate from the draft ATTEMPT. Whatever costs less than `best` becomes the draft GLIDE."""
    line, before = tracer.drafts[ATTEMPT], 1e300
    highest = min(MAX_DEGREE, base.count // 4)
    most = max(line.degree, 2)  # higher degrees wait, or they would chase a poor start
    quiet = base.count - block_energy(base, base.values) / base.noise  # the cost that leaves noise
    for _ in range(_ITERATIONS):
        cost = _cost(base, tracer, line)
        settled = _SETTLED + _ROUGH * max(cost - quiet, 0.0)
        if cost < best:
            best = cost
            _copy_glide(tracer.drafts[GLIDE], line)
        if cost > before - (settled if most >= highest or cost < quiet else 1 - 0.01 * cost):
            if most >= highest or cost - line.price < quiet or line.level < -_BRIEF:
                break
            most = highest
        before = cost
        _step(base, tracer, line, most)
    return best


@kernel
def _unwrap(base: Baseband, tracer: Tracer, line: Record) -> None:
    """A start for a line that sweeps too far for Gauss-Newton: follow its phase block by block."""
    values, bend, centre, mass = base.values, 0j, 0.0, 1e-290
    for block in range(base.count - 1 - _CHIRP_LAG):
        later = block + _CHIRP_LAG
        turn = value_at(values, block + 1) * value_at(values, block).conjugate()
        bend += value_at(values, later + 1) * (value_at(values, later) * turn).conjugate()
        centre, mass = centre + block * power_of(turn), mass + power_of(turn)
    rate, centre, mean = angle_of(bend) / _CHIRP_LAG, centre / mass, 0j
    for block in range(base.count - 1):
        turn = value_at(values, block + 1) * value_at(values, block).conjugate()
        mean += turn * unit(-rate * (block - centre))
    phase, foreseen = angle_of(value_at(values, 0)), angle_of(mean) - rate * centre
    for block in range(base.count + LANES):
        value = value_at(values, block)
        phase += wrapped(angle_of(value) - phase)
        weight = base.weights[block] * power_of(value)
        tracer.costs[0, block] = weight
        tracer.turned[0, block], tracer.turned[1, block] = 0.0, weight * phase
        phase += foreseen + rate * block
    line.level = 0.0
    _regress(base, tracer, line, min(MAX_DEGREE, base.count // 4))
    tracer.spent += 30.0 * base.count


@kernel
def visible_slope(base: Baseband, line: Record) -> tuple[float, float]:
    """The slope of the wander over the time in which the line stands above the noise.

    Also returns the line's energy times its variance in time, which says how well that is known.
    """
    mass = time = square = phase = product = 1e-290
    power = centre = second = 1e-290
    for block in range(base.count):
        u = base.times[block]
        sample = 0.5 * ((u + 1) * base.length - 1)
        energy = base.weights[block] * power_of(envelope_at(line, base.length, sample))
        seen, wander = min(energy / base.noise, 1.0), wander_at(line, u)
        mass, time, square = mass + seen, time + seen * u, square + seen * u * u
        phase, product = phase + seen * wander, product + seen * u * wander
        power, centre, second = power + energy, centre + energy * u, second + energy * u * u
    slope = (product - time * phase / mass) / (square - time * time / mass + 1e-9 * mass)
    return slope, max(second - centre * centre / power, 1e-290)


@kernel
def fit_glide(base: Baseband, tracer: Tracer, line: Record) -> float:
    """Make the draft GLIDE from this line's baseband. Returns its price less its gain, in nats."""
    glide, step = tracer.drafts[GLIDE], tracer.drafts[ATTEMPT]
    start_line(glide, line.omega, base.length)
    start_line(step, line.omega, base.length)
    is_new = line.coefficients[0] == 0 or not line.is_glide
    if not is_new:
        _copy_glide(step, line)
    step.phases[1] = 0.0
    cost = _descend(base, tracer, 1e300)
    explained = (glide.price - cost + base.count) * base.noise
    if (
        (is_new or line.degree > 1)
        and glide.level > -_BRIEF
        and explained < _MOSTLY * block_energy(base, base.values)
    ):
        _unwrap(base, tracer, step)
        cost = _descend(base, tracer, cost)
    glide.phases[1] *= not is_at_dc(base, line)
    glide.omega += glide.phases[1] * 2 / base.length
    return cost
