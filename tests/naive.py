"""Slow, obvious twins of the kernels: explicit design matrices and general-purpose optimisers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy.optimize import least_squares


def design(samples, frequencies, fit_offset=True, envelopes=None):
    time = np.arange(len(samples))
    waves = [np.exp(2j * np.pi * frequency * time) for frequency in frequencies]
    if envelopes is not None:
        waves = [wave * envelope for wave, envelope in zip(waves, envelopes, strict=False)]
    if not np.iscomplexobj(samples):
        waves = [part for wave in waves for part in (wave.real, -wave.imag)]
    columns = [np.ones(len(samples))] * fit_offset + waves
    return np.array(columns).T.reshape(len(samples), len(columns))


def fit(samples, frequencies, fit_offset=True, envelopes=None):
    """The offset, the complex amplitudes at the first sample, and the residual."""
    matrix = design(samples, frequencies, fit_offset, envelopes)
    weights = np.linalg.lstsq(matrix, samples, rcond=1e-15)[0]
    amplitudes = weights[int(fit_offset) :]
    if not np.iscomplexobj(samples):
        amplitudes = amplitudes[0::2] + 1j * amplitudes[1::2]
    return weights[0] if fit_offset else 0.0, amplitudes, samples - matrix @ weights


def rss(samples, frequencies, **model):
    return float(np.sum(np.abs(fit(samples, frequencies, **model)[2]) ** 2))


def log_likelihood(samples, frequencies, noise_variance=None, **model):
    """L − L₀ at these frequencies."""
    empty, left = rss(samples, [], **model), rss(samples, frequencies, **model)
    channels = 2 if np.iscomplexobj(samples) else 1
    if noise_variance is None:
        return channels * len(samples) / 2 * np.log(empty / left)
    return channels * (empty - left) / (2 * noise_variance)


def refine(samples, frequencies, bounds=(-np.inf, np.inf), **model):
    """The frequencies of the nearest maximum of the likelihood."""

    def residual(trial):
        return np.asarray(fit(samples, trial, **model)[2], complex).view(float)

    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return least_squares(residual, frequencies, bounds=bounds, x_scale=1e-3, **tight).x


def search(samples, order, bands=None, **model):
    """Each order's frequencies: the best point of a fine grid is added, then all are refined."""
    whole = (-0.5 if np.iscomplexobj(samples) else 0.0, 0.5)
    found, orders = [], []
    for index in range(order):
        low, high = whole if bands is None else bands[index]
        grid = np.linspace(low, high, int(6 * len(samples) * (high - low)) + 4)[1:-1]
        best = min(grid, key=lambda trial: rss(samples, [*found, trial], **model))
        bounds = (-np.inf, np.inf) if bands is None else np.array(bands[: index + 1]).T
        found = list(refine(samples, [*found, best], bounds, **model))
        orders.append(found)
    return orders


def frequency_bounds(length, frequencies, amplitudes, noise_variance, iq):
    """The Cramér-Rao standard deviation of each frequency, with an offset fitted too."""
    time = np.arange(length)
    waves = np.exp(2j * np.pi * np.outer(frequencies, time))
    slopes = 2j * np.pi * time * waves * np.asarray(amplitudes)[:, None]
    rows = np.vstack([slopes, waves, 1j * waves, np.ones(length), 1j * np.ones((int(iq), length))])
    rows = np.hstack([rows.real, rows.imag]) if iq else rows.real
    covariance = np.linalg.inv(rows @ rows.T) * noise_variance / (2 if iq else 1)
    return np.sqrt(np.diag(covariance)[: len(frequencies)])


def burg(rows, order, weights, channel_weights):
    """Burg's filter for all the rows. A prediction weighs as much as its lightest sample."""
    taps = np.ones(1, complex)
    for stage in range(1, order + 1):
        cross = energy = 0
        lightest = sliding_window_view(weights, stage + 1).min(axis=1)
        for row, channel_weight in zip(rows, channel_weights, strict=True):
            forward = np.convolve(row, taps, "valid")[1:]
            backward = np.convolve(row, taps[::-1].conjugate(), "valid")[:-1]
            cross += channel_weight * np.sum(lightest * forward * backward.conjugate())
            energy += channel_weight * np.sum(lightest * (abs(forward) ** 2 + abs(backward) ** 2))
        padded = np.append(taps, 0)
        taps = padded - 2 * cross / energy * padded[::-1].conjugate()
    return taps


def line_waves(line, length):
    """[terms, length]: a `LINE` record's wave, times each polynomial of its free envelope."""
    time = np.arange(length)
    own_time = np.clip((time - line["centre"]) / line["half"], -1.2, 1.2)
    bends = line["bends"][: max(line["level_degree"], line["phase_degree"]) + 1]
    wave = np.exp(1j * line["omega"] * (time - line["centre"]) + chebval(own_time, [0, *bends[1:]]))
    levels = (0, 1), (1, 0), (1, line["ratio"])  # before and after a start, a stop and a jump
    for place, width, (before, after) in zip(line["places"], line["widths"], levels, strict=True):
        if width > 0:
            ramp = 0.5 + 0.5 * np.sin(np.pi * np.clip((time - place) / width, -0.5, 0.5))
            wave *= before + (after - before) * ramp
    return wave * chebvander(own_time, line["terms"]).T
