"""The channels' noise filters: one for all if it fits them, and else one for each.

A shared filter leaves the covariance between the channels the same at every frequency.
"""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.joint.fit.covariance import nats_a_sample
from tonecount_kernels.joint.fit.model import spend
from tonecount_kernels.joint.state import Joint
from tonecount_kernels.noise.autoregression import burg, coarse_filter_order
from tonecount_kernels.numerics.scalars import power_of

_HIGHEST_ORDER = 32
_COEFFICIENT_PRICE = 1.0  # nats in one channel, for each real number: the floor's test sees to less
_COLOUR_PRICE = 3.0  # nats more for the first, so that white noise is left alone
_STRAY = 3.0  # times its mean, and as many nats again: the misfit of a channel of another colour


@kernel
def _fit_each(joint: Joint, highest: int) -> None:
    """The last row of `reflections` gets their mean. The channels' weights are in `series`."""
    frame, lattice, length = joint.frame, joint.lattice, joint.plan.length
    mean = frame.reflections[joint.plan.channels]
    for order in range(highest + 1):
        mean[order] = 0j
    for channel in range(frame.live):
        for part in range(joint.plan.parts):
            for n in range(length):
                root = math.sqrt(frame.series[channel, 0, n])
                lattice.forward[part, n] = joint.model.residual[channel, part, n] * root
        lattice.values = (length - frame.missing) * joint.plan.parts
        lattice.precision = frame.channels[channel].precision / joint.plan.parts
        frame.channels[channel].order = burg(lattice, frame.taps[channel], highest, 0)
        spend(joint, 0.25 * joint.plan.parts * length * (lattice.stages + 2))
        for order in range(1, highest + 1):
            reflection = lattice.reflections[order] if order <= lattice.stages else 0j
            frame.reflections[channel, order] = reflection
            mean[order] += reflection * (1 / frame.live)


@kernel
def _shared_order(joint: Joint, highest: int) -> int:
    """The order that pays for the mean reflections, or −1 if a channel strays from them."""
    frame, nats = joint.frame, nats_a_sample(joint) * joint.plan.length
    mean, best_order, best, gain = frame.reflections[joint.plan.channels], 0, 0.0, -_COLOUR_PRICE
    for order in range(1, highest + 1):
        left = max(1 - power_of(mean[order]), 1e-15)
        gain -= nats * math.log(left) + _COEFFICIENT_PRICE * joint.plan.parts
        if gain > best:
            best_order, best = order, gain
    for channel in range(frame.live):
        misfit, orders = 0.0, max(best_order, frame.channels[channel].order)
        for order in range(1, orders + 1):
            own = frame.reflections[channel, order]
            misfit += nats * power_of(own - mean[order]) / max(1 - power_of(own), 1e-15)
        if misfit > _STRAY * (nats_a_sample(joint) * orders + _STRAY):
            return -1
    return best_order


@kernel
def fit_filters(joint: Joint) -> bool:
    """From the residual. Returns whether any channel needs one."""
    frame = joint.frame
    highest = min(coarse_filter_order(joint.plan.length), _HIGHEST_ORDER)
    gaps = 1
    for n in range(1, joint.plan.length if frame.missing else 0):
        gaps += frame.present[n] > frame.present[n - 1]
    highest = min(highest, joint.plan.length // (8 * gaps))  # each costs as many samples
    _fit_each(joint, highest)
    shared = _shared_order(joint, highest)
    for index in range(frame.live):
        channel, taps = frame.channels[index], frame.taps[index]
        for order in range(1, shared + 1):  # Levinson's recursion
            reflection = frame.reflections[joint.plan.channels, order]
            for k in range(1, order // 2 + 1):
                early, late = taps[k], taps[order - k]
                taps[k] = early + reflection * late.conjugate()
                taps[order - k] = late + reflection * early.conjugate()
            taps[order] = reflection
        channel.order, channel.amplification = channel.order if shared < 0 else shared, 0.0
        for k in range(channel.order + 1):
            channel.amplification += power_of(taps[k])
        frame.delay = max(frame.delay, channel.order)
    return frame.delay > 0
