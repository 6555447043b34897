"""A tone's price against simulated noise, and the floor beside it against known spectra."""

import math

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.signals import noise
from tonecount_kernels.fit.model import start_line
from tonecount_kernels.noise.floor import floor_beside
from tonecount_kernels.noise.thresholds import tone_price
from workspaces import blank_fit

LENGTH = 128


@pytest.mark.parametrize("channels", [1, 2, 8])
@pytest.mark.parametrize("is_known", [False, True], ids=["unknown noise", "known noise"])
def test_the_best_peak_of_white_noise_pays_the_price_at_the_stated_rate(channels, is_known):
    frames, rate = 2000, 0.05
    fit = blank_fit(channels, LENGTH, True, false_alarm=rate)
    fit.frame.channels["known"], fit.model.free = 0.5 * is_known, 2.0 * LENGTH
    samples = noise(np.random.default_rng(channels), frames * channels, LENGTH, True)
    explained = abs(np.fft.fft(samples.astype(np.complex64), 6 * LENGTH)) ** 2 / LENGTH
    if not is_known:
        energies = np.sum(abs(samples) ** 2, axis=1, keepdims=True, dtype=np.float32)
        explained = -LENGTH * np.log1p(-explained / energies)
    best = explained.reshape(frames, channels, -1).sum(axis=1).max(axis=1)
    low, high = binom.interval(0.999, frames, rate)
    assert 0.85 * low <= np.sum(best > tone_price(fit)) <= high


@pytest.fixture
def fit():
    """IQ, with one steady line at a quarter of the sample rate."""
    fit = blank_fit(1, LENGTH, True, fit_offset=False)
    start_line(fit.frame, fit.model, 1, math.pi / 2)
    fit.model.size = 1
    return fit


def floor_of(fit, density):
    """`density` takes bins from the line. The fit has left a hole where the line is."""
    bins = (np.arange(fit.spectrum.grid + 2) - 1) * LENGTH / fit.spectrum.grid - 0.75 * LENGTH
    return floor_beside(fit, density(bins) * (abs(bins) > 0.7), 1, fit.model.lines[1])[0]


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        pytest.param(lambda bins: 1.1 + 0 * bins, 1, id="nearly the frame's"),
        pytest.param(lambda bins: np.where(abs(bins) < 20, 9, 1), 9, id="a plateau"),
        pytest.param(lambda bins: np.where(abs(bins) < 20, 0.01, 1), 0.01, id="a notch"),
        pytest.param(lambda bins: np.where(bins > 0, 30, 1), 30, id="an edge above"),
        pytest.param(lambda bins: np.where(bins < 0, 30, 1), 30, id="an edge below"),
        pytest.param(lambda bins: np.where(abs(bins - 5) < 0.6, 1e4, 1), 1, id="another tone"),
    ],
)
def test_the_floor_beside_a_line(fit, density, expected):
    assert floor_of(fit, density) == pytest.approx(expected)


def test_white_noise_seldom_shows_a_floor_of_its_own(fit):
    rng = np.random.default_rng(1)
    floors = [floor_of(fit, lambda bins: rng.exponential(size=len(bins))) for _ in range(1000)]
    assert np.mean(np.array(floors) < 1) < 0.002
    assert np.mean(np.array(floors) > 1) < 0.02
