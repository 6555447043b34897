"""What the tracker finds in simulated streams and real recordings, against their known lines."""

import numpy as np
import pytest
import soundfile

import tonecount
from benchmarks import signals, tracks
from benchmarks import track_scenes as scenes
from tonecount import track

N = 256


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize(
    ("level", "share", "first"), [(3, 0.8, 45), (4, 0.95, 28), (9, 0.99, 7), (20, 0.99, 3)]
)
def test_lines_too_weak_for_a_frame_are_counted(rng, level, share, first):
    results = np.array([tracks.weak_lines(track, rng, level) for _ in range(20)])
    assert results[:, 0].mean() >= share
    assert np.median(results[:, 1]) <= first


@pytest.mark.parametrize("trial", [tracks.crossing, tracks.absence])
def test_ids_last_through_crossings_and_fades(rng, trial):
    assert sum(trial(track, rng) for _ in range(30)) >= 29


@pytest.mark.parametrize(
    ("length", "iq", "hop"),
    [(256, True, None), (200, False, 50), (70, True, 90), (1000, False, None)],
)
@pytest.mark.parametrize("level", [6, 25])
def test_the_figures_are_true(rng, length, iq, hop, level):
    (path,), rate = scenes.walks(rng, 1, 300, length, iq), 8000.0
    (found,) = track(
        scenes.scene(rng, [path], level, length, iq), length, hop, sample_rate=rate
    ).tracks
    truth = np.interp(found.frames * (hop or length) / length, np.arange(300), path) * rate / length
    assert 0.5 < np.sqrt(np.mean(((found.frequency - truth) / found.frequency_std) ** 2)) < 1.6
    a_sample = level - 10 * np.log10(length if iq else length / 2)
    assert np.median(found.snr_db) == pytest.approx(a_sample, abs=1)


@pytest.mark.parametrize("bins_a_frame", [-0.4, 2, 4])
def test_a_fast_line_is_one_track_even_round_the_band(rng, bins_a_frame):
    samples = scenes.scene(rng, [110 + bins_a_frame * np.arange(30.0)], 25)
    (found,) = track(samples, sample_rate=N).tracks  # so a bin is 1 Hz and a frame 1 s
    assert found.frames[0] <= 4
    assert np.median(found.rate) == pytest.approx(bins_a_frame, rel=0.1)


@pytest.mark.parametrize("level", [6, 40])
def test_a_track_ends_with_its_line_and_its_id_is_not_reused(rng, level):
    levels = np.where(np.arange(210) // 70 == 1, -np.inf, level)
    result = track(scenes.scene(rng, [np.full(210, 50.3)], [levels]))
    first, second = result.tracks
    assert (first.id, second.id) == (0, 1)
    assert 80 <= first.frames[-1] <= 105
    assert first.seen[first.frames < 70].mean() > 0.9 > 0.2 > first.seen[first.frames > 74].mean()
    assert second.first_frame == second.frames[0] >= 140


def test_a_weak_line_is_held_anywhere_in_a_long_frame(rng):
    found = track(
        scenes.scene(rng, np.add.outer([-950.3, 20.4, 990.1], np.zeros(80)), 6, 2048), 2048
    )
    assert [each.seen.mean() > 0.95 for each in found.tracks] == [True] * 3


def test_a_strong_line_has_no_false_neighbours_and_hides_no_far_one(rng):
    paths = scenes.walks(rng, 1, 200)[0] + np.array([[0], [25]])
    assert track(scenes.scene(rng, paths, [70, 8])).count[50:].tolist() == [2] * 150


def test_strong_lines_that_crowd_a_short_frame_are_not_its_floor(rng):
    found = track(scenes.scene(rng, np.add.outer([3.4, 8.1], np.zeros(20)), 38, 64, False), 64)
    assert [each.first_frame <= 3 for each in found.tracks] == [True, True]
    assert min(each.snr_db[-1] for each in found.tracks) > 38 - 10 * np.log10(32) - 12


def test_a_tone_without_noise_is_one_track():
    assert track(np.cos(0.7 * np.arange(60 * N))).count[3:].tolist() == [1] * 57


def test_more_lines_than_a_frame_counts_are_followed(rng):
    paths = np.add.outer(np.arange(-100, 100, 10.3), np.zeros(80))
    assert track(scenes.scene(rng, paths, 14)).count[-1] == len(paths)


def test_harmonics_share_a_family(rng):
    (path,) = 19.3 + np.cumsum(rng.normal(0, 0.03, (1, 100)), axis=1)
    levels = [np.where(np.arange(100) // 10 == 5, -np.inf, 30), 25, 25, 25]
    found = track(scenes.scene(rng, [path, 2 * path, 3 * path, 0 * path + 88.8], levels, iq=False))
    lines = sorted(found.tracks, key=lambda each: each.frequency[0])
    assert [each.harmonic for each in lines] == [1, 2, 3, 1]
    assert lines[0].family == lines[1].family == lines[2].family != lines[3].family


@pytest.mark.parametrize(
    ("iq", "density", "hop"),
    [
        (True, signals.flat, N),
        (False, signals.flat, N // 4),
        (True, signals.ar1, N // 2),
        (False, signals.pink, N),
        (True, signals.roll_off, N),
    ],
)
def test_noise_starts_no_more_tracks_than_stated(rng, iq, density, hop):
    frames, rate = 3000, 3e-3
    found = track(scenes.noise(rng, frames * hop, iq, density), N, hop, false_tracks=rate).tracks
    assert len(found) <= 3 * rate * frames


def test_steps_of_gain_clicks_and_one_burst_start_nothing(rng):
    samples = scenes.noise(rng, 600 * N) * np.repeat([1, 30, 0.01, 0, 1, 2], 100 * N)
    samples[rng.integers(0, 100 * N, 20)] += 100
    samples[50 * N + 100 : 51 * N + 100] += 3 * np.exp(1j * np.arange(N))
    assert track(samples).tracks == []


@pytest.mark.parametrize(
    "options",
    [
        {"search_band": [0.1, 0.2]},
        {"bands": [[0.1, 0.2]]},
        {"frequencies": [40 / N]},
        {"dynamic_range_db": 15},
    ],
)
def test_tracks_stay_where_tones_are_looked_for(rng, options):
    samples = scenes.scene(rng, np.add.outer([40, -70], np.zeros(60)), [40, 15])
    assert len(track(samples).tracks) == 2
    (found,) = track(samples, **options).tracks
    assert found.frequency[-1] * N == pytest.approx(40, abs=0.1)


def test_max_tracks_says_so(rng, caplog):
    assert track(scenes.scene(rng, scenes.walks(rng, 3, 30), 20), max_tracks=2).count.max() == 2
    assert caplog.text.count("reached max_tracks") == 1


@pytest.mark.parametrize("name", scenes.CHECKPOINTS)
def test_each_vehicle_is_one_track(name):
    if not scenes.TRAFFIC.is_dir():
        pytest.skip("the traffic recordings are absent")
    samples, rate = soundfile.read(scenes.TRAFFIC / f"{name}.wav")
    found = tonecount.track(samples, scenes.TRAFFIC_FRAME, sample_rate=rate).tracks
    whole, long, interference = scenes.judge_traffic(name, found, rate)
    assert whole == len(scenes.CHECKPOINTS[name])
    assert long <= whole + 3
    assert interference >= 4
