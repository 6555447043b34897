"""What the release stored opens whole, with defaults for what it lacked."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

import tonecount
from tonecount.radar import Scene


@pytest.fixture
def stored():
    return pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())


def with_defaults(values):
    if values is None:
        return None
    added = {"start": None, "stop": None, "family": 0, "harmonic": 1, "confidence": None}
    tones = [tone | added for tone in values["tones"]]
    orders = [order | {"refused": None, "probability": None} for order in values["orders"]]
    return values | {"tones": tones, "orders": orders, "family_count": 0, "confidence": None}


def test_an_estimate_and_its_json(stored):
    values = stored["values"][0]
    assert (len(values["tones"]), len(values["warnings"])) == (1, 1)
    assert stored["estimate"].to_dict() == with_defaults(values)
    assert stored["estimate"] == tonecount.Estimate.from_dict(values)


def test_a_batch(stored):
    expected = [*map(with_defaults, stored["values"])]
    for batch in stored["batch"], pickle.loads(pickle.dumps(stored["batch"])):
        assert batch.to_dicts() == expected
        assert [text and json.loads(text) for text in batch.to_json()] == expected
        assert batch[0] == stored["estimate"]
        assert batch.comparison["bic"].tolist() == [1, 0, -1, 1]
        assert batch.family_count.tolist() == [0, 0, -1, 0]


def test_options_and_an_estimator(stored):
    assert stored["options"] == stored["estimator"].options
    assert stored["options"].center_frequency is None
    assert stored["options"].given() == {"sample_rate": 8000, "max_order": 1, "compare": ["bic"]}


def test_arrays_tracks_and_scenes():
    stored = pickle.loads(Path(__file__).with_name("released_arrays.pickle").read_bytes())
    estimate = tonecount.Estimate.from_dict(stored["joint values"])
    assert stored["estimate"] == estimate
    (tone,) = stored["joint"][0].tones
    assert replace(tone, ambiguous_bearings_deg=None) == estimate.tones[0]
    assert stored["scenes"][0] == stored["scene"] == Scene.from_dict(stored["scene values"])
    (track,) = stored["tracking"].tracks
    assert track.bearing_deg.tolist() == stored["track"].bearing_deg.tolist()
    assert track.elevation_deg is stored["track"].elevation_deg is None
