import numpy as np
import pytest

from tonecount import track

TIME = np.arange(120 * 256)
# The weak line has 9 dB in a frame, and the strong one 80 dB.
LINES = {0.11: 600.0, 0.31: 0.18}


@pytest.mark.parametrize("kind", ["IQ", "real", "two channels"])
@pytest.mark.parametrize("share", [0.004, 0.15])
def test_frames_that_lack_samples_keep_their_tracks_and_gain_none(kind, share):
    random = np.random.default_rng(3)
    noise = random.normal(0, 0.5**0.5, (2, 2 * len(TIME))).view(complex)
    samples = noise + sum(level * np.exp(2j * np.pi * at * TIME) for at, level in LINES.items())
    samples = {"IQ": samples[0], "real": samples[0].real, "two channels": samples}[kind]
    samples[..., (TIME % 256 == 77) | (random.random(len(TIME)) < share)] = np.nan
    found = track(samples, allow_missing=True).tracks
    assert sorted(each.frequency[-1] for each in found) == pytest.approx([*LINES], abs=1e-3)
    assert found[0].seen.all()
