"""Bad input is refused by name, and odd input gives finite tracks. Also for NUMBA_BOUNDSCHECK=1."""

import numpy as np
import pytest

from tonecount import InputError, Tracker, track

NOISE = np.random.default_rng(0).standard_normal(4096)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (NOISE, {"false_track": 0.1}, "did you mean 'false_tracks'"),
        (NOISE, {"false_tracks": 0}, "false_tracks: input should be greater"),
        (NOISE, {"max_tracks": 2.5}, "max_tracks"),
        (NOISE, {"frame_length": 16}, "at least 32"),
        (NOISE, {"hop": 0}, "hop must be"),
        (NOISE, {"positions": [0, 1], "wavelength": 2}, "is for 2 channels"),
        (NOISE[:100], {}, "too few samples"),
        (NOISE.reshape(-1, 2), {}, "transpose"),
        (NOISE.reshape(2, 2, -1), {}, "shape"),
        ([[1, 2], [3]], {}, "ragged"),
        (np.r_[NOISE, np.nan, NOISE], {}, "in frame 16, the frame holds NaN"),
    ],
)
def test_bad_input_is_named(samples, options, words):
    with pytest.raises(InputError, match=words):
        track(samples, **options)


def test_a_stream_keeps_its_kind_and_its_gaps_are_whole():
    tracker = Tracker()
    tracker.push(NOISE)
    with pytest.raises(InputError, match="must stay as they began"):
        tracker.push(NOISE + 0j)
    with pytest.raises(InputError, match="whole number"):
        tracker.gap(-1)
    assert tracker.push([]).count.tolist() == []
    assert tracker.push(NOISE).frames.tolist() == [*range(16, 32)]


def test_a_track_coasts_over_invalid_frames():
    samples = np.cos(np.arange(4096)) + NOISE
    samples[2000] = np.inf
    (found,) = track(samples, skip_invalid=True).tracks
    assert found.frames[~found.seen].tolist() == [7]


@pytest.mark.parametrize("seed", [*range(24), 111])
def test_odd_streams_give_finite_tracks(seed):
    rng = np.random.default_rng(seed)
    length = int(rng.choice([32, 33, 65, 100, 129, 256, 450]))
    hop, time = int(rng.choice([1 + length // 9, length, 2 * length])), np.arange(24 * length)
    tracker = Tracker(
        length,
        hop,
        fit_offset=seed % 3 > 0,
        max_tracks=1 + seed,
        false_tracks=10.0 ** -(1 + seed % 20),
    )
    edges = rng.choice([0, 0.3 / length, 0.5, 0.5 - 0.4 / length], 2)
    kinds = [
        sum(np.exp(2j * np.pi * edge * time) for edge in edges),
        np.exp(1j * rng.uniform(0, 20) * (time / length) ** 2),
        np.exp(1j * time) * 1e140,
        np.exp(1j * time) * 1e-170,
        (time % 37 == 0) + 0j,
        0j * time,
        np.exp(1j * time) + 0.1 * rng.standard_normal(len(time)),
    ]
    found = []
    for kind in rng.permutation(len(kinds)):
        found += tracker.push(kinds[kind] if seed % 2 else kinds[kind].real).tracks
        tracker.gap(int(rng.choice([0, 0, 5, 10**12])))
    assert found
    for each in found:
        assert np.isfinite([each.frequency, each.frequency_std, each.snr_db, each.rate]).all()
        assert (abs(each.frequency) <= 0.5).all()
