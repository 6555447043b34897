"""`Batch.to_json` splices numbers into templates. Its slow twin is orjson on each `to_dict`."""

import numpy as np
import orjson
import pytest

import tonecount
from benchmarks import conditions
from tonecount._results import json as _json


def varied_frames(iq):
    """Several chunks of them, with many counts, scales and warnings, and some that are invalid."""
    rng = np.random.default_rng(5)
    time = np.arange(64)
    tones = np.exp(1j * rng.uniform(0.2, 3, (300, 6, 1)) * time) * (rng.random((300, 6, 1)) < 0.4)
    frames = tones.sum(axis=1) + rng.normal(0, 0.05, (300, 64, 2)) @ [1, 1j]
    frames *= 10.0 ** rng.integers(-140, 140, (300, 1))
    frames[7] = 0
    frames[[0, 127, 128, 299], 3] = np.nan
    frames[50, 3] = 1e200
    return frames if iq else frames.real


def twin(batch, detail):
    return [
        orjson.dumps(batch[index].to_dict(detail)) if valid else None
        for index, valid in enumerate(batch.valid)
    ]


@pytest.mark.parametrize("detail", ["full", "tones", "count"])
@pytest.mark.parametrize("iq", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_order": 2, "compare": ["aic", "map"]},
        {"criterion": "pmep-ir", "max_order": 4},
        {"criterion": "map", "min_order": 2, "max_order": 5},
        {"frequencies": [0.1, 0.2, 0.3], "fit_offset": False},
    ],
    ids=str,
)
def test_the_text_is_that_of_each_result(options, iq, detail):
    frames = varied_frames(iq)
    for some in frames, frames[:1], frames[:2], frames[:3], frames[[0, 0, 0]]:
        batch = tonecount.estimate_batch(some, skip_invalid=True, **options)
        assert batch.to_json(detail) == twin(batch, detail)


def test_drift_and_decay_take_the_place_of_null():
    trial = conditions.changing(np.random.default_rng(1), 5, True, drift=2)
    batch = tonecount.estimate_batch(trial.frames)
    assert not np.isnan(batch.drift_rate[:, 0]).any()
    assert batch.to_json() == twin(batch, "full")


def test_the_templates_kept_are_bounded(monkeypatch):
    monkeypatch.setattr(_json, "_templates", _json.Templates(2))
    batch = tonecount.estimate_batch(varied_frames(True), skip_invalid=True)
    assert batch.to_json() == twin(batch, "full")
    assert len(_json._templates) <= 2


def test_an_unknown_detail_is_refused():
    with pytest.raises(tonecount.InputError, match="detail must be one of"):
        tonecount.estimate_batch(np.ones((5, 64))).to_json("all")
