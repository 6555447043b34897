"""The samples' weights against the variance that the noise was made with."""

import numpy as np
import pytest

import tonecount
from benchmarks.signals import noise
from workspaces import scalar, workspace_for

LENGTH = 2048
TIME = np.arange(LENGTH)
VARIANCES = {
    "step": np.where(TIME < 1280, 1.0, 30.0),
    "burst": np.where(np.abs(TIME - 704) < 128, 400.0, 1.0),
    "dying away": 1 + 500 * np.exp(-TIME / 150),
}

pytestmark = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])


def fitted(samples):
    estimator = tonecount.Estimator(noise_model="white")
    result = estimator(samples)
    space = workspace_for(estimator, samples)
    return result, space.state.frame.roots[:LENGTH] ** 2, scalar(space, "frame", "is_weighted")


@pytest.mark.parametrize("name", VARIANCES)
def test_weights_are_nearly_as_good_as_the_true_ones(name, iq):
    variance = VARIANCES[name]
    _, weights, _ = fitted(noise(np.random.default_rng(2), 1, LENGTH, iq)[0] * np.sqrt(variance))
    information = weights.sum() ** 2 / np.sum(weights**2 * variance)
    assert information > 0.85 * np.sum(1 / variance)


@pytest.mark.parametrize("name", VARIANCES)
def test_frequency_errors_meet_the_weighted_bound(name, iq):
    rng, variance = np.random.default_rng(4), VARIANCES[name]
    wave = 2 * np.exp(0.9j * TIME)
    frames = (wave if iq else wave.real) + noise(rng, 150, LENGTH, iq) * np.sqrt(variance)
    batch = tonecount.estimate_batch(frames)
    right = batch.count == 1
    centred = TIME - np.average(TIME, weights=1 / variance)
    bound = np.sum((8 if iq else 2) * centred**2 / variance) ** -0.5 / (2 * np.pi)
    error = np.sqrt(np.mean((batch.frequency[right, 0] - 0.9 / (2 * np.pi)) ** 2))
    assert right.mean() > 0.96
    assert 0.8 < error / bound < 1.3
    assert batch.frequency_std[right, 0].mean() == pytest.approx(error, rel=0.25)


def test_even_noise_and_a_ping_get_no_weights(iq):
    ping = 20 * np.exp(0.9j * TIME) * (np.abs(TIME - 900) < 200)
    samples = (ping if iq else ping.real) + noise(np.random.default_rng(6), 1, LENGTH, iq)[0]
    result, _, is_weighted = fitted(samples)
    assert (result.count, is_weighted) == (1, False)
