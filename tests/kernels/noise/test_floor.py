"""Noise that falls with frequency is a floor, and nothing that only looks so is."""

import numpy as np
import pytest

import tonecount
from benchmarks import conditions, signals
from benchmarks.signals import amplitude_at, noise, tones
from workspaces import scalar, workspace_for

pytestmark = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])


@pytest.fixture
def rng():
    return np.random.default_rng(31)


def share_right(trial):
    return conditions.share_right(tonecount.estimate_batch(trial.frames, **trial.options), trial)


def counted_effort(frames):
    """The kernels' own count of each frame's operations, which no clock enters."""
    estimator = tonecount.Estimator()
    space = workspace_for(estimator, frames[0])
    return [estimator(frame) and scalar(space, "model", "spent") for frame in frames]


@pytest.mark.parametrize("density", [signals.ar1, signals.pink])
def test_red_noise_takes_about_the_work_of_a_roll_off(rng, iq, density):
    red, mild = (conditions.coloured(rng, 40, iq, d).frames for d in (density, signals.roll_off))
    assert np.median(counted_effort(red)) < 4 * np.median(counted_effort(mild))


def test_the_floors_peaks_do_not_crowd_out_tones_near_dc(rng, iq):
    assert share_right(conditions.low_in_red_noise(rng, 100, iq)) >= 0.94


@pytest.mark.parametrize("fall", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("gap", [2.5, 4.0])
def test_a_row_of_harmonics_is_not_noise(rng, iq, gap, fall):
    assert share_right(conditions.harmonics(rng, 100, iq, gap=gap, fall=fall)) >= 0.95


@pytest.mark.parametrize("change", [{"drift": 10}, {"decay": 15}], ids=str)
def test_a_changing_tone_near_dc_is_not_noise(rng, iq, change):
    frequencies = rng.uniform(10, 30, (30, 1)) / 1024
    frames = tones(rng, frequencies, amplitude_at(20, iq), 1024, iq, **change)
    assert share_right(conditions.Trial(frames + noise(rng, 30, 1024, iq), 1)) >= 0.9
