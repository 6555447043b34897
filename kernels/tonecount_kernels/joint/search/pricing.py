"""What a tone must gain where it lies: more, wherever the floor is higher than the frame's."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.joint.fit.covariance import kept_level, price_in
from tonecount_kernels.joint.fit.model import bins_between, is_in_band, omega_of, reach, span
from tonecount_kernels.joint.fit.rows import row_product
from tonecount_kernels.joint.search.spectrum import (
    floor_beside,
    form_beam,
    need_spectrum,
    take_power,
)
from tonecount_kernels.joint.state import NO_LINE, Joint
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.tails import MANY_CELLS
from tonecount_kernels.numerics.vectors import response

_FLOOR_BINS, _FLOOR_SHARE = 12.0, 1 / 64  # on each side: at least so many, or this of the frame's
_MOST_FLOOR_BINS = 96.0
_MEDIAN_WORTH = 0.7  # of the cells that a mean would be worth
_BEYOND_DOUBT = 100.0  # times its price: no floor is looked for under such a tone
_LOUD_BEAM = 2.0  # white noise seems this loud beside about one tone in a hundred
_NEAR_BINS, _NEAR_TRUST = 5.0, 0.75  # the top of a hump shows only so close by, in so few cells
_RED = 0.5  # a filter's power gain at DC, below which the noise there is high
_RED_BINS, _NEAREST_RED = 12.0, 0.1
_SHORTEST_FLOORED = 32


@kernel
def _width(joint: Joint, omega: float) -> float:
    plan = joint.plan
    return plan.band_high - plan.band_low if is_in_band(joint, omega) else math.pi * plan.parts


@kernel
def base_price(joint: Joint, omega: float, size: int) -> float:
    return price_in(joint, _width(joint, omega), joint.plan.log_false_alarm, size)


@kernel
def _floor_bins(joint: Joint) -> float:
    bins = min(max(_FLOOR_BINS, _FLOOR_SHARE * joint.plan.length), _MOST_FLOOR_BINS)
    return min(bins, 0.25 * joint.plan.length)


@kernel
def _against_floor(joint: Joint, shape: int, width: float) -> float:
    """The height that a peak needs over a floor of 1, which was itself measured beside it."""
    cells = float(int(2 * _MEDIAN_WORTH * _floor_bins(joint) * shape))
    return cells * math.expm1(kept_level(joint, joint.plan.log_false_alarm, shape, cells, width))


@kernel
def _rise_towards_dc(joint: Joint, omega: float) -> float:
    """Noise that rises towards DC goes on rising, as 1/f, where a filter cannot follow."""
    bins, is_red = bins_between(joint, omega, 0.0), False
    for index in range(joint.frame.live if joint.frame.delay and bins < _RED_BINS else 0):
        taps, order = joint.frame.taps[index], joint.frame.channels[index].order
        is_red |= power_of(response(taps, order, 0.0)) < _RED
    return _RED_BINS / max(bins, _NEAREST_RED) if is_red else 1.0


@kernel
def local_floor(joint: Joint, omega: float, own: float) -> float:
    """The noise at a frequency over the frame's; exactly 1 unless that is plainly uneven."""
    if not joint.plan.adaptive or joint.plan.length < _SHORTEST_FLOORED:
        return 1.0
    need_spectrum(joint)
    floor, power = 1.0, joint.spectrum.power
    if joint.spectrum.is_uneven:
        floor = floor_beside(joint, power, joint.noise.rank, omega, own, _floor_bins(joint))
    return floor * _rise_towards_dc(joint, omega)


@kernel
def raised(joint: Joint, price: float, floor: float, width: float) -> float:
    if floor == 1:
        return price
    known = MANY_CELLS * kept_level(
        joint, joint.plan.log_false_alarm, joint.noise.rank, MANY_CELLS, width
    )
    return price * max(floor * _against_floor(joint, joint.noise.rank, width) / known, 1.0)


@kernel
def price_of_peak(joint: Joint, omega: float) -> float:
    price = base_price(joint, omega, joint.model.size + 1)
    return raised(joint, price, local_floor(joint, omega, 0.0), _width(joint, omega))


@kernel
def envelope_price(joint: Joint, tone: Record) -> float:
    return 0.0 if tone.line == NO_LINE else float(joint.lines.pool[tone.line].price)


@kernel
def beam_surcharge(joint: Joint, index: int, width: float) -> float:
    """The price that noise from the tone's own direction sets, or 0.

    One covariance cannot whiten noise whose direction changes with frequency.
    """
    tone, noise = joint.model.tones[index], joint.noise
    is_directed = joint.plan.adaptive and (noise.is_correlated or joint.frame.delay > 0)
    if not (
        is_directed or noise.is_unwhitened or (joint.plan.adaptive and joint.spectrum.is_uneven)
    ):
        return 0.0
    if joint.plan.length < _SHORTEST_FLOORED or noise.is_exact:
        return 0.0
    direction = joint.model.whitened[index * span(joint)]
    norm = row_product(direction, direction, joint.frame.live).real + 1e-290
    form_beam(joint, direction, joint.frame.scratch)
    take_power(joint, joint.frame.scratch, 1 / math.sqrt(norm))
    omega, own = omega_of(joint, tone), reach(joint, tone)
    floor = floor_beside(joint, joint.spectrum.single, 1, omega, own, _floor_bins(joint))
    near = floor_beside(joint, joint.spectrum.single, 1, omega, own, _NEAR_BINS)
    floor = max(floor, _NEAR_TRUST * near)
    if floor < _LOUD_BEAM:
        return 0.0
    tone.floor = max(tone.floor, floor)
    needed = floor * _against_floor(joint, 1, width) + noise.rank - 1
    return float(tone.gain * needed * tone.leverage / norm)


@kernel
def unique_strength(joint: Joint, tone: Record) -> float:
    """The part of its strength that no other tone could stand for."""
    return float(tone.strength / max(tone.leverage * joint.frame.mass, 1.0))


@kernel
def price_tones(joint: Joint, with_floors: bool) -> None:
    """Fill each weighed tone's `price` and `floor`."""
    for index in range(joint.plan.first, joint.model.size):
        tone = joint.model.tones[index]
        omega = omega_of(joint, tone)
        price, tone.floor = base_price(joint, omega, joint.model.size), 1.0
        if (
            with_floors
            and price < tone.gain
            and unique_strength(joint, tone) < _BEYOND_DOUBT * price
        ):
            tone.floor = local_floor(joint, omega, reach(joint, tone))
            price = raised(joint, price, tone.floor, _width(joint, omega))
            price = max(price, beam_surcharge(joint, index, _width(joint, omega)))
        tone.price = price + envelope_price(joint, tone) * max(tone.floor, 1.0)


@kernel
def cost(joint: Joint) -> float:
    """Of the settled model, in nats: of two accounts of a frame, the cheaper is taken."""
    summed = -joint.noise.likelihood
    for index in range(joint.plan.first, joint.model.size):
        tone = joint.model.tones[index]
        summed += base_price(joint, omega_of(joint, tone), index + 1) + envelope_price(joint, tone)
    return summed
