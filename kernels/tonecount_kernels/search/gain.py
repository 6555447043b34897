"""The move that finds one step of the gain, which the lines and the noise share."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.groups import charge_all, rebuild_residual, settle
from tonecount_kernels.fit.model import HUGE, TINY, bins_from, likelihood, strength, value_count
from tonecount_kernels.fit.state import (
    DATA,
    MAX_FILTER_ORDER,
    RESIDUAL,
    STRETCHES,
    TARGET,
    Fit,
    Frame,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.autoregression import burg
from tonecount_kernels.noise.levels import looks_uneven
from tonecount_kernels.noise.thresholds import shape_unit
from tonecount_kernels.noise.whitening import whiten_series
from tonecount_kernels.numerics.vectors import copy, energy, fill, scale_into, total
from tonecount_kernels.search.links import is_restless
from tonecount_kernels.search.tones import CORE_BINS

_LEAST_STEP, _MOST_STEP = 1.12, 30.0  # 1 and 30 dB
_SHOWN = 3.0  # nats by which the lines must bear out the step that the noise takes
_LEFT = 0.3  # of a step's decibels, by which the noise's own may differ
_DYING = 3.0  # times the power of the next stretch
_MOST_FAILURES = 3
_SQUARES, _PRODUCTS, _MODELS = range(3)


@kernel
def _gather(fit: Fit, sums: Array) -> None:
    """Each sample's series², series·lines and lines², as they would be without the present step."""
    frame, noise, length = fit.frame, fit.noise, fit.frame.length
    for kind in range(3):
        fill(sums[kind, 0], 0.0, length)
    squares, products, models = sums[_SQUARES, 0], sums[_PRODUCTS, 0], sums[_MODELS, 0]
    for channel in range(frame.live):
        weight = frame.channels[channel].weight
        for part in range(frame.parts):
            series = frame.rows[frame.source, channel, part]
            residual = frame.rows[RESIDUAL, channel, part]
            for n in range(length):
                lines = series[n] - residual[n]
                squares[n] += weight * series[n] * series[n]
                products[n] += weight * series[n] * lines
                models[n] += weight * lines * lines
    at = max(noise.step_at - frame.filter_order, 0) if noise.step_at else length
    scale_into(squares[at:], squares[at:], noise.step**2, length - at)
    scale_into(products[at:], products[at:], noise.step, length - at)
    fit.model.spent += 0.5 * frame.live * frame.parts * length + 2500


@kernel
def _sums(sums: Array, start: int, stop: int) -> tuple[float, float, float]:
    return (
        total(sums[0, 0, start:stop]),
        total(sums[1, 0, start:stop]),
        total(sums[2, 0, start:stop]),
    )


@kernel
def _fit_step(
    early: tuple[float, float, float], whole: tuple[float, float, float], share: float
) -> tuple[float, float]:
    """The factor for the later `share` of the samples, and −2 ln of the likelihood of a value."""
    late, models = whole[1] - early[1], whole[2] + TINY
    constant, linear = early[0] - early[1] ** 2 / models, -early[1] * late / models
    square, middle = whole[0] - early[0] - late**2 / models + TINY, (1 - 2 * share) * linear
    root = math.sqrt(max(middle**2 + 4 * share * (1 - share) * square * constant, 0.0))
    factor = max((root - middle) / (2 * (1 - share) * square), 1e-9)
    left = max(constant + factor * (2 * linear + factor * square), 1e-14 * whole[0]) + TINY
    return factor, math.log(left) - 2 * share * math.log(factor)


@kernel
def _noise_alone(
    early: tuple[float, float, float], whole: tuple[float, float, float], share: float
) -> float:
    """The same measure, if the noise steps and the lines do not."""
    late = whole[0] - early[0], whole[1] - early[1], whole[2] - early[2]
    scale = whole[1] / (whole[2] + TINY)
    first = second = 1.0
    for _ in range(4):
        first = max(early[0] - scale * (2 * early[1] - scale * early[2]), TINY) / (1 - share)
        second = max(late[0] - scale * (2 * late[1] - scale * late[2]), TINY) / share
        scale = (early[1] / first + late[1] / second) / (early[2] / first + late[2] / second + TINY)
    return (1 - share) * math.log(first) + share * math.log(second)


@kernel
def _propose(fit: Fit) -> tuple[int, float]:
    """The first sample after the step and its size; 0 and 1 if none pays."""
    frame, sums, length = fit.frame, fit.frame.scratch, fit.frame.length
    _gather(fit, sums)
    whole, early, best, at, factor = _sums(sums, 0, length), (0.0, 0.0, 0.0), HUGE, 0, 1.0
    blocks = STRETCHES // 2
    for block in range(blocks - 2):
        stop = (block + 1) * length // blocks
        more = _sums(sums, block * length // blocks, stop)
        early = early[0] + more[0], early[1] + more[1], early[2] + more[2]
        found, cost = _fit_step(early, whole, 1 - stop / length)
        if cost < best and block > 0:
            best, at, factor = cost, stop, found
    early = _sums(sums, 0, at)
    scale = (early[1] + factor * (whole[1] - early[1])) / (whole[2] + TINY)
    jacobian = (
        2 * math.log(factor) * math.exp(best + 2 * (1 - at / length) * math.log(factor)) / length
    )
    gain, most, reach = 0.0, -HUGE, length // blocks + 1
    for n in range(max(at - reach, 1), min(at + reach, length - 1)):  # now to the sample
        if gain > most:
            most, at = gain, n
        gain += (
            (factor**2 - 1) * sums[0, 0, n] - 2 * scale * (factor - 1) * sums[1, 0, n] - jacobian
        )
    early, values = _sums(sums, 0, at), 0.5 * value_count(frame) * frame.rank
    factor, cost = _fit_step(early, whole, 1 - at / length)
    none = math.log(max(whole[0] - whole[1] ** 2 / (whole[2] + TINY), 1e-14 * whole[0]) + TINY)
    is_shown = values * (_noise_alone(early, whole, 1 - at / length) - cost) > _SHOWN
    is_sized = _LEAST_STEP < max(factor, 1 / factor) < _MOST_STEP
    if is_shown and is_sized and values * (none - cost) > shape_unit(fit):
        return at + frame.filter_order, 1 / factor
    return 0, 1.0


@kernel
def _use_step(fit: Fit, at: int, step: float) -> float:
    """Divide the samples by this gain, and refit. Returns the objective."""
    frame, noise, length = fit.frame, fit.noise, fit.frame.frame_length
    for channel in range(frame.live):
        for part in range(frame.parts):
            row = frame.rows[DATA, channel, part]
            scale_into(
                row[noise.step_at :], row[noise.step_at :], noise.step, length - noise.step_at
            )
            scale_into(row[at:], row[at:], 1 / step, length - at)
    noise.step_at, noise.step, fit.spectrum.has_plain = at, step, False
    whiten_series(fit)
    rebuild_residual(fit)
    charge_all(fit.model)
    settle(fit)
    return _objective(fit)


@kernel
def _converge(fit: Fit, at: int, step: float) -> float:
    """Lines that change take up a part of a step's error, so a second guess is extrapolated."""
    was, merit = (fit.noise.step_at, fit.noise.step), _use_step(fit, at, step)
    later, further = _propose(fit) if at > 0 and at == was[0] else (0, 1.0)
    share = math.log(further / step) / (math.log(step / was[1]) + TINY)
    if at == 0 or later != at or not 0.3 < share < 1:
        return merit
    return _use_step(fit, at, step * (further / step) ** (1 / max(1 - share, 0.2)))


@kernel
def _objective(fit: Fit) -> float:
    frame, noise = fit.frame, fit.noise
    values = (frame.frame_length - noise.step_at) * frame.rank * value_count(frame) / frame.length
    price = shape_unit(fit) * (noise.step_at > 0)
    return likelihood(frame, fit.model.rss) - values * math.log(noise.step) - price


@kernel
def _count_restless(fit: Fit) -> int:
    count = 0
    for index in range(1, fit.model.size + 1):
        line = fit.model.lines[index]
        count += bins_from(fit.frame, line, 0.0) > CORE_BINS and is_restless(fit, line, False)
    return count


@kernel
def _is_dying(frame: Frame, at: int) -> bool:
    """Whether the residual falls already ahead of a sample, as that of lines which decay does."""
    half, residual = (at - frame.filter_order) // 2, frame.rows[RESIDUAL, 0]
    return energy(residual, 0, frame.parts, half) > _DYING * energy(
        residual, half, frame.parts, half
    )


@kernel
def _noise_bears_out(fit: Fit) -> bool:
    """Whether the step has made the noise even. Linear prediction takes the lines' remains."""
    frame, noise, weights = fit.frame, fit.noise, fit.noise.weights
    channels, order = min(frame.live, 2), min(frame.length // 8, MAX_FILTER_ORDER)
    for channel in range(channels):
        copy(frame.rows[TARGET, channel], frame.rows[RESIDUAL, channel], frame.parts, frame.length)
    for n in range(frame.length):
        weights[n] = frame.roots[n] > 0 if frame.is_weighted else 1.0
    at, length = noise.step_at - frame.filter_order, frame.length - order - 1
    fill(weights[at:], 0.0, 1)
    burg(fit, channels, frame.length, weights, order, False)
    early = late = before = after = TINY
    for channel in range(channels):
        errors = frame.rows[TARGET, channel]
        for n in range(length):
            power = errors[0, n] ** 2 + (errors[1, n] ** 2 if frame.parts == 2 else 0.0)
            size = math.sqrt(power * frame.channels[channel].weight) * weights[n]
            early, before = early + size * (n < at), before + weights[n] * (n < at)
            late, after = late + size * (n >= at), after + weights[n] * (n >= at)
    whiten_series(fit)
    left, step = math.log(late * before / (early * after)), math.log(noise.step)
    values = frame.parts * before * after / (before + after)
    return abs(left) < _LEFT * abs(step) and values * ((left + step) ** 2 - left**2) > 2 * _SHOWN


@kernel
def try_step(fit: Fit) -> bool:
    """Find, move or remove the step. Weights that follow the noise's level would hide it."""
    frame, model, noise, search = fit.frame, fit.model, fit.noise, fit.search
    if not fit.plan.follows_level or noise.contrast > 1 or search.step_trials >= _MOST_FAILURES:
        return False
    was, before, nats = (noise.step_at, noise.step), _objective(fit), 0.0
    for index in range(1, model.size + 1):  # a baseline that swings can look like any step
        is_slow = bins_from(frame, model.lines[index], 0.0) < CORE_BINS
        nats += strength(frame, model, index) * (not is_slow)
    at, step = _propose(fit) if nats else was
    if at == was[0] and (step / was[1] - 1) ** 2 * nats < 1:
        return False
    if step < 1 and was[0] == 0 and _is_dying(fit.frame, at):
        return False
    restless = _count_restless(fit)
    gain = _converge(fit, at, step) - before
    # Lines that decay together also gain from a step, but it does not put them at rest.
    is_even = frame.is_weighted or not looks_uneven(frame, model)
    is_calmer = _count_restless(fit) < max(restless, is_even) and (
        is_even or step > 1 or _count_restless(fit) == 0
    )
    is_clear = nats > 2 * shape_unit(fit)  # fainter lines need only weights
    if gain > 0 and (was[0] or is_calmer or (at > 0 and is_clear and _noise_bears_out(fit))):
        return True
    search.step_trials += 1
    _use_step(fit, was[0], was[1])
    return False
