"""Whatever the frame and the options, a result is finite, consistent and repeatable."""

import json

import numpy as np
import pytest

import tonecount
from benchmarks import signals
from tonecount.criteria import CRITERIA


def odd_frame(rng, length, iq):
    time = np.arange(length)
    samples = np.zeros(length, complex)
    for _ in range(rng.choice([0, 1, 2, 3, 12, 40])):
        near = rng.uniform(-2, 2) / length
        frequency = rng.choice([rng.uniform(-0.5, 0.5), near, 0.5 + near, 0.2 + near, 0.125])
        shapes = [1, 1, 1, np.exp(20j * (time / length) ** 2), np.exp(-20 * time / length)]
        shape = [*shapes, time > rng.integers(length)][rng.integers(6)]
        samples += 10 ** rng.uniform(-3, 0) * shape * np.exp(2j * np.pi * frequency * time + 1j)
    density = [signals.flat, signals.ar1, signals.pink, signals.roll_off][rng.integers(4)]
    samples += rng.choice([0, 1e-8, 1e-3, 1]) * signals.noise(rng, 1, length, True, density)[0]
    faults = [samples, samples + 1e8, samples + (time / length) ** 2, np.round(30 * samples)]
    samples = faults[rng.integers(4)] * rng.choice([1, 1, 1e-160, 1e130, 1e-310])
    return samples if iq else samples.real


def odd_options(rng, length):
    edges = np.sort(rng.uniform(0, 0.5, (3, 2)))
    choices = {
        "criterion": [str(rng.choice(list(CRITERIA)))] * 4,
        "max_order": [1, length // 4],
        "min_order": [2],
        "fit_offset": [False, False],
        "noise_variance": [10 ** rng.uniform(-12, 3)],
        "noise_model": ["white", "adaptive"],
        "dynamic_range_db": [20],
        "compare": [["auto", "pmep-i", "eef"]],
        "frequencies": [rng.uniform(-1, 1, 3)],
        "bands": [edges],
        "search_band": [edges[0]],
        "amplitude_envelopes": [rng.random(length)],
    }
    picks = {name: rng.integers(9) for name in choices}
    return {name: choices[name][pick] for name, pick in picks.items() if pick < len(choices[name])}


@pytest.mark.parametrize("seed", range(24))
def test_results_are_sound(seed):
    rng, accepted = np.random.default_rng(seed), 0
    for _ in range(60):
        length, iq = int(rng.choice([5, 8, 17, 33, 64, 129, 250])), bool(rng.integers(2))
        try:
            estimator = tonecount.Estimator(**odd_options(rng, length))
            estimator.check(length, iq)
        except tonecount.InputError:
            continue
        accepted += 1
        samples = odd_frame(rng, length, iq)
        result = estimator(samples)
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
        winner = min(result.orders, key=lambda row: row.score)
        assert result.count == winner.order
        assert [tone.frequency for tone in result.tones] == sorted(winner.frequencies)
        # Nothing of another frame may linger in the workspace.
        assert estimator.estimate_batch([odd_frame(rng, length, iq), samples])[1] == result
    assert accepted > 20
