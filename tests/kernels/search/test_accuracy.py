"""The same scenes for 1, 2, 8 and 64 channels, held to the rates that they are measured at.

`python -m benchmarks.channels` prints those. A test fails if so few frames are right that its rate
can hardly be the true one.
"""

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks import channels as scenes

CHANCE = 0.002  # that a test fails although its rate is true
FRAMES = {1: 600, 2: 500, 8: 300, 64: 80}
RATE = 0.995  # unless one of these has another
SCENE_RATES = {"near_threshold": 0.91, "cluster": 0.99, "coloured_noise": 0.99}
KIND_RATES = {"fading": 0.93, "hump_from_one_side": 0.97, "reverberation": 0.99}

each_size = pytest.mark.parametrize("channels", scenes.CHANNELS)


@pytest.fixture
def rng():
    return np.random.default_rng(21)


@each_size
@pytest.mark.parametrize("name", scenes.SCENES)
def test_a_scene_has_exactly_its_lines(rng, name, channels):
    right = scenes.scenes_right(rng, name, channels, FRAMES[channels])
    assert right >= binom.ppf(CHANCE, FRAMES[channels], SCENE_RATES.get(name, RATE))


@pytest.mark.parametrize("name", scenes.KINDS)
def test_further_kinds_in_six_channels(rng, name):
    assert scenes.kinds_right(rng, name, 100) >= binom.ppf(CHANCE, 100, KIND_RATES.get(name, RATE))


@each_size
@pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])
def test_white_noise_raises_alarms_at_the_stated_rate(rng, channels, iq):
    """A few channels are a little safer than stated."""
    frames, rate = 1000 if channels == 64 else 4000, 0.05
    alarms = scenes.false_alarms(rng, channels, 128, iq, frames, rate)
    assert binom.ppf(CHANCE, frames, 0.8 * rate) <= alarms <= binom.isf(CHANCE, frames, rate)
