"""The tracker's kernels against slow, obvious twins."""

import numpy as np
import pytest
from scipy.signal.windows import hann

from benchmarks import signals
from benchmarks import track_scenes as scenes
from tonecount import Tracker, track


def inside(tracker):
    return tracker._follower._engine._tracker


@pytest.mark.parametrize(("length", "iq"), [(256, True), (77, True), (256, False), (1000, False)])
def test_the_first_spectrum_is_a_tapered_periodogram(length, iq):
    frame, tracker = scenes.noise(np.random.default_rng(1), length, iq) + 3, Tracker(length)
    tracker.push(frame)
    grid, taper = inside(tracker).grid, hann(2 * length + 1)[1::2]
    tapered = (frame - np.average(frame, weights=taper)) * taper
    expected = abs(np.fft.fft(tapered, grid.size)) ** 2 / np.sum(abs(tapered) ** 2)
    assert inside(tracker).spectrum.power[: grid.points] == pytest.approx(
        expected[: grid.points], abs=1e-4
    )


@pytest.mark.parametrize("density", [signals.flat, signals.ar1])
def test_the_floor_is_the_noise_density_or_a_little_above(density):
    rng, tracker, means = np.random.default_rng(2), Tracker(), 0
    samples = scenes.scene(rng, [np.full(400, 70.2)], 4, density=density)
    tracker.push(samples[: 100 * 256])
    for frame in samples.reshape(-1, 256)[100:]:
        tracker.push(frame)
        means += inside(tracker).floor.whitened[:512] / 300
    bands = np.delete(means.reshape(-1, 16).mean(axis=1), 8)  # the line's
    assert 0.75 < bands.min() <= bands.max() < 1.12


def test_a_strong_line_is_smoothed_as_by_a_kalman_filter():
    """For a walk of q a frame measured with variance r, the steady variance has a closed form."""
    rng, level = np.random.default_rng(3), 16
    (path,) = scenes.walks(rng, 1, 600)
    (found,) = track(scenes.scene(rng, [path], level)).tracks
    q, r = 0.1**2, 3 / (2 * np.pi**2 * 10 ** (level / 10))
    steady = np.sqrt((np.sqrt(q * q + 4 * q * r) - q) / 2)
    assert np.std(found.frequency * 256 - path[found.frames]) == pytest.approx(steady, rel=0.2)
    assert np.median(found.frequency_std) * 256 == pytest.approx(steady, rel=0.2)
