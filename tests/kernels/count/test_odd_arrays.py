"""Every kind of line and of noise, on few channels and on many, with few or many lines allowed."""

import json

import numpy as np
import pytest

import tonecount
from benchmarks.arrays.signals import KINDS, noise

OPTIONS = [
    {},
    {"max_order": 1},
    {"max_order": 20, "false_alarm": 0.3},
    {"search_band": [0.2, 0.3], "fit_offset": False},
    {"compare": ["bic", "pmep-ir"], "channel_noise": "correlated"},
]


@pytest.mark.parametrize("channels", [1, 2, 7, 64])
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options) or "default")
def test_results_are_sound(channels, options):
    rng, estimator = np.random.default_rng(channels), tonecount.JointEstimator(**options)
    for make in rng.permutation([*KINDS.values()])[: 4 if channels == 64 else None]:
        is_complex, length = bool(rng.integers(2)), int(rng.choice([151, 256, 449]))
        heard = (make(rng, is_complex).samples + make(rng, is_complex).samples)[
            :, :: 1024 // length
        ]
        samples = rng.standard_normal((channels, len(heard))) @ heard[:, :length]
        samples += rng.choice([0, 0.3]) * noise(rng, channels, length, is_complex)
        samples[:, rng.integers(length, size=rng.choice([0, 0, 20]))] = np.nan
        result = estimator.estimate(samples, allow_missing=True)
        json.dumps(result.to_dict(), allow_nan=False)
        assert result.count == min(result.orders, key=lambda row: row.score).order
        # Nothing of another frame may linger in the workspace.
        frames = [noise(rng, channels, length, is_complex).cumsum(axis=1), samples]
        assert estimator.estimate_batch(frames, allow_missing=True)[1] == result
