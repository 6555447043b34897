import numpy as np
import pytest

import tonecount
from benchmarks import recordings, signals
from benchmarks.signals import noise, spaced_frequencies, tones

TIME = np.arange(1024)
REAL = np.cos(0.731 * TIME)
IQ = np.exp(0.731j * TIME)
NOISE = noise(np.random.default_rng(0), 1, 1024, False)[0]
RED = noise(np.random.default_rng(0), 1, 1024, False, signals.ar1)[0]
IMPULSE = 40.0 * (TIME == 700)
GIVEN = {"frequencies": [0.731 / (2 * np.pi)], "criterion": "bic"}

CASES = [
    ("max_order_reached", REAL + np.cos(2 * TIME) + 0.1 * NOISE, {"max_order": 2}),
    ("clipping", np.clip(1.3 * REAL + 0.01 * NOISE, -1, 1), {}),
    ("clipping", np.rint(np.minimum(140 * REAL + NOISE, 127)).astype(int), {}),
    ("clipping", np.clip(1.3 * IQ.real, -1, 1) + 1j * np.clip(1.3 * IQ.imag, -1, 1), {}),
    ("mirror_image", IQ + 0.02 * IQ.conj() + 0.01 * NOISE, {}),
    ("close_pair", REAL + np.cos((0.731 + 0.9 / 1024) * TIME + 1) + 1e-4 * NOISE, {}),
    ("level_change", REAL + NOISE + IMPULSE, {}),
    ("level_change", REAL + NOISE + IMPULSE, GIVEN),
    ("level_change", REAL + NOISE * np.where(TIME > 600, 3, 1), {}),
    ("level_change", 5 * REAL * (TIME > 500) + NOISE, {}),
    ("coloured_residual", 5 * REAL + RED, {"criterion": "bic"}),
    ("coloured_residual", 5 * REAL + RED, GIVEN),
    ("coloured_residual", 5 * REAL + NOISE, {"criterion": "pmep-ir", "noise_variance": 0.2}),
]


@pytest.mark.parametrize(("code", "samples", "options"), CASES, ids=[case[0] for case in CASES])
def test_a_fault_is_named(code, samples, options):
    assert code in [warning.code for warning in tonecount.estimate(samples, **options).warnings]


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("amplitude", [0, 2, 30])
@pytest.mark.parametrize("criterion", ["auto", "map"])
@pytest.mark.parametrize("quantised", [False, True])
def test_clean_frames_get_none(iq, amplitude, criterion, quantised):
    rng = np.random.default_rng(1)
    frames = tones(rng, spaced_frequencies(rng, 200, 3, 512, iq), amplitude, 512, iq)
    frames += noise(rng, 200, 512, iq)
    batch = tonecount.estimate_batch(
        np.round(2 * frames) if quantised else frames, criterion=criterion
    )
    assert [result.warnings for result in batch if result.warnings] == []


@pytest.mark.parametrize("period", [4, 8, 10, 44.1, 100])
@pytest.mark.parametrize("quantised", [False, True])
def test_a_periodic_tone_without_noise_is_not_clipping(period, quantised):
    samples = 1000 * np.cos(2 * np.pi * TIME / period)
    assert tonecount.estimate(np.rint(samples) if quantised else samples).warnings == []


@pytest.mark.parametrize(("length", "most"), [(400, 4), (4000, 2)])
def test_the_level_of_the_mains_seldom_changes(shared_data, length, most):
    batch = tonecount.estimate_batch(recordings.sound(shared_data, "mains/reference.wav", length))
    codes = [warning.code for result in batch for warning in result.warnings]
    assert codes.count("level_change") <= most
