"""The noise between the channels, and the mixing that makes it independent."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import count_freedom, least_rss, value_count
from tonecount_kernels.fit.state import DATA, RESIDUAL, SERIES, Fit, Frame, Noise
from tonecount_kernels.numerics.hermitian import reduce_row
from tonecount_kernels.numerics.vectors import add_wave, correlate, dot, energy

_REPEAT = 1e-11  # of its noise: a channel with less than this of its own repeats the others
_DEVIATIONS = 4.0  # of Bartlett's statistic, beyond which the channels are taken as correlated


@kernel
def factor_covariance(frame: Frame, noise: Noise) -> float:
    """Fill `lower` from the residual. Returns ln det of its correlation matrix."""
    rows, log_determinant = frame.rows[RESIDUAL], 0.0
    for row in range(frame.live):
        for column in range(row + 1):
            if frame.parts == 1:
                noise.products[row, column] = dot(rows[row, 0], rows[column, 0], frame.length)
            else:
                noise.products[row, column] = correlate(rows[row], 0, 2, rows[column], frame.length)
        whole, least = noise.products[row, row].real, least_rss(frame, row)
        pivot, least = reduce_row(noise.products, noise.lower, row), max(least, _REPEAT * whole)
        noise.lower[row, row] = 1 / math.sqrt(pivot) if pivot > least else 0.0
        log_determinant += math.log(max(pivot, least) / max(whole, least))
    return log_determinant


@kernel
def is_correlated(fit: Fit) -> bool:
    """Bartlett's test of sphericity. It leaves the factor for `mix_channels`."""
    frame, plan = fit.frame, fit.plan
    if frame.live == 1 or not plan.allows_covariance:
        return False
    freedom = 0.25 * frame.parts * frame.live * (frame.live - 1)
    values = fit.model.free - frame.parts * (frame.live + 1) / 3
    statistic = -0.5 * values * factor_covariance(frame, fit.noise)
    fit.model.spent += 0.04 * frame.parts**2 * frame.length * frame.live**2
    found = statistic > freedom + _DEVIATIONS * (math.sqrt(freedom) + 1)
    return found or (plan.channel_noise == layout.CORRELATED and statistic > 0.1 * freedom)


@kernel
def mix_channels(fit: Fit) -> None:
    """Take from each channel what the ones before it predict of its noise."""
    frame, model, noise = fit.frame, fit.model, fit.noise
    for row in range(frame.live):
        for column in range(row):
            share = noise.lower[row, column] * noise.lower[column, column].real
            for kind in (DATA, SERIES, RESIDUAL):
                rows = frame.rows[kind]
                length = frame.frame_length if kind == DATA else frame.length
                length *= kind != SERIES or frame.source == SERIES
                add_wave(rows[row], 0, frame.parts, rows[column], 0, -share, length)
            for index in range(model.size + 1):
                for term in range(model.lines[index].terms + 1):
                    amplitudes = model.amplitudes[index, term]
                    amplitudes[row] -= share * amplitudes[column]
    frame.rank = 0
    for row in range(frame.live):
        if not noise.is_mixed:
            for column in range(frame.live):
                noise.mixing[row, column] = row == column
        for column in range(row):
            for k in range(column + 1, row + 1):
                share = noise.lower[k, column] * noise.lower[column, column].real
                noise.mixing[row, column] += noise.mixing[row, k] * share
        channel = frame.channels[row]
        channel.precision = max(channel.precision, _REPEAT * model.rss[row] / value_count(frame))
        model.rss[row] = energy(frame.rows[RESIDUAL, row], 0, frame.parts, frame.length)
        channel.energy = energy(frame.rows[frame.source, row], 0, frame.parts, frame.length)
        frame.rank += model.rss[row] > least_rss(frame, row)
    frame.rank, noise.is_mixed, fit.spectrum.is_current = max(frame.rank, 1), True, False
    model.spent += 0.15 * frame.parts**2 * frame.length * frame.live**2
    count_freedom(frame, model)
