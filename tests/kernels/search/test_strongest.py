"""The strongest line survives what lies beside it."""

import numpy as np
import pytest

import tonecount
from benchmarks import recordings

LENGTH = 1024
HOPS = 29_000  # samples: the uplink's preamble, one tone at a time


@pytest.mark.parametrize("first", [0, 100, 300, 500, 700])
def test_a_hop_that_fills_most_of_a_frame_is_never_lost_to_the_next(shared_data, first):
    samples = recordings.nbiot(shared_data).ravel()[first:HOPS]
    frames, bins = recordings.clear_lines(tonecount.framing.frame_view(samples, LENGTH))
    assert len(frames) > 25
    batch = tonecount.estimate_batch(frames)
    assert recordings.share_with_line(batch, bins, LENGTH, within=10) == 1
    assert np.all(np.nanmax(batch.amplitude, axis=1) > 0.5 * np.std(frames, axis=1))


def test_reflectors_ride_on_the_swing_of_a_receivers_filter():
    rng, time, found = np.random.default_rng(0), np.arange(80), 0
    for _ in range(100):
        bins = np.array([14, 23]) + rng.uniform(-1.5, 1.5, 2)
        swing = 700 * np.exp(-time / rng.uniform(20, 45)) * np.cos(time / rng.uniform(10, 18) + 1)
        echoes = [40, 25] @ np.cos(2 * np.pi * (np.outer(bins, time) / 80 + rng.random((2, 1))))
        tones = tonecount.estimate(swing + echoes + rng.normal(size=80), sample_rate=80).tones
        found += all(any(abs(tone.frequency - at) < 0.5 for tone in tones) for at in bins)
    assert found >= 97


@pytest.mark.parametrize("name", ["mains/reference.wav", "traffic/two_away.wav", "ft8/band.wav"])
def test_a_tone_added_to_a_recording_is_found(shared_data, name):
    frames = recordings.sound(shared_data, name, 1024)
    frames, bins = recordings.with_added_tones(np.random.default_rng(0), frames, 22, most=100)
    batch = tonecount.estimate_batch(frames, max_order=24)
    assert recordings.share_with_line(batch, bins, 1024) >= 0.95
