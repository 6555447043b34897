"""Stated chances against counted outcomes, on frames that the weights were not fitted to."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

import tonecount
from benchmarks import real_time
from benchmarks.confidence import checks, mixtures
from benchmarks.signals import noise
from workspaces import workspace_for

TIME = np.arange(1024)
NOISE = noise(np.random.default_rng(0), 4, 1024, True)
CHANCE = 0.002  # that a test fails although its rate is true


def tones(*levels_db):
    """At 0.1, 0.2 and so on."""
    waves = np.exp(0.2j * np.pi * np.outer(np.arange(1, len(levels_db) + 1), TIME))
    return np.sqrt(10 ** (np.array(levels_db) / 10) / 1024) @ waves


def unexplained(result):
    return [each for each in result.warnings if each.code == "unexplained_peak"]


def assert_calibrated(rows):
    for cases, stated, real in checks.fifths(rows):
        if cases >= 30:
            assert abs(stated - real) < 0.1 + 2.5 * np.sqrt(stated * (1 - stated) / cases)


@pytest.mark.parametrize(("channels", "frames", "right"), [(1, 1200, 0.93), (4, 400, 0.93)])
def test_mixed_frames_are_right_as_often_as_stated(channels, frames, right):
    pairs = checks.of_mixtures(np.random.default_rng(channels), frames, channels)
    stated, is_right = (rows := checks.counts(pairs)).T
    is_sure = stated >= checks.SURE
    assert is_right.sum() >= binom.ppf(CHANCE, frames, right)
    assert is_sure.mean() > 0.75
    assert is_right[is_sure].sum() >= binom.ppf(CHANCE, is_sure.sum(), 0.985)
    for each in rows, checks.tones(pairs), checks.orders(pairs):
        assert_calibrated(each)
    assert sum(bool(unexplained(result)) for case, result in pairs if case.is_met(result)) <= 1


def test_sure_counts_of_other_kinds_are_right():
    stated, is_right = checks.counts(checks.of_kinds(np.random.default_rng(2), 500)).T
    is_sure = stated >= checks.SURE
    assert is_sure.mean() > 0.8
    assert is_right[is_sure].sum() >= binom.ppf(CHANCE, is_sure.sum(), 0.98)


def test_sure_counts_of_recordings_are_right(shared_data):
    stated, is_right = checks.counts(checks.of_recordings(shared_data)).T
    assert np.mean(stated >= checks.SURE) > 0.8
    assert is_right[stated >= checks.SURE].mean() > 0.99


def test_the_orders_of_a_tone_at_the_threshold():
    assert_calibrated(checks.orders(checks.of_weak_tones(np.random.default_rng(3), 4000)))


def test_the_chance_of_a_tone_rises_with_its_level():
    results = [tonecount.estimate(NOISE[1] + tones(level)) for level in (0, 11, 14, 30)]
    chances = [result.orders[1].probability for result in results]
    assert chances == sorted(chances)
    assert (chances[0] < 0.2, chances[-1] > 0.99) == (True, True)


def test_the_orders_follow_from_independent_errors():
    """Every way for the tones to be true or false, and for one more to be missed."""
    rng, checked = np.random.default_rng(4), 0
    for _ in range(150):
        result = mixtures.count(mixtures.mixture(rng))
        if result.count > 6 or "work_limit" in [each.code for each in result.warnings]:
            continue
        own = [tone.confidence for tone in result.tones]
        chances, law = [*own, 1 - result.confidence / np.prod(own)], np.zeros(len(result.orders))
        for truths in itertools.product((0, 1), repeat=len(chances)):
            law[sum(truths)] += np.prod(np.where(truths, chances, 1 - np.array(chances)))
        assert [row.probability for row in result.orders] == pytest.approx(law, abs=1e-9)
        checked += 1
    assert checked > 50


@pytest.mark.parametrize("channels", [1, 4])
def test_a_clear_peak_with_no_tone_is_named(channels):
    samples = (NOISE[:channels] + tones(50, 30, 45)).squeeze()
    estimate = tonecount.estimate if channels == 1 else tonecount.estimate_joint
    result = estimate(samples, max_order=2, sample_rate=1000)
    (warning,) = unexplained(result)
    assert warning.frequency == pytest.approx(200, abs=0.5)
    assert "Hz" in warning.message
    assert result.confidence <= 0.1
    assert tonecount.Estimate.from_dict(result.to_dict()) == result


@pytest.mark.parametrize(
    "options",
    [{}, {"dynamic_range_db": 10}, {"search_band": (0.25, 0.4)}, {"frequencies": [0.1, 0.2, 0.3]}],
    ids=str,
)
def test_a_peak_that_the_options_leave_out_is_no_doubt(options):
    result = tonecount.estimate(NOISE[0] + tones(50, 30, 45), **options)
    assert (unexplained(result), result.confidence > 0.97) == ([], True)


def test_a_search_that_is_cut_short_is_unsure():
    frames = real_time.hardest(np.random.default_rng(5), 5, 512, True)
    estimator = tonecount.Estimator()
    space = workspace_for(estimator, frames[0])
    space.table.view(float)[space.state.slot("plan", "most_work")] = 1e4
    assert estimator.estimate_batch(frames).confidence.max() <= 0.4


def test_a_named_criterion_states_no_chance():
    result = tonecount.estimate(NOISE[0] + tones(30), criterion="bic", compare=["auto"])
    assert result.to_dict("count") == {"count": 1, "warnings": [], "confidence": None}
    assert {result.tones[0].confidence, *(row.probability for row in result.orders)} == {None}


def test_a_batch_has_the_chances_as_columns():
    frames = NOISE[:3] + tones(30, 13)
    frames[1, 5] = np.nan
    batch = tonecount.estimate_batch(frames, skip_invalid=True)
    assert np.isnan(batch.confidence).tolist() == [False, True, False]
    result = batch[2]
    assert batch.confidence[2] == result.confidence
    assert batch.tone_confidence[2, : result.count].tolist() == [t.confidence for t in result.tones]
    assert batch.probability[2, result.count] == result.orders[result.count].probability
