"""Long frames, with tones that a search of every fifth sample would confuse or miss."""

import numpy as np
import pytest

import naive
import tonecount
from benchmarks.signals import noise, tones
from workspaces import scalar, workspace_for

LENGTH = 5 * 2**15 + 3
BIN = 1 / LENGTH

both_kinds = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])

CASES = {
    "one in each alias zone": ([0.03, 0.14, 0.27, 0.32, 0.49], [1, 2, 3, 4, 5]),
    "two that share an alias": ([0.05, 0.25, 0.33], [3, 2, 1]),
    "two that share an alias through its mirror": ([0.05, 0.15], [2, 2]),
    "the strongest aliases to DC": ([0.11, 0.2, 0.37], [1, 9, 2]),
    "the strongest aliases to the band's edge": ([0.1, 0.23], [9, 1]),
    "half a bin apart": ([0.13, 0.13 + BIN / 2, 0.4 + 9 * BIN], [2, 2, 3]),
    "some too weak for a fifth of the samples": ([0.07, 0.19, 0.41], [0.035, 5, 0.04]),
}


def frame(frequencies, amplitudes, iq):
    rng = np.random.default_rng(1)
    clean = tones(rng, [frequencies], np.array(amplitudes), LENGTH, iq)
    return (clean + noise(rng, 1, LENGTH, iq))[0] + 3


@both_kinds
@pytest.mark.parametrize("case", CASES)
def test_the_tones_and_the_table_are_the_whole_frames(iq, case):
    truth, amplitudes = CASES[case]
    samples = frame(truth, amplitudes, iq)
    result = tonecount.estimate(samples)
    assert result.count == len(truth)
    for tone, frequency in zip(result.tones, truth, strict=True):
        assert abs(tone.frequency - frequency) < 4 * tone.frequency_std
    for row in result.orders:
        expected = naive.log_likelihood(samples, row.frequencies)
        assert row.log_likelihood == pytest.approx(expected, rel=5e-3, abs=0.3)


@both_kinds
def test_a_dynamic_range_keeps_the_strongest(iq):
    time = np.arange(LENGTH)
    hidden = np.exp(2j * np.pi * (time / 5 + 0.25))  # every fifth real part is 0
    samples = frame([0.11], [1], iq) + 100 * (hidden if iq else hidden.real)
    (tone,) = tonecount.estimate(samples, dynamic_range_db=20).tones
    assert tone.frequency == pytest.approx(0.2, abs=BIN / 100)


@both_kinds
def test_a_drifting_tone_is_one(iq):
    time = np.arange(LENGTH) - LENGTH / 2
    sweep = 3 * np.exp(2j * np.pi * (0.31 * time + 1.5 * (time * BIN) ** 2))
    result = tonecount.estimate(frame([0.12], [5], iq) + (sweep if iq else sweep.real))
    assert [tone.drift_rate for tone in result.tones] == [None, pytest.approx(3 * BIN**2, rel=0.01)]


@pytest.mark.parametrize(("echo", "is_followed"), [(0.004, False), (0.02, True)])
def test_colour_of_under_a_percent_gets_no_filter(echo, is_followed):
    white = noise(np.random.default_rng(3), 1, 2**20, True)[0]
    floor = tonecount.Estimator().spectrum(white[1:] + echo * white[:-1]).floor_db
    assert (np.ptp(floor) > 0.01) == is_followed


def test_long_white_noise_needs_no_filter():
    estimator, rng = tonecount.Estimator(), np.random.default_rng(0)
    for samples in rng.normal(size=(8, 100_000, 2)) @ [1, 1j]:
        estimator.estimate_batch([samples])
        assert not scalar(workspace_for(estimator, samples), "search", "has_colour")
