"""What is no line of its own, and must not start or lead off a track."""

import numpy as np
import pytest
import soundfile

from benchmarks import track_scenes as scenes
from benchmarks import tracks
from tonecount import track

N = 256


@pytest.fixture
def rng():
    return np.random.default_rng(9)


def recording(name):
    if not (scenes.DATA / name).is_file():
        pytest.skip("the recordings are absent")
    return soundfile.read(scenes.DATA / name)


@pytest.mark.parametrize("period", [7, 10, 16])
def test_ripple_starts_hardly_a_track(rng, period):
    assert sum(tracks.ripple(track, rng, period) for _ in range(4)) <= 2


@pytest.mark.parametrize("place", [44, 48])  # a top and a null
def test_a_line_in_ripple_has_its_track(rng, place):
    samples = scenes.noise(rng, 100 * N, False, scenes.ripple(8))
    samples += scenes.line(rng, np.full(100, place + 0.2), 12, iq=False)
    (found,) = track(samples, sample_rate=N).tracks
    assert found.first_frame < 15
    assert found.frequency[-1] == pytest.approx(place + 0.2, abs=0.3)


@pytest.mark.parametrize(
    ("apart", "levels"), [(0.6, [30, 30]), (1, [30, 22]), (2, [6, 6]), (3, [6, 6])]
)
def test_two_close_lines_are_no_hump(rng, apart, levels):
    for place in 40 + rng.random(5):
        paths = np.add.outer([place, place + apart], np.zeros(80))
        assert track(scenes.scene(rng, paths, levels)).count[-1] == 2


def test_a_whistle_and_its_echoes_are_one_track(rng):
    assert sum(tracks.whistle(track, rng) for _ in range(20)) >= 18


def test_a_swift_line_has_its_rate_and_level_and_ends_with_its_track(rng):
    path = 60 + 25 * np.arange(12 * 1024) / 1024
    (found,) = track(scenes.whistle(rng, path, 45, 1024), 1024, sample_rate=1024).tracks
    assert found.first_frame <= 13
    assert found.frames[-1] <= 26
    assert np.median(found.rate[found.seen]) == pytest.approx(25, rel=0.1)
    assert np.median(found.snr_db[found.seen]) == pytest.approx(45 - 10 * np.log10(512), abs=3)


def test_a_slow_whistle_is_followed_though_its_echoes_hide_its_drift(rng):
    path = 60 + 2 * np.arange(14 * 1024) / 1024
    for _ in range(6):
        found = track(scenes.whistle(rng, path, 45, 1024), 1024).tracks
        assert scenes.keeps_id(found, [(16, 73 / 1024), (22, 85 / 1024)], 1 / 1024)


def test_a_second_whistle_in_the_wake_of_the_first_has_a_track(rng):
    one = scenes.whistle(rng, 60 + 25 * np.arange(10 * 1024) / 1024, 40, 1024)
    assert len(track(np.r_[one[: 24 * 1024], one[9 * 1024 :]], 1024).tracks) == 2


@pytest.mark.parametrize(("level", "hop"), [(45, N), (90, N), (60, N // 2)])
def test_tracks_keep_to_the_tones_of_keys(rng, level, hop):
    found = track(scenes.key_presses(rng, 16, level), N, hop, sample_rate=8000).tracks
    on, off, several = scenes.judge_keys(found)
    assert (off, several) == (0, 0)
    assert on >= 24


def test_an_erratic_line_does_not_lead_off_a_weak_steady_one(rng):
    frames, kept = np.arange(140), 0
    for _ in range(10):
        passing = 60 + 0.25 * (frames - 80) + rng.normal(0, 0.5, 140)
        levels = [5, np.where(abs(frames - 80) < 25, 20, -np.inf)]
        found = track(scenes.scene(rng, [np.full(140, 60.0), passing], levels)).tracks
        kept += scenes.keeps_id(found, [(50, 60 / N), (135, 60 / N)], 1 / N)
    assert kept >= 9


def test_a_recorded_stop_band_has_tracks_only_on_lines():
    samples, rate = recording("ft8/band.wav")
    found, _, bare = scenes.judge_ft8(samples, rate, track(samples, 512, sample_rate=rate).tracks)
    assert (found, bare) == (5, 0)


def test_recorded_keys_have_tracks_only_on_their_tones():
    samples, rate = recording("dtmf/clean8k.wav")
    on, off, several = scenes.judge_keys(track(samples, N, sample_rate=rate).tracks)
    assert (off, several) == (0, 0)
    assert on >= 32


def test_no_track_leaves_a_steady_line_of_the_mains():
    """One line does glide, from 185 to 171 Hz, between 270 and 315 s."""
    samples, rate = recording("mains/reference.wav")
    for each in track(samples, N, sample_rate=rate).tracks:
        glides = 265 < each.times[0] < 300 and each.frequency[0] > 178
        assert glides or abs(each.frequency[-1] - each.frequency[0]) < 5


@pytest.mark.parametrize(("length", "hop"), [(1024, 512), (2048, 2048), (4096, 2048)])
def test_one_vehicle_is_the_only_track(length, hop):
    samples, rate = recording("traffic/one_away.wav")
    found = track(samples, length, hop, sample_rate=rate).tracks
    (vehicle,) = (each for each in found if 1000 < np.median(each.frequency) < 5000)
    assert vehicle.times[0] < 9
    assert np.interp(13, vehicle.times, vehicle.frequency) == pytest.approx(1652, abs=20)
