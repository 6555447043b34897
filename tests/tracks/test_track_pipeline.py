"""The tracker as a step on counted frames: cuts, gaps, frames sent again, and JSON."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest

import tonecount
from benchmarks import track_scenes as scenes
from tonecount import Estimate, Estimator, InputError, Tracker
from tonecount.framing import Framer
from tonecount.tracks import Follower, Tracking

N = 256


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(3)
    fading = np.where(np.arange(120) // 10 == 6, -np.inf, 22)
    return scenes.scene(rng, scenes.walks(rng, 3, 120), [6, fading, 30]).astype(np.complex64)


def table(result):
    fields = "frames", "frequency", "frequency_std", "snr_db", "rate", "seen"
    return [(each.id, *(getattr(each, name).tolist() for name in fields)) for each in result.tracks]


def followed(follower, rows, first=None):
    batch = Estimator(**follower.options.given()).estimate_batch(rows, skip_invalid=True)
    return follower.follow(rows, batch, first)


@pytest.mark.parametrize("hop", [None, 100, 300])
def test_the_cuts_between_blocks_change_nothing(samples, hop):
    cuts = np.sort(np.random.default_rng(hop).integers(0, len(samples), 150))
    tracker = Tracker(N, hop)
    pieces = Tracking.joined(map(tracker.push, np.split(samples, cuts)))
    whole = tonecount.track(samples, N, hop, threads=2)
    assert table(pieces) == table(whole)
    assert pieces.count.tolist() == whole.count.tolist()
    assert [each.id for each in tracker.tracks] == [0, 1, 2]


def test_later_samples_change_nothing(samples):
    early, whole = tonecount.track(samples[: 70 * N]), tonecount.track(samples)
    assert early.count.tolist() == whole.count[:70].tolist()
    for part, each in zip(early.tracks, whole.tracks, strict=True):
        assert part.frequency.tolist() == each.frequency[each.frames < 70].tolist()


def test_runs_of_raw_bytes_give_the_same_tracks(samples):
    estimator, framer = Estimator(), Framer("cf32_le", N)
    follower = Follower(estimator.options, N, True)
    runs = framer.push(samples.tobytes()).split(7)
    parts = [follower.follow(run, estimator.estimate_batch(run)).tracking() for run in runs]
    expected = tonecount.track(samples.astype(np.complex128))
    assert table(Tracking.joined(parts)) == table(expected)


@pytest.mark.parametrize("lost", [1, 3 * N + 17, 30 * N])
def test_ids_last_through_an_announced_gap(samples, lost):
    tracker = Tracker(N)
    tracker.push(samples[: 45 * N + 5])
    before = [each.id for each in tracker.tracks]
    tracker.gap(lost)
    after = tracker.push(samples[45 * N + 5 + lost :])
    assert after.frames[0] == -(-(45 * N + 5 + lost) // N)
    assert after.frames[-1] == 119
    assert [each.id for each in after.tracks] == before == [0, 1, 2]
    assert all(each.seen for each in tracker.tracks)


def test_frames_that_are_sent_again_get_the_same_tracks(samples):
    rows = samples.reshape(-1, N)
    follower, reference = (Follower(tonecount.Options(), N, True) for _ in range(2))
    expected = followed(reference, rows).to_json("tones")
    followed(follower, rows[:20])
    followed(follower, rows[20:50])
    assert followed(follower, rows[10:], 10).to_json("tones") == expected[10:]


def test_memory_stays_flat_and_old_frames_are_refused(samples):
    rows = samples.reshape(-1, N)
    follower, batch = Follower(tonecount.Options(), N, True), tonecount.estimate_batch(rows)
    tracemalloc.start()
    sizes = []
    for _ in range(3):
        for _ in range(80):
            follower.follow(rows, batch)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] < sizes[1] + 300_000
    assert follower.can_resume(follower.next_frame - 500)
    with pytest.raises(InputError, match="too far back"):
        follower.follow(rows, batch, 0)


@pytest.mark.parametrize("detail", ["count", "tones", "full"])
@pytest.mark.parametrize("options", [{}, {"sample_rate": 8e3, "center_frequency": 1e9}])
def test_json_adds_tracks_and_leaves_the_rest(samples, detail, options):
    rows = np.tile(samples.reshape(-1, N), (2, 1))
    rows[30, 5] = np.nan
    tracked = followed(Follower(tonecount.Options(**options), N, True), rows)
    texts, plain = tracked.to_json(detail), tracked.batch.to_dicts(detail)
    results = [text and json.loads(text) for text in texts]
    assert results == tracked.to_dicts(detail)
    assert results[30] is None
    assert [each["seen"] for each in results[68]["tracks"]].count(False) == 1
    for index in (0, 68, 200):
        assert results[index] == plain[index] | {"tracks": results[index]["tracks"]}
        read = Estimate.from_dict(results[index])
        assert read.tracks == tracked[index].tracks
        assert read.to_dict(detail) == results[index]
    track = results[200]["tracks"][0]
    assert type(track["id"]) is type(track["first_frame"]) is int
    assert track.get("absolute_frequency") == (track["frequency"] + 1e9 if options else None)


def test_a_result_without_tracking_has_no_tracks(samples):
    estimate = tonecount.estimate(samples[:N])
    assert "tracks" not in estimate.to_dict()
    assert Estimate.from_dict(estimate.to_dict()).tracks is estimate.tracks is None


def test_a_result_can_be_pickled(samples):
    result = tonecount.track(samples)
    assert table(pickle.loads(pickle.dumps(result))) == table(result)


def test_a_halt_stops_the_step(samples):
    rows, halt = samples.reshape(-1, N), tonecount.Halt()
    halt.set()
    with pytest.raises(tonecount.Halted):
        Follower(tonecount.Options(), N, True).follow(
            rows, tonecount.estimate_batch(rows), halt=halt
        )
