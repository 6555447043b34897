"""The noise between channels: its likelihood, the matrix that whitens it, and a tone's price."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, join, load, spread, turn
from tonecount_kernels.joint.fit.model import free_samples, spend
from tonecount_kernels.joint.fit.rows import get, put, row_product
from tonecount_kernels.joint.state import KEPT_PRICES, Joint
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.hermitian import forward, reduce_row
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.tails import MANY_CELLS, level_for
from tonecount_kernels.numerics.vectors import complex_sum, energy, load_pair, store_pair
from tonecount_kernels.readout.samples import MIN_STEPS, rounding_variance

_REPEAT = 1e-11  # of its noise: a channel with less than this of its own repeats the others


@kernel
def nats_a_sample(joint: Joint) -> float:
    """Of noise with unit variance."""
    return 0.5 * joint.plan.parts


@kernel
def least_variance(joint: Joint, index: int) -> float:
    channel = joint.frame.channels[index]
    return float(channel.precision * channel.amplification)


@kernel
def _gauge(joint: Joint, index: int) -> None:
    """Rounding a periodic signal makes harmonics, not noise: they are not to be explained."""
    channel = joint.frame.channels[index]
    rms = math.sqrt(channel.power / joint.plan.parts)
    rounding = rounding_variance(joint.frame.raw[index, 0], joint.plan.length, rms)
    channel.precision = max(channel.precision, joint.plan.parts * rounding)
    channel.is_gauged = True


@kernel
def _cross(joint: Joint, row: int) -> None:
    """A channel's products with those before it, two at a time so that each load serves twice."""
    residual, products = joint.model.residual, joint.noise.products
    for column in range(0, row, 2):
        own, first, second = residual[row], residual[column], residual[column + 1]
        along = across = other_along = other_across = spread(0j)
        for n in range(0, joint.plan.length if joint.plan.parts == 1 else 0, LANES):
            along += join(load(first[0], n), load(second[0], n)) * load(own[0], n)
        for n in range(0, joint.plan.length if joint.plan.parts == 2 else 0, LANES):
            values = load_pair(own, n)
            along += values * load(first[0], n)
            across += values * load(first[1], n)
            other_along += values * load(second[0], n)
            other_across += values * load(second[1], n)
        one, other = (
            complex_sum(along + turn(across)),
            complex_sum(other_along + turn(other_across)),
        )
        if joint.plan.parts == 1:
            one, other = complex(one.real), complex(one.imag)
        products[row, column] = one
        if column + 1 < row:
            products[row, column + 1] = other


@kernel
def measure_products(joint: Joint, is_full: bool) -> None:
    residual, parts, length = joint.model.residual, joint.plan.parts, joint.plan.length
    for row in range(joint.frame.live):
        joint.noise.products[row, row] = energy(residual[row], 0, parts, length)
        if is_full:
            _cross(joint, row)
    spend(joint, 0.04 * parts * length * joint.frame.live * (1 + is_full * joint.frame.live))


@kernel
def likelihood_of(joint: Joint, products: Array) -> float:
    """With the noise's level or covariance at its best. It leaves their factor in `lower`."""
    noise, count, summed, product = joint.noise, joint.frame.count, 0.0, 1.0
    noise.rank, noise.is_exact = 0, True
    for row in range(joint.frame.live):
        whole = products[row, row].real
        pivot = reduce_row(products, noise.lower, row) if noise.is_correlated else whole
        least = count * least_variance(joint, row)
        noise.is_exact &= whole <= least
        noise.rank += not noise.is_correlated or pivot > max(least, _REPEAT * whole)
        pivot = max(pivot, least, _REPEAT * count * joint.frame.channels[row].variance)
        noise.lower[row, row] = 1 / math.sqrt(pivot)
        if joint.plan.given_variance > 0:
            summed += pivot / (count * joint.frame.channels[row].known)
        elif 1e-100 < product < 1e100:  # a logarithm for each channel would cost more than the rest
            product *= pivot
        else:
            summed, product = summed + math.log(product), pivot
    noise.rank = max(noise.rank, 1)
    spend(joint, 0.3 * noise.is_correlated * joint.frame.live**3)
    return -nats_a_sample(joint) * count * (summed + math.log(product))


@kernel
def measure_noise(joint: Joint) -> None:
    """From the residual."""
    noise, live, free = joint.noise, joint.frame.live, free_samples(joint, joint.model.size)
    measure_products(joint, noise.is_correlated)
    for index in range(live):
        channel = joint.frame.channels[index]
        variance = noise.products[index, index].real / free
        if not channel.is_gauged and variance * MIN_STEPS**2 < channel.power:
            _gauge(joint, index)
        least = least_variance(joint, index)
        if joint.plan.given_variance > 0:
            channel.known = variance = max(channel.known, least)
        channel.variance = max(variance, least)
        noise.inverse_deviations[index] = 1 / math.sqrt(channel.variance)
    noise.likelihood = likelihood_of(joint, noise.products)
    for column in range(live if noise.is_correlated else 0):
        for row in range(live):
            noise.column[row] = math.sqrt(free) * (row == column)
        forward(noise.lower, live, noise.column)
        for row in range(noise.unmixing.shape[2]):
            put(noise.unmixing[column], row, noise.column[row] if row < live else 0j)


@kernel
def whiten(joint: Joint, row: Array, into: Array) -> None:
    """A row of channels, so that its noise is independent and of variance 1."""
    noise, live = joint.noise, joint.frame.live
    for at in range(0, live, LANES):
        if noise.is_correlated:
            summed = spread(0j)
            for column in range(min(at + LANES, live)):
                summed += load_pair(noise.unmixing[column], at) * get(row, column)
            store_pair(into, at, summed)
        else:
            store_pair(into, at, load_pair(row, at) * load(noise.inverse_deviations, at))


@kernel
def unmixing_at(joint: Joint, row: int, column: int) -> complex:
    if joint.noise.is_correlated:
        return get(joint.noise.unmixing[column], row)
    return complex(joint.noise.inverse_deviations[row] * (row == column))


@kernel
def gain_of(joint: Joint, amplitudes: Array, leverage: float) -> float:
    """What the likelihood would lose without a fitted tone. Its `amplitudes` are whitened."""
    live, nats = joint.frame.live, nats_a_sample(joint) * joint.frame.count
    whole = row_product(amplitudes, amplitudes, live).real / leverage
    if joint.plan.given_variance > 0:
        return whole
    scale = 1 / (nats_a_sample(joint) * free_samples(joint, joint.model.size))
    if joint.noise.is_correlated:
        squares = 0j
        for index in range(live if joint.plan.parts == 1 else 0):
            squares += get(amplitudes, index) ** 2 / leverage
        # A real tone adds a matrix of rank two: its cosines' and its sines'.
        second = 0.25 * max(whole**2 - power_of(squares), 0.0) * (joint.plan.parts == 1)
        return nats * math.log1p(whole * scale + second * scale**2)
    summed, product = 0.0, 1.0
    for index in range(live):
        product *= 1 + power_of(get(amplitudes, index)) * scale / leverage
        if product > 1e100:
            summed, product = summed + math.log(product), 1.0
    return nats * (summed + math.log(product))


@kernel
def gain_of_peak(joint: Joint, height: float) -> float:
    """About what a tone would gain at a peak of the whitened spectrum."""
    if joint.plan.given_variance > 0:
        return height
    shares = nats_a_sample(joint) * (1 if joint.noise.is_correlated else joint.frame.live)
    share = height / (shares * free_samples(joint, joint.model.size))
    if joint.noise.is_correlated and joint.plan.parts == 1:
        shares, share = 2 * shares, 0.5 * share
    return -shares * joint.frame.count * math.log1p(-min(share, 1 - 1e-6))


@kernel
def kept_level(joint: Joint, log_chance: float, channels: int, cells: float, width: float) -> float:
    """`level_for` in a band so wide, with its answers kept: frames ask for the same few."""
    key = int(min(cells, 1e6)) + 37 * channels + int(1e3 * width - 17 * log_chance)
    kept = joint.noise.prices[key % KEPT_PRICES]
    if not (
        kept[0] == log_chance and kept[1] == channels and kept[2] == cells and kept[3] == width
    ):
        crossings = width * joint.plan.length / math.sqrt(12 * math.pi)
        kept[0], kept[1], kept[2], kept[3] = log_chance, channels, cells, width
        kept[4] = level_for(log_chance, channels, cells, crossings)
    return float(kept[4])


@kernel
def price_in(joint: Joint, width: float, log_chance: float, size: int) -> float:
    """What noise gains with this chance, as the last of `size` tones, in a band so wide."""
    rank, free = joint.noise.rank, float(free_samples(joint, size))
    if joint.noise.is_correlated:
        level = kept_level(joint, log_chance, rank, max(free - rank + 1, 1.0), width)
        return joint.frame.count * level
    price = MANY_CELLS * kept_level(joint, log_chance, rank, MANY_CELLS, width)
    if joint.plan.given_variance > 0:
        return price
    # Each channel's gain is exponential. Fitted frequencies take from the noise, and peaks narrow.
    spent = (size * (width > 0) / joint.plan.parts + 0.5 * (width > 0)) / rank
    return price * joint.frame.count / max(free - spent, 0.5)
