"""Tracks over several channels, and their bearings."""

import json

import numpy as np
import pytest

from benchmarks import track_scenes as scenes
from benchmarks.arrays import fields
from benchmarks.arrays.signals import steering
from tonecount import Estimate, JointEstimator, Tracker, track
from tonecount.framing import Framer
from tonecount.tracks import Follower, Tracking

N = 256
LINE = {"positions": np.arange(8) / 2, "wavelength": 1}
PATHS, BEARINGS = np.add.outer([-60.2, 45.6], np.zeros(90)), [-35, 20]


def bearings_of(result):
    lines = sorted(result.tracks, key=lambda each: each.frequency[0])
    return [each.bearing_deg[-1] for each in lines]


@pytest.mark.parametrize("fault", [None, "correlated", "dead", "noisy", "uncalibrated"])
def test_lines_too_weak_for_a_channel_get_their_bearings(fault):
    rng, options = np.random.default_rng(5), dict(LINE)
    samples = scenes.array_scene(rng, PATHS, 0, BEARINGS, correlation=0.9 * (fault == "correlated"))
    if fault == "dead":
        samples[2] = 0
    elif fault == "noisy":
        samples[2] += 30 * scenes.noise(rng, samples.shape[1])
    elif fault == "uncalibrated":
        gains = rng.uniform(0.5, 2, 8) * np.exp(2j * np.pi * rng.random(8))
        samples, options["calibration"] = samples * gains[:, np.newaxis], gains
    result = track(samples, **options)
    assert result.count[40:].tolist() == [2] * 50
    assert bearings_of(result) == pytest.approx(BEARINGS, abs=3)


def test_a_bearing_knows_its_spread():
    rng = np.random.default_rng(6)
    (found,) = track(scenes.array_scene(rng, [np.full(400, 30.3)], 15, [25]), **LINE).tracks
    assert 0.7 < np.sqrt(np.mean(((found.bearing_deg - 25) / found.bearing_std_deg) ** 2)) < 1.4


def test_a_wave_speed_gives_each_line_its_wavelength():
    rng, positions = np.random.default_rng(7), np.arange(6) * 0.4
    times = np.arange(20 * N) / 4000 + positions[:, np.newaxis] * np.sin(np.radians(-28)) / 1500
    samples = np.cos(2 * np.pi * 700 * times) + np.cos(2 * np.pi * 1630 * times)
    samples += rng.standard_normal(samples.shape)
    result = track(samples, sample_rate=4000, positions=positions, wave_speed=1500)
    assert bearings_of(result) == pytest.approx([-28, -28], abs=1.5)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_noise_in_an_array_starts_no_more_tracks_than_stated(correlation):
    noise = scenes.array_scene(
        np.random.default_rng(8), [np.zeros(1000)], -np.inf, [0], 4, correlation
    )
    assert len(track(noise, false_tracks=1e-2).tracks) <= 30


def test_blocks_and_raw_runs_give_the_same_tracks():
    samples = scenes.array_scene(np.random.default_rng(9), PATHS[:, :30], 10, BEARINGS)
    whole, tracker = track(samples, **LINE), Tracker(**LINE)
    pieces = Tracking.joined(map(tracker.push, np.array_split(samples, 41, axis=1)))
    assert bearings_of(pieces) == bearings_of(whole)
    assert track(samples).tracks[0].bearing_deg is None

    estimator = JointEstimator(**LINE)
    run = Framer(estimator.datatype("cf64_le"), N).push(samples.T.tobytes())
    tracked = Follower(estimator.options, N, True, channels=8).follow(
        run, estimator.estimate_batch(run)
    )
    assert bearings_of(tracked.tracking()) == pytest.approx(bearings_of(whole), abs=1e-6)
    assert Estimate.from_dict(json.loads(tracked.to_json("tones")[-1])).tracks == tracked.tracks(-1)


@pytest.mark.parametrize("seed", range(12))
def test_odd_arrays_give_finite_tracks(seed):
    rng = np.random.default_rng(seed)
    channels, length = [2, 3, 9, 64][seed % 4], int(rng.choice([32, 65, 200]))
    places = rng.random((channels, 2)) * [3, seed % 3]
    tracker = Tracker(length, positions=places, wave_speed=0.5, max_tracks=1 + seed)
    time, gains = np.arange(12 * length), np.exp(2j * np.pi * rng.random((channels, 1)))
    hiss = rng.standard_normal((channels, len(time)))
    kinds = [
        gains * np.exp(1j * time) + 0.1 * hiss,
        gains * (np.exp(1j * np.pi * time) + np.exp(0.3j * time / length)),
        gains * np.exp(5j * (time / length) ** 2) * 1e100,
        np.exp(2j * time) * (np.arange(channels) == 0)[:, np.newaxis],
        np.tile(np.exp(2j * time) + hiss[0], (channels, 1)),
        0j * hiss,
    ]
    found = []
    for kind in rng.permutation(len(kinds)):
        found += tracker.push(kinds[kind] if seed // 4 % 2 else kinds[kind].real).tracks
    assert found
    for each in found:
        assert np.isfinite([each.frequency, each.frequency_std, each.snr_db]).all()
        assert each.bearing_deg is None or not np.any(abs(each.bearing_deg) > 360)


@pytest.mark.parametrize("left", [0, 1e-3], ids=["silent", "faint"])
def test_a_channel_that_dies_costs_only_its_share(left):
    rng = np.random.default_rng(10)
    samples = scenes.array_scene(rng, [np.full(200, 30.3)], 25, [25])
    samples[7, 40 * N + 99 :] = left * scenes.noise(rng, 160 * N - 99)
    (found,) = track(samples, **LINE).tracks
    assert found.bearing_deg == pytest.approx(25, abs=0.5)
    # The bound for 7 channels in a line, against that for 8.
    before, after = np.median(found.bearing_std_deg[10:35]), np.median(found.bearing_std_deg[-50:])
    assert after / before == pytest.approx((8 * 63 / (7 * 48)) ** 0.5, rel=0.2)


@pytest.mark.parametrize("channel_noise", ["adaptive", "correlated"])
@pytest.mark.parametrize("kind", [complex, np.complex64, float])
@pytest.mark.parametrize("frequencies", [[0.125], [0.0937, 0.2113, 0.3771]])
def test_lines_without_noise_are_the_only_tracks(frequencies, kind, channel_noise):
    bearings = [-35, 20, 5][: len(frequencies)]
    waves = steering(LINE["positions"], bearings)
    samples = waves @ np.exp(2j * np.pi * np.outer(frequencies, np.arange(30 * N)))
    samples = samples.real if kind is float else samples.astype(kind)
    result = track(samples, channel_noise=channel_noise, **LINE)
    assert bearings_of(result) == pytest.approx(bearings, abs=0.1)
    assert all(np.isfinite(each.bearing_std_deg).all() for each in result.tracks)
    first = JointEstimator(channel_noise=channel_noise, **LINE)(samples[:, :N])
    assert [tone.bearing_deg for tone in first.tones] == pytest.approx(bearings, abs=1e-3)
    json.dumps(first.to_dict(), allow_nan=False)


def test_elevations_and_aliases_reach_a_tracks_json():
    rng, places = np.random.default_rng(11), fields.grid(3, 3, 0.1)
    samples = fields.heard(rng, places, [800, 3100], 10, -15, length=8 * 1024)
    frames = samples.reshape(9, 8, 1024).swapaxes(0, 1)
    estimator = JointEstimator(positions=places, center_frequency=1, **fields.OPTIONS)
    tracked = Follower(estimator.options, 1024, False, channels=9).follow(
        frames, estimator.estimate_batch(frames)
    )
    assert [*map(json.loads, tracked.to_json())] == [each.to_dict() for each in tracked]
    low, high = sorted(tracked.tracks(-1), key=lambda each: each.frequency)
    assert (low.bearing_deg, low.elevation_deg) == pytest.approx((10, -15), abs=2)
    assert (low.ambiguous_bearings_deg, bool(high.ambiguous_bearings_deg)) == ([], True)
    assert tracked.tracking().tracks[low.id].elevation_deg[-1] == low.elevation_deg
